"""The Minor Planet Center's 80-column observations. Times are UTC."""

import re
from collections.abc import Iterator
from typing import Any

from lovflow.errors import InputError
from lovflow.formats import fields
from lovflow.formats.astrometry import Entry, radar_key
from lovflow.formats.designations import designation
from lovflow.formats.text import bounded, lines, located, optional_number, shown

_DATE = re.compile(r"\d{4}\s\d\d\s[ \d]\d[.,]\d")
_HEADER = re.compile(r"\s*([#!<]|(COD|CON|OBS|MEA|TEL|NET|BND|COM|NUM|ACK|AC2) )", re.IGNORECASE)
_PAIRED = {"S": "spacecraft", "V": "roving", "R": "radar"}


def is_mpc80(text: str) -> bool:
    return _DATE.search(text) is not None


def parse_mpc80(text: str) -> Iterator[Entry]:
    records = bounded(_records(text))
    for line_number, line in records:
        technique = line[14]
        second_number, second = next(records, (0, "")) if technique in _PAIRED else (0, "")
        with located(f"line {line_number}"):
            _check_technique(line, second)
            if technique in "Xx":
                continue
            names, mjd_utc = _names(line), fields.mjd(line[15:32])
            if technique == "R":
                given = {True: line[32:47], False: line[47:62]}
                keys = [radar_key(mjd_utc, is_delay=kind) for kind, value in given.items() if value.strip()]
                yield Entry(names, radar=tuple(keys))
                continue
            row = _optical(line) | {"mjd_utc": mjd_utc, "line": line_number}
        with located(f"line {second_number}"):
            if technique == "S":
                row |= fields.spacecraft(second[32], [second[34:46], second[46:58], second[58:70]])
            elif technique == "V":
                row |= fields.rover([second[34:44], second[45:55], second[56:61]])
        yield Entry(names, row)


def _records(text: str) -> Iterator[tuple[int, str]]:
    has_begun = False
    for line_number, line in lines(text):
        # The station ends the line, so a record survives an indent or the loss of its leading blanks.
        record = line.strip().rjust(80)
        if len(record) == 80 and _DATE.match(record, 15):
            has_begun = True
            yield line_number, record
        elif not _HEADER.match(line) and (has_begun or (_DATE.search(line) and len(line.split()) > 5)):
            raise InputError(
                f"line {line_number}: {shown(line)} is not an 80-column observation "
                f"(it has {len(line)} columns); is it truncated, or have its blanks been changed?"
            )


def _check_technique(line: str, second: str) -> None:
    technique = line[14]
    if line.islower() and re.search(r"^.{5}[ijk]\d\d[a-z]\w\d[a-z]|[a-z]..$", line):
        raise InputError("the line is in lower case, and this format's codes depend on case; use the original file")
    if technique in _PAIRED and (second[14:15] != technique.lower() or second[15:31] != line[15:31]):
        raise InputError(
            f"a {_PAIRED[technique]} observation needs a second line of the same time, "
            f"with {technique.lower()!r} in column 15"
        )
    if technique.islower() and technique.upper() in _PAIRED:
        raise InputError(f"this is the second line of a {_PAIRED[technique.upper()]} observation, without the first")
    if technique == "O":
        raise InputError("an offset from a planet is not an observation of an asteroid")


def _names(line: str) -> tuple[str, ...]:
    packed = line[:5].strip(), line[5:12].strip()
    # Columns 6-12 may hold an observer's temporary name, which can look like a packed number.
    known = [designation(packed[0]), designation(packed[1]) if len(packed[1]) > 5 else None]
    if packed[0] and not (known[0] and (len(packed[0]) == 5 or line[4] != " " or not packed[1])):
        known = [designation(line[:12]) or line[:12].strip()]
    names = tuple(name for name in known if name) or packed[1:]
    if not names[0]:
        raise InputError("columns 1-12 name no object")
    return names


def _optical(line: str) -> dict[str, Any]:
    return fields.sexagesimal_position(line[32:44], line[44:56]) | {
        "station": fields.station(line[77:80]),
        "technique": line[14].strip() or "P",
        "program": line[13].strip(),
        "magnitude": optional_number(line[65:70], "the magnitude"),
        "band": line[70].strip(),
        "catalog": line[71].strip(),
    }
