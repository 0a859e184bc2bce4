"""The observation model: from propagated states to residuals on the sky and their partials."""

from dataclasses import dataclass, fields, replace
from typing import Any

import erfa
import numpy as np
from numpy.typing import NDArray

from lovflow.dynamics.ephemeris import body_states
from lovflow.dynamics.model import ForceModel
from lovflow.fit.earth_rotation import ROTATION_RAD_D
from lovflow.fit.observers import centre_states, geocentric_km
from lovflow.fit.weights import STANDARD, Weighting, covariance_arcsec2
from lovflow.orbits.constants import AU_KM, DAY_S, GM_SUN_AU3_D2, LIGHT_AU_D, Floats
from lovflow.orbits.observations import Astrometry
from lovflow.orbits.timescales import reported_to_tdb


def length(vectors: Floats) -> Floats:
    """Return the norms along the last axis, which is kept with size 1 for broadcasting."""
    return np.sqrt(dot(vectors, vectors))


def _weighing(covariance_arcsec2: Floats) -> dict[str, Floats]:
    """Return the fields `sigma_arcsec` and `whitening` of an `Arc` with these covariances (m, 2, 2)."""
    sigma_arcsec = np.sqrt(covariance_arcsec2.diagonal(axis1=1, axis2=2))
    return {"sigma_arcsec": sigma_arcsec, "whitening": np.linalg.inv(np.linalg.cholesky(covariance_arcsec2))}


def dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("...i,...i->...", first, second)[..., None]


@dataclass(frozen=True, eq=False)
class Arc:
    """The times, observers, directions and weights of m optical observations, in time order. Vectors are ICRF.

    Attributes
    ----------
    observer_au, sun_au
        Barycentric positions (m, 3).
    observer_au_d
        The observer's rough velocity. A spacecraft gets that of the body relative to which its position is given.
    direction, axes
        The observed unit vector (m, 3), and the unit vectors to the east and north of it (m, 2, 3).
    whitening
        Turns residuals in arcsec into independent ones of unit variance (m, 2, 2).
    """

    mjd_tdb: Floats
    observer_au: Floats
    observer_au_d: Floats
    sun_au: Floats
    direction: Floats
    axes: Floats
    bias_arcsec: Floats
    sigma_arcsec: Floats
    whitening: Floats

    @classmethod
    def of(cls, astrometry: Astrometry, model: ForceModel, weighting: Weighting = STANDARD) -> "Arc":
        """Prepare an object's optical observations for the fit.

        The weights do not yet include timing errors. Those depend on the motion on the sky, so `with_clocks` adds them
        once there is an orbit.
        """
        records = astrometry.records
        mjd_tdb = reported_to_tdb(records["mjd_utc"])
        ra, dec = np.radians([records["ra_deg"], records["dec_deg"]])
        centre, geocentric_au = centre_states(records, model, mjd_tdb), geocentric_km(astrometry) / AU_KM
        is_on_ground = np.isnan(records["geocentric_km"][:, :1])
        return cls(
            mjd_tdb=mjd_tdb,
            observer_au=centre[:, :3] + geocentric_au,
            observer_au_d=centre[:, 3:] + is_on_ground * np.cross([0, 0, ROTATION_RAD_D], geocentric_au),
            sun_au=body_states(model, "Sun", mjd_tdb)[:, :3],
            direction=erfa.s2c(ra, dec),
            axes=np.stack([erfa.s2c(ra + np.pi / 2, 0.0), erfa.s2c(ra, dec + np.pi / 2)], axis=1),
            bias_arcsec=np.nan_to_num(records["bias_arcsec"]),
            **_weighing(covariance_arcsec2(records, None, weighting)),
        )

    def with_clocks(self, records: NDArray[Any], states: Floats, weighting: Weighting) -> "Arc":
        """Return a copy whose weights include timing errors, using the sky motion of an orbit with `states` (m, 6)."""
        across_au_d = np.einsum("mij,mj->mi", self.axes, states[:, 3:] - self.observer_au_d)
        rates_arcsec_s = np.nan_to_num(across_au_d / length(self.sight_lines_au(states)) * erfa.DR2AS / DAY_S)
        return replace(self, **_weighing(covariance_arcsec2(records, rates_arcsec_s, weighting)))

    def __len__(self) -> int:
        return len(self.mjd_tdb)

    def __getitem__(self, rows: NDArray[Any]) -> "Arc":
        return Arc(*(getattr(self, field.name)[rows] for field in fields(self)))

    def sight_lines_au(self, states: Floats) -> Floats:
        """Return the vectors from the observer to where the light left the object, for barycentric states (..., m, 6).

        The step back from the time of observation is a parabola in the Sun's field, so that all the orbits of
        a batch are propagated to the same times. Its error is under 1 mas beyond 0.1 au from the Sun.
        """
        heliocentric, velocity = states[..., :3] - self.sun_au, states[..., 3:]
        pull = GM_SUN_AU3_D2 * heliocentric / length(heliocentric) ** 3
        sight = geometric = states[..., :3] - self.observer_au
        for _ in range(3):
            delay_d = length(sight) / LIGHT_AU_D
            sight = geometric - delay_d * (velocity + delay_d / 2 * pull)
        return sight

    def _deflection_rad(self, sight_au: Floats, unit: Floats) -> Floats:
        """Return the Sun's deflection of the object's light, less that of the stars it was measured against."""
        observer = self.observer_au - self.sun_au
        source = observer + sight_au
        outward, source = observer / length(observer), source / length(source)
        cosine = dot(unit, outward)
        of_object = (outward * dot(unit, source) - source * cosine) / (1 + dot(source, outward))
        of_stars = (outward - unit * cosine) / (1 + cosine)
        return erfa.SRS / length(observer) * (of_object - of_stars)

    def residuals(self, states: Floats, partials: Floats | None = None) -> tuple[Floats, Floats]:
        """Return observed - bias - computed (n, m, 2), and the computed place's partials (n, m, 2, k), in arcsec.

        `states` (n, m, 6) and their `partials` (n, m, k, 6) are barycentric. The computed place is
        projected stereographically about the observed one, which is safe at the poles and far from the
        solution.
        """
        sight = self.sight_lines_au(states)
        range_au = length(sight)
        unit = sight / range_au
        stretch = 2 / (1 + dot(unit, self.direction))
        place_rad = stretch * np.einsum("mij,nmj->nmi", self.axes, unit + self._deflection_rad(sight, unit))
        residual_arcsec = -erfa.DR2AS * place_rad - self.bias_arcsec
        if partials is None:
            return residual_arcsec, np.empty((*residual_arcsec.shape, 0))
        by_sight = self.axes - place_rad[..., None] / 2 * (unit + self.direction)[..., None, :]
        by_sight *= (erfa.DR2AS * stretch / range_au)[..., None]
        # A longer range means an earlier departure of the light.
        velocity = states[..., 3:]
        lag = velocity / (LIGHT_AU_D + dot(unit, velocity))
        by_position = by_sight - dot(by_sight, lag[..., None, :]) * unit[..., None, :]
        by_state = np.concatenate([by_position, -range_au[..., None] / LIGHT_AU_D * by_position], axis=-1)
        return residual_arcsec, by_state @ partials.mT
