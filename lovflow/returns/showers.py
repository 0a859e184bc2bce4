"""The grouping of approaches into showers and returns.

It follows section 2.1 of the paper, after Milani et al. 2005 and Del Vigna et al. 2019. The functions that take or
return `RUN` rows let a table be labelled one partition at a time: each partition finds its own runs, the runs of all
are stitched together, and each partition looks its rows up in the result.
"""

from itertools import pairwise

import numpy as np

from lovflow.orbits.constants import Floats, Ints
from lovflow.tables.rows import Rows, make_rows

# OrbFit's limits on the time between two approaches of a shower, and on its length.
SHOWER_GAP_D = 30.0
SHOWER_SPAN_D = 90.0

# A run is a range of `va_index` in one group, such as a shower, with no virtual asteroid missing. `repeats` is true if
# it may hold the same LOV point twice.
RUN = np.dtype([("group", "i8"), ("first", "f8"), ("last", "f8"), ("repeats", "?")])


def shower_starts(mjd_tdb: Floats) -> Floats:
    """Return the time at which each shower starts: after a gap of 30 days, or 90 days after the previous start."""
    times = np.sort(mjd_tdb)
    gaps = np.append(np.flatnonzero(np.diff(times) > SHOWER_GAP_D) + 1, len(times))
    opens, first = [], 0
    while first < len(times):
        opens.append(first)
        next_gap = gaps[np.searchsorted(gaps, first, side="right")]
        first = min(next_gap, np.searchsorted(times, times[first] + SHOWER_SPAN_D, side="right"))
    return times[opens]


def label_showers(mjd_tdb: Floats) -> Ints:
    """Return the shower of each time. Showers are numbered from 0 in time order."""
    return np.searchsorted(shower_starts(mjd_tdb), mjd_tdb, side="right") - 1


def pair(major: Floats | Ints, minor: Floats | Ints) -> Rows:
    """Combine two sort keys into one complex number.

    NumPy orders complex numbers by their real part, and then by their imaginary part.
    """
    return major + 1j * minor


def stitch(runs: Rows) -> Rows:
    """Sort runs, and join those of one group that overlap or follow one another without a gap."""
    runs = runs[np.lexsort((runs["first"], runs["group"]))]
    # The highest index reached by each run or an earlier one of its group.
    reach = np.maximum.accumulate(pair(runs["group"], runs["last"])).imag
    continues = (np.diff(runs["group"], prepend=-1) == 0) & (runs["first"] <= np.floor(np.roll(reach, 1)) + 1)
    opens = np.flatnonzero(~continues)
    joined = runs[opens]
    joined["last"] = np.maximum.reduceat(runs["last"], opens)
    overlaps = continues & (runs["first"] <= np.roll(reach, 1))
    joined["repeats"] = np.logical_or.reduceat(runs["repeats"] | overlaps, opens)
    return joined


def runs_of(group: Ints, va_index: Floats | Ints) -> Rows:
    """Return the sorted runs that some points form within their groups."""
    return stitch(make_rows(RUN, len(group), group=group, first=va_index, last=va_index))


def run_numbers(runs: Rows, group: Ints, va_index: Floats | Ints) -> Ints:
    """Return for each point the row of the stitched `runs` that holds it."""
    return np.searchsorted(pair(runs["group"], runs["first"]), pair(group, va_index), side="right") - 1


def cut_in_time(run: Ints, va_index: Floats | Ints, mjd_tdb: Floats) -> Ints:
    """Cut runs in time so that no piece holds a LOV point twice, and return the piece of each approach.

    All approaches of each run must be given. They are taken in time order, and a new piece starts at one whose LOV
    point the current piece holds already. Pieces count from 0 in each run.
    """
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
    """Combine a run and its piece into one group number that sorts by run and then by piece.

    The number must be exact as a float, which has 53 bits.
    """
    return (run << 22) + piece


def label_returns(shower: Ints, va_index: Floats | Ints, mjd_tdb: Floats) -> Ints:
    """Return the number of each approach's return.

    A return is a run of consecutive LOV points in one shower that holds no point twice.
    """
    runs = runs_of(shower, va_index)
    run, piece = run_numbers(runs, shower, va_index), np.zeros(len(shower), np.int64)
    repeats = runs["repeats"][run]
    piece[repeats] = cut_in_time(run[repeats], va_index[repeats], mjd_tdb[repeats])
    group = piece_groups(run, piece)
    return run_numbers(runs_of(group, va_index), group, va_index)
