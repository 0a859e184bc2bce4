"""Convert designations of minor planets and comets, packed or not, to the one spelling that lovflow uses."""

import re
import string

_BASE_62 = string.digits + string.ascii_uppercase + string.ascii_lowercase
_LETTERS = string.ascii_uppercase.replace("I", "")
_FLAGS = re.IGNORECASE | re.ASCII
_PROVISIONAL = re.compile(r"((?:1[89]|2[01]|A[89])\d\d)[ _]*([A-HJ-Y][A-HJ-Z])[ _]*([1-9]\d{0,5})?", _FLAGS)
_SURVEY = re.compile(r"(\d{4})[ _]*(P-L|T-[123])", _FLAGS)

# "1P/Halley", "73P-B", and packed "0073P      b". A fragment has one or two letters.
_NUMBERED_COMET = re.compile(r"0*([1-9]\d{0,3})([PDI])(?:[- ]([A-Z]{1,2}))?(?:/.*?(?:-((?-i:[A-Z]{1,2})))?)?", _FLAGS)
_PROVISIONAL_COMET = re.compile(r"((?:1\d|2[01])\d\d)[ _]*([A-HJ-Y][1-9]\d{0,2})(-[A-Z]{1,2})?", _FLAGS)
# "C/2025 N1 (ATLAS)" and "CK25N010". The letter for the kind of orbit is dropped, because it can change and JPL leaves
# it out.
_WITH_KIND = re.compile(r"[ACDPX](?:[/_] ?(\d[^()]*?) ?(?:\(.*\))?|([IJK]\d\d[A-Z]\w\d\w))", _FLAGS)
_FIRST_NEW_STYLE_YEAR = 1925  # earlier discoveries got their designations in hindsight, with an A for the 1


def _base_62(digits: str) -> int:
    return sum(_BASE_62.index(digit) * 62**power for power, digit in enumerate(reversed(digits)))


def designation(text: str) -> str | None:
    """Return a designation in lovflow's spelling, unpacked and without blanks, or None if `text` is not one."""
    name = _spelt_out(" ".join(text.split()))
    is_old = name and name[0] == "1" and _PROVISIONAL.fullmatch(name) and int(name[:4]) < _FIRST_NEW_STYLE_YEAR
    return f"A{name[1:]}" if name and is_old else name


def _spelt_out(text: str) -> str | None:
    """Do the work of `designation`, except for writing the years before 1925 with an A."""
    if match := re.fullmatch(r"0*([1-9]\d{0,8})|\(([1-9]\d{0,8})\)( [^()]+)?", text, _FLAGS):
        return match[1] or match[2]
    if match := _PROVISIONAL.fullmatch(text) or _SURVEY.fullmatch(text) or _PROVISIONAL_COMET.fullmatch(text):
        return "".join(match.groups("")).upper()
    if match := _NUMBERED_COMET.fullmatch(text):
        fragment = match[3] or match[4]
        return (match[1] + match[2] + (f"-{fragment}" if fragment else "")).upper()
    if match := _WITH_KIND.fullmatch(text):
        name = _spelt_out(match[1] or match[2])
        return None if not name or is_permanent(name) else name
    # JPL's full names: "99942 Apophis (2004 MN4)" and "(2024 YR4)".
    if match := re.fullmatch(r"(?:([1-9]\d{0,8}) [^()]*)?\(([^()]+)\)", text, _FLAGS):
        inner = designation(match[2])
        return inner and (match[1] or inner)
    return _unpacked(text)


def _unpacked(text: str) -> str | None:
    """Unpack a number or a provisional designation from the MPC's packed form, or return None if it is not one."""
    if re.fullmatch(r"[A-Z]\d{4}", text, _FLAGS):
        return str(_base_62(text[0]) * 10_000 + int(text[1:]))
    if re.fullmatch(r"~[0-9A-Z]{4}", text, _FLAGS):
        return str(620_000 + _base_62(text[1:]))
    if re.fullmatch(r"[ijk]\d\d[a-z]\d\d[a-z]", text, re.ASCII):  # case matters only in a cycle above 99
        text = text.upper()
    if match := re.fullmatch(r"([IJK])(\d\d)([A-HJ-Y])([0-9A-Za-z])(\d)([A-HJ-Z])", text, re.ASCII):
        century, year, half_month, tens, units, letter = match.groups()
        return f"{_base_62(century)}{year}{half_month}{letter}{_base_62(tens) * 10 + int(units) or ''}"
    if match := re.fullmatch(r"([IJK])(\d\d)([A-HJ-Y])([0-9A-Za-z])(\d)([0a-z])", text, re.ASCII):  # a comet
        century, year, half_month, tens, units, fragment = match.groups()
        order, part = _base_62(tens) * 10 + int(units), "" if fragment == "0" else f"-{fragment.upper()}"
        return f"{_base_62(century)}{year}{half_month}{order}{part}" if order else None
    if match := re.fullmatch(r"_([A-Za-z])([A-HJ-Y])([0-9A-Za-z]{4})", text):
        cycle, letter_index = divmod(15_500 + _base_62(match[3]), 25)
        return f"{2000 + _base_62(match[1])}{match[2]}{_LETTERS[letter_index]}{cycle}"
    if match := re.fullmatch(r"(PL|T[123])S(\d{4})", text, _FLAGS):
        return f"{match[2]}{'-'.join(match[1].upper())}"
    return None


def is_permanent(name: str) -> bool:
    """Return whether a normalised name is the number of a minor planet or of a comet."""
    return re.fullmatch(r"\d+([PDI](-[A-Z]{1,2})?)?", name, re.ASCII) is not None and not _SURVEY.fullmatch(name)


def is_comet(name: str) -> bool:
    """Return whether a normalised name is a comet's designation, such as ``1P`` or ``1996B2``."""
    return bool(_PROVISIONAL_COMET.fullmatch(name) or _NUMBERED_COMET.fullmatch(name))


def normalise(text: str) -> str:
    """Return a designation unpacked and without blanks, and any other text unchanged.

    >>> normalise("K24Y04R"), normalise("2024 yr4"), normalise("(99942) Apophis"), normalise("my clone")
    ('2024YR4', '2024YR4', '99942', 'my clone')
    """
    return designation(text) or text


def normalise_catalogued(text: str) -> str:
    """Normalise text that is known to name a real object. Unlike `normalise`, this reads "433 Eros" as 433."""
    numbered = re.fullmatch(r"\s*([1-9]\d*)\s+[^\W\d_]\D{2,}", text)
    return designation(text) or (numbered[1] if numbered else text.strip())


def spaced(name: str) -> str:
    """Return a normalised name as JPL and the MPC spell it, with a blank after the year: ``2024 YR4``."""
    has_year = any(form.fullmatch(name) for form in (_PROVISIONAL, _SURVEY, _PROVISIONAL_COMET))
    return f"{name[:4]} {name[4:]}" if has_year else name
