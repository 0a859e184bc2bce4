"""Read and write lovflow's own orbit file: readable TOML that credits its source and keeps each float64 exactly."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import tomli_w

from lovflow.errors import InputError
from lovflow.formats.designations import normalise
from lovflow.formats.documents import Table, load_toml, optional, required
from lovflow.formats.solutions import DELAY, labelled_covariance, no_model, orbit_of, warn_of_held_delay
from lovflow.formats.text import UNDECODED, number, shown
from lovflow.orbits.elements import ELEMENT_NAMES
from lovflow.orbits.solution import NONGRAV_NAMES, DistanceLaw, Orbit, distance_law

_SIZES = ("h_mag", "diameter_km", "mass_kg")
_KEYS = (
    "name",
    "credit",
    "last_observed",
    "observations",
    "epoch_mjd_tdb",
    "element_set",
    *_SIZES,
    "elements",
    "nongrav",
    "distance_law",
    "covariance",
)
_SIGNATURE = re.compile(r"""^[ \t]*(["']?(name|element_set|epoch_mjd_tdb)["']?[ \t]*=|\[elements\])""", re.I | re.M)


def is_toml(text: str) -> bool:
    return _SIGNATURE.search(text) is not None


def parse_toml(text: str) -> Orbit:
    document = load_toml(text)
    if UNDECODED in text and UNDECODED in f"{document.get('name')}{document.get('credit')}":
        raise InputError("the name or the credit is in an unknown code page; save the file as UTF-8")
    _refuse_unknown(document, _KEYS, "the file")
    element_set = required(document, "element_set", str).strip().lower()
    if element_set not in ELEMENT_NAMES:
        raise InputError(f"element_set is {shown(element_set)}; use one of {', '.join(ELEMENT_NAMES)}")
    element_names = ELEMENT_NAMES[element_set]
    elements = _numbers(document, "elements", element_names)
    if missing := [name for name in element_names if name not in elements]:
        raise InputError(f"[elements] lacks {', '.join(missing)}")
    nongrav = {key.upper(): number(value, key.upper()) for key, value in optional(document, "nongrav", dict).items()}
    law = distance_law(**_numbers(document, "distance_law", DistanceLaw._fields), delay_d=nongrav.pop(DELAY, 0.0))
    for name in nongrav:
        if name not in NONGRAV_NAMES:
            raise no_model(name)
    labels: list[Any] = []
    solved: tuple[str, ...] = ()
    covariance = None
    if "covariance" in document:
        _refuse_unknown(required(document, "covariance", dict), ("parameters", "matrix"), "[covariance]")
        labels = required(document, "covariance.parameters", list)
        covariance, solved = labelled_covariance(labels, required(document, "covariance.matrix", list), element_names)
    if missing := [name for name in solved if name not in nongrav]:
        raise InputError(f"the covariance has a row for {missing[0]}, but [nongrav] has no value for it")
    sizes: dict[str, Any] = {key: number(document[key], key) for key in _SIZES if key in document}
    orbit = orbit_of(
        normalise(str(document["name"]) if type(document.get("name")) is int else required(document, "name", str)),
        "there is no [covariance]; the file is truncated or was written without one",
        epoch_mjd_tdb=number(document.get("epoch_mjd_tdb"), "epoch_mjd_tdb"),
        element_set=element_set,
        elements=np.array([elements[name] for name in element_names]),
        covariance=covariance,
        solved=solved,
        nongrav=nongrav,
        law=law,
        credit=optional(document, "credit", str),
        last_observed=str(document.get("last_observed", "")),  # as text, or as one of TOML's dates
        observations=document.get("observations"),
        **sizes,
    )
    warn_of_held_delay(orbit.name, labels, law.delay_d)
    return orbit


def _refuse_unknown(table: Table, known: Collection[str], place: str) -> None:
    if unknown := [key for key in table if key not in known]:
        raise InputError(f"{place} has the unknown key {shown(unknown[0])}; its keys are {', '.join(known)}")


def _numbers(document: Table, key: str, known: Collection[str]) -> dict[str, float]:
    table = optional(document, key, dict)
    _refuse_unknown(table, known, f"[{key}]")
    return {name: number(value, f"{key}.{name}") for name, value in table.items()}


def write_toml(orbit: Orbit) -> str:
    """Return the orbit as TOML text. The covariance matrix comes last, so that no truncated copy is a valid file."""
    document: Table = {"name": orbit.name, "credit": orbit.credit} if orbit.credit else {"name": orbit.name}
    document |= {"last_observed": orbit.last_observed} if orbit.last_observed else {}
    document |= {} if orbit.observations is None else {"observations": orbit.observations}
    document |= {"epoch_mjd_tdb": float(orbit.epoch_mjd_tdb), "element_set": orbit.element_set}
    document |= _floats({key: getattr(orbit, key) for key in _SIZES})
    document["elements"] = _floats(dict(zip(ELEMENT_NAMES[orbit.element_set], orbit.elements, strict=True)))
    delay = {DELAY: orbit.law.delay_d} if orbit.law.delay_d else {}
    if nongrav := dict.fromkeys(orbit.solved, 0.0) | orbit.nongrav | delay:
        document["nongrav"] = _floats(nongrav)
    if orbit.law[:5] != DistanceLaw():
        document["distance_law"] = _floats({key: getattr(orbit.law, key) for key in DistanceLaw._fields})
    head = tomli_w.dumps(document).replace(UNDECODED, r"\uFFFD")
    units = "A1, A2 and A3 in au/day^2, AMRAT in m^2/kg" + (", DT in days" if delay else "")
    head = head.replace("\n[nongrav]\n", f"\n[nongrav]  # {units}\n")
    labels = ", ".join(f'"{name}"' for name in orbit.parameter_names)
    rows = "".join(f"    [{', '.join(f'{value!r:>23}' for value in row)}],\n" for row in orbit.covariance.tolist())
    return f"{head}\n[covariance]\nparameters = [{labels}]\nmatrix = [\n{rows}]\n"


def _floats(values: Mapping[str, Any]) -> dict[str, float]:
    return {key: float(value) for key, value in values.items() if value is not None}
