"""Seeded astrometry of a known orbit."""

import erfa
import numpy as np

from lovflow.dynamics.ephemeris import body_states
from lovflow.dynamics.propagation import states_at
from lovflow.fit.observers import geocentric_km, observation_times
from lovflow.orbits.constants import AU_KM, LIGHT_AU_D
from lovflow.orbits.observations import Astrometry, blank_observations
from lovflow.orbits.solution import Orbit

# Near opposition and 0.21 au from the Earth at its epoch.
APOLLO = Orbit("synthetic", 60000.0, "keplerian", [1.7, 0.45, 12, 150, 290, 29], np.eye(6), h_mag=21.0)


def nights(*days, per_night=3):
    """MJD (UTC) of `per_night` exposures, half an hour apart, on each of these days after APOLLO's epoch."""
    return (APOLLO.epoch_mjd_tdb + 0.3 + np.add.outer(days, np.arange(per_night) / 48)).ravel()


def vector_at(orbit, model, mjd_tdb):
    """The orbit vector at another epoch."""
    when = np.array([mjd_tdb])
    state = states_at(model, orbit.epoch_mjd_tdb, orbit.vector[None], when)[0][0, 0]
    return np.concatenate([state - body_states(model, "Sun", when)[0], orbit.vector[6:]])


def observe(orbit, model, mjd_utc, *, stations=("G96",), sigma_arcsec=0.5, seed=0):
    """Observations with Gaussian errors and their true sigmas, from the stations in turn. No seed, no errors.

    Light time comes from propagating to the moment of emission and the Sun's deflection from ERFA, so that
    neither shares code with the fit.
    """
    records = blank_observations(len(mjd_utc))
    records["mjd_utc"], records["station"] = np.sort(mjd_utc), np.resize(stations, len(records))
    records["technique"], records["sigma_arcsec"] = "C", sigma_arcsec
    astrometry = Astrometry(orbit.name, records)
    mjd_tdb = observation_times(records["mjd_utc"])
    observer_au = body_states(model, "Earth", mjd_tdb)[:, :3] + geocentric_km(astrometry) / AU_KM
    range_au = 0.0
    for _ in range(4):
        states, _ = states_at(model, orbit.epoch_mjd_tdb, orbit.vector[None], mjd_tdb - range_au / LIGHT_AU_D)
        range_au, direction = erfa.pn(states[0, :, :3] - observer_au)

    sun_au = body_states(model, "Sun", mjd_tdb)[:, :3]
    (distance_au, outward), (_, source) = erfa.pn(observer_au - sun_au), erfa.pn(states[0, :, :3] - sun_au)
    of_object, of_stars = (erfa.ld(1, direction, each, outward, distance_au, 0) for each in (source, direction))
    ra, dec = erfa.c2s(direction + of_object - of_stars)
    errors = np.zeros(2) if seed is None else np.random.default_rng(seed).normal(size=(2, len(records)))
    records["ra_deg"] = (np.degrees(ra) + errors[0] * sigma_arcsec / 3600 / np.cos(dec)) % 360
    records["dec_deg"] = np.degrees(dec) + errors[1] * sigma_arcsec / 3600
    return astrometry


def sigmas_from(orbit, fit):
    """How far `orbit` is from a fit, in the sigmas of the fit's covariance."""
    offset = vector_at(orbit, fit.problem.model, fit.orbit.epoch_mjd_tdb) - fit.orbit.vector
    return np.linalg.norm(np.linalg.solve(fit.orbit.covariance_root("icrf"), offset[fit.orbit.solved_slots]))
