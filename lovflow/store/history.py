"""The rows that a result leaves in a monitored store's catalogue, and the history of an object."""

import hashlib
import json
import warnings
from typing import Any, NamedTuple

import numpy as np

from lovflow.errors import InputError, LovflowWarning
from lovflow.formats.text import some_names
from lovflow.orbits.timescales import utc_date
from lovflow.store.entries import Entry
from lovflow.store.location import Location
from lovflow.store.reading import Reading, Store, as_of_now, matching_names, open_tree
from lovflow.tables.codes import Status
from lovflow.tables.datasets import to_rows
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


def _of_orbit(orbit: Any) -> dict[str, Any]:
    covariance, size = np.full(_HISTORY["covariance"].shape, np.nan), orbit.sizes["row"]
    covariance[:size, :size] = orbit["covariance"].values
    return {
        "h_mag": float(orbit["h_mag"]),
        "elements": orbit["elements"].values,
        "nongrav": orbit["vector"].values[6:],
        "covariance": covariance,
        "solved": " ".join(orbit.attrs["solved"]),
        **{name: orbit.attrs.get(name) for name in ("element_set", "credit", "last_observed", "observations")},
    }


def solution_of(location: Location, entry: Entry, as_of: str) -> Solution:
    """Read what the catalogue keeps of a complete result, rated for the date `as_of`."""
    now = as_of_now(location, entry, as_of)
    tree, attrs = (
        open_tree(location, now, ("orbit", "impactors", "observations", "radar"), reading=Reading.ON_USE),
        now.attrs,
    )
    values = attrs["summary"] | _of_orbit(tree["orbit"])
    if times := [np.array(tree[name]["mjd_tdb"]) for name in ("observations", "radar") if name in tree.children]:
        values |= {"observations": sum(map(len, times)), "last_observed": utc_date(np.concatenate(times).max())}
    values |= {
        "object": entry.name,
        "name": entry.name,
        "as_of": as_of,
        "method": attrs.get("method", "lov"),
        "notes": "\n".join(" ".join(note.splitlines()) for note in attrs["notes"]),
        "until": attrs["settings"]["until"],
        "input_sha256": attrs["input_sha256"][:_HASH_LENGTH],
        "lovflow_version": attrs["lovflow_version"],
        "signature": signature(entry),
    }
    own = to_rows(tree["impactors"], IMPACTOR)
    columns = {name: own[name] for name in IMPACTOR.names or ()} | {"impactor": np.arange(len(own))}
    return Solution(values, make_rows(OF_MONITORING["all_impactors"], len(own), object=entry.name, **columns))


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
