"""Check the settings as users give them, and convert them to the one form in which they are compared and stored."""

import math
import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from lovflow.errors import InputError

# This reaches from a tenth of Gaia's best accuracy to a degree. Anything else is taken for a mistake in the unit.
_STATION_SIGMA_RANGE_ARCSEC = (1e-5, 3600.0)


def real(value: Any, name: str) -> float:
    """Return any real number, such as one of NumPy's, as Python's own int or float."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"`{name}` must be a number, not {value!r}")
    return int(value) if isinstance(value, numbers.Integral) else float(value)


def whole(value: Any, name: str) -> int:
    """Return a whole number, such as 3.0 or one of NumPy's, as an int."""
    number = real(value, name)
    if not math.isfinite(number) or number != int(number):
        raise InputError(f"`{name}` must be a whole number, not {number!r}")
    return int(number)


def check_range(value: float, name: str, low: float, high: float) -> None:
    """Raise `InputError` if a number lies outside its limits or is NaN."""
    if not low <= value <= high:
        raise InputError(f"`{name}` must lie between {low:g} and {high:g}, and is {value:g}")


def check_choice(value: Any, name: str, allowed: Sequence[str]) -> None:
    """Raise `InputError` unless a value is one of the allowed words."""
    if not (isinstance(value, str) and value in allowed):
        raise InputError(f"`{name}` must be one of {', '.join(allowed)}, not {value!r}")


def flag(value: Any, name: str) -> bool:
    """Return a truth value as a bool. A text is refused, since "no" would count as true."""
    if not isinstance(value, numbers.Real | np.bool_) or value not in (0, 1):
        raise InputError(f"`{name}` must be True or False, not {value!r}")
    return bool(value)


def texts(value: Any, name: str) -> list[str]:
    """Return one text, or a collection of them, as a list."""
    if value is None:
        return []
    given = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not all(isinstance(each, str) for each in given):
        raise InputError(f"`{name}` must be a text or a list of texts, not {value!r}")
    return given


def station_sigmas(value: Any) -> dict[str, float]:
    """Return the sigma in arcsec for each station's code, from texts like ``"274=0.05"`` or from a mapping."""
    if isinstance(value, Mapping):
        value = [f"{code}={sigma}" for code, sigma in value.items()]
    low, high = _STATION_SIGMA_RANGE_ARCSEC
    sigmas: dict[str, float] = {}
    for text in (part for each in texts(value, "station_sigma") for part in each.split(",")):
        code, _, number = (part.strip() for part in text.partition("="))
        try:
            sigma_arcsec = float(number)
        except ValueError:
            sigma_arcsec = math.nan
        if not re.fullmatch(r"\w+", code, re.ASCII) or not low <= sigma_arcsec <= high:
            raise InputError(
                f"`station_sigma`: {text!r} must be a station's code and a sigma between {low:g} and {high:g} arcsec, "
                "like 274=0.05"
            )
        if sigmas.setdefault(code.upper(), sigma_arcsec) != sigma_arcsec:
            raise InputError(f"`station_sigma` gives two different sigmas for {code.upper()}")
    return sigmas
