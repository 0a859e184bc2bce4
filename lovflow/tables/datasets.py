"""Convert between the structured arrays that the search uses and the xarray datasets that are stored."""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lovflow.orbits.timescales import mjd_to_datetime, tdb_to_utc
from lovflow.tables.codes import Layer
from lovflow.tables.registry import declared, label
from lovflow.tables.rows import Row, Rows

# A store gives a pure number the unit "1", as the CF conventions do. In memory it has this one, since xarray puts the
# unit into the labels of its plots.
DIMENSIONLESS = "dimensionless"
Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)


def variable_attrs(table: str, key: str) -> dict[str, str]:
    """Return the attributes that the registry declares for the variable `key` of a table."""
    variable = declared(table).variables[key]
    units = DIMENSIONLESS if variable.units == "1" else variable.units
    # xarray takes `units` on dates for an encoding, and then cannot write them.
    units_key = "time_scale" if variable.units == "UTC" else "units"
    return {"long_name": variable.long_name, units_key: units, "description": variable.description}


def stored_attrs(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """Return a variable's attributes as a store has them."""
    return {**attrs, "units": "1"} if attrs.get("units") == DIMENSIONLESS else dict(attrs)


def with_declared_attrs(table: xr.Dataset, name: str) -> xr.Dataset:
    """Return a table whose variables have the registry's attributes, some of which an earlier release did not write."""
    table = table.copy()
    for key, variable in table.variables.items():
        if (declared_key := str(key).removesuffix("_code")) in declared(name).variables:
            variable.attrs = variable.attrs | variable_attrs(name, declared_key)
    return table


def label_names(name: str) -> list[str]:
    """Return the variables by which the rows of a table are selected: its coordinates, and any `impactor`."""
    table = declared(name)
    return [key for key in table.variables if key in table.coordinates or key == "impactor"]


def nominal_rows(table: Labelled) -> Labelled:
    """Return the rows of the virtual asteroid at σ = 0, without any point that densification added there."""
    is_nominal = table["sigma"].values == 0
    if "origin" in table.coords:
        is_nominal &= table["origin"].values == label(Layer.SWEEP)
    return table.isel({table["sigma"].dims[0]: is_nominal})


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
    that is computed from `mjd_tdb`, and impactors are numbered from 0. A column that is not registered raises
    `ValueError`.
    """
    table = declared(name)
    values = dict(columns) if isinstance(columns, Mapping) else {key: columns[key] for key in columns.dtype.names or ()}
    if "time" in table.variables:
        values["time"] = mjd_to_datetime(np.where(np.isnan(values["mjd_tdb"]), np.nan, tdb_to_utc(values["mjd_tdb"])))
    if table.dim == "impactor":
        values.setdefault("impactor", np.arange(len(values["mjd_tdb"]), dtype=np.int32))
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
