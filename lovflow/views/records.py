"""Converts tables to lists of plain dictionaries, the records from which every output format starts."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lovflow.store.entries import Entry
from lovflow.store.reading import Store
from lovflow.tables.columns import columns_of
from lovflow.tables.datasets import nominal_rows, to_dataset
from lovflow.tables.registry import TABLES

Record = dict[str, Any]

_IMPACTOR_FIRST = (
    "impactor",
    "body",
    "time",
    "mjd_tdb",
    "sigma",
    "ip",
    "distance",
    "width",
    "stretching",
    "palermo",
    "torino",
    "found_by",
)
_APPROACH_FIRST = ("body", "time", "mjd_tdb", "distance_km")
IMPACTOR_KEYS = ("object", *_IMPACTOR_FIRST, *TABLES["impactors"].variables)
APPROACH_KEYS = ("object", *_APPROACH_FIRST, *TABLES["approaches"].variables)
STRETCH_KEYS = ("object", *TABLES["stretches"].variables)
# Counts that are stored as floats, so that they can be NaN.
_WHOLE: tuple[str, ...] = ("torino", "torino_max", "impactors", "moon_impactors")
_WHOLE += ("past_impactors", "moon_past_impactors", "unresolved_intervals", "unconfirmed", "violations", "significant")
_WHOLE += ("diameter_guessed", "observations", "added_observations")


def _plain(values: NDArray[Any], key: str) -> list[Any]:
    """Prepare a column for output: NaN, infinity and NaT become None, and a count stored as a float becomes an int."""
    if values.dtype.kind == "M":
        return list(np.where(np.isnat(values), np.array(None), np.datetime_as_string(values, "ms")).tolist())
    if values.dtype.kind != "f":
        return list(values.tolist())
    is_finite = np.isfinite(values)
    numbers = np.where(is_finite, values, 0).astype(np.int64) if key in _WHOLE else values
    return list(np.where(is_finite, numbers, np.array(None)).tolist())


def column_records(columns: Mapping[str, NDArray[Any]]) -> list[Record]:
    """Return columns as records. Numbers that are not finite become None, and times become ISO text in UTC."""
    rows = zip(*(_plain(np.asarray(values), key) for key, values in columns.items()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def records(table: xr.Dataset, kind: str, first: Iterable[str] = (), **constants: Any) -> list[Record]:
    """Return the rows of the registered table `kind` as records, which start with `constants` and the keys `first`."""
    columns = columns_of(table)
    return [constants | row for row in column_records({key: columns[key] for key in (*first, *TABLES[kind].variables)})]


def impactor_records(name: str, impactors: xr.Dataset) -> list[Record]:
    return records(impactors, "impactors", _IMPACTOR_FIRST, object=name)


def impactors_by_object(opened: Store, entries: list[Entry]) -> dict[str, list[Record]]:
    """Return the impactors of some objects, by their names. Those that a catalogue holds are read all at once."""
    found = {
        entry.name: [] if entry.is_recorded else impactor_records(entry.name, opened.table(entry, "impactors"))
        for entry in entries
    }
    rows = opened.recorded_impactors([entry for entry in entries if entry.is_recorded])
    for row in records(to_dataset("all_impactors", rows), "impactors", ("object", *_IMPACTOR_FIRST)):
        found[row["object"]].append(row)
    return found


def approach_records(name: str, approaches: xr.Dataset, *, nominal: bool) -> list[Record]:
    return records(nominal_rows(approaches) if nominal else approaches, "approaches", _APPROACH_FIRST, object=name)
