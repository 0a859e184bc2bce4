"""Translate ADES's techniques, star catalogues and observing programs into the letters of the 80-column format."""

import re
import string

TECHNIQUES = {
    "CCD": "C", "TDI": "C", "CMO": "B", "VID": "n", "PHO": "P", "ENC": "e", "PMT": "H", "MIC": "M",
    "MER": "T", "OCC": "E", "NOR": "N",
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
# The MPC assigns these symbols, in this order, to the observing programs of a station. ADES gives the symbol's index in
# this string, written in base 62.
_PROGRAMS = string.digits + "!\"#$%&'()*+,-./[\\]^_`{|}~:;<=>?@" + string.ascii_uppercase + string.ascii_lowercase
_BASE_62 = string.digits + string.ascii_uppercase + string.ascii_lowercase


def _plain(name: str) -> str:
    """Return a catalogue's name in upper case, without punctuation or "DR", so that its spellings compare equal."""
    return re.sub(r"[^A-Z0-9]|DR(?=\d)", "", name.upper().replace("EDR3", "3E"))


_BY_PLAIN_NAME = {_plain(name): code for name, code in _CATALOGS.items()}


def catalog(name: str) -> str:
    """Return the MPC's code for a star catalogue, or an empty string if the catalogue is unknown.

    Any usual spelling is accepted, like Gaia2 or Gaia-DR2.
    """
    plain = _plain(name)
    return _BY_PLAIN_NAME.get(plain) or _BY_PLAIN_NAME.get(re.sub(r"(?<=\d)0$", "", plain), "")  # USNO-B1.0


def program(code: str) -> str:
    """Return the 80-column symbol for an ADES program code, or the code unchanged if it has none.

    The leading zero is optional, because a spreadsheet turns 04 into 4.
    """
    if not re.fullmatch("[01]?[0-9A-Za-z]", code):
        return code
    index = 62 * (len(code) == 2 and code[0] == "1") + _BASE_62.index(code[-1])
    return _PROGRAMS[index] if index < len(_PROGRAMS) else code


def is_catalog(letter: str) -> bool:
    return letter in _CATALOGS.values()
