"""Tests of what two points of a trace tell about the piece between them, and one point about its surroundings.

The paper (section 2.1) assumes the simplest geometry between two points. These tests say when that is plausible,
and when a piece is too far from the target to matter whatever its shape. Lengths are in radii of the target. The
functions take one point or, with arrays for fields, many.
"""

import math

import numpy as np

from lovflow.dynamics.model import MOON, TARGET_PLANE_RADII
from lovflow.orbits.constants import EARTH_RADIUS_KM, MOON_RADIUS_KM, Floats, Mask
from lovflow.probing.point import LEAST_SPEED_KM_S, TINY, OneOrMany, Point, norm
from lovflow.tables.rows import ApproachRows

_NEAR_EARTH_RADII = 60.0  # OrbFit's threshold for searching an interval
_LUNAR_APOGEE_EARTH_RADII = 64.0
_ESCAPE_KM_S = 11.18
# A piece is simple if its tangents miss the other end by less than this share of the chord. On a parabola that
# keeps the tip of the fold more than the interval's own length away.
_SIMPLE_SHARE = 0.3
_HARMLESS_SHARE = 0.05  # a bend of this fraction of the focused radius is too small to hide an impactor
# The factor by which the stretching is assumed to grow at most before the next point. A fold at most doubles it.
_STRETCHING_GROWTH = 3
# This many bisections reach that fraction of an interval. Newton's method needs four steps.
_CUBIC_ITERATIONS, _CUBIC_SHARE = 30, 1e-9
_CUBIC_BENDS = 6  # at its end, a cubic's second derivative is at most this many times its `bend`
_STEADY_SHARE = 0.25  # a tangent that changes by less than this still tells where the minimum is
SPARE_RADII = 1  # added to every margin, since the focused radius can change along a piece
_LATERAL_WIDTHS = 10  # OrbFit looks for an impactor up to this many widths beside the LOV
# If the LOV carries less than this fraction of the stretching, `lateral_reach` includes the rest of it, out to this
# many sigmas.
WHOLE_SHARE, REACH_SIGMAS = 0.99, 6
_GREATER_SHARE = 0.5**0.5  # the LOV then carries as much of the stretching as all other directions together


def larger(a: OneOrMany, b: OneOrMany) -> OneOrMany:
    """Return the elementwise maximum. Single numbers use `max`, since `np.maximum` takes ten times as long on them."""
    return max(a, b) if isinstance(a, float) and isinstance(b, float) else np.maximum(a, b)


def smaller(a: OneOrMany, b: OneOrMany) -> OneOrMany:
    return -larger(-a, -b)


def turning(a: Point, b: Point) -> OneOrMany:
    """Return the cosine of the angle between two points' tangents. It is negative if a fold lies between them."""
    product = a.dxi_dsigma * b.dxi_dsigma + a.dzeta_dsigma * b.dzeta_dsigma
    return product / (a.lov_stretching * b.lov_stretching + TINY)


def tangent_change(a: Point, b: Point) -> OneOrMany:
    """Return the length of the vector difference between two tangents, as a fraction of the first one's length."""
    return norm(b.dxi_dsigma - a.dxi_dsigma, b.dzeta_dsigma - a.dzeta_dsigma) / (a.lov_stretching + TINY)


def chord(a: Point, b: Point) -> OneOrMany:
    """Return the distance between two points on the target plane."""
    return norm(b.xi - a.xi, b.zeta - a.zeta)


def nearest_on_chord(a: Point, b: Point) -> tuple[OneOrMany, OneOrMany]:
    """Return ξ and ζ of the point on the chord from a to b that is nearest to the target."""
    dx, dz = b.xi - a.xi, b.zeta - a.zeta
    share = -(a.xi * dx + a.zeta * dz) / (dx * dx + dz * dz + TINY)
    share = smaller(larger(share, 0.0), 1.0)
    return a.xi + share * dx, a.zeta + share * dz


def bend(a: Point, b: Point) -> OneOrMany:
    """Return how far an end's tangent, followed over the interval, misses the other end. The worse end counts."""
    step, dx, dz = b.sigma - a.sigma, b.xi - a.xi, b.zeta - a.zeta
    return larger(*(norm(end.dxi_dsigma * step - dx, end.dzeta_dsigma * step - dz) for end in (a, b)))


def nearest_on_cubic(a: Point, b: Point) -> float:
    """Return the fraction of the way from a to b at which Hermite's cubic has a minimum of distance.

    It requires f(a) < 0 ≤ f(b). Newton's method is applied to the cubic's own f, with a bisection wherever a step would
    leave the bracket.
    """
    step, start = b.sigma - a.sigma, complex(a.xi, a.zeta)
    way = complex(b.xi, b.zeta) - start
    first, last = step * complex(a.dxi_dsigma, a.dzeta_dsigma), step * complex(b.dxi_dsigma, b.dzeta_dsigma)
    square, cube = 3 * way - 2 * first - last, first + last - 2 * way
    low, high, share = 0.0, 1.0, a.f / (a.f - b.f)
    for _ in range(_CUBIC_ITERATIONS):
        place = (start + share * (first + share * (square + share * cube))).conjugate()
        tangent = first + share * (2 * square + 3 * share * cube)
        value, slope = (place * tangent).real, abs(tangent) ** 2 + (place * (2 * square + 6 * share * cube)).real
        low, high = (share, high) if value < 0 else (low, share)
        newton = share - value / slope if slope > 0 else -1.0
        if abs(newton - share) < _CUBIC_SHARE:
            return newton
        share = newton if low < newton < high else (low + high) / 2
    return share


def doubt_of_minimum(point: Point, other: Point) -> float:
    """Return a bound on how much nearer to the target than `point` the minimum of distance next to it can be.

    The tangent says where that minimum is. The trace is assumed to leave the tangent twice as fast as a cubic to the
    `other` point can. The bound is infinite if the trace could fold before the minimum, or curl about the target.
    """
    stretching, way = point.lov_stretching, abs(point.to_minimum)
    turn = 2 * _CUBIC_BENDS * bend(point, other) / ((other.sigma - point.sigma) ** 2 + TINY)  # bounds |d²y/dσ²|
    if turn * way > _STEADY_SHARE * stretching or turn * point.distance > stretching**2:
        return math.inf
    along = way * stretching
    return float(point.distance - max(0.0, point.distance**2 - along**2) ** 0.5 + turn * way**2 / 2)


def is_simple(a: Point, b: Point) -> OneOrMany:
    """Return whether the chord agrees with both end tangents and stretchings, or strays too little to matter."""
    return bend(a, b) < _SIMPLE_SHARE * chord(a, b) + _HARMLESS_SHARE * a.focused_radius


def _least_height(point: Point, sigma_left: OneOrMany) -> OneOrMany:
    """Return how far the trace stays outside the cross section while σ changes by `sigma_left`.

    The result allows for growth of the stretching and of the focused radius.
    """
    return point.height - _STRETCHING_GROWTH * point.lov_stretching * abs(sigma_left) - SPARE_RADII


def is_out_of_reach(point: Point, sigma_left: OneOrMany, margin: OneOrMany) -> OneOrMany:
    """Return whether the trace stays `margin` outside the cross section while σ changes by `sigma_left`."""
    return _least_height(point, sigma_left) > margin


def clearance(a: Point, b: Point) -> OneOrMany:
    """Return by how much the piece from a to b surely misses the cross section. It is negative if the piece may hit.

    A cubic lies in the convex hull of its ends and of a third of each end's tangent step. Here the whole steps are
    taken. If they miss the other end by more than half the chord, the piece must keep twice the excess farther away.
    Where the trace jumps from one minimum of a passage to another, it is enough that the target is out of reach from
    both ends.
    """
    step, (xi, zeta) = b.sigma - a.sigma, nearest_on_chord(a, b)
    gap = norm(xi, zeta) + TINY
    nearest = gap
    for end, sign in ((a, 1), (b, -1)):
        tip = ((end.xi + sign * step * end.dxi_dsigma) * xi + (end.zeta + sign * step * end.dzeta_dsigma) * zeta) / gap
        nearest = smaller(nearest, tip)
    doubt = 2 * larger(0.0, bend(a, b) - 0.5 * chord(a, b))
    by_hull = nearest - doubt - larger(a.focused_radius, b.focused_radius) - SPARE_RADII
    return larger(by_hull, smaller(_least_height(a, step), _least_height(b, step)))


def is_clear(a: Point, b: Point, margin: OneOrMany) -> OneOrMany:
    """Return whether the piece from a to b misses the cross section by more than `margin`."""
    return clearance(a, b) > margin


def lateral_reach(rows: ApproachRows, sigma_max: float) -> Floats:
    """Return for each approach how far from the LOV's trace the orbits beside the LOV can lie.

    Their spread along the trace is left out where it amounts to a shift of σ. That is so where the LOV carries nearly
    all the stretching. It is also so where the LOV carries the greater part, and goes on far enough to cross the whole
    target plane itself.
    """
    own, whole = Point.many(rows).lov_stretching, rows["stretching"]
    crosses_plane = own * (sigma_max - abs(rows["sigma"])) > 2 * TARGET_PLANE_RADII
    is_shift = own >= np.where(crosses_plane, _GREATER_SHARE, WHOLE_SHARE) * whole
    along = np.sqrt(np.maximum(0, whole**2 - own**2))
    return _LATERAL_WIDTHS * rows["width"] + np.where(is_shift, 0, REACH_SIGMAS * along)


def may_come_close(rows: ApproachRows, sigma_max: float) -> Mask:
    """Return whether the trace can come close to the target near each approach, by OrbFit's test.

    The test uses the MOID, and how far the trace can still move before the LOV ends. Two allowances are added: the
    Moon's orbit, and the bending of a slow orbit by the Earth (b⊕² ≈ 2GM/U²).
    """
    point, lunar = Point.many(rows), rows["body"] == MOON
    scale = np.where(lunar, EARTH_RADIUS_KM / MOON_RADIUS_KM, 1.0)
    bending = np.minimum(_ESCAPE_KM_S**2 / np.maximum(point.v_infinity_km_s, LEAST_SPEED_KM_S) ** 2, TARGET_PLANE_RADII)
    moid = rows["moid"] - sigma_max * rows["width"] - scale * (bending + lunar * _LUNAR_APOGEE_EARTH_RADII)
    left = sigma_max + np.where(point.f > 0, point.sigma, -point.sigma)
    reach = point.distance - rows["stretching"] * left - lateral_reach(rows, sigma_max)
    threshold = _NEAR_EARTH_RADII * scale + point.focused_radius
    is_far = ((point.distance >= threshold) & (moid >= threshold)) | (reach >= threshold)
    return ~is_far  # so a NaN is never far


def is_sound(rows: ApproachRows) -> Mask:
    """Return which approaches have finite values in all the fields that the geometry needs."""
    names = ("xi", "zeta", "dxi_dsigma", "dzeta_dsigma", "focused_radius", "stretching", "width")
    return np.logical_and.reduce([np.isfinite(rows[name]) for name in names])
