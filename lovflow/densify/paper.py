"""The paper's densification (sections 4 and 4.1), which fills returns of up to three points up to five."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lovflow.dynamics.model import TARGET_PLANE_RADII
from lovflow.lov.sampling import index_at
from lovflow.orbits.constants import Floats, Mask
from lovflow.probing.checkpoints import Checkpoints
from lovflow.probing.lockstep import Absent, Answer, Probing, probe, run, together
from lovflow.probing.point import Point
from lovflow.probing.sampled_lov import SampledLov
from lovflow.probing.tracers import storing_tracer
from lovflow.returns.geometry import is_sound, may_come_close
from lovflow.returns.prospects import is_hopeless
from lovflow.returns.table import Grouped, along_returns
from lovflow.tables.codes import Attempt, Layer, Target
from lovflow.tables.rows import APPROACH, ATTEMPT, ApproachRows, AttemptRows, Rows, make_rows

LONGEST_SHORT_RETURN = 3  # the paper's choice


class Tried(NamedTuple):
    """An attempt to add a point to a return, and its result.

    `k` is the exponent of the paper's second attempt, or 0. `is_last_allowed` is true if the rule wanted to go on after
    this attempt, but had reached its cap.
    """

    sigma: float
    kind: Attempt
    k: int
    point: Answer
    is_last_allowed: bool = False


def first_attempt(points: Sequence[Point], before: float, after: float, delta: float) -> list[float]:
    """Return the σ of the points that the paper's first attempt adds to a return.

    `before` and `after` are the σ of the virtual asteroids on either side of the return.

    Returns of two and three points are filled evenly. A singleton gets three points downhill and one uphill, within
    the target plane as its tangent predicts, and within `delta` of the way to its neighbours (section 4.1). σ is
    linear in the index between two virtual asteroids, so these are the paper's indices.
    """
    if len(points) > 1:
        shares = (0.25, 0.5, 0.75) if len(points) == 2 else (0.5,)
        return [a.sigma + share * (b.sigma - a.sigma) for a, b in pairwise(points) for share in shares]
    (point,) = points
    back = min(point.to_circle(TARGET_PLANE_RADII, -1), delta * (point.sigma - before))
    forth = min(point.to_circle(TARGET_PLANE_RADII, 1), delta * (after - point.sigma))
    steps = (
        (-back, -2 * back / 3, -back / 3, forth / 2) if point.f > 0 else (-back / 2, forth / 3, 2 * forth / 3, forth)
    )
    return sorted({point.sigma + step for step in steps} - {point.sigma})


def _second_attempt(success: Point, failed_sigma: float, k_max: int) -> Probing[list[Tried]]:
    """Halve the step from a point on the target plane towards a failed one, until a trial is on the plane.

    This is equation 1 of the paper. There are at most `k_max` trials, and all of them are returned.
    """
    tried = []
    for k in range(1, k_max + 1):
        sigma = success.sigma + (failed_sigma - success.sigma) / 2**k
        (point,) = yield [probe(sigma, success)]
        tried.append(Tried(sigma, Attempt.SECOND, k, point))
        if point:
            break
    return tried


def densify_return(
    points: Sequence[Point], before: float, after: float, delta: float, k_max: int
) -> Probing[list[Tried]]:
    """Make the paper's first and second attempts for one return of up to three points, and return every trial.

    The second attempt is made wherever a failed point is next to a point on the target plane.
    """
    sigmas = first_attempt(points, before, after, delta)
    halves = [points[-2:] if sigma > points[len(points) // 2].sigma else points[:2] for sigma in sigmas]
    found = yield [probe(sigma, half[0], half[-1]) for sigma, half in zip(sigmas, halves, strict=True)]
    tried = [Tried(sigma, Attempt.FIRST, 0, point) for sigma, point in zip(sigmas, found, strict=True)]
    known = sorted(
        [*((point.sigma, point) for point in points), *zip(sigmas, found, strict=True)],
        key=lambda pair: pair[0],
    )
    again = yield from together(
        _second_attempt(success, failed_sigma, k_max)
        for pair in pairwise(known)
        for (_, success), (failed_sigma, failure) in (pair, pair[::-1])
        if success and not failure
    )
    return tried + [each for attempts in again for each in attempts]


def short_returns(lov: SampledLov, grouped: Grouped, only: Mask, *, also_far: bool = True) -> Rows:
    """Choose the short returns for the paper's densification, and return a job for each with its row and its points.

    Only returns of the sweep that `only` marks, and that have no NaN, are considered. A return of the Moon is taken
    only if it may come close and is not far under the floor: a slow passage has a minimum of lunar distance every
    month, and most of them lead nowhere. With `also_far`, as in the paper, a return of the Earth is taken even if it
    cannot come close. Adaptive densification leaves those to its scouts.
    """
    points = grouped.approaches.take(along_returns(grouped.approaches))
    is_near = may_come_close(points, lov.sigma_max)
    is_hopeful = ~is_hopeless(Point.many(points), lov.ip_floor)
    is_worth_it = np.where(points["body"] == Target.EARTH, is_near | also_far, is_near & is_hopeful)
    wanted = np.zeros(len(grouped.returns), bool)
    wanted[points["return_id"][is_worth_it]] = True
    wanted[points["return_id"][~is_sound(points)]] = False
    wanted &= only & (grouped.returns["origin"] == Layer.SWEEP)
    returns = grouped.returns[wanted & (grouped.returns["points"] <= LONGEST_SHORT_RETURN)]
    first = np.searchsorted(points["return_id"], returns["return_id"])
    rows = first[:, None] + np.minimum(np.arange(LONGEST_SHORT_RETURN), returns["points"][:, None] - 1)
    dtype = np.dtype([("va_index", "f8"), ("row", returns.dtype), ("points", APPROACH, (LONGEST_SHORT_RETURN,))])
    return make_rows(dtype, len(returns), va_index=returns["first_va_index"], row=returns, points=points[rows])


def tabulate(
    return_ids: Rows, results: list[list[Tried]], layer: Layer, grid: Floats
) -> tuple[AttemptRows, ApproachRows]:
    """Return the ATTEMPT rows of all trials, and the APPROACH rows of the successful ones.

    `results` has a list of trials for each of `return_ids`, and the rows are labelled with those returns.
    """
    tried = [each for result in results for each in result]
    sigma = np.array([each.sigma for each in tried])
    attempts = make_rows(
        ATTEMPT,
        len(tried),
        va_index=index_at(grid, sigma),
        sigma=sigma,
        return_id=np.repeat(return_ids, np.array([len(result) for result in results], int)),
        origin=layer,
        kind=[each.kind for each in tried],
        k=[each.k for each in tried],
        success=[bool(each.point) for each in tried],
        gave_up=[each.point is Absent.FAILED or each.is_last_allowed for each in tried],
        start_mjd_tdb=np.nan,
    )
    added = np.array([each.point.detail for each in tried if each.point], APPROACH)
    added["return_id"] = attempts["return_id"][attempts["success"]]
    return attempts, added


def densify(checkpoints: Checkpoints, jobs: Rows) -> tuple[AttemptRows, ApproachRows]:
    """Densify the returns in some rows of `short_returns`, and return the attempts and the new approaches."""
    lov = checkpoints.lov
    returns, points = jobs["row"], Point.each(jobs["points"].ravel())
    bounds = zip(*(returns[name].tolist() for name in ("points", "sigma_before", "sigma_after")), strict=True)
    searches = (
        densify_return(points[first : first + count], before, after, lov.delta, lov.k_max)
        for first, (count, before, after) in zip(range(0, len(points), LONGEST_SHORT_RETURN), bounds, strict=True)
    )
    return tabulate(
        returns["return_id"],
        run(searches, storing_tracer(checkpoints, Layer.DENSIFICATION)),
        Layer.DENSIFICATION,
        lov.grid,
    )
