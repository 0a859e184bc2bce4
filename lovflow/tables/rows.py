"""The rows that the search reads and writes, and their codes. Zero always means "not computed"."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[Any]  # a structured array
NO_RETURN = -1


def _rows(**kinds: str) -> np.dtype[Any]:
    return np.dtype([(name, kind) for kind, names in kinds.items() for name in names.split()])


SAMPLE = _rows(float64="va_index sigma end_mjd_tdb drift_au", int32="captures", int8="fate")
APPROACH = _rows(
    float64="va_index sigma mjd_tdb xi zeta dxi_dsigma dzeta_dsigma stretching width focused_radius distance_km "
    "v_infinity_km_s moid",
    int32="shower sweep_return_id paper_return_id return_id",
    int8="body origin interval_shape interval_outcome",
    bool="impact",
)
RETURN = _rows(
    float64="first_va_index last_va_index sigma_before sigma_after mjd_tdb least_distance_km",
    int32="return_id parent_id shower points",
    int8="body origin outcome",
)
ATTEMPT = _rows(float64="va_index sigma", int32="return_id", int8="origin kind k", bool="success")
MINIMUM = _rows(
    float64="sigma_from sigma_to sigma mjd_tdb distance lov_stretching focused_radius v_infinity_km_s "
    "sigma_in sigma_out",
    int32="return_id approach trials",
    int8="body origin shape method outcome",
)
IMPACTOR = np.dtype(
    [
        *_rows(
            float64="mjd_tdb sigma va_index sigma_in sigma_out sigma_imp chi ip xi zeta distance width stretching "
            "lov_stretching focused_radius v_infinity_km_s speed_km_s energy_mt palermo torino latitude_deg "
            "longitude_deg entry_mjd_tdb entry_latitude_deg entry_longitude_deg entry_angle_deg epoch_mjd_tdb "
            "representative_sigma",
            int32="return_id minimum",
            int8="body found_by integral",
        ).descr,
        *((name, "f8", (size,)) for name, size in (("state", 6), ("nongrav", 4), ("lateral", 9), ("impact_state", 6))),
    ]
)
ACCOUNT = _rows(float64="probability", int32="returns intervals", int8="body outcome")


def make_rows(dtype: np.dtype[Any], count: int, **fields: Any) -> Rows:
    rows = np.zeros(count, dtype)
    for name, values in fields.items():
        rows[name] = values
    return rows


def join(dtype: np.dtype[Any], parts: list[Rows]) -> Rows:
    return np.concatenate(parts) if parts else np.zeros(0, dtype)
