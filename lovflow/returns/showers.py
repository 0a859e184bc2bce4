"""Showers and returns (section 2.1 of the paper, after Milani et al. 2005 and Del Vigna et al. 2019)."""

from itertools import pairwise

import numpy as np

from lovflow.orbits.constants import Floats, Ints

# OrbFit's limits on the time between two approaches of a shower, and on its length.
SHOWER_GAP_D = 30.0
SHOWER_SPAN_D = 90.0


def label_showers(mjd_tdb: Floats) -> Ints:
    """Number the showers in time: a new one opens after a gap of 30 days, or 90 days after the last opened."""
    order = np.argsort(mjd_tdb, kind="stable")
    times = mjd_tdb[order]
    gaps = np.append(np.flatnonzero(np.diff(times) > SHOWER_GAP_D) + 1, len(times))
    opens, first = np.zeros(len(times), np.int64), 0
    while first < len(times):
        opens[first] = 1
        next_gap = gaps[np.searchsorted(gaps, first, side="right")]
        first = min(next_gap, np.searchsorted(times, times[first] + SHOWER_SPAN_D, side="right"))
    labels = np.empty_like(opens)
    labels[order] = np.cumsum(opens) - 1
    return labels


def _runs(group: Ints, rank: Ints) -> tuple[Ints, Ints]:
    """Labels of the runs of consecutive ranks in each group, and the labels of those that repeat a rank."""
    order = np.lexsort((rank, group))
    same_group, step = np.diff(group[order]) == 0, np.diff(rank[order])
    sorted_labels = np.concatenate([[0], np.cumsum(~same_group | (step > 1))])[: len(order)]
    labels = np.empty(len(order), np.int64)
    labels[order] = sorted_labels
    return labels, np.unique(sorted_labels[1:][same_group & (step == 0)])


def label_returns(shower: Ints, rank: Ints, mjd_tdb: Floats) -> Ints:
    """Number the returns: runs of consecutive LOV points in a shower, none of which holds a point twice.

    A run that repeats a point is cut in time, before each record whose point is already in the piece.
    """
    runs, repeating = _runs(shower, rank)
    rows = np.flatnonzero(np.isin(runs, repeating))
    rows = rows[np.lexsort((rank[rows], mjd_tdb[rows], runs[rows]))]
    pieces = np.zeros(len(runs), np.int64)
    for first, last in pairwise([*np.searchsorted(runs[rows], repeating), len(rows)]):
        seen: set[int] = set()
        piece, labels = 0, []
        for point in rank[rows[first:last]].tolist():
            if point in seen:
                piece, seen = piece + 1, set()
            seen.add(point)
            labels.append(piece)
        pieces[rows[first:last]] = labels
    return _runs(runs * (pieces.max(initial=0) + 1) + pieces, rank)[0]
