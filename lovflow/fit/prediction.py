"""Where orbits appear to an observer."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import erfa
import numpy as np
from numpy.typing import NDArray

from lovflow.dynamics.model import ForceModel
from lovflow.dynamics.propagation import states_at
from lovflow.errors import InputError
from lovflow.fit.arc import Arc, length
from lovflow.fit.observers import geocentric_km
from lovflow.fit.photometry import dimming_mag
from lovflow.formats.stations import has_site, stations
from lovflow.formats.text import shown
from lovflow.orbits.constants import AU_KM, EARTH_RADIUS_KM, Floats
from lovflow.orbits.observations import Astrometry, blank_observations
from lovflow.orbits.timescales import tdb_to_utc

_SHADOW_KM = 1.4e6  # the length of the umbra. Farther away the Earth hides only a part of the Sun


def station_code(given: str) -> str:
    """Return a station's code as the MPC writes it, or raise `InputError` unless that station has a fixed site."""
    if not has_site(code := str(given).strip().upper()):
        fault = "has no fixed site" if code in stations() else "is not on the MPC's list"
        raise InputError(f"the station {shown(code)} {fault}; give a code like K88, or 500 for the Earth's centre")
    return code


class Station(NamedTuple):
    """An observer at m times. `zenith` (m, 3) points away from the Earth's centre, and is NaN at the centre."""

    arc: Arc
    zenith: Floats

    @staticmethod
    def of(code: str | Sequence[str], mjd_tdb: Floats, model: ForceModel) -> "Station":
        """Return the observer at these times, at one MPC station or at one for each time.

        A code without a fixed site raises `InputError`.
        """
        code = station_code(code) if isinstance(code, str) else list(map(station_code, code))
        records = blank_observations(len(mjd_tdb))
        records["station"], records["mjd_utc"], records["ra_deg"], records["dec_deg"] = code, tdb_to_utc(mjd_tdb), 0, 0
        astrometry = Astrometry("", records)
        with np.errstate(invalid="ignore"):
            return Station(Arc.of(astrometry, model), (site := geocentric_km(astrometry)) / length(site))

    def at(self, rows: NDArray[Any]) -> "Station":
        """Return the observer at some of its times."""
        return Station(self.arc[rows], self.zenith[rows])

    @property
    def sun(self) -> Floats:
        """Return the directions (m, 3) to the Sun."""
        return np.asarray(erfa.pn(self.arc.sun_au - self.arc.observer_au)[1])

    def altitude_deg(self, directions: Floats) -> Floats:
        """Return the altitudes of directions (..., m, 3), without air. They are NaN at the Earth's centre."""
        return np.degrees(np.arcsin(np.clip((self.zenith * directions).sum(axis=-1), -1, 1)))

    def elongation_deg(self, directions: Floats) -> Floats:
        """Return the angles from the Sun of directions (..., m, 3)."""
        return np.degrees(np.arccos(np.clip((self.sun * directions).sum(axis=-1), -1, 1)))


class Sky(NamedTuple):
    """How n orbits appear at m times, as ICRF vectors (n, m, 3) and numbers (n, m), NaN once an orbit has ended.

    In the Earth's shadow the dimming is infinite.
    """

    direction: Floats
    motion_rad_d: Floats
    range_au: Floats
    dimming_mag: Floats

    @property
    def rate_arcsec_min(self) -> Floats:
        return length(self.motion_rad_d)[..., 0] * erfa.DR2AS / 1440


def sky_of(station: Station, model: ForceModel, epoch_mjd_tdb: float, vectors: Floats) -> Sky:
    """Propagate orbits (n, 10), and return how they appear from a station.

    The directions are astrometric: they include the light's travel time, but not aberration.
    """
    return appearance(station, states_at(model, epoch_mjd_tdb, vectors, station.arc.mjd_tdb)[0])


def appearance(station: Station, states: Floats) -> Sky:
    """Return how orbits appear from a station, given their barycentric states (n, m, 6) at its times."""
    arc = station.arc
    sight_au = arc.sight_lines_au(states)
    range_au = length(sight_au)
    direction, velocity = sight_au / range_au, states[..., 3:] - arc.observer_au_d
    motion = np.cross(direction, np.cross(velocity, direction)) / range_au
    dimming = np.where(_is_in_shadow(station, sight_au), np.inf, dimming_mag(sight_au, states[..., :3] - arc.sun_au))
    return Sky(direction, motion, range_au[..., 0], dimming)


def _is_in_shadow(station: Station, sight_au: Floats) -> NDArray[np.bool_]:
    """Tell which places (n, m, 3), given from the observer, lie in the Earth's shadow, which is taken as a cylinder."""
    geocentric_km = sight_au * AU_KM + np.nan_to_num(station.zenith) * EARTH_RADIUS_KM
    behind_km = -(geocentric_km * station.sun).sum(axis=-1)
    aside_km = length(geocentric_km + behind_km[..., None] * station.sun)[..., 0]
    return np.asarray((behind_km > 0) & (behind_km < _SHADOW_KM) & (aside_km < EARTH_RADIUS_KM))


def east_and_north(centre: Floats) -> Floats:
    """Return the unit vectors (2, 3) that point east and north at the direction `centre` on the sky."""
    ra, dec = erfa.c2s(centre)
    return np.array([erfa.s2c(ra + np.pi / 2, 0.0), erfa.s2c(ra, dec + np.pi / 2)])


def offsets_arcsec(directions: Floats, centre: Floats) -> Floats:
    """Return the offsets (n, 2) of directions to the east and the north of `centre`.

    The projection is azimuthal equidistant, so each offset has the true separation and position angle, however large.
    """
    angle = erfa.pap(centre, directions)
    return erfa.DR2AS * (erfa.sepp(centre, directions) * np.array([np.sin(angle), np.cos(angle)])).T
