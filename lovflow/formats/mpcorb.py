"""Read the Minor Planet Center's one-line orbits, as in MPCORB.DAT and CometEls.txt. They have no covariance.

Fields are told apart by the blanks between them, so a line that was pasted with other spacing is still read.
"""

import re
from typing import Any

from lovflow.errors import InputError
from lovflow.formats import fields
from lovflow.formats.designations import normalise
from lovflow.formats.solutions import orbit_of, several_without_covariance, tdb_offset_d
from lovflow.formats.text import lines, located, number
from lovflow.orbits.elements import ELEMENT_NAMES
from lovflow.orbits.solution import Orbit

# The designation, any H and G, the packed epoch, and the rest, which begins with the mean anomaly.
_MINOR_PLANET = re.compile(
    r" *(\S{1,12}) +(?:(-?[\d.]{1,6}) +-?[\d.]{1,6} +|-?[\d.]{1,6} +)?([IJK]\d\d[1-9A-C][1-9A-V]) +(\d{1,3}\.\d.*)"
)
_MINOR_PLANET_FIELDS = ("mean_anomaly_deg", "peri_deg", "node_deg", "i_deg", "e", "the mean motion", "a_au")
# The designation, the date of perihelion, and the rest, which begins with q and e to six decimals.
_COMET = re.compile(
    r" *((?:\d{1,4}[PDI]|[ACDPX][IJK]\d\d[A-Z]\w\d\w))(?: +[a-z]{1,2})?"
    r" +(\d{4} \d\d +\d\d?\.\d+) +(\d+\.\d{6} +\d\.\d{6}.*)"
)
_COMET_FIELDS = ("q_au", "e", "peri_deg", "node_deg", "i_deg")


def _records(text: str) -> list[tuple[int, re.Match[str]]]:
    matches = ((line_number, _MINOR_PLANET.match(line) or _COMET.match(line)) for line_number, line in lines(text))
    return [(line_number, match) for line_number, match in matches if match]


def is_mpcorb(text: str) -> bool:
    """Return whether the start of the text has a one-line orbit. The search reaches past the preface of MPCORB.DAT."""
    return bool(_records(text[:20_000]))


def parse_mpcorb(text: str) -> Orbit:
    """Read a one-line orbit and raise `NoCovarianceError`, which carries it as the start for a fit.

    This never returns, since the format has no covariance. A text with several orbits raises a plain `InputError`.
    """
    (line_number, match), *others = _records(text)
    if others:
        raise several_without_covariance("the MPC's one-line orbits", 1 + len(others))
    with located(f"line {line_number}"):
        arguments = _minor_planet(*match.groups()[1:]) if match.re is _MINOR_PLANET else _comet(*match.groups()[1:])
    return orbit_of(normalise(match[1]), "the MPC's one-line orbits have no covariance", covariance=None, **arguments)


def _values(names: tuple[str, ...], text: str) -> dict[str, float]:
    if len(words := text.split()) < len(names):
        raise InputError(f"the line ends before {names[len(words)]}; is it truncated?")
    return {name: number(word, name) for name, word in zip(names, words, strict=False)}


def _minor_planet(h_mag: str | None, packed_epoch: str, rest: str) -> dict[str, Any]:
    century, month, day = (int(packed_epoch[at], 32) for at in (0, 3, 4))
    epoch_mjd_tt = fields.mjd(f"{century}{packed_epoch[1:3]}-{month}-{day}")
    values = _values(_MINOR_PLANET_FIELDS, rest)
    return {
        "epoch_mjd_tdb": epoch_mjd_tt + tdb_offset_d(epoch_mjd_tt, "TT"),
        "element_set": "keplerian",
        "elements": [values[name] for name in ELEMENT_NAMES["keplerian"]],
        "h_mag": None if h_mag is None else number(h_mag, "H"),
    }


def _comet(perihelion: str, rest: str) -> dict[str, Any]:
    """Return a comet's elements. Its magnitude is that of the coma, which says nothing of its size, and is left out."""
    values, perihelion_mjd_tt = _values(_COMET_FIELDS, rest), fields.mjd(" ".join(perihelion.split()))
    epoch = re.fullmatch(r"(\d{4})(\d\d)(\d\d)", "".join(rest.split()[5:6]))  # an unperturbed orbit has none
    epoch_mjd_tt = fields.mjd("-".join(epoch.groups())) if epoch else perihelion_mjd_tt
    offset_d = tdb_offset_d(epoch_mjd_tt, "TT")
    values["perihelion_mjd_tdb"] = perihelion_mjd_tt + offset_d
    return {
        "epoch_mjd_tdb": epoch_mjd_tt + offset_d,
        "element_set": "cometary",
        "elements": [values[name] for name in ELEMENT_NAMES["cometary"]],
    }
