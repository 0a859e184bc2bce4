"""Between the search's rows and xarray datasets."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lovflow.orbits.timescales import mjd_to_datetime, tdb_to_utc
from lovflow.tables.registry import declared, label
from lovflow.tables.rows import Row, Rows


def described(table: str, key: str, values: Any, **more: Any) -> xr.Variable:
    """One variable of a table, with the registry's dimensions and attributes."""
    dim, variable = declared(table).dim, declared(table).variables[key]
    # xarray takes `units` on dates for an encoding, and then cannot write them.
    attrs = {"time_scale" if key == "time" else "units": variable.units, "description": variable.description}
    return xr.Variable((dim, *variable.dims) if dim else variable.dims, values, attrs | more)


def to_dataset(name: str, columns: Rows | Mapping[str, Any], **attrs: Any) -> xr.Dataset:
    """The table `name`, with the registry's attributes. A column that is not registered is a KeyError."""
    table = declared(name)
    values = dict(columns) if isinstance(columns, Mapping) else {key: columns[key] for key in columns.dtype.names or ()}
    if "time" in table.variables:
        values["time"] = mjd_to_datetime(np.where(np.isnan(values["mjd_tdb"]), np.nan, tdb_to_utc(values["mjd_tdb"])))
    variables = {}
    for key in sorted(values, key=list(table.variables).index):
        if codes := table.variables[key].codes:
            labels = [label(code) for code in codes]
            flags = {"flag_values": [int(code) for code in codes], "flag_meanings": " ".join(labels)}
            variables[key] = described(name, key, np.array(labels, object)[values[key]])
            variables[f"{key}_code"] = described(name, key, np.asarray(values[key], np.int8), **flags)
        else:
            variables[key] = described(name, key, values[key])
    return xr.Dataset(variables, attrs={"description": table.description, **attrs}).set_coords(table.coordinates)


def to_rows(table: Any, dtype: np.dtype[Row]) -> NDArray[Row]:
    """The columns of a table that `dtype` names, with codes in place of labels. Lazy ones are read."""
    keys = {name: f"{name}_code" if f"{name}_code" in table.variables else name for name in dtype.names or ()}
    columns = xr.Dataset({name: table.variables[key] for name, key in keys.items()}).compute(scheduler="synchronous")
    rows = np.empty(len(columns[next(iter(keys))]), dtype)
    for name in keys:
        rows[name] = columns.variables[name].values
    return rows
