"""The table of returns: made from the sweep, and extended when densified points are merged back.

A return that is densified (section 4 of the paper) stays in the table, and its parts are appended as new returns.
"""

from typing import NamedTuple

import numpy as np

from lovflow.orbits.constants import Floats, Ints
from lovflow.returns.showers import label_returns, label_showers
from lovflow.tables.codes import Layer, Outcome, Target
from lovflow.tables.rows import NO_IMPACTOR, NO_RETURN, RETURN, Rows, make_rows

# The column of `approaches` that labels the returns as each layer sees them.
LABELS = {
    Layer.SWEEP: "sweep_return_id",
    Layer.DENSIFICATION: "paper_return_id",
    Layer.ADAPTIVE: "return_id",
}


class Grouped(NamedTuple):
    approaches: Rows
    returns: Rows  # row i is return i


def along_returns(approaches: Rows, label: str = "return_id") -> Ints:
    """The rows that have the label, ordered by return and along the LOV."""
    rows = np.flatnonzero(approaches[label] != NO_RETURN)
    return rows[np.lexsort((approaches["sigma"][rows], approaches[label][rows]))]


def describe(points: Rows, layer: Layer, samples: Floats) -> Rows:
    """RETURN rows for points ordered along their returns. `samples` are the σ that were swept."""
    first = np.flatnonzero(np.diff(points["return_id"], prepend=NO_RETURN))
    last = np.append(first[1:], len(points))[: len(first)] - 1
    before = np.searchsorted(samples, points["sigma"][first]) - 1
    after = np.searchsorted(samples, points["sigma"][last], side="right")
    return make_rows(
        RETURN,
        len(first),
        first_va_index=points["va_index"][first],
        last_va_index=points["va_index"][last],
        sigma_before=samples[np.maximum(before, 0)],
        sigma_after=samples[np.minimum(after, len(samples) - 1)],
        mjd_tdb=np.minimum.reduceat(points["mjd_tdb"], first),
        least_distance_km=np.minimum.reduceat(points["distance_km"], first),
        parent_id=NO_RETURN,
        impactor=NO_IMPACTOR,
        points=last - first + 1,
        origin=layer,
        **{name: points[name][first] for name in ("return_id", "shower", "body")},
    )


def label_points(rows: Rows, rank: Ints) -> tuple[Ints, Ints]:
    """Showers and returns of both targets, the Earth's numbered first."""
    showers = np.zeros(len(rows), np.int64)
    earth = rows["body"] == Target.EARTH
    showers[earth] = label_showers(rows["mjd_tdb"][earth])
    showers[~earth] = label_showers(rows["mjd_tdb"][~earth]) + showers[earth].max(initial=-1) + 1
    return showers, label_returns(showers, rank, rows["mjd_tdb"])


def group_sweep(approaches: Rows, grid: Floats) -> Grouped:
    """Label the sweep's approaches."""
    rows = approaches.copy()
    rows["shower"], labels = label_points(rows, np.round(rows["va_index"]).astype(np.int64))
    for label in LABELS.values():
        rows[label] = labels
    return Grouped(rows, describe(rows[along_returns(rows)], Layer.SWEEP, grid))


def in_table_order(rows: Rows) -> Rows:
    return rows[np.lexsort((rows["return_id"], rows["mjd_tdb"], rows["sigma"]))]


def merge(grouped: Grouped, attempts: Rows, added: Rows, layer: Layer) -> Grouped:
    """Put densified points, labelled with their parent return, into new returns that are split at each failure."""
    returns = grouped.returns.copy()
    returns["outcome"][attempts["return_id"]] = Outcome.DENSIFIED
    rows = np.concatenate([grouped.approaches, added])
    rows["shower"] = returns["shower"][rows["return_id"]]
    moved = np.flatnonzero(np.isin(rows["return_id"], attempts["return_id"]))
    failed = attempts[~attempts["success"]]

    # Walk along each parent through its points and its failures.
    parent = np.concatenate([rows["return_id"][moved], failed["return_id"]])
    sigma = np.concatenate([rows["sigma"][moved], failed["sigma"]])
    order = np.lexsort((sigma, parent))
    parent, sigma, is_point = parent[order], sigma[order], order < len(moved)
    follows = np.diff(parent, prepend=NO_RETURN) == 0
    leads = np.roll(follows, -1)
    opens = is_point & ~(follows & np.roll(is_point, 1))
    closes = is_point & ~(leads & np.roll(is_point, -1))
    moved = moved[order[is_point]]
    for label in ("return_id", LABELS[layer]):
        rows[label][moved] = len(returns) + np.cumsum(opens)[is_point] - 1

    parts = describe(rows[moved], layer, np.zeros(1))
    parts["parent_id"] = parent[opens]
    parts["sigma_before"] = np.where(follows, np.roll(sigma, 1), returns["sigma_before"][parent])[opens]
    parts["sigma_after"] = np.where(leads, np.roll(sigma, -1), returns["sigma_after"][parent])[closes]
    return Grouped(in_table_order(rows), np.concatenate([returns, parts]))
