"""Minor-planet designations, packed or not, in the one spelling that lovflow uses."""

import re
import string

_BASE_62 = string.digits + string.ascii_uppercase + string.ascii_lowercase
_LETTERS = string.ascii_uppercase.replace("I", "")
_FLAGS = re.IGNORECASE | re.ASCII
_PROVISIONAL = re.compile(r"((?:1[89]|2[01]|A[89])\d\d)[ _]*([A-HJ-Y][A-HJ-Z])[ _]*([1-9]\d{0,5})?", _FLAGS)
_SURVEY = re.compile(r"(\d{4})[ _]*(P-L|T-[123])", _FLAGS)


def _base_62(digits: str) -> int:
    return sum(_BASE_62.index(digit) * 62**power for power, digit in enumerate(reversed(digits)))


def designation(text: str) -> str | None:
    """The normal form of `text`, or None if it is no designation."""
    text = " ".join(text.split())
    if match := re.fullmatch(r"0*([1-9]\d{0,8})|\(([1-9]\d{0,8})\)( [^()]+)?", text, _FLAGS):
        return match[1] or match[2]
    if match := _PROVISIONAL.fullmatch(text) or _SURVEY.fullmatch(text):
        return "".join(match.groups("")).upper()
    # JPL's full names: "99942 Apophis (2004 MN4)" and "(2024 YR4)".
    if match := re.fullmatch(r"(?:([1-9]\d{0,8}) [^()]*)?\(([^()]+)\)", text, _FLAGS):
        inner = designation(match[2])
        return inner and (match[1] or inner)
    return _unpacked(text)


def _unpacked(text: str) -> str | None:
    if re.fullmatch(r"[A-Z]\d{4}", text, _FLAGS):
        return str(_base_62(text[0]) * 10_000 + int(text[1:]))
    if re.fullmatch(r"~[0-9A-Z]{4}", text, _FLAGS):
        return str(620_000 + _base_62(text[1:]))
    if re.fullmatch(r"[ijk]\d\d[a-z]\d\d[a-z]", text, re.ASCII):  # case matters only in a cycle above 99
        text = text.upper()
    if match := re.fullmatch(r"([IJK])(\d\d)([A-HJ-Y])([0-9A-Za-z])(\d)([A-HJ-Z])", text, re.ASCII):
        century, year, half_month, tens, units, letter = match.groups()
        return f"{_base_62(century)}{year}{half_month}{letter}{_base_62(tens) * 10 + int(units) or ''}"
    if match := re.fullmatch(r"_([A-Za-z])([A-HJ-Y])([0-9A-Za-z]{4})", text):
        cycle, letter_index = divmod(15_500 + _base_62(match[3]), 25)
        return f"{2000 + _base_62(match[1])}{match[2]}{_LETTERS[letter_index]}{cycle}"
    if match := re.fullmatch(r"(PL|T[123])S(\d{4})", text, _FLAGS):
        return f"{match[2]}{'-'.join(match[1].upper())}"
    return None


def normalise(text: str) -> str:
    """A designation unpacked and without blanks; any other text as it is.

    >>> normalise("K24Y04R"), normalise("2024 yr4"), normalise("(99942) Apophis"), normalise("my clone")
    ('2024YR4', '2024YR4', '99942', 'my clone')
    """
    return designation(text) or text


def normalise_catalogued(text: str) -> str:
    """Like `normalise`, for text known to name a real object, where "433 Eros" can only mean 433."""
    numbered = re.fullmatch(r"\s*([1-9]\d*)\s+[^\W\d_]\D{2,}", text)
    return designation(text) or (numbered[1] if numbered else text.strip())


def spaced(name: str) -> str:
    """A normalised name as JPL and the MPC spell it: ``2024 YR4``."""
    return f"{name[:4]} {name[4:]}" if _PROVISIONAL.fullmatch(name) or _SURVEY.fullmatch(name) else name
