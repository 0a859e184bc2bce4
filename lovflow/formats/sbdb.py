"""Replies of JPL's Small-Body Database API, asked with ``cov=mat&full-prec=1``. Times are TDB."""

import math
from typing import Any

from lovflow.errors import InputError
from lovflow.formats.designations import normalise
from lovflow.formats.documents import Table, check_signature, entry, optional, required
from lovflow.formats.solutions import LAW_CONSTANTS, from_julian_date, labelled_covariance, no_model
from lovflow.formats.text import located, number, optional_number, shown
from lovflow.orbits.solution import NONGRAV_NAMES, DistanceLaw, Orbit
from lovflow.orbits.timescales import is_day

_ELEMENTS = ("q", "e", "i", "node", "peri", "tp")
# A solution lists only the constants that differ from the water-ice law of Marsden et al. (1973).
_WATER_ICE_LAW = dict(zip(LAW_CONSTANTS, (0.1112620426, 2.808, 2.15, 5.093, 4.6142), strict=True))
_G_KM3_KG_S2 = 6.6743e-20  # CODATA 2018
_ASK = "ask SBDB with cov=mat&full-prec=1, as `lovflow fetch` does"


def is_sbdb(document: Any) -> bool:
    return isinstance(document, dict) and "orbit" in document


def parse_sbdb(document: Table) -> Orbit:
    check_signature(document)
    name = normalise(str(entry(document, "object.des") or required(document, "object.fullname", str)))
    with located(name):
        arguments = _solution(document) | _size(document)
    orbit_id = entry(document, "orbit.orbit_id")
    credit = "NASA/JPL Small-Body Database" + (f", solution {orbit_id}" if orbit_id else "")
    last = str(entry(document, "orbit.last_obs"))  # for old arcs it can be a year with question marks
    return Orbit(name, element_set="cometary", credit=credit, last_observed=last * is_day(last), **arguments)


def _solution(document: Table) -> dict[str, Any]:
    if not entry(document, "orbit.covariance"):
        raise InputError(f"there is no covariance; {_ASK}")
    if str(equinox := entry(document, "orbit.equinox") or "J2000").upper() != "J2000":
        raise InputError(f"the equinox is {shown(equinox)}, not J2000")
    rows = required(document, "orbit.covariance.data", list)
    if rows and not isinstance(rows[0], list):
        raise InputError(f"the covariance is in vector or square-root form; {_ASK}")
    labels = required(document, "orbit.covariance.labels", list)
    covariance, solved = labelled_covariance(labels, rows, _ELEMENTS)

    epoch_mjd_tdb = from_julian_date(entry(document, "orbit.covariance.epoch"), "orbit.covariance.epoch")
    elements = optional(document, "orbit.covariance.elements", list)
    if not elements:
        if from_julian_date(entry(document, "orbit.epoch"), "orbit.epoch") != epoch_mjd_tdb:
            raise InputError(f"the covariance has an epoch of its own, but no elements at that epoch; {_ASK}")
        elements = required(document, "orbit.elements", list)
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
        **_model(document, solved),
    }


def _model(document: Table, solved: tuple[str, ...]) -> dict[str, Any]:
    values = {}
    for item in optional(document, "orbit.model_pars", list):
        name = str(entry(item, "name")).upper()
        if name not in (*NONGRAV_NAMES, *_WATER_ICE_LAW):
            raise no_model(name)
        if str(entry(item, "kind")).upper() == "EST" and name not in solved:
            raise InputError(f"{name} was estimated, but the covariance has no row for it")
        values[name] = number(entry(item, "value"), name)
    if missing := [name for name in solved if name not in values]:
        raise InputError(f"the covariance has a row for {missing[0]}, but orbit.model_pars has no value for it")
    law = DistanceLaw(*(values.get(name, default) for name, default in _WATER_ICE_LAW.items()))
    return {
        "nongrav": {name: values[name] for name in NONGRAV_NAMES if name in values},
        "law": law if values.keys() & {"A1", "A2", "A3"} else DistanceLaw(),
    }


def _size(document: Table) -> dict[str, Any]:
    given = {str(entry(item, "name")).lower(): entry(item, "value") for item in optional(document, "phys_par", list)}
    size = {
        "h_mag": optional_number(given.get("h"), "H"),
        "diameter_km": optional_number(given.get("diameter"), "the diameter"),
        "mass_kg": optional_number(given.get("gm"), "GM") / _G_KM3_KG_S2,
    }
    return {key: value for key, value in size.items() if not math.isnan(value)}
