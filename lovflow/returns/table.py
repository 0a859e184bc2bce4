"""The table of returns, which is made from the sweep and extended when densified points are merged back.

A return that is densified (section 4 of the paper) stays in the table, and its parts are appended as new returns.

A return can cross many partitions, and no task has all of its points. So new returns are made in three steps. First
each point gets the *key* of its new return, which needs only the small tables. Then each partition summarises its own
points of each key as `Drafts`, and those of all partitions are `combine`. Finally a key's rank among all keys gives
its points their `return_id`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lovflow.orbits.constants import Floats, Ints
from lovflow.returns.showers import SHOWER_GAP_D, label_showers, pair
from lovflow.tables.codes import Layer, Outcome, Target
from lovflow.tables.rows import (
    APPROACH,
    ATTEMPT,
    NO_IMPACTOR,
    NO_RETURN,
    RETURN,
    ApproachRows,
    AttemptRows,
    ReturnRows,
    Rows,
    join,
    make_rows,
)

# The column of `approaches` that labels the returns as each layer sees them.
LABELS = {
    Layer.SWEEP: "sweep_return_id",
    Layer.DENSIFICATION: "paper_return_id",
    Layer.ADAPTIVE: "return_id",
}
NO_KEY = -1  # the key of a point that stays in its return
# Two propagations of one orbit give times of its approach that differ by rounding, by up to 0.01 d in the catalogue's
# objects. Two minima of one orbit's distance are at least a tenth of a day apart there.
_SAME_APPROACH_D = 0.03
_LEAST = ("first_va_index", "sigma_before", "mjd_tdb", "least_distance_km")
_GREATEST = ("last_va_index", "sigma_after")


class Grouped(NamedTuple):
    """Approaches, together with the table of the returns that they are labelled with."""

    approaches: ApproachRows  # those of the whole LOV, or of one task's part of it
    returns: ReturnRows  # all of them: row i is return i


class Drafts(NamedTuple):
    """New returns, sorted by key, which may describe only some of their points so far.

    `parent_id` is the return that those points are in now.
    """

    keys: Ints
    returns: ReturnRows


class SweptOrbits(NamedTuple):
    """The orbits of which all approaches are known, each from its own date on: virtual asteroids and scouts."""

    sigma: Floats  # sorted
    start_mjd_tdb: Floats

    @staticmethod
    def of(grid: Floats, scouts: AttemptRows | None = None) -> "SweptOrbits":
        """Return the virtual asteroids of `grid`, which start at the epoch, together with any scouts."""
        scouts = np.zeros(0, ATTEMPT) if scouts is None else scouts
        sigma = np.append(grid, scouts["sigma"])
        order = np.argsort(sigma, kind="stable")
        return SweptOrbits(sigma[order], np.append(np.full(len(grid), -np.inf), scouts["start_mjd_tdb"])[order])

    def neighbours(self, points: ApproachRows) -> tuple[Floats, Floats]:
        """Return the σ of the nearest orbit on either side of each approach, among those that could have shared it.

        An orbit that starts later than a shower's gap before the approach does not count, since it may have missed its
        own. At a tip of the LOV the result is the σ of the tip.
        """
        dates, before, after = np.unique(self.start_mjd_tdb), *np.zeros((2, len(points)))
        latest_start = np.searchsorted(dates, points["mjd_tdb"] - SHOWER_GAP_D, side="right") - 1
        for date in np.unique(latest_start):
            sigma, own = self.sigma[self.start_mjd_tdb <= dates[date]], latest_start == date
            before[own] = sigma[np.maximum(np.searchsorted(sigma, points["sigma"][own]) - 1, 0)]
            after[own] = sigma[np.minimum(np.searchsorted(sigma, points["sigma"][own], side="right"), len(sigma) - 1)]
        return before, after


def along_returns(approaches: ApproachRows, label: str = "return_id") -> Ints:
    """Return the indices of the approaches that have a return in the column `label`, sorted by return and then by σ."""
    rows = np.flatnonzero(approaches[label] != NO_RETURN)
    return rows[np.lexsort((approaches["sigma"][rows], approaches[label][rows]))]


def combine(drafts: Sequence[Drafts]) -> Drafts:
    """Merge drafts into one row for each key, which covers all the points of that key."""
    keys, parts = map(np.concatenate, zip(*drafts, strict=True))
    order = np.argsort(keys, kind="stable")
    keys, first = np.unique(keys[order], return_index=True)
    returns = parts[order[first]]
    for reduction, names in ((np.minimum, _LEAST), (np.maximum, _GREATEST), (np.add, ("points",))):
        for name in names:
            returns[name] = reduction.reduceat(parts[name][order], first)
    return Drafts(keys, returns)


def drafts_of(approaches: ApproachRows, keys: Ints, layer: Layer, swept: SweptOrbits) -> Drafts:
    """Return drafts of the new returns, from the approaches that have a key.

    `sigma_before` and `sigma_after` are those of the nearest `swept` orbits.
    """
    points = approaches.compress(keys != NO_KEY)
    sigma_before, sigma_after = swept.neighbours(points)
    each = make_rows(
        RETURN,
        len(points),
        first_va_index=points["va_index"],
        last_va_index=points["va_index"],
        sigma_before=sigma_before,
        sigma_after=sigma_after,
        least_distance_km=points["distance_km"],
        parent_id=points["return_id"],
        impactor=NO_IMPACTOR,
        points=1,
        origin=layer,
        **{name: points[name] for name in ("mjd_tdb", "shower", "body")},
    )
    return combine([Drafts(keys[keys != NO_KEY], each)])


def append_returns(returns: ReturnRows, new: ReturnRows) -> ReturnRows:
    """Return the table with the new returns appended and numbered, and their parents marked as densified."""
    returns = np.concatenate([returns, new])
    returns["return_id"] = np.arange(len(returns))
    returns["outcome"][new["parent_id"][new["parent_id"] != NO_RETURN]] = Outcome.DENSIFIED
    return returns


def relabel(approaches: ApproachRows, keys: Ints, new_keys: Ints, returns: ReturnRows, layer: Layer) -> ApproachRows:
    """Return a copy of the approaches in which those with a key are moved to their new return of `layer`.

    The new returns are the last rows of `returns`, and `new_keys` are their sorted keys.
    """
    rows, moved = approaches.copy(), keys != NO_KEY
    ids = len(returns) - len(new_keys) + np.searchsorted(new_keys, keys[moved])
    for label in ("return_id", LABELS[layer]):
        rows[label][moved] = ids
    rows["shower"] = returns["shower"][rows["return_id"]]
    return rows


def label_showers_by_body(rows: ApproachRows) -> Ints:
    """Return the shower of each approach, with the Earth's numbered before the Moon's."""
    showers = np.zeros(len(rows), np.int64)
    earth = rows["body"] == Target.EARTH
    showers[earth] = label_showers(rows["mjd_tdb"][earth])
    showers[~earth] = label_showers(rows["mjd_tdb"][~earth]) + showers[earth].max(initial=-1) + 1
    return showers


def table_order(approaches: ApproachRows) -> Ints:
    """Return the indices that sort approaches by σ and then by time. Equal rows keep their order."""
    return np.lexsort((approaches["mjd_tdb"], approaches["sigma"]))


def without_repeats(stored: ApproachRows, new: ApproachRows) -> tuple[ApproachRows, ApproachRows]:
    """Return the new approaches that are not stored yet, and those that another return has taken.

    Two returns can lie on the same trace, and their densifications then ask for the same orbit at the same encounter.
    That approach is stored once: in the return that has it already, or else in the first that asked for it.
    """
    rows = join(APPROACH, [stored.compress(np.isin(stored["sigma"], new["sigma"])), new])
    order = np.lexsort((rows["mjd_tdb"], rows["body"], rows["sigma"]))
    sigma, body, mjd_tdb = (np.diff(rows[name][order], prepend=np.nan) for name in ("sigma", "body", "mjd_tdb"))
    opens = ~((sigma == 0) & (body == 0) & (mjd_tdb < _SAME_APPROACH_D))
    first_copy = np.empty(len(rows), np.int64)
    first_copy[order] = np.minimum.reduceat(order, np.flatnonzero(opens))[np.cumsum(opens) - 1]
    own_rows = np.arange(len(rows) - len(new), len(rows))
    is_repeat = first_copy[own_rows] != own_rows
    is_taken = is_repeat & (rows["return_id"][first_copy[own_rows]] != new["return_id"])
    return new.compress(~is_repeat), new.compress(is_taken)


class Cuts(NamedTuple):
    """The returns that were densified, and the failed attempts at which they split."""

    parents: Ints
    failures: Rows  # the `pair` of each failure's return and σ, sorted

    @staticmethod
    def of(attempts: AttemptRows) -> "Cuts":
        failed = attempts[~attempts["success"]]
        return Cuts(np.unique(attempts["return_id"]), np.sort(pair(failed["return_id"], failed["sigma"])))

    def keys(self, approaches: ApproachRows) -> Ints:
        """Return the key of the new return that each approach falls in, or NO_KEY if its return was not densified.

        The key is the parent's number plus the number of all failures that sort before the approach, so it rises from
        part to part.
        """
        parent = approaches["return_id"]
        before = np.searchsorted(self.failures, pair(parent, approaches["sigma"]))
        return np.where(np.isin(parent, self.parents), parent + before, NO_KEY)

    def parts(self, drafts: Drafts, returns: ReturnRows) -> ReturnRows:
        """Return the rows of the new returns into which the densified returns split.

        `sigma_before` and `sigma_after` of a part are those of the nearest failures in its parent, or else the parent's
        own.
        """
        parts, parent = drafts.returns.copy(), drafts.returns["parent_id"]
        failures = np.append(self.failures, NO_RETURN)  # a sentinel, read before the first failure and after the last
        for name, step in (("sigma_before", -1), ("sigma_after", 0)):
            failure = failures[drafts.keys - parent + step]
            parts[name] = np.where(failure.real == parent, failure.imag, returns[name][parent])
        parts["shower"] = returns["shower"][parent]
        return parts


def roots(returns: ReturnRows) -> Ints:
    """Return for each return the original one that it was split from, or the return itself if it has no parent."""
    root = np.arange(len(returns))
    while (has_parent := returns["parent_id"][root] != NO_RETURN).any():
        root[has_parent] = returns["parent_id"][root[has_parent]]
    return root
