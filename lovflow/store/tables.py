"""Between the search's rows and xarray datasets."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from lovflow.orbits.timescales import mjd_to_datetime, tdb_to_utc
from lovflow.tables.registry import TABLES, label
from lovflow.tables.rows import Rows


def to_dataset(name: str, columns: Rows | Mapping[str, Any], **attrs: Any) -> xr.Dataset:
    """The table `name`, with the registry's attributes. A column that is not registered is a KeyError."""
    table = TABLES[name]
    values = dict(columns) if isinstance(columns, Mapping) else {key: columns[key] for key in columns.dtype.names or ()}
    if "time" in table.variables:
        values["time"] = mjd_to_datetime(np.where(np.isnan(values["mjd_tdb"]), np.nan, tdb_to_utc(values["mjd_tdb"])))
    variables = {}
    for key in sorted(values, key=list(table.variables).index):
        units, description, codes, dims, _ = table.variables[key]
        dims = (table.dim, *dims) if table.dim else dims
        # xarray takes `units` on dates for an encoding, and then cannot write them.
        described = {"time_scale" if key == "time" else "units": units, "description": description}
        if codes:
            labels = [label(code) for code in codes]
            flags = {"flag_values": [int(code) for code in codes], "flag_meanings": " ".join(labels)}
            variables[key] = xr.Variable(dims, np.array(labels, object)[values[key]], described)
            variables[f"{key}_code"] = xr.Variable(dims, np.asarray(values[key], np.int8), described | flags)
        else:
            variables[key] = xr.Variable(dims, values[key], described)
    return xr.Dataset(variables, attrs={"description": table.description, **attrs}).set_coords(table.coordinates)


def to_rows(tree: xr.DataTree, table: str, dtype: np.dtype[Any]) -> Rows:
    """The columns of one of a tree's tables that `dtype` names, with codes in place of labels."""
    dataset, names = tree.children[table].dataset, dtype.names or ()
    rows = np.empty(len(dataset[names[0]]), dtype)
    for name in names:
        rows[name] = dataset[f"{name}_code" if f"{name}_code" in dataset.variables else name].values
    return rows
