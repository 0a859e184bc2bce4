"""Finished chunks of an unfinished object, kept so that no work is done twice."""

import io
import re
import zipfile
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lovflow.errors import StoreError
from lovflow.store.location import METADATA, WORK, Location

Arrays = tuple[NDArray[Any], ...]
_VERSION = version("lovflow")
_FOLDER = re.compile(r"[0-9a-f]{16}-.+")
_NAME = re.compile(r"(\w+)-\d+-of-(\d+)\.npz")


@dataclass(frozen=True)
class Parts:
    location: Location
    group: str
    digest: str  # of the input and the settings: parts of anything else, or of another version, are never used

    @property
    def folder(self) -> str:
        return f"{WORK}/{self.group}/{self.digest[:16]}-{_VERSION}"

    def once(self, step: str, chunk: int, chunks: int, compute: Callable[[], Arrays]) -> Arrays:
        """The saved chunk if it is there and whole; otherwise compute and save it."""
        key = f"{self.folder}/{step}-{chunk}-of-{chunks}.npz"
        if saved := self.location.read(key):
            try:
                with np.load(io.BytesIO(saved), allow_pickle=False) as archive:
                    return tuple(archive.values())
            except (zipfile.BadZipFile, ValueError, EOFError, OSError):
                pass
        if not self.location.fs.exists(self.location.path(METADATA)):
            raise StoreError(f"a worker cannot see {self.location.url}; all workers need the store at that address")
        arrays, buffer = compute(), io.BytesIO()
        np.savez(buffer, *arrays)
        self.location.write(key, buffer.getvalue())
        return arrays

    def finished(self) -> Counter[tuple[str, int]]:
        """The number of saved chunks, by step and that step's number of chunks."""
        names = filter(None, map(_NAME.fullmatch, self.location.children(self.folder)))
        return Counter((name[1], int(name[2])) for name in names)

    def discard(self) -> None:
        discard(self.location, self.group)


def discard(location: Location, group: str) -> None:
    """Remove an object's saved chunks, of whatever input and version."""
    for key in location.sizes(f"{WORK}/{group}"):
        folder, _, name = key.partition("/")
        if _FOLDER.fullmatch(folder) and _NAME.fullmatch(name):
            location.remove(f"{WORK}/{group}/{key}")
