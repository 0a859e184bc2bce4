"""The IAU's Astrometry Data Exchange Standard, as pipe-separated values or XML. Times are UTC."""

import math
import re
from collections.abc import Iterator
from typing import Any
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler

import erfa
from defusedxml import DefusedXmlException, sax

from lovflow.errors import InputError
from lovflow.formats import echoes, fields
from lovflow.formats.astrometry import Entry
from lovflow.formats.designations import designation, normalise
from lovflow.formats.text import bounded, check_record_count, lines, located, number, optional_number, shown

Record = dict[str, str]  # by lower-case field name, without the empty fields

_TECHNIQUES = {
    "CCD": "C", "TDI": "C", "CMO": "B", "VID": "n", "PHO": "P", "ENC": "e", "PMT": "H", "MIC": "M",
    "MER": "T", "OCC": "E",
}  # fmt: skip
_CATALOGS = {
    "USNOA1": "a", "USNOSA1": "b", "USNOA2": "c", "USNOSA2": "d", "UCAC1": "e", "TYC1": "f", "TYC2": "g",
    "GSC1.0": "h", "GSC1.1": "i", "GSC1.2": "j", "GSC2.2": "k", "ACT": "l", "GSCACT": "m", "SDSS8": "n",
    "USNOB1": "o", "PPM": "p", "UCAC4": "q", "UCAC2": "r", "USNOB2": "s", "PPMXL": "t", "UCAC3": "u",
    "NOMAD": "v", "CMC14": "w", "HIP2": "x", "HIP1": "y", "GSC": "z", "AC": "A", "SAO1984": "B", "SAO": "C",
    "AGK3": "D", "FK4": "E", "ACRS": "F", "LICKGAS": "G", "IDA93": "H", "PERTH70": "I", "COSMOS": "J",
    "YALE": "K", "2MASS": "L", "GSC2.3": "M", "SDSS7": "N", "SSTRC1": "O", "MPOSC3": "P", "CMC15": "Q",
    "SSTRC4": "R", "URAT1": "S", "URAT2": "T", "GAIA1": "U", "GAIA2": "V", "GAIA3": "W", "GAIA3E": "X",
    "UCAC5": "Y", "ATLAS2": "Z", "IHW": "0", "PS1_DR1": "1", "PS1_DR2": "2", "GAIA_INT": "3", "GZ": "4",
    "UBSC": "5", "GAIA_2016": "6",
}  # fmt: skip
_RECORD_TAGS = ("optical", "radar", "offset", "occultation")
_PSV_HEADER = re.compile(r"(^|\|)[ \t]*obsTime[ \t]*\||\|[ \t]*obsTime[ \t]*$", re.IGNORECASE | re.MULTILINE)
_XML_ROOT = re.compile(r"<(\w+:)?ades[\s>]", re.IGNORECASE)
_XML_START = re.compile(r"<(!DOCTYPE|!--|(\w+:)?ades[\s>])", re.IGNORECASE)


def is_psv(text: str) -> bool:
    return "|" in text and _PSV_HEADER.search(text) is not None


def is_xml(text: str) -> bool:
    return _XML_ROOT.search(text) is not None


def parse_psv(text: str) -> Iterator[Entry]:
    return _entries(bounded(_psv_records(text)))


def parse_xml(text: str) -> Iterator[Entry]:
    check_record_count(text.count("<obsTime>"))
    # The declaration goes with any title: the text is decoded, so the encoding it states no longer applies.
    start = match.start() if (match := _XML_START.search(text)) else 0
    handler = _XmlRecords()
    try:
        sax.parseString(("\n" * text.count("\n", 0, start) + text[start:]).encode(), handler)
    except DefusedXmlException:
        raise InputError("the XML declares entities or refers to another file, which lovflow never expands") from None
    except SAXParseException as error:
        cause = f"line {error.getLineNumber()}: the XML is truncated or damaged: {error.getMessage()}"
        raise InputError(cause) from None
    return _entries(iter(handler.records))


def _psv_records(text: str) -> Iterator[tuple[int, Record]]:
    header: list[str] = []
    for line_number, line in lines(text):
        if line.lstrip().startswith(("#", "!")) or not line.strip("| "):
            continue
        values = [value.strip() for value in line.split("|")]
        if any(value.lower() == "obstime" for value in values):
            header = [value.lower() for value in values]
        elif len(values) == len(header) or (len(values) > len(header) > 0 and header[-1] == "remarks"):
            yield line_number, {key: value for key, value in zip(header, values, strict=False) if value}
        elif header:
            raise InputError(
                f"line {line_number}: there are {len(values)} fields under a header of {len(header)}; "
                "is the line truncated?"
            )


class _XmlRecords(ContentHandler):
    def __init__(self) -> None:
        super().__init__()
        self.records: list[tuple[int, Record]] = []
        self._depth = 0  # 1 inside a record, 2 inside one of its fields
        self._text: list[str] = []

    def startElement(self, name: str, attrs: Any) -> None:
        self._text = []
        if self._depth:
            self._depth += 1
        elif name.rpartition(":")[2].lower() in _RECORD_TAGS:
            self._depth = 1
            self.records.append((self._locator.getLineNumber(), {}))  # type: ignore[attr-defined]
            check_record_count(len(self.records))

    def characters(self, content: str) -> None:
        self._text.append(content)

    def endElement(self, name: str) -> None:
        if self._depth == 2 and (value := "".join(self._text).strip()):
            self.records[-1][1][name.rpartition(":")[2].lower()] = value
        self._depth = max(self._depth - 1, 0)


def _entries(records: Iterator[tuple[int, Record]]) -> Iterator[Entry]:
    for line_number, record in records:
        if "deprecated" in record:
            continue
        with located(f"line {line_number}"):
            names, shared = _names(record), {"mjd_utc": fields.mjd(_given(record, "obsTime")), "line": line_number}
            radar = [row | shared for row in _radar(record)]
            row = None if radar else _optical(record) | shared
        yield Entry(names, row, tuple(radar))


def _given(record: Record, key: str) -> str:
    if key.lower() not in record:
        raise InputError(f"{key} is missing")
    return record[key.lower()]


def _names(record: Record) -> tuple[str, ...]:
    if names := tuple(normalise(record[key]) for key in ("permid", "provid") if key in record):
        return names
    if "trksub" not in record:
        raise InputError("the record has no permID, provID or trkSub")
    # An observer's temporary name can look like a packed number.
    return ((len(record["trksub"]) > 5 and designation(record["trksub"])) or record["trksub"],)


def _numbers(record: Record, *keys: str) -> list[float]:
    return [optional_number(record.get(key.lower()), key) for key in keys]


def _radar(record: Record) -> Iterator[dict[str, Any]]:
    stations, bounce = (record.get("trx", ""), record.get("rcv", "")), {"is_surface": record.get("com") == "0"}
    if "delay" in record:
        delay_s, sigma_us = _numbers(record, "delay", "rmsDelay")
        yield echoes.delay(1e6 * delay_s, sigma_us, *stations) | bounce
    if "doppler" in record:
        shift_hz, sigma_hz, frequency_mhz = _numbers(record, "doppler", "rmsDoppler", "frq")
        yield echoes.doppler(shift_hz, sigma_hz, frequency_mhz, *stations) | bounce


def _time_rms_s(record: Record) -> float:
    stated = [each for each in _numbers(record, "rmsTime", "uncTime") if not math.isnan(each)]
    if any(each < 0 for each in stated):
        raise InputError("rmsTime and uncTime must not be negative")
    return math.hypot(*stated) if stated else math.nan


def _optical(record: Record) -> dict[str, Any]:
    if "obscenter" in record:
        raise InputError("an offset from another body is not an observation of an asteroid")
    *rms, correlation, magnitude = _numbers(record, "rmsRA", "rmsDec", "rmsCorr", "mag")
    if min(rms) < 0 or abs(correlation) > 1:
        raise InputError("rmsRA and rmsDec must not be negative, and rmsCorr must lie between -1 and 1")
    row = {
        "station": fields.station(_given(record, "stn")),
        "technique": _TECHNIQUES.get(record.get("mode", "").upper(), "A" if "subfrm" in record else ""),
        "catalog": _CATALOGS.get(record.get("astcat", "").upper(), ""),
        "program": record.get("prog", ""),
        "magnitude": magnitude,
        "band": record.get("band", ""),
        "reported_rms_arcsec": rms,
        "reported_correlation": correlation,
        "reported_time_rms_s": _time_rms_s(record),
        "bias_arcsec": _numbers(record, "biasRA", "biasDec"),
    }
    return row | _observer(record) | (_occultation(record) if "rastar" in record else _position(record))


def _position(record: Record) -> dict[str, Any]:
    ra, dec = _given(record, "ra"), _given(record, "dec")
    ra_deg, dec_deg = number(ra, "ra"), number(dec, "dec")
    # precRA (seconds of time) and precDec (arcseconds) survive from a sexagesimal original.
    ra_step_s, dec_step = _numbers(record, "precRA", "precDec")
    if math.isnan(ra_step_s + dec_step):
        ra_step_s, dec_step = _last_digit(ra) * 240, _last_digit(dec) * 3600
    return fields.position(ra_deg, dec_deg, 15 * ra_step_s, dec_step)


def _last_digit(text: str) -> float:
    match = re.fullmatch(r"[+-]?\d*+\.?(\d*)(?:[ed]([+-]?\d\d?))?", text, re.IGNORECASE)
    return 10.0 ** (int(match[2] or 0) - len(match[1])) if match else math.nan


def _occultation(record: Record) -> dict[str, Any]:
    """The star's place plus the asteroid's offset from it."""
    ra_deg, dec_deg = (number(_given(record, key), key) for key in ("raStar", "decStar"))
    if "dist" in record:
        distance, angle_rad = number(record["dist"], "dist"), math.radians(number(_given(record, "pa"), "pa"))
        east, north = distance * math.sin(angle_rad), distance * math.cos(angle_rad)
    else:
        east, north = (number(_given(record, key), key) for key in ("deltaRA", "deltaDec"))
    ra_deg += east / 3600 / math.cos(math.radians(dec_deg))
    return fields.position(ra_deg % 360, dec_deg + north / 3600, math.nan, math.nan) | {"technique": "E"}


def _observer(record: Record) -> dict[str, Any]:
    if "sys" not in record:
        return {}
    system = record["sys"].upper()
    if number(record.get("ctr", 399), "ctr") != 399:
        raise InputError(f"the observer's position is from body {record['ctr']}; only 399, the Earth, is read")
    texts = [_given(record, key) for key in ("pos1", "pos2", "pos3")]
    if system in ("ICRF_KM", "ICRF_AU"):
        return fields.spacecraft("1" if system == "ICRF_KM" else "2", texts) | {"technique": "S"}
    if system == "ITRF":
        axis_km, equator_km = number(texts[1], "pos2"), number(texts[2], "pos3")
        _, latitude_rad, height_m = erfa.gc2gd(erfa.WGS84, [1000 * axis_km, 0, 1000 * equator_km])
        texts[1:] = str(math.degrees(latitude_rad)), str(height_m)
    elif system != "WGS84":
        raise InputError(f"sys is {shown(system)}; WGS84, ITRF, ICRF_KM and ICRF_AU are read")
    return fields.rover(texts) | {"technique": "V"}
