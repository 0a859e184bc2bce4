"""What an engine is given and what it returns. Units are au and days, on the axes of the ICRF."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lovflow.orbits.constants import Floats, Ints

LONGEST_STEP_D = 32.0


class Launch(NamedTuple):
    """The orbits that an engine is to propagate, all with one epoch. Times are days from it, along `direction`."""

    epoch_mjd_tdb: float
    direction: int
    vectors: Floats  # (n, 1 + variations, 10), barycentric
    start_d: Floats  # the time of each vector, a multiple of LONGEST_STEP_D
    watch_from_d: Floats  # approaches before this are not reported; impacts always are
    end_d: Floats
    track_d: Floats  # increasing times at which to report the states

    @property
    def span_mjd_tdb(self) -> tuple[float, float]:
        """Return the earliest and the latest date that any of the orbits reaches."""
        reach = self.epoch_mjd_tdb + self.direction * self.end_d.max()
        return min(self.epoch_mjd_tdb, reach), max(self.epoch_mjd_tdb, reach)


class Encounters(NamedTuple):
    """A table of m close approaches and impacts.

    An approach is taken at the minimum of distance from the target, and an impact where the orbit meets its sphere.
    """

    orbit: Ints
    body: Ints
    is_impact: NDArray[np.bool_]
    mjd_tdb: Floats
    acceleration: Floats  # (m, 3), relative to the body
    body_motion: Floats  # (m, 9): the body's heliocentric position, velocity and acceleration
    states: Floats  # (m, 1 + variations, 6): the state relative to the body, then its variations at fixed time

    @staticmethod
    def none(columns: int) -> "Encounters":
        """Return an empty table. `columns` is one more than the number of variations."""
        empty = np.zeros(0, np.int64)
        return Encounters(
            empty,
            empty,
            empty > 0,
            np.zeros(0),
            np.zeros((0, 3)),
            np.zeros((0, 9)),
            np.zeros((0, columns, 6)),
        )

    def take(self, rows: NDArray[Any]) -> "Encounters":
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Encounters._make(field.take(rows, axis=0) for field in self)


class Propagation(NamedTuple):
    """The result of propagating n orbits: how and when each ended, their encounters, and the states asked for."""

    fate: Ints
    end_mjd_tdb: Floats
    encounters: Encounters
    tracks: Floats  # (n, times, 1 + variations, 6), barycentric; NaN once the orbit has ended
