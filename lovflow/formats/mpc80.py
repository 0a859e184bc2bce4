"""Read observations in the Minor Planet Center's 80-column format. Times are UTC."""

import itertools
import re
from collections.abc import Iterator
from typing import Any

from lovflow.errors import InputError
from lovflow.formats import codes, echoes, fields
from lovflow.formats.designations import designation
from lovflow.formats.entries import OFFSET, SUPERSEDED, Note, ParsedRecord, looks_like_data, title
from lovflow.formats.marks import Marks
from lovflow.formats.text import check_record_count, lines, located, optional_number, shown
from lovflow.orbits.constants import DAY_S, MJD_ZERO_JD

# Columns 16-32: the MPC's date, and Find_Orb's MJD, Julian Date and packed date with a fraction or a time of day.
_DATE = re.compile(
    r"\d{4}[\s-]\d\d[\s-][ \d]\d[.,]\d|(?P<mjd>M\d{6}\.\d+)|(?P<jd>24\d{5}\.\d+)|(?P<packed>[IJK]\d{6}[.:]\d+)",
    re.ASCII,
)
_ANY_RECORD = re.compile(r"\d{4}\s\d\d\s[ \d]\d[.,]\d|[\d ]\d\d \d\d \d\d\.\d[\d ]{2}[-+]\d\d \d\d ")
_KEYWORD = re.compile(r"(COD|CON|OBS|MEA|TEL|NET|BND|COM|NUM|ACK|AC2)( |$)", re.IGNORECASE)
_TAG = re.compile(r"</?(pre|code|tt|html|body|div|span|font|br|[abp])( [^<>]{0,300})?/?>", re.IGNORECASE)
_PAIRED = {"S": "spacecraft", "V": "roving", "R": "radar"}
# The MPC uses other letters in column 15 for records that it converted from ADES, and this maps them to the usual ones.
# T is such a letter only if a line with t follows, so `parse_mpc80` handles it.
_CONVERTED = str.maketrans("WwQqtDZ", "VvRrsCP")
_TECHNIQUES = "CcBnPAeTMEHNSV"
# Find_Orb's sigmas in columns 57-65 are in arcseconds, unless a letter follows.
_SIGMA = r"((?=[\d.]*[1-9])(?:\d+\.?\d*|\.\d+))([um'd]?)"
_ARCSEC_PER_UNIT = {"": 1.0, "u": 1e-6, "m": 1e-3, "'": 60.0, "d": 3600.0}


def is_mpc80(text: str) -> bool:
    return _ANY_RECORD.search(text) is not None


def parse_mpc80(text: str) -> Iterator[ParsedRecord | Note]:
    """Yield the records and warnings of an 80-column file. Spacecraft, roving and radar records take two lines."""
    marks, defaults, has_begun = Marks(), {"catalog": "", "band": ""}, False
    check_record_count(sum(_record(line) is not None for _, line in _lines(text)))
    numbered = _lines(text)
    following = next(numbered, None)
    while following:
        (line_number, line), following = following, next(numbered, None)
        if record := _record(line):
            second_number, second = (following[0], _record(following[1]) or "") if following else (0, "")
            record = record[:14] + "S" + record[15:] if record[14] + second[14:15] == "Ts" else record
            if record[14] in _PAIRED:
                following = next(numbered, None)
            has_begun = True
            yield marks.applied(_entry(line_number, record, second_number, second, defaults))
        elif _is_comment(line) or _KEYWORD.match(line.lstrip()):
            defaults |= _defaults(line.strip())
            yield from marks.read(line_number, line)
        elif not line.lstrip().startswith("<") or looks_like_data(line):
            complaint = (
                f"is not an 80-column observation (it has {len(line)} columns); "
                "is it truncated, or have its blanks been changed?"
            )
            if has_begun:
                raise InputError(f"line {line_number}: {shown(line)} {complaint}")
            yield from title(line_number, line, complaint)
    yield from marks.leftovers()


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield the numbered lines, without the tags of a saved web page.

    The MPC's database joins the two lines of a record into one of 160 columns, which is split again.
    """
    for line_number, line in lines(text):
        line = _TAG.sub("", line).rstrip() if "<" in line else line
        if len(line) == 160 and _record(line[:80]) and _record(line[80:]):
            yield from zip(itertools.repeat(line_number), (line[:80], line[80:]))
        elif line:
            yield line_number, line


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "!", ";")) or _KEYWORD.match(line) is not None


def _record(line: str) -> str | None:
    """Return the line as a record of exactly 80 columns, or None if it is not a record.

    The line is aligned on the station code at its end, so a record survives an indent or the loss of its leading
    blanks.
    """
    record = line.strip().rjust(80)
    if len(record) != 80 or not _DATE.match(record, 15) or _is_comment(line):
        return None
    return record[:14] + record[14].translate(_CONVERTED) + record[15:]


def _defaults(header: str) -> dict[str, str]:
    """Return the default star catalogue or band that a header line sets. A COD line clears both.

    A submission to the MPC names them once, on its NET and BND lines, instead of in each record.
    """
    keyword, _, value = header.partition(" ")
    if keyword.upper() == "NET":
        return {"catalog": codes.catalog(value)}
    if keyword.upper() == "BND":
        return {"band": value.strip()[:1]}
    return {"catalog": "", "band": ""} if keyword.upper() == "COD" else {}


def _entry(line_number: int, line: str, second_number: int, second: str, defaults: dict[str, str]) -> ParsedRecord:
    """Parse one record. `second` is the following line, which only spacecraft, roving and radar records use."""
    technique = line[14]
    with located(f"line {line_number}"):
        _check_technique(line, second)
        names, temporary = _names(line)
        entry = ParsedRecord(line_number, names, temporary=temporary)
        if technique in "XxO":
            return entry._replace(left_out=OFFSET if technique == "O" else SUPERSEDED)
        mjd_utc = _mjd(line[15:32])
        if technique == "R":
            # A radar measurement refers to a whole second, which six decimals of a day miss by up to 0.04 s.
            shared = {"mjd_utc": round(mjd_utc * DAY_S) / DAY_S}
            if not (radar := tuple(row | shared for row in _radar(line, second))):
                raise InputError("the radar record has neither a delay nor a Doppler shift")
            return entry._replace(radar=radar)
        row, notes = _optical(line)
        row |= {key: row[key] or value for key, value in defaults.items()}
        row |= {"mjd_utc": mjd_utc, "time_resolution_s": _time_resolution_s(line[15:32])}
    with located(f"line {second_number}"):
        if technique == "S":
            row |= fields.spacecraft(second[32], [second[34:46], second[46:58], second[58:70]])
        elif technique == "V":
            row |= fields.rover([second[34:44], second[45:55], second[56:61]])
    return entry._replace(fields=row, notes=notes)


def _mjd(text: str) -> float:
    """Return the MJD (UTC) of columns 16-32, which hold the MPC's date or one of Find_Orb's forms."""
    date = _DATE.fullmatch(text.rstrip())
    if date and (days := date["mjd"] or date["jd"]):
        whole, fraction = divmod(float(days[1:]) if date["mjd"] else float(days) - MJD_ZERO_JD, 1)
        return fields.decimal_mjd(int(whole), fraction)
    if date and (packed := date["packed"]):
        day = f"{18 + 'IJK'.index(packed[0])}{packed[1:3]}-{packed[3:5]}-{packed[5:7]}"
        time = packed[7:] if packed[7] == "." else f" {packed[8:10]}:{packed[10:12]}:{packed[12:14]}.{packed[14:]}"
        return fields.mjd(day + time)
    return fields.mjd(text)


def _time_resolution_s(date: str) -> float:
    """Return the unit of a date's last digit. After a colon come hours, minutes, seconds and their decimals."""
    digits = len(re.split("[.:]", date.rstrip())[-1])
    return 10.0 ** (6 - digits) * (1 if ":" in date else fields.MICRODAY_S)


def _check_technique(line: str, second: str) -> None:
    """Raise `InputError` if the line has been turned to lower case, or is one half of a two-line record."""
    technique = line[14]
    if line.islower() and re.search(r"^.{5}[ijk]\d\d[a-z]\w\d[a-z]|[a-z]..$", line):
        raise InputError("the line is in lower case, and this format's codes depend on case; use the original file")
    if technique in _PAIRED and (second[14:15] != technique.lower() or second[15:31] != line[15:31]):
        raise InputError(
            f"a {_PAIRED[technique]} observation needs a second line of the same time, "
            "with the letter of its column 15 in lower case; is the next line missing or damaged?"
        )
    if technique.islower() and technique.upper() in _PAIRED:
        raise InputError(f"this is the second line of a {_PAIRED[technique.upper()]} observation, without the first")


def _names(line: str) -> tuple[tuple[str, ...], str]:
    """Return the designations in columns 1-12 and the observer's temporary name, either of which may be empty."""
    number, rest = line[:5].strip(), line[5:12].strip()
    number = number if number.strip("0") else ""  # zeros fill the place of an unnumbered object
    if number and (whole := designation(line[:12])):  # a comet, or a designation that is written out
        return (whole,), ""
    # A temporary name can look like a packed number.
    known = [designation(number), designation(rest) if len(rest) > 5 else None]
    if number and not (known[0] and (len(number) == 5 or line[4] != " " or not rest)):
        return (), line[:12].strip()
    if not (number or rest):
        raise InputError("columns 1-12 name no object")
    return tuple(name for name in known if name), "" if known[1] else rest


def _fixed_point(text: str, decimals: int, what: str) -> float:
    """Parse a number whose decimal point is implied before its last `decimals` columns.

    Blank decimals count as zeros, and a blank field gives NaN.
    """
    whole, fraction = text[:-decimals].replace(" ", ""), text[-decimals:].replace(" ", "0")
    return optional_number(f"{whole}.{fraction}" if text.strip() else "", what)


def _radar(line: str, second: str) -> Iterator[dict[str, Any]]:
    """Yield the `ECHO` fields of the delay and of the Doppler shift in a pair of lines, for whichever is given."""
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


def _optical(line: str) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Return the `OBSERVATION` fields of an optical record, except its time, and warnings of what is not understood."""
    technique, notes = line[14].strip(), []
    if technique not in _TECHNIQUES:
        technique = ""
        notes.append(f"the technique {line[14]!r} in column 15 is unknown, and the likely one is taken")
    row = fields.sexagesimal_position(line[32:44], line[44:56]) | {
        "station": fields.station(line[77:80], has_position=line[14] in "SV"),
        "technique": technique,
        "program": line[13].strip(),
        "magnitude": optional_number(line[65:70], "the magnitude"),
        "band": line[70].strip(),
        "catalog": line[71].strip(),
    }
    if line[71] != " " and not codes.is_catalog(line[71]):
        notes.append(f"the star catalogue {line[71]!r} in column 72 is unknown")
    if line[64] == "x" or line[12] == "-":
        row["selection"] = 0
    remark = line[56:65].removesuffix("x").strip()
    if sigmas := re.fullmatch(rf"{_SIGMA}(?:[ x]+{_SIGMA})?", remark, re.ASCII):
        row["reported_rms_arcsec"] = [
            float(sigmas[at]) * _ARCSEC_PER_UNIT[sigmas[at + 1]] for at in (1, 3 if sigmas[3] else 1)
        ]
    elif remark.startswith(("Apparent", "Mean", "Epoch")):
        raise InputError(f"the position is marked {shown(remark)} in columns 57-65; only J2000 astrometry is read")
    elif remark and not re.fullmatch(r"[A-Z]{2,4} +\d+", remark):  # a reference, like MPC 3435
        notes.append("columns 57-65 hold something other than sigmas, which has no effect")
    return row, tuple(notes)
