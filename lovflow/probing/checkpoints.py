"""A shortcut for propagating points between the virtual asteroids, which sections 2.1 and 4 of the paper need.

A checkpoint is one of a few fixed dates at which the states of orbits are kept. Until an encounter scatters it, the LOV
is so smooth that a state between two virtual asteroids can be interpolated as well as it can be integrated. A new point
therefore starts from the last checkpoint at which that still holds, which saves the decades before. Between scouts,
which stand closer, it holds for longer. The result is a function of σ, of the date asked for and of where the scouts
stand, never of the batch. Every impactor is confirmed from the epoch afterwards.
"""

from bisect import bisect
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from lovflow.dynamics.launch import Launch, Propagation
from lovflow.dynamics.propagation import launch_vectors, propagate_launch, propagate_shared
from lovflow.orbits.constants import Floats, Ints
from lovflow.probing.reach import Reach
from lovflow.probing.sampled_lov import SampledLov
from lovflow.probing.tracks import CHECKPOINTS, STENCIL, count_smooth, interpolate, track_rows
from lovflow.probing.trails import Pair, later_starts
from lovflow.tables.rows import Rows

# The polynomial of degree 7 is used only where the cubic agrees with it to this distance. Its own error is then that of
# the integrator's rounding.
_SMOOTH_AU = 1e-7
# How far off the middle an interval may be split, as a fraction of its length. Neither part is then more than twice the
# other.
_NEAR_MIDDLE_SHARE = 1 / 6
_UNKNOWN = -1  # stands for the number of checkpoints of an orbit that has not been propagated yet


class Checkpoints:
    """A cache of orbits' states at the dates `SampledLov.checkpoint_d`, from which new points of the LOV can start.

    The cached orbits are called nodes. They are the virtual asteroids and any `scouts`, which are given by their σ. A
    node that is not among the `known` track rows is propagated when it is first needed. `known` yields arrays of such
    rows, and is consumed only then, since reading them takes time.
    """

    def __init__(self, lov: SampledLov, known: Iterable[Rows] = (), scouts: ArrayLike = ()) -> None:
        self.lov, self._sigma = lov, np.union1d(lov.grid, scouts)
        self._of_grid = np.searchsorted(self._sigma, lov.grid)
        self._is_scout = ~np.isin(self._sigma, lov.grid)
        self._scouts: list[float] = self._sigma[self._is_scout].tolist()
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
        nodes = np.searchsorted(self._sigma[:-1], sigma[first])
        is_node = self._sigma[nodes] == sigma[first]
        self._places[nodes[is_node]] = places[is_node]
        self._states = np.concatenate([self._states, rows["state"]])

    def _located(self, nodes: Ints) -> Ints:
        """Return the first row, first checkpoint and number of checkpoints of each node's cached states.

        Nodes that are not in the cache yet are propagated first.
        """
        for rows in self._unread if len(nodes) else ():
            self._keep(rows)
        missing = np.unique(nodes[self._places[nodes, CHECKPOINTS] == _UNKNOWN])
        is_scout = self._is_scout[missing]
        for own, propagate in ((missing[~is_scout], self._sweep_tracks), (missing[is_scout], self.scouted)):
            if len(own):
                self._places[own, CHECKPOINTS] = 0  # stays 0 if the orbit ends before any checkpoint
                self._keep(track_rows(self.lov, self._sigma[own], propagate(self._sigma[own]).tracks))
        return self._places[nodes]

    def _sweep_tracks(self, sigma: Floats) -> Propagation:
        """Propagate orbits from the epoch as the sweep does, but only for their tracks."""
        return self.lov.from_epoch(sigma, start_mjd_tdb=np.inf, tracked=True)

    def tracks(self, indices: Ints, columns: int = 1) -> Floats:
        """Return the tracks (n, checkpoints, 1 + columns, 6) of some virtual asteroids. Column 1 is the tangent.

        `indices` count from 0. The values are NaN after an orbit's end.
        """
        first_row, _, count = self._located(self._of_grid[indices]).T
        orbit, checkpoint = np.nonzero(np.arange(len(self.lov.checkpoint_d)) < count[:, None])
        tracks = np.full((len(indices), len(self.lov.checkpoint_d), 1 + columns, 6), np.nan)
        tracks[orbit, checkpoint] = self._states[first_row[orbit] + checkpoint, : 1 + columns]
        return tracks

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

    def _coarse_stencil(self, sigma: Floats) -> Ints:
        """Return four nodes to interpolate from for each σ: the virtual asteroid on either side, then the next two."""
        last = len(self.lov.grid) - 1
        interval = np.clip(np.searchsorted(self.lov.grid, sigma, side="right") - 1, 0, last - 1)
        before, after = np.where(interval > 0, -1, 3), np.where(interval + 2 <= last, 2, -2)
        return self._of_grid[interval[:, None] + np.column_stack([0 * interval, 0 * interval + 1, before, after])]

    def _fine_stencil(self, sigma: Floats, coarse: Ints) -> Ints:
        """Return a stencil like `_coarse_stencil`, but chosen among all nodes, the scouts included.

        It takes no scout from another interval between virtual asteroids, since that one may have started later.
        """
        low, high, outer_before, outer_after = coarse.T
        left = np.minimum(np.searchsorted(self._sigma, sigma, side="right") - 1, high - 1)
        before = np.select([left > low, left + 3 <= high], [left - 1, left + 3], outer_before)
        after = np.select([left + 2 <= high, left - 2 >= low], [left + 2, left - 2], outer_after)
        return np.column_stack([left, left + 1, before, after])

    def _smooth(self, stencil: Ints, at_least: Ints, limit: Ints) -> Ints:
        """Count the checkpoints through which each stencil can be interpolated, from `at_least` up to `limit`."""
        counts, places = at_least.copy(), self._located(stencil)
        count_smooth(self._states, self._sigma[stencil], places, limit, _SMOOTH_AU, counts, np.zeros((STENCIL, 2)))
        return counts

    def _starts(self, sigma: Floats, limit: Ints, columns: int, *, with_scouts: bool) -> tuple[Floats, Floats]:
        """Return the vectors and variations from which orbits start, and their start times in days from the epoch.

        Each orbit is interpolated at the last of its first `limit` checkpoints at which the LOV is still smooth. If
        there is no such checkpoint, it starts at the epoch.
        """
        lov, epoch = self.lov, self.lov.curve.epoch_mjd_tdb
        wanted, start_d = sigma, 0 * sigma
        is_between = (lov.grid[0] <= sigma) & (sigma <= lov.grid[-1])  # beyond the tips nothing can be interpolated
        rows = np.flatnonzero(is_between & (limit > 0) & (len(lov.grid) >= STENCIL))
        sigma, limit = sigma[rows], limit[rows]
        stencil = self._coarse_stencil(sigma)
        counts = self._smooth(stencil, 0 * limit, limit)
        if with_scouts:
            own = np.flatnonzero((stencil[:, 1] - stencil[:, 0] > 1) & (counts < limit))
            fine = self._fine_stencil(sigma[own], stencil[own])
            later = self._smooth(fine, counts[own], limit[own])
            gains = later > counts[own]
            stencil[own[gains]], counts[own] = fine[gains], later

        late = counts > 0
        rows, sigma, stencil, latest = rows[late], sigma[late], stencil[late], counts[late] - 1
        states = np.zeros((len(rows), 1 + columns, 6))
        interpolate(self._states, self._sigma[stencil], self._places[stencil], latest, sigma, states)
        points = lov.curve.in_own_coordinates(wanted, None, columns)  # for their non-gravitational parameters
        vectors = np.concatenate([points.vectors[:, None], points.variations], axis=1)
        vectors[rows, :, :6], start_d[rows] = states, lov.checkpoint_d[latest]
        if (is_early := start_d == 0).any():
            vectors[is_early] = launch_vectors(lov.model, epoch, *lov.curve.points(wanted[is_early], columns=columns))
        return vectors, start_d

    def _on_own_tracks(self, sigma: Floats, limit: Ints) -> tuple[Ints, Ints, Floats]:
        """Find the orbits that are nodes themselves, and so can start from a cached state without interpolation.

        Return their indices in `sigma`, the last checkpoint that each has among the first `limit`, and their states
        there.
        """
        nodes = np.searchsorted(self._sigma[:-1], sigma)
        rows = np.flatnonzero(self._sigma[nodes] == sigma)
        first_row, first, count = self._located(nodes[rows]).T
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

    def scouted(self, sigma: Floats) -> Propagation:
        """Propagate scouts to the horizon, or as far as `to_scout` says, with their tracks and all partials.

        Each starts from the last checkpoint at which it can be interpolated between virtual asteroids, and its
        approaches are recorded from there on.
        """
        lov, epoch = self.lov, self.lov.curve.epoch_mjd_tdb
        limit = self.to_scout(np.clip(np.searchsorted(lov.grid, sigma, side="right") - 1, 0, len(lov.grid) - 2))
        vectors, start_d = self._starts(sigma, limit, lov.curve.dimension, with_scouts=False)
        last_d = np.where(
            limit < len(lov.checkpoint_d), np.append(0, lov.checkpoint_d)[limit], lov.until_mjd_tdb - epoch
        )
        end_d = np.maximum(start_d, last_d)
        return propagate_launch(lov.model, Launch(epoch, 1, vectors, start_d, start_d, end_d, lov.checkpoint_d))

    def from_latest(
        self, sigma: Floats, start_mjd_tdb: Floats, end_mjd_tdb: ArrayLike, columns: int, trails: Sequence[Pair] = ()
    ) -> Propagation:
        """Propagate like `SampledLov.from_epoch`, but from the last smooth checkpoint before `start_mjd_tdb`.

        If `trails` are given, with an entry for each orbit, an orbit may start later still. The propagation then also
        keeps tracks, from which new trails can be made.
        """
        lov, epoch = self.lov, self.lov.curve.epoch_mjd_tdb
        limit = np.searchsorted(lov.checkpoint_d, start_mjd_tdb - epoch)
        vectors, start_d = self._starts(sigma, limit, columns, with_scouts=True)
        rows, latest, states = self._on_own_tracks(sigma, limit)
        vectors[rows, :, :6], start_d[rows] = states[:, : 1 + columns], lov.checkpoint_d[latest]
        start = sigma + 1j * start_d  # orbits with the same σ and start time share one propagation
        rows, latest, states = later_starts(trails, sigma, np.searchsorted(lov.checkpoint_d, start_d, "right"), limit)
        vectors[rows, :2, :6], start_d[rows], start[rows] = states, lov.checkpoint_d[latest], rows - 1j
        end_d = np.maximum(start_d, np.minimum(end_mjd_tdb, lov.until_mjd_tdb) - epoch)
        track_d = lov.checkpoint_d if trails else np.zeros(0)
        launch = Launch(epoch, 1, vectors, start_d, start_mjd_tdb - epoch, end_d, track_d)
        return propagate_shared(lov.model, launch, np.unique(start, return_inverse=True)[1])
