"""The Minor Planet Center's 80-column observations. Times are UTC."""

import re
from collections.abc import Iterator
from typing import Any

from lovflow.errors import InputError
from lovflow.formats import echoes, fields
from lovflow.formats.astrometry import Entry
from lovflow.formats.designations import designation
from lovflow.formats.text import bounded, lines, located, optional_number, shown
from lovflow.orbits.constants import DAY_S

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
                # Six decimals of a day miss by up to 0.04 s the whole second to which a measurement refers.
                shared = {"mjd_utc": round(mjd_utc * DAY_S) / DAY_S, "line": line_number}
                yield Entry(names, radar=tuple(row | shared for row in _radar(line, second)))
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


def _fixed_point(text: str, decimals: int, what: str) -> float:
    """A number whose decimal point is not written. Blanks after it are zeros."""
    whole, fraction = text[:-decimals].replace(" ", ""), text[-decimals:].replace(" ", "0")
    return optional_number(f"{whole}.{fraction}" if text.strip() else "", what)


def _radar(line: str, second: str) -> Iterator[dict[str, Any]]:
    """The delay and the Doppler shift of a pair of lines, as far as they are given."""
    stations, bounce = (line[68:71], line[77:80]), {"is_surface": second[32] == "S"}
    if line[32:47].strip():
        sigma_us = _fixed_point(second[33:47], 4, "the delay's uncertainty")
        yield echoes.delay(_fixed_point(line[32:47], 4, "the delay"), sigma_us, *stations) | bounce
    if line[47:62].strip():
        shift_hz, sigma_hz = (
            _fixed_point(each[47:62], 4, "the Doppler shift or its uncertainty") for each in (line, second)
        )
        frequency_mhz = _fixed_point(line[62:68] + second[62:68], 7, "the frequency")
        yield echoes.doppler(shift_hz, sigma_hz, frequency_mhz, *stations) | bounce


def _optical(line: str) -> dict[str, Any]:
    return fields.sexagesimal_position(line[32:44], line[44:56]) | {
        "station": fields.station(line[77:80]),
        "technique": line[14].strip() or "P",
        "program": line[13].strip(),
        "magnitude": optional_number(line[65:70], "the magnitude"),
        "band": line[70].strip(),
        "catalog": line[71].strip(),
    }
