"""The group `catalogue` of a monitored store: the tables that hold all its objects, their history and the alerts.

The history cannot be computed again, so no kill may tear it. A new catalogue is therefore written whole to
`catalogue/next`, and counts from the moment at which that is sealed. It is then copied into place.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from lovflow.errors import StoreError
from lovflow.prepare.date_notes import redated
from lovflow.store.checked import CheckedFiles
from lovflow.store.entries import TABLE_LENGTHS, Entry, check_group, check_object
from lovflow.store.location import CATALOGUE, METADATA, NEXT_CATALOGUE, Location
from lovflow.store.ownership import clear
from lovflow.store.writing import MONITORING, Manifest, copy_group, group_file, seal, write_arrays
from lovflow.tables.codes import Status
from lovflow.tables.datasets import to_dataset, to_rows
from lovflow.tables.registry import CATALOGUE_TABLES, SUMMARY_NUMBERS
from lovflow.tables.rows import OF_MONITORING, Rows

SHOWN = "shown"  # an attribute of the group: the number of the last report that has reached the user
_COUNTS = [list(SUMMARY_NUMBERS).index(name) for name in ("impactors", "moon_impactors")]
_REMEDY = "restore that folder from a backup, or remove it and monitor again, which starts a new history"


def _find(location: Location) -> tuple[str, dict[str, Any] | None]:
    """Return the path and the attributes of the catalogue that counts. The attributes are None if there is none."""
    fault = ""
    # A writer may go from one of the two to the other meanwhile, so each gets a second look.
    for path in (NEXT_CATALOGUE, CATALOGUE) * 2:
        attrs, fault = check_group(location, path, deep=False)
        if attrs is not None and not fault:
            return path, attrs
    if set(location.children(CATALOGUE)) & {METADATA, *CATALOGUE_TABLES}:
        raise StoreError(f"{location.url} is damaged: {fault}; {_REMEDY}")
    return CATALOGUE, None


class Catalogue:
    """A store's catalogue as it was when it was opened. Each table is read when it is first asked for."""

    def __init__(self, location: Location) -> None:
        self.location = location
        self._path, self.attrs = _find(location)
        self._tables: dict[str, Rows] = {}

    @property
    def shown(self) -> int:
        return int(self.attrs[SHOWN]) if self.attrs else 0

    def check(self) -> None:
        """Compare every file with its checksum, and raise `StoreError` if one is damaged."""
        if self.attrs and (fault := check_group(self.location, self._path, deep=True)[1]):
            raise StoreError(f"{self.location.url} is damaged: {fault}; {_REMEDY}")

    def table(self, name: str) -> Rows:
        """Return a table's rows. If the store has no catalogue yet, there are none."""
        if name not in self._tables:
            self._tables[name] = self._read(name) if self.attrs else np.zeros(0, OF_MONITORING[name])
        return self._tables[name]

    def _read(self, name: str) -> Rows:
        manifest = (self.attrs or {})["manifest"]
        files = CheckedFiles(self.location, "the catalogue", self._path, manifest, remedy=_REMEDY)
        return to_rows(files.unread_table(name), OF_MONITORING[name])

    @cached_property
    def impactors_by_object(self) -> dict[str, Rows]:
        """The rows of `all_impactors` of each object that has any."""
        rows = self.table("all_impactors")
        starts = np.flatnonzero(rows["impactor"] == 0)
        return dict(zip(rows["object"][starts], np.split(rows, starts[1:]), strict=False))

    def _put_in_place(self) -> None:
        """Copy a catalogue that waits in `next` to its place, if there is one."""
        if self._path == NEXT_CATALOGUE:
            if not copy_group(self.location, NEXT_CATALOGUE, CATALOGUE, self.attrs or {}):
                raise StoreError(f"{self.location.url}/{NEXT_CATALOGUE} is damaged; {_REMEDY}")
            self._path = CATALOGUE
        clear(self.location, NEXT_CATALOGUE)

    def write(self, tables: Mapping[str, Rows]) -> None:
        """Replace all tables at once. The caller holds the store's lock."""
        self._put_in_place()
        manifest: Manifest = {}
        table_attrs = {}
        for name, rows in tables.items():
            table = to_dataset(name, rows)
            table_attrs[name] = table.attrs
            manifest |= write_arrays(self.location, NEXT_CATALOGUE, name, table)
        self.attrs = seal(self.location, NEXT_CATALOGUE, {SHOWN: self.shown, "tables": table_attrs}, manifest)
        self._path, self._tables = NEXT_CATALOGUE, dict(tables)
        self._put_in_place()

    def mark_shown(self) -> None:
        """Record that the user has got all changes and alerts so far. The caller holds the store's lock."""
        self._put_in_place()
        if self.attrs:
            self.attrs = self.attrs | {SHOWN: self.shown + 1}
            self.location.write(f"{CATALOGUE}/{METADATA}", group_file(self.attrs))


def pending_groups(root_attrs: Mapping[str, Any]) -> set[str]:
    """Return the groups that a writer has begun to change, and of which the catalogue may know nothing yet."""
    return set(root_attrs.get(MONITORING, {}).get("pending", ()))


class Recorded:
    """The rows of a catalogue's table `objects`, as entries."""

    def __init__(self, objects: Rows, settings: dict[str, Any]) -> None:
        self._columns = {name: objects[name].tolist() for name in objects.dtype.names or () if name != "signature"}
        self._numbers = np.array([objects[name] for name in SUMMARY_NUMBERS], float).T
        self._row_numbers = {group: number for number, group in enumerate(self._columns["group"])}
        self._settings = {until: settings | {"until": until} for until in set(self._columns["until"])}

    def value(self, group: str, expected: Mapping[str, Any], column: str) -> Any:
        """Return a value of an object's row, or None unless that row is of the input that the root expects."""
        row = self._row_numbers.get(group)
        is_current = row is not None and self._columns["digest"][row] == expected["digest"]
        return self._columns[column][self._row_numbers[group]] if is_current else None

    def _entry(self, group: str) -> Entry:
        number = self._row_numbers[group]
        name, status, cause, digest, method, notes, until, release = (
            self._columns[key][number]
            for key in ("object", "status", "cause", "digest", "method", "notes", "until", "lovflow_version")
        )
        attrs = {"object": name, "digest": digest, "tables": {}}
        if status != Status.COMPLETE:
            failure = Entry(name, group, Status.FAILED, cause, attrs | {"cause": cause}, is_recorded=True)
            if status == Status.FAILED:
                return failure
            return Entry(name, group, Status.OUTDATED, cause, attrs, successor=failure, is_recorded=True)
        numbers = [None if value != value else value for value in self._numbers[number].tolist()]  # NaN is unequal
        summary, settings = dict(zip(SUMMARY_NUMBERS, numbers, strict=True)), self._settings[until]
        attrs |= {"method": method, "summary": summary, "settings": settings, "lovflow_version": release}
        attrs[TABLE_LENGTHS] = {"impactors": int(self._numbers[number, _COUNTS].sum())}
        attrs["notes"] = redated(notes.splitlines(), summary["epoch_mjd_tdb"] or 0.0, until, settings["as_of"])
        return Entry(name, group, Status.COMPLETE, "", attrs, is_recorded=True)

    def look_up(
        self,
        location: Location,
        group: str,
        expected: dict[str, Any],
        *,
        deep: bool,
        is_pending: bool,
        is_listing: bool,
    ) -> Entry:
        """Return how an object stands. `expected` is its row in the root.

        The catalogue answers for an object that has no group, and for a listing also for the others. Only an object
        that a writer has begun to change, or that the catalogue does not know, must be looked up in its group.
        """
        has_group = self.value(group, expected, "has_group")
        if has_group is not None and not is_pending and (is_listing or not has_group):
            return self._entry(group)
        found = check_object(location, group, expected, deep=deep)
        return self._entry(group) if has_group is False and found.status != Status.COMPLETE else found
