"""The Earth's orientation, with UT1 and polar motion from the IERS's tables in the package astropy-iers-data."""

from functools import cache
from pathlib import Path

import astropy_iers_data
import erfa
import numpy as np

from lovflow.orbits.constants import DAY_S, MJD_ZERO_JD, Floats
from lovflow.orbits.timescales import tdb_to_tt, utc_to_tdb

ROTATION_RAD_D = 2 * np.pi * 1.00273781191135448  # IERS Conventions 2010, eq. 5.14
# The columns of the MJD, the pole's x and y, and UT1 - UTC in a line of the IERS's Bulletin A.
_BULLETIN_COLUMNS = slice(7, 15), slice(18, 27), slice(37, 46), slice(58, 68)


def _tt_minus_utc_s(mjd_utc: Floats) -> Floats:
    return (tdb_to_tt(utc_to_tdb(mjd_utc)) - mjd_utc) * DAY_S


@cache
def _table() -> Floats:
    """Return a table whose four rows are the MJD, the pole's x and y in arcsec, and UT1 - TT in seconds.

    Unlike UT1 - UTC, UT1 - TT does not jump at leap seconds, so it can be interpolated. The IERS's final series begins
    in 1962. Bulletin A continues it, and predicts a year ahead.
    """
    final = np.loadtxt(astropy_iers_data.IERS_B_FILE, usecols=(4, 5, 6, 7))
    lines = Path(astropy_iers_data.IERS_A_FILE).read_text(encoding="ascii").splitlines()
    later = (line for line in lines if line[_BULLETIN_COLUMNS[3]].strip() and float(line[7:15]) > final[-1, 0])
    table = np.vstack([final, *([float(line[column]) for column in _BULLETIN_COLUMNS] for line in later)]).T.copy()
    table[3] -= _tt_minus_utc_s(table[0])
    return table


def last_tabulated_mjd_utc() -> float:
    return float(_table()[0, -1])


def to_terrestrial(mjd_utc: Floats, mjd_tt: Floats) -> Floats:
    """Return the rotations (m, 3, 3) from the ICRF to Earth-fixed axes, with IAU 2000B precession and nutation.

    Outside the IERS's tables, the reported time is used as UT1. Before 1962 that is correct, and after the tables end
    it misplaces a station by up to 420 m.
    """
    days, *columns = _table()
    x_arcsec, y_arcsec, lead_s = (np.interp(mjd_utc, days, column, left=np.nan, right=np.nan) for column in columns)
    mjd_ut1 = np.where(np.isnan(lead_s), mjd_utc, mjd_tt + lead_s / DAY_S)
    pole_rad = np.nan_to_num([x_arcsec, y_arcsec]) * erfa.DAS2R
    return erfa.c2t00b(MJD_ZERO_JD, mjd_tt, MJD_ZERO_JD, mjd_ut1, *pole_rad)


def spin_axis(mjd_tt: Floats) -> Floats:
    """Return the Earth's axis of rotation at these times, as ICRF unit vectors (m, 3)."""
    return erfa.c2i00b(MJD_ZERO_JD, mjd_tt)[:, 2]
