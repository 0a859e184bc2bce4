"""The search of the full space, part one: from the near misses of random orbits to the impactors behind them.

The paper's method (section 2.1) needs a region that is long and thin. Where it is wide, an impactor can lie beside the
LOV with no sign of it on the LOV. So random orbits are drawn from the whole region, and their near misses are corrected
towards an impact. The minima that the assessment has left unresolved are corrected in the same way.
"""

import math

import numpy as np
from scipy.special import ndtri

from lovflow.dynamics.model import TARGET_PLANE_RADII
from lovflow.orbits.constants import Floats, Mask
from lovflow.probing.lockstep import Probing, probe_passage, run
from lovflow.probing.point import TINY, Point
from lovflow.probing.sampled_lov import SampledLov
from lovflow.probing.tracers import exact_points, exact_tracer
from lovflow.returns.geometry import WHOLE_SHARE, may_come_close
from lovflow.returns.prospects import density, lateral_share, line_probability
from lovflow.risk.corrections import Corrected, Subspace, coordinates, correct, major_gradient
from lovflow.tables.codes import Layer, Outcome
from lovflow.tables.rows import IMPACTOR, MINIMUM, ApproachRows, MinimumRows, Rows, make_rows

_SEED = 0  # fixed, so that the same input gives the same store
_BLOCK_ORBITS = 64
# A straight return with an impactor at the floor is to be met by this many random orbits on average. One at three times
# the floor is then missed with a chance of under 1 %, and a wide one less often.
_ORBITS_PER_RETURN = 1.7
_STARTS_PER_RETURN = 4  # a return that many orbits meet is corrected only from about this many, the nearest
_WIDE_SHARE = 0.1  # a region is wide if this fraction of its close approaches is, by their probability
# A near miss is corrected if it could give this fraction of the floor, since the linear model can be ten times too low.
_DEPTH = 0.1
_MOST_PARAMETERS = 1 + IMPACTOR["lateral"].shape[0]

# A job is a block of random orbits, or an unresolved minimum, whose `block` is -1.
_JOB = np.dtype([("va_index", "f8"), ("block", "i4"), ("orbits", "i4"), ("minimum", MINIMUM)])
# The end of a correction. `gradient` is that of `major_gradient`, and `ip` is by the linear model.
CORRECTED = np.dtype(
    [
        *(("body", "i1"), ("mjd_tdb", "f8"), ("is_captured", "?"), ("has_converged", "?"), ("ip", "f8")),
        *(("coordinates", "f8", (_MOST_PARAMETERS,)), ("gradient", "f8", (_MOST_PARAMETERS, 2))),
    ]
)


def wide_weights(approaches: ApproachRows, lov: SampledLov) -> Floats:
    """Return the probability of each close approach of the sweep, as a row (n, 2): if it is wide, and in any case.

    An approach is wide if its width exceeds the target, or if the LOV does not carry nearly all its stretching.
    """
    rows = approaches[approaches["origin"] == Layer.SWEEP]
    rows = rows[may_come_close(rows, lov.sigma_max)]
    is_askew = Point.many(rows).lov_stretching < WHOLE_SHARE * rows["stretching"]
    weights = density(rows["sigma"]) * lov.spacing_at(rows["sigma"])
    return np.column_stack([weights * (is_askew | (rows["width"] > rows["focused_radius"])), weights])


def is_wide(weights: Floats) -> bool:
    """Tell whether a region needs random orbits, given the `wide_weights` of all its approaches."""
    return bool(weights[:, 0].sum() > _WIDE_SHARE * weights[:, 1].sum())


def orbits_to_draw(ip_floor: float, most: int) -> tuple[int, float]:
    """Return how many random orbits to draw, and the probability above which they meet the impactors.

    Their number is a power of two, as a Sobol sequence needs. It is enough for the floor, unless that takes more than
    the `most` that the budget allows.
    """
    orbits_at_one = _ORBITS_PER_RETURN / TARGET_PLANE_RADII
    power = min(math.ceil(math.log2(orbits_at_one / ip_floor)), math.floor(math.log2(max(1, most))))
    orbits = int(max(_BLOCK_ORBITS, 2**power))
    return orbits, orbits_at_one / orbits


def jobs_to_correct(orbits: int, minima: MinimumRows, ip_floor: float, most_minima: int) -> Rows:
    """Return the jobs for `correct_near_misses`: so many random `orbits`, and the likeliest unresolved minima."""
    blocks, unresolved = np.arange(orbits // _BLOCK_ORBITS), minima[minima["outcome"] == Outcome.UNRESOLVED]
    ip = line_probability(Point.many(unresolved))
    unresolved = unresolved[np.argsort(-ip, kind="stable")[: min(most_minima, np.count_nonzero(ip > ip_floor))]]
    jobs = make_rows(_JOB, len(blocks) + len(unresolved), block=-1, orbits=orbits)
    jobs["va_index"] = np.arange(len(jobs))
    jobs["block"][: len(blocks)], jobs["minimum"][len(blocks) :] = blocks, unresolved
    return jobs


def _random_orbits(count: int, dimension: int) -> Floats:
    """Return the coordinates of random orbits from a scrambled Sobol sequence, which spreads them evenly.

    They are sorted by σ, since neighbours on the LOV share their integration steps.
    """
    from scipy.stats import qmc  # takes a third of a second, and most runs never get here

    orbits = ndtri(qmc.Sobol(dimension, seed=np.random.default_rng(_SEED)).random(count))
    return np.asarray(orbits[np.argsort(orbits[:, 0])])


def _is_near_miss(rows: ApproachRows, lov: SampledLov, orbits: int) -> Mask:
    """Return which approaches of random orbits are worth correcting.

    One must be able to come close, and to give a part of the floor. It must also be among the nearest of its return,
    which is judged by how many of the random `orbits` are expected between it and the target.
    """
    point = Point.many(rows)
    per_radius = density(point.sigma) / (rows["stretching"] + TINY)  # the probability in one radius of the trace
    is_likely = 2 * point.focused_radius * per_radius * lateral_share(rows) > _DEPTH * lov.ip_floor
    across = np.minimum(rows["moid"], point.distance)
    along = np.sqrt(point.distance**2 - across**2)
    return may_come_close(rows, lov.sigma_max) & is_likely & (2 * along * per_radius * orbits < _STARTS_PER_RETURN)


def _near_misses(lov: SampledLov, block: int, orbits: Floats) -> list[Point]:
    """Propagate one block of the random orbits, and return the exact points of its near misses."""
    own = orbits[block * _BLOCK_ORBITS : (block + 1) * _BLOCK_ORBITS]
    sigma, lateral = own[:, 0].copy(), own[:, 1:]
    propagation = lov.from_epoch(sigma, lateral)
    is_wanted = _is_near_miss(lov.approaches(sigma, propagation.encounters, Layer.FULL_SPACE), lov, len(orbits))
    return exact_points(sigma, lateral, propagation, np.flatnonzero(is_wanted))


def corrected_row(corrected: Corrected) -> Rows:
    """Return the CORRECTED row of a correction's end."""
    point, spare = corrected.point, _MOST_PARAMETERS - len(corrected.solution.coordinates)
    return make_rows(
        CORRECTED,
        1,
        body=point.body,
        mjd_tdb=point.mjd_tdb,
        is_captured=point.is_captured,
        has_converged=corrected.has_converged,
        ip=corrected.solution.ip,
        coordinates=np.pad(coordinates(point), (0, spare)),
        gradient=np.pad(major_gradient(point), ((0, spare), (0, 0))),
    )


def correct_near_misses(lov: SampledLov, jobs: Rows) -> Rows:
    """Work on some rows of `jobs_to_correct`, and return a CORRECTED row for each start that leads to an impactor.

    Many starts lead to the same impactor.
    """
    whole, least_ip = Subspace.whole(lov.curve.dimension), _DEPTH * lov.ip_floor

    def from_minimum(found: Point) -> Probing[Corrected | None]:
        (start,) = yield [probe_passage(found.sigma, found)]
        return (yield from correct(start, whole, least_ip)) if start else None

    blocks = jobs["block"][jobs["block"] >= 0].tolist()
    orbits = _random_orbits(jobs["orbits"][0], lov.curve.dimension) if blocks else np.zeros((0, 1))
    searches = [correct(start, whole, least_ip) for block in blocks for start in _near_misses(lov, block, orbits)]
    searches += map(from_minimum, Point.each(jobs["minimum"][jobs["block"] < 0]))
    ends = run(searches, exact_tracer(lov))
    return np.concatenate([np.zeros(0, CORRECTED), *(corrected_row(each) for each in ends if each)])
