"""Interpret the fields of the IAU's Astrometry Data Exchange Standard (ADES). Times are UTC.

`ades_tables` and `ades_xml` split a file into records, and this module turns those into observations.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import erfa

from lovflow.errors import InputError
from lovflow.formats import codes, echoes, fields
from lovflow.formats.designations import designation, normalise_catalogued
from lovflow.formats.entries import OFFSET, SUPERSEDED, ParsedRecord
from lovflow.formats.text import located, number, optional_number, shown
from lovflow.orbits.constants import DAY_S
from lovflow.orbits.observations import EARTH_SPK_ID

Record = dict[str, str]  # the text of each field, by its lower-case name

# All fields of ADES version 2022, and obsType, which the MPC's service adds.
FIELDS = frozenset(
    """
    permID provID artSat trkSub obsID obsSubID trkID trkMPC mode stn trx rcv sys ctr pos1 pos2 pos3 vel1 vel2 vel3
    posCov11 posCov12 posCov13 posCov22 posCov23 posCov33 prog obsTime rmsTime ra dec raStar decStar obsCenter deltaRA
    deltaDec dist pa rmsRA rmsDec rmsDist rmsPA rmsCorr delay rmsDelay doppler rmsDoppler astCat mag rmsMag band fltr
    photCat photAp nucMag logSNR shapeOcc seeing exp rmsFit nStars com frq ref disc subFrm subFmt precTime precRA
    precDec uncTime notes remarks orbProd orbID resRA resDec selAst sigRA sigDec sigCorr sigTime biasRA biasDec
    biasTime photProd resMag selPhot sigMag biasMag photMod resDelay selDelay sigDelay resDoppler selDoppler
    sigDoppler deprecated localUse obsType
    """.lower().split()
)
# What pandas, R, databases and spreadsheets put in an empty cell.
_EMPTY = {"", "nan", "nat", "none", "null", "na", "n/a", "#n/a", "<na>", "-", "--"}
# These fields hold codes. In a column with gaps, pandas turns a code like 1862 into 1862.0, which `_tidied` undoes.
_CODES = ("permid", "stn", "trx", "rcv", "prog", "com", "ctr")
_ROVING = ("247", "270")  # only these get the roving technique; others that state a position keep their weights
_SELECTIONS = {"A": 1, "D": 0}  # accepted and deleted; a lower-case letter marks a choice made by hand
_RESIDUAL = "given as a residual with no measurement"
# The kinds of record that a fit cannot use, by their lower-case XML tag, with the reason that is reported.
UNUSED_KINDS = {"offset": OFFSET, "opticalresidual": _RESIDUAL, "radarresidual": _RESIDUAL}
_MEASUREMENTS = {"ra", "dec", "rastar", "delay", "doppler"}
_RESIDUALS = {"resra", "resdec", "resmag", "resdelay", "resdoppler"}
_UNUSED_SIGMAS = {"poscov11": "the covariance of the observer's position", "rmsdist": "rmsDist and rmsPA"}


def unknown_field(name: str) -> str:
    return f"{shown(name)} is not a field of ADES, and has no effect"


def entries(records: list[tuple[int, Record]], unit: str = "line") -> Iterator[ParsedRecord]:
    """Yield a `ParsedRecord` for each ADES record, which is given as its line or row number and its cells."""
    records = [(at, _tidied(record)) for at, record in records]
    # Spreadsheets drop trailing zeros, so a station's precision is taken from its position with the most decimals.
    steps_deg: dict[str, float] = defaultdict(lambda: 1.0)
    for _, record in records:
        steps = (_last_digit(record[key]) for key in ("ra", "dec") if key in record)
        steps_deg[record.get("stn", "")] = min([steps_deg[record.get("stn", "")], *steps])
    for at, record in records:
        with located(f"{unit} {at}"):
            entry = _entry(at, record, steps_deg[record.get("stn", "")])
        yield entry


def _tidied(record: Record) -> Record:
    """Return the record without its empty cells, and with codes like "1862.0" restored to "1862"."""
    record = {key: value.strip() for key, value in record.items() if value.strip().lower() not in _EMPTY}
    return record | {key: re.sub(r"^(-?\d+)\.0+$", r"\1", record[key]) for key in _CODES if key in record}


def _entry(at: int, record: Record, step_deg: float) -> ParsedRecord:
    """Parse one optical or radar record. `step_deg` is the unit of the last digit of its station's positions."""
    names, temporary = _names(record)
    entry = ParsedRecord(at, names, temporary=temporary)
    if reason := _why_left_out(record):
        return entry._replace(left_out=reason)
    notes = [unknown_field(key) for key in record if key not in FIELDS]
    notes += [f"the weights leave out {what}" for key, what in _UNUSED_SIGMAS.items() if key in record]
    mjd_utc = fields.mjd(_given(record, "obsTime"))
    if radar := tuple(row | {"mjd_utc": mjd_utc} for row in _radar(record)):
        return entry._replace(radar=radar, notes=tuple(notes))
    row = _circumstances(record, notes) | _uncertainties(record)
    row |= _observer(record, row["station"]) | (
        _occultation(record) if "rastar" in record else _position(record, step_deg)
    )
    bias_s = number(record.get("biastime", 0), "biasTime")
    if abs(bias_s) > DAY_S:
        raise InputError(f"biasTime is {bias_s:g} s, which is more than a day")
    row |= {"mjd_utc": mjd_utc - bias_s / DAY_S, "time_resolution_s": _time_resolution_s(record)}
    return entry._replace(fields=row, notes=tuple(notes))


def _why_left_out(record: Record) -> str:
    """Return why a fit cannot use a record, or an empty string if it can.

    A table has no XML tag to name the kind of a record, so the kind is also inferred from the fields that are present.
    """
    if record.get("deprecated", "0").lower() not in ("0", "0.0", "false"):
        return SUPERSEDED
    if "obscenter" in record:
        return OFFSET
    if _MEASUREMENTS.isdisjoint(record) and not _RESIDUALS.isdisjoint(record):
        return _RESIDUAL
    return UNUSED_KINDS.get(record.get("obstype", "").lower(), "")


def _time_resolution_s(record: Record) -> float:
    """Return precTime in seconds, or NaN. The digits of obsTime say nothing, since converters pad them."""
    microdays = optional_number(record.get("prectime"), "precTime")
    if microdays < 0 or microdays > 1e6:
        raise InputError(f"precTime is {microdays:g} millionths of a day, which is negative or more than a day")
    return microdays * fields.MICRODAY_S or math.nan


def _given(record: Record, key: str) -> str:
    if key.lower() not in record:
        raise InputError(f"{key} is missing")
    return record[key.lower()]


def _names(record: Record) -> tuple[tuple[str, ...], str]:
    """Return the record's designations and its temporary name, either of which may be empty.

    A name that is zero or a negative number is a placeholder, and is ignored.
    """
    given = {key: record[key] for key in ("trksub", "provid", "permid") if key in record}
    given = {key: name for key, name in given.items() if not re.fullmatch(r"[0.]+|-\d+", name)}
    if (satellite := record.get("artsat")) and given.keys() <= {"trksub"}:
        # A satellite's catalogue number must not be taken for the number of a minor planet.
        return (f"artSat {satellite}" if designation(satellite) else satellite,), given.get("trksub", "")
    if not given:
        raise InputError("the record has no permID, provID, artSat or trkSub")
    known = {key: designation(normalise_catalogued(given[key])) for key in ("permid", "provid") if key in given}
    if names := tuple(name for name in known.values() if name):
        return names, given.get("trksub", "")
    name = given.get("provid") or next(iter(given.values()))
    # An observer's temporary name can look like a packed number.
    return ((packed,), "") if len(name) > 5 and (packed := designation(name)) else ((), name)


def _numbers(record: Record, *keys: str) -> list[float]:
    return [optional_number(record.get(key.lower()), key) for key in keys]


def _selection(record: Record, key: str) -> dict[str, int]:
    """Return the field `selection` from a flag such as selAst, or no field if the record lacks that flag."""
    if (flag := record.get(key.lower())) is None:
        return {}
    if flag.upper() not in _SELECTIONS:
        raise InputError(f"{key} is {shown(flag)}, not A (accepted) or D (deleted)")
    return {"selection": _SELECTIONS[flag.upper()]}


def _radar(record: Record) -> Iterator[dict[str, Any]]:
    """Yield the `ECHO` fields of the record's delay and of its Doppler shift, for whichever it has.

    An orbit computer's sigma (sigDelay, sigDoppler) is preferred to the observer's (rmsDelay, rmsDoppler).
    """
    stations, bounce = (record.get("trx", ""), record.get("rcv", "")), {"is_surface": record.get("com") == "0"}
    if "delay" in record:
        delay_s, sigma_us = _numbers(record, "delay", "sigDelay" if "sigdelay" in record else "rmsDelay")
        yield echoes.delay(1e6 * delay_s, sigma_us, *stations) | bounce | _selection(record, "selDelay")
    if "doppler" in record:
        measured = _numbers(record, "doppler", "sigDoppler" if "sigdoppler" in record else "rmsDoppler", "frq")
        yield (
            echoes.doppler(measured[0], measured[1], measured[2], *stations) | bounce | _selection(record, "selDoppler")
        )


def _circumstances(record: Record, notes: list[str]) -> dict[str, Any]:
    """Return the station, technique, star catalogue, program, magnitude and band of an optical record.

    Whatever is guessed or not understood is appended to `notes`. ADES's note Z marks another observer's measurement of
    a survey's image. It is stored in place of the program code, as in the 80-column format.
    """
    station = _given(record, "stn")
    if re.fullmatch(r"\d\d?", station, re.ASCII):
        station = station.zfill(3)
        notes.append(f"the station is read as {station}, since a spreadsheet drops the leading zeros")
    mode, catalog = record.get("mode", "UNK").upper(), record.get("astcat", "UNK")
    if mode != "UNK" and mode not in codes.TECHNIQUES:
        notes.append(f"the mode {shown(mode)} is unknown, and the likely one is taken")
    if catalog.upper() != "UNK" and not codes.catalog(catalog):
        notes.append(f"the star catalogue {shown(catalog)} is unknown")
    return {
        "station": fields.station(station, has_position="sys" in record),
        "technique": codes.TECHNIQUES.get(mode, "A" if record.get("subfrm", "J").upper().startswith("B") else ""),
        "catalog": codes.catalog(catalog),
        "program": "Z" if "Z" in record.get("notes", "") else codes.program(record.get("prog", "")),
        "magnitude": optional_number(record.get("mag"), "mag"),
        "band": record.get("band", ""),
    }


def _uncertainties(record: Record) -> dict[str, Any]:
    """Return the record's uncertainties, biases and selection flag as `OBSERVATION` fields.

    ADES's rms fields come from the observer. Its sig fields, the biases and the selection come from an orbit computer,
    and the sigmas count as final weights only if both sigRA and sigDec are positive.
    """
    names = ("rmsRA", "rmsDec", "sigRA", "sigDec", "rmsTime", "uncTime", "sigTime")
    values = _numbers(record, *names)
    if negative := [name for name, value in zip(names, values, strict=True) if value < 0]:
        raise InputError(f"{negative[0]} must not be negative")
    rms, sigma, (*observers_s, computers_s) = values[:2], values[2:4], values[4:]
    is_final = sigma[0] > 0 and sigma[1] > 0
    key = "sigCorr" if is_final else "rmsCorr"
    if abs(correlation := optional_number(record.get(key.lower()), key)) > 1:
        raise InputError(f"{key} must lie between -1 and 1")
    if not is_final:  # a lone sigRA or sigDec is treated as an uncertainty from the observer
        rms, sigma = [ours if ours > 0 else theirs for ours, theirs in zip(sigma, rms, strict=True)], [math.nan] * 2
    stated_s = [each for each in ([computers_s] if is_final or computers_s > 0 else observers_s) if each >= 0]
    return _selection(record, "selAst") | {
        "reported_rms_arcsec": rms,
        "sigma_arcsec": sigma,
        "reported_correlation": correlation,
        "reported_time_rms_s": math.hypot(*stated_s) if stated_s else math.nan,
        "bias_arcsec": _numbers(record, "biasRA", "biasDec"),
    }


def _position(record: Record, step_deg: float) -> dict[str, Any]:
    """Return the position's fields. Its resolution is precRA and precDec if both are given, or else `step_deg`."""
    ra_deg, dec_deg = (number(_given(record, key), key) for key in ("ra", "dec"))
    # precRA (seconds of time) and precDec (arcseconds) survive from a sexagesimal original.
    ra_step_s, dec_step = _numbers(record, "precRA", "precDec")
    if math.isnan(ra_step_s + dec_step):
        ra_step_s, dec_step = step_deg * 240, step_deg * 3600
    return fields.position(ra_deg, dec_deg, 15 * ra_step_s, dec_step)


def _last_digit(text: str) -> float:
    """Return the unit of a number's last digit, such as 0.01 for "3.25", or 1 if the text is not a number."""
    match = re.fullmatch(r"[+-]?\d*+\.?(\d*)(?:[ed]([+-]?\d\d?))?", text, re.IGNORECASE | re.ASCII)
    return 10.0 ** (int(match[2] or 0) - len(match[1])) if match else 1.0


def _occultation(record: Record) -> dict[str, Any]:
    """Return the position that an occultation gives, which is the star's plus the asteroid's offset from it."""
    ra_deg, dec_deg = (number(_given(record, key), key) for key in ("raStar", "decStar"))
    if "dist" in record:
        distance, angle_rad = number(record["dist"], "dist"), math.radians(number(_given(record, "pa"), "pa"))
        east, north = distance * math.sin(angle_rad), distance * math.cos(angle_rad)
    else:
        east, north = (number(_given(record, key), key) for key in ("deltaRA", "deltaDec"))
    ra_deg += east / 3600 / math.cos(math.radians(dec_deg))
    return fields.position(ra_deg % 360, dec_deg + north / 3600, math.nan, math.nan) | {"technique": "E"}


def _observer(record: Record, station: str) -> dict[str, Any]:
    """Return the fields of a spacecraft's or roving observer's position, or none if the record gives no position."""
    if "sys" not in record:
        if "pos1" in record:
            raise InputError("the observer's position has no sys")
        return {}
    system, centre = record["sys"].upper(), fields.centre(record.get("ctr", str(EARTH_SPK_ID)))
    texts = [_given(record, key) for key in ("pos1", "pos2", "pos3")]
    if system in ("ICRF_KM", "ICRF_AU"):
        return fields.spacecraft("1" if system == "ICRF_KM" else "2", texts) | centre | {"technique": "S"}
    if system not in ("WGS84", "ITRF") or centre["centre_spk_id"] != EARTH_SPK_ID:
        raise InputError(f"sys is {shown(system)}; ICRF_KM and ICRF_AU are read, and WGS84 and ITRF for the Earth")
    if system == "ITRF":
        axis_km, equator_km = number(texts[1], "pos2"), number(texts[2], "pos3")
        _, latitude_rad, height_m = erfa.gc2gd(erfa.WGS84, [1000 * axis_km, 0, 1000 * equator_km])
        texts[1:] = str(math.degrees(latitude_rad)), str(height_m)
    return fields.rover(texts) | ({"technique": "V"} if station in _ROVING else {})
