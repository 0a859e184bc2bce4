"""Coordinates for orbits as an observer sees them at one moment: four angular quantities, range rate and range.

A point is (x, y, ẋ, ẏ, ρ̇, ρ), in radians, au and days. x and y are offsets to the east and north of the observed
direction d, so the object is at ρ (d + x east + y north) from the observer. A short arc fixes the first four.
"""

from dataclasses import dataclass
from functools import cached_property

import erfa
import numpy as np

from lovflow.dynamics.ephemeris import body_states
from lovflow.dynamics.model import ForceModel
from lovflow.fit.arc import Arc, dot, length
from lovflow.fit.photometry import dimming_mag
from lovflow.fit.problem import Problem
from lovflow.orbits.constants import GM_SUN_AU3_D2, Floats, Mask
from lovflow.orbits.solution import VECTOR_SIZE
from lovflow.tables.rows import SIGHTING, SightingRows, make_rows

ANGLES, RATE, RANGE = slice(4), 4, 5
FAINTEST_H_MAG = 34.5  # some 40 cm: a shooting star, and no asteroid (Milani et al. 2004)
PRIOR = f"uniform in range and range rate, for orbits bound to the Sun and no fainter than H = {FAINTEST_H_MAG}"


def sightings_of(arc: Arc, scale: float) -> SightingRows:
    """Return the observations of an arc as SIGHTING rows, with every sigma multiplied by `scale`."""
    return make_rows(
        SIGHTING,
        len(arc),
        mjd_tdb=arc.mjd_tdb,
        observer=np.hstack([arc.observer_au, arc.observer_au_d]),
        direction=arc.direction,
        bias_arcsec=arc.bias_arcsec,
        whitening=arc.whitening.reshape(-1, 4) / scale,
    )


@dataclass(frozen=True, eq=False)
class ObserverFrame:
    """An arc's observations, and the coordinates centred on the observation at the epoch.

    It converts between points in those coordinates and heliocentric orbits. `v_mag` is the brightness at the epoch, or
    NaN.
    """

    sightings: SightingRows
    model: ForceModel
    epoch_mjd_tdb: float
    v_mag: float

    @cached_property
    def problem(self) -> Problem:
        """Return the least-squares problem of fitting a state at the epoch to the sightings."""
        rows = self.sightings
        mjd_tdb, whitening = rows["mjd_tdb"].copy(), rows["whitening"].reshape(-1, 2, 2)
        ra, dec = erfa.c2s(rows["direction"])
        arc = Arc(
            mjd_tdb,
            observer_au=rows["observer"][:, :3],
            observer_au_d=rows["observer"][:, 3:],
            sun_au=body_states(self.model, "Sun", mjd_tdb)[:, :3],
            direction=rows["direction"],
            axes=np.stack([erfa.s2c(ra + np.pi / 2, 0.0), erfa.s2c(ra, dec + np.pi / 2)], axis=1),
            bias_arcsec=rows["bias_arcsec"],
            sigma_arcsec=length(np.linalg.inv(whitening))[..., 0],
            whitening=whitening,
        )
        return Problem(arc, self.model, self.epoch_mjd_tdb, list(range(6)))

    @cached_property
    def _frame(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the observer's heliocentric state at the epoch, and the unit vectors d, east and north."""
        arc, epoch = self.problem.arc, np.array([self.epoch_mjd_tdb])
        row = int(np.abs(arc.mjd_tdb - epoch).argmin())
        observer = self.sightings["observer"][row] - body_states(self.model, "Sun", epoch)[0]
        return observer, arc.direction[row], arc.axes[row, 0], arc.axes[row, 1]

    def _parts(self, points: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return each point's line of sight and its rate of turning (n, 3), and its range rate and range (n, 1)."""
        _, direction, east, north = self._frame
        x, y, x_rate, y_rate, rate_au_d, range_au = points.T[..., None]
        return direction + x * east + y * north, x_rate * east + y_rate * north, rate_au_d, range_au

    def vectors(self, points: Floats) -> Floats:
        """Convert points to heliocentric orbit vectors (n, 10), whose non-gravitational parameters are zero."""
        sight, turning, rate_au_d, range_au = self._parts(points)
        states = self._frame[0] + np.hstack([range_au * sight, rate_au_d * sight + range_au * turning])
        return np.pad(states, ((0, 0), (0, VECTOR_SIZE - 6)))

    def points(self, states: Floats) -> Floats:
        """Convert heliocentric states (n, 6) to points. This is the inverse of `vectors`."""
        observer, *axes = self._frame
        position, velocity = np.moveaxis((states - observer).reshape(-1, 2, 3) @ np.transpose(axes), 1, 0)
        offsets = position[:, 1:] / position[:, :1]
        turning = (velocity[:, 1:] - velocity[:, :1] * offsets) / position[:, :1]
        return np.hstack([offsets, turning, velocity[:, :1], position[:, :1]])

    def jacobian(self, points: Floats) -> Floats:
        """Return the partials (n, 6, 5) of the state with respect to all coordinates of a point but its range."""
        sight, _, rate_au_d, range_au = self._parts(points)
        columns = np.zeros((len(points), 6, 5))
        for axis, unit in enumerate(self._frame[2:]):
            columns[:, :3, axis] = columns[:, 3:, 2 + axis] = range_au * unit
            columns[:, 3:, axis] = rate_au_d * unit
        columns[:, 3:, RATE] = sight
        return columns

    def bound_rates(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the middle and the half width of the range rates at which each point would be bound to the Sun."""
        states, sight = self.vectors(points), self._parts(points)[0]
        outward_au_d = dot(states[:, 3:6], sight)
        spare = 2 * GM_SUN_AU3_D2 / length(states[:, :3]) - dot(states[:, 3:6], states[:, 3:6]) + outward_au_d**2
        return points[:, RATE] - outward_au_d[:, 0], np.sqrt(np.maximum(spare[:, 0], 0))

    def dimming_mag(self, points: Floats) -> Floats:
        """Return V - H for each point: how much fainter the object appears than its absolute magnitude."""
        from_sun_au = self.vectors(points)[:, :3]
        return dimming_mag(from_sun_au - self._frame[0][:3], from_sun_au)

    def h_mag(self, points: Floats) -> Floats:
        """Return the absolute magnitude that the object would have at each point."""
        return self.v_mag - self.dimming_mag(points)

    def is_allowed(self, points: Floats) -> Mask:
        """Return which points the prior allows. They are bound to the Sun, and no fainter than `FAINTEST_H_MAG`."""
        middle, half = self.bound_rates(points)
        return (np.abs(points[:, RATE] - middle) < half) & ~(self.h_mag(points) > FAINTEST_H_MAG)

    def is_satellite(self, points: Floats) -> Mask:
        """Return which points are bound to the Earth, as rocket stages are and almost no asteroid is."""
        return self.problem.is_bound_to_earth(self.vectors(points))
