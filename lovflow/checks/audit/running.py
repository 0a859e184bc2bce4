"""Runs the audit as Dask graphs, and builds its tables."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from lovflow.checks.audit import ranged, recall
from lovflow.checks.audit.estimate import Recount, recount
from lovflow.checks.audit.recall import Impacts
from lovflow.checks.montecarlo import check_sampling
from lovflow.checks.plain_count import TABLES, plain_count
from lovflow.errors import InputError
from lovflow.flow import revising
from lovflow.flow.executor import Executor, executor
from lovflow.flow.graph import node
from lovflow.orbits.constants import Ints
from lovflow.prepare.lov_setup import sampled_lov
from lovflow.probing.sampled_lov import SampledLov
from lovflow.risk.counts import count_interval
from lovflow.store.asking import ResultOrStore, result_to_check
from lovflow.store.entries import is_ranged
from lovflow.tables.datasets import to_dataset, to_rows
from lovflow.tables.rows import IMPACTOR, NO_IMPACTOR, ImpactorRows, Rows, join

DEFAULT_SAMPLES, DEFAULT_TOP = 100_000, 10  # these take some minutes, for a horizon of a century
THRESHOLDS = (1e-5, 1e-6, 3e-7, 1e-7, 1e-8)  # 3e-7 is where JPL states Sentry-II's completeness, and 1e-7 the usual IP*
_BLOCK, _RUNS_PER_TASK = 2500, 32  # fixed, so that the work does not depend on the workers
# A listed probability agrees with its recount if they differ by at most `_AGREEMENT` of the recount plus `_ERRORS`
# times their combined standard error.
_AGREEMENT, _ERRORS = 0.1, 3


def _scan_block(first: int, samples: int, seed: int, lov: SampledLov) -> tuple[Ints, Impacts, int]:
    """Propagate one block of the audit's orbits, starting at the index `first`.

    Return the indices and the impacts of those that hit, and the number that could not be propagated.
    """
    index = np.arange(first, min(first + _BLOCK, samples))
    found = recall.impacts(lov, recall.sigma_of(index, samples, seed))
    hits = found.body != 0
    return index[hits], Impacts._make(field[hits] for field in found), int(found.is_lost.sum())


def _stretches(on: Executor, lov: SampledLov, samples: int, seed: int) -> tuple[Rows, int]:
    """Scan the LOV; return the intervals of σ that hit, and the number of orbits that could not be propagated."""
    shared = node("lov", lambda: lov)
    blocks = [node("audit", partial(_scan_block, first, samples, seed), shared) for first in range(0, samples, _BLOCK)]
    indices, found, lost = zip(*on.compute(blocks), strict=True)
    hits = Impacts._make(map(np.concatenate, zip(*found, strict=True)))
    runs = recall.runs_of(np.concatenate(indices), hits, samples, seed, lov.sigma_limits)
    parts = (runs[first : first + _RUNS_PER_TASK] for first in range(0, len(runs), _RUNS_PER_TASK))
    measured = on.compute([node("measure", partial(recall.measure, runs=part), shared) for part in parts])
    return recall.distinct(join(recall.STRETCH, list(measured))), sum(lost)


def _recall_columns(stretches: Rows, samples: int) -> dict[str, Any]:
    """Return the columns of the table `recall`: the share of the intervals above each threshold that is listed.

    An interval shorter than the audit's step is found only by chance. The weighted recall therefore counts each
    interval by the inverse of that chance.
    """
    is_above = stretches["probability"] > np.array(THRESHOLDS)[:, None]
    is_listed = is_above & (stretches["impactor"] != NO_IMPACTOR)
    met, listed = is_above.sum(axis=1), is_listed.sum(axis=1)
    stands_for = 1 / np.clip(samples * stretches["probability"], 1e-300, 1)
    existing = is_above @ stands_for
    with np.errstate(invalid="ignore"):
        share, weighted = listed / met, is_listed @ stands_for / existing
    low, high = count_interval(listed, np.maximum(met, 1))
    columns = {"threshold": np.array(THRESHOLDS), "stretches": met, "listed": listed, "recall": share}
    columns |= {"recall_low": np.where(met, low, np.nan), "recall_high": np.where(met, high, np.nan)}
    return columns | {"existing": existing, "weighted_recall": weighted}


def _recount_columns(impactors: ImpactorRows, numbers: Ints, recounts: list[Recount]) -> dict[str, Any]:
    """Return the columns of the table `recounts`, with a verdict on whether each listed probability agrees."""
    listed_ip, held, ip, error, hits = np.array(recounts, float).reshape(-1, len(Recount._fields)).T
    rows = impactors[numbers]
    own_error = np.nan_to_num(rows["ip_high"] - rows["ip_low"]) / 4  # a 95 % interval is four standard errors long
    agrees = abs(listed_ip - ip) <= _AGREEMENT * ip + _ERRORS * np.hypot(error, own_error)
    columns = {"impactor": numbers} | {name: rows[name] for name in ("body", "mjd_tdb", "sigma")}
    columns |= {
        "impactors": held.astype(int),
        "listed_ip": listed_ip,
        "ip": ip,
        "ip_error": error,
        "hits": hits.astype(int),
    }
    return columns | {
        "verdict": np.select([np.isnan(error), agrees], ["unresolved", "agrees"], "differs").astype(object)
    }


def _of_lov(
    on: Executor, lov: SampledLov, impactors: ImpactorRows, numbers: Ints, samples: int, seed: int
) -> tuple[Rows, list[Recount], int]:
    """Audit a result of the LOV method; return the intervals that hit, the recounts, and the number of lost orbits."""
    rounding_sigma = lov.rounding_sigma  # computed and cached here, before the workers get their copies
    stretches, lost = _stretches(on, lov, samples, seed)
    shared = node("lov", lambda: lov), node("impactors", lambda: impactors)
    recounts = on.compute([node("recount", partial(recount, number=each, seed=seed), *shared) for each in numbers])
    stretches["impactor"] = recall.look_up(stretches, impactors, rounding_sigma)
    return stretches, list(recounts), lost


def audit(
    store: ResultOrStore,
    name: str | None = None,
    *,
    samples: int = DEFAULT_SAMPLES,
    seed: int = 0,
    min_ip: float | None = None,
    top: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    processes: bool = False,
    keep: bool = False,
) -> xr.DataTree:
    """Measure by brute force which share of an object's impactors is listed, and count the likeliest ones anew.

    Orbits are put on the LOV at equal steps of probability. A result of ranging has no LOV, and is audited by a plain
    count of orbits on its surface.

    Parameters
    ----------
    store
        An object's result, as `lovflow.open_results` or the computed `lovflow.stages` give it, or the path of a store.
    name
        The object in the store. It is not needed for a result, or for a store of one object.
    samples
        The number of orbits. An impactor that is likelier than its inverse is sure to be met.
    seed
        The seed that shifts the orbits along the LOV. The same seed gives the same audit.
    min_ip
        Count anew only the impactors that are at least this likely.
    top
        Count anew only this many of the likeliest impactors. Given neither this nor `min_ip`, it is 10.
    workers, scheduler, processes
        Where the work runs, as in `lovflow.run`. They have no effect on the answer.
    keep
        Also add the tables to the store, with ``kept_`` before their names.
        This needs a store, and is refused for a result.

    Returns
    -------
    xarray.DataTree
        The tables ``recall``, ``stretches`` and ``recounts``. The attributes hold the seed, the number of samples, and
        how many of them were ``lost`` to the count.

    Raises
    ------
    InputError
        Before any work, if an argument is out of range or `keep` is set without a store.
    StoreError
        If the store has no whole result of the object.

    Examples
    --------
    A short audit meets the two wide impactors of 2032, in their order along the LOV. Both are listed.

    >>> import lovflow
    >>> audited = lovflow.audit("results.zarr", samples=500, top=0)
    >>> audited["stretches"].impactor.values.tolist()
    [1, 0]
    >>> audited["recall"].recall.values[0].item()
    1.0
    """
    check_sampling(samples, seed)
    if top is not None and top < 0:
        raise InputError(f"`top` must not be negative, and is {top}")
    tree, kept_in = result_to_check(store, name, TABLES, keep=keep)
    impactors = to_rows(tree["impactors"], IMPACTOR)
    likeliest = np.argsort(-impactors["ip"], kind="stable")
    numbers = likeliest[impactors["ip"][likeliest] >= (min_ip or 0)]
    numbers = numbers[: DEFAULT_TOP if top is None and min_ip is None else top]
    with executor(workers, scheduler, processes=processes) as on:
        if is_ranged(tree.attrs):
            count = plain_count(on, tree, samples, seed)
            stretches, lost = ranged.stretches(count, samples, impactors), count.lost
            recounts = ranged.recounts(count, samples, impactors, numbers)
        else:
            stretches, recounts, lost = _of_lov(on, sampled_lov(tree), impactors, numbers, samples, seed)
    tables: dict[str, Any] = {
        "recall": _recall_columns(stretches, samples),
        "stretches": stretches,
        "recounts": _recount_columns(impactors, numbers, recounts),
    }
    attrs = {"object": tree.attrs["object"], "samples": samples, "seed": seed, "lost": lost}
    datasets = {table: to_dataset(table, columns) for table, columns in tables.items()}
    if kept_in:
        revising.keep(*kept_in, {table: each.assign_attrs(attrs) for table, each in datasets.items()})
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **datasets})
