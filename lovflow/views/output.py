"""Writes records as an aligned table, JSON, CSV or Parquet."""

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
from lovflow.tables.columns import flattened
from lovflow.views.records import Record


def _is_time(key: str) -> bool:
    return key.endswith("time") or key in ("start", "end")


class Column(NamedTuple):
    """A column of a displayed table: its heading, the record's key that it shows, and the format."""

    heading: str
    key: str
    spec: str = ""  # a format specification. If it is empty or ends in "s", the column is text and is aligned left
    is_minor: bool = False  # whether the column is dropped on a narrow terminal
    prefix_key: str = ""  # the key of a text to print before the value
    sort_key: str = ""  # the key by which the report sorts the column, if not by its own value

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
        return text.replace("T", " ") if _is_time(self.key) else printable(text)


def _terminal_width() -> int:
    """Return the terminal's width. A file or pipe has no limit, whatever COLUMNS says, since a program may read it."""
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize


def table(rows: Sequence[Record], columns: Sequence[Column]) -> str:
    """Format rows as an aligned table.

    A table that is too wide for the terminal loses its minor columns. If it still does not fit, it continues in further
    blocks, each of which repeats the first column.
    """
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
    """Wrap text to the terminal's width, breaking only between words and never inside a command in backticks."""
    width = _terminal_width()

    def broken(line: str) -> str:
        line = re.sub("`[^`]*`", lambda command: command[0].replace(" ", "\0"), line)
        return textwrap.fill(line, width, break_long_words=False, break_on_hyphens=False).replace("\0", " ")

    return "\n".join(line if len(line) <= width else broken(line) for line in text.split("\n"))


def as_json(rows: Sequence[Record]) -> str:
    return "[" + ",".join("\n" + json.dumps(row, allow_nan=False) for row in rows) + "\n]" if rows else "[]"


def _inert(value: Any) -> Any:
    """Make text safe for a CSV cell: if a spreadsheet would take it for a formula, put an apostrophe before it."""
    if not isinstance(value, str):
        return value
    return "'" + printable(value) if value.lstrip().startswith(("=", "+", "-", "@")) else printable(value)


def _flat_columns(rows: Sequence[Record], blank: Record) -> dict[str, list[Any]]:
    """Return records as columns, with one for each entry of a list. `blank` names the columns if there are no rows."""
    return flattened({key: [row.get(key) for row in rows] for key in (rows[0] if rows else blank)})


def as_parquet(rows: Sequence[Record], blank: Record) -> bytes:
    """Return the rows as a Parquet file with the same columns as `as_csv` gives, and with times as timestamps."""
    columns = _flat_columns(rows, blank)
    frame = pd.DataFrame(columns, dtype=None if rows else object)
    for key in (key for key in columns if _is_time(key)):
        frame[key] = np.array([each or "NaT" for each in columns[key]], "datetime64[ms]")
    return frame.to_parquet(index=False)


def as_csv(rows: Sequence[Record], blank: Record) -> str:
    """Return the rows as CSV, with a column for each entry of a list. `blank` gives the header if there are no rows."""
    columns, text = _flat_columns(rows, blank), io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(map(_inert, row) for row in zip(*columns.values(), strict=True))
    return text.getvalue().rstrip("\n")
