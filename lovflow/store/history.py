"""The rows that a result leaves in a monitored store's catalogue, and the history of an object."""

import hashlib
import json
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lovflow.errors import InputError, LovflowWarning
from lovflow.formats.text import some_names
from lovflow.orbits.timescales import parse_date, utc_date
from lovflow.risk.consequences import rated
from lovflow.store.entries import Entry
from lovflow.store.location import Location
from lovflow.store.reading import Store, as_of_now, matching_names, read_columns
from lovflow.tables.codes import Status
from lovflow.tables.rows import IMPACTOR, OF_MONITORING, Rows, make_rows, rows_of

LOGS = ("history", "history_impactors", "changes", "alerts")  # the tables of a catalogue that only ever grow
_HISTORY = OF_MONITORING["history"]
_HASH_LENGTH = 16  # hexadecimal digits, which are plenty to tell the results of one object apart


class Solution(NamedTuple):
    """What the catalogue keeps of a complete result."""

    values: dict[str, Any]  # by the names that the tables `history` and `objects` give them
    impactors: Rows  # rows of `all_impactors`


def signature(entry: Entry) -> str:
    """Return a hash that changes with an object's result or the cause of its failure, but not when a check is kept."""
    attrs = entry.present.attrs
    impactors = {key: check for key, check in attrs["manifest"].items() if key.startswith("impactors/")}
    said = (
        attrs["cause"] if "cause" in attrs else [attrs["digest"], attrs["lovflow_version"], attrs["summary"], impactors]
    )
    return hashlib.sha256(json.dumps(said, sort_keys=True).encode()).hexdigest()[:_HASH_LENGTH]


def _of_orbit(location: Location, entry: Entry) -> dict[str, Any]:
    """Return what the table `history` has of a result's orbit and its observations."""
    orbit = read_columns(location, entry, "orbit", ("h_mag", "mass_kg", "elements", "vector", "covariance"))
    covariance, size = np.full(_HISTORY["covariance"].shape, np.nan), len(orbit["covariance"])
    covariance[:size, :size] = orbit["covariance"]
    stated = entry.attrs["tables"]["orbit"]
    values = {name: stated.get(name) for name in ("element_set", "credit", "last_observed", "observations")}
    values |= {name: float(orbit[name]) for name in ("h_mag", "mass_kg")} | {"solved": " ".join(stated["solved"])}
    values |= {"elements": orbit["elements"], "nongrav": orbit["vector"][6:], "covariance": covariance}
    if observed := [name for name in ("observations", "radar") if name in entry.attrs["tables"]]:
        times = np.concatenate([read_columns(location, entry, name, ("mjd_tdb",))["mjd_tdb"] for name in observed])
        values |= {"observations": len(times), "last_observed": utc_date(times.max())}
    return values


def _impactors(location: Location, entry: Entry, names: Sequence[str]) -> Rows:
    count = int(entry.attrs["summary"]["impactors"] + entry.attrs["summary"]["moon_impactors"])
    columns = read_columns(location, entry, "impactors", names) if count else {}
    rows = make_rows(OF_MONITORING["all_impactors"], count, object=entry.name, impactor=np.arange(count), **columns)
    return rated(rows, parse_date(entry.attrs["settings"]["as_of"])) if entry.is_moved else rows


def solution_of(location: Location, entry: Entry, as_of: str, columns: Sequence[str] | None = None) -> Solution:
    """Read what the catalogue keeps of a complete result, rated for the date `as_of`.

    If `columns` are given, the impactors' other columns are left at zero.
    """
    now = as_of_now(location, entry, as_of)
    attrs = now.attrs
    values = attrs["summary"] | _of_orbit(location, now)
    values |= {
        "object": entry.name,
        "name": entry.name,
        "as_of": as_of,
        "method": attrs.get("method", "lov"),
        "notes": "\n".join(" ".join(note.splitlines()) for note in attrs["notes"]),
        "until": attrs["settings"]["until"],
        "input_sha256": attrs["input_sha256"][:_HASH_LENGTH],
        "lovflow_version": attrs["lovflow_version"],
        "signature": "" if columns else signature(entry),
    }
    return Solution(values, _impactors(location, now, columns or IMPACTOR.names or ()))


def past_impactors(solution: Solution, number: int) -> Rows:
    """Return the rows of `history_impactors` for the solution with this number."""
    dtype = OF_MONITORING["history_impactors"]
    columns = {name: solution.impactors[name] for name in dtype.names or () if name != "solution"}
    return make_rows(dtype, len(solution.impactors), solution=number, **columns)


def _of_present_results(opened: Store) -> dict[str, Rows]:
    """Return the `LOGS` of a store that is not monitored: one solution for each complete object, and nothing else."""
    warnings.warn(
        f"{opened.location.url} has no history but its present results, since only `lovflow monitor` keeps one",
        LovflowWarning,
        stacklevel=4,
    )
    as_of = opened.attrs["settings"]["as_of"]
    found = [solution_of(opened.location, each, as_of) for each in opened.entries if each.status == Status.COMPLETE]
    logs = {name: np.zeros(0, OF_MONITORING[name]) for name in LOGS}
    solutions = [each.values | {"solution": number, "reason": "new"} for number, each in enumerate(found)]
    impactors = [logs["history_impactors"], *(past_impactors(each, number) for number, each in enumerate(found))]
    return logs | {"history": rows_of(_HISTORY, solutions), "history_impactors": np.concatenate(impactors)}


def log_of(opened: Store, table: str, name: str | None) -> Rows:
    """Return the rows of one of the `LOGS`, for the named object or for all. A former name finds the object too."""
    read = opened.catalogue.table if opened.catalogue else _of_present_results(opened).__getitem__
    rows = read(table)
    if name is None:
        return rows
    solutions = read("history")
    latest_names = {each: each for each in read("changes")["object"]}
    latest_names |= dict(zip(solutions["name"], solutions["object"], strict=True))
    latest_names |= {each: each for each in solutions["object"]}
    if len(alike := matching_names(name, latest_names)) != 1:
        others = some_names(alike or sorted(set(latest_names.values()))) or "none"
        raise InputError(f"{opened.location.url} has no history of {name!r}; it has that of {others}")
    latest = latest_names[alike[0]]
    if table in ("history", "history_impactors"):
        # The rows that had this name count even if a link, since undone, has given them to another object.
        is_own = (solutions["object"] == latest) | (solutions["name"] == latest)
        return rows[np.isin(rows["solution"], solutions["solution"][is_own])]
    return rows[np.array([latest_names.get(each) == latest for each in rows["object"]], bool)]
