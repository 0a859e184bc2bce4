"""A measurement of how far the integrator's rounding shifts orbits along the LOV.

Rounding errors grow like any small change of the orbit, so in the end they lie along the LOV's trace: an orbit arrives
where the one at a slightly different σ should. For most objects that is 1e-9 in σ or less. For an orbit as well known
as Bennu's it is 1e-5, which is more than the width of most of its impactors.
"""

import numpy as np

from lovflow.orbits.constants import Floats
from lovflow.probing.drift import dot

_PAIRS = 16  # this many pairs of orbits give the standard deviation to within a fifth
_PAIR_SIGMA = 1e-4  # far enough apart that their roundings differ from the first step on
# While a pair's tangents differ by less than this share, its chord follows from them to within 1e-11 in σ.
_LINEAR_SHARE = 1e-3


def pairs_along(grid: Floats) -> Floats:
    """Return the σ of close pairs of orbits spread over the grid: all first members, and then all second members."""
    sigma = grid[np.linspace(0, len(grid) - 1, _PAIRS + 2).astype(int)[1:-1]]
    return np.append(sigma, sigma + _PAIR_SIGMA)


def scatter_sigma(tracks: Floats) -> float:
    """Return the standard deviation of the shift in σ that rounding gives an orbit, from the tracks of `pairs_along`.

    The chord between two close orbits should be their mean tangent times their step in σ. The remainder is rounding,
    and is measured at the last checkpoint before an encounter scatters the pair. The result is zero if no pair has such
    a checkpoint, as when the orbits end before the first.
    """
    first, second = np.split(tracks[..., :3], 2)
    tangent, change = (first[:, :, 1] + second[:, :, 1]) / 2, second[:, :, 1] - first[:, :, 1]
    is_linear = np.logical_and.accumulate(dot(change, change) < _LINEAR_SHARE**2 * dot(tangent, tangent), axis=1)
    pairs = np.flatnonzero(is_linear.any(axis=1))
    if not len(pairs):
        return 0.0
    last = pairs, is_linear[pairs].sum(axis=1) - 1
    chord, tangent = (second[:, :, 0] - first[:, :, 0])[last], tangent[last]
    shift = dot(chord, tangent) / dot(tangent, tangent) - _PAIR_SIGMA
    return float(np.sqrt(np.mean(shift**2) / 2))
