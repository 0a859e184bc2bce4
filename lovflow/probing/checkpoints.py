"""A shortcut to points between the virtual asteroids, such as sections 2.1 and 4 of the paper ask for.

Until an encounter scatters it, the LOV is so smooth that a state between two virtual asteroids can be
interpolated as well as it can be integrated. A new point therefore starts from the last checkpoint at which that
still holds, which saves the decades before. The result is a function of σ and of the date asked for, never of
the batch. Every impactor is confirmed from the epoch afterwards.
"""

import numpy as np
from numpy.typing import ArrayLike

from lovflow.dynamics.flight import Flight, Launch
from lovflow.dynamics.propagation import fly, launch_vectors
from lovflow.orbits.constants import YEAR_D, Floats, Ints
from lovflow.probing.sampled_lov import SampledLov

# Degree 7 is used where even degree 3 is this close to it, so its own error is that of the integrator's rounding.
_SMOOTH_AU = 1e-7
_RADIAN_D = YEAR_D / (2 * np.pi)  # turns an error of velocity into the error of position that it grows into


def _lagrange(nodes: Floats, sigma: Floats) -> tuple[Floats, Floats]:
    """Lagrange's weights at `sigma` for nodes (n, m), and the slope of each basis polynomial at its own node."""
    weights, slopes = np.ones_like(nodes), np.zeros_like(nodes)
    for i in range(nodes.shape[1]):
        for j in set(range(nodes.shape[1])) - {i}:
            weights[:, i] *= (sigma - nodes[:, j]) / (nodes[:, i] - nodes[:, j])
            slopes[:, i] += 1 / (nodes[:, i] - nodes[:, j])
    return weights, slopes


def _hermite(nodes: Floats, sigma: Floats, states: Floats, tangents: Floats) -> Floats:
    """The polynomial through states (n, m, k) and their tangents."""
    weights, slopes = _lagrange(nodes, sigma)
    offset = sigma[:, None] - nodes
    of_state, of_tangent = (1 - 2 * slopes * offset) * weights**2, offset * weights**2
    terms = of_state[..., None] * (states - states[:, :1]) + of_tangent[..., None] * tangents
    return states[:, 0] + sum(terms.swapaxes(0, 1))


class Checkpoints:
    """States of virtual asteroids at `SampledLov.checkpoint_d`, computed when they are first needed."""

    def __init__(self, lov: SampledLov, columns: int) -> None:
        self.lov, self.columns = lov, columns
        self._row = np.full(len(lov.grid), -1)
        self._tracks = np.zeros((0, len(lov.checkpoint_d), 1 + columns, 6))
        self._smooth_count = np.full(len(lov.grid) - 1, -1)  # of checkpoints, by interval

    def tracks(self, nodes: Ints) -> Floats:
        """(n, checkpoints, 1 + columns, 6) for 0-based virtual asteroids."""
        self._compute(nodes)
        return self._tracks[self._row[nodes]]

    def _compute(self, nodes: Ints) -> None:
        missing = np.unique(nodes[self._row[nodes] < 0])
        if len(missing):
            sigma = self.lov.grid[missing]
            flight = self.lov.from_epoch(sigma, columns=self.columns, start_mjd_tdb=np.inf, tracked=True)
            self._row[missing] = len(self._tracks) + np.arange(len(missing))
            self._tracks = np.concatenate([self._tracks, flight.tracks])

    def _stencil(self, interval: Ints) -> Ints:
        """The interval's own ends, then the two nearest other nodes."""
        last = len(self.lov.grid) - 1
        before, after = np.where(interval > 0, -1, 3), np.where(interval + 2 <= last, 2, -2)
        return interval[:, None] + np.column_stack([0 * interval, 0 * interval + 1, before, after])

    def _judge(self, intervals: Ints) -> None:
        """Count the checkpoints up to which four nodes and two nodes agree on the middle of each interval."""
        fresh = np.unique(intervals[self._smooth_count[intervals] < 0])
        if len(self.lov.grid) < 4:
            self._smooth_count[:] = 0
        elif len(fresh):
            stencil = self._stencil(fresh)
            self._compute(stencil.ravel())
            nodes = self.lov.grid[stencil]
            states, tangents = (self._tracks[:, :, i][self._row[stencil]].reshape(len(fresh), 4, -1) for i in (0, 1))
            middle = (nodes[:, 0] + nodes[:, 1]) / 2
            error = _hermite(nodes, middle, states, tangents) - _hermite(
                nodes[:, :2], middle, states[:, :2], tangents[:, :2]
            )
            error_au = np.abs(error.reshape(len(fresh), -1, 6) * np.repeat([1, _RADIAN_D], 3)).max(axis=2)
            self._smooth_count[fresh] = np.logical_and.accumulate(error_au < _SMOOTH_AU, axis=1).sum(axis=1)

    def from_latest(
        self,
        sigma: Floats,
        start_mjd_tdb: Floats | None = None,
        end_mjd_tdb: ArrayLike = np.inf,
        *,
        tracked: bool = False,
    ) -> Flight:
        """Like `SampledLov.from_epoch`, but from the latest checkpoint before the start at which the LOV is smooth.

        Without a start, approaches are watched from that checkpoint on.
        """
        lov, epoch = self.lov, self.lov.curve.epoch_mjd_tdb
        interval = np.clip(np.searchsorted(lov.grid, sigma, side="right") - 1, 0, len(lov.grid) - 2)
        self._judge(interval)
        is_between = (lov.grid[0] <= sigma) & (sigma <= lov.grid[-1])  # beyond the tips nothing can be interpolated
        usable = np.where(is_between, self._smooth_count[interval], 0)
        if start_mjd_tdb is not None:
            usable = np.minimum(usable, np.searchsorted(lov.checkpoint_d, start_mjd_tdb - epoch))

        vectors = launch_vectors(lov.model, epoch, *lov.curve.points(sigma, columns=self.columns))
        start_d, late = np.zeros(len(sigma)), np.flatnonzero(usable)
        stencil = self._stencil(interval[late])
        nodes, known = lov.grid[stencil], self._tracks[self._row[stencil], usable[late, None] - 1]
        vectors[late, 0, :6] = _hermite(nodes, sigma[late], known[:, :, 0], known[:, :, 1])
        weights = _lagrange(nodes, sigma[late])[0]
        vectors[late, 1:, :6] = sum((weights[..., None, None] * known[:, :, 1:]).swapaxes(0, 1))
        start_d[late] = lov.checkpoint_d[usable[late] - 1]
        launch = Launch(
            epoch,
            1,
            vectors,
            start_d,
            watch_from_d=start_d if start_mjd_tdb is None else start_mjd_tdb - epoch,
            end_d=np.maximum(start_d, np.minimum(end_mjd_tdb, lov.until_mjd_tdb) - epoch),
            track_d=lov.checkpoint_d if tracked else np.zeros(0),
        )
        return fly(lov.model, launch)
