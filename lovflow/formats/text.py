"""Decode files to text, and parse its lines and numbers. Only this module deals with encodings and line endings."""

import codecs
import gzip
import io
import itertools
import math
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from lovflow.errors import InputError

MAX_FILE_BYTES = 128 * 2**20
MAX_LINES = 5_000_000
MAX_RECORDS = 200_000  # observations in one file; Eros, observed for 130 years, has a tenth of that
UNDECODED = "\ufffd"
STANDARD_INPUT = Path("-")

_Record = TypeVar("_Record")

# The UTF-32 marks come first, because one of them starts with a UTF-16 mark.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_GZIP = b"\x1f\x8b"
_ARCHIVES = (_GZIP, b"PK\x03\x04", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")
_TYPOGRAPHY = str.maketrans({"\xa0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": None, "\x1a": None})
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([ed][+-]?\d+)?", re.IGNORECASE | re.ASCII)
_WEB_PAGE = re.compile(r"\s*(<\?[^>]*>\s*)?<(!doctype html|html|head|body|h\d|p|div)[\s>]", re.IGNORECASE)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` in front of the message of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def some_names(names: list[str]) -> str:
    """Return the first few names for a message, with the number of the others."""
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


def label(path: Path) -> str:
    """Return the name by which messages refer to a file."""
    return "standard input" if path == STANDARD_INPUT else str(path)


def check_size(size: int, what: str = "the file") -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"{what} is larger than the limit of {MAX_FILE_BYTES >> 20} MiB; split it")


def read_bytes(path: Path) -> bytes:
    """Read a file, or standard input for ``-``. Raise `InputError` if it is unreadable or over the size limit."""
    try:
        if path != STANDARD_INPUT:
            with path.open("rb") as file:
                check_size(path.stat().st_size)
                data = file.read(MAX_FILE_BYTES + 1)  # a pipe states no size
        elif sys.stdin is None or sys.stdin.isatty():
            raise InputError("nothing is piped in; write it like: lovflow run - --out STORE < FILE")
        else:
            data = sys.stdin.buffer.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    check_size(len(data))
    return data


def _unzipped(data: bytes) -> bytes:
    """Decompress gzip data. Decompression stops at the size limit, so a small file cannot fill the memory."""
    try:
        with gzip.open(io.BytesIO(data)) as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"the gzip file is truncated or damaged: {error}") from None
    check_size(len(content), "unpacked, the file")
    return content


def unpacked(data: bytes) -> bytes:
    """Return the content of a gzip file, and any other bytes as they are."""
    return _unzipped(data) if data.startswith(_GZIP) else data


def read_text(path: Path) -> str:
    """Read a file and decode it with `decode`."""
    return decode(read_bytes(path))


def decode(data: bytes) -> str:
    """Decode a file's bytes, gzipped or not, to text whose lines end in LF.

    UTF-8, UTF-16 and UTF-32 are recognised, and a byte of a legacy code page becomes `UNDECODED`. Raises `InputError`
    if the file is empty, is not text or has too many lines.
    """
    data = unpacked(data)
    if data.startswith(_ARCHIVES):
        raise InputError("the file is a spreadsheet, or is compressed other than by gzip; save it as CSV or unpack it")
    text = data.decode(_encoding(data), errors="replace").lstrip("\ufeff")
    if "\0" in text:
        raise InputError("the file is not text")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if not text.strip():
        raise InputError("the file is empty")
    if text.count("\n") > MAX_LINES:
        raise InputError(f"the file has more than the limit of {MAX_LINES:,} lines; split it")
    # Text copied from a chat or a wiki keeps the fence around it.
    return re.sub(r"(?m)^```\w*$", "", text) if text.startswith("```") else text


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a byte order mark, UTF-16 is recognised by the zero byte in each ASCII character.
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > 0.7 * len(odd):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > 0.7 * len(even) else "utf-8"


def lines_with_tabs(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line that is not blank, with its 1-based number. Typeset spaces and minus signs become ASCII."""
    for line_number, line in enumerate(io.StringIO(text), 1):
        if (plain := line if line.isascii() else line.translate(_TYPOGRAPHY)).strip():
            yield line_number, plain.rstrip("\n")


def lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield the lines of `lines_with_tabs` without trailing blanks, and with tabs expanded to every 8th column."""
    return ((line_number, line.expandtabs().rstrip()) for line_number, line in lines_with_tabs(text))


def number(value: object, what: str) -> float:
    """Return a finite float from a number or from text, which may have a Fortran D exponent.

    Anything else raises `InputError`, whose message calls the value `what`.
    """
    text = str(value).strip().replace("\u2212", "-")
    if _NUMBER.fullmatch(text) and math.isfinite(result := float(text.lower().replace("d", "e"))):
        return result
    if value is None or not text:
        raise InputError(f"{what} is missing")
    hint = "; write it with a decimal point and no comma" if "," in text else ""
    raise InputError(f"{what} is {shown(text)}, which is not a finite number{hint}")


def optional_number(value: object, what: str) -> float:
    """Parse a number as `number` does, but return NaN for a blank or the asterisks of an overflowed Fortran field."""
    return math.nan if value is None or not str(value).strip(" *") else number(value, what)


def shown(value: object) -> str:
    """Return a piece of the input quoted, shortened and made printable, for use in a message."""
    text = str(value).strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


def check_record_count(count: int) -> None:
    if count > MAX_RECORDS:
        raise InputError(f"the file has more than the limit of {MAX_RECORDS:,} observation records; split it")


def bounded(records: Iterator[_Record]) -> Iterator[_Record]:
    """Return an iterator over the same records, after checking their count.

    A file with too many is thus refused at once, before any record is parsed.
    """
    first = list(itertools.islice(records, MAX_RECORDS + 1))
    check_record_count(len(first))
    return iter(first)


def refuse_web_page(text: str) -> None:
    """Raise `InputError`, quoting the page, if the text is HTML.

    Services answer a request that they cannot meet with a web page, and often with the status 200.
    """
    if _WEB_PAGE.match(text):
        words = " ".join(re.sub(r"<[^<>]*>", " ", text[:2000]).split())
        raise InputError(f"this is a web page, not data; it says {words[:160]!r}")


def printable(text: str) -> str:
    """Return a user's text with its control characters escaped, so that it cannot steer a terminal or break a line."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else each.encode("unicode_escape").decode() for each in text)
