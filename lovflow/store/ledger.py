"""The root of a store while it is written: its settings, the objects that it should hold, and which are whole."""

import hashlib
import json
import logging
import os
from collections.abc import Collection
from typing import Any

import xarray as xr

from lovflow.errors import InputError
from lovflow.formats.text import printable
from lovflow.prepare.preparation import provenance
from lovflow.prepare.settings import Settings, continuing, dated, digested, force_model, to_attrs
from lovflow.store.location import DRAFT, METADATA, OUTDATED, SUMMARY, WORK, Location, group_name
from lovflow.store.lock import Lock
from lovflow.store.ownership import check_room, clear
from lovflow.store.reading import (
    IN_REVISION,
    Entry,
    check_group,
    check_object,
    read_root,
    some_names,
    summarise,
    with_current_summary,
)
from lovflow.store.workspace import Workspace, discard
from lovflow.store.writing import seal, set_aside, write_root
from lovflow.tables.codes import Status
from lovflow.wording import for_command_line

_log = logging.getLogger("lovflow")
_CAN_RESUME = "can_resume"  # set in a failure whose saved chunks are kept, since more memory may be all that it needs


def settings_for(location: Location, settings: Settings, overwrite: bool) -> Settings:
    """Return the dated settings of a run on this store. It raises `InputError` if the run must not write there."""
    root = read_root(location)
    if root is not None:
        return dated(settings) if overwrite else continuing(settings, root["settings"], location.url)
    children = set(location.children()) - {WORK}
    if location.fs.isfile(location.path()):
        raise InputError(f"{location.url} is a file, not a store; choose another `store`")
    if children and check_group(location, SUMMARY, deep=False)[0] is None:
        raise InputError(f"{location.url} exists and is not a lovflow store; choose another `store`")
    if children and not overwrite:
        raise InputError(f"{location.url} has lost its {METADATA}, and with it its settings; use `overwrite=True`")
    return dated(settings)


def _named_groups(location: Location) -> set[str]:
    """Find the objects' groups in a store that has lost its root. A user's copy of one is told by its other name."""
    found = {group: check_group(location, group, deep=False)[0] for group in location.children()}
    names = {group: attrs.get("object", "") for group, attrs in found.items() if attrs}
    return {group for group, name in names.items() if group in (group_name(name), group_name(name, with_hash=True))}


class Ledger:
    """The objects that a store should hold, while a writer has it locked. Nothing in it changes before `begin`."""

    def __init__(self, location: Location, lock: Lock | None, settings: Settings, overwrite: bool = False) -> None:
        self.location, self.lock, self.settings, self._overwrite = location, lock, settings, overwrite
        root = read_root(location)
        self.objects: dict[str, dict[str, Any]] = root["objects"] if root and not overwrite else {}
        self._begun = set(root["objects"]) if root else _named_groups(location)  # by earlier runs
        self._successors: dict[str, Collection[str]] = {}  # the names of the objects that take a group's place
        self._was_finished = bool(root and root["finished"])
        # `densify` and the like leave a store unfinished only while they commit, and may finish it when they resume.
        self._was_in_revision = bool(root and root.get(IN_REVISION))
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

    def expect(self, name: str, input_sha256: str, detail_sha256: str = "", **more: Any) -> Workspace:
        """Record that the store should hold an object's result for this input, and return the object's workspace.

        The digest is a hash of the input and the settings. A stored result counts only if it has the same digest.

        Earlier releases left `detail_sha256` out of the digest, and their results stay valid without it.
        """
        group, row, digest = self.group_of(name), self.row_of(name), self._digest(input_sha256)
        if detail_sha256 and digest != row.get("withdrawn", row.get("digest")):
            digest = self._digest(input_sha256, detail_sha256)
        self.objects[group], self._groups[name] = {"name": name, "digest": digest, **more}, group
        self._folded.add(group.lower())
        return Workspace(self.location, group, digest, self.lock)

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

    def refuse(self, name: str, cause: str, paths: list[str]) -> Workspace:
        """Enter an input that cannot run. It never takes the place of results that the store has.

        Its digest is made from the cause, since there is no usable input to hash.
        """
        is_taken = "refused_in" not in (self.row_of(name) or {"refused_in": paths})
        return self.expect(f"{name} (refused)" if is_taken else name, for_command_line(cause), refused_in=paths)

    def withdraw(self, name: str, cause: str, successors: Collection[str] = ()) -> Workspace:
        """Enter that an object's result is no longer current, so that it will stand aside as outdated.

        An object with `successors` leaves the store when the run ends with all of those complete.
        """
        group = self._groups[name]
        row, digest = self.objects[group], self._digest(for_command_line(cause))
        self.objects[group] = row | {"digest": digest, "withdrawn": row.get("withdrawn", row["digest"])}
        if successors:
            self._successors[group] = successors
        return Workspace(self.location, group, digest, self.lock)

    def _drop_succeeded(self) -> None:
        """Remove each withdrawn object whose successors are all complete."""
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

    def result_of_input(self, group: str) -> Entry | None:
        """Return an object's entry if the store has a whole result of its present input, even under OUTDATED."""
        if self._overwrite:
            return None
        entry = self.entry(group, deep=True)
        is_whole = entry.status in (Status.COMPLETE, Status.OUTDATED)
        return entry if is_whole and entry.attrs["digest"] == self.objects[group]["digest"] else None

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

    def begin(self, groups: list[str], *, is_run: bool) -> None:
        """Make way for writing these groups, or raise `InputError`, and mark the store as unfinished.

        The results that they hold leave the index, and then move aside until their replacements are whole. Only a run
        finishes a store that a run has left unfinished.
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
        self._overwrite = False
        in_revision = not is_run and (self._was_finished or self._was_in_revision)
        self._write_root(self._entries(), leaving=groups, in_revision=in_revision)
        for group in groups:
            entry = self.entry(group)
            if entry.status in (Status.COMPLETE, Status.OUTDATED) and entry.path == group:
                set_aside(self.location, group, entry.attrs)

    def record_failure(self, workspace: Workspace, cause: str, *, can_resume: bool = False) -> None:
        """Store the cause of an object's failure in place of its result. Its saved chunks go, unless it can resume.

        The cause is stored in the command line's wording, whoever writes it, and digests are made from that wording.
        """
        cause = for_command_line(cause)
        attrs = {"object": self.objects[workspace.group]["name"], "digest": workspace.digest, "cause": cause}
        self._check_lock()
        clear(self.location, workspace.group)
        seal(self.location, workspace.group, attrs | {"tables": {}} | ({_CAN_RESUME: True} if can_resume else {}), {})
        if not can_resume:
            workspace.discard()

    def _entries(self) -> list[Entry]:
        self.objects = dict(sorted(self.objects.items()))
        return [self.entry(group) for group in self.objects]

    def _summarise(self, entries: list[Entry]) -> xr.Dataset:
        return summarise([with_current_summary(self.location, entry) for entry in entries])

    def summary(self) -> xr.Dataset:
        """Return the risk list, and write nothing."""
        return self._summarise(self._entries())

    def _write_root(
        self,
        entries: list[Entry],
        summary: xr.Dataset | None = None,
        *,
        leaving: Collection[str] = (),
        in_revision: bool,
    ) -> None:
        """Write the root, with an index of the objects that are not `leaving`. A summary marks the store finished."""
        groups: dict[str, dict[str, Any]] = {}
        for entry in entries:
            if entry.present.attrs and entry.group not in leaving:
                groups |= {entry.group: entry.present.attrs, entry.path: entry.attrs}
        attrs = {"finished": summary is not None, "settings": to_attrs(self.settings)}
        attrs |= provenance(force_model(self.settings))
        if self.settings.asteroids is None:
            attrs["force_model"] = f"{attrs['force_model']}, and 16 asteroids where they matter"
        if in_revision and summary is None:
            attrs[IN_REVISION] = True
        write_root(self.location, attrs | {"objects": self.objects}, groups, summary)

    def publish(self, *, is_run: bool) -> xr.Dataset:
        """End the writing: write the root, remove what is no longer needed, and return the risk list.

        A run finishes the store. Any other change leaves an interrupted run's store unfinished.
        """
        self._check_lock()
        self._drop_succeeded()
        entries = self._entries()
        summary = self._summarise(entries)
        is_all_there = all(entry.present.status != Status.NOT_COMPUTED for entry in entries)
        is_finished = is_run or self._was_finished or (self._was_in_revision and is_all_there)
        for entry in entries:
            if entry.status == Status.COMPLETE:
                clear(self.location, f"{entry.group}/{OUTDATED}")
        self._write_root(entries, summary if is_finished else None, in_revision=self._was_in_revision)
        settled = {entry.group for entry in entries if entry.present.attrs and _CAN_RESUME not in entry.present.attrs}
        for name in self.location.children(WORK) if is_finished else ():
            if DRAFT.fullmatch(name):  # this and the chunks were left by a run that was killed
                self.location.remove(f"{WORK}/{name}")
            elif name in settled:
                discard(self.location, name)
        return summary
