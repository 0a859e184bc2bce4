"""The rows that the search reads and writes, and their codes. Zero always means "not computed"."""

from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[Any]  # a structured array
NO_RETURN = -1


class Target(IntEnum):
    """Numbered as in `lovflow.dynamics.model.PLANETS`."""

    NOT_COMPUTED = 0
    EARTH = 1
    MOON = 2


class Origin(IntEnum):
    """The layer that made a point or a return, or that first found an impactor."""

    NOT_COMPUTED = 0
    SWEEP = 1
    DENSIFICATION = 2  # as in the paper
    ADAPTIVE = 3


class Attempt(IntEnum):
    NOT_COMPUTED = 0
    FIRST = 1
    SECOND = 2
    SUBDIVISION = 3
    RIM = 4
    SCOUT = 5


class Shape(IntEnum):
    """The classes of Milani et al. (2005), and the open ends of a return."""

    NOT_COMPUTED = 0
    NO_EXTREMUM = 1
    SIMPLE_MINIMUM = 2
    SIMPLE_MAXIMUM = 3
    ENTANGLED = 4
    INTERRUPTED_MINIMUM = 5
    INTERRUPTED_MAXIMUM = 6
    INTERRUPTED_FAILED = 7
    HEAD = 8
    TAIL = 9
    SINGLETON = 10
    IMPACTING_RUN = 11


class Method(IntEnum):
    NOT_COMPUTED = 0
    REGULA_FALSI = 1
    BISECTION = 2
    NEWTON = 3
    SECOND_CROSSING = 4
    NODE = 5


class Outcome(IntEnum):
    """What became of an interval, a search or a return. Among those of a return, the last listed counts."""

    NOT_COMPUTED = 0
    END_OF_RETURN = 1  # no interval starts at this point
    TOO_FAR = 2  # the orbits, or the trace, pass too far away
    NO_MINIMUM = 3  # the distance has no minimum here
    MISS = 4  # a minimum was found, and it is outside
    BELOW_FLOOR = 5  # not resolved, but too improbable to hold an impactor above the floor
    SPURIOUS = 6  # the linear model touches the target, but no orbit was found that does
    CANDIDATE = 7  # waits for the assessment
    UNRESOLVED = 8  # the trace could come close, and its shape or its minimum stays unknown
    DUPLICATE = 9  # an impactor that is listed through another minimum
    IMPACTOR = 10
    DENSIFIED = 11  # a return that has given way to its densified parts


class Integral(IntEnum):
    """How an impact probability was obtained."""

    NOT_COMPUTED = 0
    RIM_TO_RIM = 1
    LINEARISED = 2
    ALONG_TRACE = 3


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
