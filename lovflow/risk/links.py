"""The links between impactors and returns (section 2.1 of the paper), so that each leads to the other."""

import numpy as np

from lovflow.orbits.constants import Floats, Ints
from lovflow.probing.point import PASSAGE_D
from lovflow.returns.table import LABELS, Grouped, along_returns
from lovflow.risk.dates import span_mjd_tdb
from lovflow.tables.codes import Layer
from lovflow.tables.rows import NO_IMPACTOR, NO_MINIMUM, NO_RETURN, Rows


def owners(points: Rows, impactors: Rows) -> Ints:
    """For each point, the impactor whose stretch holds it and that is nearest in time, or -1. They are sorted by σ."""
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


def _final_returns(approaches: Rows, minima: Rows, sigma: Floats) -> Ints:
    """For each minimum, the return that has the point nearest to `sigma`, among all that its own return became.

    A minimum's own return may have been densified since, and then has no points left.
    """
    final = np.zeros(len(minima), np.int64)
    for layer in map(Layer, np.unique(minima["origin"])):
        of_layer, label = np.flatnonzero(minima["origin"] == layer), LABELS[layer]
        points = approaches[np.isin(approaches[label], minima["return_id"][of_layer])]
        points = points[along_returns(points, label)]
        first, last = (
            np.searchsorted(points[label], minima["return_id"][of_layer], side) for side in ("left", "right")
        )
        for row, low, high in zip(of_layer, first, last, strict=True):
            final[row] = points["return_id"][low + abs(points["sigma"][low:high] - sigma[row]).argmin()]
    return final


def link(grouped: Grouped, minima: Rows, impactors: Rows) -> None:
    """Fill in each impactor's `return_id`, and each return's `impactor`."""
    approaches, returns = grouped
    searched = impactors["minimum"] != NO_MINIMUM
    own = impactors[searched]
    impactors["return_id"][searched] = _final_returns(approaches, minima[own["minimum"]], own["sigma"])
    leading = minima[minima["impactor"] != NO_IMPACTOR]
    hits = np.sort(approaches[approaches["impact"]], order="sigma")
    pairs = (  # of a return and an impactor. A piece that two returns share is searched in only one of them
        (leading["return_id"], leading["impactor"]),
        (approaches["return_id"][leading["approach"]], leading["impactor"]),
        (impactors["return_id"], np.arange(len(impactors))),
        (hits["return_id"], owners(hits, impactors)),
    )
    ids, numbers = map(np.concatenate, zip(*pairs, strict=True))
    is_link = (ids != NO_RETURN) & (numbers != NO_IMPACTOR)
    ids, numbers = ids[is_link], numbers[is_link]
    order = np.argsort(-impactors["ip"][numbers], kind="stable")
    linked, likeliest = np.unique(ids[order], return_index=True)
    returns["impactor"][linked] = numbers[order][likeliest]
