"""A catalogue's tables in memory, while results are entered: they give the history, the changes and the alerts."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from lovflow.orbits.timescales import parse_date
from lovflow.risk import alerts
from lovflow.risk.consequences import rated
from lovflow.risk.summary import rated_totals
from lovflow.store.catalogue import Catalogue
from lovflow.store.entries import Entry
from lovflow.store.history import Solution, past_impactors, signature
from lovflow.store.rating import RATED_FROM
from lovflow.tables.codes import Status
from lovflow.tables.registry import ALERT_KINDS, CATALOGUE_TABLES
from lovflow.tables.rows import OF_MONITORING, Rows, rows_of

_Values = dict[str, Any]  # one row, by the names of its columns
_LEVELS = tuple(f"{kind}_level" for kind in ALERT_KINDS)
_NO_SOLUTION = -1


def _values(row: Any) -> _Values:
    return dict(zip(row.dtype.names or (), row.item(), strict=True))


def _coming(values: Mapping[str, Any] | None, suffix: str = "") -> _Values:
    """Return a solution's probabilities without the past, for the table `changes`."""
    if values is None:
        return {}
    return {f"{body}ip{suffix}": values[f"{body}ip"] - values[f"{body}past_ip"] for body in ("", "moon_")}


class Recording:
    """The tables of a catalogue while they change.

    Call `begin_day`, then enter what has happened, and then call `conclude`, which updates `tables`.
    """

    def __init__(self, catalogue: Catalogue) -> None:
        self.tables = {name: catalogue.table(name) for name in CATALOGUE_TABLES}
        self._catalogue, self._as_of = catalogue, ""
        self._start_over()

    def _start_over(self) -> None:
        self._row_numbers = {group: number for number, group in enumerate(self.tables["objects"]["group"])}
        self._entered: dict[str, _Values | None] = {}  # the groups' new rows, with None for one that leaves
        self._impactors: dict[str, Rows] = {}  # those of the new rows
        self._added: dict[str, list[_Values]] = {"history": [], "changes": [], "alerts": []}
        self._past_impactors: list[Rows] = []
        self._new_names: dict[str, str] = {}

    def begin_day(self, as_of: str) -> None:
        """Set the present with which new rows are dated, and for which `conclude` rates all objects."""
        self._as_of = as_of

    def groups(self) -> Collection[str]:
        """Return the groups that had a row at the last `conclude`."""
        return self._row_numbers.keys()

    def row(self, group: str) -> _Values | None:
        """Return an object's row of the table `objects`, or None if it has none."""
        if group in self._entered:
            return self._entered[group]
        return _values(self.tables["objects"][self._row_numbers[group]]) if group in self._row_numbers else None

    def _solution(self, row: _Values | None) -> _Values | None:
        """Return the latest solution of the object with this row."""
        if row is None or row["solution"] == _NO_SOLUTION:
            return None
        stored, number = self.tables["history"], row["solution"]
        return _values(stored[number]) if number < len(stored) else self._added["history"][number - len(stored)]

    def _add(self, table: str, name: str, **values: Any) -> None:
        self._added[table].append({"object": name, "as_of": self._as_of, "report": self._catalogue.shown + 1, **values})

    def _add_change(
        self, name: str, change: str, before: _Values | None, after: _Values | None, detail: str = ""
    ) -> None:
        """Add a row to `changes`. `before` and `after` are rows of `objects`."""
        old, new = self._solution(before), self._solution(after)
        old_count, new_count = (np.array(each["observations"] if each else None, float) for each in (old, new))
        self._add(
            "changes",
            name,
            change=change,
            detail=detail,
            added_observations=new_count - old_count,
            solution_before=old["solution"] if old else _NO_SOLUTION,
            solution=new["solution"] if new else _NO_SOLUTION,
            # The row of a complete object has today's rating, and its solution only that of its first day.
            **_coming(before if before and before["status"] == Status.COMPLETE else old, "_before"),
            **_coming(after),
        )

    def _add_alert(self, name: str, kind: str, before: int, now: int, message: str, **figures: float) -> None:
        direction = "up" if now > before else "down"
        levels = {"level_before": before, "level": now}
        self._add("alerts", name, kind=kind, direction=direction, message=f"{name} {message}.", **levels, **figures)

    def enter_solution(self, entry: Entry, solution: Solution, *, has_group: bool, former_group: str | None) -> None:
        """Enter a complete result. `former_group` is the one that the object had under another name, if any."""
        own = self.row(entry.group)
        before = own if self._solution(own) or former_group is None else self.row(former_group)
        old, new = self._solution(before), solution.values
        row: _Values = new | {"group": entry.group, "status": Status.COMPLETE, "digest": entry.attrs["digest"]}
        row |= {"has_group": has_group} | {name: own[name] if own else 0 for name in _LEVELS}
        self._entered[entry.group], self._impactors[entry.name] = row, solution.impactors
        if own and old and old["signature"] == new["signature"]:
            row["solution"] = old["solution"]
            if own["status"] != Status.COMPLETE:
                self._add_change(entry.name, "recovered", own, row)
            return
        if old is None:
            reason = "new"
        elif old["input_sha256"] != new["input_sha256"]:
            reason = "changed"
        else:
            reason = "horizon" if old["until"] != new["until"] else "revised"
        row["solution"] = len(self.tables["history"]) + len(self._added["history"])
        self._added["history"].append(row | {"reason": reason})
        self._past_impactors.append(past_impactors(solution, row["solution"]))
        self._add_change(entry.name, reason, before, row)

    def enter_failure(self, entry: Entry, cause: str) -> None:
        """Enter that an object's latest input has failed. It keeps its levels, since its risk is now unknown."""
        own = self.row(entry.group)
        row = {"object": entry.name, "group": entry.group, "status": entry.status, "cause": entry.cause}
        row |= {"digest": entry.present.attrs["digest"], "signature": signature(entry), "has_group": True}
        row |= {name: own[name] for name in (*_LEVELS, "solution")} if own else {"solution": _NO_SOLUTION}
        self._entered[entry.group] = dict.fromkeys(_LEVELS, 0) | row
        if own is None or own["signature"] != row["signature"]:
            self._add_change(entry.name, "failed", own, None, cause)
        if own and own["status"] == Status.COMPLETE and any(own[name] for name in _LEVELS):
            message = f"was above a threshold and has failed, so its risk is now unknown: {cause}"
            self._add_alert(entry.name, "failure", 0, 1, message)

    def hand_over(self, group: str, successor: str) -> None:
        """Give an object's history and levels to the complete object that it has become, and drop its own row."""
        if (former := self.row(group)) is None or (row := self.row(successor)) is None:
            return
        self._entered[successor] = row | {name: max(row[name], former[name]) for name in _LEVELS}
        self._entered[group], self._new_names[former["object"]] = None, row["object"]
        self._add_change(row["object"], "renamed", former, row, former["object"])

    def remove(self, group: str, palermo_threshold: float) -> None:
        """Drop an object's row. Its history stays, and any alert that stood for it ends."""
        if (row := self.row(group)) is None:
            return
        self._entered[group] = None
        self._add_change(row["object"], "removed", row, None)
        for kind, name in zip(ALERT_KINDS, _LEVELS, strict=True):
            if row[name]:
                phrase = alerts.crossing(kind, row[name], 0, palermo_threshold)
                message = f"{phrase} only because it has left the inputs; no new orbit has ruled the impact out"
                self._add_alert(row["object"], kind, row[name], 0, message)

    def _merged_objects(self) -> Rows:
        objects = self.tables["objects"]
        stays = np.ones(len(objects), bool)
        stays[[self._row_numbers[group] for group in self._entered if group in self._row_numbers]] = False
        merged = np.concatenate([objects[stays], rows_of(objects.dtype, list(filter(None, self._entered.values())))])
        return merged[np.argsort(merged["group"], kind="stable")]

    def _merged_impactors(self, objects: Rows) -> tuple[Rows, np.ndarray]:
        """Return the impactors of the complete objects, in the order of those, and the row of each one's object."""
        is_complete = objects["status"] == Status.COMPLETE
        numbers = dict(zip(objects["object"][is_complete], np.flatnonzero(is_complete).tolist(), strict=True))
        earlier = self.tables["all_impactors"]
        stays = np.array([name in numbers and name not in self._impactors for name in earlier["object"]], bool)
        merged = np.concatenate([earlier[stays], *self._impactors.values()])
        owners = np.array([numbers[name] for name in merged["object"]], np.int64)
        order = np.argsort(owners, kind="stable")
        return merged[order], owners[order]

    def _raise_alerts(
        self, objects: Rows, ip: Mapping[str, Any], is_judged: np.ndarray, palermo_threshold: float
    ) -> None:
        """Give the objects that are judged their new levels, with an alert for each level that changes."""
        for kind, levels in alerts.levels(objects, ip, palermo_threshold).items():
            stored = objects[f"{kind}_level"]
            for number in np.flatnonzero(is_judged & (levels != stored)):
                row, before, now = objects[number], int(stored[number]), int(levels[number])
                own_ip = {key: float(values[number]) for key, values in ip.items()}
                message = (
                    f"{alerts.crossing(kind, before, now, palermo_threshold)}: {alerts.evidence(kind, row, own_ip)}"
                )
                self._add_alert(row["object"], kind, before, now, message, ip=own_ip["iawn"], palermo=row["palermo"])
                stored[number] = now

    def conclude(self, unsettled: Collection[str], palermo_threshold: float) -> list[str]:
        """Put what was entered into `tables`, rate all objects, and return the messages of the new alerts.

        The groups that are `unsettled` raise no alert, since their results are about to be replaced.
        """
        objects, as_of_mjd_tdb = self._merged_objects(), parse_date(self._as_of)
        impactors, owners = self._merged_impactors(objects)
        impactors = rated(impactors, as_of_mjd_tdb)
        numbers, starts = np.unique(owners, return_index=True)
        for number, own in zip(
            numbers, np.split(impactors[list(RATED_FROM.names or ())].astype(RATED_FROM), starts[1:]), strict=False
        ):
            for name, value in rated_totals(own).items():
                objects[name][number] = value
        is_judged = (objects["status"] == Status.COMPLETE) & np.array(
            [group not in unsettled for group in objects["group"]], bool
        )
        ip = alerts.chances(impactors, owners, len(objects), as_of_mjd_tdb)
        self._raise_alerts(objects, ip, is_judged, palermo_threshold)

        tables = self.tables | {"objects": objects, "all_impactors": impactors}
        for name, added in self._added.items():
            if added:
                tables[name] = np.concatenate([tables[name], rows_of(OF_MONITORING[name], added)])
        tables["history_impactors"] = np.concatenate([tables["history_impactors"], *self._past_impactors])
        if self._new_names:
            tables["history"]["object"] = [self._new_names.get(name, name) for name in tables["history"]["object"]]
        messages = [each["message"] for each in self._added["alerts"]]
        self.tables = tables
        self._start_over()
        return messages
