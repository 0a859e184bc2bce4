"""Time scales and calendar dates. Inside lovflow every time is a Modified Julian Date in TDB.

UTC is taken from ERFA's leap-second table, and keeps its last offset for all future dates. Before 1962 a date is in
UT, as the MPC's times then are.
"""

import datetime
import re
from functools import cache

import erfa
import numpy as np
from numpy.typing import ArrayLike, NDArray

from lovflow.errors import InputError
from lovflow.orbits.constants import DAY_S, J2000_MJD, MJD_ZERO_JD, Floats

_MJD_ZERO = np.datetime64("1858-11-17", "ms")
_FIRST_UTC_MJD = 37_665.0  # 1962 January 1
# TT - UT in seconds by year, thinned from Meeus, Astronomical Algorithms, chapter 10.
_DELTA_T_S = {
    1800: 13.1, 1810: 12.0, 1820: 11.6, 1830: 7.1, 1840: 5.4, 1850: 6.8, 1860: 7.7, 1866: 5.2,
    1870: 1.4, 1874: -2.8, 1880: -5.5, 1890: -6.0, 1896: -6.2, 1900: -2.8, 1910: 10.4, 1916: 18.2,
    1920: 21.2, 1926: 23.8, 1930: 24.0, 1940: 24.3, 1950: 29.1, 1960: 33.1, 1962: 34.0,
}  # fmt: skip
_ROUNDING_D = 1e-9  # more than a conversion rounds by, so that the midnight after a leap second stays on its own day


def _tdb_minus_tt_d(mjd: Floats) -> Floats:
    """Return TDB - TT in days, from the two leading terms of the series (USNO Circular 179). It is good to 40 µs."""
    centuries = (mjd - J2000_MJD) / 36_525
    annual_s = 0.001657 * np.sin(628.3076 * centuries + 6.2401)
    return (annual_s + 0.000022 * np.sin(575.3385 * centuries + 4.2970)) / DAY_S


def tt_to_tdb(mjd_tt: ArrayLike) -> Floats:
    mjd = np.asarray(mjd_tt, dtype=float)
    return mjd + _tdb_minus_tt_d(mjd)


def tdb_to_tt(mjd_tdb: ArrayLike) -> Floats:
    mjd = np.asarray(mjd_tdb, dtype=float)
    return mjd - _tdb_minus_tt_d(mjd)


def _tt_minus_utc_d(mjd_utc: Floats) -> Floats:
    """Return TT - UTC in days. Before 1962 it is TT - UT, interpolated in `_DELTA_T_S`."""
    # The bare ufuncs return a status where the wrappers would warn of a "dubious year".
    year, month, day, fraction, _ = erfa.ufunc.jd2cal(MJD_ZERO_JD, np.nan_to_num(mjd_utc))
    leap_s, _ = erfa.ufunc.dat(year, month, day, fraction)
    delta_t_s = np.interp(erfa.epj(MJD_ZERO_JD, np.nan_to_num(mjd_utc)), list(_DELTA_T_S), list(_DELTA_T_S.values()))
    return np.where(mjd_utc < _FIRST_UTC_MJD, delta_t_s, leap_s + 32.184) / DAY_S


@cache
def leap_second_days() -> frozenset[int]:
    """Return the MJD of each day that ends with a leap second."""
    steps = erfa.leap_seconds.get()[["year", "month"]].tolist()
    # Up to January 1972, UTC stepped by fractions of a second.
    return frozenset(int(erfa.cal2jd(*month, 1)[1]) - 1 for month in steps if month > (1972, 1))


def reported_mjd_utc(day_mjd: int, seconds: float) -> float:
    """Return the MJD (UTC) of a time that an observer reports as a day and the seconds since its midnight.

    An MJD cannot express 23:59:60, so on a day with a leap second the last two seconds are compressed into one. That
    keeps times in order, and `reported_to_tdb` undoes it.
    """
    if day_mjd in leap_second_days() and seconds > DAY_S - 1:
        seconds = DAY_S - 1 + (seconds - (DAY_S - 1)) / 2
    return day_mjd + seconds / DAY_S


def reported_to_tdb(mjd_utc: Floats) -> Floats:
    """Convert times from `reported_mjd_utc` to TDB, undoing its compression of a leap second."""
    squeezed_d = np.maximum(mjd_utc % 1 - (1 - 1 / DAY_S), 0)
    return utc_to_tdb(mjd_utc) + np.where(np.isin(np.floor(mjd_utc), list(leap_second_days())), squeezed_d, 0)


def utc_to_tdb(mjd_utc: ArrayLike) -> Floats:
    mjd = np.asarray(mjd_utc, dtype=float)
    return tt_to_tdb(mjd + _tt_minus_utc_d(mjd))


def tdb_to_utc(mjd_tdb: ArrayLike) -> Floats:
    mjd_tt = tdb_to_tt(mjd_tdb)
    return mjd_tt - _tt_minus_utc_d(mjd_tt - _tt_minus_utc_d(mjd_tt) + _ROUNDING_D)


def mjd_to_datetime(mjd: ArrayLike) -> NDArray[np.datetime64]:
    """Convert MJDs to calendar dates in the same time scale, to the millisecond. NaN gives NaT."""
    return _MJD_ZERO + np.round(np.asarray(mjd, dtype=float) * (DAY_S * 1000)).astype("timedelta64[ms]")


def datetime_to_mjd(time: ArrayLike) -> Floats:
    """Convert calendar dates to Modified Julian Dates in the same time scale."""
    return (np.asarray(time, dtype="datetime64[ms]") - _MJD_ZERO) / np.timedelta64(1, "D")


def utc_date(mjd_tdb: float) -> str:
    """Return the UTC day of a TDB time, as YYYY-MM-DD."""
    return str(mjd_to_datetime(tdb_to_utc(mjd_tdb)).astype("datetime64[D]"))


def days_between(first: str, last: str) -> int:
    """Return the number of days from one UTC date to another. Any time of day is ignored."""
    return (datetime.date.fromisoformat(last[:10]) - datetime.date.fromisoformat(first[:10])).days


def is_day(text: str) -> bool:
    """Return whether a text is a date in the form YYYY-MM-DD."""
    try:
        return datetime.date.fromisoformat(text).isoformat() == text
    except ValueError:
        return False


def parse_date(text: str) -> float:
    """Return the MJD (TDB) of a UTC date: a year (its first instant), YYYY-MM-DD, YYYY-MM-DD.ddd or an ISO time."""
    iso, fraction_d = text.strip(), 0.0
    if re.fullmatch(r"\d{4}", iso):
        iso += "-01-01"
    elif match := re.fullmatch(r"(\d{4}-\d\d-\d\d)(\.\d+)", iso):
        iso, fraction_d = match[1], float(match[2])
    try:
        moment = datetime.datetime.fromisoformat(iso)
        if moment.tzinfo is not None:
            moment = moment.astimezone(datetime.UTC).replace(tzinfo=None)
    except (ValueError, OverflowError):
        raise InputError(f"{text!r} is not a date; write it like 2120 or 2120-06-30") from None
    return float(utc_to_tdb(datetime_to_mjd(np.datetime64(moment)) + fraction_d))
