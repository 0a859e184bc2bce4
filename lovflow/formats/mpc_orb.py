"""Read the Minor Planet Center's ``mpc_orb`` JSON, either on its own or from a reply of the MPC's orbit API."""

from typing import Any

import numpy as np

from lovflow.errors import InputError, NoModelError
from lovflow.formats.designations import normalise
from lovflow.formats.documents import Table, entry, optional, required
from lovflow.formats.solutions import ORBFIT_UNITS_PER_OURS, labelled_covariance, orbit_of, tdb_offset_d
from lovflow.formats.text import located, number, shown
from lovflow.orbits.constants import MJD_ZERO_JD
from lovflow.orbits.elements import ElementSet
from lovflow.orbits.solution import Orbit

# The KEP block is never used: its covariance is a copy of COM's.
_BLOCKS: dict[str, tuple[ElementSet, tuple[str, ...]]] = {
    "car": ("cartesian", ("x", "y", "z", "vx", "vy", "vz")),
    "com": ("cometary", ("q", "e", "i", "node", "argperi", "peri_time")),
}
_PARAMETERS = {"yarkovsky": "A2", "yarkovski": "A2", "srp": "AMRAT"}  # in OrbFit's units
_NAME_KEYS = (
    "permid",
    "unpacked_primary_provisional_designation",
    "packed_primary_provisional_designation",
    "orbfit_name",
)


def is_mpc_orb(document: Any) -> bool:
    return isinstance(document, dict) and not document.keys().isdisjoint({*_BLOCKS, "designation_data"})


def parse_mpc_orb(document: Table) -> Orbit:
    names = [name for key in _NAME_KEYS if (name := entry(document, f"designation_data.{key}"))]
    if not names:
        raise InputError("designation_data names no object")
    name = normalise(str(names[0]))
    with located(name):
        arguments = _solution(document)
        if (h_mag := entry(document, "magnitude_data.h")) is not None:
            arguments["h_mag"] = number(h_mag, "H")
    return orbit_of(name, "there is no covariance in a CAR or COM block", credit="Minor Planet Center", **arguments)


def _solution(document: Table) -> dict[str, Any]:
    """Return the epoch, elements, covariance and non-gravitational parameters, as arguments of `orbit_of`.

    A block with a covariance is preferred to one without, and then CAR to COM.
    """
    with_covariance = [key for key in _BLOCKS if any(optional(document, f"{key}.covariance", dict).values())]
    usable = with_covariance or [key for key in _BLOCKS if entry(document, f"{key}.coefficient_values")]
    if not usable:
        raise InputError("there are no elements in a CAR or COM block")
    key = usable[0]
    element_set, element_names = _BLOCKS[key]
    names = [str(name).lower() for name in required(document, f"{key}.coefficient_names", list)]
    _check_model(document, [name for name in names if name not in element_names])
    given = required(document, f"{key}.coefficient_values", list)
    if len(given) != len(names):
        raise InputError(f"{key.upper()} has {len(names)} coefficient names and {len(given)} values")

    labels = [_PARAMETERS.get(name, name) for name in names]
    size = min(len(labels), 10)
    rows = [[entry(document, f"{key}.covariance.cov{min(i, j)}{max(i, j)}") for j in range(size)] for i in range(size)]
    rows = rows if with_covariance else np.eye(size).tolist()  # a stand-in, so that the labels are still checked
    covariance, solved = labelled_covariance(labels, rows, element_names)
    units = np.array([1.0] * 6 + [ORBFIT_UNITS_PER_OURS[name] for name in solved])
    values = np.array([number(given[labels.index(label)], label) for label in (*element_names, *solved)]) / units

    epoch_mjd = number(entry(document, "epoch_data.epoch"), "epoch_data.epoch")
    if optional(document, "epoch_data.timeform", str).upper() == "JD":
        epoch_mjd -= MJD_ZERO_JD
    offset_d = tdb_offset_d(epoch_mjd, required(document, "epoch_data.timesystem", str))
    if element_set == "cometary":
        values[5] += offset_d
    frame = required(document, "system_data.refsys", str).lower()
    if (key, frame) == ("car", "equatorial"):
        element_set = "icrf"
    elif frame != "ecliptic":
        raise InputError(f"system_data.refsys is {shown(frame)}; {key.upper()} elements must be ecliptic")
    return {
        "epoch_mjd_tdb": epoch_mjd + offset_d,
        "element_set": element_set,
        "elements": values[:6],
        "covariance": covariance / np.outer(units, units) if with_covariance else None,
        "solved": solved,
        "nongrav": dict(zip(solved, values[6:].tolist(), strict=True)),
    }


def _check_model(document: Table, coefficients: list[str]) -> None:
    """Raise `NoModelError` for any non-gravitational force but the Yarkovsky effect and radiation pressure.

    The comet models cannot be used, because the format does not state their constants. A force that is flagged as used
    but has no coefficient raises `InputError`.
    """
    flagged = [
        name
        for table in ("non_grav_coefficients", "non_grav_model")
        for name, is_used in optional(document, f"non_grav_booleans.{table}", dict).items()
        if is_used
    ]
    if unknown := [name.upper() for name in dict.fromkeys(coefficients + flagged) if name not in _PARAMETERS]:
        raise NoModelError(
            f"the MPC's {', '.join(unknown)} has no model: only the Yarkovsky effect and radiation pressure are read. "
            "Use JPL's solution, which states its distance law"
        )
    if missing := {_PARAMETERS[name] for name in flagged} - {_PARAMETERS[name] for name in coefficients}:
        force = "the Yarkovsky effect" if "A2" in missing else "radiation pressure"
        raise InputError(f"the orbit was fitted with {force}, but its coefficient is missing")
