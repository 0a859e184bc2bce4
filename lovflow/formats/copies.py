"""Records that are given twice, in one file or in several."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lovflow.orbits.constants import Floats, Ints
from lovflow.orbits.observations import PLACES_NAMED, Astrometry, LeftOut

_SAME_INSTANT_D = 1.1e-6  # the last digit of a six-decimal date
_ROUNDED_INSTANT_D = 1.1e-5
_ROUNDED_POSITION_DEG = 0.2 / 3600


def without_copies(whole: Astrometry, *, of_radar: bool) -> tuple[NDArray[Any], list[LeftOut]]:
    """The records that stay, and the count of the rest. One that states no selection takes on its copy's exclusion."""
    rows = (whole.radar if of_radar else whole.records).copy()
    original = _original_echoes(rows) if of_radar else _originals(rows)
    excluded = original[rows["selection"] == 0]
    rows["selection"][excluded] = np.maximum(rows["selection"][excluded], 0)
    copies = np.flatnonzero(original != np.arange(len(rows)))
    places = tuple(whole.place(row, of_radar=of_radar) for row in copies[:PLACES_NAMED].tolist())
    kept = np.delete(rows, copies)
    if of_radar:  # in one order, whichever a file has for a delay and a Doppler shift of the same time
        kept = kept[np.lexsort(_echo_keys(kept).T[::-1])]
    return kept, [LeftOut("given twice", len(copies), places)] if places else []


def _echo_keys(radar: NDArray[Any]) -> Floats:
    minute = np.round(radar["mjd_utc"] * 1440 + 0.01)  # a time on the half minute goes up however it was rounded
    return np.column_stack([minute, radar["is_delay"], np.unique(radar["receiver"], return_inverse=True)[1]])


def _original_echoes(radar: NDArray[Any]) -> Ints:
    """One record is kept for each minute, kind and receiver. It is a whole one, then a .rwo's, then the first."""
    order = np.lexsort((radar["file_index"], radar["selection"] < 0, np.isnan(radar["value"] + radar["sigma"])))
    _, first, group = np.unique(_echo_keys(radar)[order], axis=0, return_index=True, return_inverse=True)
    return order[first[group.ravel()]][np.argsort(order)]


def _originals(records: NDArray[Any]) -> Ints:
    """For each of the time-ordered records its own row, or that of a better one of which it is a copy."""
    is_weighted = np.isfinite(records["sigma_arcsec"][:, 0])
    rank = 2 * is_weighted + np.isfinite(records["reported_rms_arcsec"][:, 0])
    columns = records[["mjd_utc", "ra_deg", "dec_deg", "file_index", "line"]].tolist()
    original = np.arange(len(records))
    # Kept records by station and time bin, so that each is compared with its neighbours alone.
    bins: dict[tuple[str, int], list[int]] = {}
    for row in np.lexsort((records["file_index"], -rank)).tolist():
        station, slot = str(records["station"][row]), int(columns[row][0] / _ROUNDED_INSTANT_D)
        near = (other for step in (-1, 0, 1) for other in bins.get((station, slot + step), [])[-20:])
        original[row] = next((other for other in near if _is_copy(columns[row], columns[other], is_weighted[row])), row)
        if original[row] == row:
            bins.setdefault((station, slot), []).append(row)
    return original


def _is_copy(record: tuple[Any, ...], other: tuple[Any, ...], is_weighted: bool) -> bool:
    """Within a file only an exact repeat is a copy. Another file may have rounded or remeasured it."""
    (time, ra, dec, file, line), (other_time, other_ra, other_dec, other_file, other_line) = record, other
    if file == other_file:
        # An orbit computer's weights already allow for the repeats in its file.
        return record[:3] == other[:3] and (line == other_line or not is_weighted)
    apart_deg = math.hypot(math.remainder(ra - other_ra, 360) * math.cos(math.radians(dec)), dec - other_dec)
    return abs(time - other_time) <= (_ROUNDED_INSTANT_D if apart_deg <= _ROUNDED_POSITION_DEG else _SAME_INSTANT_D)
