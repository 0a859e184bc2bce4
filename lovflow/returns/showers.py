"""Showers and returns (section 2.1 of the paper, after Milani et al. 2005 and Del Vigna et al. 2019).

The functions that take or give `RUN` rows let a table be labelled chunk by chunk: each chunk tells its own runs, those
are stitched, and each chunk looks its rows up in the result.
"""

from itertools import pairwise

import numpy as np

from lovflow.orbits.constants import Floats, Ints
from lovflow.tables.rows import Rows, make_rows

# OrbFit's limits on the time between two approaches of a shower, and on its length.
SHOWER_GAP_D = 30.0
SHOWER_SPAN_D = 90.0

# Points of one group with no virtual asteroid missing between them. It `repeats` if it may hold a point twice.
RUN = np.dtype([("group", "i8"), ("first", "f8"), ("last", "f8"), ("repeats", "?")])


def shower_starts(mjd_tdb: Floats) -> Floats:
    """When each shower opens: after a gap of 30 days, or 90 days after the last one opened."""
    times = np.sort(mjd_tdb)
    gaps = np.append(np.flatnonzero(np.diff(times) > SHOWER_GAP_D) + 1, len(times))
    opens, first = [], 0
    while first < len(times):
        opens.append(first)
        next_gap = gaps[np.searchsorted(gaps, first, side="right")]
        first = min(next_gap, np.searchsorted(times, times[first] + SHOWER_SPAN_D, side="right"))
    return times[opens]


def label_showers(mjd_tdb: Floats) -> Ints:
    """Number the showers in time."""
    return np.searchsorted(shower_starts(mjd_tdb), mjd_tdb, side="right") - 1


def pair(major: Floats | Ints, minor: Floats | Ints) -> Rows:
    """Two keys as one. NumPy orders complex numbers by their real part, and then by their imaginary part."""
    return major + 1j * minor


def stitched(runs: Rows) -> Rows:
    """Runs in order, with those joined that overlap or follow one another in a group."""
    runs = runs[np.lexsort((runs["first"], runs["group"]))]
    reach = np.maximum.accumulate(pair(runs["group"], runs["last"])).imag  # of a run and those before it in its group
    continues = (np.diff(runs["group"], prepend=-1) == 0) & (runs["first"] <= np.floor(np.roll(reach, 1)) + 1)
    opens = np.flatnonzero(~continues)
    joined = runs[opens]
    joined["last"] = np.maximum.reduceat(runs["last"], opens)
    overlaps = continues & (runs["first"] <= np.roll(reach, 1))
    joined["repeats"] = np.logical_or.reduceat(runs["repeats"] | overlaps, opens)
    return joined


def runs_of(group: Ints, va_index: Floats | Ints) -> Rows:
    return stitched(make_rows(RUN, len(group), group=group, first=va_index, last=va_index))


def run_numbers(runs: Rows, group: Ints, va_index: Floats | Ints) -> Ints:
    """For each point, the row of the stitched `runs` that holds it."""
    return np.searchsorted(pair(runs["group"], runs["first"]), pair(group, va_index), side="right") - 1


def cut_in_time(run: Ints, va_index: Floats | Ints, mjd_tdb: Floats) -> Ints:
    """Number the pieces of each of some whole runs. A piece ends before a record whose point it holds already."""
    order, pieces = np.lexsort((va_index, mjd_tdb, run)), np.zeros(len(run), np.int64)
    for first, last in pairwise([*np.flatnonzero(np.diff(run[order], prepend=-1)), len(run)]):
        seen: set[float] = set()
        piece, labels = 0, []
        for point in va_index[order[first:last]].tolist():
            if point in seen:
                piece, seen = piece + 1, set()
            seen.add(point)
            labels.append(piece)
        pieces[order[first:last]] = labels
    return pieces


def piece_groups(run: Ints, piece: Ints) -> Ints:
    """One number for a run and its piece, in their order. It must be exact as a float, which has 53 bits."""
    return (run << 22) + piece


def label_returns(shower: Ints, va_index: Floats | Ints, mjd_tdb: Floats) -> Ints:
    """Number the returns: runs of consecutive LOV points in a shower, none of which holds a point twice."""
    runs = runs_of(shower, va_index)
    run, piece = run_numbers(runs, shower, va_index), np.zeros(len(shower), np.int64)
    repeats = runs["repeats"][run]
    piece[repeats] = cut_in_time(run[repeats], va_index[repeats], mjd_tdb[repeats])
    group = piece_groups(run, piece)
    return run_numbers(runs_of(group, va_index), group, va_index)
