"""Points of the LOV's trace on a target plane, and what two of them tell about the piece between.

Lengths are in radii of the target. The functions take one point or, with arrays for fields, many.
"""

import math
from typing import Any

import numpy as np

from lovflow.dynamics.model import MOON, TARGET_PLANE_RADII
from lovflow.orbits.constants import EARTH_RADIUS_KM, MOON_RADIUS_KM
from lovflow.probing.point import Point, norm
from lovflow.tables.rows import Rows

_NEAR_EARTH_RADII = 60.0  # OrbFit's threshold for searching an interval
_LUNAR_APOGEE_EARTH_RADII = 64.0
_ESCAPE_KM_S = 11.18


def _larger(a: Any, b: Any) -> Any:
    return (a + b + abs(a - b)) / 2


def turning(a: Point, b: Point) -> Any:
    """The cosine of the angle between two tangents."""
    return (a.dxi_dsigma * b.dxi_dsigma + a.dzeta_dsigma * b.dzeta_dsigma) / (a.speed * b.speed + 1e-300)


def chord(a: Point, b: Point) -> Any:
    return norm(b.xi - a.xi, b.zeta - a.zeta)


def nearest_on_chord(a: Point, b: Point) -> tuple[Any, Any]:
    """ξ and ζ of the chord's point that is nearest to the target."""
    dx, dz = b.xi - a.xi, b.zeta - a.zeta
    share = -(a.xi * dx + a.zeta * dz) / (dx * dx + dz * dz + 1e-300)
    share = (abs(share) - abs(share - 1) + 1) / 2  # clipped to [0, 1]
    return a.xi + share * dx, a.zeta + share * dz


def bend(a: Point, b: Point) -> Any:
    """By how much an end's tangent, followed over the interval, misses the other end."""
    step, dx, dz = b.sigma - a.sigma, b.xi - a.xi, b.zeta - a.zeta
    return _larger(*(norm(end.dxi_dsigma * step - dx, end.dzeta_dsigma * step - dz) for end in (a, b)))


def is_simple(a: Point, b: Point) -> Any:
    """Whether the chord agrees with both end tangents and stretchings, or strays too little to matter."""
    return bend(a, b) < 0.3 * chord(a, b) + 0.05 * a.focused_radius


def is_out_of_reach(point: Point, sigma_left: Any, margin: Any) -> Any:
    """Whether the trace stays `margin` outside the cross section over so much σ, even at thrice its stretching."""
    return point.distance - 3 * point.speed * abs(sigma_left) > point.focused_radius + margin + 1


def is_clear(a: Point, b: Point, margin: Any) -> Any:
    """Whether the piece passes the cross section by more than `margin`.

    A cubic lies in the hull of its ends and of a third of each end's tangent step. Here the whole steps are taken,
    and a chord that disagrees with them must keep that much farther away. Where the trace jumps from one minimum
    of a passage to another, it is enough that neither side can get there.
    """
    step, (xi, zeta) = b.sigma - a.sigma, nearest_on_chord(a, b)
    gap = norm(xi, zeta) + 1e-300
    nearest = gap
    for end, sign in ((a, 1), (b, -1)):
        tip = ((end.xi + sign * step * end.dxi_dsigma) * xi + (end.zeta + sign * step * end.dzeta_dsigma) * zeta) / gap
        nearest = -_larger(-nearest, -tip)
    doubt = 2 * _larger(0, bend(a, b) - 0.5 * chord(a, b))
    passes = nearest - doubt > _larger(a.focused_radius, b.focused_radius) + margin + 1
    return passes | (is_out_of_reach(a, step, margin) & is_out_of_reach(b, step, margin))


def lateral_reach(rows: Rows) -> Any:
    """How far from the LOV's trace the orbits beside the LOV can lie.

    Where the LOV carries nearly all the stretching, their spread along the trace only renames σ and is left out.
    """
    speed = Point.many(rows).speed
    along = np.sqrt(np.maximum(0, rows["stretching"] ** 2 - speed**2))
    return 10 * rows["width"] + np.where(speed < 0.99 * rows["stretching"], 6 * along, 0)


def may_come_close(rows: Rows, sigma_max: float) -> Any:
    """OrbFit's test of whether the distance can be small near a point: by the MOID, and by the LOV that is left.

    Two allowances are added: the Moon's orbit, and the bending of a slow orbit by the Earth (b⊕² ≈ 2GM/U²).
    """
    point, lunar = Point.many(rows), rows["body"] == MOON
    scale = np.where(lunar, EARTH_RADIUS_KM / MOON_RADIUS_KM, 1.0)
    bending = np.minimum(_ESCAPE_KM_S**2 / np.maximum(point.v_infinity_km_s, 1e-3) ** 2, TARGET_PLANE_RADII)
    moid = rows["moid"] - sigma_max * rows["width"] - scale * (bending + lunar * _LUNAR_APOGEE_EARTH_RADII)
    left = sigma_max + np.where(point.f > 0, point.sigma, -point.sigma)
    reach = point.distance - rows["stretching"] * left - lateral_reach(rows)
    return np.maximum(np.minimum(point.distance, moid), reach) < _NEAR_EARTH_RADII * scale + point.focused_radius


def density(sigma: Any) -> Any:
    """The standard normal density."""
    return math.e ** (-sigma * sigma / 2) / math.sqrt(2 * math.pi)


def line_probability(point: Point) -> Any:
    """The probability of the impactor if the trace went straight through the centre with this point's stretching."""
    return 2 * point.focused_radius * density(point.sigma) / (point.speed + 1e-300)


def is_improbable(a: Point, b: Point, ip_floor: float) -> Any:
    """Whether an interval is too stretched, or too short, to hold an impactor above the floor.

    The second holds even for the tip of a parabola that just crosses the target.
    """
    step = abs(b.sigma - a.sigma)
    tip_share = 4 * (a.focused_radius / ((a.speed + b.speed) * step + 16 * a.focused_radius)) ** 0.5
    too_stretched = (line_probability(a) < ip_floor) & (line_probability(b) < ip_floor)
    return too_stretched | (step * density((a.sigma + b.sigma) / 2) * tip_share < ip_floor)


def is_hopeless(point: Point, ip_floor: float) -> Any:
    """Whether an impactor above the floor would need the stretching to fall fivefold within the target plane."""
    return 5 * line_probability(point) < ip_floor
