"""The search of the full space, part one: from the near misses of random orbits to the impactors behind them.

The paper's method (section 2.1) needs a region that is long and thin. Where it is wide, an impactor can lie beside the
LOV with no sign of it on the LOV. So random orbits are drawn from the whole region, and their near misses are corrected
towards an impact. The minima that the assessment has left unresolved are corrected in the same way.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from lovflow.dynamics.model import TARGET_PLANE_RADII
from lovflow.orbits.constants import Floats, Mask
from lovflow.orbits.fate import Fate
from lovflow.probing.lockstep import Absent, Probing, probe_passage, run, together, watched
from lovflow.probing.point import PASSAGE_D, Point
from lovflow.probing.sampled_lov import SampledLov
from lovflow.probing.tracers import exact_points, exact_tracer
from lovflow.returns.geometry import WHOLE_SHARE, is_sound, may_come_close
from lovflow.returns.prospects import density, line_probability, straight_probability
from lovflow.risk.corrections import Corrected, Subspace, coordinates, correct, major_gradient
from lovflow.risk.dates import cluster_dates
from lovflow.risk.probability import principal_axes
from lovflow.tables.codes import Layer, Outcome
from lovflow.tables.rows import IMPACTOR, MINIMUM, ApproachRows, MinimumRows, Rows, join, make_rows

_SEED = 0  # fixed, so that the same input gives the same store
_FEWEST_ORBITS = 64  # fewer would save no time
# The orbits of one block are compared with each other. Smaller blocks would each keep a start for the same return.
_BLOCK_ORBITS = 1024
# Two approaches are taken for different returns if their predicted crossings of the target are this many sigmas apart.
_RETURN_SIGMAS = 0.5
# A straight return with an impactor at the floor is to be met by this many random orbits on average. One at three times
# the floor is then missed with a chance of under 1 %, and a wide one less often.
_ORBITS_PER_RETURN = 1.7
_STARTS_PER_RETURN = 4  # a return that many orbits meet is corrected from about this many of the nearest
# A return that only this fraction of the orbits at each σ have is still met as surely. Far more distant approaches
# would have to be corrected for a smaller fraction, and nearly all of those never come near.
_LEAST_LATERAL_SHARE = 0.03
_WIDE_SHARE = 0.1  # a region is wide if this fraction of its close approaches is, by their probability
# A near miss is corrected if it could give this fraction of the floor, since the linear model can be ten times too low.
_DEPTH = 0.1
_MOST_PARAMETERS = 1 + IMPACTOR["lateral"].shape[0]

_WEIGHT = np.dtype([("is_wide", "?"), ("is_swept", "?"), ("weight", "f8")])
# A job is a block of random orbits, or an unresolved minimum, whose `block` is -1.
_JOB = np.dtype([("va_index", "f8"), ("block", "i4"), ("orbits", "i4"), ("minimum", MINIMUM)])
# The end of a correction. `gradient` is that of `major_gradient`, and `ip` is by the linear model.
CORRECTED = np.dtype(
    [
        *(("body", "i1"), ("mjd_tdb", "f8"), ("is_captured", "?"), ("has_converged", "?"), ("ip", "f8")),
        *(("coordinates", "f8", (_MOST_PARAMETERS,)), ("gradient", "f8", (_MOST_PARAMETERS, 2))),
    ]
)


def wide_weights(approaches: ApproachRows, lov: SampledLov) -> Rows:
    """Return for each approach that may come close whether it is wide, and the probability that it stands for.

    An approach is wide if its width exceeds the target, or if the LOV does not carry nearly all its stretching.
    """
    rows = approaches[may_come_close(approaches, lov.sigma_max)]
    is_askew = Point.many(rows).lov_stretching < WHOLE_SHARE * rows["stretching"]
    return make_rows(
        _WEIGHT,
        len(rows),
        is_wide=is_askew | (rows["width"] > rows["focused_radius"]),
        is_swept=rows["origin"] == Layer.SWEEP,
        weight=density(rows["sigma"]) * lov.spacing_at(rows["sigma"]),
    )


def is_wide(weights: Rows) -> bool:
    """Tell whether a region needs random orbits, given the `wide_weights` of all its approaches.

    Densification crowds its points about folds, where every region looks wide. So its approaches decide only if the
    sweep has none, as can happen with the few virtual asteroids of the coarse sampling.
    """
    if weights["is_swept"].any():
        weights = weights[weights["is_swept"]]
    return bool(weights["weight"][weights["is_wide"]].sum() > _WIDE_SHARE * weights["weight"].sum())


def orbits_to_draw(ip_floor: float, focused_radius: float, most: int) -> tuple[int, float]:
    """Return how many random orbits to draw, and the floor that the budget raises theirs to, or 0 if it does not.

    They are enough for the floor, unless that takes more than the `most` that the budget allows. A straight return
    with an impactor spans IP × (the plane's radius / the target's) of probability.
    """
    orbits_at_one = _ORBITS_PER_RETURN * focused_radius / TARGET_PLANE_RADII
    wanted = max(_FEWEST_ORBITS, math.ceil(orbits_at_one / ip_floor))
    orbits = min(wanted, max(_FEWEST_ORBITS, most))
    return orbits, orbits_at_one / orbits if orbits < wanted else 0.0


def jobs_to_correct(orbits: int, minima: MinimumRows, ip_floor: float, most_minima: int) -> Rows:
    """Return the jobs for `correct_near_misses`: so many random `orbits`, and the likeliest unresolved minima."""
    blocks, unresolved = np.arange(math.ceil(orbits / _BLOCK_ORBITS)), minima[minima["outcome"] == Outcome.UNRESOLVED]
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

    sequence = qmc.Sobol(dimension, seed=np.random.default_rng(_SEED))
    orbits = ndtri(sequence.random_base2(math.ceil(math.log2(count)))[:count])
    return np.asarray(orbits[np.argsort(orbits[:, 0])])


def _is_promising(rows: ApproachRows, lov: SampledLov) -> Mask:
    """Return which approaches of random orbits are able to come close, and to give a part of the floor."""
    return may_come_close(rows, lov.sigma_max) & (straight_probability(rows) > _DEPTH * lov.ip_floor)


class _Crossing(NamedTuple):
    """The linear prediction of where the return of a random orbit crosses the target."""

    along_radii: float  # how far the trace has to move along the major axis of its ellipse
    stretching: float
    # The rounded distance of the crossing from the nominal orbit, the order of magnitude of the stretching, and the
    # trace's direction. These are the same for most orbits of one return, and differ between most returns.
    kind: tuple[int, int, bool]

    @staticmethod
    def of(point: Point) -> "_Crossing":
        stretching, _, major, _ = principal_axes(point.detail.jacobian)
        major = major if point.detail.jacobian[0] @ major > 0 else -major  # the way in which the trace moves with σ
        normal, along_radii = point.detail.jacobian @ major / stretching, float(major @ (point.xi, point.zeta))
        from_nominal_sigmas = normal @ coordinates(point) - along_radii / stretching
        kind = math.floor(from_nominal_sigmas / _RETURN_SIGMAS), math.floor(math.log10(stretching)), bool(major[1] > 0)
        return _Crossing(abs(along_radii), stretching, kind)


def _starts(points: list[Point], orbits: int) -> list[Point]:
    """Return those of a block's promising approaches that are among the nearest of their returns.

    An approach is kept if few of all the random `orbits` are expected between it and the target. A return that only a
    part of the region has is met by fewer orbits than expected. So the nearest approach of each body, date and kind is
    kept even if many more orbits are expected.
    """
    dates = cluster_dates(np.array([point.mjd_tdb for point in points]), PASSAGE_D).tolist()
    approaches = zip(map(_Crossing.of, points), dates, points, strict=True)
    starts, seen = [], set()
    for crossing, date, point in sorted(approaches, key=lambda each: each[0].along_radii):
        nearer_orbits = 2 * crossing.along_radii * density(point.sigma) / crossing.stretching * orbits
        share = 1 if (point.body, date, crossing.kind) in seen else _LEAST_LATERAL_SHARE
        if nearer_orbits * share < _STARTS_PER_RETURN:
            starts.append(point)
        seen.add((point.body, date, crossing.kind))
    return starts


def _near_misses(lov: SampledLov, block: int, orbits: Floats) -> tuple[list[Point], int]:
    """Propagate one block of the random orbits. Return the exact points of its near misses, and how many failed.

    An orbit fails if it stalls, or if one of its approaches has a NaN.
    """
    own = np.array_split(orbits, math.ceil(len(orbits) / _BLOCK_ORBITS))[block]
    sigma, lateral = own[:, 0].copy(), own[:, 1:]
    propagation = lov.from_epoch(sigma, lateral)
    rows = lov.approaches(sigma, propagation.encounters, Layer.FULL_SPACE)
    has_failed = (propagation.fate == Fate.STALLED) | np.isin(sigma, rows["sigma"][~is_sound(rows)])
    points = exact_points(sigma, lateral, propagation, np.flatnonzero(is_sound(rows) & _is_promising(rows, lov)))
    return _starts(points, len(orbits)), int(has_failed.sum())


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
    unresolved. An orbit that fails counts with all that it stands for.
    """
    least_ip, blocks = _DEPTH * lov.ip_floor, jobs["block"][jobs["block"] >= 0].tolist()
    orbits = _random_orbits(jobs["orbits"][0], lov.curve.dimension) if blocks else np.zeros((0, 1))
    misses = [_near_misses(lov, block, orbits) for block in blocks]
    of_blocks = run((together(_from_start(each, least_ip) for each in own) for own, _ in misses), exact_tracer(lov))
    minima = Point.each(jobs["minimum"][jobs["block"] < 0])
    ends = [end for own in of_blocks for end, _ in own]
    ends += run((_from_minimum(each, least_ip) for each in minima), exact_tracer(lov))
    unresolved_ip = [
        failed / len(orbits) + sum(ip for _, ip in own) for (_, failed), own in zip(misses, of_blocks, strict=True)
    ]
    return join(CORRECTED, [corrected_row(each) for each in ends if each]), np.array(unresolved_ip, float)
