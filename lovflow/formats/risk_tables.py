"""What the centres publish about risk: an object's table of impactors, and the list of objects."""

import math
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

from lovflow.errors import InputError
from lovflow.formats.designations import designation, normalise, normalise_catalogued
from lovflow.formats.documents import entry, is_json, load_json, optional, refuse_error_reply, required
from lovflow.formats.fields import mjd
from lovflow.formats.text import lines, located, number, optional_number, read_text, refuse_web_page, shown

_OBJECT = re.compile(r"\s*Object:\s*(\S.*)", re.IGNORECASE)
_CAPTION = re.compile(r"^[ \t]*date\s+MJD\s+sigma", re.IGNORECASE | re.MULTILINE)
_ROW = re.compile(r"\s*\d{4}[-/]\d")


class PublishedImpactor(NamedTuple):
    """One row of a published table. What the table does not give is NaN.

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


def read_risk_table(path: str | os.PathLike[str]) -> RiskTable:
    """An ESA ``.risk`` file, or Sentry's reply for one object."""
    with located(path):
        text = read_text(Path(path))
        name, source, rows = _sentry(load_json(text)) if is_json(text) else _esa(text)
    return RiskTable(name, source, sorted(rows))


def _impactor(date: str, ip: Any, *others: Any) -> PublishedImpactor:
    if not 0 <= (probability := number(ip, "the probability")) <= 1:
        raise InputError(f"the probability {probability:g} is not between 0 and 1")
    named = zip(others, PublishedImpactor._fields[2:], strict=True)
    return PublishedImpactor(
        mjd(date), probability, *(optional_number(None if value == "n/a" else value, what) for value, what in named)
    )


def _sentry(document: Any) -> RiskTable:
    refuse_error_reply(document)
    if entry(document, "summary") is None:
        raise InputError("this JSON is not Sentry's reply for one object; ask sentry.api with des=NAME")
    rows = []
    for row_number, row in enumerate(required(document, "data", list), 1):
        with located(f"row {row_number}"):
            values = (entry(row, key) for key in ("ip", "sigma_lov", "dist", "width", "stretch", "ps"))
            rows.append(_impactor(required(row, "date", str), *values))
    method = optional(document, "summary.method", str).upper()
    name = normalise(required(document, "summary.des", str))
    return RiskTable(name, f"JPL Sentry ({method})" if method else "JPL Sentry", rows)


def _esa(text: str) -> RiskTable:
    if not _CAPTION.search(text):
        refuse_web_page(text)
        raise InputError("this is neither an ESA .risk table nor Sentry's reply for one object")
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


def parse_risk_list(text: str) -> list[str]:
    """The names on Sentry's list, or on ESA's ``esa_risk_list`` or ``esa_special_risk_list``."""
    if is_json(text):
        document = load_json(text)
        refuse_error_reply(document)
        return [normalise(required(row, "des", str)) for row in required(document, "data", list)]
    if "Num/des." not in text:
        refuse_web_page(text)
        raise InputError("this is not a risk list")
    first_words = (line.partition("|")[0].split()[:1] for _, line in lines(text) if "|" in line)
    return [name for words in first_words if words and (name := designation(words[0]))]
