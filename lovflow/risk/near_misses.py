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
from lovflow.orbits.fate import Fate
from lovflow.probing.lockstep import Absent, Probing, probe_passage, run, together, watched
from lovflow.probing.point import TINY, Point
from lovflow.probing.sampled_lov import SampledLov
from lovflow.probing.tracers import exact_points, exact_tracer
from lovflow.returns.geometry import WHOLE_SHARE, may_come_close
from lovflow.returns.prospects import density, lateral_share, line_probability
from lovflow.risk.corrections import Corrected, Subspace, coordinates, correct, major_gradient
from lovflow.risk.probability import principal_axes
from lovflow.tables.codes import Layer, Outcome
from lovflow.tables.rows import IMPACTOR, MINIMUM, ApproachRows, MinimumRows, Rows, join, make_rows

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


def _near_misses(lov: SampledLov, block: int, orbits: Floats) -> tuple[list[Point], int]:
    """Propagate one block of the random orbits. Return the exact points of its near misses, and how many stalled."""
    own = orbits[block * _BLOCK_ORBITS : (block + 1) * _BLOCK_ORBITS]
    sigma, lateral = own[:, 0].copy(), own[:, 1:]
    propagation = lov.from_epoch(sigma, lateral)
    is_wanted = _is_near_miss(lov.approaches(sigma, propagation.encounters, Layer.FULL_SPACE), lov, len(orbits))
    stalled = np.count_nonzero(propagation.fate == Fate.STALLED)
    return exact_points(sigma, lateral, propagation, np.flatnonzero(is_wanted)), int(stalled)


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


def _from_start(start: Point, least_ip: float) -> Probing[tuple[Corrected | None, float]]:
    """Correct a near miss. Return the end, and the probability that stays unresolved if the corrections gave up.

    That is the probability of a straight return through the target's centre. Several starts can each stand for it.
    """
    corrected, has_failed = yield from watched(correct(start, Subspace.whole(len(coordinates(start))), least_ip))
    if corrected or not (has_failed or corrected is Absent.FAILED):
        return corrected or None, 0.0
    stretching, width, _, _ = principal_axes(start.detail.jacobian)
    radius = start.focused_radius
    return None, min(1.0, 2 * radius * density(start.sigma) / stretching) * min(1.0, radius / width)


def _from_minimum(found: Point, least_ip: float) -> Probing[Corrected | None]:
    """Correct an unresolved minimum of the LOV. The account has it as unresolved already, whatever happens here."""
    (start,) = yield [probe_passage(found.sigma, found)]
    return (yield from _from_start(start, least_ip))[0] if start else None


def correct_near_misses(lov: SampledLov, jobs: Rows) -> tuple[Rows, Floats]:
    """Work on some rows of `jobs_to_correct`, and return a CORRECTED row for each start that leads to an impactor.

    Many starts lead to the same impactor. The second result has the probability that each block of random orbits leaves
    unresolved. An orbit that stalls counts with all that it stands for.
    """
    least_ip, blocks = _DEPTH * lov.ip_floor, jobs["block"][jobs["block"] >= 0].tolist()
    orbits = _random_orbits(jobs["orbits"][0], lov.curve.dimension) if blocks else np.zeros((0, 1))
    misses = [_near_misses(lov, block, orbits) for block in blocks]
    of_blocks = run((together(_from_start(each, least_ip) for each in own) for own, _ in misses), exact_tracer(lov))
    minima = Point.each(jobs["minimum"][jobs["block"] < 0])
    ends = [end for own in of_blocks for end, _ in own]
    ends += run((_from_minimum(each, least_ip) for each in minima), exact_tracer(lov))
    unresolved_ip = [
        stalled / len(orbits) + sum(ip for _, ip in own) for (_, stalled), own in zip(misses, of_blocks, strict=True)
    ]
    return join(CORRECTED, [corrected_row(each) for each in ends if each]), np.array(unresolved_ip, float)
