"""The items that every astrometry parser yields: parsed records, and warnings about lines that it cannot use."""

import re
from typing import Any, NamedTuple

from lovflow.errors import InputError
from lovflow.formats.text import shown

SUPERSEDED = "superseded by a later measurement"
OFFSET = "given as an offset from another body"

# A line that matches two of these patterns is taken for an observation, however damaged it is. They match a date, a
# sexagesimal position, and a number with many decimals.
_SIGNS_OF_DATA = (
    re.compile(r"\d{4}[-/ ]{1,2}\d\d?[-/ ]{1,2}\d"),
    re.compile(r"\d\d[ :]\d\d[ :]\d\d[.,]\d{1,4} *[-+]\d"),
    re.compile(r"\d[.,]\d{4}"),
)


class ParsedRecord(NamedTuple):
    """A record as a reader parsed it, with `OBSERVATION` fields in `fields` or `ECHO` fields in `radar`.

    `names` are designations, which mean the same object in every file. `temporary` is an observer's own name, which may
    be reused for other objects. A record with a reason in `left_out` is counted but not used.
    """

    line: int
    names: tuple[str, ...]
    fields: dict[str, Any] | None = None
    radar: tuple[dict[str, Any], ...] = ()
    temporary: str = ""
    left_out: str = ""
    notes: tuple[str, ...] = ()


class Note(NamedTuple):
    """A warning about one line of a file. It is attached to every object of that file."""

    line: int
    text: str


def looks_like_data(line: str) -> bool:
    return sum(sign.search(line[:1000]) is not None for sign in _SIGNS_OF_DATA) >= 2


def title(line_number: int, line: str, complaint: str) -> list[Note]:
    """Return the warning that a line above the first record is skipped as a title, or none if it has no words.

    If the line looks like a damaged observation, raise `InputError` with `complaint` instead.
    """
    if looks_like_data(line):
        raise InputError(f"line {line_number}: {shown(line)} {complaint}")
    return [Note(line_number, "text above the first record is skipped as a title")] if re.search(r"\w", line) else []
