"""The priority list of a whole store, for one night."""

import os
import warnings

import numpy as np
import xarray as xr

from lovflow.errors import LovflowWarning
from lovflow.fit.prediction import station_code
from lovflow.formats.text import located
from lovflow.orbits.timescales import parse_date
from lovflow.places.priorities import DEFAULT_LIMIT_MAG, priority_list
from lovflow.places.visibility import Limits
from lovflow.prepare.settings import force_model, from_attrs
from lovflow.store.entries import Entry
from lovflow.store.history import solution_of
from lovflow.store.reading import Store
from lovflow.tables.codes import Status
from lovflow.tables.datasets import to_dataset
from lovflow.tables.rows import OF_MONITORING, Rows, rows_of


def _has_risk(entry: Entry) -> bool:
    summary = entry.attrs.get("summary", {})
    return entry.status == Status.COMPLETE and any(
        summary[f"{body}impactors"] > summary[f"{body}past_impactors"] for body in ("", "moon_")
    )


def _tables(opened: Store) -> tuple[Rows, Rows, Rows]:
    """Return the tables `objects`, `history` and `all_impactors`, made for the purpose if the store has none."""
    if catalogue := opened.catalogue:
        return catalogue.table("objects"), catalogue.table("history"), catalogue.table("all_impactors")
    as_of = opened.attrs["settings"]["as_of"]
    found = [solution_of(opened.location, entry, as_of) for entry in opened.entries if _has_risk(entry)]
    values = [each.values | {"solution": number, "status": Status.COMPLETE} for number, each in enumerate(found)]
    impactors = np.concatenate([np.zeros(0, OF_MONITORING["all_impactors"]), *(each.impactors for each in found)])
    return rows_of(OF_MONITORING["objects"], values), rows_of(OF_MONITORING["history"], values), impactors


def priorities_of(opened: Store, night: str | None, station: str, limits: Limits) -> xr.Dataset:
    """Return the priority list of the complete objects of an opened store."""
    night = str(night or opened.attrs["settings"]["as_of"]).strip()
    with located("`night`"):
        parse_date(night)
    objects, solutions, impactors = _tables(opened)
    model = force_model(from_attrs(opened.attrs["settings"] | {"engine": "native"}))
    rows = priority_list((objects, solutions, impactors), model, night, station, limits)
    risky = objects[objects["impactors"] > objects["past_impactors"]]
    can_hit_moon = objects["moon_impactors"] > objects["moon_past_impactors"]
    moon_only = objects["object"][can_hit_moon & (objects["impactors"] == objects["past_impactors"])].tolist()
    unrated = risky["object"][np.isnan(solutions["h_mag"][risky["solution"]])].tolist()
    return to_dataset(
        "priorities",
        rows,
        night=night,
        station=station_code(station),
        unrated=unrated,
        moon_only=moon_only,
        **limits._asdict(),
    )


def priorities(
    store: str | os.PathLike[str],
    night: str | None = None,
    *,
    station: str = "500",
    limit_mag: float = DEFAULT_LIMIT_MAG,
    min_elongation_deg: float = 45.0,
    min_altitude_deg: float = 20.0,
    max_sun_altitude_deg: float = -12.0,
) -> xr.Dataset:
    """List the objects of a store that can hit the Earth and can be observed on one night, the most urgent first.

    The priority is the Palermo value plus the logarithms of the benefit of an observation and of its urgency, which
    both lie between 0 and 1. The urgency is 1 if the object will be out of reach within a week.

    Parameters
    ----------
    store
        A folder or an fsspec URL.
    night
        The UTC day on whose evening the night begins, or a time from which to count 24 hours. The default is the
        store's present.
    station
        The MPC's code of the observer. At ``"500"``, the Earth's centre, neither night nor altitude matters.
    limit_mag
        The faintest V that the observer can detect.
    min_elongation_deg, min_altitude_deg, max_sun_altitude_deg
        The least angle from the Sun, the least altitude, and the Sun's altitude below which it is night.

    Returns
    -------
    xarray.Dataset
        A row for each object. Its ``impactor`` is -1, unless the object is lost and the field of that impactor is the
        better target. The attribute ``unrated`` names the objects with a risk and no absolute magnitude, and
        ``moon_only`` those that can hit only the Moon. Neither have a Palermo value, and so they are not ranked.

    Raises
    ------
    InputError
        If the station is unknown, or the night is no date or lies outside the ephemeris.

    Examples
    --------
    >>> import lovflow
    >>> first = lovflow.priorities("results.zarr", "2025-02-10", station="G96").isel(target=0)
    >>> print(f"{first.object.item()}: V {first.v_mag:.1f}, for {first.days_left:.0f} more days")
    2024YR4: V 23.8, for 4 more days
    """
    opened = Store(store)
    if faults := opened.faults(opened.listed):
        warnings.warn(f"only the complete objects are taken: {'; '.join(faults)}", LovflowWarning, stacklevel=2)
    limits = Limits(limit_mag, min_elongation_deg, min_altitude_deg, max_sun_altitude_deg)
    return priorities_of(opened, night, station, limits)
