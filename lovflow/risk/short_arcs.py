"""A plain Monte Carlo count, which finds impactors that no point of the LOV leads to.

The paper's method (section 2.1) needs a region that is long and thin. An arc so short that its fit leans on a prior
leaves a surface, and orbits far beside the LOV can hit while the LOV does not even come close. Such an arc gets ranging
by default. If the LOV method is asked for instead, impacts in the first month are counted as well, and any probability
beyond that of the listed impactors is listed too.
"""

import numpy as np

from lovflow.orbits.constants import Floats
from lovflow.probing.lockstep import Probe
from lovflow.probing.point import PASSAGE_D
from lovflow.probing.sampled_lov import SampledLov
from lovflow.probing.tracers import exact_tracer
from lovflow.risk.counts import count_interval
from lovflow.risk.dates import MONTH_D, cluster_dates, span_mjd_tdb
from lovflow.risk.impactor import Estimate, Impactor, impactor_row
from lovflow.search.minima import SigmaInterval
from lovflow.tables.codes import Integral, Layer, Target
from lovflow.tables.rows import NO_MINIMUM, NO_RETURN, ImpactorRows, Rows, make_rows

_BLOCKS, _BLOCK_ORBITS = 64, 2048  # these orbits take a few seconds, and count a probability of 1e-3 to 9 %
_SEED = 0  # fixed, so that the same input gives the same store
_CLEAR_EXCESS = 0.999  # the confidence with which a count must exceed the listed probability
_JOB = np.dtype([("va_index", "f8"), ("block", "i4")])
_HIT = np.dtype([("body", "i1"), ("mjd_tdb", "f8"), ("block", "i4"), ("orbit", "i4"), ("sigma", "f8"), ("chi2", "f8")])


def blocks_to_count() -> Rows:
    """Return a job for each block of random orbits."""
    blocks = np.arange(_BLOCKS)
    return make_rows(_JOB, len(blocks), va_index=blocks, block=blocks)


def _orbits(block: int, dimension: int) -> Floats:
    """Draw the orbits of one block, which are the same every time. Each row holds σ and then the lateral place."""
    return np.random.default_rng([_SEED, block]).standard_normal((_BLOCK_ORBITS, dimension))


def count(lov: SampledLov, jobs: Rows) -> Rows:
    """Propagate the orbits of some blocks for the first month, and return a row for each one that hits."""
    parts, end_mjd_tdb = [np.zeros(0, _HIT)], lov.curve.epoch_mjd_tdb + MONTH_D
    for block in jobs["block"].tolist():
        orbits = _orbits(block, lov.curve.dimension)
        propagation = lov.from_epoch(
            orbits[:, 0].copy(), orbits[:, 1:], columns=0, start_mjd_tdb=np.inf, end_mjd_tdb=end_mjd_tdb
        )
        found = propagation.encounters.take(propagation.encounters.is_impact)
        fields = {"sigma": orbits[found.orbit, 0], "chi2": (orbits[found.orbit] ** 2).sum(axis=1), "orbit": found.orbit}
        parts.append(make_rows(_HIT, len(found.orbit), body=found.body, mjd_tdb=found.mjd_tdb, block=block, **fields))
    return np.concatenate(parts)


def _excess(lov: SampledLov, hits: Rows, listed: ImpactorRows) -> ImpactorRows:
    """Return an IMPACTOR row for the probability that one date's hits have beyond the impactors listed for that date.

    The result is empty unless the count clearly exceeds the listed probability.
    """
    first, last = span_mjd_tdb(listed, PASSAGE_D)
    known = listed[
        (listed["body"] == hits["body"][0]) & (first < hits["mjd_tdb"].max()) & (last > hits["mjd_tdb"].min())
    ]
    samples = _BLOCKS * _BLOCK_ORBITS
    if count_interval(len(hits), samples, _CLEAR_EXCESS)[0] <= np.fmax(known["ip"], known["ip_high"]).sum():
        return listed[:0]
    estimate = np.maximum(0, np.array([len(hits) / samples, *count_interval(len(hits), samples)]) - known["ip"].sum())
    likeliest = hits[hits["chi2"].argmin()]
    sigma, *lateral = _orbits(likeliest["block"], lov.curve.dimension)[likeliest["orbit"]].tolist()
    times = likeliest["mjd_tdb"], likeliest["mjd_tdb"]
    (hit,) = exact_tracer(lov)([Probe(sigma, likeliest["body"], *times, PASSAGE_D, False, np.array(lateral))])
    if not hit:
        raise ArithmeticError("an orbit that hit does not hit again")
    sigma_interval = SigmaInterval(
        hits["sigma"].min(), hits["sigma"].max(), hits["mjd_tdb"].min(), hits["mjd_tdb"].max()
    )
    row = impactor_row(lov, Impactor(hit, hit, hit, sigma_interval, Integral.IMPORTANCE_SAMPLING, Estimate(*estimate)))
    row["found_by"], row["minimum"], row["return_id"], row["sigma_imp"] = Layer.COUNT, NO_MINIMUM, NO_RETURN, np.nan
    return row


def counted_impactors(lov: SampledLov, impactors: ImpactorRows, hits: Rows) -> list[ImpactorRows]:
    """Return the impactors that only the count found, as one or no row for each date with hits."""
    parts = []
    for body in (Target.EARTH, Target.MOON):
        own = hits[hits["body"] == body]
        date = cluster_dates(own["mjd_tdb"], PASSAGE_D)
        parts += [_excess(lov, own[date == each], impactors) for each in np.unique(date)]
    return parts
