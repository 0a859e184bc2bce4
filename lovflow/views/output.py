"""Records as an aligned table, JSON, CSV or Parquet."""

import csv
import io
import json
import re
import shutil
import sys
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lovflow.formats.text import printable
from lovflow.views.records import Record


class Column(NamedTuple):
    heading: str
    key: str
    spec: str = ""  # a format specification; text, which is set flush left, has none or a precision with "s"
    is_minor: bool = False  # whether it gives way on a narrow terminal
    prefix_key: str = ""  # of a text that stands before the value
    sort_key: str = ""  # of the number by which the report sorts it, if that is not its own value

    @property
    def is_text(self) -> bool:
        return self.spec == "" or self.spec.endswith("s")

    def cell(self, record: Record) -> str:
        value = record[self.key]
        if value is None:
            return "-"
        if isinstance(value, bool):
            return "yes" if value else "no"
        text = record.get(self.prefix_key, "") + format(value, self.spec)
        return text.replace("T", " ") if self.key.endswith("time") else printable(text)


def _terminal_width() -> int:
    """A file or a pipe has no limit, whatever COLUMNS says, since a program may read it."""
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize


def table(rows: Sequence[Record], columns: Sequence[Column]) -> str:
    """What is too wide for the terminal loses its minor columns, and then goes on in further blocks."""
    width, cells = _terminal_width(), {}
    for column in columns:
        own = [column.heading, *(column.cell(row) for row in rows)]
        longest = max(map(len, own))
        cells[column] = [each.ljust(longest) if column.is_text else each.rjust(longest) for each in own]

    def fits(some: list[Column]) -> bool:
        return sum(len(cells[each][0]) + 2 for each in some) - 2 <= width

    left_out = [] if fits(list(columns)) else [each for each in columns if each.is_minor]
    blocks = [[columns[0]]]
    for column in (each for each in columns[1:] if each not in left_out):
        if len(blocks[-1]) > 1 and not fits([*blocks[-1], column]):
            blocks.append([columns[0]])
        blocks[-1].append(column)
    lines = (
        ("  ".join(line).rstrip() for line in zip(*map(cells.__getitem__, block), strict=True)) for block in blocks
    )
    note = f"\nA wider terminal also shows: {', '.join(each.heading for each in left_out)}." * bool(left_out)
    return "\n\n".join(map("\n".join, lines)) + note


def wrapped(text: str) -> str:
    """With its sentences broken between words, where the terminal would break them anywhere. A command stays whole."""
    width = _terminal_width()

    def broken(line: str) -> str:
        line = re.sub("`[^`]*`", lambda command: command[0].replace(" ", "\0"), line)
        return textwrap.fill(line, width, break_long_words=False, break_on_hyphens=False).replace("\0", " ")

    return "\n".join(line if len(line) <= width else broken(line) for line in text.split("\n"))


def as_json(rows: Sequence[Record]) -> str:
    return "[" + ",".join("\n" + json.dumps(row, allow_nan=False) for row in rows) + "\n]" if rows else "[]"


def _inert(value: Any) -> Any:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    if not isinstance(value, str):
        return value
    return "'" + printable(value) if value.lstrip().startswith(("=", "+", "-", "@")) else printable(value)


def _flat(row: Record) -> Record:
    cells: Record = {}
    for key, value in row.items():
        cells |= {f"{key}_{i}": each for i, each in enumerate(value)} if isinstance(value, list) else {key: value}
    return cells


def as_parquet(rows: Sequence[Record], blank: Record) -> bytes:
    """With the columns of the CSV, and times as times."""
    frame = pd.DataFrame(list(map(_flat, rows)), columns=list(_flat(rows[0] if rows else blank)))
    for key in (key for key in frame if key.endswith("time")):
        frame[key] = np.array([row[key] or "NaT" for row in rows], "datetime64[ms]")
    return frame.to_parquet(index=False)


def as_csv(rows: Sequence[Record], blank: Record) -> str:
    """A list becomes one column for each entry. `blank` gives the header where there are no rows."""
    text = io.StringIO()
    writer = csv.DictWriter(text, _flat(rows[0] if rows else blank), lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: _inert(value) for key, value in _flat(row).items()} for row in rows)
    return text.getvalue().rstrip("\n")
