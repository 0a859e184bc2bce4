"""How near an orbit comes to the Earth's, whatever the timing."""

import math
from typing import Any

import numpy as np

from lovflow.dynamics.compiler import compiled, inlined, internal
from lovflow.dynamics.triples import cross, dot, mix, triple
from lovflow.orbits.constants import AU_D_KM_S, GM_SUN_AU3_D2, Floats

_SECTOR_RAD = math.pi / 4
_HALVINGS = 9
_SLOW_KM_S = 10.0  # takes 70 days to cross the target plane's sphere, in which the Earth moves by 68°


@internal
def _orbit_shape(r: Any, v: Any) -> Any:
    """The pole, the eccentricity vector and the semi-latus rectum of a heliocentric state."""
    momentum = cross(r, v)
    size2 = dot(momentum, momentum)
    eccentricity = mix(1 / GM_SUN_AU3_D2, cross(v, momentum), -1 / math.sqrt(dot(r, r)), r)
    return mix(1 / math.sqrt(size2), momentum, 0.0, momentum), eccentricity, size2 / GM_SUN_AU3_D2


@inlined
def _gap2(asteroid: Any, earth: Any, toward: Any) -> float:
    """The squared distance from the asteroid's orbit, in one direction, to the Earth's orbit abreast of it."""
    (_, eccentricity, latus), (earth_pole, earth_eccentricity, earth_latus) = asteroid, earth
    length2 = dot(toward, toward)
    scale = latus / (math.sqrt(length2) + dot(eccentricity, toward))
    height = scale * dot(toward, earth_pole)
    level = math.sqrt(scale * scale * length2 - height * height)
    gap2 = height**2 + (level - earth_latus * level / (level + scale * dot(earth_eccentricity, toward))) ** 2
    return gap2 if scale > 0 else np.inf


@compiled
def _fill_moid(states: Floats, earth_states: Floats, is_slow: Any, moid_au: Floats) -> None:
    for row in range(len(moid_au)):
        r = triple(states[row], 0)
        asteroid = _orbit_shape(r, triple(states[row], 3))
        earth = _orbit_shape(triple(earth_states[row], 0), triple(earth_states[row], 3))
        radial = mix(1 / math.sqrt(dot(r, r)), r, 0.0, r)
        least2 = np.inf
        for sector in range(-3, 5) if is_slow[row] else range(-1, 2):
            middle = mix(
                math.cos(sector * _SECTOR_RAD), radial, math.sin(sector * _SECTOR_RAD), cross(asteroid[0], radial)
            )
            ahead = cross(asteroid[0], middle)
            best, best2, span = 0.0, _gap2(asteroid, earth, middle), math.tan(_SECTOR_RAD / 2)
            for _ in range(_HALVINGS):
                span *= 0.5
                before = _gap2(asteroid, earth, mix(1.0, middle, best - span, ahead))
                after = _gap2(asteroid, earth, mix(1.0, middle, best + span, ahead))
                if min(before, after) < best2:
                    best, best2 = best + (span if after < before else -span), min(before, after)
            least2 = min(least2, best2)
        moid_au[row] = math.sqrt(least2)


def local_moid_au(states: Floats, earth_states: Floats) -> Floats:
    """The least distance between the osculating orbits of heliocentric states (m, 6), near the asteroid's place.

    "Near" is within 67°. Along the return of a slow encounter the time of closest approach moves by months, so
    there the whole orbit counts. The Earth's orbit is taken as locally circular; the result is good to about
    ten Earth radii.
    """
    moid_au = np.empty(len(states))
    is_slow = np.linalg.norm(states[:, 3:] - earth_states[:, 3:], axis=1) * AU_D_KM_S < _SLOW_KM_S
    _fill_moid(np.ascontiguousarray(states), np.ascontiguousarray(earth_states), is_slow, moid_au)
    return moid_au
