"""The files of one result, each checked as it is read.

Zarr would read a missing chunk as NaN or zero, and a lazy table is read long after it was opened. By then a run may
have replaced the result. So every file is compared with the manifest that the result had when it was opened.
"""

import json
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr
from numpy.typing import NDArray

from lovflow.errors import StoreError
from lovflow.formats.documents import entry as value_at
from lovflow.store.arrays import unread_variable, whole_array
from lovflow.store.location import METADATA, OUTDATED, Location
from lovflow.store.writing import Manifest

RESUME = "run the same command again to finish it"


@dataclass(frozen=True)
class CheckedFiles:
    """The files that `manifest` lists, of the result of the object `name` in the group `path`."""

    location: Location
    name: str
    path: str
    manifest: Manifest
    folder: str = ""  # within the result, with a final slash. The paths that are asked for start there
    remedy: str = RESUME  # what to do about a damaged file

    def within(self, folder: str) -> "CheckedFiles":
        """Return the files of one folder. They keep only its part of the manifest, so a Dask task stays small."""
        folder = f"{self.folder}{folder}/"
        own = {key: check for key, check in self.manifest.items() if key.startswith(folder)}
        return replace(self, manifest=own, folder=folder)

    def _checked(self, key: str, data: bytes | None) -> bytes:
        """Return a file that was read from its place, or else its copy where a run has since set the result aside."""
        if data is not None and [len(data), zlib.crc32(data)] == self.manifest.get(key):
            return data
        aside = self.location.read(f"{self.path}/{OUTDATED}/{key}")
        if aside is not None and [len(aside), zlib.crc32(aside)] == self.manifest.get(key):
            return aside
        manifest_now = value_at(self.location.read_json(f"{self.path}/{METADATA}"), "attributes.manifest")
        if isinstance(manifest_now, dict) and manifest_now.get(key) == self.manifest.get(key):
            raise StoreError(f"{self.name}: damaged: {self.path}/{key} is not as it was written; {self.remedy}")
        raise StoreError(
            f"{self.name}: its result in {self.location.url} has changed since it was opened; read it again"
        )

    def read(self, paths: list[str]) -> list[bytes]:
        """Return some files of the folder, or raise `StoreError` if one is not that of this result."""
        keys = [self.folder + path for path in paths]
        found = self.location.read_many([f"{self.path}/{key}" for key in keys])
        return [self._checked(key, data) for key, data in zip(keys, found, strict=True)]

    def arrays(self, table: str, names: Sequence[str]) -> dict[str, NDArray[Any]] | None:
        """Return some arrays of a table without xarray, which is ten times as quick, or None if it lacks one."""
        if any(f"{table}/{name}/{METADATA}" not in self.manifest for name in names):
            return None
        documents = self.read([f"{table}/{name}/{METADATA}" for name in names])
        return {
            name: whole_array(document, replace(self, folder=f"{self.folder}{table}/{name}/").read)
            for name, document in zip(names, documents, strict=True)
        }

    def unread_table(self, table: str) -> xr.Dataset:
        """Return a table whose variables are read when they are first used."""
        files = self.within(table)
        names = [key.split("/")[1] for key in files.manifest if key.endswith(f"/{METADATA}") and key.count("/") == 2]
        group, *documents = files.read([METADATA, *(f"{name}/{METADATA}" for name in names)])
        variables = {
            name: unread_variable(document, files.within(name).read)
            for name, document in zip(names, documents, strict=True)
        }
        coordinates = {name for each in variables.values() for name in each.attrs.pop("coordinates", "").split()}
        return xr.Dataset(variables, attrs=json.loads(group)["attributes"]).set_coords(sorted(coordinates))
