"""The minima of distance along a return (sections 2.1 and 4.2 of the paper)."""

import math
from typing import NamedTuple

import numpy as np

from lovflow.probing.lockstep import Probing, probe, quick_tracer, run, together
from lovflow.probing.point import Point, norm
from lovflow.probing.sampled_lov import SampledLov
from lovflow.returns.geometry import is_clear, is_out_of_reach, nearest_on_chord, turning
from lovflow.returns.prospects import is_improbable, line_probability
from lovflow.tables.codes import Layer, Method, Outcome, Shape
from lovflow.tables.rows import MINIMUM, Rows, make_rows

_DISTANCE_TOLERANCE = 2.3e-3  # in radii, and as a share of the distance, as in OrbFit
_SIGMA_TOLERANCE = 1e-12  # a stretch this short has no probability worth listing
_BRACKET_TRIALS = 40  # bisection takes any interval down to that length in about so many
_LONGEST_STREAK = 4  # of trials on one side, after which regula falsi bisects; its damping is spent after three
_LEAST_SHARE = 1e-3  # of the bracket, by which a trial keeps away from either end
_FLAT_SHARE = 0.99  # at a true minimum, the chord passes no nearer than this share of the distance
_NEWTON_TRIALS = 12  # the steps halve, so the last is a 4000th of the piece; OrbFit stops after 8
_SAME_ARM_COSINE = 0.7  # OrbFit's test of whether two tangents belong to one arm of a fold
_RIM_TRIALS = 40
# Impactors under the floor are listed too, where they come cheaply: down to this share of it. The adaptive layer has
# so many returns that it stops at the second share.
_DEPTH, _ADAPTIVE_DEPTH = 2e-3, 0.1
_RIM_TOLERANCE = 2e-3  # of the distance in σ from the start


class Limits(NamedTuple):
    """When a search may give up."""

    margin: float  # how far beside the LOV's trace other orbits can lie
    least_ip: float  # below which an impactor is not worth another propagation


class Found(NamedTuple):
    point: Point
    method: Method
    outcome: Outcome
    trials: int
    sigma_in: float = math.nan
    sigma_out: float = math.nan


def _nearer(a: Point, b: Point) -> Point:
    return a if a.distance < b.distance else b


def bracketed(a: Point, b: Point, limits: Limits, method: Method) -> Probing[list[Found]]:
    """The minimum between f(a) < 0 and f(b) ≥ 0, by bisection or by the accelerated modified regula falsi."""
    streak, last_sign = 0, 0
    for trials in range(1, _BRACKET_TRIALS + 1):
        if is_improbable(a, b, limits.least_ip):
            return [Found(_nearer(a, b), method, Outcome.BELOW_FLOOR, trials - 1)]
        damping = 0.5 ** min(max(streak - 1, 0), 2)  # on the end that was not just replaced
        fa, fb = a.f * (damping if last_sign > 0 else 1), b.f * (damping if last_sign < 0 else 1)
        # The damping does not accumulate, so an end whose f is huge would hold the secant back for good.
        is_secant = method == Method.REGULA_FALSI and streak < _LONGEST_STREAK
        share = min(max(fa / (fa - fb), _LEAST_SHARE), 1 - _LEAST_SHARE) if is_secant else 0.5
        sigma = a.sigma + share * (b.sigma - a.sigma)
        (point,) = yield [probe(sigma, a, b)]
        if point is None:  # the LOV leaves the plane in between
            sides = yield from together(newton(end, sigma, limits) for end in (a, b))
            return [each._replace(trials=each.trials + trials) for side in sides for each in side]
        if point.impact:
            return [Found(point, method, Outcome.CANDIDATE, trials)]
        sign = 1 if point.f >= 0 else -1
        streak, last_sign = streak + 1 if sign == last_sign else 1, sign
        a, b = (a, point) if sign > 0 else (point, b)
        best, width = _nearer(a, b), b.sigma - a.sigma
        if is_clear(a, b, limits.margin):
            return [Found(best, method, Outcome.TOO_FAR, trials)]
        is_flat = abs(best.f) * width / (a.distance + b.distance) < _DISTANCE_TOLERANCE
        # f vanishes at the tip of a fold beyond the target as well; there the chord passes nearer than its ends.
        if (is_flat and norm(*nearest_on_chord(a, b)) > _FLAT_SHARE * best.distance) or width < _SIGMA_TOLERANCE:
            return [Found(best, method, Outcome.MISS, trials)]
    return [Found(_nearer(a, b), method, Outcome.UNRESOLVED, _BRACKET_TRIALS)]


def newton(start: Point, sigma_limit: float, limits: Limits, method: Method = Method.NEWTON) -> Probing[list[Found]]:
    """Gauss-Newton steps downhill, bounded so that they stay between `start` and `sigma_limit`."""
    point, bound = start, abs(sigma_limit - start.sigma) / 2
    low, high = sorted((start.sigma, sigma_limit))
    for trials in range(_NEWTON_TRIALS):
        to_minimum = point.to_minimum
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
        if new is None:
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


def interval_minimum(a: Point, b: Point, limits: Limits, method: Method) -> Probing[list[Found]]:
    """`bracketed`, and for a fold the search for its other crossing, from the end beyond the fold."""
    found = yield from bracketed(a, b, limits, method)
    first = found[0].point
    if turning(a, b) < 0 and len(found) == 1 and max(turning(first, a), turning(first, b)) > _SAME_ARM_COSINE:
        beyond = b if turning(first, a) > _SAME_ARM_COSINE else a
        if first.sigma not in (a.sigma, b.sigma):
            found += yield from newton(beyond, first.sigma, limits, Method.SECOND_CROSSING)
    return found


def rim(inside: Point, side: int, sigma_limit: float, spacing: float) -> Probing[tuple[float, int]]:
    """The σ at which the LOV, followed from an impact towards `side`, stops hitting; infinite if it never does."""
    origin, point, outside, stride = inside.sigma, inside, None, spacing
    for trials in range(1, _RIM_TRIALS + 1):
        if point.impact:
            sigma = point.sigma + side * min(point.to_circle(point.focused_radius, side), stride)
            stride *= 2
        else:
            sigma = point.sigma - (point.distance - point.focused_radius) * 2 * point.distance / (point.f or 1e-300)
        tolerance = _RIM_TOLERANCE * abs(point.sigma - origin) + _SIGMA_TOLERANCE
        if abs(sigma - point.sigma) < tolerance and abs(point.distance / point.focused_radius - 1) < 0.05:
            return sigma, trials - 1
        if outside is not None and not 0 < side * (sigma - inside.sigma) < side * (outside - inside.sigma):
            sigma = (inside.sigma + outside) / 2
            if abs(outside - inside.sigma) < tolerance:
                return sigma, trials - 1
        if side * (sigma - sigma_limit) > 0:
            if inside.sigma == sigma_limit:
                return side * math.inf, trials - 1
            sigma = sigma_limit
        (new,) = yield [probe(sigma, inside)]
        if new and new.impact:
            inside = new
        else:
            outside = sigma
        point = new or inside
    return inside.sigma, _RIM_TRIALS


def search_piece(
    shape: int,
    layer: int,
    a: Point,
    b: Point,
    sigma_limit: float,
    limits: Limits,
    grid_ends: tuple[float, float],
    spacing: float,
) -> Probing[list[Found]]:
    """The minima of one piece. Those that may belong to an impactor are candidates."""
    if shape == Shape.IMPACTING_RUN:
        found = [Found(a, Method.NODE, Outcome.CANDIDATE, 0)]
    elif shape in (Shape.SIMPLE_MINIMUM, Shape.INTERRUPTED_MINIMUM):
        # Regula falsi is unreliable on the short intervals of a densified return, as section 4.2 of the paper found.
        found = yield from interval_minimum(
            a, b, limits, Method.REGULA_FALSI if layer == Layer.SWEEP else Method.BISECTION
        )
    elif shape in (Shape.ENTANGLED, Shape.INTERRUPTED_FAILED):
        downhill = [(end, other) for end, other, sign in ((a, b, -1), (b, a, 1)) if sign * end.f > 0]
        sides = yield from together(newton(end, other.sigma, limits) for end, other in downhill)
        found = [each for side in sides for each in side] or [
            Found(_nearer(a, b), Method.NEWTON, Outcome.NO_MINIMUM, 0)
        ]
    else:
        found = yield from newton(a, sigma_limit, limits)

    for index, each in enumerate(found):
        if each.point.impact:
            tips = zip((-1, 1), grid_ends, strict=True)
            (low, down), (high, up) = yield from together(rim(each.point, side, end, spacing) for side, end in tips)
            found[index] = Found(each.point, each.method, Outcome.CANDIDATE, each.trials + down + up, low, high)
        elif each.point.distance < each.point.focused_radius + limits.margin:
            found[index] = each._replace(outcome=Outcome.CANDIDATE)
    return found


def find_minima(lov: SampledLov, pieces: Rows) -> tuple[Rows]:
    """MINIMUM rows for some PIECE rows, one or more for each."""
    grid = lov.grid
    spacing = lov.spacing_at(pieces["a"]["sigma"]).tolist()
    ends = Point.each(pieces["a"]), Point.each(pieces["b"])
    shape, layer, sigma_limit = (pieces[name].tolist() for name in ("shape", "origin", "sigma_limit"))
    least_ip = lov.ip_floor * np.where(pieces["origin"] == Layer.ADAPTIVE, _ADAPTIVE_DEPTH, _DEPTH)
    limits = map(Limits, pieces["margin"].tolist(), least_ip.tolist())
    grid_ends = [(float(grid[0]), float(grid[-1]))] * len(pieces)
    results = run(map(search_piece, shape, layer, *ends, sigma_limit, limits, grid_ends, spacing), quick_tracer(lov))
    owner = pieces[np.repeat(np.arange(len(pieces)), np.array([len(result) for result in results], int))]
    found = [each for result in results for each in result]
    far_end = np.where(np.isnan(owner["sigma_limit"]), owner["b"]["sigma"], owner["sigma_limit"])
    minima = make_rows(
        MINIMUM,
        len(found),
        sigma_from=np.minimum(owner["a"]["sigma"], far_end),
        sigma_to=np.maximum(owner["a"]["sigma"], far_end),
        lov_stretching=[each.point.lov_stretching for each in found],
        **{name: owner[name] for name in ("return_id", "approach", "origin", "shape")},
        **{name: [getattr(each, name) for each in found] for name in Found._fields[1:]},
        **{
            name: [getattr(each.point, name) for each in found]
            for name in ("sigma", "mjd_tdb", "distance", "focused_radius", "v_infinity_km_s", "body")
        },
    )
    return (minima,)
