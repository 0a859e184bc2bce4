"""A read-only Zarr store that gives the files of one result, or raises `StoreError`.

Zarr reads a missing chunk as NaN or zero, and a lazy table is read long after it was opened. By then a run may have
replaced the result. So every file is compared with the manifest that the result had when it was opened.
"""

import asyncio
import zlib
from collections.abc import AsyncIterator, Iterable
from typing import Any

from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import MemoryStore

from lovflow.errors import StoreError
from lovflow.formats.documents import entry as value_at
from lovflow.store.location import METADATA, OUTDATED, Location
from lovflow.store.writing import Manifest

RESUME = "run the same command again to finish it"


class CheckedStore(Store):
    """The files that `manifest` lists, of the result of the object `name` in the group `path`."""

    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(self, location: Location, name: str, path: str, manifest: Manifest) -> None:
        super().__init__(read_only=True)
        self.location, self.name, self.path, self.manifest = location, name, path, manifest

    def __eq__(self, other: object) -> bool:
        return self is other

    def __hash__(self) -> int:
        return id(self)

    def _read(self, key: str) -> bytes:
        """Return a file from its place, or from where a run has since set the result aside as outdated."""
        for group in (self.path, f"{self.path}/{OUTDATED}"):
            data = self.location.read(f"{group}/{key}")
            if data is not None and [len(data), zlib.crc32(data)] == self.manifest[key]:
                return data
        manifest_now = value_at(self.location.read_json(f"{self.path}/{METADATA}"), "attributes.manifest")
        if isinstance(manifest_now, dict) and manifest_now.get(key) == self.manifest[key]:
            raise StoreError(f"{self.name}: damaged: {self.path}/{key} is not as it was written; {RESUME}")
        raise StoreError(
            f"{self.name}: its result in {self.location.url} has changed since it was opened; read it again"
        )

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer | None:
        if key not in self.manifest:
            return None
        whole = prototype.buffer.from_bytes(await asyncio.to_thread(self._read, key))
        return whole if byte_range is None else await MemoryStore({key: whole}).get(key, prototype, byte_range)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return key in self.manifest

    async def set(self, key: str, value: Any) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for key in self.manifest:
            if key.startswith(prefix):
                yield key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        folder = f"{prefix.rstrip('/')}/".lstrip("/")
        inside = (key.removeprefix(folder) for key in self.manifest if key.startswith(folder))
        for child in dict.fromkeys(key.partition("/")[0] for key in inside):
            yield child

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")
