"""Converts impact states on the Moon to lunar latitudes and longitudes."""

import erfa
import numpy as np

from lovflow.orbits.constants import AU_D_KM_S, J2000_MJD, Floats
from lovflow.risk.impact_site import Site

# The IAU's model of the Moon's rotation (its report for 2009), which gives the mean-Earth frame of lunar maps. All
# values are in degrees. Each row has an argument at J2000 and its rate per day, and then the amplitudes of its terms in
# the pole's right ascension (sine), the pole's declination (cosine) and the prime meridian (sine).
_LIBRATIONS = np.array(
    [
        (125.045, -0.0529921, -3.8787, 1.5419, 3.5610),
        (250.089, -0.1059842, -0.1204, 0.0239, 0.1208),
        (260.008, 13.0120009, 0.0700, -0.0278, -0.0642),
        (176.625, 13.3407154, -0.0172, 0.0068, 0.0158),
        (357.529, 0.9856003, 0.0, 0.0, 0.0252),
        (311.589, 26.4057084, 0.0072, -0.0029, -0.0066),
        (134.963, 13.0649930, 0.0, 0.0009, -0.0047),
        (276.617, 0.3287146, 0.0, 0.0, -0.0046),
        (34.226, 1.7484877, 0.0, 0.0, 0.0028),
        (15.134, -0.1589763, -0.0052, 0.0008, 0.0052),
        (119.743, 0.0036096, 0.0, 0.0, 0.0040),
        (239.961, 0.1643573, 0.0, 0.0, 0.0019),
        (25.053, 12.9590088, 0.0043, -0.0009, -0.0044),
    ]
)


def _to_lunar_axes(mjd_tdb: Floats) -> Floats:
    """Return the rotation matrices (n, 3, 3) from the ICRF to the Moon's mean-Earth frame."""
    days, (start, rate, of_ra, of_dec, of_meridian) = mjd_tdb - J2000_MJD, _LIBRATIONS.T
    arguments, centuries = np.radians(start + rate * days[:, None]), days / 36_525
    ra = np.radians(269.9949 + 0.0031 * centuries + np.sin(arguments) @ of_ra)
    dec = np.radians(66.5392 + 0.0130 * centuries + np.cos(arguments) @ of_dec)
    meridian = np.radians(38.3213 + 13.17635815 * days - 1.4e-12 * days**2 + np.sin(arguments) @ of_meridian)
    return erfa.rz(meridian, erfa.rx(np.pi / 2 - dec, erfa.rz(np.pi / 2 + ra, np.eye(3))))


def lunar_site(states: Floats, mjd_tdb: Floats) -> Site:
    """Return the impact sites of Moon-centred ICRF states (n, 6) that lie on the Moon's sphere.

    Longitudes are measured eastwards from the mean direction of the Earth.
    """
    (_, up), (speed_au_d, way) = erfa.pn(states[:, :3]), erfa.pn(states[:, 3:])
    longitude, latitude = erfa.c2s(erfa.rxp(_to_lunar_axes(mjd_tdb), up))
    angles_deg = np.degrees([latitude, longitude, np.arcsin(np.clip(-erfa.pdp(up, way), -1, 1))])
    return Site._make((mjd_tdb, *angles_deg, speed_au_d * AU_D_KM_S))
