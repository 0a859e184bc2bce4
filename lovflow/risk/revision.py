"""The merging of a repeated search with the earlier one, after more densification of a finished result.

The paper searches once. Here only the dates at which the new search finds something are assessed again, with their
earlier minima among the new ones. So an impactor is never lost, and one that is found twice is listed once.
"""

from typing import NamedTuple

import numpy as np

from lovflow.orbits.constants import Ints, Mask
from lovflow.probing.point import PASSAGE_D
from lovflow.risk.dates import span_mjd_tdb
from lovflow.tables.codes import Outcome, Shape, Target
from lovflow.tables.rows import NO_IMPACTOR, NO_MINIMUM, ImpactorRows, MinimumRows

# Two detections within a passage of each other can be one impactor, and either may move by a passage when it is
# assessed.
_REACH_D = 2 * PASSAGE_D


class Findings(NamedTuple):
    """The tables `minima` and `impactors`, which refer to each other's rows."""

    minima: MinimumRows
    impactors: ImpactorRows

    def take(self, minima: Ints, impactors: Ints) -> "Findings":
        """Return the given rows of both tables, with their references to each other renumbered.

        A reference to a row that is left out becomes -1.
        """
        taken = Findings(self.minima[minima], self.impactors[impactors])
        for table, name, rows, count in (
            (taken.minima, "impactor", impactors, len(self.impactors)),
            (taken.impactors, "minimum", minima, len(self.minima)),
        ):
            number = np.full(count + 1, -1)  # the extra last entry maps -1 to -1
            number[rows] = np.arange(len(rows))
            table[name] = number[table[name]]
        return taken


def can_assess(minima: MinimumRows) -> bool:
    """Tell whether stored minima can be assessed again. Release 0.1.0 stored too little of them for that."""
    return not (len(minima) and np.isnan(minima["xi"]).all())


def reopen_minima(minima: MinimumRows) -> MinimumRows:
    """Return a copy of the minima in which those that led to an impactor are candidates again, with no impactor."""
    rows = minima.copy()
    rows["outcome"][rows["impactor"] != NO_IMPACTOR], rows["impactor"] = Outcome.CANDIDATE, NO_IMPACTOR
    return rows


def _is_searched_again(earlier: MinimumRows, found: MinimumRows) -> Mask:
    """Return which of the earlier minima come from a piece that the new search has covered too."""
    keys = np.vstack(
        [
            np.column_stack(
                [rows["approach"], rows["sigma_from"], rows["sigma_to"], rows["shape"] >= Shape.IMPACTING_RUN]
            )
            for rows in (earlier, found)
        ]
    )
    piece = np.unique(keys, axis=0, return_inverse=True)[1]
    return np.isin(piece[: len(earlier)], piece[len(earlier) :])


def _is_near(impactors: ImpactorRows, minima: MinimumRows) -> Mask:
    """Return which impactors have one of the minima on the same body within `_REACH_D` days of their times."""
    is_near, (first, last) = np.zeros(len(impactors), bool), span_mjd_tdb(impactors, _REACH_D)
    for body in (Target.EARTH, Target.MOON):
        own = minima[minima["body"] == body]
        times = np.sort(np.concatenate([own[name] for name in ("in_mjd_tdb", "mjd_tdb", "out_mjd_tdb")]))
        is_near |= (impactors["body"] == body) & (np.searchsorted(times, first) < np.searchsorted(times, last))
    return is_near


def choose_minima(earlier: Findings, found: MinimumRows) -> tuple[MinimumRows, Findings]:
    """Return the minima that need assessing, and the earlier findings that stay as they are.

    The minima to assess are the newly `found` ones, and the earlier ones of any impactor that is near a new candidate
    in time or was searched again. A piece that was searched again loses its earlier minima, since the new search took
    the same way and went at least as far. But the budget can stop it sooner, so a minimum that led to an impactor never
    gives way to a search that has stopped. Impactors that have no minimum are not kept, since the count and the search
    of the full space are repeated.
    """
    minima, impactors = earlier
    if not len(minima):
        return found, Findings(minima, impactors[:0])
    is_replaced = _is_searched_again(minima, found)
    stopped = found[np.isin(found["outcome"], (Outcome.BELOW_FLOOR, Outcome.UNRESOLVED))]
    is_replaced &= (minima["impactor"] == NO_IMPACTOR) | ~_is_searched_again(minima, stopped)
    is_open = _is_near(impactors, found[found["outcome"] == Outcome.CANDIDATE]) | (impactors["minimum"] == NO_MINIMUM)
    is_open |= np.isin(np.arange(len(impactors)), minima["impactor"][is_replaced])
    comes_back = np.append(is_open, False)[minima["impactor"]] & ~is_replaced
    kept = earlier.take(np.flatnonzero(~is_replaced & ~comes_back), np.flatnonzero(~is_open))
    return np.concatenate([found, reopen_minima(minima[comes_back])]), kept


def join_findings(new: Findings, kept: Findings) -> Findings:
    """Concatenate the new and the kept findings, with the impactors in time order and all references renumbered."""
    minima, impactors = (np.concatenate(pair) for pair in zip(new, kept, strict=True))
    minima["impactor"][len(new.minima) :] += len(new.impactors) * (kept.minima["impactor"] != NO_IMPACTOR)
    impactors["minimum"][len(new.impactors) :] += len(new.minima)
    return Findings(minima, impactors).take(np.arange(len(minima)), np.argsort(impactors["mjd_tdb"], kind="stable"))


def with_impactors(minima: MinimumRows, impactors: ImpactorRows, added: list[ImpactorRows]) -> Findings:
    """Return the findings with some impactors added that have no minimum, and with all of them in time order."""
    rows = np.concatenate([impactors, *added])
    return Findings(minima, rows).take(np.arange(len(minima)), np.argsort(rows["mjd_tdb"], kind="stable"))
