"""What an observer needs: where to point, how fast and how bright it will be, and how large a field to search."""

import datetime
import math
import re
from collections.abc import Iterable
from typing import Any

import erfa
import numpy as np
import xarray as xr

from lovflow.analysis.clouds import TABLES as CLOUD_TABLES
from lovflow.analysis.clouds import Cloud, Clouds
from lovflow.dynamics.model import ForceModel
from lovflow.dynamics.table import check_covered
from lovflow.errors import InputError
from lovflow.fit.prediction import Sky, Station, east_and_north, offsets_arcsec, station_code
from lovflow.formats.text import located, shown
from lovflow.orbits.constants import DAY_S, Floats
from lovflow.orbits.timescales import mjd_to_datetime, parse_date, tdb_to_utc
from lovflow.risk.weighted import weighted_quantile
from lovflow.store.asking import ResultOrStore, result_of
from lovflow.tables.datasets import to_dataset
from lovflow.tables.registry import TABLES

MOST_TIMES = 500  # each time needs about 0.5 MB while it is computed
DEFAULT_TOP = 50
_FEWEST_ORBITS = 10  # the fewest from which a spread can be estimated
_UNITS_D = {"s": 1 / DAY_S, "m": 1 / 1440, "min": 1 / 1440, "h": 1 / 24, "d": 1.0, "": 1.0}
_LONGEST_STEP_D = 1e7  # longer than any ephemeris, and short enough to count in milliseconds

Time = str | datetime.datetime | np.datetime64


def time_mjd_tdb(time: Time, model: ForceModel, argument: str) -> float:
    """Return a UTC time that the user gave as `argument`. It raises `InputError` unless the ephemeris covers it."""
    with located(f"`{argument}`"):
        mjd_tdb = parse_date(time.isoformat() if isinstance(time, datetime.date) else str(time))
        check_covered(model, time=mjd_tdb)
    return mjd_tdb


def station_at(cloud: Cloud, code: str, times: list[Time], argument: str) -> Station:
    """Check the UTC times that the user gave as `argument`, and return the observer with that MPC code at them."""
    if not 1 <= len(times) <= MOST_TIMES:
        raise InputError(
            f"`{argument}` needs between 1 and {MOST_TIMES} times, like 2024-01-20T22:30, and has {len(times)}"
        )
    return Station.of(code, np.array([time_mjd_tdb(each, cloud.model, argument) for each in times]), cloud.model)


def time_range(start: str, end: str, step: str) -> list[Time]:
    """Return the UTC times from `start` up to `end`, a `step` apart, which is written like 10m, 2h or 1d."""
    found = re.fullmatch(r"(\d*\.?\d+) *(|s|m|min|h|d)", step.strip().lower())
    if not found or (step_d := float(found[1]) * _UNITS_D[found[2]]) < 1 / DAY_S:
        raise InputError(f"`step` is {shown(step)}; write it like 30s, 10m, 2h or 1d")
    with located("`start_time`"):
        first = mjd_to_datetime(tdb_to_utc(parse_date(start)))
    with located("`end_time`"):
        last = mjd_to_datetime(tdb_to_utc(parse_date(end)))
    stride = np.timedelta64(round(min(step_d, _LONGEST_STEP_D) * DAY_S * 1000), "ms")
    if not 1 <= (count := int((last - first) // stride) + 1) <= MOST_TIMES:
        fault = (
            "`end_time` is before `start_time`"
            if count < 1
            else f"the range has {count:,} times, and the limit is {MOST_TIMES}"
        )
        raise InputError(fault + "; take a longer `step`" * (count > 1))
    return list(first + stride * np.arange(count))


def middle_of(cloud: Cloud, directions: Floats) -> int | None:
    """Return the index of the orbit to point at, or None if all orbits have ended.

    That is the nominal, if the cloud has one and it has not ended. Otherwise it is the orbit nearest to the median
    position on the sky.
    """
    flying = np.flatnonzero(np.isfinite(directions[:, 0]))
    if not len(flying) or (cloud.has_nominal and flying[0] == 0):
        return 0 if len(flying) else None
    offsets = offsets_arcsec(directions[flying], cloud.weight[flying] @ directions[flying])
    median = [weighted_quantile(each, cloud.weight[flying], 0.5) for each in offsets.T]
    return int(flying[np.linalg.norm(offsets - median, axis=1).argmin()])


def _spread(offsets: Floats, weight: Floats) -> dict[str, float]:
    """Return the 1σ ellipse of offsets on the sky, and the radii that hold 95 % and 99.7 % of their weight.

    All are measured about the zero offset. The result is empty if there are too few orbits.
    """
    if np.count_nonzero(weight) < _FEWEST_ORBITS:
        return {}
    variances, axes = np.linalg.eigh(offsets.T * weight @ offsets / weight.sum())
    minor, major = np.sqrt(np.maximum(variances, 0))
    radii = np.linalg.norm(offsets, axis=1)
    return {
        "sigma_major_arcsec": major,
        "sigma_minor_arcsec": minor,
        "axis_deg": math.degrees(math.atan2(*axes[:, 1])) % 180,
        "radius_95_arcsec": weighted_quantile(radii, weight, 0.95),
        "radius_997_arcsec": weighted_quantile(radii, weight, 0.997),
    }


def _place(cloud: Cloud, sky: Sky, station: Station, time: int) -> dict[str, float]:
    """Return the ephemeris row of a cloud at the time with the index `time`.

    If all orbits have ended by then, the row has only `mjd_tdb` and `flying`.
    """
    directions, arc = sky.direction[:, time], station.arc
    flying = np.isfinite(directions[:, 0])
    row = {"mjd_tdb": arc.mjd_tdb[time], "flying": 1 - cloud.weight[~flying].sum() if flying.any() else 0.0}
    if (middle := middle_of(cloud, directions)) is None:
        return row
    centre, now = directions[middle], station.at(np.array([time]))
    ra, dec = erfa.c2s(centre)
    east, north = east_and_north(centre) @ sky.motion_rad_d[middle, time] * erfa.DR2AS / 1440
    return {
        **row,
        "ra_deg": math.degrees(ra) % 360,
        "dec_deg": math.degrees(dec),
        "rate_arcsec_min": math.hypot(east, north),
        "direction_deg": math.degrees(math.atan2(east, north)) % 360,
        "range_au": sky.range_au[middle, time],
        "v_mag": cloud.h_mag[middle] + sky.dimming_mag[middle, time],
        "altitude_deg": now.altitude_deg(centre)[0],
        "sun_altitude_deg": now.altitude_deg(now.sun)[0],
        "elongation_deg": now.elongation_deg(centre)[0],
        **_spread(offsets_arcsec(directions[flying], centre), cloud.weight[flying]),
    }


def places_of(cloud: Cloud, station: Station) -> list[dict[str, float]]:
    """Return a cloud's rows of the ephemeris, one for each of the station's times."""
    sky = cloud.seen_from(station)
    return [_place(cloud, sky, station, time) for time in range(len(station.arc))]


def ephemeris(
    store: ResultOrStore,
    station: str,
    times: Time | Iterable[Time],
    name: str | None = None,
    *,
    top: int = DEFAULT_TOP,
) -> xr.Dataset:
    """Predict the sky position, motion, brightness and uncertainty of an object, and of each impactor separately.

    Parameters
    ----------
    store
        An object's result, as `lovflow.open_results` or the computed `lovflow.stages` give it, or the path of a store.
    station
        The MPC's code of the observer; ``"500"`` is the Earth's centre.
    times
        One time or up to 500, in UTC. Each is text like ``"2024-01-20T22:30"``, a ``datetime`` or a ``datetime64``.
        For a range, pass ``pandas.date_range(start, end, freq="1D")``.
    name
        The object in the store. It is not needed for a result, or for a store of one object.
    top
        How many of the likeliest impactors to include.

    Returns
    -------
    xarray.Dataset
        For each time a row of the whole object, whose ``impactor`` is -1, and a row for each impactor that is included.
        The attribute ``left_out`` counts the other impactors.

    Raises
    ------
    InputError
        If the station is unknown or has no fixed site, or if a time is no date or lies outside the ephemeris.
    StoreError
        If the store has no whole result of the object.

    Examples
    --------
    >>> import lovflow
    >>> places = lovflow.ephemeris("results.zarr", "G96", "2025-03-01T06:00", top=1)
    >>> places.impactor.values.tolist()
    [-1, 0]
    >>> whole = places.isel(place=0)
    >>> print(f"RA {whole.ra_deg:.2f}, Dec {whole.dec_deg:+.2f}, V {whole.v_mag:.1f}")
    RA 122.07, Dec +13.70, V 25.2
    """
    tree = result_of(store, name, CLOUD_TABLES)
    clouds = Clouds(tree)
    observer = station_at(clouds.whole, station, [times] if isinstance(times, Time) else list(times), "times")
    rows: list[dict[str, Any]] = []
    for impactor, cloud in clouds.subjects(top).items():
        rows += [{"impactor": impactor, "ip": clouds.ip(impactor)} | row for row in places_of(cloud, observer)]
    rows.sort(key=lambda row: row["mjd_tdb"])
    keys = [key for key in TABLES["ephemeris"].variables if key != "time"]
    columns = {key: np.array([row.get(key, np.nan) for row in rows]) for key in keys}
    return to_dataset(
        "ephemeris",
        columns,
        object=tree.attrs["object"],
        station=station_code(station),
        left_out=max(0, len(clouds.impactors) - top),
    )
