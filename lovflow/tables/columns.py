"""The one way in which a table becomes plain columns, for a DataFrame and for CSV, JSON and Parquet.

xarray's own `to_dataframe` repeats each row for every combination of the entries of its vectors, such as `state`. Here
each row stands once, and a vector gets a column for each entry.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from lovflow.tables.registry import TABLES

_ORBIT_DIM = "slot"  # only the table `orbit` has it


def _vector_dims(table: xr.Dataset) -> set[str]:
    """Return the dimensions that count the entries of a vector, and not the rows."""
    declared = [TABLES["orbit"]] if _ORBIT_DIM in table.dims else [each for each in TABLES.values() if each.dim]
    return {dim for each in declared for variable in each.variables.values() for dim in variable.dims}


def _in_order(table: xr.Dataset) -> list[str]:
    """Return the names of the variables, in the order of the declared table that is most like this one.

    A label keeps only its text, without its integer code.
    """
    names = [str(name) for name in table.variables]
    likest = max(TABLES.values(), key=lambda each: (len(set(names) & set(each.variables)), each.dim in table.dims))
    codes = {f"{name}_code" for name in names}
    return [name for name in dict.fromkeys(["object", "row", *likest.variables, *names]) if name in set(names) - codes]


def columns_of(table: xr.Dataset) -> dict[str, NDArray[Any]]:
    """Return each variable as an array with an entry for each row. That of a vector has a second axis.

    Lazy variables are computed. A single row gives arrays of length one, and rows along several dimensions, as after
    grouping by two labels, are listed one after the other. Matrices, which only `orbit` has, are left out.
    """
    vector_dims = _vector_dims(table)
    sizes = {dim: size for dim, size in table.sizes.items() if dim not in vector_dims}
    table, row_count, columns = table.compute(), int(np.prod(list(sizes.values()))), {}
    for name in _in_order(table):
        variable = table.variables[name]
        entries = {dim: size for dim, size in variable.sizes.items() if dim in vector_dims}
        if len(entries) <= 1:
            values = variable.set_dims(sizes | entries).values.reshape(row_count, *entries.values())
            columns[name] = values.astype(object) if values.dtype.kind == "T" else values
    return columns


def flattened(columns: Mapping[str, NDArray[Any] | Sequence[Any]]) -> dict[str, Any]:
    """Return the columns with each one of vectors replaced by a column for each entry, like `state_0`."""
    flat: dict[str, Any] = {}
    for name, values in columns.items():
        is_of_lists = len(values) > 0 and isinstance(values[0], list)
        if is_of_lists or getattr(values, "ndim", 1) > 1:
            entries = map(list, zip(*values, strict=True)) if is_of_lists else np.transpose(values)
            flat |= {f"{name}_{index}": entry for index, entry in enumerate(entries)}
        else:
            flat[name] = values
    return flat


def to_frame(table: xr.Dataset) -> pd.DataFrame:
    """Return a table as a DataFrame that has each row once."""
    return pd.DataFrame(flattened(columns_of(table)))
