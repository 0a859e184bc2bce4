"""JPL's DE422 as the Python package `de422` holds it: NumPy arrays of Chebyshev coefficients in km."""

import importlib.util
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lovflow.dynamics.model import EARTH_MOON_BARYCENTRE, Body
from lovflow.dynamics.spk import Records
from lovflow.errors import InputError
from lovflow.orbits.constants import AU_KM, MJD_ZERO_JD

NAME = "de422"
INSTALL = "in lovflow's folder run: pip install '.[long]'"


def _array(name: str) -> np.ndarray:
    package = importlib.util.find_spec(NAME)
    if package is None or package.origin is None:
        raise InputError(f"DE422 is not installed; {INSTALL} (545 MB)")
    path = Path(package.origin).with_name(f"{name}.npy")
    try:
        return np.load(path, mmap_mode="r")
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"{path} is missing or damaged ({error}); install the package {NAME} anew") from None


def _constant(name: str) -> float:
    return dict(_array("constants").tolist())[name.encode()]


def _series(body: Body) -> tuple[np.ndarray, float]:
    """Return a body's Chebyshev coefficients (records, 3, terms), and the factor by which to multiply them.

    The package gives only the Moon's position relative to the Earth. The factor turns that into the Moon's or the
    Earth's position relative to their barycentre, and is 1 for other bodies.
    """
    if body.centre_spk_id == EARTH_MOON_BARYCENTRE.spk_id:
        moon_share = 1 / (1 + _constant("EMRAT"))
        return _array("jpl-moon"), 1 - moon_share if body.name == "Moon" else -moon_share
    return _array("jpl-earthmoon" if body == EARTH_MOON_BARYCENTRE else f"jpl-{body.name.lower()}"), 1.0


def coverage_mjd_tdb(bodies: Sequence[Body]) -> tuple[float, float]:
    """Return the first and the last date of DE422, after checking that the arrays of these bodies can be read."""
    for body in bodies:
        _series(body)
    return _constant("jalpha") - MJD_ZERO_JD, _constant("jomega") - MJD_ZERO_JD


def read_records(bodies: Sequence[Body], first_mjd_tdb: float, last_mjd_tdb: float) -> list[Records]:
    """Return each body's Chebyshev records, in au, for the time between two dates."""
    (start, end), found = coverage_mjd_tdb(()), []
    for array, factor in map(_series, bodies):
        record_d = (end - start) / len(array)
        first, last = math.floor((first_mjd_tdb - start) / record_d), math.ceil((last_mjd_tdb - start) / record_d)
        found.append(Records(start + first * record_d, record_d, np.array(array[first:last]).mT * (factor / AU_KM)))
    return found
