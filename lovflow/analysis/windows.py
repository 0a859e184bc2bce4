"""`lovflow.windows`: when an object and its impactors can be observed, and what a measurement would settle."""

from typing import Any

import numpy as np
import xarray as xr

from lovflow.analysis.clouds import TABLES as CLOUD_TABLES
from lovflow.analysis.clouds import Cloud, Clouds
from lovflow.analysis.removal import removal_chances
from lovflow.analysis.sky import MOST_TIMES, Time, places_of, time_mjd_tdb
from lovflow.analysis.spans import Span, archive_ephemeris, leading_orbit, spans_of
from lovflow.errors import InputError
from lovflow.fit.prediction import Station, station_code
from lovflow.orbits.constants import YEAR_D
from lovflow.orbits.timescales import mjd_to_datetime, tdb_to_utc
from lovflow.places.visibility import LIMIT_RANGE_MAG, Limits, check_range
from lovflow.store.asking import ResultOrStore, result_of
from lovflow.tables.datasets import to_dataset
from lovflow.tables.registry import TABLES
from lovflow.tables.rows import NO_IMPACTOR

_USUAL_ACCURACY_ARCSEC = 0.3
_LONGEST_YEARS = 200  # an object that is always bright takes about a second for each year


def _rows(cloud: Cloud, code: str, spans: list[Span]) -> list[dict[str, Any]]:
    """Return a cloud's windows with its places at their best times."""
    rows = []
    for first in range(0, len(spans), MOST_TIMES):
        some = spans[first : first + MOST_TIMES]
        places = places_of(cloud, Station.of(code, np.array([span.best for span in some]), cloud.model))
        rows += [
            place | {"start": span.start, "end": span.end, "nights": span.nights}
            for span, place in zip(some, places, strict=True)
        ]
    return rows


def _at_one_time(cloud: Cloud, code: str, mjd_tdb: float, limits: Limits) -> Span:
    """Return a span of no length, which has one night if the cloud can be observed then, and otherwise none."""
    orbit, station = leading_orbit(cloud, mjd_tdb, mjd_tdb), Station.of(code, np.array([mjd_tdb]), cloud.model)
    is_met = limits.are_met(station, orbit.seen_from(station), orbit.h_mag)
    return Span(mjd_tdb, mjd_tdb, mjd_tdb, int(is_met.item()), 0.0)


def _add_removal_chances(
    rows: list[dict[str, Any]],
    subjects: dict[int, Cloud],
    clouds: Clouds,
    code: str,
    planned: float | None,
    accuracy_arcsec: float,
) -> None:
    """Give each row the chance of removal by a measurement at the `planned` time, or else at the row's best time."""
    ip = {number: clouds.ip(number) for number in subjects}

    def chances(mjd_tdb: float, numbers: Any) -> dict[int, float]:
        station = Station.of(code, np.array([mjd_tdb]), clouds.whole.model)
        return removal_chances({each: subjects[each] for each in (NO_IMPACTOR, *numbers)}, ip, station, accuracy_arcsec)

    at_planned = {} if planned is None else chances(planned, subjects)
    for row in rows:
        number = row["impactor"]
        own = at_planned or chances(row["mjd_tdb"], subjects if number == NO_IMPACTOR else [number])
        row["removal_chance"] = own[number]


def _table(rows: list[dict[str, Any]], **attrs: Any) -> xr.Dataset:
    keys = [key for key in TABLES["windows"].variables if key != "time"]
    columns: dict[str, Any] = {key: np.array([row.get(key, np.nan) for row in rows], float) for key in keys}
    columns |= {key: columns[key].astype(np.int32) for key in ("impactor", "nights")}
    columns |= {key: mjd_to_datetime(tdb_to_utc(columns[key])) for key in ("start", "end")}
    columns["field_arcmin"] = 2 * columns["radius_997_arcsec"] / 60
    return to_dataset("windows", columns, **attrs)


def windows(
    results: ResultOrStore,
    start_time: Time | None = None,
    end_time: Time | None = None,
    limit_mag: float | None = None,
    *,
    station: str = "500",
    name: str | None = None,
    top: int = 10,
    min_elongation_deg: float = 45.0,
    min_altitude_deg: float = 20.0,
    max_sun_altitude_deg: float = -12.0,
    time: Time | None = None,
    accuracy_arcsec: float | None = None,
    archive: bool = False,
) -> xr.Dataset:
    """Find the runs of nights on which an object, and each of its likely impactors alone, can be observed.

    The object counts as observable when its nominal orbit is, and an impactor when its representative is. The Moon and
    the Milky Way are ignored.

    Parameters
    ----------
    results
        An object's result, as `lovflow.open_results` or the computed `lovflow.stages` give it, or the path of a store.
    start_time, end_time
        The UTC times between which to search, in either order and at most 200 years apart. They may lie before the
        discovery, to look for precoveries.
    limit_mag
        The faintest V that the observer can detect.
    station
        The MPC's code of the observer. At ``"500"``, the Earth's centre, neither night nor altitude matters.
    name
        The object in the store. It is not needed for a result, or for a store of one object.
    top
        How many of the likeliest impactors to include.
    min_elongation_deg, min_altitude_deg, max_sun_altitude_deg
        The least angle from the Sun, the least altitude, and the Sun's altitude below which it is night.
    time
        The UTC time of a planned measurement, for ``removal_chance``. Without a range of times, the object and each
        impactor get one row for this instant, whose ``nights`` is 0 if it cannot be observed then.
    accuracy_arcsec
        The error of that measurement in each coordinate, by default 0.3. Without `time`, the measurement is taken to be
        made at each row's best time.
    archive
        Whether to add the attribute ``archive``: the object's path in its windows, as text that CADC's search of image
        archives (SSOIS) takes.

    Returns
    -------
    xarray.Dataset
        A row for each window, first those of the whole object, whose ``impactor`` is -1. The attribute ``left_out``
        counts the impactors that were not considered.

    Raises
    ------
    InputError
        If the station is unknown, a time lies outside the ephemeris, `limit_mag` is missing, or the object has no H.
    StoreError
        If the store has no whole result of the object.

    Examples
    --------
    2024 YR4 comes back in 2028.

    >>> import lovflow
    >>> found = lovflow.windows("results.zarr", "2026", "2030", 24, station="G96", top=0)
    >>> print(found.start.values.astype("datetime64[M]"), found.v_mag.round().values)
    ['2028-12'] [21.]
    """
    tree, code = result_of(results, name, CLOUD_TABLES), station_code(station)
    if (start_time is None) != (end_time is None) or (start_time is None and time is None):
        raise InputError("give both `start_time` and `end_time`, or the `time` of a planned measurement")
    if start_time is not None and limit_mag is None:
        raise InputError("a window needs the faintest magnitude that you can detect; give `limit_mag`")
    limits = Limits(
        LIMIT_RANGE_MAG[1] if limit_mag is None else limit_mag,
        min_elongation_deg,
        min_altitude_deg,
        max_sun_altitude_deg,
    )
    limits.check()
    if accuracy_arcsec is not None or time is not None:
        accuracy_arcsec = _USUAL_ACCURACY_ARCSEC if accuracy_arcsec is None else accuracy_arcsec
        check_range("accuracy_arcsec", accuracy_arcsec, 1e-4, 3600)
    clouds = Clouds(tree)
    clouds.check_has_brightness()
    given = {"start_time": start_time, "end_time": end_time, "time": time}
    mjd_tdb = {key: time_mjd_tdb(each, clouds.whole.model, key) for key, each in given.items() if each is not None}
    first, last = sorted(mjd_tdb.get(key, mjd_tdb.get("time", 0.0)) for key in ("start_time", "end_time"))
    if start_time is not None and first == last:
        raise InputError(
            "`start_time` and `end_time` are the same instant, since a day begins at 0 h; give a later end"
        )
    if last - first > _LONGEST_YEARS * YEAR_D:
        raise InputError(f"`start_time` and `end_time` may be at most {_LONGEST_YEARS} years apart")

    subjects = clouds.subjects(top)
    if start_time is None:
        spans = [[_at_one_time(cloud, code, first, limits)] for cloud in subjects.values()]
    else:
        spans = spans_of(list(subjects.values()), code, first, last, limits)
    rows = [
        row | {"impactor": number, "ip": clouds.ip(number)}
        for (number, cloud), own in zip(subjects.items(), spans, strict=True)
        for row in _rows(cloud, code, own)
    ]
    attrs: dict[str, Any] = {"object": tree.attrs["object"], "station": code, **limits._asdict()}
    attrs |= {"considered": list(subjects)[1:], "left_out": max(0, len(clouds.impactors) - top)}
    attrs |= {key: str(mjd_to_datetime(tdb_to_utc(each))) for key, each in (("first", first), ("last", last))}
    if accuracy_arcsec is not None:
        _add_removal_chances(rows, subjects, clouds, code, mjd_tdb.get("time"), accuracy_arcsec)
        attrs |= {"accuracy_arcsec": accuracy_arcsec, "planned": "" if time is None else str(time)}
    if archive:
        attrs["archive"] = archive_ephemeris(
            leading_orbit(clouds.whole, first, last), code, [each for each in spans[0] if each.nights]
        )
    return _table(rows, **attrs)
