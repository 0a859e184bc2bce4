"""Helpers that the orbit readers share, for time scales, labelled covariances, and orbits without a covariance."""

import warnings
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from lovflow.errors import InputError, LovflowWarning, NoModelError
from lovflow.formats.text import number, shown
from lovflow.orbits.constants import DAY_S, MJD_ZERO_JD, Floats
from lovflow.orbits.solution import NONGRAV_NAMES, Orbit
from lovflow.orbits.timescales import tt_to_tdb, utc_to_tdb

# OrbFit and the MPC print A2 in 1e-10 au/day², and OrbFit the area-to-mass ratio in m²/t.
ORBFIT_UNITS_PER_OURS = {"AMRAT": 1e3, "A2": 1e10}
LAW_CONSTANTS = ("ALN", "R0", "NM", "NN", "NK")  # JPL's names, in the order of `DistanceLaw`
DELAY = "DT"  # JPL's name for the law's `delay_d`
_TT_MINUS_TAI_S, _TAI_MINUS_GPS_S = 32.184, 19.0  # by definition

_TO_TDB: dict[str, Callable[[float], Any]] = {
    "TDT": tt_to_tdb,
    "TT": tt_to_tdb,
    "ET": tt_to_tdb,
    "TAI": lambda mjd: tt_to_tdb(mjd + _TT_MINUS_TAI_S / DAY_S),
    "GPS": lambda mjd: tt_to_tdb(mjd + (_TT_MINUS_TAI_S + _TAI_MINUS_GPS_S) / DAY_S),
    "TDB": float,
    "UTC": utc_to_tdb,
}


class NoCovarianceError(InputError):
    """A file has a sound orbit and no covariance. `start` is that orbit, from which a fit can still start."""

    start: Orbit | None = None


def orbit_of(name: str, absence: str, *, covariance: Floats | None, **arguments: Any) -> Orbit:
    """Return the `Orbit` with these arguments.

    Without a covariance, raise `NoCovarianceError` with `absence` as its cause.

    Call this outside `located`, which creates a new error and so loses the error's `start`.
    """
    if covariance is not None:
        return Orbit(name, covariance=covariance, **arguments)
    error = NoCovarianceError(f"{name}: {absence}. The file can still serve as `start`, to start a fit of observations")
    error.start = Orbit(name, covariance=np.eye(6 + len(arguments.get("solved", ()))), **arguments)
    raise error


def several_without_covariance(what: str, count: int) -> InputError:
    """Return one error for a whole catalogue, in place of one for each of its objects."""
    return InputError(
        f"{what} have no covariance, and the file holds {count} orbits. A file with only one can serve as `start`, "
        "to start a fit of observations"
    )


def tdb_offset_d(mjd: float, scale: str) -> float:
    """Return TDB minus the time scale `scale`, in days, at the epoch `mjd`.

    Convert a perihelion time with the offset of its orbit's epoch, since the state depends on the difference of the two
    times.
    """
    if scale.upper() not in _TO_TDB:
        raise InputError(f"the epoch's time scale is {shown(scale)}; lovflow knows {', '.join(_TO_TDB)}")
    if not abs(mjd) < MJD_ZERO_JD / 2:
        raise InputError(f"the epoch {mjd} is not a Modified Julian Date; subtract 2400000.5 from a Julian Date")
    return float(_TO_TDB[scale.upper()](mjd)) - mjd


def from_julian_date(value: object, what: str) -> float:
    """Convert a Julian Date to an MJD.

    The subtraction is done in decimal arithmetic, because JPL prints more digits than a float of that size holds.
    """
    number(value, what)
    digits = str(value).strip().lower().replace("d", "e").replace("\u2212", "-")
    return float(Decimal(digits) - Decimal(MJD_ZERO_JD))


def no_model(parameter: str) -> NoModelError:
    return NoModelError(
        f"the parameter {parameter} has no model; lovflow models {', '.join(NONGRAV_NAMES)} and {DELAY}. "
        "Use a solution that was fitted without it"
    )


def labelled_covariance(
    labels: Sequence[Any], rows: Sequence[Any], element_labels: Sequence[str]
) -> tuple[Floats, tuple[str, ...]]:
    """Check and reorder a covariance with labelled rows. Return it and the names of its non-gravitational parameters.

    The rows of `element_labels` come first, and those parameters follow. A row for DT is dropped, which leaves the
    marginal covariance of the others. See `warn_of_held_delay`.
    """
    names = [str(label).strip().upper() for label in labels]
    elements = [label.upper() for label in element_labels]
    if missing := [label for label in element_labels if label.upper() not in names]:
        raise InputError(f"the covariance has no row for {', '.join(missing)}")
    solved = tuple(name for name in names if name not in (*elements, DELAY))
    for name in solved:
        if name not in NONGRAV_NAMES:
            raise no_model(name)
    if len(set(names)) < len(names):
        raise InputError("the covariance has two rows with the same label")
    size = len(names)
    if len(rows) != size or not all(isinstance(row, list) and len(row) == size for row in rows):
        raise InputError(f"the covariance must be a full matrix of {size} rows of {size} numbers")
    matrix = np.array(
        [
            [number(value, f"a covariance entry of {name}") for value in row]
            for name, row in zip(names, rows, strict=True)
        ]
    )
    order = [names.index(name) for name in (*elements, *solved)]
    return _without_overflow(matrix[np.ix_(order, order)]), solved


def warn_of_held_delay(name: str, labels: Sequence[Any], delay_d: float) -> None:
    """Warn if the covariance with these labels has a row for DT, whose uncertainty lovflow cannot sample."""
    if DELAY in (str(label).strip().upper() for label in labels):
        warnings.warn(
            f"{name}: DT was estimated, and is held at {delay_d:g} days. The other parameters keep their full "
            "uncertainty, but not their correlation with DT, so the predicted uncertainty is approximate",
            LovflowWarning,
            stacklevel=2,
        )


def from_upper_triangle(values: Sequence[float], size: int) -> Floats:
    """Return the symmetric matrix whose upper triangle is listed row by row in `values`."""
    matrix = np.zeros((size, size))
    rows, columns = np.triu_indices(size)
    matrix[rows, columns] = matrix[columns, rows] = values
    return _without_overflow(matrix)


def _without_overflow(matrix: Floats) -> Floats:
    """Return a covariance unchanged, or raise `InputError` if a correlation is so large that it could overflow.

    `Orbit` refuses a bad covariance by the eigenvalues of its correlations, and an infinite correlation leaves none to
    test.
    """
    variances = np.diag(matrix)
    if (variances > 0).all() and (np.abs(matrix) / 1e100 > np.outer(variances**0.5, variances**0.5)).any():
        raise InputError("the covariance is not positive definite: a correlation is far above 1")
    return matrix
