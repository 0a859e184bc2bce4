"""Computes the keyholes of one encounter from a stored result."""

import re
from dataclasses import replace

import numpy as np
import xarray as xr

from lovflow.errors import InputError
from lovflow.formats.text import located
from lovflow.orbits.timescales import parse_date, utc_date
from lovflow.places import keyholes as places
from lovflow.prepare.lov_setup import sampled_lov
from lovflow.store.asking import ResultOrStore, SelectedImpactors, result_of
from lovflow.tables.datasets import to_dataset, to_rows
from lovflow.tables.rows import IMPACTOR

TABLES = ("orbit", "samples", "impactors")
MOST_DATES = 6  # the most dates of encounters that a message lists


def _named(dates: list[tuple[float, int]]) -> str:
    return ", ".join(f"{utc_date(date)} ({count})" for date, count in dates[:MOST_DATES])


def check_encounter(encounter: str | None) -> None:
    """Raise `InputError` unless `encounter` is None, a year or a date.

    It is called before the store is opened, so that an object's name in this place is not reported as a missing name.
    """
    if encounter is not None:
        with located("`encounter`"):
            parse_date(str(encounter))


def _asked(passes: places.Encounters, encounter: str) -> float | None:
    """Return the time of the encounter that the user means by a year or a date, or None if no impactor passes then.

    If a year has several, it is the one at which the most impactors have their closest pass of that year.
    """
    mjd_tdb = parse_date(encounter)
    if re.fullmatch(r"\d{4}", encounter.strip()):
        own = passes.take(
            (passes.mjd_tdb >= mjd_tdb) & (passes.mjd_tdb <= parse_date(f"{encounter.strip()}-12-31.9999"))
        )
    else:
        own = places.passes_about(passes, mjd_tdb)
    return places.decisive_dates(own)[0][0] if len(own.orbit) else None


def keyholes(results: ResultOrStore, encounter: str | None = None, *, name: str | None = None) -> xr.Dataset:
    """Find where later impactors cross the Earth's target plane at one encounter, and how wide each is there.

    Parameters
    ----------
    results
        An object's result, as `lovflow.open_results` or the computed `lovflow.stages` give it, or the path of a store.
    encounter
        A year, or a UTC date within 45 days of the encounter. By default it is the one at which the most impactors
        have their closest earlier pass.
    name
        The object in the store. It is not needed for a result, or for a store of one object.

    Returns
    -------
    xarray.Dataset
        A row for each impactor that passes then, and no row if no impactor passes the Earth before it hits. The
        attribute ``encounter`` is the date, and ``encounters`` lists, for each date, how many impactors have their
        closest earlier pass then.

    Raises
    ------
    InputError
        If `encounter` is no date, or if the impactors pass the Earth only at other dates. The message lists those.
    StoreError
        If the store has no whole result of the object.

    Examples
    --------
    The impact of 2039 needs a pass through a narrow keyhole in 2032.

    >>> import lovflow
    >>> found = lovflow.keyholes("results.zarr", "2032")
    >>> found.attrs["encounter"]
    '2032-12-22'
    >>> first = found.isel(keyhole=found.mjd_tdb.values.argmin())
    >>> print(f"{first.time.dt.year:d}: {first.width_km:.0f} km wide")
    2039: 1 km wide
    """
    check_encounter(encounter)
    tree = result_of(results, name, TABLES, SelectedImpactors.RENUMBERED)
    name, impactors, lov = tree.attrs["object"], to_rows(tree["impactors"], IMPACTOR), sampled_lov(tree)
    lov = replace(lov, model=replace(lov.model, engine="native"))
    passes = places.earlier_passes(lov, impactors)
    dates = places.decisive_dates(passes)
    mjd_tdb = _asked(passes, str(encounter)) if encounter is not None else dates[0][0] if dates else None
    if mjd_tdb is None and dates:
        raise InputError(f"{name}: no later impactor passes the Earth about {encounter}; try {_named(dates)}")
    columns = places.keyholes(lov, impactors, passes, mjd_tdb or lov.curve.epoch_mjd_tdb)
    columns["past"] = impactors["past"][columns["impactor"].astype(int)]
    return to_dataset(
        "keyholes",
        columns,
        object=name,
        encounter=utc_date(float(np.median(columns["encounter_mjd_tdb"]))) if mjd_tdb else "",
        encounters=[[utc_date(date), count] for date, count in dates],
    )
