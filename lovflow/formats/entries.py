"""What a parser of astrometry makes of a line: a record, or a note on a line that it cannot use."""

import re
from typing import Any, NamedTuple

from lovflow.errors import InputError
from lovflow.formats.text import shown

SUPERSEDED = "superseded by a later measurement"
OFFSET = "given as an offset from another body"

# A line with two of these is an observation, however damaged: a date, an angle, a number of many decimals.
_SIGNS_OF_DATA = (
    re.compile(r"\d{4}[-/ ]{1,2}\d\d?[-/ ]{1,2}\d"),
    re.compile(r"\d\d[ :]\d\d[ :]\d\d[.,]\d{1,4} *[-+]\d"),
    re.compile(r"\d[.,]\d{4}"),
)


class ParsedRecord(NamedTuple):
    """A record as a reader parsed it. It holds the `OBSERVATION` fields of a position, or `ECHO` fields for radar.

    `names` are designations, the same everywhere. `temporary` is a name that observers reuse. A record with a reason
    in `left_out` is only counted.
    """

    line: int
    names: tuple[str, ...]
    fields: dict[str, Any] | None = None
    radar: tuple[dict[str, Any], ...] = ()
    temporary: str = ""
    left_out: str = ""
    notes: tuple[str, ...] = ()


class Note(NamedTuple):
    """A warning for every object of a file."""

    line: int
    text: str


def looks_like_data(line: str) -> bool:
    return sum(sign.search(line[:1000]) is not None for sign in _SIGNS_OF_DATA) >= 2


def title(line_number: int, line: str, complaint: str) -> list[Note]:
    """Account for a line above the first record. One that may be an observation is refused with `complaint`."""
    if looks_like_data(line):
        raise InputError(f"line {line_number}: {shown(line)} {complaint}")
    return [Note(line_number, "text above the first record is skipped as a title")] if re.search(r"\w", line) else []
