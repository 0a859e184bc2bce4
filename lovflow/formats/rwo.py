"""Read OrbFit's files of observations with weights and residuals (.rwo), versions 1 to 3. Times are UTC."""

import re
from collections.abc import Iterator
from typing import Any

from lovflow.errors import InputError
from lovflow.formats import echoes, fields
from lovflow.formats.designations import normalise
from lovflow.formats.entries import SUPERSEDED, Note, ParsedRecord, title
from lovflow.formats.marks import Marks
from lovflow.formats.text import check_record_count, lines, located, number, optional_number, shown

_RECORD = re.compile(r" *(\S.{0,19}?) +([OSRV] . . \d{4} [ \d]\d [ \d]\d.*)", re.IGNORECASE)
_SETTING = re.compile(r"\s*(version|errmod|rmsast|rmsmag)\s*=\s*(\S*)|\s*END_OF_HEADER", re.IGNORECASE)
_SIGNATURE = re.compile(r"^[ \t]*(errmod\s*=|!\s*Design\s+K T N)", re.IGNORECASE | re.MULTILINE)
_OBSERVER = re.compile(r".{13}([sv]).{3}\d{4} .. [ \d.]\d\.\d* +(?!\S+E[+-]\d\d [ \d]\d )(.*)", re.IGNORECASE)
# After a radar record's time: value, resolution, sigma, bias, residual, the two stations, chi and the selection.
_RADAR = re.compile(
    r" *(\S+) +\S+ +(\S+) +[TF] +(\S+)(?: +(\S*[.*]\S*))? +([-\w]+) +([-\w]+)(?: +\S+)? +(\d)", re.IGNORECASE
)
# ESA's selection flag 4 is undocumented. It is read as rejected, because the RMS and chi values in ESA's files add up
# only if those records are out of the fit.
_SELECTIONS = {"0": 0, "1": 1, "2": 1, "4": 0}
_NO_RECORD = "is not a .rwo record; is it truncated, or have its blanks been changed?"


def is_rwo(text: str) -> bool:
    return _SIGNATURE.search(text) is not None


def parse_rwo(text: str) -> Iterator[ParsedRecord | Note]:
    check_record_count(sum(_RECORD.fullmatch(line) is not None for _, line in lines(text)))
    numbered, marks, version, has_begun = lines(text), Marks(), "2", False
    for line_number, line in numbered:
        if setting := _SETTING.match(line):
            version = setting[2] if (setting[1] or "").lower() == "version" else version
            if version not in ("1", "2", "3"):
                raise InputError(f"line {line_number}: .rwo version {shown(version)} is unknown; 1 to 3 are read")
            has_begun = setting[1] is None
        elif line.lstrip().startswith(("!", "#")):
            yield from marks.read(line_number, line)
        elif record := _RECORD.fullmatch(line):
            has_begun = True
            with located(f"line {line_number}"):
                yield marks.applied(
                    _entry(ParsedRecord(line_number, (normalise(record[1]),)), record, version, numbered)
                )
        elif has_begun:
            raise InputError(f"line {line_number}: {shown(line)} {_NO_RECORD}")
        else:
            yield from title(line_number, line, _NO_RECORD)
    yield from marks.leftovers()


def _columns(record: re.Match[str] | None) -> str:
    """Return a matched record with blanks in place of its name, so that its kind is in column 12.

    The other fields are then in fixed columns, however wide the name was. Without a match, the result is empty.
    """
    return " " * 11 + record[2] if record else ""


def _entry(
    named: ParsedRecord, record: re.Match[str], version: str, following: Iterator[tuple[int, str]]
) -> ParsedRecord:
    """Fill in `named` from one record. A spacecraft or roving observation takes its second line from `following`."""
    line = _columns(record)
    kind, technique = line[11].upper(), line[13].upper()
    if kind in "RV":
        return named._replace(radar=(_radar(line),))
    row = _optical(line, version)
    if kind == "S" or technique in "SV":
        second = next((each for _, each in following if not each.lstrip().startswith(("!", "#"))), "")
        row |= _observer(_columns(_RECORD.fullmatch(second)))
    if line[194 - 4 * (version == "1")] not in _SELECTIONS:
        named = named._replace(notes=("the selection flag is unknown, so the fit decides on the record",))
    return named._replace(left_out=SUPERSEDED) if technique == "X" else named._replace(fields=row)


def _optical(line: str, version: str) -> dict[str, Any]:
    if version == "1":
        line = line[:176] + "    " + line[176:]  # version 1 has no catalogue field
    if not re.fullmatch(r" \d( \d)?", line[193:]):
        raise InputError(
            f"the record does not have the columns of .rwo version {version}; "
            "is it truncated, or have its blanks been changed?"
        )
    sigma = number(line[73:82], "the RA sigma"), number(line[126:135], "the Dec sigma")
    if min(sigma) <= 0:
        raise InputError(f"the sigmas {sigma} must be positive")
    # In a file turned to lower case the catalogue code is lost, and the file's weights make it needless.
    has_case = line[11].isupper()
    return fields.sexagesimal_position(line[50:62], line[103:115]) | {
        "mjd_utc": fields.mjd(line[17:38]),
        "station": fields.station(line[180:183]),
        "technique": (line[13] if has_case else line[13].upper()).strip(),
        "program": line[15].strip(),
        "catalog": line[178].strip() if has_case else "",
        "magnitude": optional_number(line[156:161], "the magnitude"),
        "band": line[161].strip(),
        "resolution_arcsec": (
            number(line[63:73], "the RA accuracy"),
            number(line[116:126], "the Dec accuracy"),
        ),
        "sigma_arcsec": sigma,
        "bias_arcsec": (number(line[84:93], "the RA bias"), number(line[137:146], "the Dec bias")),
        "residual_arcsec": tuple(optional_number(line[at : at + 9], "a residual") for at in (93, 146)),
        "selection": _SELECTIONS.get(line[194], -1),
    }


def _radar(line: str) -> dict[str, Any]:
    if not (match := _RADAR.fullmatch(line, 36)):
        raise InputError("the radar record lacks some of its columns; is it truncated?")
    value, sigma, bias = map(number, match.group(1, 2, 3), ("the measurement", "its sigma", "its bias"))
    return echoes.echo(value - bias, sigma, match[5], match[6], is_delay=line[11] in "Rr") | {
        "mjd_utc": fields.mjd(line[17:36]),
        "is_surface": line[13] in "sS",
        "residual": optional_number(match[4], "the residual"),
        "selection": _SELECTIONS.get(match[7], -1),
    }


def _observer(line: str) -> dict[str, Any]:
    """Return the fields of the observer's position, from the second line of a spacecraft or roving observation."""
    match = _OBSERVER.fullmatch(line)
    words = match[2].split() if match else []
    if not match or len(words) != (5 if match[1] in "sS" else 4):
        raise InputError("a spacecraft or roving observation needs a second line with the observer's position")
    return fields.spacecraft(words[0], words[1:4]) if match[1] in "sS" else fields.rover(words[:3])
