"""Where a store lies, which is a folder or any fsspec URL, and the reading and writing of its files."""

import contextlib
import hashlib
import json
import math
import os
import re
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from lovflow.errors import InputError

METADATA = "zarr.json"
SUMMARY = "summary"
CATALOGUE = "catalogue"  # in a monitored store: the tables of all objects, their history and the alerts
NEXT_CATALOGUE = f"{CATALOGUE}/next"  # where a new catalogue is written whole, before it replaces the present one
OUTDATED = "outdated"  # in an object's group: the result of an earlier input, until a new one is whole
WORK = ".work"  # the lock and the finished chunks of unfinished objects; gone when a run ends
DRAFT = re.compile(r"draft-[0-9a-f]{32}")  # a file in WORK that is still to be renamed
_LONGEST_GROUP = 100
# An archive cannot replace a file, and FTP can neither create one exclusively nor be used from several threads.
_UNFIT = {"ftp", "zip", "tar", "libarchive"}


def group_name(name: str, *, with_hash: bool = False) -> str:
    """Return the group for an object. Whatever is not safe in a path becomes `=XX`, byte by byte.

    A long name is cut, and ends in a hash. `with_hash` asks for that ending where another group differs only in letter
    case, since macOS and Windows would take the two for one folder.
    """
    reserved = name.lower() in (SUMMARY, CATALOGUE, METADATA) or name.startswith("__")
    unsafe = r"[^A-Za-z0-9_.-]|^[.-]|\.$" + ("|^." if reserved else "")
    group = re.sub(unsafe, lambda found: "".join(f"={byte:02X}" for byte in found[0].encode(errors="replace")), name)
    if len(group) <= _LONGEST_GROUP and not with_hash:
        return group
    return f"{group[:80]}=={hashlib.sha256(group.encode()).hexdigest()[:16]}"


def _local_sizes(folder: str, depth: float) -> Iterator[tuple[str, int]]:
    """Yield the path and the size of each file in a folder. fsspec takes five times as long, and a run lists often."""
    with contextlib.suppress(FileNotFoundError, NotADirectoryError), os.scandir(folder) as entries:
        for entry in entries:
            if not entry.is_dir(follow_symlinks=False):
                with contextlib.suppress(FileNotFoundError):  # a writer has just removed it
                    yield entry.name, entry.stat().st_size
            elif depth > 1:
                yield from ((f"{entry.name}/{path}", size) for path, size in _local_sizes(entry.path, depth - 1))


class _RemoteFileSystem:
    """An fsspec file system whose every failure is an `OSError`.

    The clients of S3, GCS and Azure each raise errors of their own. A run would take those for a fault of the object
    that it is computing, and store them as its failure.
    """

    def __init__(self, url: str, fs: Any) -> None:
        self._url, self._fs = url, fs

    def as_os_error(self, error: Exception) -> Exception:
        is_known = isinstance(error, OSError | NotImplementedError)
        return error if is_known else OSError(f"{self._url} does not answer: {type(error).__name__}: {error}")

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            try:
                return getattr(self._fs, name)(*arguments, **options)
            except Exception as error:
                raise self.as_os_error(error) from error.__cause__

        return call


@dataclass(frozen=True)
class Location:
    """The address of a store. It is small enough for a Dask graph, since each process opens the file system itself."""

    url: str

    @staticmethod
    def of(store: str | os.PathLike[str]) -> "Location":
        if not isinstance(store, str | os.PathLike):
            raise InputError(f"a store is given by its path or URL, and not as a value of type {type(store).__name__}")
        text = os.fspath(store)
        if not text:
            raise InputError("the store's name is empty")
        protocols = re.findall(r"(?:^|::)([A-Za-z][\w+.-]*)://", text)
        if refused := _UNFIT & {each.lower() for each in protocols}:
            raise InputError(
                f"{text}: a store cannot be kept in {min(refused)}; use a folder or an object store, like S3"
            )
        if protocols in (["file"], ["local"]):
            return Location(os.path.abspath(LocalFileSystem._strip_protocol(text)))
        return Location(text.rstrip("/") if "://" in text else os.path.abspath(os.path.expanduser(text)))

    def __getstate__(self) -> dict[str, str]:
        return {"url": self.url}

    @cached_property
    def _opened(self) -> tuple[Any, str]:
        if "://" not in self.url:
            return LocalFileSystem(), self.url
        try:
            fs, root = fsspec.core.url_to_fs(self.url, use_listings_cache=False)
        except ImportError as error:
            extra = "; in lovflow's folder run: pip install '.[s3]'" if self.url.startswith("s3") else ""
            raise InputError(f"{self.url}: {error}{extra}") from None
        except (ValueError, TypeError, OSError) as error:
            raise InputError(f"{self.url}: {error}") from None
        return fs if isinstance(fs, LocalFileSystem) else _RemoteFileSystem(self.url, fs), root

    @property
    def fs(self) -> Any:
        return self._opened[0]

    @property
    def is_local(self) -> bool:
        return isinstance(self.fs, LocalFileSystem)

    def path(self, key: str = "") -> str:
        return f"{self._opened[1]}/{key}".rstrip("/")

    def read(self, key: str) -> bytes | None:
        try:
            if self.is_local:  # fsspec takes four times as long, and a result has hundreds of small files
                with open(self.path(key), "rb", buffering=0) as file:
                    return file.read()
            return bytes(self.fs.cat_file(self.path(key)))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def read_many(self, keys: list[str]) -> list[bytes | None]:
        """Return some files, with None for a missing one. An object store gets all the requests at once."""
        if self.is_local:
            return list(map(self.read, keys))
        whole = [None] * len(keys)
        found = self.fs.cat_ranges([self.path(key) for key in keys], whole, whole, on_error="return") if keys else []
        for data in found:
            if isinstance(data, Exception) and not isinstance(data, FileNotFoundError):
                raise self.fs.as_os_error(data)
        return [None if isinstance(data, Exception) else bytes(data) for data in found]

    def read_json(self, key: str) -> Any:
        """Return the content of a JSON file, or None if it is missing or broken."""
        try:
            return json.loads(self.read(key) or b"")
        except ValueError:
            return None

    def make_parent(self, key: str) -> None:
        if self.is_local:
            os.makedirs(os.path.dirname(self.path(key)), exist_ok=True)

    def write(self, key: str, data: bytes) -> None:
        """Write a file whole or not at all. An object store does that by itself; a folder needs a rename."""
        if not self.is_local:
            self.fs.pipe_file(self.path(key), data)
            return
        draft = f"{WORK}/draft-{uuid.uuid4().hex}"
        self.make_parent(key)
        self.make_parent(draft)
        try:
            self.fs.pipe_file(self.path(draft), data)
            os.replace(self.path(draft), self.path(key))
        finally:
            with contextlib.suppress(FileNotFoundError):
                os.remove(self.path(draft))

    def create(self, key: str, data: bytes) -> None:
        """Write a file that must not exist yet, or raise FileExistsError."""
        self.make_parent(key)
        if self.is_local:
            with open(self.path(key), "xb") as file:
                file.write(data)
        else:
            self.fs.pipe_file(self.path(key), data, mode="create")

    def write_many(self, files: dict[str, bytes]) -> None:
        """Write some files. A kill can leave them torn, so they must count only once a manifest lists them."""
        if self.is_local:
            for key, data in files.items():
                self.make_parent(key)
                with open(self.path(key), "wb") as file:
                    file.write(data)
        elif files:
            self.fs.pipe({self.path(key): data for key, data in files.items()})

    def children(self, key: str = "") -> list[str]:
        try:
            return sorted(path.rstrip("/").rpartition("/")[2] for path in self.fs.ls(self.path(key), detail=False))
        except (FileNotFoundError, NotADirectoryError):
            return []

    def sizes(self, key: str, depth: int | None = None) -> dict[str, int]:
        """Return the sizes of all files below a folder, by their path within it."""
        if self.is_local and not os.path.isfile(self.path(key)):
            return dict(sorted(_local_sizes(self.path(key), depth or math.inf)))
        found = self.fs.find(self.path(key), maxdepth=depth, detail=True)
        return {path[len(self.path(key)) + 1 :]: info["size"] for path, info in found.items()}

    def remove(self, key: str) -> None:
        """Remove one file if it is there, and the folders that this leaves empty."""
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            self.fs.rm_file(self.path(key))
            # If there was no such file, an empty folder above it may be one that another task is about to fill.
            self._remove_empty_folders([key])

    def remove_many(self, keys: list[str]) -> None:
        """Remove some files, and the folders that this leaves empty. An object store gets them in one request."""
        if self.is_local:
            for key in keys:
                with contextlib.suppress(FileNotFoundError, NotADirectoryError):
                    os.remove(self.path(key))
            self._remove_empty_folders(keys)
        elif keys:
            self.fs.rm([self.path(key) for key in keys])

    def _remove_empty_folders(self, keys: list[str]) -> None:
        """Remove the empty folders above some files. WORK stays, since other tasks write in it."""
        folders = {key[:at] for key in keys for at, letter in enumerate(key) if letter == "/"} - {WORK}
        for folder in sorted(folders, key=len, reverse=True) if self.is_local else ():
            with contextlib.suppress(OSError):
                os.rmdir(self.path(folder))
