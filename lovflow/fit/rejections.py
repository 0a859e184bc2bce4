"""Warnings for rejected observations that cluster in time.

Bad nights fall anywhere, but a missing force spoils a run of consecutive nights.
"""

import numpy as np
from numpy.typing import NDArray

from lovflow.fit.notes import CAUSES, dates
from lovflow.fit.weights import nights_of
from lovflow.orbits.constants import Floats, Mask

_APPARITION_GAP_D = 120.0
# The share of nights that are rejected by chance, and the share within a run of nights that the orbit misses.
_USUAL_SHARE, _MISSED_SHARE = 0.05, 0.7
_ODDS = 100.0  # the likelihood ratio by which a run must favour the second share, allowing for where it could start


def _likeliest_span(is_rejected: Mask) -> slice | None:
    """Return the run of nights, in time order, that the orbit most clearly misses, if there is one."""
    log_odds = np.log(np.where(is_rejected, _MISSED_SHARE / _USUAL_SHARE, (1 - _MISSED_SHARE) / (1 - _USUAL_SHARE)))
    total = np.concatenate([[0], np.cumsum(log_odds)])
    end = int((total - np.minimum.accumulate(total)).argmax())
    # A run within the arc could have begun anywhere. One at either end could not, and needs less to stand out.
    needed = {
        (int(total[: end + 1].argmin()), end): np.log(_ODDS * len(log_odds)),
        (int(total.argmin()), len(log_odds)): np.log(_ODDS),
        (0, int(total.argmax())): np.log(_ODDS),
    }
    margins = {(first, end): total[end] - total[first] - least for (first, end), least in needed.items()}
    best = max(margins, key=margins.__getitem__)
    return slice(*best) if margins[best] > 0 else None


def on_clustered_rejections(stations: NDArray[np.str_], mjd_tdb: Floats, used: Mask) -> list[str]:
    """Return a warning for each apparition that is rejected whole, and for the clearest other cluster of rejections.

    The observations are in time order, without those that the file excludes.
    """
    notes, is_told = [], np.zeros(len(used), bool)
    for rows in np.split(np.arange(len(used)), np.flatnonzero(np.diff(mjd_tdb) > _APPARITION_GAP_D) + 1):
        if len(rows) > 1 and not used[rows].any():
            notes.append(f"all {len(rows)} observations of {dates(mjd_tdb[rows])} are rejected: {CAUSES}")
            is_told[rows] = True
    stations, mjd_tdb, used = stations[~is_told], mjd_tdb[~is_told], used[~is_told]
    night = nights_of(stations, mjd_tdb)
    counts = np.bincount(night)
    in_time_order = np.argsort(np.bincount(night, mjd_tdb) / counts, kind="stable")
    is_rejected = 2 * np.bincount(night, used) <= counts
    if span := _likeliest_span(is_rejected[in_time_order]):
        within = np.isin(night, in_time_order[span])
        notes.append(
            f"the rejections cluster in time, with {(~used[within]).sum()} of the {within.sum()} observations of "
            f"{dates(mjd_tdb[within])}, so the orbit may be wrong by more than its uncertainty: {CAUSES}"
        )
    return notes
