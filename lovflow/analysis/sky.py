"""What an observer needs: where to point, how fast and how bright it will be, and how large a field to search."""

import datetime
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import erfa
import numpy as np
import xarray as xr

from lovflow.analysis.clouds import TABLES as CLOUD_TABLES
from lovflow.analysis.clouds import Cloud, cloud_of
from lovflow.dynamics.table import check_dates
from lovflow.errors import InputError
from lovflow.fit.prediction import Sky, Station, east_and_north, offsets_arcsec, sky_of
from lovflow.formats.stations import has_site
from lovflow.formats.text import located
from lovflow.orbits.constants import Floats
from lovflow.orbits.timescales import mjd_to_datetime, parse_date, tdb_to_utc
from lovflow.risk.weighted import weighted_quantile
from lovflow.store.asking import ResultOrStore, result_of
from lovflow.store.entries import is_ranged
from lovflow.tables.datasets import to_dataset
from lovflow.tables.registry import TABLES
from lovflow.tables.rows import NO_IMPACTOR

MOST_TIMES = 500  # each time needs about 0.5 MB while it is computed
DEFAULT_TOP = 50
_FEWEST_ORBITS = 10  # the fewest from which a spread can be estimated
_DRAWN_IMPACTORS = 20
_FOLLOW_UP_D = 1 / 24  # how long after a tracklet's last observation another telescope may follow it up

Time = str | datetime.datetime | np.datetime64


def _station_at(cloud: Cloud, code: str, times: list[Time], argument: str) -> Station:
    """Check the UTC times that the user gave as `argument`, and return the observer with that MPC code at them."""
    if not 1 <= len(times) <= MOST_TIMES:
        raise InputError(
            f"`{argument}` needs between 1 and {MOST_TIMES} times, like 2024-01-20T22:30, and has {len(times)}"
        )
    with located(f"`{argument}`"):
        mjd_tdb = np.array(
            [parse_date(each.isoformat() if isinstance(each, datetime.date) else str(each)) for each in times]
        )
        for each in (mjd_tdb.min(), mjd_tdb.max()):
            check_dates(cloud.model, time=each)
    return Station.of(code.strip().upper(), mjd_tdb, cloud.model)


def _seen(cloud: Cloud, station: Station) -> Sky:
    return sky_of(station, cloud.model, cloud.epoch_mjd_tdb, cloud.vectors)


def _middle_of(cloud: Cloud, directions: Floats) -> int | None:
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
    if len(weight) < _FEWEST_ORBITS:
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
    if (middle := _middle_of(cloud, directions)) is None:
        return row
    centre, sun = directions[middle], erfa.pn(arc.sun_au[time] - arc.observer_au[time])[1]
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
        "altitude_deg": math.degrees(math.asin(np.clip(station.zenith[time] @ centre, -1, 1))),
        "sun_altitude_deg": math.degrees(math.asin(np.clip(station.zenith[time] @ sun, -1, 1))),
        "elongation_deg": math.degrees(erfa.sepp(centre, sun)),
        **_spread(offsets_arcsec(directions[flying], centre), cloud.weight[flying]),
    }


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
    if top < 0:
        raise InputError(f"`top` must not be negative, and is {top}")
    tree = result_of(store, name, CLOUD_TABLES)
    whole, ip = cloud_of(tree), np.array(tree["impactors"]["ip"])
    observer = _station_at(whole, station, [times] if isinstance(times, Time) else list(times), "times")
    rows: list[dict[str, Any]] = []
    for impactor in (NO_IMPACTOR, *np.argsort(-ip, kind="stable")[:top].tolist()):
        cloud = whole if impactor == NO_IMPACTOR else cloud_of(tree, impactor)
        sky, subject = _seen(cloud, observer), {"impactor": impactor, "ip": np.append(ip, np.nan)[impactor]}
        rows += [subject | _place(cloud, sky, observer, time) for time in range(len(observer.arc))]
    rows.sort(key=lambda row: row["mjd_tdb"])
    keys = [key for key in TABLES["ephemeris"].variables if key != "time"]
    columns = {key: np.array([row.get(key, np.nan) for row in rows]) for key in keys}
    return to_dataset(
        "ephemeris",
        columns,
        object=tree.attrs["object"],
        station=station.strip().upper(),
        left_out=max(0, len(ip) - top),
    )


class View(NamedTuple):
    """What a picture of the sky shows. The offsets (n, 2) are in arcseconds to the east and north of the centre."""

    station: str
    when: str
    centre_deg: tuple[float, float]
    fitting: Floats
    hitting: Floats


def _usual_view(results: xr.DataTree) -> tuple[str, Time]:
    """Return the default station and time for a picture of the sky.

    These are the Earth's centre and `as_of`. For ranging they are the last station, if it has a known site, and an hour
    after the last observation.
    """
    if not is_ranged(results.attrs):
        return "500", results.attrs["settings"]["as_of"]
    last = str(np.array(results["observations"]["station"])[-1])
    soon = mjd_to_datetime(tdb_to_utc(results.attrs["arc"]["last_mjd_tdb"] + _FOLLOW_UP_D))
    return last if has_site(last) else "500", str(soon.astype("datetime64[m]"))


def view_of(results: xr.DataTree, station: str | None, time: Time | None) -> View:
    """Compute where a station sees the orbits that fit, and those of the likeliest impactors, at one time."""
    usual_station, usual_time = _usual_view(results)
    whole, station = cloud_of(results), (station or usual_station).strip().upper()
    observer = _station_at(whole, station, [time or usual_time], "time")
    when = str(mjd_to_datetime(tdb_to_utc(observer.arc.mjd_tdb[0])))[:16].replace("T", " ")
    fitting = _seen(whole, observer).direction[:, 0]
    if (middle := _middle_of(whole, fitting)) is None:
        return View(station, when, (math.nan, math.nan), np.zeros((0, 2)), np.zeros((0, 2)))
    likeliest = np.argsort(-np.array(results["impactors"]["ip"]))[:_DRAWN_IMPACTORS].tolist()
    hitting = np.vstack(
        [fitting[:0], *(_seen(cloud_of(results, each), observer).direction[:, 0] for each in likeliest)]
    )
    offsets = (offsets_arcsec(each[np.isfinite(each[:, 0])], fitting[middle]) for each in (fitting, hitting))
    ra, dec = erfa.c2s(fitting[middle])
    return View(station, when, (math.degrees(ra) % 360, math.degrees(dec)), *offsets)
