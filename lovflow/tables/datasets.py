"""Convert between the structured arrays that the search uses and the xarray datasets that are stored."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lovflow.orbits.timescales import mjd_to_datetime, tdb_to_utc
from lovflow.tables.registry import declared, label
from lovflow.tables.rows import Row, Rows


def variable_attrs(table: str, key: str) -> dict[str, str]:
    """Return the attributes that the registry declares for the variable `key` of a table."""
    variable = declared(table).variables[key]
    # xarray takes `units` on dates for an encoding, and then cannot write them.
    return {"time_scale" if key == "time" else "units": variable.units, "description": variable.description}


def flag_attrs(table: str, key: str) -> dict[str, Any]:
    """Return the attributes by which the CF conventions explain a variable's integer codes, if it has any."""
    if not (codes := declared(table).variables[key].codes):
        return {}
    return {"flag_values": [int(code) for code in codes], "flag_meanings": " ".join(map(label, codes))}


def described(table: str, key: str, values: Any, **more: Any) -> xr.Variable:
    """Return `values` as the variable `key` of a table, with the registry's dimensions and attributes."""
    dim, variable = declared(table).dim, declared(table).variables[key]
    return xr.Variable((dim, *variable.dims) if dim else variable.dims, values, variable_attrs(table, key) | more)


def to_dataset(name: str, columns: Rows | Mapping[str, Any], **attrs: Any) -> xr.Dataset:
    """Build the dataset of the table `name` from its columns, with the attributes that the registry declares.

    A column of codes is stored twice: as text labels, and as integers under ``<column>_code``. If the table has `time`,
    that is computed from `mjd_tdb`. A column that is not registered raises `ValueError`.
    """
    table = declared(name)
    values = dict(columns) if isinstance(columns, Mapping) else {key: columns[key] for key in columns.dtype.names or ()}
    if "time" in table.variables:
        values["time"] = mjd_to_datetime(np.where(np.isnan(values["mjd_tdb"]), np.nan, tdb_to_utc(values["mjd_tdb"])))
    variables = {}
    for key in sorted(values, key=list(table.variables).index):
        if codes := table.variables[key].codes:
            labels = [label(code) for code in codes]
            variables[key] = described(name, key, np.array(labels, object)[values[key]])
            variables[f"{key}_code"] = described(name, key, np.asarray(values[key], np.int8), **flag_attrs(name, key))
        else:
            variables[key] = described(name, key, values[key])
    return xr.Dataset(variables, attrs={"description": table.description, **attrs}).set_coords(table.coordinates)


def to_rows(table: Any, dtype: np.dtype[Row]) -> NDArray[Row]:
    """Return the columns of a table that `dtype` names as a structured array, with integer codes in place of labels.

    Lazy columns are computed, and so read into memory.
    """
    keys = {name: f"{name}_code" if f"{name}_code" in table.variables else name for name in dtype.names or ()}
    columns = xr.Dataset({name: table.variables[key] for name, key in keys.items()}).compute(scheduler="synchronous")
    rows = np.empty(len(columns[next(iter(keys))]), dtype)
    for name in keys:
        rows[name] = columns.variables[name].values
    return rows
