"""An independent check of the probabilities: count the impacts among random orbits."""

from typing import Any

import numpy as np
import xarray as xr

from lovflow.checks.plain_count import TABLES, plain_count
from lovflow.errors import InputError
from lovflow.flow import revising
from lovflow.flow.executor import executor
from lovflow.orbits.constants import Floats
from lovflow.probing.point import PASSAGE_D
from lovflow.risk.counts import count_interval
from lovflow.risk.dates import SAME_DATE_D, cluster_dates
from lovflow.store.asking import ResultOrStore, result_to_check
from lovflow.store.entries import is_ranged
from lovflow.tables.codes import Target
from lovflow.tables.datasets import to_dataset, to_rows
from lovflow.tables.rows import IMPACTOR

MAX_SAMPLES = 100_000_000  # takes one core about a day, for a horizon of a century
# Probabilities agree if they are this close, or if the LOV's lies within the count's three-sigma interval.
_AGREEMENT, _THREE_SIGMA = 0.2, 0.9973


def check_sampling(samples: int, seed: int) -> None:
    """Raise `InputError` if the number of orbits or the seed of a count is out of range."""
    if not 1 <= samples <= MAX_SAMPLES:
        raise InputError(f"`samples` must lie between 1 and {MAX_SAMPLES:,}, and is {samples}")
    if seed < 0:
        raise InputError(f"`seed` must not be negative, and is {seed}")


def _compare(bodies: Any, mjd_tdb: Floats, tree: xr.DataTree, samples: int) -> dict[str, Any]:
    """Return the columns of the table `montecarlo`, which compares the counted hits with the listed impactors.

    Each body gets a total and a row for each date. An impactor from ranging covers a whole passage, so its dates are
    grouped more widely. It also has a sampling error like the count's, which the verdict allows for.
    """
    impactors, by_ranging, rows = to_rows(tree["impactors"], IMPACTOR), is_ranged(tree.attrs), []
    error = (impactors["ip_high"] - impactors["ip"]) if by_ranging else np.zeros(len(impactors))
    for body in (Target.EARTH, Target.MOON):
        hit, own = mjd_tdb[bodies == body], impactors["body"] == body
        ip, listed = impactors["ip"][own], impactors["mjd_tdb"][own]
        dates = cluster_dates(np.concatenate([hit, listed]), PASSAGE_D if by_ranging else SAME_DATE_D)
        of_hit, of_listed = np.split(dates, [len(hit)])
        rows.append((body, np.nan, len(hit), len(ip), min(1.0, ip.sum()), np.linalg.norm(error[own])))
        for date in np.unique(dates):
            counted, found = hit[of_hit == date], of_listed == date
            when = np.median(counted) if len(counted) else listed[found][ip[found].argmax()]
            rows.append((body, when, len(counted), found.sum(), ip[found].sum(), np.linalg.norm(error[own][found])))
    target, when, hits, count, lov_ip, slack = map(np.array, zip(*rows, strict=True))
    low, high = count_interval(hits, samples)
    least, most = count_interval(hits, samples, _THREE_SIGMA)
    agrees = (least - slack <= lov_ip) & (lov_ip <= most + slack)
    agrees |= abs(lov_ip - hits / samples) <= _AGREEMENT * hits / samples
    verdict = np.select([(hits > 0) & (count == 0), agrees], ["missing", "agrees"], "differs").astype(object)
    columns = {
        "body": target,
        "mjd_tdb": when,
        "hits": hits,
        "ip": hits / samples,
        "ip_low": low,
        "ip_high": high,
    }
    return columns | {"impactors": count, "lov_ip": lov_ip, "verdict": verdict}


def monte_carlo(
    store: ResultOrStore,
    name: str | None = None,
    *,
    samples: int = 100_000,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    processes: bool = False,
    keep: bool = False,
) -> xr.Dataset:
    """Count impacts among orbits drawn from an object's full covariance, and compare the count with its impactors.

    The draws follow the stored LOV where it is curved, or the surface of ranging.

    Parameters
    ----------
    store
        An object's result, as `lovflow.open_results` or the computed `lovflow.stages` give it, or the path of a store.
    name
        The object in the store. It is not needed for a result, or for a store of one object.
    samples
        The number of random orbits. A count resolves probabilities down to a few times its inverse.
    seed
        The seed of the draws. The same seed gives the same count.
    workers, scheduler, processes
        Where the work runs, as in `lovflow.run`. They have no effect on the answer.
    keep
        Also add the count to the store, as the table ``kept_montecarlo``.
        This needs a store, and is refused for a result.

    Returns
    -------
    xarray.Dataset
        For each body a total, which has no date, and then a row for each date with hits or impactors. The attributes
        hold the seed, the number of samples, and how many of them were ``lost`` to the count.

    Raises
    ------
    InputError
        Before any work, if an argument is out of range or `keep` is set without a store.
    StoreError
        If the store has no whole result of the object.

    Examples
    --------
    A thousand orbits are enough for a rough check of the total for the Earth, which is about 1 %.

    >>> import lovflow
    >>> total = lovflow.monte_carlo("results.zarr", samples=1000).isel(date=0)
    >>> print(f"{total.body.item()}: listed {total.lov_ip:.3f}, and the count {total.verdict.item()}")
    Earth: listed 0.009, and the count agrees
    """
    check_sampling(samples, seed)
    tree, kept_in = result_to_check(store, name, TABLES, keep=keep)
    with executor(workers, scheduler, processes=processes) as on:
        bodies, mjd_tdb, lost = plain_count(on, tree, samples, seed)
    attrs = {"object": tree.attrs["object"], "samples": samples, "seed": seed, "lost": lost}
    count = to_dataset("montecarlo", _compare(bodies, mjd_tdb, tree, samples), **attrs)
    if kept_in:
        revising.keep(*kept_in, {"montecarlo": count})
    return count
