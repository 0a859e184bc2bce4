"""Trails, which are the tracks of a search's earlier points, from which its next point can start.

As a search closes in on a minimum or a rim, its points stand ever nearer to one another. Between two of them the LOV
stays smooth long after the virtual asteroids have scattered, so the last trials are propagated for two years instead of
twenty.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lovflow.orbits.constants import Floats, Ints
from lovflow.probing.tracks import count_close, interpolate

# The cubic is used where even a parabola is this close to it. Its own error is a hundred times less, or smaller still.
_CLOSE_AU = 1e-9


class Trail(NamedTuple):
    """The states and tangents (n, 2, 6) of one orbit at consecutive checkpoints."""

    sigma: float
    first_checkpoint: int
    states: Floats


Pair = tuple[Trail, Trail] | None  # the nearer first


def trails_of(sigma: Floats, tracks: Floats, limit: Ints) -> list[Trail]:
    """Return a trail for each orbit from the tracks of a propagation, using only its first `limit` checkpoints."""
    is_known = np.isfinite(tracks[:, :, 0, 0]) & (np.arange(tracks.shape[1]) < limit[:, None])
    states, ends = tracks[is_known], np.cumsum(is_known.sum(axis=1)).tolist()
    own = (states[first:last] for first, last in zip([0, *ends], ends, strict=False))
    return list(map(Trail, sigma.tolist(), is_known.argmax(axis=1).tolist(), own))


def later_starts(trails: Sequence[Pair], sigma: Floats, passed: Ints, limit: Ints) -> tuple[Ints, Ints, Floats]:
    """Find the orbits whose trails let them skip more checkpoints than the number that they have `passed` already.

    Return their indices, the last checkpoint that each can start from, and their interpolated states and tangents
    there.
    """
    rows = np.flatnonzero([pair is not None for pair in trails])
    if not len(rows):
        return rows, rows, np.zeros((0, 2, 6))
    known_sigma, first, states = zip(*(each for pair in trails if pair for each in pair), strict=True)
    nodes, lengths, known = np.reshape(known_sigma, (-1, 2)), np.array(list(map(len, states))), np.concatenate(states)
    places, counts = np.column_stack([np.cumsum(lengths) - lengths, first, lengths]).reshape(-1, 2, 3), passed[rows]
    count_close(known, nodes, places, limit[rows], sigma[rows], _CLOSE_AU, counts)
    gains = counts > passed[rows]
    rows, latest, found = rows[gains], counts[gains] - 1, np.zeros((gains.sum(), 2, 6))
    interpolate(known, nodes[gains], places[gains], latest, sigma[rows], found)
    return rows, latest, found
