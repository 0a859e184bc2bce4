"""Read ADES observations from XML."""

import re
from collections.abc import Iterator
from typing import Any
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler

from defusedxml import DefusedXmlException, sax

from lovflow.errors import InputError
from lovflow.formats.ades import UNUSED_KINDS, Record, entries
from lovflow.formats.entries import Note, ParsedRecord, title
from lovflow.formats.text import check_record_count, lines, shown

_RECORD_TAGS = ("optical", "radar", "offset", "occultation")
_ROOT = re.compile(r"<(\w+:)?ades[\s>]", re.IGNORECASE)
_START = re.compile(r"<(!DOCTYPE|!--|(\w+:)?ades[\s>])", re.IGNORECASE)


def is_xml(text: str) -> bool:
    return _ROOT.search(text) is not None


def parse_xml(text: str) -> Iterator[ParsedRecord | Note]:
    """Yield the records of an ADES XML document, and a warning for any title above it."""
    check_record_count(text.count("<obsTime>"))
    # Skip the XML declaration along with any title. The text is already decoded, so the encoding that the declaration
    # states no longer applies.
    start = match.start() if (match := _START.search(text)) else 0
    for line_number, line in lines(text[:start]):
        if not line.lstrip().startswith(("<?", "#")):
            yield from title(line_number, line, "stands outside the XML")
    handler = _XmlRecords()
    try:
        sax.parseString(("\n" * text.count("\n", 0, start) + text[start:]).encode(), handler)
    except DefusedXmlException:
        raise InputError("the XML declares entities or refers to another file, which lovflow never expands") from None
    except SAXParseException as error:
        line_number = error.getLineNumber() or 1
        # The parser notices a truncated tag only at the next tag, so the damage may be on the line before.
        is_first = not "".join(text.split("\n")[line_number - 1 : line_number])[: error.getColumnNumber()].strip()
        where = f", here or at the end of line {line_number - 1}" if is_first and line_number > 1 else ""
        where += f", in the record from line {handler.records[-1][0]}" if handler.is_in_record else ""
        raise InputError(f"line {line_number}: the XML is truncated or damaged{where}: {error.getMessage()}") from None
    yield from entries(handler.records)


class _XmlRecords(ContentHandler):
    """A SAX handler that collects the fields of each ADES record, with the line on which the record starts."""

    def __init__(self) -> None:
        super().__init__()
        self.records: list[tuple[int, Record]] = []
        self._depth = 0  # 1 inside a record, 2 inside one of its fields
        self._text: list[str] = []  # the text read since the last tag
        self._text_line = 0

    @property
    def is_in_record(self) -> bool:
        return self._depth > 0

    @property
    def _line(self) -> int:
        return self._locator.getLineNumber()  # type: ignore[attr-defined]

    def startElement(self, name: str, attrs: Any) -> None:
        self._check_no_loose_text()
        self._text, tag = [], name.rpartition(":")[2].lower()
        if self._depth:
            self._depth += 1
        elif tag in _RECORD_TAGS or tag in UNUSED_KINDS:
            self._depth = 1
            self.records.append((self._line, {}))
            check_record_count(len(self.records))
        elif tag == "obstime":
            raise InputError(f"line {self._line}: this obsTime is in none of {', '.join(_RECORD_TAGS)}")

    def characters(self, content: str) -> None:
        if self._text or content.strip():
            self._text_line = self._text_line if self._text else self._line
            self._text.append(content)

    def endElement(self, name: str) -> None:
        tag = name.rpartition(":")[2].lower()
        if self._depth == 1 or tag in ("ades", "obsblock", "obsdata"):
            self._check_no_loose_text()
        if self._depth == 1 and tag in UNUSED_KINDS:
            self.records[-1][1]["obstype"] = tag
        if self._depth == 2:
            value = "".join(self._text).strip()
            if self.records[-1][1].setdefault(tag, value) != value:
                raise InputError(f"line {self._line}: {name} is given twice in one record")
        self._depth, self._text = max(self._depth - 1, 0), []

    def _check_no_loose_text(self) -> None:
        if self._text and self._depth < 2:
            raise InputError(f"line {self._text_line}: {shown(''.join(self._text))} is in no field; is a tag damaged?")
