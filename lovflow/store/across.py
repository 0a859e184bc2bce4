"""One table of all objects of a store."""

import os
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from lovflow.errors import InputError, StoreError
from lovflow.store.location import SUMMARY
from lovflow.store.ownership import STORED
from lovflow.store.reading import Entry, Store, risk_list
from lovflow.tables.codes import Status
from lovflow.tables.registry import declared

_PER_OBJECT = "orbit"  # its variables have other shapes from object to object, so only its single numbers are joined


def _labelled(opened: Store, entry: Entry, name: str) -> xr.Dataset:
    """Return an object's lazy table with the coordinates `object` and `row`."""
    table, dim = opened.table(entry, name, lazy=True), declared(name).dim or "object"
    if name == _PER_OBJECT:
        table = table[[key for key, each in table.items() if not each.dims]].expand_dims(dim).chunk()
        return table.assign_coords(object=np.array([entry.name], object))
    if dim in table.coords:  # a check's numbers of impactors, which would repeat from object to object
        table = table.drop_indexes(dim)
    length = table.sizes[dim]
    names = da.broadcast_to(da.from_array(np.array([entry.name], object), 1), (length,)).rechunk(-1)
    return table.assign_coords(object=(dim, names), row=(dim, da.arange(length, chunks=-1)))


def joined(opened: Store, entries: list[Entry], name: str) -> xr.Dataset:
    """Return one lazy table with the rows of some objects, all of which must have a result."""
    if name not in STORED:
        raise InputError(f"there is no table {name!r}; choose from {', '.join((*STORED, SUMMARY))}")
    tables = [_labelled(opened, entry, name) for entry in entries if name in entry.attrs["tables"]]
    if not tables:
        raise InputError(f"{opened.location.url}: no object has the table {name}")
    whole = xr.concat(tables, declared(name).dim or "object", "all", "minimal", "override", join="exact")
    whole.attrs = {"description": declared(name).description}
    return whole


def open_table(store: str | os.PathLike[str], table: str, *, skip_failed: bool = False) -> xr.Dataset:
    """Return one table of all objects, as a Dataset of Dask arrays.

    The objects' rows follow one another. The coordinate `object` tells whose a row is, and `row` its number in that
    object's own table, which is what `return_id`, `impactor` and the like refer to. Of `orbit` it has the single
    numbers, and `summary` is the risk list. If a run replaces a result before the arrays are computed, they give the
    values that were opened, or raise `StoreError`.

    Raises
    ------
    StoreError
        If the store is unfinished or damaged. Also if an object failed, since it would then seem to have no impactor,
        unless `skip_failed` is given.
    """
    if table == SUMMARY:
        return risk_list(store)
    opened = Store(store)
    counted = [each for each in opened.entries if not (skip_failed and each.present.status == Status.FAILED)]
    if faults := opened.faults(counted):
        has_failed = any(each.present.status == Status.FAILED for each in counted)
        raise StoreError("; ".join(faults + has_failed * ["pass skip_failed=True to leave out what failed"]))
    return joined(opened, counted, table)


def flat(table: xr.Dataset, name: str) -> pd.DataFrame:
    """Return a table as a DataFrame. A vector becomes a column for each entry, and a label keeps only its text."""
    columns: dict[str, Any] = {}
    table = table.compute()
    for key in (
        each for each in dict.fromkeys(["object", "row", *declared(name).variables]) if each in table.variables
    ):
        values = table[key].values
        if values.ndim > 1:
            columns |= {f"{key}_{index}": column for index, column in enumerate(values.T)}
        else:
            columns[key] = values.astype(object) if values.dtype.kind == "T" else values
    return pd.DataFrame(columns)


def read_table(store: str | os.PathLike[str], table: str, *, skip_failed: bool = False) -> pd.DataFrame:
    """Return what `open_table` gives as a flat DataFrame, in which `state` becomes `state_0`, `state_1` and so on."""
    return flat(open_table(store, table, skip_failed=skip_failed), table)
