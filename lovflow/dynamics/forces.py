"""Accelerations and their derivatives, in au and days. `r` and `v` are relative to the body that acts."""

from lovflow.dynamics.compiler import inlined
from lovflow.dynamics.lanes import (
    Lanes,
    Matrix,
    Stack,
    Vector,
    cross,
    diagonal,
    dot,
    dyad,
    outer,
    sqrt,
    vector,
)
from lovflow.dynamics.two_body import distance_after
from lovflow.orbits.constants import (
    AU_KM,
    EARTH_J2,
    EARTH_RADIUS_KM,
    GM_EARTH_AU3_D2,
    GM_SUN_AU3_D2,
    LIGHT_AU_D,
    RADIATION_AU_D2,
)
from lovflow.orbits.solution import DelayedLaw

_J2_STRENGTH = 1.5 * EARTH_J2 * GM_EARTH_AU3_D2 * (EARTH_RADIUS_KM / AU_KM) ** 2


@inlined
def add_attraction(total: Vector, gm: float, r: Vector) -> Vector:
    """Return `total` plus the Newtonian attraction -GM r / |r|³."""
    r2 = dot(r, r)
    return total - (gm / (r2 * sqrt(r2))) * r


@inlined
def add_attraction_and_tide(
    total: Vector, tide: Matrix, bend: Lanes, gm: float, r: Vector
) -> tuple[Vector, Matrix, Lanes]:
    """Add a body's attraction to `total`, its gradient to `tide`, and GM/|r|⁴ to `bend`, and return the three sums.

    GM/|r|⁴ sets the size of the attraction's second derivative, and so of the error in linearising it.
    """
    inverse = 1 / sqrt(dot(r, r))
    inverse2 = inverse * inverse
    pull = -gm * inverse * inverse2
    return total + pull * r, tide + dyad(-3 * pull * inverse2, r) + diagonal(pull), bend - pull * inverse


@inlined
def oblateness(r: Vector) -> Vector:
    """Return the acceleration from the Earth's J2, with the Earth's axis held at the J2000 pole."""
    pole, inverse = vector(0.0, 0.0, 1.0), 1 / sqrt(dot(r, r))
    inverse2, z = inverse * inverse, dot(r, pole)
    return (_J2_STRENGTH * inverse2 * inverse2 * inverse) * ((5 * z * z * inverse2 - 1) * r - (2 * z) * pole)


@inlined
def oblateness_gradient(r: Vector) -> Matrix:
    """Return the derivative of `oblateness` with respect to the position."""
    pole, inverse = vector(0.0, 0.0, 1.0), 1 / sqrt(dot(r, r))
    inverse2, z = inverse * inverse, dot(r, pole)
    sine2, mixed = z * z * inverse2, (10 * z * inverse2) * r
    shape = diagonal(5 * sine2 - 1) + dyad((5 - 35 * sine2) * inverse2, r) + dyad(-2.0, pole)
    return (_J2_STRENGTH * inverse2 * inverse2 * inverse) * (shape + outer(mixed, pole) + outer(pole, mixed))


@inlined
def relativity(r: Vector, v: Vector, inverse: Lanes) -> tuple[Vector, Matrix, Matrix]:
    """Return the Sun's first post-Newtonian acceleration (IERS Conventions 2010, eq. 10.12), its ∂/∂r and its ∂/∂v.

    a = GM / (c² r³) [(4 GM / r - v²) r + 4 (r·v) v], and `inverse` is 1/|r|.
    """
    inverse2 = inverse * inverse
    scale = (GM_SUN_AU3_D2 / LIGHT_AU_D**2) * inverse * inverse2
    potential = (4 * GM_SUN_AU3_D2) * inverse
    along_r, along_v, scaled_v = scale * (potential - dot(v, v)), 4 * scale * dot(r, v), scale * v
    a = along_r * r + along_v * v
    by_r = outer((-3 * a - (scale * potential) * r) * inverse2, r) + dyad(4 * scale, v) + diagonal(along_r)
    by_v = outer(-2 * r, scaled_v) + outer(scaled_v, 4 * r) + diagonal(along_v)
    return a, by_r, by_v


@inlined
def nongravitational(
    r: Vector, v: Vector, inverse: Lanes, law: DelayedLaw, parameters: Stack, by_parameter: Stack, first: int
) -> tuple[Vector, Matrix, Matrix]:
    """Return the non-gravitational acceleration, its ∂/∂r and its ∂/∂v.

    The acceleration is g(r) (A1 R + A2 T + A3 N), after Marsden et al. (1973), plus radiation pressure. If the law has
    a delay, g is evaluated at the distance at that earlier time, while the directions R, T and N are the present ones
    (Yeomans and Chodas 1989). `inverse` is 1/|r|. The derivatives with respect to A1, A2, A3 and AMRAT are written to
    `by_parameter`, from index `first` on.
    """
    momentum = cross(r, v)
    over_momentum = 1 / sqrt(dot(momentum, momentum))
    radial, normal = inverse * r, over_momentum * momentum
    transverse = cross(normal, radial)
    law_inverse, earlier_by_r, earlier_by_v = inverse, radial, radial
    if law.delay_d != 0:
        earlier_au, _, earlier_by_r, earlier_by_v = distance_after(r, v, -law.delay_d)
        law_inverse = 1 / earlier_au
    ratio = law.r0_au * law_inverse
    g, log_slope = law.aln * ratio * ratio, -law.nm * law_inverse
    if law.nm != 2 or law.nk != 0:
        far = ratio**-law.nn
        g = law.aln * ratio**law.nm * (1 + far) ** -law.nk
        log_slope -= law.nk * law.nn * law_inverse * far / (1 + far)
    light = RADIATION_AU_D2 * inverse * inverse
    by_parameter[first], by_parameter[first + 1] = g * radial, g * transverse
    by_parameter[first + 2], by_parameter[first + 3] = g * normal, light * radial

    a1, a2, a3, pressure = g * parameters[0], g * parameters[1], g * parameters[2], light * parameters[3]
    thrust = a1 * radial + a2 * transverse + a3 * normal
    twist = (a2 * normal - a3 * transverse) * over_momentum  # as the orbit's plane turns about the radius
    by_r = (
        outer(log_slope * thrust - (2 * pressure * inverse) * radial, radial)
        + outer(inverse * ((a1 + pressure) * transverse - a2 * radial), transverse)
        + outer(inverse * ((a1 + pressure) * normal - a3 * radial) - dot(v, radial) * twist, normal)
    )
    by_v = outer(dot(r, radial) * twist, normal)
    if law.delay_d != 0:
        by_r += outer(log_slope * thrust, earlier_by_r - radial)
        by_v += outer(log_slope * thrust, earlier_by_v)
    return thrust + pressure * radial, by_r, by_v
