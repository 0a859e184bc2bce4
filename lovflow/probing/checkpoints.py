"""A shortcut to points between the virtual asteroids, such as sections 2.1 and 4 of the paper ask for.

Until an encounter scatters it, the LOV is so smooth that a state between two virtual asteroids can be
interpolated as well as it can be integrated. A new point therefore starts from the last checkpoint at which that
still holds, which saves the decades before. Between scouts, which stand closer, it holds for longer. The result is a
function of σ, of the date asked for and of where the scouts stand, never of the batch. Every impactor is confirmed from
the epoch afterwards.
"""

from bisect import bisect
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from lovflow.dynamics.launch import Launch, Propagation
from lovflow.dynamics.propagation import launch_vectors, propagate_launch, propagate_shared
from lovflow.orbits.constants import Floats, Ints
from lovflow.probing.sampled_lov import SampledLov
from lovflow.probing.tracks import CHECKPOINTS, STENCIL, count_smooth, interpolate, track_rows
from lovflow.probing.trails import Pair, later_starts
from lovflow.tables.rows import Rows

# Degree 7 is used where even degree 3 is this close to it, so its own error is that of the integrator's rounding.
_SMOOTH_AU = 1e-7
_NEAR_MIDDLE_SHARE = 1 / 6  # of an interval, so that neither part is more than twice the other
_UNKNOWN = -1  # in place of the number of checkpoints of an orbit that has not been propagated yet


class Checkpoints:
    """The states at `SampledLov.checkpoint_d` of the nodes, which are the virtual asteroids and any `scouts` (σ).

    Those that are not among the `known` track rows are computed when they are first needed.
    """

    def __init__(self, lov: SampledLov, known: Rows | None = None, scouts: ArrayLike = ()) -> None:
        self.lov, self._sigma = lov, np.union1d(lov.grid, scouts)
        self._of_grid = np.searchsorted(self._sigma, lov.grid)
        self._is_scout = ~np.isin(self._sigma, lov.grid)
        self._scouts: list[float] = self._sigma[self._is_scout].tolist()
        self._places = np.full((len(self._sigma), 3), _UNKNOWN)
        self._states = np.zeros((0, 1 + lov.curve.dimension, 6))
        if known is not None:
            self._keep(known)

    def _keep(self, rows: Rows) -> None:
        """An orbit's rows follow one another. Those of an orbit that is no node are never used."""
        sigma, checkpoint = rows["sigma"], rows["checkpoint"]
        first = np.flatnonzero((np.diff(sigma, prepend=np.nan) != 0) | (np.diff(checkpoint, prepend=0) != 1))
        places = np.column_stack([len(self._states) + first, checkpoint[first], np.diff(first, append=len(rows))])
        nodes = np.searchsorted(self._sigma[:-1], sigma[first])
        is_node = self._sigma[nodes] == sigma[first]
        self._places[nodes[is_node]] = places[is_node]
        self._states = np.concatenate([self._states, rows["state"]])

    def _located(self, nodes: Ints) -> Ints:
        """Where the states of some nodes lie."""
        missing = np.unique(nodes[self._places[nodes, CHECKPOINTS] == _UNKNOWN])
        is_scout = self._is_scout[missing]
        for own, propagate in ((missing[~is_scout], self._swept), (missing[is_scout], self.scouted)):
            if len(own):
                self._places[own, CHECKPOINTS] = 0  # which stays for an orbit that ends before any checkpoint
                self._keep(track_rows(self.lov, self._sigma[own], propagate(self._sigma[own]).tracks))
        return self._places[nodes]

    def _swept(self, sigma: Floats) -> Propagation:
        return self.lov.from_epoch(sigma, start_mjd_tdb=np.inf, tracked=True)

    def tracks(self, indices: Ints) -> Floats:
        """The states and tangents (n, checkpoints, 2, 6) of 0-based virtual asteroids; NaN after an orbit's end."""
        first_row, _, count = self._located(self._of_grid[indices]).T
        orbit, checkpoint = np.nonzero(np.arange(len(self.lov.checkpoint_d)) < count[:, None])
        tracks = np.full((len(indices), len(self.lov.checkpoint_d), 2, 6), np.nan)
        tracks[orbit, checkpoint] = self._states[first_row[orbit] + checkpoint, :2]
        return tracks

    def _coarse_stencil(self, sigma: Floats) -> Ints:
        """The virtual asteroids on either side, then the two nearest others."""
        last = len(self.lov.grid) - 1
        interval = np.clip(np.searchsorted(self.lov.grid, sigma, side="right") - 1, 0, last - 1)
        before, after = np.where(interval > 0, -1, 3), np.where(interval + 2 <= last, 2, -2)
        return self._of_grid[interval[:, None] + np.column_stack([0 * interval, 0 * interval + 1, before, after])]

    def _fine_stencil(self, sigma: Floats, coarse: Ints) -> Ints:
        """The same among all nodes. It takes no scout of another interval, which may have started later."""
        low, high, outer_before, outer_after = coarse.T
        left = np.minimum(np.searchsorted(self._sigma, sigma, side="right") - 1, high - 1)
        before = np.select([left > low, left + 3 <= high], [left - 1, left + 3], outer_before)
        after = np.select([left + 2 <= high, left - 2 >= low], [left + 2, left - 2], outer_after)
        return np.column_stack([left, left + 1, before, after])

    def _smooth(self, stencil: Ints, at_least: Ints, limit: Ints) -> Ints:
        counts, places = at_least.copy(), self._located(stencil)
        count_smooth(self._states, self._sigma[stencil], places, limit, _SMOOTH_AU, counts, np.zeros((STENCIL, 2)))
        return counts

    def _starts(self, sigma: Floats, limit: Ints, columns: int, *, with_scouts: bool) -> tuple[Floats, Floats]:
        """The vectors with which orbits start, and when: at the last smooth one of the first `limit` checkpoints."""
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
        """The orbits that are nodes themselves, their last one of the first `limit` checkpoints, and their states."""
        nodes = np.searchsorted(self._sigma[:-1], sigma)
        rows = np.flatnonzero(self._sigma[nodes] == sigma)
        first_row, first, count = self._located(nodes[rows]).T
        since = np.minimum(limit[rows] - first, count) - 1
        is_known = since >= 0
        return rows[is_known], (first + since)[is_known], self._states[(first_row + since)[is_known]]

    def middle(self, one: float, other: float) -> float:
        """The σ halfway between two, or that of a scout near it, whose flight is known but for its last years."""
        middle = (one + other) / 2
        after = bisect(self._scouts, middle)
        nearest = min(self._scouts[max(after - 1, 0) : after + 1], key=lambda each: abs(each - middle), default=middle)
        return nearest if abs(nearest - middle) < _NEAR_MIDDLE_SHARE * abs(other - one) else middle

    def scouted(self, sigma: Floats) -> Propagation:
        """To the horizon, with tracks and all partials. Approaches are watched from where each orbit starts."""
        lov, epoch = self.lov, self.lov.curve.epoch_mjd_tdb
        limit = np.full(len(sigma), len(lov.checkpoint_d))
        vectors, start_d = self._starts(sigma, limit, lov.curve.dimension, with_scouts=False)
        end_d = np.maximum(start_d, lov.until_mjd_tdb - epoch)
        return propagate_launch(lov.model, Launch(epoch, 1, vectors, start_d, start_d, end_d, lov.checkpoint_d))

    def from_latest(
        self, sigma: Floats, start_mjd_tdb: Floats, end_mjd_tdb: ArrayLike, columns: int, trails: Sequence[Pair] = ()
    ) -> Propagation:
        """Like `SampledLov.from_epoch`, but from the latest checkpoint before the start at which the LOV is smooth.

        Given `trails` for each orbit, it may start later still, and the flight has tracks to make new ones from.
        """
        lov, epoch = self.lov, self.lov.curve.epoch_mjd_tdb
        limit = np.searchsorted(lov.checkpoint_d, start_mjd_tdb - epoch)
        vectors, start_d = self._starts(sigma, limit, columns, with_scouts=True)
        rows, latest, states = self._on_own_tracks(sigma, limit)
        vectors[rows, :, :6], start_d[rows] = states[:, : 1 + columns], lov.checkpoint_d[latest]
        start = sigma + 1j * start_d  # orbits that agree in both need only one flight
        rows, latest, states = later_starts(trails, sigma, np.searchsorted(lov.checkpoint_d, start_d, "right"), limit)
        vectors[rows, :2, :6], start_d[rows], start[rows] = states, lov.checkpoint_d[latest], rows - 1j
        end_d = np.maximum(start_d, np.minimum(end_mjd_tdb, lov.until_mjd_tdb) - epoch)
        track_d = lov.checkpoint_d if trails else np.zeros(0)
        launch = Launch(epoch, 1, vectors, start_d, start_mjd_tdb - epoch, end_d, track_d)
        return propagate_shared(lov.model, launch, np.unique(start, return_inverse=True)[1])
