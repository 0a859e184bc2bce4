"""Parse the dates, angles, stations and observer positions that the astrometry formats have in common."""

import contextlib
import datetime
import math
import re
from collections.abc import Sequence
from typing import Any

from lovflow.errors import InputError
from lovflow.formats.text import number, shown
from lovflow.orbits.constants import AU_KM, DAY_S
from lovflow.orbits.observations import CENTRES
from lovflow.orbits.timescales import leap_second_days, reported_mjd_utc

_MJD_ZERO = datetime.date(1858, 11, 17).toordinal()
MICRODAY_S = DAY_S / 1e6  # the unit of ADES's precTime, and of the last digit that an 80-column date can have
_DATE = re.compile(
    r"(\d{4})[-/ ] ?(\d\d?)[-/ ] ?(\d\d?)"
    r"(?:(\.\d*)|[T ] *(\d\d?):(\d\d):(\d\d(?:\.\d*)?) *(?:Z|UTC|([+-])([01]\d):?([0-5]\d)?)?)?",
    re.IGNORECASE | re.ASCII,
)
# Where rounding has carried into the minutes, OrbFit writes the seconds as -0.00.
_SEXAGESIMAL = re.compile(r"\d\d?(?: +\d\d? +-0|(?: +\d\d?){1,2})(?:\.(\d*))?", re.ASCII)


def mjd(text: str) -> float:
    """Return the MJD (UTC) of a date that ends in a fraction of the day, or in a time with any time zone."""
    if match := _DATE.fullmatch(text.strip()):
        year, month, day, fraction, hour, minute, second, sign, zone_hours, zone_minutes = match.groups("0")
        if int(hour) < 24 and int(minute) < 60 and float(second) < 61:
            zone = (60 * int(zone_hours) + int(zone_minutes)) * (-1 if sign == "-" else 1)
            carry, minutes = divmod(60 * int(hour) + int(minute) - zone, 1440)
            with contextlib.suppress(ValueError):
                days = datetime.date(int(year), int(month), int(day)).toordinal() - _MJD_ZERO + carry
                if match[4]:
                    return decimal_mjd(days, float("0" + fraction))
                return reported_mjd_utc(days, 60 * minutes + float(second))
    raise InputError(f"{shown(text)} is not a UTC date in the order year, month, day")


def decimal_mjd(day_mjd: int, fraction: float) -> float:
    """Return the MJD (UTC) of a day and a fraction of it.

    The fraction is always one of 86,400 seconds, even on a day that ends in a leap second.
    """
    return reported_mjd_utc(day_mjd, fraction * DAY_S) if day_mjd in leap_second_days() else day_mjd + fraction


def _sexagesimal(text: str, what: str) -> tuple[float, float]:
    """Parse a sexagesimal angle. Return its value and the unit of its last digit, both in hours or in degrees."""
    match = _SEXAGESIMAL.fullmatch(text.strip())
    parts = [float(part) for part in text.split()] if match else []
    if not match or max(parts[1:]) > 60:
        raise InputError(f"the {what} {shown(text)} is not in sexagesimal form")
    value = sum(part / 60**power for power, part in enumerate(parts))
    return value, 10.0 ** -len(match[1] or "") / 60 ** (len(parts) - 1)


def sexagesimal_position(ra_text: str, dec_text: str) -> dict[str, Any]:
    """Return a position's fields from ``HH MM SS.sss`` and ``sDD MM SS.ss``. Either may end at the minutes."""
    if not dec_text.startswith(("+", "-")):
        raise InputError(f"the declination {shown(dec_text)} does not start with its sign")
    ra_h, ra_step_h = _sexagesimal(ra_text, "right ascension")
    dec_deg, dec_step_deg = _sexagesimal(dec_text[1:], "declination")
    return position(15 * ra_h, -dec_deg if dec_text[0] == "-" else dec_deg, 54_000 * ra_step_h, 3600 * dec_step_deg)


def position(ra_deg: float, dec_deg: float, ra_step_arcsec: float, dec_step_arcsec: float) -> dict[str, Any]:
    """Check that a position is on the sky, and return its `OBSERVATION` fields.

    The steps are the units of the last reported digits. The step in right ascension is multiplied by cos(dec) here.
    """
    if not (0 <= ra_deg <= 360 and abs(dec_deg) <= 90):
        raise InputError(f"right ascension {ra_deg:g}° and declination {dec_deg:g}° are not a place on the sky")
    resolution = (ra_step_arcsec * math.cos(math.radians(dec_deg)), dec_step_arcsec)
    return {"ra_deg": ra_deg, "dec_deg": dec_deg, "resolution_arcsec": resolution}


def station(text: str, *, has_position: bool = False) -> str:
    """Check a station's code, and return it in upper case.

    An observer who gives a position need not be on the MPC's list, and may use any name of up to 12 characters.
    """
    if not re.fullmatch(r"[ -~]{1,12}" if has_position else r"\w{3,4}", text.strip(), re.ASCII):
        kind = "a name of up to 12 plain characters" if has_position else "an MPC observatory code, like 033 or F51"
        raise InputError(f"the station {shown(text)} is not {kind}")
    return text.strip().upper()


def _coordinates(texts: Sequence[str]) -> list[float]:
    if len(texts) != 3:
        raise InputError("the observer's position needs three coordinates")
    return [number(re.sub(r"^\s*([+-]) +", r"\1", text), "a coordinate of the observer") for text in texts]


def spacecraft(unit: str, texts: Sequence[str]) -> dict[str, Any]:
    """Return the field `geocentric_km` from a spacecraft's coordinates in the MPC's unit 1 (km) or 2 (au)."""
    if unit not in ("1", "2"):
        raise InputError(f"the unit of the spacecraft's position is {shown(unit)}, not 1 (km) or 2 (au)")
    return {"geocentric_km": [value * (AU_KM if unit == "2" else 1) for value in _coordinates(texts)]}


def centre(text: str) -> dict[str, Any]:
    """Return the field `centre_spk_id`: SPICE's number of the body from which a spacecraft's position is measured."""
    if (spk_id := number(text, "the centre")) not in CENTRES:
        known = ", ".join(map(str, sorted(CENTRES)))
        raise InputError(f"the observer's position is from body {shown(text)}; lovflow knows the bodies {known}")
    return {"centre_spk_id": int(spk_id)}


def rover(texts: Sequence[str]) -> dict[str, Any]:
    """Return a roving observer's field `geodetic`, from east longitude and latitude in degrees and height in metres."""
    longitude_deg, latitude_deg, height_m = _coordinates(texts)
    if abs(longitude_deg) > 360 or abs(latitude_deg) > 90 or abs(height_m) > 1000 * AU_KM:
        raise InputError(
            f"longitude {longitude_deg:g}°, latitude {latitude_deg:g}° and height {height_m:g} m "
            "are not a place on Earth"
        )
    return {"geodetic": (longitude_deg, latitude_deg, height_m)}
