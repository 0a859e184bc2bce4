"""Adaptive densification, part one: new virtual asteroids where encounters have scattered the LOV.

Between two virtual asteroids that have drifted far apart, whole returns can pass without a point on them. Such an
interval is halved until its ends stay together, or until a return with an impactor above the floor could not slip
through it. The new orbits are called scouts, and their approaches form returns of their own. The paper densifies only
returns that have a point already; this extends it to what its generic completeness (section 2.2) leaves out.
"""

from typing import Any, NamedTuple

import numpy as np

from lovflow.dynamics.model import EARTH, TARGET_PLANE_AU, TARGET_PLANE_RADII
from lovflow.lov.sampling import index_at, probability_between
from lovflow.orbits.constants import Floats, Ints, Mask
from lovflow.orbits.fate import Fate
from lovflow.probing.checkpoints import Checkpoints
from lovflow.probing.drift import CROSSING_SPEED_AU_D, dot, lag_d
from lovflow.probing.point import Point
from lovflow.probing.reach import Reach
from lovflow.probing.sampled_lov import SampledLov
from lovflow.returns.classification import Survey
from lovflow.returns.geometry import may_come_close
from lovflow.returns.prospects import is_hopeless
from lovflow.returns.showers import SHOWER_GAP_D, label_returns, label_showers
from lovflow.returns.table import LABELS, NO_KEY, Drafts, Grouped, SweptOrbits, label_showers_by_body, table_order
from lovflow.tables.codes import Attempt, Layer, Target
from lovflow.tables.rows import (
    APPROACH,
    ATTEMPT,
    NO_RETURN,
    ApproachRows,
    AttemptRows,
    ReturnRows,
    Rows,
    join,
    make_rows,
)

# The shares below weigh cost against recall, which `lovflow audit` measures. Lengths are in radii of the target plane.
_APART = 0.5  # ends farther apart than this can have a return between them that touches neither
_BENT_SHARE = 0.5  # tangents that miss the other end by this share of the chord no longer tell how far the ends part
_BENT_APART = 0.01  # closer than this, even a bent interval stays within the plane of its ends
# The points wanted on a straight return with an impactor at the floor: one, and half a point to spare.
_POINTS_PER_RETURN = 1.5
_FOLD_FACTOR = 4  # few folds have their tip on the target, so one is followed only this far above the floor
# The focused radius of impactors is estimated as this percentile of the radii of the closest twentieth of all
# approaches.
_DEEPEST_PART, _RADIUS_PERCENTILE = 20, 90
_USUAL_RADIUS = 2  # the focused radius at 6.5 km/s, used for an object that has no approach
# A scout's approach belongs to a known interval if it lies where that interval predicts. The tolerance in place is this
# fraction of the interval's length plus one radius of the target. The tolerance in time, in days, is less than half the
# month that separates the minima of a slow passage.
_ON_INTERVAL_SHARE, _SAME_MINIMUM_D = 0.2, 10.0
_JOB = np.dtype(
    [
        *(("va_index", "f8"), ("focused_radius", "f8"), ("body", "i1")),
        *((name, "f8", (2,)) for name in ("sigma", "mjd_tdb", "xi", "zeta")),
    ]
)


class Ends(NamedTuple):
    """The orbits at one end of several intervals, with their positions, tangents and lags at the checkpoints.

    Lags are in days per σ. `survives` is false for an orbit that ends early.
    """

    sigma: Floats
    survives: Mask
    position: Floats
    tangent: Floats
    lag_d: Floats

    @staticmethod
    def of(sigma: Floats, tracks: Floats, survives: Mask) -> "Ends":
        return Ends(sigma, survives, tracks[:, :, 0, :3], tracks[:, :, 1, :3], lag_d(tracks))

    def take(self, rows: Mask) -> "Ends":
        return Ends._make(field[rows] for field in self)


def _wants_halving(a: Ends, b: Ends, focused_radius: Floats, ip_floor: float, reach: Reach | None = None) -> Mask:
    """Return which of the intervals from a to b could hide a return with an impactor above the floor.

    With `reach`, it is of no concern how far the ends part at dates when no orbit between them can hit.
    """
    step, mass = (b.sigma - a.sigma)[:, None], probability_between(a.sigma, b.sigma)
    # How far the ends drift apart, in radii of the target plane. It is NaN before an orbit's start or after its end,
    # and then every comparison is false.
    apart = np.maximum(abs(a.lag_d), abs(b.lag_d)) * step * CROSSING_SPEED_AU_D / TARGET_PLANE_AU[EARTH]
    if reach is not None:
        apart[~reach.is_near] = np.nan
    chord = b.position - a.position
    misses = [end.tangent * step[..., None] - chord for end in (a, b)]
    is_bent = np.maximum(*(dot(miss, miss) for miss in misses)) > _BENT_SHARE**2 * dot(chord, chord)
    scattered = ((apart > _APART) | (is_bent & (apart > _BENT_APART))).any(axis=1) | (a.survives != b.survives)
    # A straight return with an impactor at the floor spans IP × (the plane's radius / the target's) of probability.
    hides_line = mass > ip_floor * TARGET_PLANE_RADII / focused_radius / _POINTS_PER_RETURN
    # A return about a fold is far shorter for the same impactor. `is_improbable` explains the formula for the share.
    tip_share = 4 * np.sqrt(focused_radius[:, None] / (2 * np.maximum(apart, _APART) * TARGET_PLANE_RADII))
    hides_fold = (a.lag_d * b.lag_d < 0) & (apart > _APART) & (mass[:, None] * tip_share > _FOLD_FACTOR * ip_floor)
    return (scattered & hides_line) | hides_fold.any(axis=1)


def affordable_floor(lov: SampledLov, drift_au: Floats, focused_radius: float, most_scouts: int) -> float:
    """Return the lowest floor at which straight returns need no more than `most_scouts`, and at least the LOV's own.

    `drift_au` is that of each virtual asteroid. Halving leaves intervals of 1 / log(2) times the needed number on
    average.
    """
    apart = np.maximum(drift_au[:-1], drift_au[1:]) * np.diff(lov.grid) / TARGET_PLANE_AU[EARTH]
    scattered = probability_between(lov.grid[:-1], lov.grid[1:])[apart > _APART].sum()
    scouts_at_one = scattered * focused_radius * _POINTS_PER_RETURN / TARGET_PLANE_RADII / np.log(2)
    return max(lov.ip_floor, float(scouts_at_one / max(1, most_scouts)))


def depths(approaches: ApproachRows) -> Floats:
    """Return the distance in km and the focused radius (n, 2) of the sweep's Earth approaches, for `usual_radius`."""
    earth = approaches[(approaches["body"] == Target.EARTH) & (approaches["origin"] == Layer.SWEEP)]
    return np.column_stack([earth["distance_km"], earth["focused_radius"]])


def usual_radius(*each: Floats) -> float:
    """Estimate the focused radius that the object's impactors will have, from the `depths` of all partitions."""
    distance_km, radii = np.concatenate(each).T
    radii = radii[np.argsort(distance_km, kind="stable")[: len(radii) // _DEEPEST_PART + 1]]
    return float(np.percentile(radii, _RADIUS_PERCENTILE)) if len(radii) else _USUAL_RADIUS


def intervals_to_scout(lov: SampledLov, grouped: Grouped, focused_radius: float) -> Rows:
    """Return the jobs for `scout`: the intervals between virtual asteroids, and what is already known inside them.

    First comes a row for each interval between two virtual asteroids, with `body` 0. Then comes a row for each simple
    interval of a known return, so that `scout` can tell which approaches are new. The returns of an earlier adaptive
    densification count as known too, so that they are not opened a second time.
    """
    count = len(lov.grid) - 1
    jobs = [make_rows(_JOB, count, va_index=np.arange(count) + 1, focused_radius=focused_radius)]
    for layer in (Layer.SWEEP, Layer.ADAPTIVE):
        survey = Survey(lov, grouped, LABELS[layer], grouped.returns["origin"] == layer)
        points, left = survey.points, survey.left[survey.is_simple]
        known = make_rows(_JOB, len(left), va_index=points["va_index"][left], body=points["body"][left])
        for name in ("sigma", "mjd_tdb", "xi", "zeta"):
            known[name] = np.column_stack([points[name][left], points[name][left + 1]])
        jobs.append(known)
    return np.concatenate(jobs)


def _lies_on(rows: ApproachRows, known: Rows) -> Mask:
    """Return which approaches lie where one of the known simple intervals predicts them, in place and in time."""
    share = (rows["sigma"][:, None] - known["sigma"][:, 0]) / np.diff(known["sigma"]).T

    def off(name: str) -> Any:
        return rows[name][:, None] - known[name][:, 0] - share * np.diff(known[name]).T

    length = np.hypot(np.diff(known["xi"]), np.diff(known["zeta"])).T
    in_place = np.hypot(off("xi"), off("zeta")) < _ON_INTERVAL_SHARE * length + 1
    in_time = abs(off("mjd_tdb")) < _SAME_MINIMUM_D + abs(np.diff(known["mjd_tdb"]).T) / 2
    return (in_place & in_time & (rows["body"][:, None] == known["body"])).any(axis=1)


def _label_returns(rows: ApproachRows, next_sigma: Floats) -> Ints:
    """Return the number of each approach's return. `next_sigma` is that of the next scout that could have shared it.

    Scouts start at different dates, so which of them are neighbours depends on the shower.
    """
    showers = label_showers_by_body(rows)
    order = np.lexsort((rows["sigma"], showers))
    sigma, rank = rows["sigma"][order], np.zeros(len(rows), np.int64)
    is_new_orbit, follows_gap = sigma[1:] > sigma[:-1], sigma[1:] > next_sigma[order[:-1]]
    rank[order[1:]] = np.cumsum(is_new_orbit.astype(int) + follows_gap)
    return label_returns(showers, rank, rows["mjd_tdb"])


def _new_returns(lov: SampledLov, rows: ApproachRows, next_sigma: Floats, known: Rows) -> ApproachRows:
    """Group the scouts' approaches in one interval into returns, and keep those that are new and worth following.

    A return is worth following if one of its points hits, or may come close and is not far under the floor. The kept
    approaches are returned with a `return_id` that counts from 0.
    """
    is_new = ~_lies_on(rows, known)
    rows = rows[is_new]
    labels = _label_returns(rows, next_sigma[is_new])
    promising = may_come_close(rows, lov.sigma_max) & ~is_hopeless(Point.many(rows), lov.ip_floor)
    keep = np.isin(labels, labels[promising | rows["impact"]])
    rows = rows[keep]
    rows["return_id"] = np.unique(labels[keep], return_inverse=True)[1]
    return rows


def _attempts(lov: SampledLov, sigma: Floats, start_mjd_tdb: Floats, fate: Ints) -> AttemptRows:
    """Return the ATTEMPT rows of some scouts. None of them has opened a return yet."""
    fields = {"origin": Layer.ADAPTIVE, "kind": Attempt.SCOUT, "return_id": NO_RETURN, "gave_up": fate == Fate.STALLED}
    return make_rows(
        ATTEMPT, len(sigma), va_index=index_at(lov.grid, sigma), sigma=sigma, start_mjd_tdb=start_mjd_tdb, **fields
    )


def scout(
    checkpoints: Checkpoints, jobs: Rows, from_mjd_tdb: float = -np.inf
) -> tuple[AttemptRows, ApproachRows, Rows]:
    """Scout some rows of `intervals_to_scout`, and return the scouts' attempts, approaches and track rows.

    Only approaches in new returns, and from `from_mjd_tdb` on, are kept. Their `return_id` counts from 0 within each
    interval between virtual asteroids.
    """
    whole, known = jobs[jobs["body"] == 0], jobs[jobs["body"] != 0]
    known = known[np.argsort(known["va_index"], kind="stable")]
    lov, nodes = checkpoints.lov, whole["va_index"].astype(np.int64) - 1
    tracks = checkpoints.tracks(np.concatenate([nodes, nodes + 1]))
    survives = np.isfinite(tracks[:, -1, 0, 0])
    reach = checkpoints.reach(nodes) if lov.scouts_only_in_reach else None
    a, b = map(Ends.of, (lov.grid[nodes], lov.grid[nodes + 1]), np.split(tracks, 2), np.split(survives, 2))
    radius = whole["focused_radius"]
    tried, found = list[AttemptRows](), list[ApproachRows]()
    while (wanted := _wants_halving(a, b, radius, lov.ip_floor, reach)).any():
        a, b, radius = a.take(wanted), b.take(wanted), np.tile(radius[wanted], 2)
        sigma = (a.sigma + b.sigma) / 2
        propagation, start_mjd_tdb = checkpoints.scouted(sigma)
        tried.append(_attempts(lov, sigma, start_mjd_tdb, propagation.fate))
        found.append(lov.approaches(sigma, propagation.encounters, Layer.ADAPTIVE))
        if reach is not None:
            reach = reach.halved(lov, wanted, propagation.tracks)
        middle = Ends.of(sigma, propagation.tracks, propagation.fate == Fate.COMPLETED)
        a, b = (Ends._make(map(np.concatenate, zip(*pair, strict=True))) for pair in ((a, middle), (middle, b)))

    attempts, rows = join(ATTEMPT, tried), join(APPROACH, found)
    attempts, rows = attempts[np.argsort(attempts["sigma"])], rows[rows["mjd_tdb"] >= from_mjd_tdb]
    rows, kept = rows.take(table_order(rows)), []
    next_sigma = SweptOrbits.of(lov.grid, attempts).neighbours(rows)[1]
    intervals, first = np.unique(np.floor(rows["va_index"]), return_index=True)
    for interval, own in zip(intervals, map(slice, first, [*first[1:], None]), strict=True):
        low, high = np.searchsorted(known["va_index"], [interval, interval + 1])
        kept.append(_new_returns(lov, rows[own], next_sigma[own], known[low:high]))
    added = join(APPROACH, kept)
    attempts["success"] = np.isin(attempts["sigma"], added["sigma"])
    return attempts, added, checkpoints.track_rows(attempts["sigma"])


def _showers(known: ReturnRows, returns: ReturnRows) -> Ints:
    """Return a shower number for each new return.

    It joins the shower of the known return that is nearest in time, or a new shower if none is near.
    """
    showers = np.full(len(returns), NO_RETURN)
    for body in (Target.EARTH, Target.MOON):
        own, new = (
            np.sort(known[known["body"] == body], order="mjd_tdb"),
            np.flatnonzero(returns["body"] == body),
        )
        if len(own):
            nearest = np.round(np.interp(returns["mjd_tdb"][new], own["mjd_tdb"], np.arange(len(own)))).astype(int)
            is_near = abs(own["mjd_tdb"][nearest] - returns["mjd_tdb"][new]) < SHOWER_GAP_D
            showers[new[is_near]], new = own["shower"][nearest[is_near]], new[~is_near]
        taken = max(known["shower"].max(initial=-1), showers.max(initial=-1))
        showers[new] = taken + 1 + label_showers(returns["mjd_tdb"][new])
    return showers


def keys(approaches: ApproachRows) -> Ints:
    """Return the key of each scout approach's new return, and NO_KEY for all other approaches.

    The scouts' approaches are those that are in no shower yet. `lovflow.returns.table` explains the keys.
    """
    interval = np.floor(approaches["va_index"]).astype(np.int64)
    return np.where(approaches["shower"] == NO_RETURN, (interval << 32) + approaches["return_id"], NO_KEY)


def admit_returns(drafts: Drafts, known: ReturnRows) -> ReturnRows:
    """Return the scouts' returns, ready to be appended to the `known` ones: each has a shower, and no parent."""
    returns = drafts.returns.copy()
    returns["parent_id"], returns["shower"] = NO_RETURN, _showers(known, returns)
    return returns
