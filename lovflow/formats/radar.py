"""JPL's radar astrometry: the API's JSON, its tab-separated form and OrbFit's .rad. It is only counted."""

import re
from collections.abc import Iterator
from typing import Any

from lovflow.errors import InputError
from lovflow.formats import fields
from lovflow.formats.astrometry import Entry, radar_key
from lovflow.formats.designations import normalise_catalogued
from lovflow.formats.documents import Table, required
from lovflow.formats.text import lines, located, shown

_MEASUREMENT = re.compile(r"(\d{4}-\d\d-\d\d \d\d:\d\d:\d\d)\s+\S+\s+\S+\s+(us|Hz)\s", re.IGNORECASE)


def is_radar_table(text: str) -> bool:
    return _MEASUREMENT.search(text) is not None


def is_radar_reply(document: Any) -> bool:
    return isinstance(document, dict) and isinstance(document.get("fields"), list) and "rcvr" in document["fields"]


def parse_radar_table(text: str) -> Iterator[Entry]:
    has_begun = False
    for line_number, line in lines(text):
        with located(f"line {line_number}"):
            if match := _MEASUREMENT.search(line):
                has_begun = True
                yield _entry(line[: match.start()], match[1], match[2])
            elif has_begun:
                raise InputError(f"{shown(line)} is not a radar measurement")


def parse_radar_reply(document: Table) -> Iterator[Entry]:
    for row_number, row in enumerate(required(document, "data", list), 1):
        with located(f"row {row_number}"):
            record = dict(zip(map(str, document["fields"]), row, strict=False)) if isinstance(row, list) else {}
            yield _entry(*(required(record, key, str) for key in ("des", "epoch", "units")))


def _entry(name: str, time: str, unit: str) -> Entry:
    key = radar_key(fields.mjd(time), is_delay=unit.lower() == "us")
    return Entry((normalise_catalogued(name),), radar=(key,))
