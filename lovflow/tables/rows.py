"""The tables as the numerical code uses them: structured arrays, with integer codes in place of labels.

Each table has a NumPy dtype, such as `APPROACH`, and a type for annotations, such as `ApproachRows`. With those types
mypy refuses one table where another is meant. `Rows` stands for a structured array of any kind.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NewType, TypeVar

import numpy as np
from numpy.typing import NDArray

from lovflow.tables.registry import CATALOGUE_TABLES, TABLES, Variable

Rows = NDArray[Any]
Row = TypeVar("Row", bound=np.void)
NO_RETURN = NO_MINIMUM = NO_IMPACTOR = -1


# A state has six components. An orbit has up to four parameters more, and so up to nine directions across its LOV.
_SIZES = {"component": 6, "parameter": 4, "across": 9, "xyz": 3, "axis": 2, "angle": 4, "element_of_matrix": 4}
_SIZES |= {"element": 6, "matrix_row": 10, "matrix_column": 10}


def _kind(variable: Variable) -> str:
    return "i1" if variable.codes else "O" if variable.is_text else variable.kind


def _row_of(table: str) -> np.dtype[Any]:
    """Return the dtype of a table's rows. It omits `time` and the impactors' numbers, which `to_dataset` adds."""
    return np.dtype(
        [
            (name, _kind(variable), tuple(_SIZES[dim] for dim in variable.dims))
            for name, variable in TABLES[table].variables.items()
            if name != "time" and (table, name) != ("impactors", "impactor")
        ]
    )


SampleRow = NewType("SampleRow", np.void)
ApproachRow = NewType("ApproachRow", np.void)
ReturnRow = NewType("ReturnRow", np.void)
AttemptRow = NewType("AttemptRow", np.void)
MinimumRow = NewType("MinimumRow", np.void)
ImpactorRow = NewType("ImpactorRow", np.void)
AccountRow = NewType("AccountRow", np.void)
SightingRow = NewType("SightingRow", np.void)
NodeRow = NewType("NodeRow", np.void)
RangedRow = NewType("RangedRow", np.void)
WaypointRow = NewType("WaypointRow", np.void)

SampleRows = NDArray[SampleRow]
ApproachRows = NDArray[ApproachRow]
ReturnRows = NDArray[ReturnRow]
AttemptRows = NDArray[AttemptRow]
MinimumRows = NDArray[MinimumRow]
ImpactorRows = NDArray[ImpactorRow]
AccountRows = NDArray[AccountRow]
SightingRows = NDArray[SightingRow]
NodeRows = NDArray[NodeRow]
RangedRows = NDArray[RangedRow]
WaypointRows = NDArray[WaypointRow]

SAMPLE: np.dtype[SampleRow] = _row_of("samples")
APPROACH: np.dtype[ApproachRow] = _row_of("approaches")
RETURN: np.dtype[ReturnRow] = _row_of("returns")
ATTEMPT: np.dtype[AttemptRow] = _row_of("attempts")
MINIMUM: np.dtype[MinimumRow] = _row_of("minima")
IMPACTOR: np.dtype[ImpactorRow] = _row_of("impactors")
ACCOUNT: np.dtype[AccountRow] = _row_of("completeness")
SIGHTING: np.dtype[SightingRow] = _row_of("sightings")
NODE: np.dtype[NodeRow] = _row_of("surface")
RANGED: np.dtype[RangedRow] = _row_of("ranging")
WAYPOINT: np.dtype[WaypointRow] = _row_of("corridor")
OF_MONITORING = {name: _row_of(name) for name in (*CATALOGUE_TABLES, "changed_impactors")}


def dtype_of_columns(dtype: np.dtype[Any], columns: Sequence[str] | None) -> np.dtype[Any]:
    """Return the dtype of rows that have only the named columns, or `dtype` itself if `columns` is None."""
    return dtype if columns is None else np.dtype([(name, dtype[name]) for name in columns])


def make_rows(dtype: np.dtype[Row], count: int, **fields: Any) -> NDArray[Row]:
    """Return `count` rows of this dtype, with the given fields set and all others zero."""
    rows = np.zeros(count, dtype)
    for name, values in fields.items():
        rows[name] = values
    return rows


def rows_of(dtype: np.dtype[Any], records: Sequence[Mapping[str, Any]]) -> Rows:
    """Return records as rows of this dtype. A float that a record lacks is NaN, a text empty, and anything else 0."""
    rows = np.zeros(len(records), dtype)
    for name in (dtype.names or ()) if records else ():
        blank = np.full(dtype[name].shape, {"f": np.nan, "O": ""}.get(dtype[name].base.kind, 0)).tolist()
        rows[name] = [blank if (value := record.get(name)) is None else value for record in records]
    return rows


def join(dtype: np.dtype[Row], parts: list[NDArray[Row]]) -> NDArray[Row]:
    """Concatenate arrays of this dtype. An empty list gives an empty array.

    The rows are viewed as raw bytes, which NumPy copies five times faster than it does field by field.
    """
    if not parts:
        return np.zeros(0, dtype)
    as_bytes = [each.astype(dtype, casting="equiv", copy=False).view(f"V{dtype.itemsize}") for each in parts]
    return np.concatenate(as_bytes).view(dtype)
