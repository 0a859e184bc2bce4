"""One object's sampled LOV, and the propagation of its points to their close approaches (section 2.1 of the paper)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from lovflow.dynamics.ephemeris import body_states
from lovflow.dynamics.launch import LONGEST_STEP_D, Encounters, Propagation
from lovflow.dynamics.model import MOON, PLANETS, ForceModel
from lovflow.dynamics.moid import local_moid_au
from lovflow.dynamics.propagation import propagate
from lovflow.dynamics.target_plane import ellipse, target_plane
from lovflow.lov.curve import Curve
from lovflow.lov.sampling import index_at
from lovflow.orbits.constants import AU_KM, Floats
from lovflow.probing.rounding import pairs_along, scatter_sigma
from lovflow.tables.codes import Layer
from lovflow.tables.rows import APPROACH, NO_RETURN, ApproachRows, make_rows

RADIUS_KM = np.array([body.radius_km for body in PLANETS])
# Over a century this gives a checkpoint every two years, which is about the least time between two encounters.
_CHECKPOINTS = 48


@dataclass(frozen=True, eq=False)
class SampledLov:
    """Everything that a worker needs to compute any point of one object's LOV.

    `sigma_max`, `delta`, `k_max` and `ip_floor` are described in `Settings`.
    """

    curve: Curve
    model: ForceModel
    grid: Floats  # σ of the virtual asteroids
    until_mjd_tdb: float
    sigma_max: float = 5.0
    delta: float = 0.95
    k_max: int = 3
    ip_floor: float = 1e-7
    scouts_only_in_reach: bool = False  # whether scouts are left out where and when the MOID allows no impact

    @cached_property
    def checkpoint_d(self) -> Floats:
        """Return the times at which the LOV's states are compared and interpolated, in days from the epoch.

        They lie on the integrator's grid of steps.
        """
        steps = (self.until_mjd_tdb - self.curve.epoch_mjd_tdb) // LONGEST_STEP_D
        return np.unique(np.ceil(np.linspace(0, steps, _CHECKPOINTS + 1)[1:])) * LONGEST_STEP_D

    @cached_property
    def _spacing(self) -> Floats:
        return np.gradient(self.grid)

    @cached_property
    def sigma_limits(self) -> tuple[float, float]:
        """Return the σ at both ends of the curve.

        A curve made from a covariance goes on far beyond the last virtual asteroids.
        """
        return float(self.curve.sigma[0]), float(self.curve.sigma[-1])

    @cached_property
    def rounding_sigma(self) -> float:
        """Measure how far rounding shifts an orbit along the LOV, as a standard deviation in σ."""
        propagation = self.from_epoch(pairs_along(self.grid), columns=1, start_mjd_tdb=np.inf, tracked=True)
        return scatter_sigma(propagation.tracks)

    def with_floor(self, ip_floor: float) -> "SampledLov":
        """Return the same LOV with another floor. Its rounding is measured only once for both."""
        lov = replace(self, ip_floor=ip_floor)
        vars(lov)["rounding_sigma"] = self.rounding_sigma
        return lov

    def spacing_at(self, sigma: ArrayLike) -> Floats:
        """Return the step in σ between the virtual asteroids near `sigma`."""
        return np.interp(np.asarray(sigma), self.grid, self._spacing)

    def from_epoch(
        self,
        sigma: Floats,
        lateral: Floats | None = None,
        *,
        columns: int | None = None,
        start_mjd_tdb: ArrayLike | None = None,
        end_mjd_tdb: ArrayLike = np.inf,
        tracked: bool = False,
    ) -> Propagation:
        """Propagate the orbits at `sigma`, moved across the LOV by `lateral`, and record approaches between two dates.

        `columns` is the number of partials to carry: 1 for the LOV's tangent alone, and by default all. With `tracked`
        the states at the checkpoints are kept. An impact is reported whenever it happens.
        """
        points = self.curve.points(sigma, lateral, columns=columns)
        return propagate(
            self.model,
            self.curve.epoch_mjd_tdb,
            points.vectors,
            np.minimum(end_mjd_tdb, self.until_mjd_tdb),
            points.variations,
            watch_from_mjd_tdb=start_mjd_tdb,
            track_mjd_tdb=self.curve.epoch_mjd_tdb + self.checkpoint_d if tracked else (),
        )

    def approaches(self, sigma: Floats, found: Encounters, layer: Layer) -> ApproachRows:
        """Return APPROACH rows for the encounters of the orbits at `sigma`. They belong to no return yet."""
        rows = approach_rows(self.model, found)
        rows["va_index"], rows["sigma"], rows["origin"] = (
            index_at(self.grid, sigma)[found.orbit],
            sigma[found.orbit],
            layer,
        )
        return rows


def approach_rows(model: ForceModel, found: Encounters) -> ApproachRows:
    """Return APPROACH rows with the fields that follow from the encounters alone.

    The caller fills in `va_index`, `sigma` and `origin`.
    """
    plane = target_plane(found)
    stretching, width, _ = ellipse(plane.jacobian)
    return make_rows(
        APPROACH,
        len(found.orbit),
        mjd_tdb=found.mjd_tdb,
        xi=plane.trace[:, 0],
        zeta=plane.trace[:, 1],
        dxi_dsigma=plane.jacobian[:, 0, 0],
        dzeta_dsigma=plane.jacobian[:, 0, 1],
        stretching=stretching,
        width=width,
        focused_radius=plane.focused_radius,
        distance_km=plane.distance_km,
        v_infinity_km_s=plane.v_infinity_km_s,
        moid=_moid_au(model, found) * AU_KM / RADIUS_KM[found.body],
        body=found.body,
        impact=found.is_impact,
        **dict.fromkeys(("shower", "sweep_return_id", "paper_return_id", "return_id"), NO_RETURN),
    )


def _moid_au(model: ForceModel, found: Encounters) -> Floats:
    """Return the local MOID of each encounter with the Earth's orbit, also where the target is the Moon."""
    earth, lunar = found.body_motion[:, :6].copy(), found.body == MOON
    times = found.mjd_tdb[lunar]
    earth[lunar] = body_states(model, "Earth", times) - body_states(model, "Sun", times)
    return local_moid_au(found.body_motion[:, :6] + found.states[:, 0], earth)
