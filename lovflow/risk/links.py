"""The links between impactors and returns (section 2.1 of the paper), so that each leads to the other."""

import numpy as np

from lovflow.orbits.constants import Floats, Ints
from lovflow.probing.point import PASSAGE_D
from lovflow.risk.dates import span_mjd_tdb
from lovflow.tables.codes import Outcome
from lovflow.tables.rows import (
    NO_IMPACTOR,
    NO_MINIMUM,
    NO_RETURN,
    ApproachRows,
    ImpactorRows,
    MinimumRows,
    ReturnRows,
)


def owners(points: ApproachRows, impactors: ImpactorRows) -> Ints:
    """Return the impactor that each point belongs to, or -1. The points must be sorted by σ.

    A point belongs to an impactor on the same body and passage whose interval of σ holds it. If there are several, it
    goes to the nearest in time.
    """
    owner, away_d = np.full(len(points), NO_IMPACTOR), np.full(len(points), PASSAGE_D)
    first = np.searchsorted(points["sigma"], impactors["sigma_in"])
    last = np.searchsorted(points["sigma"], impactors["sigma_out"], side="right")
    begin, end = span_mjd_tdb(impactors, 0)
    for number in np.flatnonzero(last > first):
        row, at = impactors[number], np.arange(first[number], last[number])
        outside_d = np.maximum(
            0, np.maximum(begin[number] - points["mjd_tdb"][at], points["mjd_tdb"][at] - end[number])
        )
        # Among those whose span of time holds the point, the one whose own time is nearest gets it.
        outside_d += np.tanh(abs(points["mjd_tdb"][at] - row["mjd_tdb"]) / PASSAGE_D)
        is_better = (points["body"][at] == row["body"]) & (outside_d < away_d[at])
        owner[at[is_better]], away_d[at[is_better]] = number, outside_d[is_better]
    return owner


def _final_returns(returns: ReturnRows, ids: Ints, va_index: Floats) -> Ints:
    """Return for each of `ids` the part that is nearest to its `va_index` after all densification.

    A return that was never densified is its own result.
    """
    by_parent = np.argsort(returns["parent_id"], kind="stable")
    parents, final = returns["parent_id"][by_parent], ids.copy()
    for row, place in enumerate(va_index):
        while returns["outcome"][final[row]] == Outcome.DENSIFIED:
            parts = returns[by_parent[slice(*np.searchsorted(parents, [final[row], final[row] + 1]))]]
            away = np.maximum(parts["first_va_index"] - place, place - parts["last_va_index"])
            final[row] = parts["return_id"][away.argmin()]
    return final


def link(
    returns: ReturnRows, hits: ApproachRows, minima: MinimumRows, start_ids: Ints, impactors: ImpactorRows
) -> None:
    """Fill in each impactor's `return_id` and each return's `impactor`, in place.

    A return that leads to several impactors names the likeliest. `hits` are the approaches that hit, sorted by σ.
    `start_ids` are the final returns of the points at which the searches for the minima began.
    """
    searched = impactors["minimum"] != NO_MINIMUM
    own = impactors[searched]
    impactors["return_id"][searched] = _final_returns(returns, minima["return_id"][own["minimum"]], own["va_index"])
    pairs = (  # Each pair links returns to impactors. A piece that two returns share is searched in only one of them.
        (minima["return_id"], minima["impactor"]),
        (start_ids, minima["impactor"]),
        (impactors["return_id"], np.arange(len(impactors))),
        (hits["return_id"], owners(hits, impactors)),
    )
    ids, numbers = map(np.concatenate, zip(*pairs, strict=True))
    is_link = (ids != NO_RETURN) & (numbers != NO_IMPACTOR)
    ids, numbers = ids[is_link], numbers[is_link]
    order = np.argsort(-impactors["ip"][numbers], kind="stable")
    linked, likeliest = np.unique(ids[order], return_index=True)
    returns["impactor"] = NO_IMPACTOR
    returns["impactor"][linked] = numbers[order][likeliest]
