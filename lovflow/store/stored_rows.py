"""Rows that wait in a store between tasks, and the small handle by which a task reads them.

They are uncompressed Zarr arrays with a single Zarr chunk each, whose file is just the bytes of the array. This
module writes and reads those files itself. Through Zarr and xarray a table of approaches takes 14 times as long, and a
run stores some seventy of them.
"""

import json
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.format import dtype_to_descr

from lovflow.errors import StoreError
from lovflow.store.location import METADATA, Location
from lovflow.store.writing import group_file
from lovflow.tables.datasets import flag_attrs, stored_attrs, variable_attrs
from lovflow.tables.registry import declared
from lovflow.tables.rows import Rows, dtype_of_columns

_WHOLE = ""  # in place of a column's name, where all rows are stored as one array of bytes


def _chunk_key(key: str, column: str) -> str:
    return f"{key}/{column}/c/0" if column else f"{key}/c/0"


def _array_metadata(values: Rows, dim: str, attrs: Mapping[str, Any]) -> bytes:
    """Return the `zarr.json` of a one-dimensional array that has a single chunk and no compressor."""
    document = {
        "zarr_format": 3,
        "node_type": "array",
        "shape": [len(values)],
        "data_type": values.dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [len(values)]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": {"f": "NaN", "b": False}.get(values.dtype.kind, 0),
        "codecs": [{"name": "bytes", "configuration": {"endian": "little"}}],
        "dimension_names": [dim],
        "attributes": dict(attrs),
    }
    return json.dumps(document).encode()


def _dtype_from_json(description: Any) -> np.dtype[Any]:
    """Rebuild a dtype from its description in JSON, where the tuples that NumPy needs have become lists."""
    if isinstance(description, str):
        return np.dtype(description)
    return np.dtype([(name, _dtype_from_json(kind), *map(tuple, shape)) for name, kind, *shape in description])


@dataclass(frozen=True)
class StoredRows:
    """A handle to an array in a store. It holds the checksum of each file, so damage never passes for data."""

    location: Location
    key: str
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    checksums: dict[str, int]  # by column; empty if there are no rows, which need no file

    def __len__(self) -> int:
        return self.shape[0]

    def _read_files(self, columns: Sequence[str]) -> list[bytes]:
        keys, files = [_chunk_key(self.key, column) for column in columns], []
        for column, key, data in zip(columns, keys, self.location.read_many(keys), strict=True):
            if data is None or zlib.crc32(data) != self.checksums[column]:
                raise StoreError(
                    f"{self.location.url}/{key} is missing or damaged, or a worker cannot see it. "
                    "Run the same command again, which computes that chunk anew"
                )
            files.append(data)
        return files

    def check(self) -> None:
        """Raise `StoreError` unless every file is as it was written."""
        self._read_files(list(self.checksums))

    def read(self, columns: Sequence[str] | None = None, part: slice = slice(None)) -> Rows:
        """Return the rows of a slice as a new array, with all columns or with the named ones."""
        rows = np.empty(self.shape, dtype_of_columns(self.dtype, columns))
        if _WHOLE in self.checksums:
            stored = np.frombuffer(self._read_files([_WHOLE])[0], self.dtype).reshape(self.shape)
            if columns is None:  # NumPy copies bytes five times faster than it copies field by field
                rows.reshape(-1).view(np.uint8)[:] = stored.reshape(-1).view(np.uint8)
            else:
                rows[:] = stored[list(columns)]
        elif self.checksums:
            names = rows.dtype.names or ()
            for name, data in zip(names, self._read_files(names), strict=True):
                rows[name] = np.frombuffer(data, self.dtype[name].newbyteorder("<"))
        return rows[part]

    def to_json(self) -> dict[str, Any]:
        """Return what `from_json` needs to rebuild this handle."""
        return {"dtype": dtype_to_descr(self.dtype), "shape": self.shape, "checksums": self.checksums}

    @staticmethod
    def from_json(location: Location, key: str, listed: Mapping[str, Any]) -> "StoredRows":
        return StoredRows(location, key, _dtype_from_json(listed["dtype"]), tuple(listed["shape"]), listed["checksums"])


def write_rows(location: Location, key: str, rows: Rows, table: str | None = None) -> StoredRows:
    """Write an array to a store, and return its handle.

    If `table` names a table of the registry, the rows become a Zarr group with an array for each column, which xarray
    opens. Otherwise they become one array of bytes, which takes only two files.
    """
    files: dict[str, Any] = {}
    chunks: dict[str, Any] = {}
    if rows.size and table:
        files[f"{key}/{METADATA}"] = group_file({})
        for name in rows.dtype.names or ():
            values = np.ascontiguousarray(rows[name], rows.dtype[name].newbyteorder("<"))
            attrs = stored_attrs(variable_attrs(table, name)) | flag_attrs(table, name)
            metadata = _array_metadata(values, str(declared(table).dim), attrs)
            files[f"{key}/{name}/{METADATA}"], chunks[name] = metadata, values.tobytes()
    elif rows.size:
        values = np.ascontiguousarray(rows).reshape(-1).view(np.uint8)
        files[f"{key}/{METADATA}"], chunks[_WHOLE] = _array_metadata(values, "byte", {}), values.tobytes()
    location.write_many(files | {_chunk_key(key, column): data for column, data in chunks.items()})
    checksums = {column: zlib.crc32(data) for column, data in chunks.items()}
    return StoredRows(location, key, rows.dtype, rows.shape, checksums)
