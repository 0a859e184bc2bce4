"""Finished chunks of an unfinished object, kept as Zarr groups so that no work is done twice.

The sweep's approaches are a table with a variable for each column, which xarray opens. What other steps leave is read
by no one else, and is one array of bytes for each table, since Zarr takes milliseconds for every array. A chunk's own
metadata is written last, with the checksums of its rows, so a torn or damaged one is never used.
"""

import hashlib
import re
import zlib
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr
import zarr
from numpy.lib.format import dtype_to_descr
from numpy.typing import NDArray

from lovflow.errors import StoreError
from lovflow.store.location import METADATA, WORK, Location
from lovflow.store.lock import Lock
from lovflow.tables.datasets import described, to_rows

Arrays = tuple[NDArray[Any], ...]
_VERSION = version("lovflow")
_RESULT = "result"
_DAMAGE = ValueError, KeyError, TypeError, RuntimeError, FileNotFoundError  # Zarr's ways to report it
_OURS = re.compile(rf"[0-9a-f]{{16}}-[^/]+/(\w+-\d+-of-\d+(\.npz|/.+)|{_RESULT}/.+)")  # release 0.1.0 wrote .npz
_FINISHED = re.compile(rf"(\w+)-\d+-of-(\d+)/{METADATA}")


def _dtype(description: Any) -> np.dtype[Any]:
    """From JSON, which has turned tuples into lists."""
    if isinstance(description, str):
        return np.dtype(description)
    return np.dtype([(name, _dtype(kind), *map(tuple, shape)) for name, kind, *shape in description])


def _bytes_of(array: NDArray[Any]) -> Any:
    """With no copy, if it can be helped."""
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8)


def _listing(name: str, array: NDArray[Any], *, is_table: bool) -> dict[str, Any]:
    layout = {"dtype": dtype_to_descr(array.dtype), "shape": array.shape}
    return {"name": name, "is_table": is_table, **layout, "checksum": zlib.crc32(_bytes_of(array))}


@dataclass(frozen=True)
class Shelved:
    """Rows that wait in the store, and not in a worker's memory."""

    read: Callable[[], NDArray[Any]]

    def load(self) -> NDArray[Any]:
        try:
            return self.read()
        except _DAMAGE as error:
            raise OSError(f"a saved chunk was damaged during the run: {error}") from None


@dataclass(frozen=True)
class Parts:
    location: Location
    group: str
    digest: str  # of the input and the settings: parts of anything else, or of another version, are never used
    lock: Lock | None = None  # which the writer must still hold

    @property
    def folder(self) -> str:
        return f"{WORK}/{self.group}/{self.digest[:16]}-{_VERSION}"

    @property
    def result(self) -> str:
        """The group in which a result waits until it can replace an earlier one."""
        return f"{self.folder}/{_RESULT}"

    def check_writable(self) -> None:
        if not self.location.fs.exists(self.location.path(METADATA)):
            raise StoreError(f"a worker cannot see {self.location.url}; all workers need the store at that address")
        if self.lock:
            self.lock.check()

    def _write(self, key: str, array: NDArray[Any], table: str | None) -> None:
        store = self.location.for_zarr(key, read_only=False)
        if table:
            columns = {name: described(table, name, array[name].copy()) for name in array.dtype.names or ()}
            encoding = {name: {"chunks": max(1, len(array))} for name in columns}
            xr.Dataset(columns).to_zarr(store, mode="w", consolidated=False, encoding=encoding)
        else:
            data = _bytes_of(array)  # mostly floats, which a compressor shrinks little and slowly
            layout: dict[str, Any] = {"chunks": (max(1, len(data)),), "dimension_names": ["byte"], "compressors": None}
            zarr.create_array(store, data=data, overwrite=True, config={"write_empty_chunks": True}, **layout)

    def _read(self, key: str, listed: dict[str, Any]) -> NDArray[Any]:
        store, dtype = self.location.for_zarr(f"{key}/{listed['name']}"), _dtype(listed["dtype"])
        if listed["is_table"]:
            array = to_rows(xr.open_zarr(store, consolidated=False, chunks=None, decode_cf=False), dtype)
        else:
            array = np.asarray(zarr.open_array(store, mode="r", zarr_format=3)[...]).view(dtype)
        if zlib.crc32(_bytes_of(array)) != listed["checksum"]:
            raise ValueError(f"{key} is not as it was written")
        return array.reshape(listed["shape"])

    def once(
        self, step: str, chunk: int, chunks: int, compute: Callable[[], Arrays], tables: Mapping[int, str] = {}
    ) -> Arrays:
        """The saved chunk if it is there and whole; otherwise compute and save it. `tables` names those to keep so."""
        key = f"{self.folder}/{step}-{chunk}-of-{chunks}"
        if saved := self.location.read_json(f"{key}/{METADATA}"):
            try:
                return tuple(self._read(key, each) for each in saved["attributes"]["arrays"])
            except _DAMAGE:
                pass
        self.check_writable()
        arrays, listed = compute(), list[Any]()
        self.check_writable()
        self.location.remove(f"{key}/{METADATA}")
        for number, array in enumerate(arrays):
            name = tables.get(number, str(number))
            self._write(f"{key}/{name}", array, tables.get(number))
            listed.append(_listing(name, array, is_table=number in tables))
        zarr.open_group(self.location.for_zarr(key, read_only=False), mode="a", attributes={"arrays": listed})
        return arrays

    def shelve(self, rows: NDArray[Any]) -> "Shelved":
        """Put rows aside between two tasks. They are named by their content, so a resumed run piles up no more."""
        name = f"rows-{int.from_bytes(hashlib.sha256(_bytes_of(rows)).digest()[:8])}-of-0/rows"
        read = partial(self._read, self.folder, _listing(name, rows, is_table=False))
        try:
            read()  # if they are there, another task may be reading them
        except _DAMAGE:
            self.check_writable()
            self._write(f"{self.folder}/{name}", rows, None)
        return Shelved(read)

    def finished(self) -> Counter[tuple[str, int]]:
        """The number of saved chunks, by step and that step's number of chunks."""
        names = filter(None, map(_FINISHED.fullmatch, self.location.sizes(self.folder, depth=2)))
        return Counter((name[1], int(name[2])) for name in names)

    def discard(self) -> None:
        discard(self.location, self.group)


def discard(location: Location, group: str) -> None:
    """Remove an object's saved chunks, of whatever input and version."""
    folder = f"{WORK}/{group}"
    location.remove_many([f"{folder}/{key}" for key in location.sizes(folder) if _OURS.fullmatch(key)])
