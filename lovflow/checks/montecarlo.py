"""An independent check of the probabilities: count the impacts among random orbits."""

import os
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from lovflow.errors import InputError
from lovflow.flow import revising
from lovflow.flow.executor import executor
from lovflow.flow.graph import node
from lovflow.flow.preparation import sampled_lov
from lovflow.orbits.constants import Floats
from lovflow.orbits.fate import Fate
from lovflow.probing.sampled_lov import SampledLov
from lovflow.risk.counts import count_interval
from lovflow.risk.dates import cluster_dates
from lovflow.store.reading import Store
from lovflow.store.tables import to_dataset
from lovflow.tables.codes import Target

MAX_SAMPLES = 100_000_000  # about a day of one core, for a century
_BLOCK = 2500  # fixed, so that a seed draws the same orbits on any number of workers
# Probabilities agree if they are this close, or if the LOV's lies within the count's three-sigma interval.
_AGREEMENT, _THREE_SIGMA = 0.2, 0.9973


def _count_block(seed: int, block: int, count: int, lov: SampledLov) -> tuple[Any, Floats, int]:
    """The bodies and times of a block's impacts, and the number of its orbits that could not be followed."""
    draws = np.random.default_rng([seed, block]).standard_normal((count, lov.curve.dimension))
    draws = draws[np.argsort(draws[:, 0])]  # neighbours on the LOV share their steps
    flight = lov.from_epoch(draws[:, 0].copy(), draws[:, 1:], columns=0, start_mjd_tdb=np.inf)
    hits = flight.encounters.take(flight.encounters.is_impact)
    return hits.body, hits.mjd_tdb, int(np.isin(flight.fate, (Fate.NO_ORBIT, Fate.STALLED)).sum())


def _compare(bodies: Any, mjd_tdb: Floats, impactors: xr.Dataset, samples: int) -> dict[str, Any]:
    rows = []
    for body in (Target.EARTH, Target.MOON):
        hit, own = mjd_tdb[bodies == body], impactors["body_code"].values == body
        ip, listed = impactors["ip"].values[own], impactors["mjd_tdb"].values[own]
        of_hit, of_listed = np.split(cluster_dates(np.concatenate([hit, listed])), [len(hit)])
        rows.append((body, np.nan, len(hit), len(ip), min(1.0, ip.sum())))
        for date in np.unique(np.concatenate([of_hit, of_listed])):
            counted, found = hit[of_hit == date], of_listed == date
            when = np.median(counted) if len(counted) else listed[found][ip[found].argmax()]
            rows.append((body, when, len(counted), found.sum(), ip[found].sum()))
    target, when, hits, count, lov_ip = map(np.array, zip(*rows, strict=True))
    low, high = count_interval(hits, samples)
    least, most = count_interval(hits, samples, _THREE_SIGMA)
    agrees = ((least <= lov_ip) & (lov_ip <= most)) | (abs(lov_ip - hits / samples) <= _AGREEMENT * hits / samples)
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
    store: str | os.PathLike[str],
    name: str | None = None,
    *,
    samples: int = 100_000,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    processes: bool = False,
    keep: bool = False,
) -> xr.Dataset:
    """Count impacts among orbits drawn from an object's full covariance, and set them beside its impactors.

    The draws follow the stored LOV where it is curved. The same seed gives the same count on any workers, which
    are chosen as in `lovflow.run`. `keep` adds the count to the store, as the table `kept_montecarlo`.

    Returns
    -------
    xarray.Dataset
        For each body a total, which has no date, and then a row for each date with hits or impactors. The
        attributes hold the seed, the number of samples, and how many of them were `lost` to the count.
    """
    if not 1 <= samples <= MAX_SAMPLES or seed < 0:
        raise InputError(f"--samples must lie between 1 and {MAX_SAMPLES:,}, and --seed must not be negative")
    opened = Store(store)
    tree = opened.tree(entry := opened.one(name), ("orbit", "samples", "impactors"))
    lov = node("lov", partial(sampled_lov, tree))
    blocks = [
        node("montecarlo", partial(_count_block, seed, block, min(_BLOCK, samples - first)), lov)
        for block, first in enumerate(range(0, samples, _BLOCK))
    ]
    with executor(workers, scheduler, processes=processes) as on:
        bodies, mjd_tdb, lost = zip(*on.compute(blocks), strict=True)
    columns = _compare(np.concatenate(bodies), np.concatenate(mjd_tdb), tree["impactors"].to_dataset(), samples)
    count = to_dataset("montecarlo", columns, object=tree.attrs["object"], samples=samples, seed=seed, lost=sum(lost))
    if keep:
        revising.keep(store, entry, {"montecarlo": count})
    return count
