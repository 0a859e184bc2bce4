"""The minimum orbit intersection distance (MOID) over two whole orbits.

The search for impactors does not use this module. It has a quick, local MOID in `lovflow.dynamics.moid`.
"""

import numpy as np
from scipy.ndimage import minimum_filter
from scipy.optimize import least_squares

from lovflow.orbits.constants import GM_SUN_AU3_D2, Floats

_GRID = 360  # points on each orbit. The closest local minima on this grid are refined
_FARTHEST_AU = 100.0  # an open orbit is cut off at this distance from the Sun


def _places(state: Floats, angle_rad: Floats) -> Floats:
    """Return positions on the conic of a heliocentric state, at angles measured from the state's own position."""
    r, v = state[:3], state[3:]
    momentum, radial = np.cross(r, v), r / np.linalg.norm(r)
    eccentricity, ahead = np.cross(v, momentum) / GM_SUN_AU3_D2 - radial, np.cross(momentum, radial)
    toward = np.outer(np.cos(angle_rad), radial) + np.outer(np.sin(angle_rad), ahead / np.linalg.norm(ahead))
    latus_au = momentum @ momentum / GM_SUN_AU3_D2
    return toward * (latus_au / np.maximum(1 + toward @ eccentricity, latus_au / _FARTHEST_AU))[:, None]


def moid_au(state: Floats, other: Floats) -> float:
    """Return the least distance between the osculating orbits of two heliocentric states."""
    angles = np.linspace(0, 2 * np.pi, _GRID, endpoint=False)
    distance = np.linalg.norm(_places(state, angles)[:, None] - _places(other, angles), axis=2)
    starts = np.argwhere(distance == minimum_filter(distance, 3, mode="wrap"))
    starts = starts[np.argsort(distance[tuple(starts.T)])[:4]]  # two ellipses have at most four minima
    gaps = (
        least_squares(lambda at: (_places(state, at[:1]) - _places(other, at[1:]))[0], angles[each], gtol=1e-14).fun
        for each in starts
    )
    return float(min(map(np.linalg.norm, gaps)))
