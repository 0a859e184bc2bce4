"""Reading a store. Nothing is handed out without checking that it is whole."""

import contextlib
import hashlib
import json
import math
import os
import shlex
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lovflow.errors import InputError, LovflowWarning, StoreError
from lovflow.formats.designations import normalise
from lovflow.formats.names import spelling
from lovflow.formats.text import some_names
from lovflow.store.catalogue import Catalogue, Recorded, pending_groups
from lovflow.store.checked import RESUME, CheckedFiles
from lovflow.store.entries import STATUS_WORDS, TABLE_LENGTHS, Entry, check_group, check_object
from lovflow.store.location import METADATA, SUMMARY, WORK, Location
from lovflow.store.lock import writer
from lovflow.store.rating import RATED_FROM, rated_attrs, rated_table
from lovflow.store.upgrade import SUMMARY_SOURCES, is_older, upgraded_summary, upgraded_table, with_true_completeness
from lovflow.store.writing import MONITORING, format_of
from lovflow.tables.codes import Status
from lovflow.tables.datasets import label_names, to_dataset, with_declared_attrs
from lovflow.tables.registry import SUMMARY_NUMBERS, declared
from lovflow.tables.rows import OF_MONITORING, Rows, make_rows

IN_REVISION = "in_revision"  # set in the root if a revision, such as `densify`, has left the store unfinished
OUTDATED_NOTE = "outdated: these results are those of an earlier input"
_URGENT_IP = 1e-3  # within a month: from about here, the centres alert observers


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
    if attrs["lovflow_format"] != format_of(attrs):
        raise InputError(f"{location.url} has format {attrs['lovflow_format']}, which needs a newer lovflow")
    return attrs


def summarise(entries: list[Entry]) -> xr.Dataset:
    """Return the risk list. Objects that may hit within a month come first, and then all by falling Palermo value."""
    summaries = [entry.present.attrs.get("summary", {}) for entry in entries]
    columns: dict[str, Any] = {
        name: np.array([each.get(name) for each in summaries], float) for name in SUMMARY_NUMBERS
    }
    for name, field in (("object", "name"), ("group", "group"), ("cause", "cause")):
        columns[name] = np.array([getattr(entry, field) for entry in entries], object)
    columns["status"] = np.array([entry.status for entry in entries], np.int8)
    methods = [entry.attrs.get("method", "lov") if entry.status == Status.COMPLETE else "" for entry in entries]
    columns["method"] = np.array(methods, object)
    horizons = [entry.attrs["settings"]["until"] if entry.status == Status.COMPLETE else "" for entry in entries]
    columns["until"] = np.array(horizons, object)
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
    as_of = entry.attrs["settings"]["as_of"]
    token = hashlib.sha256(
        json.dumps([files.location.url, entry.path, name, files.manifest, as_of]).encode()
    ).hexdigest()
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
        if name == "impactors" and entry.is_moved:
            table = rated_table(table, entry.attrs["settings"]["as_of"])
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


def read_columns(location: Location, entry: Entry, table: str, names: Sequence[str]) -> dict[str, NDArray[Any]]:
    """Return some variables of a result's table, with integer codes in place of labels, as they were stored.

    So impactors are not rated anew.
    """
    variables = declared(table).variables
    keys = [f"{name}_code" if variables[name].codes else name for name in names]
    arrays = CheckedFiles(location, entry.name, entry.path, entry.attrs["manifest"]).arrays(table, keys)
    if arrays is None:  # an earlier release did not write them all
        whole = _open_table(location, entry, table, Reading.ON_USE)
        arrays = {key: whole[key].values for key in keys}
    return dict(zip(names, arrays.values(), strict=True))


def table_lengths(tables: Mapping[str, xr.Dataset]) -> dict[str, int]:
    """Return the number of rows of each table that has rows."""
    return {name: table.sizes.get(dim, 1) for name, table in tables.items() if (dim := declared(name).dim)}


def without_tables(name: str) -> str:
    """Return the sentence that says why a monitored store has no tables of an object, and how to get them."""
    option = shlex.quote(f"--keep-tables={name}")
    return (
        f"{name} has no impactor above 1e-7, so this monitored store keeps only its row and its history. For its full "
        f"tables, add {option} to the store's `lovflow monitor` command"
    )


def open_tree(
    location: Location, entry: Entry, names: tuple[str, ...] | None = None, *, reading: Reading = Reading.ALL
) -> xr.DataTree:
    """Return a result's attributes and tables: all of them, or those of the named ones that it has."""
    if entry.is_recorded:
        raise StoreError(without_tables(entry.name))
    wanted = [name for name in entry.attrs["tables"] if names is None or name in names]
    tables = {name: _open_table(location, entry, name, reading) for name in wanted}
    attrs = {key: value for key, value in entry.attrs.items() if key not in ("manifest", "tables")}
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs={TABLE_LENGTHS: table_lengths(tables)} | attrs), **tables})


def as_of_now(location: Location, entry: Entry, as_of: str) -> Entry:
    """Return the entry with all numbers of today's risk list, rated for the store's present `as_of`.

    For a result of release 0.1.0, its tables give the numbers that it lacks.
    """
    attrs = entry.attrs
    if entry.is_recorded or "summary" not in attrs:
        return entry
    if is_older(attrs):
        attrs = attrs | {"summary": upgraded_summary(open_tree(location, entry, SUMMARY_SOURCES))}
    attrs = with_true_completeness(attrs)
    if attrs["settings"]["as_of"] == as_of:
        return replace(entry, attrs=attrs)
    columns = read_columns(location, entry, "impactors", RATED_FROM.names or ())
    impactors = make_rows(RATED_FROM, len(columns["ip"]), **columns)
    return replace(entry, attrs=rated_attrs(attrs, impactors, as_of), is_moved=True)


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
        self._looked_up: dict[tuple[str, bool], Entry] = {}
        self._pending = pending_groups(attrs)

    @cached_property
    def catalogue(self) -> Catalogue | None:
        """The tables of all objects, which only a monitored store has."""
        return Catalogue(self.location) if MONITORING in self.attrs else None

    @cached_property
    def _recorded(self) -> Recorded | None:
        return Recorded(self.catalogue.table("objects"), self.attrs["settings"]) if self.catalogue else None

    @cached_property
    def entries(self) -> list[Entry]:
        return [self._entry(group) for group in self.attrs["objects"]]

    @cached_property
    def listed(self) -> list[Entry]:
        """The entries for a listing of the objects or their impactors. A monitored store opens no object for them."""
        if self.catalogue is None or len(self.attrs["objects"]) == 1:
            return self.entries
        return [self._entry(group, is_listing=True) for group in self.attrs["objects"]]

    def _entry(self, group: str, *, is_listing: bool = False) -> Entry:
        """Return how an object stands. It is looked up only once, so all that is read of it is of one result."""
        if (group, is_listing) not in self._looked_up:
            where = self.location, group, self.attrs["objects"][group]
            if self._recorded is None:
                entry = check_object(*where, deep=self._deep)
            else:
                is_pending = group in self._pending
                entry = self._recorded.look_up(*where, deep=self._deep, is_pending=is_pending, is_listing=is_listing)
            self._looked_up[group, is_listing] = as_of_now(self.location, entry, self.attrs["settings"]["as_of"])
        return self._looked_up[group, is_listing]

    def recorded_impactors(self, entries: list[Entry]) -> Rows:
        """Return the catalogue's rows for the impactors of some objects, whose entries are from the catalogue."""
        by_object = self.catalogue.impactors_by_object if self.catalogue else {}
        own = [by_object[entry.name] for entry in entries if entry.name in by_object]
        return np.concatenate([np.zeros(0, OF_MONITORING["all_impactors"]), *own])

    def with_tables(self, entries: list[Entry]) -> list[Entry]:
        """Return the entries of the objects whose tables the store has.

        It warns of the others, which are only rows of a monitored store, and raises `StoreError` if all are.
        """
        rows = [entry.name for entry in entries if entry.is_recorded]
        if rows and len(rows) == len(entries):
            raise StoreError(without_tables(rows[0]))
        if rows:
            message = f"left out, since this monitored store keeps only their rows: {some_names(rows)}"
            warnings.warn(f"{message}. {without_tables(rows[0])}", LovflowWarning, stacklevel=3)
        return [entry for entry in entries if not entry.is_recorded]

    def faults(self, entries: list[Entry]) -> list[str]:
        """Return the reasons why these entries are not a full answer. The list is empty if they are."""
        faults = [
            f"{each.name}: {STATUS_WORDS[each.status]}: {each.cause}" for each in entries if each.status in STATUS_WORDS
        ]
        if not self.attrs["finished"]:
            owner = writer(self.location)
            verb = "monitor" if MONITORING in self.attrs else "run"
            resume = RESUME if self.attrs.get(IN_REVISION) else f"repeat its `lovflow {verb}` to finish it"
            faults.append(f"the store is incomplete: {f'{owner} is writing it' if owner else resume}")
        elif fault := check_group(self.location, SUMMARY, deep=self._deep)[1]:
            faults.append(f"the store is damaged: {fault}; {RESUME}")
        elif any(each.present.status in (Status.NOT_COMPUTED, Status.DAMAGED) for each in entries):
            faults.append(f"the store is incomplete: {RESUME}")
        if faults and read_root(self.location) != self.attrs:
            faults.append("a run has changed the store while it was being read; read it again")
        return faults

    def select(self, name: str | None, *, is_listing: bool = False) -> list[Entry]:
        """Return the entry of the named object, or those of all objects. See `listed` for `is_listing`."""
        if name is None:
            return self.listed if is_listing else self.entries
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
            raise InputError(f"{self.location.url} has several objects; name one of {some_names(names)} with `name`")
        (entry,) = self.select(name)
        if entry.status not in (Status.COMPLETE, Status.OUTDATED):
            raise StoreError("; ".join(self.faults([entry])))
        return entry

    def table(self, entry: Entry, name: str, *, reading: Reading = Reading.ALL) -> xr.Dataset:
        if not entry.is_recorded:
            return _open_table(self.location, entry, name, reading)
        if name != "impactors":
            raise StoreError(without_tables(entry.name))
        rows = self.recorded_impactors([entry])
        return to_dataset(name, {key: rows[key] for key in rows.dtype.names or () if key != "object"})

    def tree(
        self, entry: Entry, tables: tuple[str, ...] | None = None, *, reading: Reading = Reading.ALL
    ) -> xr.DataTree:
        return open_tree(self.location, entry, tables, reading=reading)


def matching_names(name: str, stored: Collection[str]) -> list[str]:
    """Return the stored names that a user's name of an object can mean. One that is spelt the same is the only one."""
    exact = [each for each in (name, normalise(name)) if each in stored]
    return exact[:1] or [each for each in stored if spelling(each) == spelling(name)]
