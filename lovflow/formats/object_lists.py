"""The centres' lists of their objects, which tell what has changed since yesterday.

No centre can be asked for its changes. So each object of a list gets a *key*, a text that changes with its orbit, and
that is compared with the key under which its file was saved.
"""

import datetime
import hashlib
import re
from typing import Any, NamedTuple

from lovflow.errors import InputError
from lovflow.formats.designations import designation, normalise
from lovflow.formats.documents import (
    check_signature,
    counted_rows,
    entry,
    is_json,
    load_json,
    refuse_error_reply,
    required,
)
from lovflow.formats.downloads import ESA_DOWNLOAD, Request, centre, download
from lovflow.formats.risk_tables import risk_list_rows
from lovflow.formats.text import decode, lines, located, refuse_web_page, shown
from lovflow.formats.transport import Services

_JPL_FIELDS = ("pdes", "full_name", "orbit_id")
_JPL_LIST = Request("/sbdb_query.api", {"fields": ",".join(_JPL_FIELDS), "sb-group": "neo", "sb-kind": "a"})
_RISK_LISTS = {
    "jpl": [Request("/sentry.api")],
    "esa": [Request(ESA_DOWNLOAD, {"file": name}) for name in ("esa_risk_list", "esa_special_risk_list")],
}
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_ESA_TIME = re.compile(rf"({'|'.join(_MONTHS)}) +(\d\d?) (\d\d:\d\d:\d\d) \w+ (\d{{4}})")
_ESA_NUMBER_COLUMNS = 10


class ObjectList(NamedTuple):
    """A centre's objects."""

    keys: dict[str, str | None]  # by name. None stands for an object that has not changed for months
    renamed: dict[str, str]  # the number of each object, by its provisional designation
    is_counted: bool  # whether the list states its own length, and so cannot be truncated unnoticed
    latest_change: str = ""  # for ESA, the day of the latest entry in its log of changes


def _text(request: Request, source: str, services: Services) -> str:
    text = decode(download(request, source, services))
    refuse_web_page(text)
    return text


def _rows_of_jpl(text: str) -> tuple[Any, list[Any]]:
    """Return a reply of JPL that holds a list, and the rows of that list."""
    if not is_json(text):
        raise InputError(f"the service answered {shown(text)}")
    document = load_json(text)
    check_signature(document)
    refuse_error_reply(document)
    return document, counted_rows(document)


def _of_jpl(services: Services) -> ObjectList:
    document, rows = _rows_of_jpl(_text(_JPL_LIST, "jpl", services))
    fields = required(document, "fields", list) if rows else _JPL_FIELDS
    if missing := [field for field in _JPL_FIELDS if field not in fields]:
        raise InputError(f"the list has no field {missing[0]}")
    places, keys, renamed = [fields.index(field) for field in _JPL_FIELDS], dict[str, str | None](), {}
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) != len(fields) or row[places[0]] is None:
            raise InputError(f"row {number} of the list is damaged")
        name, full_name, orbit_id = (str(row[place]).strip() for place in places)
        name = normalise(name)
        keys[name] = orbit_id.removeprefix("JPL").strip()
        if name.isdecimal() and (earlier := designation(full_name.rpartition("(")[2].rstrip(")"))):
            renamed[earlier] = name
    return ObjectList(keys, renamed, entry(document, "count") is not None)


def _of_scout(services: Services) -> ObjectList:
    document, rows = _rows_of_jpl(_text(Request("/scout.api"), "scout", services))
    keys: dict[str, str | None] = {
        required(row, "objectname", str): f"{entry(row, 'nobs')} {entry(row, 'lastrun')}" for row in rows
    }
    return ObjectList(keys, {}, entry(document, "count") is not None)


def _esa_names(line: str) -> tuple[str, str | None]:
    """Return the name on a line of one of ESA's lists, and the provisional designation of a numbered object."""
    number, rest = line[:_ESA_NUMBER_COLUMNS].strip(), line[_ESA_NUMBER_COLUMNS:].strip()
    if number.isdecimal():
        return number, designation(rest)
    if name := designation(line.strip()):
        return name, None
    raise InputError(f"{shown(line)} is no object; is the list truncated?")


def _esa_changes(text: str) -> dict[str, str]:
    """Return the time of each object's latest refit, from ESA's log of changes."""
    changes: dict[str, str] = {}
    time, is_of_removals = "", False
    for line_number, line in lines(text):
        if line.lstrip().startswith(("#", "Removed")):
            is_of_removals = "removed" in line.lower()
            if found := _ESA_TIME.search(line):
                month, day, clock, year = found.groups()
                time = f"{year}-{_MONTHS.index(month) + 1:02d}-{int(day):02d}T{clock}"
        elif line.strip() and not is_of_removals:
            with located(f"line {line_number}"):
                if not time:
                    raise InputError("this is not a log of changes")
                name = _esa_names(line)[0]
            changes[name] = max(time, changes.get(name, ""))
    return changes


def _of_esa(services: Services) -> ObjectList:
    with located("allneo.lst"):
        text = _text(Request(ESA_DOWNLOAD, {"file": "allneo.lst"}), "esa", services)
        names = [_esa_names(line) for _, line in lines(text) if line.strip()]
    with located("updated_nea.lst"):
        changes = _esa_changes(_text(Request(ESA_DOWNLOAD, {"file": "updated_nea.lst"}), "esa", services))
    latest = max(changes.values(), default="")[:10]
    try:
        datetime.date.fromisoformat(latest or "2000-01-01")
    except ValueError:
        raise InputError(f"updated_nea.lst: {latest} is no date") from None
    renamed = {earlier: name for name, earlier in names if earlier}
    return ObjectList({name: changes.get(name) for name, _ in names}, renamed, False, latest)


def object_list_of(source: str, services: Services) -> ObjectList:
    """Download a centre's list of near-Earth asteroids, or Scout's of tracklets. An empty one raises `InputError`."""
    with located(f"{centre(source)} gave no list"):
        found = {"jpl": _of_jpl, "esa": _of_esa, "scout": _of_scout}[source](services)
        if not found.keys:
            raise InputError("the list is empty")
    return found


def risk_list_of(source: str, services: Services) -> dict[str, str]:
    """Download a centre's risk list, and return a hash of each object's row, by its name."""
    with located(f"{centre(source)} gave no risk list"):
        lists = [risk_list_rows(decode(download(each, source, services))) for each in _RISK_LISTS[source]]
        if not any(lists):
            raise InputError("the list is empty")
    return {name: hashlib.sha256(row.encode()).hexdigest()[:16] for rows in lists for name, row in rows.items()}
