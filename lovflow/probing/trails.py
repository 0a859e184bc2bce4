"""A search's own earlier points, as places for its next one to start from.

As a search closes in on a minimum or a rim, its points stand ever nearer to one another. Between two of them the LOV
stays smooth long after the virtual asteroids have scattered, so the last trials fly for two years instead of twenty.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lovflow.orbits.constants import Floats, Ints
from lovflow.probing.tracks import count_close, interpolate

# The cubic is used where even a parabola is this close to it. Its own error is a hundred times less, or smaller still.
_CLOSE_AU = 1e-9


class Trail(NamedTuple):
    """One orbit's states and tangents (n, 2, 6), at consecutive checkpoints."""

    sigma: float
    first_checkpoint: int
    states: Floats


Pair = tuple[Trail, Trail] | None  # the nearer first


def trails_of(sigma: Floats, tracks: Floats, limit: Ints) -> list[Trail]:
    """From the tracks of a flight, as far as each orbit's `limit` of checkpoints."""
    is_known = np.isfinite(tracks[:, :, 0, 0]) & (np.arange(tracks.shape[1]) < limit[:, None])
    states, ends = tracks[is_known], np.cumsum(is_known.sum(axis=1)).tolist()
    own = (states[first:last] for first, last in zip([0, *ends], ends, strict=False))
    return list(map(Trail, sigma.tolist(), is_known.argmax(axis=1).tolist(), own))


def later_starts(trails: Sequence[Pair], sigma: Floats, passed: Ints, limit: Ints) -> tuple[Ints, Ints, Floats]:
    """The orbits that can skip more checkpoints than they have `passed`, the last of those, and their states there."""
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
