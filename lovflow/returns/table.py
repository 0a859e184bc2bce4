"""The table of returns: made from the sweep, and extended when densified points are merged back.

A return that is densified (section 4 of the paper) stays in the table, and its parts are appended as new returns.

A return can cross many stretches of the LOV, and no task has all of its points. So new returns are made in three
moves. Each point gets the *key* of its new return, which only needs the small tables. Each stretch describes what it
has of each key, and these `Drafts` are `combined`. A key's rank among all then gives the points their `return_id`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lovflow.orbits.constants import Floats, Ints
from lovflow.returns.showers import label_returns, label_showers, pair
from lovflow.tables.codes import Layer, Outcome, Target
from lovflow.tables.rows import NO_IMPACTOR, NO_RETURN, RETURN, Rows, make_rows

# The column of `approaches` that labels the returns as each layer sees them.
LABELS = {
    Layer.SWEEP: "sweep_return_id",
    Layer.DENSIFICATION: "paper_return_id",
    Layer.ADAPTIVE: "return_id",
}
NO_KEY = -1  # of a point that stays in its return
_LEAST = ("first_va_index", "sigma_before", "mjd_tdb", "least_distance_km")
_GREATEST = ("last_va_index", "sigma_after")


class Grouped(NamedTuple):
    approaches: Rows  # of the whole LOV, or of a stretch of it
    returns: Rows  # all of them: row i is return i


class Drafts(NamedTuple):
    """New returns, as far as they are known, by rising key. `parent_id` is the return that their points are in."""

    keys: Ints
    returns: Rows


def along_returns(approaches: Rows, label: str = "return_id") -> Ints:
    """The rows that have the label, ordered by return and along the LOV."""
    rows = np.flatnonzero(approaches[label] != NO_RETURN)
    return rows[np.lexsort((approaches["sigma"][rows], approaches[label][rows]))]


def combined(drafts: Sequence[Drafts]) -> Drafts:
    keys, parts = map(np.concatenate, zip(*drafts, strict=True))
    order = np.argsort(keys, kind="stable")
    keys, first = np.unique(keys[order], return_index=True)
    returns = parts[order[first]]
    for reduction, names in ((np.minimum, _LEAST), (np.maximum, _GREATEST), (np.add, ("points",))):
        for name in names:
            returns[name] = reduction.reduceat(parts[name][order], first)
    return Drafts(keys, returns)


def drafts_of(approaches: Rows, keys: Ints, layer: Layer, samples: Floats) -> Drafts:
    """What some approaches tell of their new returns. `samples` are the σ that were swept."""
    points = approaches.compress(keys != NO_KEY)
    before = np.searchsorted(samples, points["sigma"]) - 1
    after = np.searchsorted(samples, points["sigma"], side="right")
    each = make_rows(
        RETURN,
        len(points),
        first_va_index=points["va_index"],
        last_va_index=points["va_index"],
        sigma_before=samples[np.maximum(before, 0)],
        sigma_after=samples[np.minimum(after, len(samples) - 1)],
        least_distance_km=points["distance_km"],
        parent_id=points["return_id"],
        impactor=NO_IMPACTOR,
        points=1,
        origin=layer,
        **{name: points[name] for name in ("mjd_tdb", "shower", "body")},
    )
    return combined([Drafts(keys[keys != NO_KEY], each)])


def appended(returns: Rows, new: Rows) -> Rows:
    """The table with new returns, to which their parents give way."""
    returns = np.concatenate([returns, new])
    returns["return_id"] = np.arange(len(returns))
    returns["outcome"][new["parent_id"][new["parent_id"] != NO_RETURN]] = Outcome.DENSIFIED
    return returns


def relabelled(approaches: Rows, keys: Ints, new_keys: Ints, returns: Rows, layer: Layer) -> Rows:
    """The approaches in the new returns of a layer, which have `new_keys` and are the last of `returns`."""
    rows, moved = approaches.copy(), keys != NO_KEY
    ids = len(returns) - len(new_keys) + np.searchsorted(new_keys, keys[moved])
    for label in ("return_id", LABELS[layer]):
        rows[label][moved] = ids
    rows["shower"] = returns["shower"][rows["return_id"]]
    return rows


def label_points(rows: Rows, rank: Floats | Ints) -> tuple[Ints, Ints]:
    """Showers and returns of both targets, the Earth's numbered first."""
    showers = np.zeros(len(rows), np.int64)
    earth = rows["body"] == Target.EARTH
    showers[earth] = label_showers(rows["mjd_tdb"][earth])
    showers[~earth] = label_showers(rows["mjd_tdb"][~earth]) + showers[earth].max(initial=-1) + 1
    return showers, label_returns(showers, rank, rows["mjd_tdb"])


def table_order(approaches: Rows) -> Ints:
    """By σ and then by time. Equal rows keep their order."""
    return np.lexsort((approaches["mjd_tdb"], approaches["sigma"]))


class Cuts(NamedTuple):
    """The returns that were densified, and the failed attempts at which they split."""

    parents: Ints
    failures: Rows  # the `pair` of each one's return and σ, in order

    @staticmethod
    def of(attempts: Rows) -> "Cuts":
        failed = attempts[~attempts["success"]]
        return Cuts(np.unique(attempts["return_id"]), np.sort(pair(failed["return_id"], failed["sigma"])))

    def keys(self, approaches: Rows) -> Ints:
        """A part's key is its parent plus the number of all failures before it, which rises from part to part."""
        parent = approaches["return_id"]
        before = np.searchsorted(self.failures, pair(parent, approaches["sigma"]))
        return np.where(np.isin(parent, self.parents), parent + before, NO_KEY)

    def parts(self, drafts: Drafts, returns: Rows) -> Rows:
        """The new returns. Each may go on as far as the next failure, or else as far as its parent."""
        parts, parent = drafts.returns.copy(), drafts.returns["parent_id"]
        failures = np.append(self.failures, NO_RETURN)  # which stands before the first and after the last
        for name, step in (("sigma_before", -1), ("sigma_after", 0)):
            failure = failures[drafts.keys - parent + step]
            parts[name] = np.where(failure.real == parent, failure.imag, returns[name][parent])
        parts["shower"] = returns["shower"][parent]
        return parts


def roots(returns: Rows) -> Ints:
    """For each return, the one that it was first a part of, or itself."""
    root = np.arange(len(returns))
    while (has_parent := returns["parent_id"][root] != NO_RETURN).any():
        root[has_parent] = returns["parent_id"][root[has_parent]]
    return root
