"""Converts tables to lists of plain dictionaries, the records from which every output format starts."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lovflow.tables.registry import TABLES

Record = dict[str, Any]

_IMPACTOR_FIRST = (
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
IMPACTOR_KEYS = ("object", "impactor", *_IMPACTOR_FIRST, *TABLES["impactors"].variables)
APPROACH_KEYS = ("object", *_APPROACH_FIRST, *TABLES["approaches"].variables)
STRETCH_KEYS = ("object", *TABLES["stretches"].variables)
# Counts that are stored as floats, so that they can be NaN.
_WHOLE: tuple[str, ...] = ("torino", "torino_max", "impactors", "moon_impactors")
_WHOLE += ("past_impactors", "moon_past_impactors", "unresolved_intervals", "unconfirmed", "violations", "significant")
_WHOLE += ("diameter_guessed",)


def _plain(value: Any, key: str) -> Any:
    """Prepare a value for output: NaN, infinity and NaT become None, and a count stored as a float becomes an int."""
    if isinstance(value, list):
        return [_plain(each, key) for each in value]
    if isinstance(value, float):
        return None if not math.isfinite(value) else int(value) if key in _WHOLE else value
    return None if key == "time" and value == "NaT" else value


def records(table: xr.Dataset, kind: str, first: Iterable[str] = (), **constants: Any) -> list[Record]:
    """Return the rows of the registered table `kind` as records.

    Numbers that are not finite become None, and times become ISO text in UTC. Each record starts with the `constants`,
    followed by the keys in `first`.
    """
    keys = list(dict.fromkeys([*first, *TABLES[kind].variables]))
    columns = [np.datetime_as_string(table[key].values, "ms") if key == "time" else table[key].values for key in keys]
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return [constants | {key: _plain(value, key) for key, value in zip(keys, row, strict=True)} for row in rows]


def frame_records(frame: pd.DataFrame) -> list[Record]:
    """Return the rows of a pandas DataFrame as records, converting the values as `records` does."""
    columns = {str(key): each.to_numpy() for key, each in frame.items()}
    columns |= {"time": np.datetime_as_string(columns["time"], "ms")} if "time" in columns else {}
    rows = zip(*(each.tolist() for each in columns.values()), strict=True)
    return [{key: _plain(value, key) for key, value in zip(columns, row, strict=True)} for row in rows]


def impactor_records(name: str, impactors: xr.Dataset) -> list[Record]:
    rows = records(impactors, "impactors", _IMPACTOR_FIRST)
    return [{"object": name, "impactor": number} | row for number, row in enumerate(rows)]


def approach_records(name: str, approaches: xr.Dataset, *, nominal: bool) -> list[Record]:
    if nominal:
        approaches = approaches.isel(approach=((approaches.sigma == 0) & (approaches.origin == "sweep")).values)
    return records(approaches, "approaches", _APPROACH_FIRST, object=name)
