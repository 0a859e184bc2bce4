"""What the report says of each object: its row in the list, and its page."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any
from urllib.parse import quote

import numpy as np

from lovflow.formats.names import full_name
from lovflow.formats.text import printable
from lovflow.orbits.timescales import days_between, mjd_to_datetime, tdb_to_utc
from lovflow.store.entries import Entry
from lovflow.store.history import solution_of
from lovflow.store.reading import Store, summarise, without_tables
from lovflow.tables.codes import Layer, Status, Target
from lovflow.tables.registry import label
from lovflow.tables.rows import OF_MONITORING, Rows
from lovflow.views import briefing, listings, statements
from lovflow.views.completeness import command, completeness_line
from lovflow.views.records import Record, column_records

FEW_OBJECTS = 20  # in a report of so few, every page also has the close approaches and the account of the search
_MOST_ROWS, _MOST_ROWS_ILLUSTRATED, _MOST_SOLUTIONS = 20, 200, 10
_IMPACTOR_COLUMNS = (
    *("body", "mjd_tdb", "ip", "palermo", "torino", "past", "energy_mt", "speed_km_s"),
    *("confirmed", "found_by", "sigma"),
)
_LABELS = {"body": np.array(list(map(label, Target)), object), "found_by": np.array(list(map(label, Layer)), object)}


def link(name: str) -> str:
    """Return the part of an address after the # that leads to an object's page."""
    return "object/" + quote(name, safe="", errors="backslashreplace")


@dataclass
class Page:
    """What the report shows of one object. If the object has no result, only `entry` and `history` are filled."""

    entry: Entry
    history: Rows
    values: dict[str, Any] = field(default_factory=dict)  # its solution, by the names of the table `history`
    impactors: Rows = field(default_factory=lambda: np.zeros(0, OF_MONITORING["all_impactors"]))
    commands: list[tuple[str, str]] = field(default_factory=list)  # each after what it gives
    completeness: str = ""
    tonight: Record | None = None  # its row in a monitored store's priority list
    details: dict[str, Any] = field(default_factory=dict)  # what `details.details_of` adds
    pictures: dict[str, Any] = field(default_factory=dict)  # what `pictures.pictures_of` adds

    @cached_property
    def name(self) -> str:
        return printable(full_name(self.entry.name))

    @property
    def link(self) -> str:
        return link(self.entry.name)

    @property
    def former_links(self) -> list[str]:
        """Return the links of the object's earlier names, which an earlier report may have given."""
        return [link(name) for name in sorted(set(self.history["name"]) - {self.entry.name})]

    @property
    def is_current(self) -> bool:
        return self.entry.status == Status.COMPLETE

    @property
    def reaches_the_future(self) -> bool:
        """Tell whether the search went beyond the present. A later present can overtake a fixed horizon."""
        settings = self.entry.attrs["settings"]
        return days_between(settings["as_of"], settings["until"]) > 0

    @property
    def is_doubtful(self) -> bool:
        """Tell whether a current result has warnings, or could have missed a likely impact."""
        return self.is_current and bool(self.entry.attrs.get("notes") or briefing.doubt(self.entry.attrs))

    @property
    def status(self) -> str:
        """Return the word that marks the object in the list, which is empty for a sound and current result."""
        if not self.is_current:
            return label(self.entry.status).replace("_", " ")
        return "uncertain" if self.is_doubtful else ""

    @property
    def earth_odds(self) -> str:
        """Return what the list says of the chance to hit the Earth."""
        if earth := self.coming[0]:
            return earth.odds
        if not (self.is_current and self.reaches_the_future and self.summary["complete_ip"]):
            return "unknown"
        return "in the past" if self.has_hit else "none found"

    @property
    def has_hit(self) -> bool:
        """Tell whether the object has more likely than not hit already."""
        return any(risk.is_past for risk in self.risks.values())

    @property
    def age_warning(self) -> str | None:
        as_of = self.entry.attrs["settings"]["as_of"]
        return None if self.has_hit else self.data.warning(as_of, can_hit=bool(self.risks))

    @property
    def summary(self) -> dict[str, Any]:
        """Return the object's numbers in the risk list. An outdated result has none there."""
        return dict(self.entry.attrs["summary"]) if self.is_current else {}

    @cached_property
    def risks(self) -> dict[str, briefing.Risk]:
        return briefing.risks_of(self.impactors)

    @property
    def coming(self) -> list[briefing.Risk | None]:
        """Return the risk for the Earth and that for the Moon as the list shows them: current, and still to come."""
        risks = (self.risks.get(body) for body in ("Earth", "Moon"))
        return [risk if risk and self.is_current and not risk.is_past else None for risk in risks]

    @property
    def tonight_phrase(self) -> str:
        return briefing.target_phrase(self.tonight) if self.tonight else ""

    @cached_property
    def data(self) -> briefing.Data:
        return briefing.Data.of(self.values)

    @cached_property
    def _times(self) -> np.ndarray:
        return mjd_to_datetime(tdb_to_utc(self.impactors["mjd_tdb"]))

    @property
    def dates(self) -> str:
        """Return the days of all impactors that are still to come, for the list's search."""
        if not (self.is_current and len(self.impactors)):
            return ""
        return " ".join(np.unique(self._times[~self.impactors["past"]].astype("datetime64[D]")).astype(str))

    @property
    def diameter_km(self) -> float | None:
        if not self.is_current:
            return None
        return briefing.diameter_km_if_it_hits(self.entry.attrs, self.risks) or self.summary.get("diameter_km")

    @property
    def size(self) -> str:
        return briefing.short_size(self.summary | {"diameter_km": self.diameter_km})

    @property
    def hidden_ip(self) -> float | None:
        return listings.hidden_ip(self.summary) if self.is_current else None

    @property
    def opening(self) -> list[str]:
        return briefing.opening(self.entry.attrs, self.risks, self.data, has_past=bool(self.impactors["past"].any()))

    @property
    def physical(self) -> list[briefing.Fact]:
        return briefing.physical_facts(self.values, self.entry.attrs, self.risks)

    @property
    def orbit(self) -> list[briefing.Fact]:
        return briefing.orbit_facts(self.values, self.details.get("moid"))

    @property
    def shown_impactors(self) -> list[Record]:
        """Return the likeliest impactors as records."""
        order = np.argsort(-self.impactors["ip"], kind="stable")[
            : _MOST_ROWS_ILLUSTRATED if self.pictures else _MOST_ROWS
        ]
        columns = {name: self.impactors[name][order] for name in ("impactor", *_IMPACTOR_COLUMNS)}
        columns |= {name: labels[columns[name]] for name, labels in _LABELS.items()} | {"time": self._times[order]}
        rows = listings.impactor_view(column_records(columns))[0]
        return [row | {"odds": briefing.odds(row["ip"]) if row["ip"] else "none"} for row in rows]

    @property
    def solutions(self) -> list[Record]:
        """Return the latest solutions of a history that has several, the newest first."""
        rows = self.history[::-1][: _MOST_SOLUTIONS if len(self.history) > 1 else 0]
        columns = {name: rows[name] for name in ("as_of", "observations", "palermo")}
        columns |= {f"{body}ip": rows[f"{body}ip"] - rows[f"{body}past_ip"] for body in ("", "moon_")}
        return [
            row | {f"{key}_odds": briefing.odds(row[key]) if row[key] else "none found" for key in ("ip", "moon_ip")}
            for row in column_records(columns)
        ]

    @property
    def method_lines(self) -> list[str]:
        """Return the sentences on what was found and how, for the page's technical section."""
        attrs = self.entry.attrs
        lines = [*statements.totals(attrs), f"Searched {statements.scope(attrs)}.", *statements.method_lines(attrs)]
        if self.entry.is_recorded:
            return [*lines, printable(f"{without_tables(self.entry.name)}.")]
        lines += [statements.lov_line(attrs), *statements.records_lines(attrs), *statements.forces_lines(attrs)]
        return lines + statements.densified_lines(attrs)


def _commands(page: Page, place: str, name: str | None) -> list[tuple[str, str]]:
    as_of = page.entry.attrs["settings"]["as_of"][:10]
    span = "--from", as_of, "--to", str(int(as_of[:4]) + 11), "--limit-mag", "24"
    found = {"When it can be observed": command("windows", place, name, *span)}
    if len(page.impactors):
        verbs = {
            "All possible impacts": "impactors",
            "Where the likeliest would hit": "corridor",
            "Its keyholes": "keyholes",
        }
        found |= {text: command(verb, place, name) for text, verb in verbs.items()}
    return [(text, line.strip("`")) for text, line in found.items()]


def _histories(store: Store) -> dict[str, Rows]:
    """Return each object's solutions, which only a monitored store has."""
    if store.catalogue is None:
        return {}
    rows = store.catalogue.table("history")
    rows = rows[np.argsort(rows["object"], kind="stable")]
    names, starts = np.unique(rows["object"], return_index=True)
    return dict(zip(names, np.split(rows, starts[1:]), strict=False))


def stored_priorities(store: Store) -> list[Record]:
    """Return the priority list that a monitored store holds for the night after its present."""
    rows = store.catalogue.table("priorities") if store.catalogue else np.zeros(0, OF_MONITORING["priorities"])
    columns = {name: rows[name] for name in rows.dtype.names or ()}
    return column_records(columns | {"time": mjd_to_datetime(tdb_to_utc(rows["mjd_tdb"]))})


def _fill(page: Page, store: Store, latest: Any) -> None:
    """Give a page its solution and its impactors. `latest` is the row of `history` of an object that has no group."""
    entry, is_named = page.entry, len(store.attrs["objects"]) > 1
    # Only the store's name, since a report gets shared and the whole path may be private.
    place = store.location.url.rstrip("/").rpartition("/")[2]
    if entry.is_recorded:
        page.values = dict(zip(latest.dtype.names, latest.item(), strict=True))
        page.impactors = store.recorded_impactors([entry])
    else:
        page.values, page.impactors = solution_of(
            store.location, entry, store.attrs["settings"]["as_of"], _IMPACTOR_COLUMNS
        )
        page.commands = _commands(page, place, entry.name if is_named else None)
    page.completeness = completeness_line(entry.attrs, place, is_named=is_named)


def pages_of(store: Store, *, illustrated: int) -> list[Page]:
    """Return the page of each object, in the order of the risk list. Only the first `illustrated` get pictures."""
    entries, histories = {entry.group: entry for entry in store.entries}, _histories(store)
    tonight, no_history = (
        {row["object"]: row for row in stored_priorities(store)},
        np.zeros(0, OF_MONITORING["history"]),
    )
    objects = store.catalogue.table("objects") if store.catalogue else np.zeros(0, OF_MONITORING["objects"])
    solution_numbers, pages = dict(zip(objects["group"], objects["solution"], strict=True)), []
    for rank, group in enumerate(summarise(store.entries)["group"].values):
        entry = entries[group]
        pages.append(page := Page(entry, histories.get(entry.name, no_history), tonight=tonight.get(entry.name)))
        if "summary" not in entry.attrs:
            continue
        _fill(
            page,
            store,
            store.catalogue.table("history")[solution_numbers[group]]
            if store.catalogue and entry.is_recorded
            else None,
        )
        if not entry.is_recorded and (rank < illustrated or len(entries) <= FEW_OBJECTS):
            from lovflow.views.report.details import details_of  # a long list without pictures needs neither import

            page.details = details_of(store, entry)
        if not entry.is_recorded and rank < illustrated:
            from lovflow.views.report.pictures import pictures_of

            page.pictures = pictures_of(store, entry, page.risks, has_history=len(page.history) > 1)
    return pages
