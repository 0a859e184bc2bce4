"""Convert radar measurements from the units and station names of the file formats to `ECHO` fields."""

import math
import re
from typing import Any

from lovflow.errors import InputError
from lovflow.orbits.constants import DAY_S, LIGHT_KM_S

# The MPC's codes of the Deep Space Network's antennas. `_STATIONS` adds the other radar stations, and has each under
# JPL's number and name for it.
_DSS = {13: "252", 14: "253", 25: "257", 26: "316", 34: "272", 35: "263", 36: "264", 43: "265", 47: "271", 63: "R47"}
_STATIONS = {
    **{name: code for number, code in _DSS.items() for name in (f"-{number}", f"DSS{number}")},
    **dict.fromkeys(("-1", "ARECIBO"), "251"),
    **dict.fromkeys(("-2", "HAYSTACK"), "254"),
    **dict.fromkeys(("-38", "EVPATORIA"), "255"),
    **dict.fromkeys(("-9", "GREENBANK", "GBT"), "256"),
    **dict.fromkeys(("-73", "EISCAT", "TROMSO"), "259"),
}


def _station(text: str) -> str:
    name = re.sub(r"(?<=\w)[\s-]+", "", text.strip().upper())
    return _STATIONS.get(name, name)


def echo(value: float, sigma: float, transmitter: str, receiver: str, *, is_delay: bool) -> dict[str, Any]:
    """Return the `ECHO` fields of a delay in km or of a Doppler shift in km/day.

    A sigma of zero becomes NaN, because converters write zero for a measurement that they have lost.
    """
    if sigma < 0 or (is_delay and value < 0):
        raise InputError("a radar delay and the uncertainty of a radar measurement must not be negative")
    stations = {"transmitter": _station(transmitter), "receiver": _station(receiver)}
    return {"is_delay": is_delay, "value": value, "sigma": sigma or math.nan} | stations


def delay(round_trip_us: float, sigma_us: float, transmitter: str, receiver: str) -> dict[str, Any]:
    """Return the `ECHO` fields of a round-trip delay in microseconds, converted to half the round trip in km."""
    km_per_us = LIGHT_KM_S / 2e6
    return echo(km_per_us * round_trip_us, km_per_us * sigma_us, transmitter, receiver, is_delay=True)


def doppler(shift_hz: float, sigma_hz: float, frequency_mhz: float, transmitter: str, receiver: str) -> dict[str, Any]:
    """Return the `ECHO` fields of a Doppler shift in Hz, converted to a range rate in km/day.

    The shift equals minus the frequency times the rate of the round-trip delay. Without a positive frequency, the value
    and its sigma are NaN.
    """
    km_d_per_hz = LIGHT_KM_S * DAY_S / (2e6 * frequency_mhz) if frequency_mhz > 0 else math.nan
    return echo(-km_d_per_hz * shift_hz, km_d_per_hz * sigma_hz, transmitter, receiver, is_delay=False)
