"""Read the elements in Find_Orb's JSON (``total.json``, ``elements.json``), which has no covariance. Times are TT."""

import math
import warnings
from typing import Any

import erfa
import numpy as np

from lovflow.errors import InputError, LovflowWarning
from lovflow.formats.designations import normalise
from lovflow.formats.documents import Table, entry, optional, required
from lovflow.formats.solutions import from_julian_date, orbit_of, several_without_covariance, tdb_offset_d
from lovflow.formats.text import located, number, shown
from lovflow.orbits.constants import GM_EARTH_AU3_D2, GM_SUN_AU3_D2, MJD_ZERO_JD
from lovflow.orbits.elements import ECLIPTIC_TO_ICRF, ElementSet
from lovflow.orbits.solution import Orbit

# Find_Orb gives M only for an ellipse. Where there are both sets, the first has more digits.
_KEYS: dict[ElementSet, tuple[str, ...]] = {
    "keplerian": ("a", "e", "i", "asc_node", "arg_per", "M"),
    "cometary": ("q", "e", "i", "asc_node", "arg_per", "Tp"),
}
# If an object is near the Earth at the epoch, Find_Orb gives geocentric elements.
_GM_AU3_D2 = {"sun": GM_SUN_AU3_D2, "earth": GM_EARTH_AU3_D2}


def is_find_orb(document: Any) -> bool:
    objects = entry(document, "objects")
    return isinstance(objects, dict) and any(entry(each, "elements") is not None for each in objects.values())


def parse_find_orb(document: Table) -> Orbit:
    """Read Find_Orb's orbit and raise `NoCovarianceError`, which carries it as the start for a fit.

    This never returns, since the format has no covariance. A document with several orbits raises a plain `InputError`.
    """
    (key, found), *others = document["objects"].items()
    if others:
        raise several_without_covariance("Find_Orb's elements", 1 + len(others))
    # The key has been put in lower case, so it is the last choice for a name.
    name = normalise(str(entry(found, "object") or next(iter(optional(document, "ids", list)), key)))
    with located(name):
        given = required(found, "elements", dict)
        arguments = _elements(given)
        h_mag = None if given.get("h") is None else number(given["h"], "H")
    if "a1" in given:
        message = (
            f"{name}: Find_Orb's non-gravitational parameters are left out, since its JSON does not name their model"
        )
        warnings.warn(message, LovflowWarning, stacklevel=2)
    return orbit_of(name, "Find_Orb's elements have no covariance", covariance=None, h_mag=h_mag, **arguments)


def _elements(given: Table) -> dict[str, Any]:
    """Return the epoch and heliocentric elements, as arguments of `Orbit`."""
    missing = {
        kind: [key for key in ("epoch", *keys) if given.get(key.lower()) is None] for kind, keys in _KEYS.items()
    }
    element_set = min(missing, key=lambda kind: len(missing[kind]))
    if missing[element_set]:
        raise InputError(
            f"Find_Orb's elements lack {', '.join(missing[element_set])}; an orbit needs epoch, e, i, asc_node and "
            "arg_per, with either a and M or q and Tp"
        )
    centre, frame = optional(given, "central body", str) or "Sun", optional(given, "frame", str) or "J2000 ecliptic"
    if centre.lower() not in _GM_AU3_D2:
        raise InputError(f"the central body is {shown(centre)}; have Find_Orb give heliocentric elements")
    is_ecliptic = frame.lower() == "j2000 ecliptic"
    if not is_ecliptic and not frame.lower().startswith("j2000 equator"):
        raise InputError(f"the frame is {shown(frame)}; have Find_Orb use the ecliptic or the equator of J2000")

    epoch_mjd_tt = from_julian_date(given["epoch"], "epoch")
    offset_d = tdb_offset_d(epoch_mjd_tt, "TT")
    epoch_mjd_tdb = epoch_mjd_tt + offset_d
    elements = np.array([number(given[key.lower()], key) for key in _KEYS[element_set]])
    # The same conic about a lighter body is travelled more slowly, by this factor.
    pace = math.sqrt(_GM_AU3_D2[centre.lower()] / GM_SUN_AU3_D2)
    if element_set == "cometary":
        elements[5] = epoch_mjd_tdb + pace * (from_julian_date(given["tp"], "Tp") - epoch_mjd_tt)
    if pace == 1 and is_ecliptic:
        return {"epoch_mjd_tdb": epoch_mjd_tdb, "element_set": element_set, "elements": elements}

    conic = Orbit(f"about the {centre}", epoch_mjd_tdb, element_set, elements, np.eye(6))
    state = conic.vector[:6] * np.repeat([1, pace], 3)
    state = state if is_ecliptic else ECLIPTIC_TO_ICRF.T @ state  # which undoes the rotation in `vector`
    if pace != 1:  # ERFA's series for the Earth is good to 12 km from 1900 to 2100, which is enough for a start
        earth = erfa.ufunc.epv00(MJD_ZERO_JD, epoch_mjd_tdb)[0]
        state += np.concatenate([earth["p"], earth["v"]])
    return {"epoch_mjd_tdb": epoch_mjd_tdb, "element_set": "icrf", "elements": state}
