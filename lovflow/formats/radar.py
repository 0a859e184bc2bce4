"""Read JPL's radar astrometry from the API's JSON, from its tab-separated form or from OrbFit's .rad. Times are UTC."""

import re
from collections.abc import Iterator
from typing import Any

from lovflow.errors import InputError
from lovflow.formats import echoes, fields
from lovflow.formats.designations import normalise_catalogued
from lovflow.formats.documents import Table, check_signature, required
from lovflow.formats.entries import Note, ParsedRecord, title
from lovflow.formats.text import bounded, lines, located, number, shown

_MEASUREMENT = re.compile(r"(\d{4}-\d\d-\d\d \d\d:\d\d:\d\d)\s+(\S+)\s+(\S+)\s+(us|Hz)\s", re.IGNORECASE)
_STATION = r"(DSS[ -]?\d+|Green Bank|\S+)"
# These match the rest of a line after the unit. JPL puts the receiver first, and OrbFit the transmitter.
_JPL_TAIL = re.compile(rf"\s*([\d.]+)\s+{_STATION}\s+{_STATION}\s+([CP])\b.*", re.IGNORECASE)
_RAD_TAIL = re.compile(rf"\s*(COM|PP)\s+([\d.]+)\s+{_STATION}\s+{_STATION}.*", re.IGNORECASE)
_REPLY_FIELDS = ("des", "epoch", "value", "sigma", "units", "freq", "rcvr", "xmit", "bp")
_NO_MEASUREMENT = "is not a radar measurement; is it truncated?"


def is_radar_table(text: str) -> bool:
    return _MEASUREMENT.search(text) is not None


def is_radar_reply(document: Any) -> bool:
    return isinstance(document, dict) and isinstance(document.get("fields"), list) and "rcvr" in document["fields"]


def parse_radar_table(text: str) -> Iterator[ParsedRecord | Note]:
    has_begun = False
    for line_number, line in bounded(lines(text)):
        if line.lstrip().startswith(("#", "!")):
            continue
        if not (match := _MEASUREMENT.search(line)) and not has_begun:
            yield from title(line_number, line, _NO_MEASUREMENT)
            continue
        has_begun = True
        with located(f"line {line_number}"):
            if match and (tail := _JPL_TAIL.fullmatch(line, match.end())):
                yield _entry(line_number, line[: match.start()], *match.groups(), *tail.groups())
            elif match and (tail := _RAD_TAIL.fullmatch(line, match.end())):
                yield _entry(line_number, line[: match.start()], *match.groups(), *tail.group(2, 4, 3, 1))
            else:
                raise InputError(f"{shown(line)} {_NO_MEASUREMENT}")


def parse_radar_reply(document: Table) -> Iterator[ParsedRecord]:
    check_signature(document)
    for row_number, row in bounded(enumerate(required(document, "data", list), 1)):
        with located(f"row {row_number}"):
            record = dict(zip(map(str, document["fields"]), row, strict=False)) if isinstance(row, list) else {}
            yield _entry(row_number, *(_cell(record, key) for key in _REPLY_FIELDS))


def _cell(record: Table, key: str) -> str:
    if record.get(key) is None:
        raise InputError(f"{key} is missing")
    return str(record[key])


def _entry(line_number: int, *texts: str) -> ParsedRecord:
    """Parse one radar measurement from the texts of its fields, which are in the order of `_REPLY_FIELDS`."""
    name, time, value, sigma, unit, frequency, receiver, transmitter, bounce = texts
    measured = number(value, "the value"), number(sigma, "the sigma")
    if unit.lower() == "us":
        row = echoes.delay(*measured, transmitter, receiver)
    elif unit.lower() == "hz":
        row = echoes.doppler(*measured, number(frequency, "the frequency"), transmitter, receiver)
    else:
        raise InputError(f"the unit is {shown(unit)}, not us or Hz")
    row |= {"mjd_utc": fields.mjd(time), "is_surface": bounce.upper().startswith("P")}
    return ParsedRecord(line_number, (normalise_catalogued(name),), radar=(row,))
