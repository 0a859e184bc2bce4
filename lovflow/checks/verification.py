"""An independent check of the impactors: do they hit under REBOUND and ASSIST too?"""

import importlib
import os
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
from lovflow.store.reading import Store, is_ranged
from lovflow.tables.datasets import to_dataset, to_rows
from lovflow.tables.rows import IMPACTOR

DEFAULT_TOP = 50  # a few minutes of ASSIST


def verify(
    store: str | os.PathLike[str],
    name: str | None = None,
    *,
    min_ip: float | None = None,
    top: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    processes: bool = False,
    keep: bool = False,
) -> xr.Dataset:
    """Propagate an object's impactors with REBOUND and ASSIST (natively, if the store was made with those).

    It checks the `top` likeliest among those of at least `min_ip`; given neither, the likeliest 50. Workers are
    chosen as in `lovflow.run`. `keep` adds the result to the store, as the table `kept_verification`.

    Returns
    -------
    xarray.Dataset
        A row for each impactor that was checked. The attribute `unchecked` counts the others.
    """
    if top is not None and top < 1:
        raise InputError(f"--top must be at least 1, and is {top}")
    opened = Store(store)
    tree = opened.tree(entry := opened.one(name), ("orbit", "samples", "impactors"))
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
    if keep:
        revising.keep(store, entry, {"verification": checked})
    return checked
