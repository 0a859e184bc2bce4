"""A shortcut for propagating points between the virtual asteroids, which sections 2.1 and 4 of the paper need.

A checkpoint is one of a few fixed dates at which the states of orbits are kept. Until an encounter scatters it, the LOV
is so smooth that a state between two virtual asteroids can be interpolated as well as it can be integrated. A new point
therefore starts from the last checkpoint at which that still holds, which saves the decades before. Scouts halve the
intervals between virtual asteroids again and again, and with each halving it holds for longer. So a scout starts from
its ancestors, the scouts of the earlier halvings. The result is a function of σ, of the date asked for and of where the
scouts stand, never of the batch. Every impactor is confirmed from the epoch afterwards.
"""

from bisect import bisect
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from lovflow.dynamics.launch import Launch, Propagation
from lovflow.dynamics.propagation import launch_vectors, propagate_launch, propagate_shared
from lovflow.lov.sampling import index_at
from lovflow.orbits.constants import Floats, Ints, Mask
from lovflow.probing.reach import Reach
from lovflow.probing.sampled_lov import SampledLov
from lovflow.probing.tracks import (
    CHECKPOINTS,
    STENCIL,
    count_smooth,
    hermite_slopes,
    interpolate,
    no_tracks,
    track_rows,
    with_tangents,
)
from lovflow.probing.trails import Pair, later_starts
from lovflow.tables.rows import Rows

# The polynomial of degree 7 is used only where the cubic agrees with it to this distance. Its own error is then that of
# the integrator's rounding.
_SMOOTH_AU = 1e-8
# How far off the middle an interval may be split, as a fraction of its length. Neither part is then more than twice the
# other.
_NEAR_MIDDLE_SHARE = 1 / 6
_UNKNOWN = -1  # stands for the number of checkpoints of an orbit that has not been propagated yet


def _halved(stencil: Floats, is_upper: Mask) -> Floats:
    """Return the stencil of the lower or the upper half of each interval, given that of the whole interval.

    A stencil holds the σ of an interval's two ends, and then of two nodes outside it. The half's outer nodes are the
    end that it has lost, and the nearer of the two earlier ones.
    """
    low, high, one, other = stencil.T
    middle = (low + high) / 2
    low, high, lost = np.where(is_upper, (middle, high, low), (low, middle, high))
    centre = (low + high) / 2
    return np.column_stack([low, high, lost, np.where(abs(one - centre) < abs(other - centre), one, other)])


class Checkpoints:
    """A cache of orbits' states at the dates `SampledLov.checkpoint_d`, from which new points of the LOV can start.

    The cached orbits are called nodes. They are the virtual asteroids and any `scouts`, which are given by their σ. A
    node that is not among the `known` track rows is propagated when it is first needed. `known` yields arrays of such
    rows, and is consumed only then, since reading them takes time.
    """

    def __init__(self, lov: SampledLov, known: Iterable[Rows] = (), scouts: ArrayLike = ()) -> None:
        self.lov, self._sigma = lov, np.union1d(lov.grid, scouts)
        self._scouts: list[float] = np.setdiff1d(scouts, lov.grid).tolist()
        self._places = np.full((len(self._sigma), 3), _UNKNOWN)
        self._states = np.zeros((0, 1 + lov.curve.dimension, 6))
        self._in_reach = np.full(len(lov.grid) - 1, _UNKNOWN)
        self._unread = iter(known)

    def _keep(self, rows: Rows) -> None:
        """Add track rows to the cache, and record where each node's states lie.

        The rows of one orbit must be consecutive. Rows of an orbit that is not a node are never used.
        """
        sigma, checkpoint = rows["sigma"], rows["checkpoint"]
        first = np.flatnonzero((np.diff(sigma, prepend=np.nan) != 0) | (np.diff(checkpoint, prepend=0) != 1))
        places = np.column_stack([len(self._states) + first, checkpoint[first], np.diff(first, append=len(rows))])
        is_node = self._is_node(sigma[first])
        self._places[np.searchsorted(self._sigma, sigma[first[is_node]])] = places[is_node]
        self._states = np.concatenate([self._states, rows["state"]])

    def _is_node(self, sigma: Floats) -> Mask:
        return np.asarray(self._sigma[np.searchsorted(self._sigma[:-1], sigma)] == sigma)

    def _located(self, sigma: Floats) -> Ints:
        """Return the first row, first checkpoint and number of checkpoints of the cached states of some nodes.

        Nodes that are not in the cache yet are propagated first.
        """
        for rows in self._unread if sigma.size else ():
            self._keep(rows)
        nodes = np.searchsorted(self._sigma, sigma)
        missing = self._sigma[np.unique(nodes[self._places[nodes, CHECKPOINTS] == _UNKNOWN])]
        if len(missing):
            is_swept = np.isin(missing, self.lov.grid)
            swept = self.lov.from_epoch(missing[is_swept], start_mjd_tdb=np.inf, tracked=True)
            self._keep_tracks(missing[is_swept], swept.tracks)
            self.scouted(missing[~is_swept])
        return self._places[nodes]

    def _keep_tracks(self, sigma: Floats, tracks: Floats) -> None:
        """Add the tracks of some orbits to the cache, and make those orbits nodes if they are none yet."""
        new = np.setdiff1d(sigma, self._sigma)
        before = np.searchsorted(self._sigma, new)
        self._sigma, self._places = np.insert(self._sigma, before, new), np.insert(self._places, before, 0, axis=0)
        self._places[np.searchsorted(self._sigma, sigma)] = 0  # stays 0 if the orbit ends before any checkpoint
        self._keep(track_rows(self.lov, sigma, tracks))

    def tracks(self, indices: Ints, columns: int = 1) -> Floats:
        """Return the tracks (n, checkpoints, 1 + columns, 6) of some virtual asteroids. Column 1 is the tangent.

        `indices` count from 0. The values are NaN after an orbit's end.
        """
        first_row, _, count = self._located(self.lov.grid[indices]).T
        orbit, checkpoint = np.nonzero(np.arange(len(self.lov.checkpoint_d)) < count[:, None])
        tracks = np.full((len(indices), len(self.lov.checkpoint_d), 1 + columns, 6), np.nan)
        tracks[orbit, checkpoint] = self._states[first_row[orbit] + checkpoint, : 1 + columns]
        return tracks

    def track_rows(self, sigma: Floats) -> Rows:
        """Return the track rows of some nodes. They can take a gigabyte, so they are copied orbit by orbit."""
        first_row, first, count = self._located(sigma).T
        rows, ends = np.empty(count.sum(), no_tracks(self.lov).dtype), np.cumsum(count)
        rows["va_index"], rows["sigma"] = np.repeat(index_at(self.lov.grid, sigma), count), np.repeat(sigma, count)
        rows["checkpoint"], states = np.arange(len(rows)) + np.repeat(first - (ends - count), count), rows["state"]
        for begin, end, own in zip((ends - count).tolist(), ends.tolist(), first_row.tolist(), strict=True):
            states[begin:end] = self._states[own : own + end - begin]
        return rows

    def reach(self, intervals: Ints) -> Reach:
        """Return when some intervals can reach the Earth. Each is given by its first virtual asteroid, from 0."""
        lov = self.lov
        lower, upper = (self.tracks(each, lov.curve.dimension) for each in (intervals, intervals + 1))
        return Reach.of(lov, lower, upper, np.diff(lov.grid)[intervals])

    def to_scout(self, intervals: Ints) -> Ints:
        """Return through how many checkpoints the scouts of some intervals are followed.

        The number depends only on the two virtual asteroids at an interval's ends, so that a scout's track is the same
        whenever it is computed.
        """
        lov = self.lov
        if not lov.scouts_only_in_reach:
            return np.full(len(intervals), len(lov.checkpoint_d))
        if len(new := np.unique(intervals[self._in_reach[intervals] == _UNKNOWN])):
            self._in_reach[new] = self.reach(new).checkpoints
        return self._in_reach[intervals]

    def _swept_stencil(self, sigma: Floats) -> Floats:
        """Return the σ of four virtual asteroids to interpolate from: the one on either side, then the next two."""
        grid, last = self.lov.grid, len(self.lov.grid) - 1
        interval = np.clip(np.searchsorted(grid, sigma, side="right") - 1, 0, last - 1)
        before, after = np.where(interval > 0, -1, 3), np.where(interval + 2 <= last, 2, -2)
        return grid[interval[:, None] + np.column_stack([0 * interval, 0 * interval + 1, before, after])]

    def _smooth(self, stencil: Floats, at_least: Ints, limit: Ints) -> Ints:
        """Count the checkpoints through which each stencil can be interpolated, from `at_least` up to `limit`."""
        counts, places = at_least.copy(), self._located(stencil)
        count_smooth(self._states, stencil, places, limit, _SMOOTH_AU, counts, np.zeros((STENCIL, 2)))
        return counts

    def _latest_stencil(self, sigma: Floats, limit: Ints) -> tuple[Floats, Ints]:
        """Return for each σ the stencil that is smooth through the most checkpoints, up to `limit`, and their number.

        The interval between two virtual asteroids is halved for as long as a scout stands in its middle. A scout's own
        stencil has only its ancestors, so later scouts do not change where it starts.
        """
        stencil = self._swept_stencil(sigma)
        rows, latest, counts = np.arange(len(sigma)), stencil.copy(), self._smooth(stencil, 0 * limit, limit)
        while True:
            middle = (stencil[:, 0] + stencil[:, 1]) / 2
            goes_on = (counts[rows] < limit[rows]) & self._is_node(middle) & (middle != sigma[rows])
            goes_on &= (stencil[:, 0] < middle) & (middle < stencil[:, 1])
            if not goes_on.any():
                return latest, counts
            rows = rows[goes_on]
            stencil = _halved(stencil[goes_on], sigma[rows] > middle[goes_on])
            later = self._smooth(stencil, counts[rows], limit[rows])
            gains = later > counts[rows]
            latest[rows[gains]], counts[rows] = stencil[gains], later

    def _interpolated(self, stencil: Floats, checkpoint: Ints, sigma: Floats, columns: int) -> Floats:
        """Return the states and variations (n, 1 + columns, 6) at `sigma`, each at its own checkpoint."""
        states, slopes = np.zeros((len(sigma), 1 + columns, 6)), np.zeros((len(sigma), 6))
        if len(sigma):
            places = self._located(stencil)
            interpolate(self._states, stencil, places, checkpoint, sigma, states)
            hermite_slopes(self._states, stencil, places, checkpoint, sigma, slopes)
            rounding_share = self.lov.rounding_sigma / (stencil[:, 1] - stencil[:, 0])
            states[:, 1:] = with_tangents(states[:, 1:], slopes, rounding_share)
        return states

    def _starts(self, sigma: Floats, limit: Ints, columns: int) -> tuple[Floats, Floats]:
        """Return the vectors and variations from which orbits start, and their start times in days from the epoch.

        Each orbit is interpolated at the last of its first `limit` checkpoints at which the LOV is still smooth. If
        there is no such checkpoint, it starts at the epoch.
        """
        lov, epoch = self.lov, self.lov.curve.epoch_mjd_tdb
        is_between = (lov.grid[0] <= sigma) & (sigma <= lov.grid[-1])  # beyond the tips nothing can be interpolated
        rows = np.flatnonzero(is_between & (limit > 0) & (len(lov.grid) >= STENCIL))
        stencil, counts = self._latest_stencil(sigma[rows], limit[rows])

        late = counts > 0
        rows, stencil, latest = rows[late], stencil[late], counts[late] - 1
        states, start_d = self._interpolated(stencil, latest, sigma[rows], columns), 0 * sigma
        points = lov.curve.in_own_coordinates(sigma, None, columns)  # for their non-gravitational parameters
        vectors = np.concatenate([points.vectors[:, None], points.variations], axis=1)
        vectors[rows, :, :6], start_d[rows] = states, lov.checkpoint_d[latest]
        if (is_early := start_d == 0).any():
            vectors[is_early] = launch_vectors(lov.model, epoch, *lov.curve.points(sigma[is_early], columns=columns))
        return vectors, start_d

    def _on_own_tracks(self, sigma: Floats, limit: Ints) -> tuple[Ints, Ints, Floats]:
        """Find the orbits that are nodes themselves, and so can start from a cached state without interpolation.

        Return their indices in `sigma`, the last checkpoint that each has among the first `limit`, and their states
        there.
        """
        rows = np.flatnonzero(self._is_node(sigma))
        first_row, first, count = self._located(sigma[rows]).T
        since = np.minimum(limit[rows] - first, count) - 1
        is_known = since >= 0
        return rows[is_known], (first + since)[is_known], self._states[(first_row + since)[is_known]]

    def middle(self, one: float, other: float) -> float:
        """Return the σ at which to split an interval: its middle, or the σ of a scout near the middle.

        A scout is cheaper, since its states are cached and only its last years need to be propagated again.
        """
        middle = (one + other) / 2
        after = bisect(self._scouts, middle)
        nearest = min(self._scouts[max(after - 1, 0) : after + 1], key=lambda each: abs(each - middle), default=middle)
        return nearest if abs(nearest - middle) < _NEAR_MIDDLE_SHARE * abs(other - one) else middle

    def scouted(self, sigma: Floats) -> tuple[Propagation, Floats]:
        """Propagate scouts to the horizon, or as far as `to_scout` says, with all partials, and make them nodes.

        Each starts from the last checkpoint at which it can be interpolated between its ancestors, and its approaches
        are recorded from there on. The second result holds the dates of those starts.
        """
        lov, epoch = self.lov, self.lov.curve.epoch_mjd_tdb
        limit = self.to_scout(np.clip(np.searchsorted(lov.grid, sigma, side="right") - 1, 0, len(lov.grid) - 2))
        vectors, start_d = self._starts(sigma, limit, lov.curve.dimension)
        last_d = np.where(
            limit < len(lov.checkpoint_d), np.append(0, lov.checkpoint_d)[limit], lov.until_mjd_tdb - epoch
        )
        end_d = np.maximum(start_d, last_d)
        propagation = propagate_launch(lov.model, Launch(epoch, 1, vectors, start_d, start_d, end_d, lov.checkpoint_d))
        self._keep_tracks(sigma, propagation.tracks)
        return propagation, epoch + start_d

    def from_latest(
        self, sigma: Floats, start_mjd_tdb: Floats, end_mjd_tdb: ArrayLike, columns: int, trails: Sequence[Pair] = ()
    ) -> Propagation:
        """Propagate like `SampledLov.from_epoch`, but from the last smooth checkpoint before `start_mjd_tdb`.

        If `trails` are given, with an entry for each orbit, an orbit may start later still. The propagation then also
        keeps tracks, from which new trails can be made.
        """
        lov, epoch = self.lov, self.lov.curve.epoch_mjd_tdb
        limit = np.searchsorted(lov.checkpoint_d, start_mjd_tdb - epoch)
        vectors, start_d = self._starts(sigma, limit, columns)
        rows, latest, states = self._on_own_tracks(sigma, limit)
        vectors[rows, :, :6], start_d[rows] = states[:, : 1 + columns], lov.checkpoint_d[latest]
        start = sigma + 1j * start_d  # orbits with the same σ and start time share one propagation
        rows, latest, states = later_starts(trails, sigma, np.searchsorted(lov.checkpoint_d, start_d, "right"), limit)
        vectors[rows, :2, :6], start_d[rows], start[rows] = states, lov.checkpoint_d[latest], rows - 1j
        end_d = np.maximum(start_d, np.minimum(end_mjd_tdb, lov.until_mjd_tdb) - epoch)
        track_d = lov.checkpoint_d if trails else np.zeros(0)
        launch = Launch(epoch, 1, vectors, start_d, start_mjd_tdb - epoch, end_d, track_d)
        return propagate_shared(lov.model, launch, np.unique(start, return_inverse=True)[1])
