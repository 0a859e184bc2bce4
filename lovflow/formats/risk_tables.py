"""Read the risk tables that JPL and ESA publish: the impactors of one object or of all, and the lists of objects."""

import csv
import itertools
import json
import math
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from lovflow.errors import InputError
from lovflow.formats.designations import designation, normalise, normalise_catalogued
from lovflow.formats.documents import (
    check_signature,
    counted_rows,
    entry,
    is_json,
    load_json,
    optional,
    refuse_error_reply,
    required,
)
from lovflow.formats.fields import mjd
from lovflow.formats.text import lines, located, number, optional_number, read_text, refuse_web_page, shown

_OBJECT = re.compile(r"\s*Object:\s*(\S.*)", re.IGNORECASE)
_CAPTION = re.compile(r"^[ \t]*date\s+MJD\s+sigma", re.IGNORECASE | re.MULTILINE)
_ROW = re.compile(r"\s*\d{4}[-/]\d")
_SENTRY_KEYS = ("date", "ip", "sigma_lov", "dist", "width", "stretch", "ps")
# The column names in each centre's table of all objects: first the object's name, and then the fields of
# `PublishedImpactor` in order.
_ALL_OBJECTS = {
    "ESA NEOCC": ("object_name", "date", "p_re", "sigma", "dist", "width", "stretch", "ps"),
    "JPL Sentry": ("des", *_SENTRY_KEYS),
}


class PublishedImpactor(NamedTuple):
    """A virtual impactor as a published table lists it. Values that the table does not give are NaN.

    `sigma` is the place on the publisher's LOV, which only Sentry's LOV method and ESA have. `distance` and
    `width` are in Earth radii, and `stretching` in Earth radii for one sigma.
    """

    mjd_utc: float
    ip: float
    sigma: float = math.nan
    distance: float = math.nan
    width: float = math.nan
    stretching: float = math.nan
    palermo: float = math.nan


class RiskTable(NamedTuple):
    """An object's published impactors in time order. `source` is "ESA NEOCC" or like "JPL Sentry (IOBS)"."""

    name: str
    source: str
    rows: list[PublishedImpactor]


def read_risk_tables(path: str | os.PathLike[str]) -> dict[str, RiskTable]:
    """Read a file of published impactors, and return a table for each object, by its name.

    The file is an ESA ``.risk`` file, Sentry's reply for one object or for all, or a CSV of either centre's rows.
    """
    with located(path):
        text = read_text(Path(path))
        tables = _of_json(load_json(text)) if is_json(text) else _of_csv(text) or [_esa(text)]
    return {table.name: table._replace(rows=sorted(table.rows)) for table in tables}


def _by_object(source: str, rows: Iterable[tuple[str, Any]]) -> list[RiskTable]:
    """Split a centre's table of all objects into one table for each. Each row comes with its place in the file."""
    name_key, date_key, *keys = _ALL_OBJECTS[source]
    found: dict[str, list[PublishedImpactor]] = {}
    for place, row in rows:
        with located(place):
            impactor = _impactor(required(row, date_key, str), *(entry(row, key) for key in keys))
            found.setdefault(normalise(required(row, name_key, str)), []).append(impactor)
    if not found:
        raise InputError("the table has no rows")
    return [RiskTable(name, source, own) for name, own in found.items()]


def _of_json(document: Any) -> list[RiskTable]:
    """Return the tables in Sentry's JSON reply for one object or for all."""
    check_signature(document)
    refuse_error_reply(document)
    if entry(document, "summary") is not None:
        return [_sentry(document)]
    rows = entry(document, "data")
    if not (isinstance(rows, list) and rows and entry(rows[0], "date")):
        raise InputError("this JSON is not Sentry's reply with impactors; ask sentry.api with des=NAME or all=1")
    return _by_object("JPL Sentry", ((f"row {number}", row) for number, row in enumerate(rows, 1)))


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line.strip()], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error as error:
        raise InputError(f"{shown(line)} is not a row of a CSV: {error}") from None


def _csv_rows(numbered: Iterable[tuple[int, str]], header: list[str], delimiter: str) -> Iterator[tuple[str, Any]]:
    for line_number, line in numbered:
        if any(cells := _cells(line, delimiter)):
            if len(cells) != len(header):
                raise InputError(f"line {line_number}: there are {len(cells)} fields under a header of {len(header)}")
            yield f"line {line_number}", dict(zip(header, cells, strict=True))


def _of_csv(text: str) -> list[RiskTable]:
    """Return the tables in a CSV of impactors, or an empty list if the text is not such a CSV.

    It is one if a header in the first 20 lines has a centre's column names for the object, the date and the
    probability.
    """
    numbered = lines(text.replace("\t", "|"))  # `lines` would turn tabs into blanks
    for _, line in itertools.islice(numbered, 20):
        for delimiter, (source, keys) in itertools.product(",;|", _ALL_OBJECTS.items()):
            if set(keys[:3]) <= set(header := _cells(line[:1000].lower(), delimiter)):
                return _by_object(source, _csv_rows(numbered, header, delimiter))
    return []


def _impactor(date: str, ip: Any, *others: Any) -> PublishedImpactor:
    if not 0 <= (probability := number(ip, "the probability")) <= 1:
        raise InputError(f"the probability {probability:g} is not between 0 and 1")
    named = zip(others, PublishedImpactor._fields[2:], strict=True)
    return PublishedImpactor(
        mjd(date), probability, *(optional_number(None if value == "n/a" else value, what) for value, what in named)
    )


def _sentry(document: Any) -> RiskTable:
    """Return the table in Sentry's reply for one object."""
    rows = []
    for row_number, row in enumerate(required(document, "data", list), 1):
        with located(f"row {row_number}"):
            values = (entry(row, key) for key in _SENTRY_KEYS[1:])
            rows.append(_impactor(required(row, "date", str), *values))
    method = optional(document, "summary.method", str).upper()
    name = normalise(required(document, "summary.des", str))
    return RiskTable(name, f"JPL Sentry ({method})" if method else "JPL Sentry", rows)


def _esa(text: str) -> RiskTable:
    """Parse an ESA ``.risk`` file, which has the impactors of one object."""
    if not _CAPTION.search(text):
        refuse_web_page(text)
        raise InputError(
            "this is neither an ESA .risk table, nor a reply of Sentry, nor a CSV of either centre's impactors"
        )
    rows: list[PublishedImpactor] = []
    name, is_whole = "", False
    for line_number, line in lines(text):
        with located(f"line {line_number}"):
            if match := _OBJECT.match(line):
                if name and rows:
                    raise InputError("a second object starts here; give one object's table")
                name = normalise_catalogued(match[1])
            elif _ROW.match(line) and name:
                words = line.replace("+/-", " ").split()
                if len(words) < 10:
                    raise InputError(f"{shown(line)} has {len(words)} of at least 10 columns; is it truncated?")
                rows.append(_impactor(*(words[column] for column in (0, 7, 2, 4, 5, 6, 9))))
            is_whole = is_whole or line.lower().lstrip().startswith(("based on", "coordinates"))
    if not name:
        raise InputError("no line starts with 'Object:'")
    if not is_whole and not (rows and text.endswith("\n")):
        raise InputError("the table stops before its footer; is the file truncated?")
    return RiskTable(name, "ESA NEOCC", rows)


def risk_list_rows(text: str) -> dict[str, str]:
    """Return the row of each object on Sentry's risk list, or on ESA's ``esa_risk_list`` or ``esa_special_risk_list``.

    The rows are texts, by the objects' designations.
    """
    if is_json(text):
        document = load_json(text)
        check_signature(document)
        refuse_error_reply(document)
        rows = counted_rows(document)
        return {normalise(required(row, "des", str)): json.dumps(row, sort_keys=True) for row in rows}
    if "Num/des." not in text:
        refuse_web_page(text)
        raise InputError("this is not a risk list")
    first_words = ((line.partition("|")[0].split()[:1], line) for _, line in lines(text) if "|" in line)
    return {name: line for words, line in first_words if words and (name := designation(words[0]))}
