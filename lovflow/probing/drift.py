"""The rate at which neighbours on the LOV drift apart along their orbit.

This drift is what stretches a return (section 2.1 of the paper). Tracks have the shape (orbits, dates, 1 + variations,
6), with the derivative along the LOV as the first variation.
"""

import numpy as np

from lovflow.orbits.constants import Floats

# The speed of an asteroid at 1 au. It turns a lag in time into a length on the target plane.
CROSSING_SPEED_AU_D = 0.02


def dot(a: Floats, b: Floats) -> Floats:
    """Return the dot product over the last axis, which has length 3.

    It is written out so that its rounding does not depend on the batch.
    """
    return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1] + a[..., 2] * b[..., 2]


def lag_d(tracks: Floats) -> Floats:
    """Return by how many days the neighbour one σ away is ahead of each orbit, at each date."""
    velocity, tangent = tracks[:, :, 0, 3:], tracks[:, :, 1, :3]
    return dot(tangent, velocity) / dot(velocity, velocity)


def drift_au(tracks: Floats) -> Floats:
    """Return the farthest that each orbit's neighbour one σ away gets ahead or behind, in au at an Earth crossing."""
    return np.nan_to_num(np.abs(lag_d(tracks))).max(axis=1, initial=0) * CROSSING_SPEED_AU_D
