"""The place where an orbit meets the Earth, with the atmosphere ignored."""

from typing import NamedTuple

import erfa
import numpy as np

from lovflow.orbits.constants import AU_D_KM_S, AU_KM, GM_EARTH_AU3_D2, MJD_ZERO_JD, Floats
from lovflow.orbits.timescales import tdb_to_tt, tdb_to_utc

ENTRY_HEIGHT_KM = 100.0  # the height for which fireball trajectories are published
HIGHEST_KM = 150.0
# The part of the path that is searched, in Earth radii before and after it meets the sphere of the equatorial radius.
# At any angle of entry it includes both `HIGHEST_KM` and the ground.
_BEFORE_RADII, _AFTER_RADII = 0.35, 0.15
_HALVINGS = 26  # this many bisections of that path leave 5 cm


class Site(NamedTuple):
    """When, where and how orbits pass a given height above the Earth."""

    mjd_tdb: Floats
    latitude_deg: Floats  # geodetic, on WGS84
    longitude_deg: Floats  # east; UT1 is taken to be UTC
    angle_deg: Floats  # of the geocentric velocity, below the local horizontal
    speed_km_s: Floats  # geocentric


def _coast(states: Floats, days: Floats) -> Floats:
    """Propagate geocentric states by two-body motion over a small part of a radius, in four Runge-Kutta steps."""

    def rate(y: Floats) -> Floats:
        return np.hstack([y[:, 3:], -GM_EARTH_AU3_D2 * y[:, :3] / np.linalg.norm(y[:, :3], axis=1, keepdims=True) ** 3])

    h = days[:, None] / 4
    for _ in range(4):
        k1 = rate(states)
        k2 = rate(states + h / 2 * k1)
        k3 = rate(states + h / 2 * k2)
        states = states + h / 6 * (k1 + 2 * k2 + 2 * k3 + rate(states + h * k3))
    return states


def _geodetic(states: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the longitude from the intermediate origin, the latitude, the height in km and the sine of the descent.

    The states are in the celestial intermediate frame, and the angles in radians.
    """
    longitude, latitude, height_m = erfa.gc2gd(erfa.WGS84, states[:, :3] * AU_KM * 1000)
    descent = -np.sum(erfa.s2c(longitude, latitude) * states[:, 3:], axis=1) / np.linalg.norm(states[:, 3:], axis=1)
    return longitude, latitude, height_m / 1000, descent


def site(states: Floats, mjd_tdb: Floats, height_km: float) -> Site:
    """Return when and where impacting orbits pass `height_km` above the WGS84 ellipsoid.

    `states` (n, 6) are geocentric ICRF states on the sphere of the equatorial radius. A grazing orbit that never gets
    that low gives its lowest point instead.
    """
    to_date = erfa.c2i00b(MJD_ZERO_JD, tdb_to_tt(mjd_tdb))
    states = np.hstack([erfa.rxp(to_date, states[:, :3]), erfa.rxp(to_date, states[:, 3:])])
    radius_d = np.linalg.norm(states[:, :3], axis=1) / np.linalg.norm(states[:, 3:], axis=1)
    early, late = -_BEFORE_RADII * radius_d, _AFTER_RADII * radius_d
    for _ in range(_HALVINGS):
        middle = (early + late) / 2
        there = _coast(states, middle)
        longitude, latitude, height, descent = _geodetic(there)
        falling = (height > height_km) & (descent > 0)
        early, late = np.where(falling, middle, early), np.where(falling, late, middle)
    turned = longitude - erfa.era00(MJD_ZERO_JD, tdb_to_utc(mjd_tdb + middle))
    angles_deg = np.degrees([latitude, erfa.anpm(turned), np.arcsin(descent)])
    return Site._make((mjd_tdb + middle, *angles_deg, np.linalg.norm(there[:, 3:], axis=1) * AU_D_KM_S))
