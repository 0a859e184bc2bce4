"""Keep some methods of xarray working on a table that has a `RowIndex`, as they do on a table without one.

xarray treats the coordinates of one index as a unit. It refuses to drop or replace one of them, and `to_dataframe`
leaves them all out without a word. Programs that were written for lovflow's earlier tables, which had no index, rely on
those methods, and xarray gives an index no say in them. So each is wrapped: it is called on the table without the
index, which is then set again. On any other Dataset or DataArray the wrappers change nothing.
"""

import functools
from collections.abc import Callable
from typing import Any

import xarray as xr

from lovflow.interface.index import row_index_of, with_index, without_index

_OF_BOTH = (
    *("assign_coords", "drop_vars", "reset_coords", "set_index", "set_xindex", "swap_dims"),
    *("map_blocks", "query", "to_dataframe"),
)
_METHODS = {xr.Dataset: (*_OF_BOTH, "assign"), xr.DataArray: _OF_BOTH}


def _plain(argument: Any) -> Any:
    """Return an argument with any table in it stripped of its index, which would come along with new values."""
    if isinstance(argument, dict):
        return {key: _plain(value) for key, value in argument.items()}
    is_table = isinstance(argument, xr.Dataset | xr.DataArray)
    return without_index(argument) if is_table else argument


def _on_plain_table(method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def wrapper(table: Any, /, *arguments: Any, **options: Any) -> Any:
        if (index := row_index_of(table)) is None:
            return method(table, *arguments, **options)
        result = method(without_index(table), *map(_plain, arguments), **_plain(options))
        is_table = isinstance(result, xr.Dataset | xr.DataArray)
        return with_index(result, index.dim, index.columns, index.known) if is_table else result

    return wrapper


def _by_position(isel: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap `isel` to take positions like `table.ip.argsort()`, whose own labels xarray would find to conflict."""

    def positions(indexers: Any, dim: Any) -> Any:
        given = indexers and indexers.get(dim)
        return (
            {**indexers, dim: given.variable} if isinstance(given, xr.DataArray) and given.dims == (dim,) else indexers
        )

    @functools.wraps(isel)
    def wrapper(table: Any, /, indexers: Any = None, *arguments: Any, **options: Any) -> Any:
        if (index := row_index_of(table)) is not None:
            indexers, options = positions(indexers, index.dim), positions(options, index.dim)
        return isel(table, indexers, *arguments, **options)

    return wrapper


def wrap_methods() -> None:
    """Wrap those methods of `xarray.Dataset` and `xarray.DataArray`."""
    for kind, names in _METHODS.items():
        for name, wrapped in (*((name, _on_plain_table) for name in names), ("isel", _by_position)):
            setattr(kind, name, wrapped(getattr(kind, name)))
