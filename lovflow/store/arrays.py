"""The Zarr files of a result's arrays: how they are encoded, and how they are read back.

A result has some 150 arrays, most of them of a few rows, and Zarr's own reader and writer take several milliseconds for
each. That was half of the time of a small run. So the chunks go through Zarr's codecs directly. The files are those
that Zarr itself would write, byte for byte.
"""

import functools
import json
from collections.abc import Callable, Sequence
from typing import Any

import numcodecs
import numpy as np
import xarray as xr
import zarr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing
from zarr.codecs import ZstdCodec

from lovflow.store.location import METADATA

_ZSTD: dict[str, Any] = {"level": 1, "checksum": True}
_FILL: dict[str, Any] = {"f": np.nan, "i": 0, "b": False, "M": np.datetime64("NaT", "ms"), "O": ""}


@functools.cache
def _template(dtype: np.dtype[Any]) -> str:
    """Return the metadata that Zarr writes for an array of this type. The type `object` stands for text."""
    files: dict[str, Any] = {}
    zarr.create_array(
        zarr.storage.MemoryStore(files),
        shape=(1,),
        dtype=str if dtype.kind == "O" else dtype,
        fill_value=_FILL[dtype.kind],
        compressors=ZstdCodec(**_ZSTD),
        dimension_names=["row"],
    )
    return str(files[METADATA].to_bytes().decode())


def _chunk_key(number: int, ndim: int) -> str:
    """Return the path of a chunk within its array. Only the first axis has more than one chunk."""
    return "/".join(["c", str(number), *"0" * (ndim - 1)]) if ndim else "c"


def _encode(chunk: NDArray[Any]) -> bytes:
    if chunk.dtype.kind == "O":
        plain = numcodecs.VLenUTF8().encode(chunk.ravel())
    else:
        plain = chunk.astype(chunk.dtype.newbyteorder("<")).tobytes()
    return bytes(numcodecs.Zstd(**_ZSTD).encode(plain))


def array_files(
    values: NDArray[Any], dims: Sequence[str], attrs: dict[str, Any], chunk_rows: int, first: int, length: int | None
) -> dict[str, bytes]:
    """Return the files of one array, by their paths within it.

    With `length`, the values are only a part of an array of so many rows. They begin at row `first`, where a chunk
    does.
    """
    values = values.astype(object) if values.dtype.kind in "UT" else values
    shape = values.shape if length is None else (length, *values.shape[1:])
    chunk_shape = [max(1, size if axis else min(size, chunk_rows)) for axis, size in enumerate(shape)]
    document = json.loads(_template(values.dtype)) | {"shape": shape, "attributes": attrs, "dimension_names": dims}
    document["chunk_grid"]["configuration"]["chunk_shape"] = chunk_shape
    if not shape:
        del document["dimension_names"]
    files = {METADATA: json.dumps(document, indent=2).encode()}
    rows, step = np.atleast_1d(values), chunk_shape[0] if shape else 1
    for start in range(0, len(rows) if rows.size else 0, step):
        chunk = np.full((step, *rows.shape[1:]), _FILL[rows.dtype.kind], rows.dtype)  # the last one is filled up
        chunk[: len(rows) - start] = rows[start : start + step]
        files[_chunk_key((first + start) // step, len(shape))] = _encode(chunk)
    return files


class _StoredArray(BackendArray):
    """An array whose chunks are read when xarray or Dask asks for them. `read` gives files by their paths within it."""

    def __init__(self, document: dict[str, Any], read: Callable[[list[str]], list[bytes]]) -> None:
        self._read, self.shape = read, tuple(document["shape"])
        self.chunk_shape = tuple(document["chunk_grid"]["configuration"]["chunk_shape"])
        kind = document["data_type"]
        if isinstance(kind, dict):
            self.dtype = np.dtype(f"datetime64[{kind['configuration']['unit']}]")
        else:
            self.dtype = np.dtype(object if kind == "string" else kind)

    def _decode(self, data: bytes) -> NDArray[Any]:
        plain = numcodecs.Zstd().decode(data)
        if self.dtype.kind == "O":
            return np.reshape(numcodecs.VLenUTF8().decode(plain), self.chunk_shape)
        return np.frombuffer(plain, self.dtype.newbyteorder("<")).reshape(self.chunk_shape)

    def _rows(self, first: int, end: int) -> NDArray[Any]:
        """Return the rows from `first` up to but not including `end`."""
        if first >= end or 0 in self.shape:
            return np.empty((max(0, end - first), *self.shape[1:]), self.dtype)
        step = self.chunk_shape[0]
        keys = [_chunk_key(number, len(self.shape)) for number in range(first // step, (end - 1) // step + 1)]
        rows = np.concatenate([self._decode(data) for data in self._read(keys)], dtype=self.dtype)
        return rows[first % step : first % step + end - first]

    def select(self, key: tuple[int | slice, ...]) -> NDArray[Any]:
        if not self.shape:
            return self._decode(*self._read([_chunk_key(0, 0)])).astype(self.dtype)
        rows, *others = key
        if isinstance(rows, slice):  # xarray gives only slices that go forwards
            first, end, step = rows.indices(self.shape[0])
            return self._rows(first, end)[(slice(None, None, step), *others)]
        row = range(self.shape[0])[rows]
        return self._rows(row, row + 1)[(0, *others, ...)]

    def __getitem__(self, key: indexing.ExplicitIndexer) -> NDArray[Any]:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self.select)


def whole_array(metadata: bytes, read: Callable[[list[str]], list[bytes]]) -> NDArray[Any]:
    """Return all values of the array with this `zarr.json`."""
    array = _StoredArray(json.loads(metadata), read)
    return array.select(tuple(slice(None) for _ in array.shape))


def unread_variable(metadata: bytes, read: Callable[[list[str]], list[bytes]]) -> xr.Variable:
    """Return the variable of an array with this `zarr.json`. Its values are read when they are first used."""
    document = json.loads(metadata)
    array, dims = _StoredArray(document, read), document.get("dimension_names") or ()
    encoding = {"preferred_chunks": dict(zip(dims, array.chunk_shape, strict=True))}
    return xr.Variable(dims, indexing.LazilyIndexedArray(array), document["attributes"], encoding)
