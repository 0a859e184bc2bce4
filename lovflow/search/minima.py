"""The search for the minima of distance along a return (sections 2.1 and 4.2 of the paper).

A minimum is a zero of f, the derivative of the squared distance with respect to σ. Each search is a generator that asks
for propagations, as `lovflow.probing.lockstep` explains. Distances are in radii of the target.
"""

import math
from typing import NamedTuple

import numpy as np

from lovflow.orbits.constants import Floats, Ints
from lovflow.probing.checkpoints import Checkpoints
from lovflow.probing.lockstep import Probing, on_own_trails, probe, run, together, watched
from lovflow.probing.point import Point, norm
from lovflow.probing.tracers import quick_tracer
from lovflow.returns.classification import piece_probability
from lovflow.returns.geometry import (
    SPARE_RADII,
    doubt_of_minimum,
    is_clear,
    is_out_of_reach,
    is_simple,
    nearest_on_chord,
    nearest_on_cubic,
    tangent_change,
    turning,
)
from lovflow.returns.prospects import is_improbable, line_probability
from lovflow.search.rims import rim_crossing
from lovflow.tables.codes import Layer, Method, Outcome, Shape
from lovflow.tables.rows import MINIMUM, NO_IMPACTOR, MinimumRows, Rows, make_rows

_DISTANCE_TOLERANCE = 2.3e-3  # used both in radii and as a fraction of the distance, as in OrbFit
_SIGMA_TOLERANCE = 1e-12  # an interval of σ this short has no probability worth listing
_BRACKET_TRIALS = 40  # bisection shrinks any interval to that length in about this many trials
# After this many trials in a row on one side, the bracket is bisected. The damping is spent after three.
_LONGEST_STREAK = 4
# A trial keeps at least this fraction of the bracket away from either end. The second value is for trials placed by the
# cubic, which is accurate enough to come far nearer.
_LEAST_SHARE, _LEAST_CUBIC_SHARE = 1e-3, 1e-6
_FLAT_SHARE = 0.99  # at a true minimum, the chord passes no nearer than this share of the distance
_NEWTON_TRIALS = 12  # the steps halve, so the last is a 4000th of the piece; OrbFit stops after 8
_TRIALS_BEFORE_LIMIT = 3  # a return that has gone on for seven eighths of the way is likely to go on to the limit
_SAME_ARM_COSINE = 0.7  # OrbFit's test of whether two tangents belong to one arm of a fold
# Impactors under the floor are listed too where they are cheap to find, down to the first fraction of the floor. The
# adaptive layer has so many returns that its search stops at the second fraction.
_DEPTH, _ADAPTIVE_DEPTH = 2e-3, 0.1
# A search holds the trails of its points until its results are tabulated. This many searches hold about 200 MB.
_MOST_SEARCHES_AT_ONCE = 16_384


class SearchLimits(NamedTuple):
    """The thresholds at which a search may stop early."""

    margin: float  # how far beside the LOV's trace other orbits can lie
    least_ip: float  # an impactor less probable than this is not worth another propagation


class SigmaInterval(NamedTuple):
    """The interval of σ around a hit in which the LOV hits. The table `minima` describes the fields."""

    sigma_in: float = math.nan
    sigma_out: float = math.nan
    in_mjd_tdb: float = math.nan
    out_mjd_tdb: float = math.nan
    bend: float = math.nan

    def joined(self, other: "SigmaInterval") -> "SigmaInterval":
        """Return the smallest interval that holds both, with this one's `bend`. The other interval may be NaN."""
        first, last = (
            other if other.sigma_in < self.sigma_in else self,
            other if other.sigma_out > self.sigma_out else self,
        )
        return SigmaInterval(first.sigma_in, last.sigma_out, first.in_mjd_tdb, last.out_mjd_tdb, self.bend)


class Found(NamedTuple):
    """The result of one search: its best point, how it ended, and the number of propagations that it took.

    For a hit, `sigma_interval` is the interval of σ around it.
    """

    point: Point
    method: Method
    outcome: Outcome
    trials: int
    gave_up: bool = False
    sigma_interval: SigmaInterval = SigmaInterval()


def _nearer(a: Point, b: Point) -> Point:
    return a if a.distance < b.distance else b


def _papers_share(a: Point, b: Point, method: Method, streak: int) -> float:
    """Return where the paper's methods put the next trial, as a fraction of the way from a to b.

    `streak` counts the latest trials in a row that replaced the same end. It is positive for b and negative for a.
    """
    # The damping does not accumulate, so an end whose f is huge would hold the secant back for good.
    if method == Method.BISECTION or abs(streak) >= _LONGEST_STREAK:
        return 0.5
    damping = 0.5 ** max(abs(streak) - 1, 0)  # applies to the end that was not just replaced
    fa, fb = a.f * (damping if streak > 0 else 1), b.f * (damping if streak < 0 else 1)
    return float(min(max(fa / (fa - fb), _LEAST_SHARE), 1 - _LEAST_SHARE))


def bracketed(a: Point, b: Point, limits: SearchLimits, method: Method) -> Probing[list[Found]]:
    """Find the minimum between f(a) < 0 and f(b) ≥ 0, by bisection or by the accelerated modified regula falsi.

    Once the bracket is simple it has one minimum, and the trial goes straight to the minimum of the cubic through both
    ends. The search stops at the first hit. If a trial is off the target plane, `newton` goes on from each end, and
    there are several results.
    """
    streak = 0
    for trials in range(1, _BRACKET_TRIALS + 1):
        if is_improbable(a, b, limits.least_ip):
            return [Found(_nearer(a, b), method, Outcome.BELOW_FLOOR, trials - 1)]
        if is_simple(a, b) and abs(streak) < _LONGEST_STREAK:
            share = min(max(nearest_on_cubic(a, b), _LEAST_CUBIC_SHARE), 1 - _LEAST_CUBIC_SHARE)
        else:
            share = _papers_share(a, b, method, streak)
        sigma = a.sigma + share * (b.sigma - a.sigma)
        (point,) = yield [probe(sigma, a, b)]
        if not point:  # the LOV leaves the plane in between
            sides = yield from together(newton(end, sigma, limits) for end in (a, b))
            return [each._replace(trials=each.trials + trials) for side in sides for each in side]
        if point.impact:
            return [Found(point, method, Outcome.CANDIDATE, trials)]
        replaced, a, b = (b, a, point) if point.f >= 0 else (a, point, b)
        streak = max(streak, 0) + 1 if point is b else min(streak, 0) - 1
        best, width = _nearer(a, b), b.sigma - a.sigma
        doubt = max(doubt_of_minimum(point, other) for other in (replaced, a if point is b else b))
        if is_clear(a, b, limits.margin) or (point is best and point.height - doubt > limits.margin + SPARE_RADII):
            return [Found(best, method, Outcome.TOO_FAR, trials)]
        if point is best and doubt < _DISTANCE_TOLERANCE:
            return [Found(best, method, Outcome.MISS, trials)]
        is_flat = abs(best.f) * width / (a.distance + b.distance) < _DISTANCE_TOLERANCE
        # f vanishes at the tip of a fold beyond the target as well; there the chord passes nearer than its ends.
        if (is_flat and norm(*nearest_on_chord(a, b)) > _FLAT_SHARE * best.distance) or width < _SIGMA_TOLERANCE:
            return [Found(best, method, Outcome.MISS, trials)]
    return [Found(_nearer(a, b), method, Outcome.UNRESOLVED, _BRACKET_TRIALS)]


def newton(
    start: Point, sigma_limit: float, limits: SearchLimits, method: Method = Method.NEWTON
) -> Probing[list[Found]]:
    """Find a minimum by Gauss-Newton steps downhill, which are bounded to stay between `start` and `sigma_limit`.

    If two successive points bracket a minimum, regula falsi takes over. The bound halves with each step, so the steps
    would never get to the limit. After a few steps that all stayed on the target plane, the next may go all the way.
    """
    point, bound, has_left_plane = start, abs(sigma_limit - start.sigma) / 2, False
    low, high = sorted((start.sigma, sigma_limit))
    for trials in range(_NEWTON_TRIALS):
        to_minimum = point.to_minimum
        if trials == _TRIALS_BEFORE_LIMIT and not has_left_plane:
            bound *= 2
        step = max(-bound, min(bound, to_minimum))
        sigma = max(low, min(high, point.sigma + step))
        if abs(point.f * (sigma - point.sigma)) < _DISTANCE_TOLERANCE * point.distance:
            return [Found(point, method, Outcome.MISS, trials)]
        sigma_left = min(2 * bound, abs(sigma_limit - point.sigma), abs(to_minimum) if trials else math.inf)
        if is_out_of_reach(point, sigma_left, limits.margin):
            return [Found(point, method, Outcome.TOO_FAR, trials)]
        if line_probability(point) < limits.least_ip:
            return [Found(point, method, Outcome.BELOW_FLOOR, trials)]
        (new,) = yield [probe(sigma, point)]
        bound = (bound if new else min(bound, abs(step))) / 2
        if not new:
            has_left_plane = True
            continue
        if new.impact:
            return [Found(new, method, Outcome.CANDIDATE, trials + 1)]
        a, b = (point, new) if point.sigma < new.sigma else (new, point)
        if a.f < 0 <= b.f:
            if is_clear(a, b, limits.margin):
                return [Found(_nearer(a, b), method, Outcome.TOO_FAR, trials + 1)]
            found = yield from interval_minimum(a, b, limits, Method.REGULA_FALSI)
            return [each._replace(trials=each.trials + trials + 1) for each in found]
        point = new
    return [Found(point, method, Outcome.UNRESOLVED, _NEWTON_TRIALS)]


def interval_minimum(a: Point, b: Point, limits: SearchLimits, method: Method) -> Probing[list[Found]]:
    """Find the minimum in a bracket, and look for a second one if the interval holds a fold.

    A folded trace can pass the target twice. The second search starts from the end that is on the other arm of the fold
    than the first minimum.
    """
    found = yield from bracketed(a, b, limits, method)
    first = found[0].point
    if turning(a, b) < 0 and len(found) == 1 and max(turning(first, a), turning(first, b)) > _SAME_ARM_COSINE:
        beyond = b if turning(first, a) > _SAME_ARM_COSINE else a
        if first.sigma not in (a.sigma, b.sigma):
            found += yield from newton(beyond, first.sigma, limits, Method.SECOND_CROSSING)
    return found


def _add_sigma_interval(
    hit: Found, first: Point, last: Point, grid: Floats, limits: tuple[float, float]
) -> Probing[Found]:
    """Return the hit with its interval of σ, found by following the LOV outward from the first and last known hits.

    On either side the LOV is followed no farther than the next virtual asteroid. If that one hits too, it has an
    interval of its own, and the two are joined later. Beyond the last virtual asteroid the LOV is followed to the
    `limits` of its curve, so that no probability depends on where the sampling ends.
    """
    before, after = np.searchsorted(grid, first.sigma) - 1, np.searchsorted(grid, last.sigma, side="right")
    low = max(float(grid[before]), limits[0]) if before >= 0 else limits[0]
    high = min(float(grid[after]), limits[1]) if after < len(grid) else limits[1]
    spacings = np.diff(grid[np.clip([before, after - 1], 0, len(grid) - 2)[:, None] + [0, 1]]).ravel().tolist()
    down, up = yield from together(map(rim_crossing, (first, last), (-1, 1), (low, high), spacings))
    point, bend = hit.point, math.inf
    if down.is_on_rim and up.is_on_rim:
        bend = max(tangent_change(point, end.last_hit) for end in (down, up))
    sigma_interval = SigmaInterval(down.sigma, up.sigma, down.last_hit.mjd_tdb, up.last_hit.mjd_tdb, bend)
    return hit._replace(
        outcome=Outcome.CANDIDATE, trials=hit.trials + down.trials + up.trials, sigma_interval=sigma_interval
    )


class Piece(NamedTuple):
    """A piece of a return to search: one row of `lovflow.returns.classification.PIECE`, as Python numbers."""

    shape: int
    layer: int
    a: Point
    b: Point
    start: Point
    sigma_limit: float
    limits: SearchLimits


def _minima(piece: Piece) -> Probing[list[Found]]:
    """Find the minima of one piece with the method that suits its shape."""
    shape, layer, a, b, start, sigma_limit, limits = piece
    if shape in (Shape.IMPACTING_RUN, Shape.NEAR_RIM):
        return [Found(start, Method.NODE, Outcome.CANDIDATE, 0)]
    if shape in (Shape.SIMPLE_MINIMUM, Shape.INTERRUPTED_MINIMUM):
        # Regula falsi is unreliable on the short intervals of a densified return, as section 4.2 of the paper found.
        method = Method.REGULA_FALSI if layer == Layer.SWEEP else Method.BISECTION
        return (yield from interval_minimum(a, b, limits, method))
    if shape in (Shape.ENTANGLED, Shape.INTERRUPTED_FAILED):
        downhill = [(end, other) for end, other, sign in ((a, b, -1), (b, a, 1)) if sign * end.f > 0]
        sides = yield from together(newton(end, other.sigma, limits) for end, other in downhill)
        return [each for side in sides for each in side] or [Found(_nearer(a, b), Method.NEWTON, Outcome.NO_MINIMUM, 0)]
    return (yield from newton(a, sigma_limit, limits))


def _minima_and_sigma_intervals(piece: Piece, grid: Floats, limits: tuple[float, float]) -> Probing[list[Found]]:
    """Find the minima of one piece, give each hit its interval of σ, and mark the near misses as candidates."""
    found = yield from _minima(piece)
    for index, each in enumerate(found):
        each = each._replace(gave_up=each.outcome == Outcome.UNRESOLVED)
        if each.point.impact:
            ends = (piece.a, piece.b) if piece.shape == Shape.IMPACTING_RUN else (each.point, each.point)
            each = yield from _add_sigma_interval(each, *ends, grid, limits)
        elif each.point.distance < each.point.focused_radius + piece.limits.margin:
            each = each._replace(outcome=Outcome.CANDIDATE)
        found[index] = each
    return found


def search_piece(piece: Piece, grid: Floats, sigma_limits: tuple[float, float]) -> Probing[list[Found]]:
    """Find the minima of one piece, and mark those that need assessing as candidates.

    A candidate hits, or passes so near that orbits beside the LOV could hit. If a propagation failed, all results are
    marked `gave_up`, and those that are not candidates become unresolved.
    """
    found, has_failed = yield from watched(_minima_and_sigma_intervals(piece, grid, sigma_limits))
    if has_failed:
        outcomes = (each.outcome if each.outcome == Outcome.CANDIDATE else Outcome.UNRESOLVED for each in found)
        found = [each._replace(outcome=outcome, gave_up=True) for each, outcome in zip(found, outcomes, strict=True)]
    return found


def least_searched_ip(pieces: Rows, ip_floor: Floats | float) -> Floats:
    """Return for each PIECE row the probability down to which it is searched, if the budget allows."""
    return ip_floor * np.where(pieces["origin"] == Layer.ADAPTIVE, _ADAPTIVE_DEPTH, _DEPTH)


def _search_together(
    checkpoints: Checkpoints, pieces: Rows, ip_floor: Floats, budget_ip: float
) -> tuple[MinimumRows, Ints]:
    """Search some PIECE rows all at once. Return their minima, and for each minimum the index of its piece."""
    lov = checkpoints.lov
    least_ip = np.maximum(least_searched_ip(pieces, ip_floor), budget_ip)
    each_piece = map(
        Piece,
        pieces["shape"].tolist(),
        pieces["origin"].tolist(),
        *(Point.each(pieces[name]) for name in ("a", "b", "start")),
        pieces["sigma_limit"].tolist(),
        map(SearchLimits, pieces["margin"].tolist(), least_ip.tolist()),
    )
    searches = (on_own_trails(search_piece(piece, lov.grid, lov.sigma_limits)) for piece in each_piece)
    results = run(searches, quick_tracer(checkpoints))
    numbers = np.repeat(np.arange(len(pieces)), np.array([len(result) for result in results], int))
    owner = pieces[numbers]
    found = [each for result in results for each in result]
    far_end = np.where(np.isnan(owner["sigma_limit"]), owner["b"]["sigma"], owner["sigma_limit"])
    of_point = (*Point._fields[:-1], "distance", "lov_stretching")
    minima = make_rows(
        MINIMUM,
        len(found),
        sigma_from=np.minimum(owner["a"]["sigma"], far_end),
        sigma_to=np.maximum(owner["a"]["sigma"], far_end),
        impactor=NO_IMPACTOR,
        **{name: owner[name] for name in ("return_id", "approach", "origin", "shape")},
        **{name: [getattr(each, name) for each in found] for name in ("method", "outcome", "trials", "gave_up")},
        **{name: [getattr(each.point, name) for each in found] for name in of_point},
        **{name: [getattr(each.sigma_interval, name) for each in found] for name in SigmaInterval._fields},
    )
    own_floor = ip_floor[numbers]
    is_cut = (minima["outcome"] == Outcome.BELOW_FLOOR) & (np.minimum(budget_ip, piece_probability(owner)) > own_floor)
    minima["outcome"][is_cut], minima["gave_up"][is_cut] = Outcome.UNRESOLVED, True
    return minima, numbers


def find_minima(checkpoints: Checkpoints, pieces: Rows, ip_floor: Floats | float, budget_ip: float = 0) -> MinimumRows:
    """Search some PIECE rows, and return one or more MINIMUM rows for each, in the order of the pieces.

    `ip_floor` is one number, or one for each piece. No search goes on below `budget_ip`, and one that this stops above
    its floor is unresolved.

    Many pieces are searched in groups, to bound the memory. The pieces of a group are neighbours in σ, because those
    can share propagations. The grouping does not change any result.
    """
    floors, by_sigma = np.broadcast_to(ip_floor, len(pieces)), np.argsort(pieces["a"]["sigma"], kind="stable")
    groups = np.array_split(by_sigma, max(1, math.ceil(len(pieces) / _MOST_SEARCHES_AT_ONCE)))
    minima, owners = [], []
    for group in groups:
        found, in_group = _search_together(checkpoints, pieces[group], floors[group], budget_ip)
        minima.append(found)
        owners.append(group[in_group])
    return np.concatenate(minima)[np.argsort(np.concatenate(owners), kind="stable")]
