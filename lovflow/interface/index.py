"""The xarray index by which the rows of a table are selected by label.

xarray's own index needs sorted, unique labels for most selections, and allows only one coordinate of a dimension in a
call to `.sel`. A table's rows are sorted by at most one of its coordinates. So one index holds them all, and selects by
boolean masks, which keep the order of the rows.
"""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from xarray.core.indexing import IndexSelResult

from lovflow.interface.labels import is_single, matches, nearby
from lovflow.orbits.constants import Ints
from lovflow.tables.datasets import Labelled

Known = Mapping[Hashable, Collection[Any]]

# For these dimensions, the coordinates that name a single row of an object's table. A coordinate with the name of its
# dimension, like `impactor`, does so too.
_KEYS: dict[Hashable, tuple[str, ...]] = {"return": ("return_id",), "sample": ("va_index", "sigma")}
_REAL = "fM"  # NumPy's kinds of real numbers and of times


def _column(values: Any) -> pd.Index:
    """Return a coordinate's values as a pandas index. Equal texts share one string, so a row needs only a pointer."""
    values = np.asarray(values)
    if values.dtype.kind not in "OTU":
        return pd.Index(values)
    codes, texts = pd.factorize(values.astype(object, copy=False), use_na_sentinel=False)
    return pd.Index(texts[codes], dtype=object)


def _known(columns: Mapping[Hashable, pd.Index], *given: Known) -> Known:
    """Return the values that may be asked for: those of the rows and those given, and all whole numbers in between."""
    known: dict[Hashable, Collection[Any]] = {}
    for name, column in columns.items():
        if column.dtype.kind not in _REAL:
            values = dict.fromkeys([*(value for each in given for value in each.get(name, ())), *column.unique()])
            is_counted = column.dtype.kind in "iu" and len(values) > 0
            known[name] = range(min(values), max(values) + 1) if is_counted else values
    return known


class RowIndex(xr.Index):
    """An index over all coordinates of a table's rows.

    `known` holds, for each coordinate of texts or whole numbers, the values that may be asked for. A selection inherits
    them, so that two calls of `.sel` in a row give the same as one call with both labels.
    """

    def __init__(self, dim: Hashable, columns: Mapping[Hashable, pd.Index], known: Known) -> None:
        self.dim, self.columns, self.known = dim, dict(columns), known

    @classmethod
    def from_variables(cls, variables: Mapping[Any, xr.Variable], *, options: Mapping[str, Any]) -> Self:
        (dim,) = {dim for variable in variables.values() for dim in variable.dims}
        columns = {name: _column(variable.values) for name, variable in variables.items()}
        return cls(dim, columns, _known(columns, options.get("known", {})))

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def _with_rows(self, rows: Any) -> Self:
        return type(self)(self.dim, {name: column[rows] for name, column in self.columns.items()}, self.known)

    def create_variables(self, variables: Mapping[Any, xr.Variable] | None = None) -> dict[Any, xr.Variable]:
        """Return the coordinates as index variables, which `chunk` leaves in memory."""
        created: dict[Any, xr.Variable] = {}
        for name in self.columns if variables is None else variables:
            attrs, encoding = (variables[name].attrs, variables[name].encoding) if variables else (None, None)
            created[name] = xr.IndexVariable(self.dim, self.columns[name], attrs, encoding)
        return created

    def to_pandas_index(self) -> pd.Index:
        """Return the labels of the dimension itself or, if it has none, all coordinates as levels."""
        if self.dim in self.columns:
            return self.columns[self.dim].rename(self.dim)
        return pd.MultiIndex.from_arrays(list(self.columns.values()), names=list(self.columns))

    def isel(self, indexers: Mapping[Any, Any]) -> Self | None:
        rows = indexers[self.dim]
        if isinstance(rows, xr.Variable):
            if rows.dims != (self.dim,):
                return None
            rows = rows.values
        return self._with_rows(rows) if isinstance(rows, slice) or np.ndim(rows) == 1 else None

    def _is_key(self, name: Hashable) -> bool:
        return name == self.dim or name in _KEYS.get(self.dim, ())

    def _look_up(self, name: Hashable, label: xr.DataArray | xr.Variable) -> xr.Variable:
        """Return the row of each entry of a labelled array, as xarray does for vectorised indexing."""
        wanted = label.values.ravel()
        matches(name, self.columns[name], wanted, dict.fromkeys(self.columns[name].tolist()))  # raises for unknown ones
        return xr.Variable(label.dims, self.columns[name].get_indexer(wanted).reshape(label.shape))

    def sel(self, labels: dict[Any, Any], method: str | None = None, tolerance: Any = None) -> IndexSelResult:
        """Return the positions of the rows that match all labels.

        The dimension stays, however many rows match, unless a single value names one row by its key.
        """
        (name, label), *others = labels.items()
        is_array = isinstance(label, xr.DataArray | xr.Variable) and label.ndim > 0 and label.dtype.kind != "b"
        if is_array and not others and not method and self._is_key(name) and self.columns[name].is_unique:
            return IndexSelResult({self.dim: self._look_up(name, label)})

        # A method applies to real numbers and times, and looks among the rows that the other labels leave.
        inexact = [
            name
            for name, label in labels.items()
            if method and self.columns[name].dtype.kind in _REAL and not isinstance(label, slice)
        ]
        is_selected = np.ones(len(self), bool)
        for name in (name for name in labels if name not in inexact):
            is_selected &= matches(name, self.columns[name], labels[name], self.known.get(name))
        for name in inexact:
            is_selected = nearby(name, self.columns[name], labels[name], is_selected, str(method), tolerance)
        rows = np.flatnonzero(is_selected)
        if not self._names_one_row(labels) or len(rows) > 1:
            return IndexSelResult({self.dim: rows})
        if not len(rows):
            raise KeyError(f"none of these rows has {', '.join(f'{name} {each}' for name, each in labels.items())}")
        return IndexSelResult({self.dim: int(rows[0])})

    def _names_one_row(self, labels: Mapping[Any, Any]) -> bool:
        """Tell whether the labels give one value of a key, and leave no doubt about the object that it belongs to."""
        if not any(self._is_key(name) and is_single(label) for name, label in labels.items()):
            return False
        objects = self.columns.get("object")
        return objects is None or is_single(labels.get("object", [])) or objects.nunique() == 1

    def equals(self, other: xr.Index, *, exclude: frozenset[Hashable] | None = None) -> bool:
        """Tell whether xarray may combine two tables as they are, which it refuses if this is false for a shared name.

        One of them may have lost some coordinates. Tables along different dimensions have no rows to pair, so they
        never conflict, although both may have a `time` or a `sigma`.
        """
        if not isinstance(other, RowIndex):
            return False
        shared = [name for name in self.columns if name in other.columns and self.dim == other.dim]
        return all(self.columns[name].equals(other.columns[name]) for name in shared)

    def _row_labels(self) -> pd.Index | None:
        """Return the labels by which rows are paired, or None if the dimension has no unique ones."""
        if self.dim not in self.columns:
            return None
        labels = pd.MultiIndex.from_arrays([self.columns[key] for key in ("object", self.dim) if key in self.columns])
        return labels if labels.is_unique else None

    def _places_of(self, other: Self) -> Ints | None:
        """Return where each row of the other table is in this one, or -1. It is None if rows are paired by position."""
        own, others = self._row_labels(), other._row_labels()
        if own is not None and others is not None and own.nlevels == others.nlevels:
            return np.asarray(own.get_indexer(others))
        if self.columns and other.columns and len(self) != len(other):
            raise ValueError(f"cannot pair tables of {len(self)} and of {len(other)} rows along {self.dim!r}")
        return None

    def join(self, other: Self, how: Any = "inner") -> Self:
        """Return the index of two tables together, by xarray's own rule.

        Rows are paired by the coordinate of their dimension, like `impactor`. Without one they are paired by position,
        and only the coordinates on which both agree are kept.
        """
        if (places := other._places_of(self)) is None:
            shared = {name: each for name, each in self.columns.items() if each.equals(other.columns.get(name))}
            return type(self)(self.dim, shared, self.known)
        if how == "inner":
            return self._with_rows(places >= 0)
        is_new = ~np.isin(np.arange(len(other)), places)
        return self.concat([self, other._with_rows(is_new)], self.dim)

    def reindex_like(self, other: Self, method: Any = None, tolerance: Any = None) -> dict[Hashable, Any]:
        places = self._places_of(other)
        return {self.dim: np.arange(len(self)) if places is None else places}

    @classmethod
    def concat(cls, indexes: Sequence[Self], dim: Hashable, positions: Iterable[Iterable[int]] | None = None) -> Self:
        first, *others = indexes
        columns = {name: each.append([other.columns[name] for other in others]) for name, each in first.columns.items()}
        columns = {name: _column(column) for name, column in columns.items()}
        whole = cls(dim, columns, _known(columns, *(each.known for each in indexes)))
        return whole if positions is None else whole._with_rows(np.argsort(np.concatenate(list(map(list, positions)))))

    def roll(self, shifts: Mapping[Any, int]) -> Self:
        return self._with_rows(np.roll(np.arange(len(self)), shifts[self.dim]))

    def rename(self, name_dict: Mapping[Any, Hashable], dims_dict: Mapping[Any, Hashable]) -> Self:
        columns = {name_dict.get(name, name): column for name, column in self.columns.items()}
        known = {name_dict.get(name, name): values for name, values in self.known.items()}
        return type(self)(dims_dict.get(self.dim, self.dim), columns, known)

    def _copy(self, deep: bool = True, memo: dict[int, Any] | None = None) -> Self:
        return type(self)(self.dim, self.columns, self.known)  # nothing in it ever changes, so a copy can share it all

    def __repr__(self) -> str:
        return f"RowIndex({', '.join(map(str, self.columns))})"


def row_index_of(table: xr.Dataset | xr.DataArray) -> RowIndex | None:
    """Return a table's `RowIndex`, or None if it has none."""
    return next((index for index in table.xindexes.values() if isinstance(index, RowIndex)), None)


def without_index(table: Labelled) -> Labelled:
    """Return a table as plain xarray would hold it, in which only a coordinate named like its dimension is indexed."""
    if not (names := [name for name, index in table.xindexes.items() if isinstance(index, RowIndex)]):
        return table
    table = table.drop_indexes(names)
    for name in names:
        table = table.set_xindex([name]) if name in table.dims else table
    return table


def with_index(table: Labelled, dim: Hashable, names: Iterable[Hashable], known: Known) -> Labelled:
    """Return a table with a `RowIndex` over those of the named coordinates that lie along `dim` and are in memory.

    It gets none if there is no such coordinate, or if the user has set an index of their own along that dimension.
    """
    table = without_index(table)
    along = {name: each for name, each in table.coords.variables.items() if each.dims == (dim,)}
    chosen = [name for name in names if name in along and along[name].chunks is None]
    chosen.sort(key=lambda name: (name != dim, str(name)))  # xarray matches two indexes by the order of their names
    indexed = [name for name in along if name in table.xindexes]
    if chosen in ([], [dim]) or not set(indexed) <= {dim} & set(chosen):
        return table
    return table.drop_indexes(indexed).set_xindex(chosen, RowIndex, known=known)
