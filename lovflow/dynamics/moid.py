"""How near an orbit comes to the Earth's, whatever the timing."""

import math
from typing import Any

import numpy as np

from lovflow.dynamics.compiler import compiled, internal
from lovflow.dynamics.triples import cross, dot, mix, triple
from lovflow.orbits.constants import GM_SUN_AU3_D2, Floats


@internal
def _orbit_shape(r: Any, v: Any) -> Any:
    """The pole, the eccentricity vector and the semi-latus rectum of a heliocentric state."""
    momentum = cross(r, v)
    size2 = dot(momentum, momentum)
    eccentricity = mix(1 / GM_SUN_AU3_D2, cross(v, momentum), -1 / math.sqrt(dot(r, r)), r)
    return mix(1 / math.sqrt(size2), momentum, 0.0, momentum), eccentricity, size2 / GM_SUN_AU3_D2


@compiled
def _fill_moid(asteroid: Floats, earth: Floats, moid_au: Floats) -> None:
    for row in range(len(moid_au)):
        r = triple(asteroid[row], 0)
        pole, e, latus = _orbit_shape(r, triple(asteroid[row], 3))
        earth_pole, earth_e, earth_latus = _orbit_shape(triple(earth[row], 0), triple(earth[row], 3))
        radial = mix(1 / math.sqrt(dot(r, r)), r, 0.0, r)
        ahead = cross(pole, radial)
        # Directions are radial + t ahead. Each of three stretches of t is zoomed into on its own.
        least2 = np.inf
        for stretch in range(-1, 2):
            best, span = 0.6 * stretch, 0.3
            for _ in range(11):
                centre, best2 = best, np.inf
                for side in range(-1, 2):
                    t = centre + side * span * 0.5
                    toward = mix(1.0, radial, t, ahead)
                    radius = latus / (math.sqrt(1 + t * t) + dot(e, toward))
                    height = radius * dot(toward, earth_pole)
                    level = math.sqrt(radius * radius * (1 + t * t) - height * height)
                    gap2 = (
                        height**2 + (level - earth_latus / (1 + radius * dot(earth_e, toward) / level)) ** 2
                    )
                    if radius > 0 and gap2 < best2:
                        best, best2 = t, gap2
                span *= 0.5
                least2 = min(least2, best2)
        moid_au[row] = math.sqrt(least2)


def local_moid_au(asteroid: Floats, earth: Floats) -> Floats:
    """The least distance between the osculating orbits of heliocentric states (m, 6), within 42° of the asteroid.

    It treats the Earth's orbit as locally circular, and is good to about four Earth radii.
    """
    moid_au = np.empty(len(asteroid))
    _fill_moid(np.ascontiguousarray(asteroid), np.ascontiguousarray(earth), moid_au)
    return moid_au
