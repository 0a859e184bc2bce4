"""One table of all objects of a store."""

import dask.array as da
import numpy as np
import xarray as xr

from lovflow.errors import InputError
from lovflow.store.entries import Entry
from lovflow.store.history import LOGS
from lovflow.store.location import SUMMARY
from lovflow.store.ownership import STORED
from lovflow.store.reading import Reading, Store
from lovflow.tables.datasets import DIMENSIONLESS, to_dataset, variable_attrs
from lovflow.tables.registry import declared

_PER_OBJECT = "orbit"  # its variables have other shapes from object to object, so only its single numbers are joined
_OBJECT_ATTRS = variable_attrs(SUMMARY, "object")
_ROW_ATTRS = {"long_name": "row", "units": DIMENSIONLESS, "description": "the row's number in its object's own table"}


def _labelled(opened: Store, entry: Entry, name: str, reading: Reading) -> xr.Dataset:
    """Return an object's lazy table with the coordinates `object` and `row`."""
    table, dim = opened.table(entry, name, reading=reading), declared(name).dim or "object"
    own_name = np.array([entry.name], object)
    if name == _PER_OBJECT:
        table = table[[key for key, each in table.items() if not each.dims]].expand_dims(dim).chunk()
        return table.assign_coords(object=(dim, own_name, _OBJECT_ATTRS))
    if dim in table.coords:  # the numbers of impactors, which repeat from object to object
        table = table.drop_indexes(dim)
    length = table.sizes[dim]
    if reading == Reading.LABELS:
        names, rows = np.repeat(own_name, length), np.arange(length)
    else:
        names, rows = da.broadcast_to(da.from_array(own_name, 1), (length,)).rechunk(-1), da.arange(length, chunks=-1)
    return table.assign_coords(object=(dim, names, _OBJECT_ATTRS), row=(dim, rows, _ROW_ATTRS))


def _recorded_impactors(opened: Store, entries: list[Entry], reading: Reading) -> xr.Dataset:
    """Return the same for the impactors of many objects at once, from a monitored store's catalogue."""
    rows = opened.recorded_impactors(entries)
    table = to_dataset("impactors", {key: rows[key] for key in rows.dtype.names or () if key != "object"})
    dim = "impactor"
    labels = {"object": (dim, rows["object"], _OBJECT_ATTRS), "row": (dim, rows[dim].astype(int), _ROW_ATTRS)}
    table = table.drop_indexes(dim).assign_coords(labels)
    return table.chunk().assign_coords(table.coords) if reading == Reading.LABELS else table.chunk()


def joined(opened: Store, entries: list[Entry], name: str, reading: Reading) -> xr.Dataset:
    """Return one lazy table with the rows of some objects, all of which must have a result."""
    if name not in STORED:
        raise InputError(f"there is no table {name!r}; choose from {', '.join((*STORED, SUMMARY, *LOGS))}")
    recorded = [entry for entry in entries if entry.is_recorded]
    tables = [_recorded_impactors(opened, recorded, reading)] if name == "impactors" and recorded else []
    own = entries if name == "impactors" else opened.with_tables(entries)
    tables += [_labelled(opened, entry, name, reading) for entry in own if name in entry.attrs["tables"]]
    if not tables:
        raise InputError(f"{opened.location.url}: no object has the table {name}")
    whole = xr.concat(tables, declared(name).dim or "object", "all", "minimal", "override", join="exact")
    whole.attrs = {"description": declared(name).description}
    return whole
