"""The minimum orbit intersection distance (MOID): how near an orbit comes to the Earth's, whatever the timing."""

import math
from typing import Any

import numpy as np

from lovflow.dynamics import lanes
from lovflow.dynamics.compiler import compiled, inlined, internal
from lovflow.dynamics.triples import cross, dot, mix, triple
from lovflow.orbits.constants import AU_D_KM_S, GM_SUN_AU3_D2, Floats, Mask

_SECTOR_RAD = 2 * math.pi / lanes.WIDTH
_NEAR_SECTORS = 3  # the first three lanes hold the sector that the asteroid is in, and its two neighbours
_COSINES, _SINES = (wave(_SECTOR_RAD * np.arange(-1, lanes.WIDTH - 1)) for wave in (np.cos, np.sin))
_HALVINGS = 9
_SLOW_KM_S = 10.0  # at this speed it takes 70 days to cross the target plane's sphere, and the Earth moves by 68°


@internal
def _orbit_shape(r: Any, v: Any) -> Any:
    """Return the unit pole, the eccentricity vector and the semi-latus rectum of a heliocentric state's orbit."""
    momentum = cross(r, v)
    size2 = dot(momentum, momentum)
    eccentricity = mix(1 / GM_SUN_AU3_D2, cross(v, momentum), -1 / math.sqrt(dot(r, r)), r)
    return mix(1 / math.sqrt(size2), momentum, 0.0, momentum), eccentricity, size2 / GM_SUN_AU3_D2


@inlined
def _gap2(asteroid: Any, earth: Any, toward: lanes.Vector) -> lanes.Lanes:
    """Return the squared distance from a point of the asteroid's orbit to the Earth's orbit at the same longitude.

    The point lies in the direction `toward` from the Sun. The result is infinite if an unbound orbit has no point
    there. `asteroid` and `earth` come from `_orbit_shape`.
    """
    (_, eccentricity, latus), (earth_pole, earth_eccentricity, earth_latus) = asteroid, earth
    length2 = lanes.dot(toward, toward)
    scale = latus / (lanes.sqrt(length2) + lanes.dot(_in_lanes(eccentricity), toward))
    height = scale * lanes.dot(toward, _in_lanes(earth_pole))
    level = lanes.sqrt(scale * scale * length2 - height * height)
    beside = level - earth_latus * level / (level + scale * lanes.dot(_in_lanes(earth_eccentricity), toward))
    return lanes.where(scale > 0, height * height + beside * beside, np.inf)


@inlined
def _in_lanes(a: Any) -> lanes.Vector:
    return lanes.vector(a[0], a[1], a[2])


@compiled
def _fill_moid(states: Floats, earth_states: Floats, is_slow: Any, moid_au: Floats) -> None:
    """Write each state's local MOID to `moid_au`. Each lane searches one sector of the orbit, with halving steps."""
    cosine, sine = lanes.load(_COSINES), lanes.load(_SINES)
    for row in range(len(moid_au)):
        r = triple(states[row], 0)
        asteroid = _orbit_shape(r, triple(states[row], 3))
        earth = _orbit_shape(triple(earth_states[row], 0), triple(earth_states[row], 3))
        unit = mix(1 / math.sqrt(dot(r, r)), r, 0.0, r)
        radial, transverse = _in_lanes(unit), _in_lanes(cross(asteroid[0], unit))
        middle, ahead = cosine * radial + sine * transverse, cosine * transverse - sine * radial
        best, best2, span = lanes.lanes(0.0), _gap2(asteroid, earth, middle), math.tan(_SECTOR_RAD / 2)
        for _ in range(_HALVINGS):
            span *= 0.5
            before = _gap2(asteroid, earth, middle + (best - span) * ahead)
            after = _gap2(asteroid, earth, middle + (best + span) * ahead)
            nearer, nearer2 = (
                best + lanes.where(after < before, span, -span),
                lanes.where(after < before, after, before),
            )
            best, best2 = lanes.where(nearer2 < best2, nearer, best), lanes.where(nearer2 < best2, nearer2, best2)
        least2 = np.inf
        for sector in range(lanes.WIDTH if is_slow[row] else _NEAR_SECTORS):
            least2 = min(least2, lanes.lane_of(best2, 0, sector))
        moid_au[row] = math.sqrt(least2)


def local_moid_au(states: Floats, earth_states: Floats) -> Floats:
    """Return the least distance between the asteroid's and the Earth's osculating orbits, near the asteroid's place.

    The states (m, 6) are heliocentric, and "near" is within 67°. For a slow encounter the whole orbit is searched,
    because the time of closest approach then moves by months along a return. The Earth's orbit is taken as locally
    circular; the result is good to about ten Earth radii.
    """
    is_slow = np.linalg.norm(states[:, 3:] - earth_states[:, 3:], axis=1) * AU_D_KM_S < _SLOW_KM_S
    return _moid_au(states, earth_states, is_slow)


def whole_moid_au(states: Floats, earth_states: Floats) -> Floats:
    """Return the same as `local_moid_au`, but always over the asteroid's whole orbit."""
    return _moid_au(states, earth_states, np.ones(len(states), bool))


def _moid_au(states: Floats, earth_states: Floats, is_slow: Mask) -> Floats:
    moid_au = np.empty(len(states))
    _fill_moid(np.ascontiguousarray(states), np.ascontiguousarray(earth_states), is_slow, moid_au)
    return moid_au
