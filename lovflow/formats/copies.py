"""Find and remove observations that are given twice, in one file or in several."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lovflow.orbits.constants import DAY_S, Floats, Ints
from lovflow.orbits.observations import Astrometry, LeftOut

_SAME_INSTANT_D = 1.1e-6  # the last digit of a six-decimal date
_ROUNDED_INSTANT_D = 1.1e-5  # the last digit of a five-decimal date
# The last digit of a four-decimal date. Within a coarser digit, a station can take a second image.
_COARSEST_INSTANT_D = 1.1e-4
_ROUNDED_POSITION_ARCSEC = 0.2  # the last digits of the usual 80-column position, 0.01 s and 0.1 arcseconds
# Two measurements of one image differ by less than this. Positions that are further apart both go to the fit, which can
# tell which one is wrong.
_REMEASURED_ARCSEC = 2.0
_SAME_SITE_DEG = 0.01  # about a kilometre, which is more than any format rounds a roving observer's site by
_MOST_COMPARED = 20  # records compared per time bin, so that a file whose times are all equal is still read quickly


class _Record(NamedTuple):
    """The fields of an optical record that are compared. They are Python numbers, which compare faster than NumPy's."""

    mjd_utc: float
    ra_deg: float
    dec_deg: float
    file_index: int
    line: int
    site_deg: list[float]  # a roving observer's longitude and latitude, otherwise NaN
    time_step_d: float  # the unit of the time's last digit, or 0 if that is unknown
    position_step_arcsec: float
    is_weighted: bool
    is_excluded: bool
    is_in_series: bool


def without_copies(whole: Astrometry, *, of_radar: bool) -> tuple[NDArray[Any], list[LeftOut]]:
    """Return the optical or radar records without their duplicates, and the `LeftOut` entry that reports those.

    If a duplicate is marked as excluded and the kept record states no selection, the kept record is excluded too.
    """
    rows = (whole.radar if of_radar else whole.records).copy()
    original = _original_echoes(rows) if of_radar else _originals(rows)
    excluded = original[rows["selection"] == 0]
    rows["selection"][excluded] = np.maximum(rows["selection"][excluded], 0)
    is_copy = original != np.arange(len(rows))
    kept = rows[~is_copy]
    if of_radar:  # sort, since files differ in how they order a delay and a Doppler shift of the same time
        kept = kept[np.lexsort(_echo_keys(kept).T[::-1])]
    return kept, whole.listed_as("given twice", is_copy, of_radar=of_radar)


def holds_position(records: NDArray[Any], station: str, mjd_utc: float, ra_deg: float, dec_deg: float) -> bool:
    """Return whether one of the optical records is this observation, perhaps rounded or remeasured."""
    near = records[(np.abs(records["mjd_utc"] - mjd_utc) <= _ROUNDED_INSTANT_D) & (records["station"] == station)]
    positions = near[["ra_deg", "dec_deg"]].tolist()
    return any(_apart_arcsec(ra_deg, dec_deg, *other) <= _REMEASURED_ARCSEC for other in positions)


def _echo_keys(radar: NDArray[Any]) -> Floats:
    """Return the keys that identify each radar measurement: its minute, whether it is a delay, and its receiver."""
    minute = np.round(radar["mjd_utc"] * 1440 + 0.01)  # a time on the half minute goes up however it was rounded
    return np.column_stack([minute, radar["is_delay"], np.unique(radar["receiver"], return_inverse=True)[1]])


def _original_echoes(radar: NDArray[Any]) -> Ints:
    """Return for each radar record the row that is kept for its minute, kind and receiver.

    A record with both a value and a sigma is preferred, then one from a .rwo file, and then the first file's.
    """
    order = np.lexsort((radar["file_index"], radar["selection"] < 0, np.isnan(radar["value"] + radar["sigma"])))
    _, first, group = np.unique(_echo_keys(radar)[order], axis=0, return_index=True, return_inverse=True)
    return order[first[group.ravel()]][np.argsort(order)]


def _originals(records: NDArray[Any]) -> Ints:
    """Return for each optical record its own row number or, if it is a duplicate, that of the record to keep.

    The records must be in time order.
    """
    is_weighted = np.isfinite(records["sigma_arcsec"][:, 0])
    rank = 2 * is_weighted + np.isfinite(records["reported_rms_arcsec"][:, 0])
    time_step_d = np.nan_to_num(records["time_resolution_s"]) / DAY_S
    position_step_arcsec = np.nan_to_num(np.hypot(*records["resolution_arcsec"].T))
    columns = [records[name] for name in ("mjd_utc", "ra_deg", "dec_deg", "file_index", "line")]
    columns += [records["geodetic"][:, :2], time_step_d, position_step_arcsec, is_weighted, records["selection"] == 0]
    columns += [_is_in_series(records, time_step_d)]
    rows = list(map(_Record._make, zip(*(column.tolist() for column in columns), strict=True)))
    original = np.arange(len(records))
    # The kept records are indexed by station and time bin, so that each record is compared only with its neighbours.
    bins: dict[tuple[str, int], list[int]] = {}
    for row in np.lexsort((time_step_d, records["file_index"], -rank)).tolist():
        record, station = rows[row], str(records["station"][row])
        slot = int(record.mjd_utc / _ROUNDED_INSTANT_D)
        reach = max(1, math.ceil(min(record.time_step_d, _COARSEST_INSTANT_D) / _ROUNDED_INSTANT_D))
        slots = range(slot - reach, slot + reach + 1)
        near = (other for each in slots for other in bins.get((station, each), [])[-_MOST_COMPARED:])
        original[row] = next((other for other in near if _is_copy(record, rows[other])), row)
        if original[row] == row:
            bins.setdefault((station, slot), []).append(row)
    return original


def _is_in_series(records: NDArray[Any], time_step_d: Floats) -> NDArray[np.bool_]:
    """Return which records are frames of a video or of another fast series.

    A series has three or more different times, of one station, file and precision, each within a second of the last.
    """
    keys = (time_step_d, records["station"], records["file_index"])
    order = np.lexsort((records["mjd_utc"], *keys))
    gap_d = np.diff(records["mjd_utc"][order], prepend=-np.inf)
    opens_run = gap_d > _ROUNDED_INSTANT_D
    for key in keys:
        opens_run[1:] |= key[order][1:] != key[order][:-1]
    run = np.cumsum(opens_run)
    times_in_run = np.bincount(run, opens_run | (gap_d > 0))
    return (times_in_run[run] >= 3)[np.argsort(order)]


def _is_copy(record: _Record, kept: _Record) -> bool:
    """Return whether a record is the same exposure as a kept one of its station: repeated, rounded or remeasured."""
    if any(_apart_deg(*pair) > _SAME_SITE_DEG for pair in zip(record.site_deg, kept.site_deg, strict=True)):
        return False  # roving observers share one station code
    apart_d = abs(record.mjd_utc - kept.mjd_utc)
    apart_arcsec = _apart_arcsec(record.ra_deg, record.dec_deg, kept.ra_deg, kept.dec_deg)
    is_same_time = apart_d <= (_ROUNDED_INSTANT_D if apart_arcsec <= _ROUNDED_POSITION_ARCSEC else _SAME_INSTANT_D)
    is_near = apart_arcsec <= max(_REMEASURED_ARCSEC, record.position_step_arcsec, kept.position_step_arcsec)
    coarser_d = max(record.time_step_d, kept.time_step_d)
    # The tenth is a margin for the rounding of floats.
    is_rounded = record.time_step_d != kept.time_step_d and apart_d <= 1.1 * coarser_d <= 1.1 * _COARSEST_INSTANT_D
    if record.file_index != kept.file_index:
        return is_same_time or (is_rounded and is_near and not (record.is_in_series or kept.is_in_series))
    is_repeat = apart_d == 0 and apart_arcsec == 0
    if record.is_weighted:  # an orbit computer's weights already allow for the repeats in its file
        return is_repeat and record.line == kept.line
    if record.is_excluded != kept.is_excluded:  # the file has chosen between two measurements
        return is_repeat
    return is_repeat or (is_near and (is_rounded or (is_same_time and not record.is_in_series)))


def _apart_arcsec(ra_deg: float, dec_deg: float, other_ra_deg: float, other_dec_deg: float) -> float:
    east_deg = _apart_deg(ra_deg, other_ra_deg) * math.cos(math.radians(dec_deg))
    return 3600 * math.hypot(east_deg, dec_deg - other_dec_deg)


def _apart_deg(one_deg: float, other_deg: float) -> float:
    return abs(math.remainder(one_deg - other_deg, 360))
