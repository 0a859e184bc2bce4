"""The impact probability along one line, which is the set of orbits at a fixed place across the LOV.

This is the one-dimensional integral of section 5.2 of the paper, for any fixed `lateral`. A result is NaN if the
impactor could not be found on that line.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from lovflow.lov.sampling import probability_between
from lovflow.orbits.constants import Floats
from lovflow.probing.lockstep import Absent, Answer, Probing, together
from lovflow.probing.point import TINY, Point, norm
from lovflow.probing.tracers import probe_beside, probe_towards
from lovflow.returns.geometry import chord, is_clear, is_out_of_reach, turning
from lovflow.risk.probability import Strip

# A tangent is trusted to represent a straight trace over half the focused radius. Where rounding allows no better aim,
# it is trusted over this many radii. At that distance the Earth's orbit bends a trace by a few hundredths of a radius.
TRUSTED_RADII = 30
_ROUNDING_SIGMAS = 3  # nearly all shifts by rounding are smaller than this many standard deviations
_HOMING_TRIALS = 16  # a linear impactor needs one or two; the rest are for regaining the plane, or for luck in rounding
_EXTENSIONS = 16  # the most steps beyond a bent line's expected ends, each up to twice as long as the last
_OVERSHOOT_SHARE = 0.02  # the first such step aims this fraction of a chord beyond the rim, so that it gets out
# An impactor whose interval ends fewer widths than this from the rim is thin, or was cut short by an earlier impact.
_OPEN_END_WIDTHS = 3
# A cubic may miss the middle of its piece by this fraction of the radius. The cubics of its halves are 16 times better.
_CUBIC_SHARE = 0.03
# A piece with this fraction of a line's probability is not split further. The errors of such pieces have either sign,
# and average out.
_NEGLIGIBLE_SHARE = 0.01


def home(start: Point, lateral: Floats, rounding_sigma: float, other: Point | None = None) -> Probing[Answer]:
    """Find the point at which the line at `lateral` passes the target, if its trace is straight.

    Newton's method starts from `start`, an exact point of another line. An impactor can be so narrow that the linear
    prediction misses even the target plane. Then only a part of the way is taken, and the prediction is renewed from
    there. An `other` point of the impactor tells how that way curves. The result is `Absent.ENDED` if the orbit there
    has hit something earlier, and None if the iteration does not converge.
    """
    point, share, known = start, 1.0, (start, other or start)
    for _ in range(_HOMING_TRIALS):
        earlier = max(known, key=lambda each: np.linalg.norm(each.detail.lateral - point.detail.lateral))
        (new,) = yield [probe_towards(point, Strip.about(point).centre(lateral), lateral, share, earlier)]
        if new is Absent.ENDED and share == 1 and point is not start:
            return new
        if not new or turning(point, new) < 0:  # the latter is the other arm of a fold, and another impactor
            share /= 2
            continue
        scatter = min(_ROUNDING_SIGMAS * rounding_sigma * new.lov_stretching, TRUSTED_RADII)
        is_there = abs(new.to_minimum) * new.lov_stretching < max(new.focused_radius / 2, scatter)
        if is_there and np.array_equal(new.detail.lateral, lateral):
            return new
        point, share = new, min(1.0, 2 * share)
    return None


def straight_line(start: Point, lateral: Floats, rounding_sigma: float) -> Probing[float]:
    """Return the impact probability along the line at `lateral`, if its trace is straight.

    The length in σ that hits is the chord divided by the stretching. No difference of σ enters, so rounding does not
    disturb it.
    """
    point = yield from home(start, lateral, rounding_sigma)
    if point:
        return Strip.about(point).line_probability(lateral)
    return 0.0 if point is Absent.ENDED else math.nan


class Knot(NamedTuple):
    """A σ at which a line was propagated, and the answer there."""

    sigma: float
    point: Answer


class Course(NamedTuple):
    """The data that all lines through a bent impactor share.

    On each line the impactor is expected at the guides' σ minus `shear · lateral`.
    """

    guides: list[Point]  # exact points of the LOV, in order from one end of the impactor's interval to the other
    shear: Floats
    guess_ip: float
    sigma_limits: tuple[float, float]
    rounding_sigma: float


def is_open_end(guide: Point) -> bool:
    """Return whether all lines are well outside the cross section at this exact point, which ends an interval of σ."""
    width = Strip.about(guide).width
    return bool(guide.distance > (1 + _CUBIC_SHARE) * guide.focused_radius + _OPEN_END_WIDTHS * width)


def _cubic(a: Point, b: Point) -> Floats:
    """Return the coefficients (4, 2) of Hermite's cubic for the trace, in the fraction of the way from a to b."""
    step = b.sigma - a.sigma
    start, way = np.array([a.xi, a.zeta]), np.array([b.xi - a.xi, b.zeta - a.zeta])
    first, last = (step * np.array([end.dxi_dsigma, end.dzeta_dsigma]) for end in (a, b))
    return np.array([start, first, 3 * way - 2 * first - last, first + last - 2 * way])


def _is_cubic(a: Point, middle: Point, b: Point, rounding_sigma: float) -> bool:
    """Return whether the cubic from a to b, with a focused radius that is linear in σ, predicts the `middle` point."""
    terms, step = _cubic(a, b), b.sigma - a.sigma
    place = polynomial.polyval(0.5, terms) - np.array([middle.xi, middle.zeta])
    tangent = polynomial.polyval(0.5, polynomial.polyder(terms)) - step * np.array(
        [middle.dxi_dsigma, middle.dzeta_dsigma]
    )
    radius = abs((a.focused_radius + b.focused_radius) / 2 - middle.focused_radius)
    rounding = 2 * _ROUNDING_SIGMAS * rounding_sigma * max(a.lov_stretching, b.lov_stretching)
    # An error of the tangent moves the cubic of each half by a 14th of that error. Halving reduces the error of the
    # radius only fourfold.
    return bool(norm(*place) + norm(*tangent) / 14 + 4 * radius < _CUBIC_SHARE * middle.focused_radius + rounding)


def _under_cubic(a: Point, b: Point) -> float:
    """Return the probability of the σ at which the cubic from a to b is inside the focused radius."""
    xi, zeta = _cubic(a, b).T
    radius = np.array([a.focused_radius, b.focused_radius - a.focused_radius, 0, 0])
    excess = np.convolve(xi, xi) + np.convolve(zeta, zeta) - np.convolve(radius, radius)
    # Terms that are mere rounding would give huge roots, and spoil the others. A complex root only adds a harmless cut.
    roots = polynomial.polyroots(polynomial.polytrim(excess, 1e-12 * abs(excess).max())).real
    cuts = np.sort(np.clip([0, *roots, 1], 0, 1))
    is_inside = polynomial.polyval((cuts[1:] + cuts[:-1]) / 2, excess) < 0
    sigma = a.sigma + cuts * (b.sigma - a.sigma)
    return float(probability_between(sigma[:-1], sigma[1:]) @ is_inside)


def _piece(low: Knot, high: Knot, negligible: float, rounding_sigma: float) -> Probing[float]:
    """Return the impact probability between two knots of a line.

    The piece is halved until each part is clear of the target, is well described by a cubic, or is negligible.
    """
    a, b, known = low.point, high.point, low.point or high.point
    if not known or (is_clear(a, b, 0) if a and b else is_out_of_reach(known, high.sigma - low.sigma, 0)):
        return 0.0
    mass, sigma = float(probability_between(low.sigma, high.sigma)), (low.sigma + high.sigma) / 2
    if mass <= negligible or sigma in (low.sigma, high.sigma):
        return mass * sum(end.impact for end in (a, b) if end) / 2
    (middle,) = yield [probe_beside(known, sigma)]
    if a and b and middle and _is_cubic(a, middle, b, rounding_sigma):
        return _under_cubic(a, middle) + _under_cubic(middle, b)
    halves = pairwise((low, Knot(sigma, middle), high))
    return sum((yield from together(_piece(*half, negligible, rounding_sigma) for half in halves)))


def _extension(end: Knot, guide: Point, side: int, course: Course, *, has_hit: bool) -> Probing[list[Knot] | None]:
    """Return more knots beyond an expected end of a line, for as long as the line hits or still comes nearer.

    The result is None if the steps run out first. An interval of σ that ends on the rim may have another impactor just
    beyond. So there a line that has hit looks no farther, and it leaves the other arm of a fold to that impactor.
    """
    is_open, limit = is_open_end(guide), course.sigma_limits[side > 0]
    stride, knots = course.guides[-1].sigma - course.guides[0].sigma, list[Knot]()
    overshoot = _OVERSHOOT_SHARE * min(stride, 2 * guide.focused_radius / (guide.lov_stretching + TINY))
    for _ in range(_EXTENSIONS):
        point = end.point
        if not point or end.sigma == limit:
            return knots
        has_hit = has_hit or point.impact
        if not point.impact and (side * point.f >= 0 or (has_hit and not is_open)):
            return knots
        step = min(max(side * point.to_minimum + point.to_chord_end, 0) + overshoot, stride)
        sigma = end.sigma + side * step if step < abs(limit - end.sigma) else limit
        (new,) = yield [probe_beside(point, sigma)]
        if new and not is_open and turning(point, new) < 0:
            to_tip = point.lov_stretching / (point.lov_stretching + new.lov_stretching)
            sigma = end.sigma + to_tip * (sigma - end.sigma)
            return [*knots, Knot(sigma, (yield [probe_beside(point, sigma)])[0])]
        end, stride, overshoot = Knot(sigma, new), 2 * stride, 2 * overshoot
        knots.append(end)
    return None


def bent_line(course: Course, lateral: Floats) -> Probing[float]:
    """Return the impact probability along the line at `lateral`, whatever the shape of its trace.

    The integral follows folds and a changing focused radius, and stops where earlier impacts cut the line.
    """
    guides = course.guides
    sigmas = np.clip([guide.sigma - course.shear @ lateral for guide in guides], *course.sigma_limits).tolist()
    points = yield [probe_beside(guide, sigma, lateral) for guide, sigma in zip(guides, sigmas, strict=True)]
    if not any(points):
        return 0.0 if Absent.ENDED in points else math.nan
    knots, has_hit = list(map(Knot, sigmas, points)), any(point and point.impact for point in points)
    before, after = yield from together(
        _extension(knots[end], guides[end], side, course, has_hit=has_hit) for end, side in ((0, -1), (-1, 1))
    )
    if before is None or after is None:
        return math.nan
    knots = [*before[::-1], *knots, *after]
    # The fraction of a line's interval that hits is about the fraction of its trace that the cross section covers,
    # unless the hits lie in a tail of the density.
    travel = sum(chord(a, b) for a, b in pairwise(guides))
    share = min(1.0, 2 * guides[0].focused_radius / (travel + TINY))
    expected = min(share * float(probability_between(knots[0].sigma, knots[-1].sigma)), course.guess_ip)
    negligible = _NEGLIGIBLE_SHARE * expected
    return sum((yield from together(_piece(*pair, negligible, course.rounding_sigma) for pair in pairwise(knots))))
