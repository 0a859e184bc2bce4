"""The tables as the science sees them: structured arrays, with codes in place of labels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lovflow.tables.registry import TABLES

Rows = NDArray[Any]  # a structured array
NO_RETURN = NO_MINIMUM = NO_IMPACTOR = -1


# A state has six components. An orbit has up to four parameters more, and so up to nine directions across its LOV.
_SIZES = {"component": 6, "parameter": 4, "across": 9, "xyz": 3, "axis": 2, "angle": 4, "element_of_matrix": 4}


def _row_of(table: str) -> np.dtype[Any]:
    """All variables of a table but `time`, which is made from `mjd_tdb` when the table is stored."""
    return np.dtype(
        [
            (name, "i1" if variable.codes else variable.kind, tuple(_SIZES[dim] for dim in variable.dims))
            for name, variable in TABLES[table].variables.items()
            if name != "time"
        ]
    )


SAMPLE, APPROACH, RETURN = _row_of("samples"), _row_of("approaches"), _row_of("returns")
ATTEMPT, MINIMUM, IMPACTOR = _row_of("attempts"), _row_of("minima"), _row_of("impactors")
ACCOUNT = _row_of("completeness")
SIGHTING, NODE, RANGED = _row_of("sightings"), _row_of("surface"), _row_of("ranging")
WAYPOINT = _row_of("corridor")


def make_rows(dtype: np.dtype[Any], count: int, **fields: Any) -> Rows:
    """Rows with these fields, and zero in all others."""
    rows = np.zeros(count, dtype)
    for name, values in fields.items():
        rows[name] = values
    return rows


def join(dtype: np.dtype[Any], parts: list[Rows]) -> Rows:
    """Rows of that type, one part after the other. NumPy copies them five times faster as bytes than field by field."""
    if not parts:
        return np.zeros(0, dtype)
    as_bytes = [each.astype(dtype, casting="equiv", copy=False).view(f"V{dtype.itemsize}") for each in parts]
    return np.concatenate(as_bytes).view(dtype)
