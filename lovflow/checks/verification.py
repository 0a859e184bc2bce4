"""An independent check of the impactors: do they hit under REBOUND and ASSIST too?"""

import importlib
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from lovflow.checks.confirmation import Confirmation, confirm, confirm_sample
from lovflow.errors import InputError
from lovflow.flow import revising
from lovflow.flow.executor import executor
from lovflow.flow.graph import node
from lovflow.prepare.lov_setup import sampled_lov
from lovflow.store.asking import ResultOrStore, result_to_check
from lovflow.store.entries import is_ranged
from lovflow.tables.datasets import to_dataset, to_rows
from lovflow.tables.rows import IMPACTOR

DEFAULT_TOP = 50  # a few minutes of ASSIST


def verify(
    store: ResultOrStore,
    name: str | None = None,
    *,
    min_ip: float | None = None,
    top: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    processes: bool = False,
    keep: bool = False,
) -> xr.Dataset:
    """Propagate an object's impactors with REBOUND and ASSIST, to confirm that they hit with another integrator.

    A result that was made with those is checked with the native integrator. Both ways need the package ASSIST.

    Parameters
    ----------
    store
        An object's result, as `lovflow.open_results` or the computed `lovflow.stages` give it, or the path of a store.
    name
        The object in the store. It is not needed for a result, or for a store of one object.
    min_ip
        Check only the impactors that are at least this likely.
    top
        Check only this many of the likeliest impactors. Given neither this nor `min_ip`, it is 50.
    workers, scheduler, processes
        Where the work runs, as in `lovflow.run`. They have no effect on the answer.
    keep
        Also add the answer to the store, as the table ``kept_verification``.
        This needs a store, and is refused for a result.

    Returns
    -------
    xarray.Dataset
        A row for each impactor that was checked. The attribute ``unchecked`` counts the others.

    Raises
    ------
    InputError
        Before any work, if an argument is out of range or `keep` is set without a store.
    StoreError
        If the store has no whole result of the object.

    Examples
    --------
    >>> import lovflow
    >>> checked = lovflow.verify("results.zarr", top=1)
    >>> checked.impactor.values.tolist(), checked.confirmed.values.tolist()
    ([0], [True])
    """
    if top is not None and top < 1:
        raise InputError(f"`top` must be at least 1, and is {top}")
    tree, kept_in = result_to_check(store, name, ("orbit", "samples", "impactors"), keep=keep)
    importlib.import_module("lovflow.dynamics.rebound_engine")
    impactors = to_rows(tree["impactors"], IMPACTOR)
    likeliest = np.argsort(-impactors["ip"], kind="stable")
    rows = np.sort(
        likeliest[impactors["ip"][likeliest] >= (min_ip or 0)][: top or (DEFAULT_TOP if min_ip is None else None)]
    )
    lov, check = node("lov", partial(sampled_lov, tree)), confirm_sample if is_ranged(tree.attrs) else confirm
    with executor(workers, scheduler, processes=processes) as on:
        results = on.compute([node("verify", partial(check, impactor=impactors[row]), lov) for row in rows])
    columns = {"impactor": rows} | {key: impactors[key][rows] for key in ("body", "mjd_tdb", "sigma", "ip")}
    for key, kind in Confirmation.__annotations__.items():
        columns[key] = np.array([getattr(result, key) for result in results], kind)
    checked = to_dataset("verification", columns, object=tree.attrs["object"], unchecked=len(impactors) - len(rows))
    if kept_in:
        revising.keep(*kept_in, {"verification": checked})
    return checked
