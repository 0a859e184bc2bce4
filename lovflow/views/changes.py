"""A day's report of a monitored store, as text and as JSON, and the columns of its history."""

import json
from collections.abc import Callable
from typing import Any

import xarray as xr

from lovflow.formats.text import printable, some_names
from lovflow.views.follow_up import priority_table
from lovflow.views.listings import RISK_COLUMNS
from lovflow.views.output import Column
from lovflow.views.records import Record, records
from lovflow.wording import for_command_line

_MOST_CHANGES, _MOST_DATES, _MOST_PRIORITIES = 100, 3, 5  # in the text. JSON has them all
_VERBS = {
    "new": "is new",
    "changed": "has changed",
    "horizon": "is searched to a later horizon",
    "revised": "is computed anew",
    "recovered": "has its result again",
    "removed": "is removed, and keeps its history",
}
HISTORY = (
    Column("object", "name"),
    Column("as of", "as_of", ".10s"),
    Column("reason", "reason"),
    Column("observations", "observations", "d"),
    Column("last observed", "last_observed", is_minor=True),
    *RISK_COLUMNS,
    Column("complete to", "complete_ip", ".0e"),
)


def report_records(report: xr.DataTree) -> dict[str, Any]:
    """Return a report as plain values, with the alerts first. Each change has its new and removed impactors."""
    changes = records(report["changes"].to_dataset(), "changes")
    changes = [row | {"new_impactors": [], "removed_impactors": []} for row in changes]
    for row in records(report["impactors"].to_dataset(), "changed_impactors"):
        date = {key: row[key] for key in ("body", "time", "mjd_tdb", "ip")}
        changes[row["change_number"]][f"{row['change']}_impactors"].append(date)
    remarks = {str(key): value for key, value in report.attrs.items()}
    remarks["stale"] = list(map(for_command_line, remarks["stale"]))
    alerts, priorities = (records(report[name].to_dataset(), name) for name in ("alerts", "priorities"))
    return {"alerts": alerts, **remarks, "changes": changes, "priorities": priorities}


def report_json(report: xr.DataTree) -> str:
    return json.dumps(report_records(report), indent=1, allow_nan=False)


def counted(count: int, noun: str) -> str:
    """Return a number with its noun, which is in the plural unless the number is 1."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _scientific(ip: float) -> str:
    return f"IP {ip:.2e}"


def _probability(change: Record, key: str, spelt: Callable[[float], str]) -> str:
    """Return the phrase for a probability before and after a change. `spelt` writes one that is not zero."""
    before, after = (
        None if ip is None else spelt(ip) if ip else "none" for ip in (change[f"{key}_before"], change[key])
    )
    if after is None:
        return f"it was {before}" if before else ""
    return after if before in (None, after) else f"from {before} to {after}"


def change_phrase(change: Record, spelt: Callable[[float], str] = _scientific) -> str:
    """Return the sentence on a change, without the object's name at its start."""
    if change["change"] == "failed":
        return f"has failed, so its risk is unknown: {change['detail']}"
    is_renamed, added = change["change"] == "renamed", change["added_observations"]
    figures = (
        [f"{counted(abs(added), 'observation')} {'added' if added > 0 else 'dropped'}"]
        if added and not is_renamed
        else []
    )
    if earth := _probability(change, "ip", spelt):
        figures.append(f"for the Earth {earth}")
    if change["moon_ip"] or change["moon_ip_before"]:
        figures.append(f"for the Moon {_probability(change, 'moon_ip', spelt)}")
    verb = f"was {change['detail']}, and has its history" if is_renamed else _VERBS[change["change"]]
    return f"{verb}{': ' * bool(figures)}{'; '.join(figures)}."


def _dates(impactors: list[Record], kind: str, as_of: str) -> list[str]:
    """Return a line that names the likeliest of the new or of the removed dates of impact, if there are any."""
    likeliest = sorted(impactors, key=lambda row: -row["ip"])[:_MOST_DATES]
    named = [
        f"{row['body']} {row['time'][:10]} ({row['ip']:.1e}{', past' * (row['time'] < as_of)})" for row in likeliest
    ]
    more = f" and {len(impactors) - len(likeliest):,} more" * (len(impactors) > len(likeliest))
    return [f"    {kind} impactors: {', '.join(named)}{more}"] if impactors else []


def _change_lines(change: Record, today: str) -> list[str]:
    name = change["object"] if change["as_of"] == today else f"{change['as_of'][:10]}: {change['object']}"
    return [
        f"  {name} {change_phrase(change)}",
        *_dates(change["new_impactors"], "new", change["as_of"]),
        *_dates(change["removed_impactors"], "removed", change["as_of"]),
    ]


def weight(change: Record) -> float:
    """Return how much a change matters, by which the text chooses among too many."""
    if change["change"] == "failed":
        return 1.0
    return float(max(change[key] or 0 for key in ("ip", "ip_before", "moon_ip", "moon_ip_before")))


def _changes(changes: list[Record], today: str) -> list[str]:
    if not changes:
        return ["Nothing has changed."]
    kept = sorted(sorted(range(len(changes)), key=lambda number: -weight(changes[number]))[:_MOST_CHANGES])
    lines = [f"{counted(len(changes), 'change')}:"]
    lines += [line for number in kept for line in _change_lines(changes[number], today)]
    if left_out := len(changes) - len(kept):
        lines.append(f"  {left_out:,} more, of lower probability, are in `lovflow table STORE changes`.")
    return lines


def report_text(report: xr.DataTree) -> str:
    """Return a report for people: the alerts, any stale data, the changes, and what else deserves a look."""
    said = report_records(report)
    lines = [f"ALERT {row['as_of'][:10]}: {row['message']}" for row in said["alerts"]]
    lines += [f"The data are stale: {reason}." for reason in said["stale"]]
    lines += [""] * bool(lines)
    alerts = "" if said["alerts"] else " No new alert."
    lines.append(f"As of {said['as_of']}: {counted(said['objects'], 'object')}, up to {said['until']}.{alerts}")
    if said["above_threshold"]:
        lines.append(f"Above a threshold: {some_names(said['above_threshold'])}.")
    lines += _changes(said["changes"], said["as_of"])
    if said["failed"]:
        lines.append(f"Without a result, which does not mean without a risk: {some_names(list(said['failed']))}.")
    if said["unusable"]:
        lines.append(f"Not monitored, for want of a covariance or a force model: {some_names(list(said['unusable']))}.")
    if said["absent"]:
        lines.append(
            f"Not among the inputs, and so only rated anew: {some_names(said['absent'])}. --prune removes them."
        )
    if said["behind_horizon"]:
        lines.append(f"Still searched to an earlier horizon: {counted(said['behind_horizon'], 'object')}.")
    lines = list(map(printable, lines))
    if top := said["priorities"][:_MOST_PRIORITIES]:
        heading = f"To observe next, from station {said['station']} down to V = {said['limit_mag']:g}"
        more = f" (`lovflow priorities` lists all {len(said['priorities']):,})" * (len(said["priorities"]) > len(top))
        lines += ["", f"{heading}{more}:", priority_table(top)]
    return "\n".join(lines)
