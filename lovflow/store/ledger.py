"""The root of a store while it is written: its settings, the objects that it should hold, and which are whole."""

import functools
import hashlib
import json
import logging
import os
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import xarray as xr

from lovflow.errors import InputError
from lovflow.formats.text import printable, some_names
from lovflow.prepare.preparation import provenance
from lovflow.prepare.settings import Settings, continuing, dated, digested, force_model, to_attrs
from lovflow.store.entries import Entry, check_group, check_object
from lovflow.store.location import CATALOGUE, DRAFT, METADATA, OUTDATED, SUMMARY, WORK, Location, group_name
from lovflow.store.lock import Lock
from lovflow.store.ownership import check_room, clear
from lovflow.store.reading import IN_REVISION, as_of_now, read_root, summarise
from lovflow.store.workspace import Workspace, discard
from lovflow.store.writing import MONITORING, seal, set_aside, write_root
from lovflow.tables.codes import Status
from lovflow.wording import for_command_line

_log = logging.getLogger("lovflow")
# Set in an object's row if its digest was made with another present or horizon than the store has now. It holds both.
_DATES = "dates"
CAN_RESUME = "can_resume"  # set in a failure whose saved chunks are kept, since more memory may be all that it needs


def settings_for(location: Location, settings: Settings, overwrite: bool, *, may_extend: bool = False) -> Settings:
    """Return the dated settings of a run on this store. It raises `InputError` if the run must not write there.

    With `may_extend`, the horizon may be later than the store's.
    """
    root = read_root(location)
    if root is not None and not overwrite:
        has_history = MONITORING in root
        return continuing(settings, root["settings"], location.url, may_extend=may_extend, has_history=has_history)
    if root is not None and MONITORING in root and location.children(CATALOGUE):
        raise InputError(
            f"{location.url} has a history, which cannot be computed again; before `overwrite=True`, move or remove "
            f"its folder {CATALOGUE}"
        )
    if root is not None:
        return dated(settings)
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


def whole_groups(entries: list[Entry], leaving: Collection[str]) -> dict[str, dict[str, Any]]:
    """Return the attributes of the objects' groups that are whole and not `leaving`, by their paths."""
    groups: dict[str, dict[str, Any]] = {}
    for entry in entries:
        if entry.present.attrs and entry.group not in leaving:
            groups |= {entry.group: entry.present.attrs, entry.path: entry.attrs}
    return groups


@functools.lru_cache
def _with_dates(settings: Settings, as_of: str, until: str) -> tuple[Settings, dict[str, Any]]:
    """Return the settings with other dates, and those of them that go into a digest."""
    settings = replace(settings, as_of=as_of, until=until)
    return settings, digested(settings)


class Ledger:
    """The objects that a store should hold, while a writer has it locked. Nothing in it changes before `begin`."""

    def __init__(self, location: Location, lock: Lock | None, settings: Settings, overwrite: bool = False) -> None:
        self.location, self.lock, self.settings, self._overwrite = location, lock, settings, overwrite
        self.root = root = read_root(location)
        self.objects: dict[str, dict[str, Any]] = root["objects"] if root and not overwrite else {}
        self._begun = set(root["objects"]) if root else _named_groups(location)  # by earlier runs
        self._dates = [settings.as_of, settings.until]
        if root and (earlier := [root["settings"]["as_of"], root["settings"]["until"]]) != self._dates:
            for row in self.objects.values():
                row.setdefault(_DATES, earlier)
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

    def settings_of(self, group: str) -> Settings:
        """Return the store's settings, with the dates that they had when an object's present input was entered."""
        return _with_dates(self.settings, *self.objects[group].get(_DATES, self._dates))[0]

    def horizon_of(self, group: str) -> str:
        return str(self.objects[group].get(_DATES, self._dates)[1])

    def _digest(self, row: dict[str, Any], *hashes: str) -> str:
        settings = _with_dates(self.settings, *row.get(_DATES, self._dates))[1]
        return hashlib.sha256(json.dumps([*hashes, settings], sort_keys=True).encode()).hexdigest()

    def expect(self, name: str, input_sha256: str, detail_sha256: str = "", **more: Any) -> Workspace:
        """Record that the store should hold an object's result for this input, and return the object's workspace.

        The digest is a hash of the input and the settings. A stored result counts only if it has the same digest. An
        input that is entered already keeps its digest, although the store's dates may have moved since.

        Earlier releases left `detail_sha256` out of the digest, and their results stay valid without it.
        """
        group, row = self.group_of(name), self.row_of(name)
        hashes = (input_sha256, detail_sha256) if detail_sha256 else (input_sha256,)
        digest = row.get("withdrawn", row.get("digest"))
        if digest in (self._digest(row, *hashes), self._digest(row, input_sha256)):
            more |= {_DATES: row[_DATES]} if _DATES in row else {}
        else:
            digest = self._digest({}, *hashes)
        self.objects[group], self._groups[name] = {"name": name, "digest": digest, **more}, group
        self._folded.add(group.lower())
        return Workspace(self.location, group, digest, self.lock)

    def extend_horizon(self, group: str) -> None:
        """Let the next `expect` of an object use the store's own dates, so that its result is computed anew."""
        self.objects[group].pop(_DATES, None)

    def remove(self, groups: Collection[str]) -> None:
        """Enter that some objects leave the store."""
        self.objects = {group: row for group, row in self.objects.items() if group not in groups}
        self._index_names()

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
        row = {key: value for key, value in self.objects[group].items() if key != "successors"}
        digest = self._digest(row, for_command_line(cause))
        self.objects[group] = row | {"digest": digest, "withdrawn": row.get("withdrawn", row["digest"])}
        if successors:
            self.objects[group]["successors"] = list(successors)
        return Workspace(self.location, group, digest, self.lock)

    def successors_of(self, group: str) -> list[str]:
        """Return the groups of the objects that take a withdrawn one's place, as far as the store has them."""
        return [self._groups[name] for name in self.objects[group].get("successors", ()) if name in self._groups]

    def _drop_succeeded(self) -> None:
        """Remove each withdrawn object whose successors are all complete."""
        dropped = []
        for group, row in self.objects.items():
            names, later = row.get("successors", ()), self.successors_of(group)
            if names and [self.entry(each).status for each in later] == [Status.COMPLETE] * len(names):
                clear(self.location, f"{group}/{OUTDATED}")
                clear(self.location, group)
                dropped.append(group)
                _log.warning(
                    printable(f"{row['name']} is removed from the store, and replaced by {some_names(names)}.")
                )
        self.remove(dropped)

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
        self._write_root(leaving=groups, in_revision=in_revision)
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
        seal(self.location, workspace.group, attrs | {"tables": {}} | ({CAN_RESUME: True} if can_resume else {}), {})
        if not can_resume:
            workspace.discard()

    def note_end(self, group: str) -> None:
        """Take note that a job has stored its object's result or failure, while others may still run."""

    def _listed_entry(self, group: str) -> Entry:
        """Return an object's entry for the risk list."""
        return self.entry(group)

    def listed(self) -> list[Entry]:
        """Return the entries of all objects, for the risk list."""
        return [self._listed_entry(group) for group in sorted(self.objects)]

    def _summarise(self, entries: list[Entry]) -> xr.Dataset:
        return summarise([as_of_now(self.location, entry, str(self.settings.as_of)) for entry in entries])

    def summary(self) -> xr.Dataset:
        """Return the risk list, and write nothing."""
        return self._summarise(self.listed())

    def _indexed(self, leaving: Collection[str], *, is_finished: bool) -> dict[str, dict[str, Any]] | None:
        """Return the attributes of the groups that the root's index lists, or None if it is to have no index."""
        return whole_groups(self.listed(), leaving)

    def _more_root_attrs(self) -> dict[str, Any]:
        return {}

    def _write_root(
        self, summary: xr.Dataset | None = None, *, leaving: Collection[str] = (), in_revision: bool
    ) -> None:
        """Write the root, with an index of the objects that are not `leaving`. A summary marks the store finished."""
        self.objects = dict(sorted(self.objects.items()))
        groups = self._indexed(leaving, is_finished=summary is not None)
        attrs = {"finished": summary is not None, "settings": to_attrs(self.settings)}
        attrs |= provenance(force_model(self.settings))
        if self.settings.asteroids is None:
            attrs["force_model"] = f"{attrs['force_model']}, and 16 asteroids where they matter"
        if in_revision and summary is None:
            attrs[IN_REVISION] = True
        write_root(self.location, attrs | self._more_root_attrs() | {"objects": self.objects}, groups, summary)

    def publish(self, *, is_run: bool) -> xr.Dataset:
        """End the writing: write the root, remove what is no longer needed, and return the risk list.

        A run finishes the store. Any other change leaves an interrupted run's store unfinished.
        """
        self._check_lock()
        self._drop_succeeded()
        entries = self.listed()
        summary = self._summarise(entries)
        is_all_there = all(entry.present.status != Status.NOT_COMPUTED for entry in entries)
        is_finished = is_run or self._was_finished or (self._was_in_revision and is_all_there)
        for entry in entries:
            if entry.status == Status.COMPLETE and not entry.is_recorded:
                clear(self.location, f"{entry.group}/{OUTDATED}")
        self._write_root(summary if is_finished else None, in_revision=self._was_in_revision)
        settled = {entry.group for entry in entries if entry.present.attrs and CAN_RESUME not in entry.present.attrs}
        for name in self.location.children(WORK) if is_finished else ():
            if DRAFT.fullmatch(name):  # this and the chunks were left by a run that was killed
                self.location.remove(f"{WORK}/{name}")
            elif name in settled:
                discard(self.location, name)
        return summary
