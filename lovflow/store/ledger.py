"""The top of a store during a run: its settings, the objects that it should hold, and which of them are whole."""

import hashlib
import json
import logging
import os
from collections.abc import Collection
from typing import Any

import xarray as xr

from lovflow.errors import InputError, StoreError
from lovflow.formats.text import printable
from lovflow.prepare.preparation import provenance
from lovflow.prepare.settings import Settings, continuing, dated, digested, force_model, to_attrs
from lovflow.store.location import DRAFT, METADATA, OUTDATED, SUMMARY, WORK, Location, group_name
from lovflow.store.lock import Lock
from lovflow.store.ownership import check_room, clear
from lovflow.store.parts import Parts, discard
from lovflow.store.reading import RESUME, Entry, check_group, check_object, read_root, some_names, summarise
from lovflow.store.writing import copy_group, seal, set_aside, write_root
from lovflow.tables.codes import Status

_log = logging.getLogger("lovflow")


def settings_for(location: Location, settings: Settings, overwrite: bool) -> Settings:
    """The dated settings of a run on this store. Raises `InputError` rather than touch what is not to be replaced."""
    root = read_root(location)
    if root is not None:
        return dated(settings) if overwrite else continuing(settings, root["settings"], location.url)
    children = set(location.children()) - {WORK}
    if location.fs.isfile(location.path()):
        raise InputError(f"{location.url} is a file, not a store; choose another --out")
    if children and check_group(location, SUMMARY, deep=False)[0] is None:
        raise InputError(f"{location.url} exists and is not a lovflow store; choose another --out")
    if children and not overwrite:
        raise InputError(f"{location.url} has lost its {METADATA}, and with it its settings; use --overwrite")
    return dated(settings)


def _named_groups(location: Location) -> set[str]:
    """The objects' groups, for a store that has lost its root. A user's copy of one has another name."""
    found = {group: check_group(location, group, deep=False)[0] for group in location.children()}
    names = {group: attrs.get("object", "") for group, attrs in found.items() if attrs}
    return {group for group, name in names.items() if group in (group_name(name), group_name(name, with_hash=True))}


class Ledger:
    """To be used while the store is locked. Nothing in the store changes before `begin`."""

    def __init__(self, location: Location, lock: Lock | None, settings: Settings, overwrite: bool = False) -> None:
        self.location, self.lock, self.settings, self._overwrite = location, lock, settings, overwrite
        root = read_root(location)
        self.objects: dict[str, dict[str, Any]] = root["objects"] if root and not overwrite else {}
        self._begun = set(root["objects"]) if root else _named_groups(location)  # by earlier runs
        self._successors: dict[str, Collection[str]] = {}  # the names of the objects that take a group's place
        self._index_names()

    def _index_names(self) -> None:
        self._groups: dict[str, str] = {row["name"]: group for group, row in self.objects.items()}
        self._folded = {group.lower() for group in self.objects}

    def group_of(self, name: str) -> str:
        """Return the group that an object has, or else one that differs from all others in more than letter case."""
        return self._groups.get(name) or group_name(name, with_hash=group_name(name).lower() in self._folded)

    def row_of(self, name: str) -> dict[str, Any]:
        """Return what the root says of an object, which is nothing if it is not entered."""
        return self.objects.get(self.group_of(name), {})

    def _digest(self, *hashes: str) -> str:
        return hashlib.sha256(json.dumps([*hashes, digested(self.settings)], sort_keys=True).encode()).hexdigest()

    def expect(self, name: str, input_sha256: str, detail_sha256: str = "", **more: Any) -> Parts:
        """Enter an object. Whatever the store has under that name counts only if it has the same digest.

        Earlier releases left `detail_sha256` out of the digest, and their results stay valid without it.
        """
        group, row, digest = self.group_of(name), self.row_of(name), self._digest(input_sha256)
        if detail_sha256 and digest != row.get("withdrawn", row.get("digest")):
            digest = self._digest(input_sha256, detail_sha256)
        self.objects[group], self._groups[name] = {"name": name, "digest": digest, **more}, group
        self._folded.add(group.lower())
        return Parts(self.location, group, digest, self.lock)

    def forget_refusals(self, paths: list[str]) -> None:
        """Drop the inputs that an earlier run refused, if they are being read again."""
        for group, expected in list(self.objects.items()):
            if any(
                old in (new, os.path.dirname(new)) or os.path.dirname(old) == new
                for old in expected.get("refused_in", ())
                for new in paths
            ):
                del self.objects[group]
        self._index_names()

    def refuse(self, name: str, cause: str, paths: list[str]) -> Parts:
        """Enter an input that cannot run. It never takes the place of results that the store has."""
        is_taken = "refused_in" not in (self.row_of(name) or {"refused_in": paths})
        return self.expect(f"{name} (refused)" if is_taken else name, cause, refused_in=paths)

    def withdraw(self, name: str, cause: str, successors: Collection[str] = ()) -> Parts:
        """Enter that an object's result is no longer current, so that it will stand aside as outdated.

        An object with `successors` leaves the store when the run ends with all of those complete.
        """
        group = self._groups[name]
        row = self.objects[group]
        self.objects[group] = row | {"digest": self._digest(cause), "withdrawn": row.get("withdrawn", row["digest"])}
        if successors:
            self._successors[group] = successors
        return Parts(self.location, group, self._digest(cause), self.lock)

    def _drop_succeeded(self) -> None:
        for group, names in self._successors.items():
            groups = [self._groups.get(name) for name in names]
            if all(each and self.entry(each).status == Status.COMPLETE for each in groups):
                clear(self.location, f"{group}/{OUTDATED}")
                clear(self.location, group)
                name = self.objects.pop(group)["name"]
                _log.warning(printable(f"{name} is removed from the store, and replaced by {some_names(list(names))}."))
        self._successors = {}
        self._index_names()

    def entry(self, group: str, *, deep: bool = False) -> Entry:
        """Return how an object stands in the store against what is expected of it."""
        return check_object(self.location, group, self.objects[group], deep=deep)

    def version_of(self, parts: Parts) -> str | None:
        """The release that computed an object, if the store has its whole result for this input."""
        if self._overwrite:
            return None
        entry = self.entry(parts.group, deep=True)
        return entry.attrs["lovflow_version"] if entry.status == Status.COMPLETE else None

    def _check_lock(self) -> None:
        if self.lock:
            self.lock.check()

    def check_room(self, groups: list[str]) -> None:
        """Raise `InputError` if writing these groups would replace a file that is not lovflow's."""
        check_room(self.location, SUMMARY, is_begun=True)
        # A group that is about to be cleared may be the same folder as a new one that differs from it in letter case.
        leaving = {group.lower() for group in self._begun - set(self.objects)}
        for group in groups:
            is_begun = group in self._begun or group.lower() in leaving
            check_room(self.location, group, is_begun=is_begun)
            check_room(self.location, f"{group}/{OUTDATED}", is_begun=is_begun)

    def begin(self, groups: list[str]) -> None:
        """Make way for writing these groups, or raise `InputError`, and mark the store as unfinished.

        The results that they hold leave the index, and then move aside until their replacements are whole.
        """
        self._check_lock()
        self.check_room(groups)
        if self._overwrite and (root := read_root(self.location)):  # out of the index, while still known to be ours
            write_root(self.location, root | {"finished": False}, {}, None)
        for group in self._begun if self._overwrite else self._begun - set(self.objects):
            clear(self.location, f"{group}/{OUTDATED}")
            clear(self.location, group)
        self._begun = self._begun.intersection(self.objects).union(groups)
        for group in self.location.children(WORK) if self._overwrite else ():
            discard(self.location, group)
        self.publish(finished=False, leaving=groups)
        for group in groups:
            entry = self.entry(group)
            if entry.status in (Status.COMPLETE, Status.OUTDATED) and entry.path == group:
                set_aside(self.location, group, entry.attrs)

    def record_failure(self, parts: Parts, cause: str) -> None:
        attrs = {"object": self.objects[parts.group]["name"], "digest": parts.digest, "cause": cause}
        self._check_lock()
        clear(self.location, parts.group)
        seal(self.location, parts.group, attrs | {"tables": {}}, {})
        parts.discard()

    def replace(self, waiting: list[Parts]) -> None:
        """Put whole results that wait among the saved chunks in the place of their objects' earlier ones."""
        self.begin([parts.group for parts in waiting])
        for parts in waiting:
            self._check_lock()
            attrs, _ = check_group(self.location, parts.result, deep=False)
            if attrs is None or not copy_group(self.location, parts.result, parts.group, attrs):
                raise StoreError(f"{self.location.url}/{parts.result} is damaged; {RESUME}")

    def summary(self) -> xr.Dataset:
        return summarise([check_object(self.location, *pair, deep=False) for pair in sorted(self.objects.items())])

    def publish(self, *, finished: bool, leaving: Collection[str] = ()) -> xr.Dataset:
        """Write the root, and for a finished run the summary, which is returned in either case."""
        self._check_lock()
        if finished:
            self._drop_succeeded()
        self.objects = dict(sorted(self.objects.items()))
        entries = [self.entry(group) for group in self.objects]
        summary = summarise(entries)
        groups: dict[str, dict[str, Any]] = {}
        for entry in entries:
            if entry.present.attrs and entry.group not in leaving:
                groups |= {entry.group: entry.present.attrs, entry.path: entry.attrs}
            if finished and entry.status == Status.COMPLETE:
                clear(self.location, f"{entry.group}/{OUTDATED}")
        attrs = {
            "finished": finished,
            "settings": to_attrs(self.settings),
            **provenance(force_model(self.settings)),
        }
        if self.settings.asteroids is None:
            attrs["force_model"] = f"{attrs['force_model']}, and 16 asteroids where they matter"
        write_root(self.location, attrs | {"objects": self.objects}, groups, summary if finished else None)
        for name in self.location.children(WORK) if finished else ():
            if DRAFT.fullmatch(name):  # this and the chunks were left by a run that was killed
                self.location.remove(f"{WORK}/{name}")
            elif name in groups:
                discard(self.location, name)
        return summary
