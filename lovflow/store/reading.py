"""Reading a store. Nothing is handed out without checking that it is whole."""

import contextlib
import hashlib
import json
import math
import os
import warnings
import zlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from lovflow.errors import InputError, LovflowWarning, StoreError
from lovflow.formats.designations import normalise
from lovflow.formats.names import spelling
from lovflow.store.checked import RESUME, CheckedFiles
from lovflow.store.location import METADATA, OUTDATED, SUMMARY, WORK, Location
from lovflow.store.lock import writer
from lovflow.store.upgrade import SUMMARY_SOURCES, is_older, upgraded_summary, upgraded_table, with_true_completeness
from lovflow.store.workspace import Workspace
from lovflow.store.writing import FORMAT_VERSION
from lovflow.tables.codes import Status
from lovflow.tables.datasets import label_names, to_dataset, with_declared_attrs
from lovflow.tables.registry import TABLES, declared

IN_REVISION = "in_revision"  # set in the root if a revision, such as `densify`, has left the store unfinished
TABLE_LENGTHS = "table_lengths"  # an attribute of a result, by which the stages notice a selection of its rows
OUTDATED_NOTE = "outdated: these results are those of an earlier input"
_URGENT_IP = 1e-3  # within a month: from about here, the centres alert observers
_WORDS = {
    Status.NOT_COMPUTED: "incomplete",
    Status.FAILED: "failed",
    Status.DAMAGED: "damaged",
    Status.OUTDATED: "outdated",
}


@dataclass(frozen=True)
class Entry:
    """How one object stands in a store. If it is outdated, `attrs` and `path` are those of the earlier result."""

    name: str
    group: str
    status: Status
    cause: str
    attrs: dict[str, Any]
    path: str = ""  # of the group with the tables
    successor: "Entry | None" = None  # for an outdated result, the entry of the new run, which is unfinished or failed

    @property
    def present(self) -> "Entry":
        """Return the entry of the object's latest input: this one, or for an outdated result that of the new run."""
        return self.successor or self


def is_ranged(attrs: Any) -> bool:
    """Tell whether the attributes of an object are those of ranging, and not of the LOV."""
    return bool(attrs.get("method") == "ranging")


def _without_index(root: bytes) -> Any:
    """Parse a root's JSON, or return None if it is broken. It skips the index, which can take 100 MB."""
    index_at = root.find(b', "consolidated_metadata": {"kind"')
    for text in ([root[:index_at] + b"}"] if index_at > 0 and root.endswith(b"}}}") else []) + [root]:
        with contextlib.suppress(ValueError):
            if isinstance(document := json.loads(text), dict) and "attributes" in document:
                return document
    return None


def read_root(location: Location) -> dict[str, Any] | None:
    """Return the attributes of the store's root, or None if there is no lovflow store."""
    document = _without_index(location.read(METADATA) or b"")
    attrs = document.get("attributes") if isinstance(document, dict) else None
    if not isinstance(attrs, dict) or "lovflow_format" not in attrs:
        return None
    if attrs["lovflow_format"] != FORMAT_VERSION:
        raise InputError(f"{location.url} has format {attrs['lovflow_format']}, which needs a newer lovflow")
    return attrs


def check_group(location: Location, group: str, *, deep: bool) -> tuple[dict[str, Any] | None, str]:
    """Return a group's attributes, and what is wrong with its files. `deep` compares checksums as well as sizes."""
    document = location.read_json(f"{group}/{METADATA}")
    attrs = document.get("attributes") if isinstance(document, dict) else None
    if not isinstance(attrs, dict) or "manifest" not in attrs:
        return None, f"{group}/{METADATA} is missing or broken"
    sizes = location.sizes(group)
    for key, (size, checksum) in attrs["manifest"].items():
        if key not in sizes:
            return attrs, f"{group}/{key} is missing"
        if sizes[key] != size or (deep and zlib.crc32(location.read(f"{group}/{key}") or b"") != checksum):
            return attrs, f"{group}/{key} is not as it was written"
    return attrs, ""


def check_object(location: Location, group: str, expected: dict[str, Any], *, deep: bool) -> Entry:
    """Return how an object stands. `expected` is its row in the root, with its name and the digest of its input."""
    present = _check_present(location, group, expected, deep=deep)
    if present.status == Status.COMPLETE:
        return present
    # An earlier result is still in the object's own group if the run was killed before it could be set aside.
    aside = f"{group}/{OUTDATED}"
    for path in (group, aside) if present.status == Status.NOT_COMPUTED else (aside,):
        attrs, fault = check_group(location, path, deep=deep)
        if attrs and attrs.get("tables") and not fault:
            cause = f"new run {_WORDS[present.status]}: {present.cause}"
            return Entry(present.name, group, Status.OUTDATED, cause, attrs | {OUTDATED: True}, path, present)
    return present


def _check_present(location: Location, group: str, expected: dict[str, Any], *, deep: bool) -> Entry:
    attrs, fault = check_group(location, group, deep=deep)
    if attrs is None or attrs.get("digest") != expected["digest"]:
        steps = Workspace(location, group, expected["digest"]).finished()
        done = ", ".join(f"{step} {count}/{chunks}" for (step, chunks), count in steps.items())
        return Entry(
            expected["name"],
            group,
            Status.NOT_COMPUTED,
            "unfinished" + (f" (saved: {done})" if done else ""),
            {},
        )
    if fault:
        return Entry(expected["name"], group, Status.DAMAGED, fault, {})
    return Entry(
        expected["name"],
        group,
        Status.FAILED if "cause" in attrs else Status.COMPLETE,
        attrs.get("cause", ""),
        attrs,
        group,
    )


def summarise(entries: list[Entry]) -> xr.Dataset:
    """Return the risk list. Objects that may hit within a month come first, and then all by falling Palermo value."""
    texts = "object", "group", "status", "cause", "time", "method"
    numbers = [name for name in TABLES[SUMMARY].variables if name not in texts]
    columns: dict[str, Any] = {
        name: np.array([entry.present.attrs.get("summary", {}).get(name) for entry in entries], float)
        for name in numbers
    }
    for name, field in (("object", "name"), ("group", "group"), ("cause", "cause")):
        columns[name] = np.array([getattr(entry, field) for entry in entries], object)
    columns["status"] = np.array([entry.status for entry in entries], np.int8)
    methods = [entry.attrs.get("method", "lov") if entry.status == Status.COMPLETE else "" for entry in entries]
    columns["method"] = np.array(methods, object)
    urgent = np.where(columns["imminent_ip"] >= _URGENT_IP, columns["imminent_ip"], 0)
    keys = columns["moon_ip"], columns["ip"], columns["palermo"]
    order = np.lexsort([-np.nan_to_num(key, nan=-math.inf) for key in keys] + [-urgent])
    return to_dataset(SUMMARY, {name: values[order] for name, values in columns.items()})


def _in_order(table: xr.Dataset, name: str) -> xr.Dataset:
    """Return a table with its variables in their declared order."""
    keys = [key for key in (*declared(name).variables, *sorted(map(str, table))) if key in table.data_vars]
    return xr.Dataset({key: table.variables[key] for key in keys}, table.coords, table.attrs)


class Reading(Enum):
    """When the variables of a table are read."""

    ALL = "at once"
    LAZY = "by Dask"
    LABELS = "the labels of the rows at once, and the others by Dask"
    ON_USE = "when they are first used, without Dask"


def _with_dask(table: xr.Dataset, name: str, entry: Entry, files: CheckedFiles) -> xr.Dataset:
    """Return a table that is not read yet with Dask arrays, whose chunks are those of Zarr."""
    # The checksums are part of the arrays' names, so that Dask never takes one result's chunks for another's.
    token = hashlib.sha256(json.dumps([files.location.url, entry.path, name, files.manifest]).encode()).hexdigest()
    stored = {dim: size for each in table.variables.values() for dim, size in _zarr_chunks(each).items()}
    return table.chunk({dim: size for dim, size in stored.items() if dim in table.dims}, token=token)


def _zarr_chunks(variable: xr.Variable) -> dict[str, int]:
    return dict(variable.encoding.get("preferred_chunks", {}))


def _open_table(location: Location, entry: Entry, name: str, reading: Reading) -> xr.Dataset:
    """Open one table of a result. Whenever its files are read, they are those of that result or raise `StoreError`."""
    files = CheckedFiles(location, entry.name, entry.path, entry.attrs["manifest"])
    try:
        table = files.unread_table(name)
        if not set(declared(name).variables) <= set(table.variables):
            table = upgraded_table(name, table, entry.attrs["settings"])
        table = with_declared_attrs(_in_order(table, name), name)
        if reading == Reading.ALL:
            return table.load()
        if reading == Reading.ON_USE:
            return table
        lazy = _with_dask(table, name, entry, files)
        if reading == Reading.LAZY:
            return lazy
        labels = {key: table.variables[key].compute() for key in label_names(name) if key not in table.xindexes}
        return lazy.assign_coords(labels)
    except (ValueError, RuntimeError, KeyError) as error:  # the manifest itself is wrong
        raise StoreError(f"{entry.name}: damaged: {entry.path}/{name} cannot be read ({error}); {RESUME}") from None


def table_lengths(tables: Mapping[str, xr.Dataset]) -> dict[str, int]:
    """Return the number of rows of each table that has rows."""
    return {name: table.sizes.get(dim, 1) for name, table in tables.items() if (dim := declared(name).dim)}


def open_tree(
    location: Location, entry: Entry, names: tuple[str, ...] | None = None, *, reading: Reading = Reading.ALL
) -> xr.DataTree:
    """Return a result's attributes and tables: all of them, or those of the named ones that it has."""
    wanted = [name for name in entry.attrs["tables"] if names is None or name in names]
    tables = {name: _open_table(location, entry, name, reading) for name in wanted}
    attrs = {key: value for key, value in entry.attrs.items() if key not in ("manifest", "tables")}
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs={TABLE_LENGTHS: table_lengths(tables)} | attrs), **tables})


def with_current_summary(location: Location, entry: Entry) -> Entry:
    """Return the entry with all numbers of today's risk list. For a result of release 0.1.0 its tables give them."""
    attrs = entry.attrs
    if is_older(attrs):
        attrs = attrs | {"summary": upgraded_summary(open_tree(location, entry, SUMMARY_SOURCES))}
    return replace(entry, attrs=with_true_completeness(attrs))


class Store:
    """A store opened for reading."""

    def __init__(self, store: str | os.PathLike[str], *, deep: bool = False) -> None:
        self.location, self._deep = Location.of(store), deep
        attrs = read_root(self.location)
        if attrs is None:
            children = self.location.children()
            if WORK in children or SUMMARY in children:
                raise StoreError(f"{self.location.url} is incomplete: its {METADATA} is missing or broken")
            if self.location.fs.isfile(self.location.path()):
                raise InputError(f"{self.location.url} is a file, and a store is a folder; unpack an archive first")
            raise InputError(f"{self.location.url}: {'not a lovflow store' if children else 'no such store'}")
        self.attrs = attrs
        self._looked_up: dict[str, Entry] = {}

    @cached_property
    def entries(self) -> list[Entry]:
        return [self._entry(group) for group in self.attrs["objects"]]

    def _entry(self, group: str) -> Entry:
        """Return how an object stands. It is looked up only once, so all that is read of it is of one result."""
        if group not in self._looked_up:
            entry = check_object(self.location, group, self.attrs["objects"][group], deep=self._deep)
            self._looked_up[group] = with_current_summary(self.location, entry)
        return self._looked_up[group]

    def faults(self, entries: list[Entry]) -> list[str]:
        """Return the reasons why these entries are not a full answer. The list is empty if they are."""
        faults = [f"{each.name}: {_WORDS[each.status]}: {each.cause}" for each in entries if each.status in _WORDS]
        if not self.attrs["finished"]:
            owner = writer(self.location)
            resume = RESUME if self.attrs.get(IN_REVISION) else "repeat its `lovflow run` to finish it"
            faults.append(f"the store is incomplete: {f'{owner} is writing it' if owner else resume}")
        elif fault := check_group(self.location, SUMMARY, deep=self._deep)[1]:
            faults.append(f"the store is damaged: {fault}; {RESUME}")
        elif any(each.present.status in (Status.NOT_COMPUTED, Status.DAMAGED) for each in entries):
            faults.append(f"the store is incomplete: {RESUME}")
        if faults and read_root(self.location) != self.attrs:
            faults.append("a run has changed the store while it was being read; read it again")
        return faults

    def select(self, name: str | None) -> list[Entry]:
        """Return the entry of the named object, or those of all objects."""
        if name is None:
            return self.entries
        groups = {expected["name"]: group for group, expected in self.attrs["objects"].items()}
        if len(alike := matching_names(name, groups)) != 1:
            # One object in several files has the name of each file after its own.
            alike = alike or [each for each in groups if spelling(each.partition("_")[0]) == spelling(name)]
            raise InputError(f"{self.location.url} has no object {name!r}; it has {some_names(alike or list(groups))}")
        return [self._entry(groups[alike[0]])]

    def one(self, name: str | None, *, stacklevel: int = 3) -> Entry:
        """Return the entry of the named object, or of the only one. An outdated result comes with a warning."""
        entry = self.with_result(name)
        if entry.status == Status.OUTDATED:
            warnings.warn(f"{entry.name}: {OUTDATED_NOTE}; {entry.cause}", LovflowWarning, stacklevel=stacklevel)
        return entry

    def with_result(self, name: str | None) -> Entry:
        """Return the entry of the named object, or of the only one. It must be complete or outdated."""
        if name is None and len(self.attrs["objects"]) != 1:
            names = [expected["name"] for expected in self.attrs["objects"].values()]
            raise InputError(f"{self.location.url} has several objects; name one of {some_names(names)}")
        (entry,) = self.select(name)
        if entry.status not in (Status.COMPLETE, Status.OUTDATED):
            raise StoreError("; ".join(self.faults([entry])))
        return entry

    def table(self, entry: Entry, name: str, *, reading: Reading = Reading.ALL) -> xr.Dataset:
        return _open_table(self.location, entry, name, reading)

    def tree(
        self, entry: Entry, tables: tuple[str, ...] | None = None, *, reading: Reading = Reading.ALL
    ) -> xr.DataTree:
        return open_tree(self.location, entry, tables, reading=reading)


def matching_names(name: str, stored: Collection[str]) -> list[str]:
    """Return the stored names that a user's name of an object can mean. One that is spelt the same is the only one."""
    exact = [each for each in (name, normalise(name)) if each in stored]
    return exact[:1] or [each for each in stored if spelling(each) == spelling(name)]


def some_names(names: list[str]) -> str:
    """Return the first few names for a message, with the number of the others."""
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")
