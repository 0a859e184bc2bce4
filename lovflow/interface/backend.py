"""What ``engine="lovflow"`` does in xarray's functions: it opens a store with the checks of `lovflow.open_results`.

Variables are read when they are used, so that xarray can hand them to Dask. `xarray_lovflow` registers the engine.
"""

from collections.abc import Iterable
from typing import Any

import xarray as xr

from lovflow.errors import InputError
from lovflow.interface.opening import complete_entries, current_entry, risk_list
from lovflow.interface.results import Results, indexed
from lovflow.store.location import SUMMARY
from lovflow.store.reading import Reading, Store

Names = str | Iterable[str] | None


def _without(table: xr.Dataset, names: Names) -> xr.Dataset:
    return table if names is None else table.drop_vars(names, errors="ignore")


def open_datatree(
    store: Any,
    *,
    drop_variables: Names = None,
    name: str | None = None,
    group: str | None = None,
    outdated: bool = False,
    skip_failed: bool = False,
) -> xr.DataTree:
    """Return the result of the object `name` or `group`, or that of the store's only object.

    For a store of several objects and no name, it returns a tree with a child for each object.
    """
    opened, name = Store(store), name or (group or "").strip("/") or None
    if name is not None or len(opened.attrs["objects"]) == 1:
        entries = {"": current_entry(opened, name, outdated=outdated)}
    else:
        complete = opened.with_tables(complete_entries(opened, skip_failed=skip_failed))
        entries = {entry.group: entry for entry in complete}
    nodes = {
        f"{prefix}{node.path}".rstrip("/") or "/": _without(node.to_dataset(inherit=False), drop_variables)
        for prefix, entry in entries.items()
        for node in Results.of(opened.tree(entry, reading=Reading.ON_USE)).subtree
    }
    return Results.from_dict(nodes)


def open_dataset(
    store: Any,
    *,
    drop_variables: Names = None,
    name: str | None = None,
    group: str | None = None,
    outdated: bool = False,
) -> xr.Dataset:
    """Return one table of one object. `group` is like "2024YR4/impactors", only the table's name, or "summary"."""
    owner, _, table = (group or "").strip("/").rpartition("/")
    if (owner, table) == ("", SUMMARY):
        return _without(risk_list(store), drop_variables)
    opened = Store(store)
    entry = current_entry(opened, name or owner or None, outdated=outdated)
    if table not in entry.attrs["tables"] and not entry.is_recorded:
        raise InputError(f"`group` must name a table of {entry.name}: {', '.join(entry.attrs['tables'])}")
    unread = opened.table(entry, table, reading=Reading.ON_USE)
    return _without(indexed(unread, table, [entry.attrs]), drop_variables)
