"""The ledger of a monitored store, which also keeps the catalogue up to date.

A result is first committed to its own group, as in any store. It is then entered in the catalogue, and its group is
removed if it has nothing to list. The root names the groups that are `pending` before any of them changes. So after a
kill the next writer knows where the catalogue may be behind, and enters each result exactly once.
"""

import logging
import time
from collections.abc import Collection
from typing import Any, NamedTuple

import xarray as xr

from lovflow.errors import InputError
from lovflow.formats.text import printable
from lovflow.places.priorities import DEFAULT_LIMIT_MAG, priority_list
from lovflow.places.visibility import Limits
from lovflow.prepare.settings import Settings, force_model, to_attrs
from lovflow.risk.alerts import DEFAULT_PALERMO
from lovflow.store.catalogue import Catalogue, Recorded, pending_groups
from lovflow.store.entries import Entry, check_object
from lovflow.store.history import Solution, solution_of
from lovflow.store.ledger import Ledger, whole_groups
from lovflow.store.location import CATALOGUE, OUTDATED, Location
from lovflow.store.lock import Lock
from lovflow.store.ownership import check_room, clear
from lovflow.store.reading import read_root
from lovflow.store.recording import Recording
from lovflow.store.writing import MONITORING
from lovflow.tables.codes import Status
from lovflow.tables.rows import Rows

_log = logging.getLogger("lovflow")
# An object keeps its tables if it has an impactor above this probability, or above its own floor if that is lower. The
# catalogue holds all impactors in any case. About one harmless object in a hundred has a rarer one.
_LISTED_IP = 1e-7
_DOUBTFUL = 10  # it keeps them too if this many times its floor stays unresolved, since a closer look needs them
# While a long list runs, the catalogue is written at most this often, and for at most a twentieth of the time. That
# frees the space of the harmless objects, and lets the first alerts out.
_BETWEEN_WRITINGS_S, _WORK_PER_WRITING = 60.0, 20
_DEFAULT_OPTIONS: dict[str, Any] = {"alert_palermo": DEFAULT_PALERMO, "station": "500", "limit_mag": DEFAULT_LIMIT_MAG}
_MOST_INDEXED = 100  # groups. Each adds 110 kB to the root's index, which would have to be written anew every day


class Watch(NamedTuple):
    """What `monitor` asks of a store, beyond its settings."""

    is_horizon_moving: bool
    alert_palermo: float | None = None  # None keeps the store's threshold
    # For whom the priority list is made. None keeps the store's choice.
    station: str | None = None
    limit_mag: float | None = None


def _is_worth_tables(solution: Solution) -> bool:
    """Tell whether a result has anything to list: a likely enough impactor, or a search that is far from complete."""
    floor_ip, complete_ip = solution.values["floor_ip"], solution.values["complete_ip"]
    if solution.values["method"] == "ranging" or complete_ip is None or complete_ip > _DOUBTFUL * floor_ip:
        return True
    return bool((solution.impactors["ip"] >= min(floor_ip, _LISTED_IP)).any())


class MonitoredLedger(Ledger):
    """The objects of a monitored store, or of one that becomes so, while a writer has it locked."""

    def __init__(self, location: Location, lock: Lock | None, settings: Settings, watch: Watch | None) -> None:
        super().__init__(location, lock, settings)
        if CATALOGUE in self.objects:
            raise InputError(f"{location.url} has an object named {CATALOGUE}, a name that monitoring needs")
        root = self.root or {"settings": to_attrs(settings)}
        if MONITORING not in root:
            self._check_room_for_catalogue()
        self.options = _DEFAULT_OPTIONS | root.get(MONITORING, {})
        self._pending = pending_groups(root)
        self.keeping_tables: set[str] = set()  # the groups whose results stay whole, whatever they have to list
        self.catalogue = Catalogue(location)
        self.recording = Recording(self.catalogue)
        self.recorded = Recorded(self.recording.tables["objects"], root["settings"])
        self._ended: list[str] = []
        self._next_writing_s = time.monotonic() + _BETWEEN_WRITINGS_S
        asked = {name: value for name, value in (watch._asdict() if watch else {}).items() if value is not None}
        self.options |= asked
        # What a killed writer has left, or all results of a store that is not monitored yet, date from the store's own
        # present. They are entered now, before anything replaces them.
        self._is_behind = bool(left := self.unrecorded())
        if left:
            self._record(left, root["settings"])

    def _check_room_for_catalogue(self) -> None:
        attrs = (self.location.read_json(f"{CATALOGUE}/zarr.json") or {}).get("attributes", {})
        check_room(
            self.location, CATALOGUE, is_begun="manifest" in attrs or "next" in self.location.children(CATALOGUE)
        )

    def recorded_value(self, group: str, column: str) -> Any:
        """Return a value of an object's row in the catalogue, or None unless that row is of its present input."""
        return self.recorded.value(group, self.objects[group], column)

    def _look_up(self, group: str, *, deep: bool = False, is_listing: bool) -> Entry:
        how = {"deep": deep, "is_pending": group in self._pending, "is_listing": is_listing}
        return self.recorded.look_up(self.location, group, self.objects[group], **how)

    def entry(self, group: str, *, deep: bool = False) -> Entry:
        return self._look_up(group, deep=deep, is_listing=False)

    def _listed_entry(self, group: str) -> Entry:
        return self._look_up(group, is_listing=True)

    def result_of_input(self, group: str) -> Entry | None:
        entry = super().result_of_input(group)
        return None if entry is None or (entry.is_recorded and group in self.keeping_tables) else entry

    def unrecorded(self) -> set[str]:
        """Return the groups for which the catalogue may be behind, including those that have left the store."""
        unknown = {group for group in self.objects if self.recorded_value(group, "status") is None}
        return unknown | (self._pending & self.objects.keys()) | (self.recording.groups() - self.objects.keys())

    def _has_result(self, group: str) -> bool:
        """Tell whether a complete result of an object's present input has been entered."""
        row = self.recording.row(group)
        return row is not None and (row["status"], row["digest"]) == (Status.COMPLETE, self.objects[group]["digest"])

    def _enter(self, group: str, as_of: str, former_group: str | None = None) -> bool:
        """Enter an object's result or failure in the catalogue, and tell whether it has one."""
        entry = self.entry(group, deep=True)
        if entry.is_recorded:
            return True
        if entry.present.status == Status.FAILED:
            later = (self.entry(each).present.cause for each in self.successors_of(group)[:1])
            self.recording.enter_failure(entry, ", which has failed: ".join([entry.present.cause, *later]))
            return True
        if entry.status != Status.COMPLETE:
            return False
        solution = solution_of(self.location, entry, as_of)
        # Tables go only from a result that was computed for this catalogue, and never from one that had them before.
        had_tables = group not in self._pending or bool(
            self.recorded_value(group, "has_group") and self._has_result(group)
        )
        has_group = had_tables or group in self.keeping_tables or _is_worth_tables(solution)
        self.recording.enter_solution(entry, solution, has_group=has_group, former_group=former_group)
        return True

    def _record(self, groups: Collection[str], settings: dict[str, Any]) -> list[str]:
        """Enter what has become of some groups, rate all objects as of the settings, and return the new alerts."""
        as_of, threshold = settings["as_of"], self.options["alert_palermo"]
        self.recording.begin_day(as_of)
        successors = {group: self.successors_of(group) for group, row in self.objects.items() if "successors" in row}
        formers = {later[0]: group for group, later in successors.items() if later}
        settled = set()
        for group in sorted(set(groups) - successors.keys()):
            if group not in self.objects:
                self.recording.remove(group, threshold)
            elif self._enter(group, as_of, formers.get(group)):
                settled.add(group)
        for group, later in successors.items():
            if later and self._has_result(later[0]):
                self.recording.hand_over(group, later[0])
            elif not later or self.entry(later[0]).present.status == Status.FAILED:
                self._enter(group, as_of)
        waiting = (self._pending | successors.keys()) - settled
        alerts = self.recording.conclude(waiting, threshold)
        self.recorded = Recorded(self.recording.tables["objects"], settings)
        return alerts

    def _write_catalogue(self, groups: Collection[str]) -> None:
        """Write the catalogue, and then remove those of these groups that its rows replace."""
        self._check_lock()
        self.catalogue.write(self.recording.tables)
        self._is_behind = False
        for group in groups:
            if group in self.objects and self.recorded_value(group, "has_group") is False:
                clear(self.location, f"{group}/{OUTDATED}")
                clear(self.location, group)
            if group in self.objects and self._has_result(group):
                clear(self.location, f"{group}/{OUTDATED}")
            if group not in self.objects or self.recorded_value(group, "status") is not None:
                self._pending.discard(group)

    def begin(self, groups: list[str], *, is_run: bool) -> None:
        self.check_room(groups)
        if self._is_behind:
            self._write_catalogue(())
        self._pending.update(groups)
        super().begin(groups, is_run=is_run)

    def note_end(self, group: str) -> None:
        self._ended.append(group)
        if (started_s := time.monotonic()) < self._next_writing_s:
            return
        for message in self._record(self._ended, to_attrs(self.settings)):
            _log.warning("Alert: %s", printable(message))
        self._write_catalogue(self._ended)
        self._ended, now_s = [], time.monotonic()
        self._next_writing_s = now_s + max(_BETWEEN_WRITINGS_S, _WORK_PER_WRITING * (now_s - started_s))

    def _priorities(self) -> Rows:
        """Return the priority list for the night after the store's present."""
        tables, settings = self.recording.tables, self.settings
        own = tables["objects"], tables["history"], tables["all_impactors"]
        limits = Limits(self.options["limit_mag"])
        try:
            return priority_list(own, force_model(settings), str(settings.as_of), self.options["station"], limits)
        except (InputError, OSError) as error:  # as if the ephemeris has gone. That must not hold up the alerts
            _log.warning("There is no priority list: %s", error)
            return tables["priorities"][:0]

    def publish(self, *, is_run: bool) -> xr.Dataset:
        groups = self.unrecorded()
        self._record(groups, to_attrs(self.settings))
        self.recording.tables["priorities"] = self._priorities()
        self._write_catalogue(groups)
        return super().publish(is_run=is_run)

    def _more_root_attrs(self) -> dict[str, Any]:
        return {MONITORING: self.options | {"pending": sorted(self._pending & self.objects.keys())}}

    def _indexed(self, leaving: Collection[str], *, is_finished: bool) -> dict[str, dict[str, Any]] | None:
        groups = [group for group in self.objects if self.recorded_value(group, "has_group") is not False]
        if len(groups) > _MOST_INDEXED:
            return None
        entries = [check_object(self.location, group, self.objects[group], deep=False) for group in groups]
        # The catalogue changes while the store is unfinished, and the index would then describe other arrays.
        own = {CATALOGUE: self.catalogue.attrs} if is_finished and self.catalogue.attrs else {}
        return own | whole_groups(entries, leaving)


def open_ledger(
    location: Location, lock: Lock | None, settings: Settings, *, overwrite: bool = False, watch: Watch | None = None
) -> Ledger:
    """Return the ledger that suits a store. `watch` makes the store a monitored one, and `overwrite` ends that."""
    if watch is not None or (not overwrite and MONITORING in (read_root(location) or {})):
        return MonitoredLedger(location, lock, settings, watch)
    return Ledger(location, lock, settings, overwrite)
