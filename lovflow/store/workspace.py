"""The folder under `.work` in which one object's unfinished work is kept, so that none of it is done twice.

What one task has computed is a *chunk*: a Zarr group named like `sweep-3-of-8`, with a member for each of its arrays.
The group's own metadata is written last and lists the checksums, so a torn or damaged chunk is never used.
"""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.metadata import version

from lovflow.errors import StoreError
from lovflow.store.location import METADATA, WORK, Location
from lovflow.store.lock import Lock
from lovflow.store.stored_rows import StoredRows, write_rows
from lovflow.store.writing import group_file
from lovflow.tables.rows import APPROACH, Rows

EDGE = "_edge"  # ends the name of an array that only repeats a few rows of another, for the neighbouring partitions
_VERSION = version("lovflow")
_RESULT, _STARTS = "result", "starts"
# Release 0.1.0 wrote its chunks as .npz files.
_OURS = re.compile(rf"[0-9a-f]{{16}}-[^/]+/(\w+-\d+-of-\d+(\.npz|/.+)|{_RESULT}/.+|{_STARTS})")
_FINISHED = re.compile(rf"(\w+)-\d+-of-(\d+)/{METADATA}")


@dataclass(frozen=True)
class Workspace:
    """Where the tasks of one object save their chunks. It is small enough to be part of a Dask graph."""

    location: Location
    group: str  # the object's group in the store
    digest: str  # a hash of all that decides the result. Chunks of another digest or version are never used
    lock: Lock | None = None  # which the writer must still hold

    @property
    def folder(self) -> str:
        return f"{WORK}/{self.group}/{self.digest[:16]}-{_VERSION}"

    @property
    def result(self) -> str:
        """Return the group in which the finished result waits until it is committed."""
        return f"{self.folder}/{_RESULT}"

    def check_writable(self) -> None:
        """Raise `StoreError` if this process cannot see the store, or if another writer has taken it over."""
        if self.lock:
            self.lock.check()

    def _load(self, key: str) -> dict[str, StoredRows] | None:
        """Return the handles of a saved chunk, or None if it is missing or any of its files is damaged."""
        try:
            listed = self.location.read_json(f"{key}/{METADATA}")["attributes"]["rows"]
            saved = {name: StoredRows.from_json(self.location, f"{key}/{name}", each) for name, each in listed.items()}
            for rows in saved.values():
                rows.check()
        except (StoreError, KeyError, TypeError, ValueError):
            return None
        return saved

    def cached(
        self, step: str, number: int, total: int, compute: Callable[[], Mapping[str, Rows]]
    ) -> dict[str, StoredRows]:
        """Return handles to the arrays of one chunk. They are computed and saved first, unless they are saved already.

        Approaches are saved as a table that xarray opens.
        """
        key = f"{self.folder}/{step}-{number}-of-{total}"
        if (saved := self._load(key)) is not None:
            return saved
        self.check_writable()
        arrays, saved = compute(), {}
        self.check_writable()
        self.location.remove(f"{key}/{METADATA}")
        for name, rows in arrays.items():
            is_table = rows.dtype == APPROACH and not name.endswith(EDGE)
            saved[name] = write_rows(self.location, f"{key}/{name}", rows, "approaches" if is_table else None)
        listed = {name: rows.to_json() for name, rows in saved.items()}
        self.location.write(f"{key}/{METADATA}", group_file({"rows": listed}))
        return saved

    def finished(self) -> Counter[tuple[str, int]]:
        """Count the saved chunks, by the name of their step and that step's number of partitions."""
        names = filter(None, map(_FINISHED.fullmatch, self.location.sizes(self.folder, depth=2)))
        return Counter((name[1], int(name[2])) for name in names)

    def starts(self) -> int:
        """Return how often `count_start` was called since the workspace was last discarded."""
        return len(self.location.read(f"{self.folder}/{_STARTS}") or b"")

    def count_start(self) -> None:
        """Record that work on this object begins, so that a later run knows if this one is killed meanwhile."""
        self.location.write(f"{self.folder}/{_STARTS}", b"|" * (self.starts() + 1))

    def discard(self) -> None:
        discard(self.location, self.group)


def discard(location: Location, group: str) -> None:
    """Remove an object's saved chunks, of whatever input and version."""
    folder = f"{WORK}/{group}"
    location.remove_many([f"{folder}/{key}" for key in location.sizes(folder) if _OURS.fullmatch(key)])
