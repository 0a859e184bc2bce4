"""Read an orbit from a reply of JPL's Small-Body Database API, requested with ``cov=mat&full-prec=1``.

Times are TDB.
"""

import math
from typing import Any

from lovflow.errors import InputError
from lovflow.formats.designations import normalise
from lovflow.formats.documents import Table, check_signature, entry, optional, required
from lovflow.formats.solutions import (
    DELAY,
    LAW_CONSTANTS,
    from_julian_date,
    labelled_covariance,
    no_model,
    orbit_of,
    warn_of_held_delay,
)
from lovflow.formats.text import located, number, optional_number, shown
from lovflow.orbits.solution import NONGRAV_NAMES, WATER_ICE_LAW, DistanceLaw, Orbit, distance_law
from lovflow.orbits.timescales import is_day

_ELEMENTS = ("q", "e", "i", "node", "peri", "tp")
# A solution lists only the constants that differ from these.
_LAW_DEFAULTS = dict(zip(LAW_CONSTANTS, WATER_ICE_LAW, strict=True))
_G_KM3_KG_S2 = 6.6743e-20  # CODATA 2018
_ASK = "ask SBDB with cov=mat&full-prec=1"
_NONE = f"there is no covariance; {_ASK}. If you did, JPL has none for this orbit, as for some that are the MPC's"


def is_sbdb(document: Any) -> bool:
    return isinstance(document, dict) and "orbit" in document


def parse_sbdb(document: Table) -> Orbit:
    check_signature(document)
    name = normalise(str(entry(document, "object.des") or required(document, "object.fullname", str)))
    with located(name):
        absence = _absence(document)
        arguments = _solution(document, has_covariance=not absence) | _size(document)
    orbit_id = entry(document, "orbit.orbit_id")
    credit = "NASA/JPL Small-Body Database" + (f", solution {orbit_id}" if orbit_id else "")
    last = str(entry(document, "orbit.last_obs"))  # for old arcs it can be a year with question marks
    count = str(entry(document, "orbit.n_obs_used"))
    arguments["observations"] = int(count) if count.isdecimal() else None
    orbit = orbit_of(
        name, absence, element_set="cometary", credit=credit, last_observed=last * is_day(last), **arguments
    )
    warn_of_held_delay(name, entry(document, "orbit.covariance.labels"), orbit.law.delay_d)
    return orbit


def _absence(document: Table) -> str:
    """Return why the reply has no covariance that can be used, or nothing if it has one."""
    if not entry(document, "orbit.covariance"):
        return _NONE
    rows = required(document, "orbit.covariance.data", list)
    if rows and not isinstance(rows[0], list):
        return f"the covariance is in vector or square-root form; {_ASK}"
    if not optional(document, "orbit.covariance.elements", list):
        epochs = {from_julian_date(entry(document, key), key) for key in ("orbit.covariance.epoch", "orbit.epoch")}
        if len(epochs) > 1:
            return f"the covariance has an epoch of its own, but no elements at that epoch; {_ASK}"
    return ""


def _solution(document: Table, *, has_covariance: bool) -> dict[str, Any]:
    """Return the epoch, elements, covariance and non-gravitational model, as arguments of `orbit_of`.

    If the covariance comes with its own epoch and elements, those are used.
    """
    if str(equinox := entry(document, "orbit.equinox") or "J2000").upper() != "J2000":
        raise InputError(f"the equinox is {shown(equinox)}, not J2000")
    rows: list[str] = []
    solved: tuple[str, ...] = ()
    covariance = None
    if has_covariance:
        rows = [str(label).strip().upper() for label in required(document, "orbit.covariance.labels", list)]
        covariance, solved = labelled_covariance(rows, entry(document, "orbit.covariance.data"), _ELEMENTS)

    block = "orbit.covariance" if has_covariance and entry(document, "orbit.covariance.elements") else "orbit"
    epoch_mjd_tdb = from_julian_date(entry(document, f"{block}.epoch"), f"{block}.epoch")
    elements = required(document, f"{block}.elements", list)
    # The aphelion distance, named "ad", has the label Q, which only its case tells from q.
    values = {
        str(entry(item, "label")).lower(): entry(item, "value")
        for item in reversed(elements)
        if str(entry(item, "name")).lower() != "ad"
    }
    return {
        "epoch_mjd_tdb": epoch_mjd_tdb,
        "elements": [
            (from_julian_date if label == "tp" else number)(values.get(label), f"element {label}")
            for label in _ELEMENTS
        ],
        "covariance": covariance,
        "solved": solved,
        **_model(document, rows),
    }


def _model(document: Table, rows: list[str]) -> dict[str, Any]:
    """Return the non-gravitational parameters and their law. `rows` are the labels of any covariance."""
    values = {}
    for item in optional(document, "orbit.model_pars", list):
        name = str(entry(item, "name")).upper()
        if name not in (*NONGRAV_NAMES, *_LAW_DEFAULTS, DELAY):
            raise no_model(name)
        if str(entry(item, "kind")).upper() == "EST" and rows and name not in rows:
            raise InputError(f"{name} was estimated, but the covariance has no row for it")
        values[name] = number(entry(item, "value"), name)
    if missing := [name for name in rows if name.lower() not in _ELEMENTS and name not in values]:
        raise InputError(f"the covariance has a row for {missing[0]}, but orbit.model_pars has no value for it")
    constants = [values.get(name, default) for name, default in _LAW_DEFAULTS.items()]
    law = distance_law(*constants, delay_d=values.get(DELAY, 0.0))
    return {
        "nongrav": {name: values[name] for name in NONGRAV_NAMES if name in values},
        "law": law if values.keys() & {"A1", "A2", "A3"} else DistanceLaw(),
    }


def _size(document: Table) -> dict[str, Any]:
    """Return whichever of H, the diameter and the mass the reply gives, as arguments of `Orbit`."""
    given = {str(entry(item, "name")).lower(): entry(item, "value") for item in optional(document, "phys_par", list)}
    size = {
        "h_mag": optional_number(given.get("h"), "H"),
        "diameter_km": optional_number(given.get("diameter"), "the diameter"),
        "mass_kg": optional_number(given.get("gm"), "GM") / _G_KM3_KG_S2,
    }
    return {key: value for key, value in size.items() if not math.isnan(value)}
