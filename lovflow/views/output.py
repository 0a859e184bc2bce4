"""Records as an aligned table, JSON, CSV or Parquet."""

import csv
import io
import json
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

    @property
    def is_text(self) -> bool:
        return self.spec == "" or self.spec.endswith("s")

    def cell(self, record: Record) -> str:
        value = record[self.key]
        if value is None:
            return "-"
        if isinstance(value, bool):
            return "yes" if value else "no"
        text = format(value, self.spec)
        return text.replace("T", " ") if self.key.endswith("time") else printable(text)


def table(rows: Sequence[Record], columns: Sequence[Column]) -> str:
    cells = [
        [column.heading for column in columns],
        *([column.cell(row) for column in columns] for row in rows),
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    layout = [
        (str.ljust if column.is_text else str.rjust, width) for column, width in zip(columns, widths, strict=True)
    ]
    return "\n".join(
        "  ".join(pad(cell, width) for cell, (pad, width) in zip(line, layout, strict=True)).rstrip() for line in cells
    )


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
