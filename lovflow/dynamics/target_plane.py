"""The target plane of an encounter: the trace (ξ, ζ), its derivatives and the focused radius.

Lengths are in radii of the target. The plane is normal to the incoming asymptote; ζ points against the
target's projected heliocentric velocity, and (ξ, asymptote, ζ) is right-handed.

A captured orbit has no asymptote. So the speed at infinity U has a floor of a twentieth of the speed at
pericentre (or at the surface). Below the floor the plane is the modified target plane, magnified twentyfold,
and it joins the true one continuously. On both, the orbit hits exactly when the trace is inside the focused radius.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lovflow.dynamics.compiler import compiled, inlined, internal
from lovflow.dynamics.launch import Encounters
from lovflow.dynamics.model import PLANETS
from lovflow.dynamics.triples import cross, dot, mix, triple
from lovflow.orbits.constants import AU_D_KM_S, AU_KM, Floats
from lovflow.orbits.elements import COMPLEX_STEP

_FLOOR = 0.05
_GM_AU3_D2 = np.array([body.gm_au3_d2 for body in PLANETS])
_RADIUS_AU = np.array([body.radius_km / AU_KM for body in PLANETS])


class Plane(NamedTuple):
    """The target-plane quantities of m encounters. Lengths without a unit in their name are in radii of the target."""

    trace: Floats  # (m, 2)
    jacobian: Floats  # (m, variations, 2), including the shift of the encounter in time
    focused_radius: Floats
    distance_km: Floats  # from the centre; for an impact, that of the two-body pericentre, below the surface
    v_infinity_km_s: Floats  # zero for a captured orbit


@inlined
def _root(z: complex) -> complex:
    """Return the square root of a number whose imaginary part is only a tiny step for complex-step differentiation."""
    real = math.sqrt(z.real)
    return complex(real, z.imag / (2 * real))


@inlined
def _unit(a: Any) -> Any:
    return mix(1 / _root(dot(a, a)), a, 0.0, a)


@internal
def _project(r: Any, v: Any, body_velocity: Any, gm: float, radius: float, is_impact: bool) -> Any:
    """Return the trace (ξ, ζ) of a state relative to the target, at closest approach or at impact.

    The arguments are complex, so that the imaginary parts of the result give its derivative.
    """
    distance, momentum = _root(dot(r, r)), cross(r, v)
    u2 = dot(v, v) - 2 * gm / distance
    apse = _unit(mix(1 / gm, cross(v, momentum), -1 / distance, r) if is_impact else r)
    floor2 = _FLOOR**2 * dot(v, v)
    speed = _root(u2 if u2.real > floor2.real else floor2)
    asymptote = _unit(mix(gm, apse, speed, cross(momentum, apse)))
    xi_axis = _unit(cross(body_velocity, asymptote))
    impact_vector, scale = cross(asymptote, momentum), 1 / (speed * radius)
    return dot(impact_vector, xi_axis) * scale, dot(impact_vector, cross(xi_axis, asymptote)) * scale


@compiled
def _fill(found: Encounters, trace: Floats, jacobian: Floats) -> None:
    """Write each encounter's trace, and its derivative along each variation, which comes from a complex step.

    A varied orbit reaches its closest approach or the surface `dt` later, and the derivative includes that shift.
    """
    step = 1j * COMPLEX_STEP
    for row in range(len(trace)):
        r, v, a = (
            triple(found.states[row, 0], 0),
            triple(found.states[row, 0], 3),
            triple(found.acceleration[row], 0),
        )
        body_v, body_a = triple(found.body_motion[row], 3), triple(found.body_motion[row], 6)
        body, is_impact = found.body[row], found.is_impact[row]
        for column in range(found.states.shape[1] - 1):
            dr, dv = triple(found.states[row, 1 + column], 0), triple(found.states[row, 1 + column], 3)
            dt = -dot(r, dr) / dot(r, v) if is_impact else -(dot(v, dr) + dot(r, dv)) / (dot(v, v) + dot(r, a))
            xi, zeta = _project(
                mix(1.0, r, step, mix(1.0, dr, dt, v)),
                mix(1.0, v, step, mix(1.0, dv, dt, a)),
                mix(1.0, body_v, step * dt, body_a),
                _GM_AU3_D2[body],
                _RADIUS_AU[body],
                is_impact,
            )
            trace[row, 0], trace[row, 1] = xi.real, zeta.real
            jacobian[row, column, 0], jacobian[row, column, 1] = (
                xi.imag / COMPLEX_STEP,
                zeta.imag / COMPLEX_STEP,
            )


def _norm2(vectors: Floats) -> Floats:
    return vectors[:, 0] ** 2 + vectors[:, 1] ** 2 + vectors[:, 2] ** 2


def target_plane(found: Encounters) -> Plane:
    """Project encounters onto their target planes. They must carry at least one variation."""
    count, columns, _ = found.states.shape
    trace, jacobian = np.empty((count, 2)), np.empty((count, columns - 1, 2))
    _fill(Encounters._make(np.ascontiguousarray(field) for field in found), trace, jacobian)
    gm, radius = _GM_AU3_D2[found.body], _RADIUS_AU[found.body]
    r, v = found.states[:, 0, :3], found.states[:, 0, 3:]
    distance = np.sqrt(_norm2(r))
    u2, momentum2 = _norm2(v) - 2 * gm / distance, _norm2(np.cross(r, v))
    pericentre = momentum2 / (gm + np.sqrt(np.maximum(0, gm**2 + u2 * momentum2)))
    focused = 1 / np.sqrt(np.maximum(u2 / (u2 + 2 * gm / radius), _FLOOR**2))
    distance_km = AU_KM * np.where(found.is_impact, pericentre, distance)
    return Plane(trace, jacobian, focused, distance_km, AU_D_KM_S * np.sqrt(np.maximum(0, u2)))


def ellipse(jacobian: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the stretching, the width and the unit major axis of each uncertainty ellipse J Jᵀ on the target plane.

    The Jacobians J (m, columns, 2) are in units of one sigma. The width comes from projecting the columns on the minor
    axis, since the smaller eigenvalue is lost to rounding for a width below 1e-8 of the stretching. The sign of the
    major axis follows column 0.
    """
    xi, zeta = jacobian[..., 0].T, jacobian[..., 1].T
    xx, xz, zz = sum(xi * xi), sum(xi * zeta), sum(zeta * zeta)
    half, spread = (xx - zz) / 2, np.sqrt(((xx - zz) / 2) ** 2 + xz**2)
    axis = np.where(half >= 0, [half + spread, xz], [xz, spread - half])
    axis = np.where(spread > 0, axis, [[0.0], [1.0]])
    axis = axis / np.sqrt(axis[0] ** 2 + axis[1] ** 2) * np.where(axis[0] * xi[0] + axis[1] * zeta[0] < 0, -1, 1)
    return np.sqrt((xx + zz) / 2 + spread), np.sqrt(sum((axis[0] * zeta - axis[1] * xi) ** 2)), axis.T
