"""The top of a store during a run: its settings, the objects that it should hold, and which of them are whole."""

import hashlib
import json
import os
from collections.abc import Collection
from typing import Any

import xarray as xr

from lovflow.errors import InputError, StoreError
from lovflow.flow.preparation import provenance
from lovflow.flow.settings import Settings, continuing, dated, digested, force_model, to_attrs
from lovflow.store.location import DRAFT, METADATA, OUTDATED, SUMMARY, WORK, Location, group_name
from lovflow.store.lock import Lock
from lovflow.store.ownership import check_room, clear
from lovflow.store.parts import Parts, discard
from lovflow.store.reading import RESUME, check_group, check_object, read_root, summarise
from lovflow.store.writing import copy_group, seal, set_aside, write_root
from lovflow.tables.codes import Status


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
    return {group for group, attrs in found.items() if attrs and group_name(attrs.get("object", "")) == group}


class Ledger:
    """To be used while the store is locked. Nothing in the store changes before `begin`."""

    def __init__(self, location: Location, lock: Lock | None, settings: Settings, overwrite: bool = False) -> None:
        self.location, self.lock, self.settings, self._overwrite = location, lock, settings, overwrite
        root = read_root(location)
        self.objects: dict[str, dict[str, Any]] = root["objects"] if root and not overwrite else {}
        self._begun = set(root["objects"]) if root else _named_groups(location)  # by earlier runs

    def expect(self, name: str, input_sha256: str, **more: Any) -> Parts:
        """Enter an object. Whatever the store has under that name counts only if it has the same digest."""
        digest = hashlib.sha256(
            json.dumps([input_sha256, digested(self.settings)], sort_keys=True).encode()
        ).hexdigest()
        self.objects[group_name(name)] = {"name": name, "digest": digest, **more}
        return Parts(self.location, group_name(name), digest, self.lock)

    def forget_refusals(self, paths: list[str]) -> None:
        """Drop the inputs that an earlier run refused, if they are being read again."""
        for group, expected in list(self.objects.items()):
            if any(
                old in (new, os.path.dirname(new)) or os.path.dirname(old) == new
                for old in expected.get("refused_in", ())
                for new in paths
            ):
                del self.objects[group]

    def refuse(self, name: str, cause: str, paths: list[str]) -> Parts:
        """Enter an input that cannot run. It never takes the place of results that the store has."""
        is_taken = "refused_in" not in self.objects.get(group_name(name), {"refused_in": paths})
        return self.expect(f"{name} (refused)" if is_taken else name, cause, refused_in=paths)

    def version_of(self, parts: Parts) -> str | None:
        """The release that computed an object, if the store has its whole result for this input."""
        if self._overwrite:
            return None
        entry = check_object(self.location, parts.group, self.objects[parts.group], deep=True)
        return entry.attrs["lovflow_version"] if entry.status == Status.COMPLETE else None

    def _check_lock(self) -> None:
        if self.lock:
            self.lock.check()

    def check_room(self, groups: list[str]) -> None:
        """Raise `InputError` if writing these groups would replace a file that is not lovflow's."""
        check_room(self.location, SUMMARY, is_begun=True)
        for group in groups:
            check_room(self.location, group, is_begun=group in self._begun)
            check_room(self.location, f"{group}/{OUTDATED}", is_begun=group in self._begun)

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
        for group in self.location.children(WORK) if self._overwrite else ():
            discard(self.location, group)
        self.publish(finished=False, leaving=groups)
        for group in groups:
            entry = check_object(self.location, group, self.objects[group], deep=False)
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
        self.objects = dict(sorted(self.objects.items()))
        entries = [check_object(self.location, *pair, deep=False) for pair in self.objects.items()]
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
