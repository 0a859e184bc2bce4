"""Read ADES from a table: pipe-separated values, CSV, TSV, Parquet, a pandas DataFrame, or a list of JSON objects."""

import csv
import re
from collections.abc import Iterator
from typing import Any

from lovflow.errors import InputError
from lovflow.formats.ades import FIELDS, Record, entries, unknown_field
from lovflow.formats.entries import Note, ParsedRecord, title
from lovflow.formats.marks import Marks
from lovflow.formats.text import check_record_count, check_size, lines_with_tabs, located, shown

_DELIMITERS = "|\t;,"
_MAY_BE_HEADER = re.compile(r"\b(obsTime|stn)\b", re.IGNORECASE)
_COMMENT = re.compile(r'[\s"]*[#!](?!N/A)')  # #N/A is a spreadsheet's empty cell
_ROW_NUMBERS = re.compile(r"(unnamed: \d+|index)?")  # what pandas calls the column of its index
_FILLER = re.compile(r'([-=:|,;\s]|"")++|"?sep=."?\s*')  # an empty row, a rule, or a hint for Excel
_DECIMAL = re.compile(r"([-+]?\d*|.*\d:\d\d)([.,])(\d+(?:e[-+]?\d+|Z)?)", re.IGNORECASE)


def is_table(text: str) -> bool:
    return any(_header(line) for _, line in lines_with_tabs(text))


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == "|" or '"' not in line:  # in PSV a quote in a remark is only a quote
        cells = [cell.strip() for cell in line.split(delimiter)]
        return [cell[1:-1].strip() if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell for cell in cells]
    try:
        row = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error as error:
        raise InputError(f"the quotes do not pair up ({error}); is the line truncated?") from None
    return [cell.strip() for cell in row]


def _header(line: str) -> tuple[str, list[str]] | None:
    """Return the delimiter and the lower-case column names if the line is a header, and otherwise None.

    A header has at least three columns. They must include obsTime, or else stn and two other fields of ADES.
    """
    if _MAY_BE_HEADER.search(line):
        for delimiter in _DELIMITERS:
            names = [name.strip(" \t\"'").lower() for name in line.lstrip("#! ").split(delimiter)]
            if len(names) > 2 and ("obstime" in names or len(FIELDS.intersection(names)) >= 3):
                return delimiter, names
    return None


def parse_table(text: str) -> Iterator[ParsedRecord | Note]:
    """Yield the records and warnings of a delimited ADES table, applying any marks in its comments (see `Marks`)."""
    check_record_count(sum(not _COMMENT.match(line) and not _header(line) for _, line in lines_with_tabs(text)))
    marks, rows = Marks(), list(_rows(text))
    parsed = entries([(line_number, row) for line_number, row in rows if isinstance(row, dict)])
    for line_number, row in rows:
        if isinstance(row, dict):
            yield marks.applied(next(parsed))
        else:
            yield from marks.read(line_number, row) if isinstance(row, str) else [row]
    yield from marks.leftovers()


def _rows(text: str) -> Iterator[tuple[int, Record | Note | str]]:
    """Yield the table's records, notes and comment lines, each with its line number.

    NumPy writes the header as a comment. Such a header is accepted unless an uncommented one has come before it.
    """
    delimiter, names, is_plain = "", list[str](), False
    for line_number, line in lines_with_tabs(text):
        is_comment = _COMMENT.match(line) is not None
        if (header := _header(line)) and not (is_comment and is_plain):
            (delimiter, names), is_plain = header, not is_comment
            with located(f"line {line_number}"):
                yield from ((line_number, Note(line_number, note)) for note in _check_names(names))
        elif is_comment:
            yield line_number, line
        elif _FILLER.fullmatch(line):
            continue
        elif not names:
            yield from (
                (line_number, note) for note in title(line_number, line, "stands above the row of ADES's names")
            )
        else:
            with located(f"line {line_number}"):
                cells = _cells(line, delimiter)
                # Editors strip the tabs of empty cells from the end of a line, so those cells are restored. A line that
                # ends in a position or a time is not padded, since that value may be truncated.
                if (
                    delimiter == "\t"
                    and len(cells) < len(names)
                    and names[len(cells) - 1] not in ("ra", "dec", "obstime")
                ):
                    cells += [""] * (len(names) - len(cells))
                    yield line_number, Note(line_number, "the line ends early, and its last cells are taken as empty")
                yield line_number, _record(cells, names, delimiter)


def _check_names(names: list[str]) -> list[str]:
    """Return a warning for each unknown column. Raise `InputError` if obsTime is missing or a field is repeated."""
    known = [name for name in names if name in FIELDS and name not in ("notes", "remarks")]
    if len(set(known)) < len(known):
        raise InputError(f"the column {next(name for name in known if known.count(name) > 1)} is given twice")
    if "obstime" not in known:
        raise InputError("no column is named obsTime")
    return [unknown_field(name) for name in names if name not in FIELDS and not _ROW_NUMBERS.fullmatch(name)]


def _record(cells: list[str], names: list[str], delimiter: str) -> Record:
    """Return the ADES fields of one row by name. Raise `InputError` if the cells do not match the header."""
    has_spare = any(cells[len(names) :]) and names[-1] != "remarks"
    if len(cells) < len(names) or has_spare:
        cause = "does a cell hold " + shown(delimiter) + "?" if has_spare else "is the line truncated?"
        raise InputError(f"there are {len(cells)} fields under a header of {len(names)}; {cause}")
    record = {name: cell for name, cell in zip(names, cells, strict=False) if name in FIELDS}
    return _with_decimal_points(record) if delimiter != "|" and "," in "".join(cells) else record


def _with_decimal_points(record: Record) -> Record:
    """Return the record with points in place of the decimal commas that spreadsheets of many countries write.

    If any field but obsTime already has a decimal point, the record is left alone, since its commas may then separate
    thousands.
    """
    decimals = {name: match for name, cell in record.items() if (match := _DECIMAL.fullmatch(cell[:80]))}
    if any(match[2] == "." for name, match in decimals.items() if name != "obstime"):
        return record
    return record | {name: f"{match[1]}.{match[3]}" for name, match in decimals.items()}


def parse_objects(objects: list[Any]) -> Iterator[ParsedRecord]:
    """Read ADES records from JSON objects with lower-case keys. Their places in the list serve as line numbers."""
    check_record_count(len(objects))
    if not all(isinstance(each, dict) for each in objects):
        raise InputError("the list of observations holds something other than objects with ADES's fields")
    return entries([(at, {key: str(value) for key, value in each.items()}) for at, each in enumerate(objects, 1)])


def is_parquet(data: bytes) -> bool:
    return data.startswith(b"PAR1") and b"\0" in data[:1000]  # a text could start with those letters too


def parse_parquet(data: bytes) -> Iterator[ParsedRecord | Note]:
    """Read a Parquet file with ADES's columns. Its size is checked before any of it is unpacked."""
    try:
        import pyarrow as pa
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise InputError("Parquet needs pyarrow; in lovflow's folder run: pip install '.[parquet]'") from None
    try:
        file = ParquetFile(pa.BufferReader(data))
        check_record_count(file.metadata.num_rows)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        check_size(sum(group.total_byte_size for group in groups), "unpacked, the file")
        frame = file.read(use_threads=False).to_pandas(use_threads=False)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:  # pandas raises the last three
        raise InputError(f"the Parquet file is truncated or damaged: {shown(error)}") from None
    return parse_dataframe(frame)


def _cell(value: Any) -> str:
    """Return a cell as text. Tables that come from FITS or NumPy hold their text as bytes."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def parse_dataframe(frame: Any) -> Iterator[ParsedRecord | Note]:
    """Yield the records and warnings of a DataFrame that has ADES's fields as columns or in its index."""
    check_record_count(len(frame))
    if any(str(name).lower() in FIELDS and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    names = [str(name).strip().lower() for name in frame.columns]
    yield from (Note(1, note) for note in _check_names(names))
    rows = (_record(list(map(_cell, row)), names, "|") for row in frame.itertuples(index=False))
    yield from entries(list(enumerate(rows, 1)), "row")
