"""Adaptive densification, part two: resolve each return's intervals, and follow its ends to the edge of the plane.

The paper (section 4) adds a fixed number of points. Here they are added until the simplest geometry of its section 2.1
is plausible on every interval that matters.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from lovflow.densify.paper import Tried, tabulate
from lovflow.dynamics.model import TARGET_PLANE_RADII
from lovflow.lov.sampling import probability_between
from lovflow.orbits.constants import Mask
from lovflow.probing.checkpoints import Checkpoints
from lovflow.probing.lockstep import Probing, probe, run, together
from lovflow.probing.point import TINY, Point
from lovflow.probing.sampled_lov import SampledLov
from lovflow.probing.tracers import storing_tracer
from lovflow.returns.classification import Survey
from lovflow.returns.geometry import is_clear, is_out_of_reach, is_simple, lateral_reach
from lovflow.returns.prospects import density, is_under_floor, line_probability, wide_share
from lovflow.returns.table import Grouped
from lovflow.tables.codes import Attempt, Layer
from lovflow.tables.rows import APPROACH, ApproachRows, AttemptRows, Rows

# An outbound trace is followed to one of these fractions of the target plane's radius. A fold farther out could bring
# it back, but with so much stretching that this matters only where the return is far above the floor. Only such returns
# are followed to the outer fraction.
_OUTER_SHARE, _INNER_SHARE = 0.7, 0.12
_FAR_ABOVE_FLOOR = 10
_OVERSHOOT = 1.2  # a step aims this far beyond that distance, so that one step usually suffices
# The shortest step, as a fraction of that distance, or of the point's distance if that is larger. It makes sure that a
# trace which runs along the circle still advances.
_LEAST_STEP_SHARE = 0.3
_MOST_STEPS = 24  # this many halvings bring any gap between virtual asteroids under the lowest floor


def halfway(one: float, other: float) -> float:
    return (one + other) / 2


class Rules(NamedTuple):
    """The rules that say how far to refine, and where.

    `margin` returns how far from a point the orbits beside the LOV can lie. That can grow a thousandfold towards a
    fold, so each new point is asked anew. `share` returns a point's `wide_share`. `cut` takes the σ of an interval's
    ends, and returns the σ at which to split.
    """

    ip_floor: float
    margin: Callable[[Point], float]
    share: Callable[[Point], float]
    cut: Callable[[float, float], float] = halfway


def subdivide(a: Point, b: Point, rules: Rules) -> Probing[list[Tried]]:
    """Halve an interval until each part is simple, passes far away, or is too improbable, and return the trials.

    If the middle is off the target plane, the return is followed towards it from both ends instead.
    """
    if is_simple(a, b) or is_under_floor(a, b, max(rules.share(a), rules.share(b)), rules.ip_floor):
        return []
    if is_clear(a, b, max(rules.margin(a), rules.margin(b))):
        return []
    sigma = rules.cut(a.sigma, b.sigma)
    (middle,) = yield [probe(sigma, a, b)]
    parts = yield from together(
        subdivide(end, middle, rules) if middle else follow(end, sigma, rules, missed=True) for end in (a, b)
    )
    return [Tried(sigma, Attempt.SUBDIVISION, 0, middle), *parts[0], *parts[1]]


def follow(point: Point, sigma_limit: float, rules: Rules, *, missed: bool = False) -> Probing[list[Tried]]:
    """Extend a return from its end point towards `sigma_limit`, subdivide the new intervals, and return the trials.

    It stops when the trace has left the target behind or cannot reach it, or when an impactor would be under the floor.
    `missed` says that the orbit at `sigma_limit` is known to be off the target plane, so that a step goes at most
    halfway there.
    """
    side, tried, between = 1 if sigma_limit > point.sigma else -1, [], []
    ip_floor = rules.ip_floor
    for _ in range(_MOST_STEPS):
        gap = abs(sigma_limit - point.sigma)
        is_probable = line_probability(point) > _FAR_ABOVE_FLOOR * ip_floor
        edge = (_OUTER_SHARE if is_probable else _INNER_SHARE) * TARGET_PLANE_RADII
        has_left = point.distance > edge and side * point.f > 0
        is_too_unlikely = gap * density(point.sigma) < ip_floor or line_probability(point) < ip_floor
        if has_left or is_too_unlikely or is_out_of_reach(point, gap, rules.margin(point)):
            break
        least_step = _LEAST_STEP_SHARE * max(edge, point.distance) / (point.lov_stretching + TINY)
        step = max(point.to_circle(_OVERSHOOT * edge, side), least_step)
        sigma = point.sigma + side * min(step, gap / 2) if missed or step < gap else sigma_limit
        (new,) = yield [probe(sigma, point)]
        tried.append(Tried(sigma, Attempt.RIM, 0, new))
        if not new:
            sigma_limit, missed = sigma, True
        else:
            between.append(subdivide(point, new, rules))
            point = new
    else:
        tried[-1] = tried[-1]._replace(is_last_allowed=True)
    parts = yield from together(between)
    return tried + [each for part in parts for each in part]


def pieces_to_refine(lov: SampledLov, grouped: Grouped, only: Mask) -> Rows:
    """Return the PIECE rows that need more points, among the returns that `only` marks.

    These are the intervals that may come close and are not simple, and the ends of returns. Both count only if they
    could lead to an impactor above the floor.
    """
    survey = Survey(lov, grouped, "return_id", only)
    hopeful = line_probability(Point.many(survey.points)) >= lov.ip_floor
    ends = survey.ends(hopeful, hopeful)
    low, high = np.sort([ends["a"]["sigma"], ends["sigma_limit"]], axis=0)
    ends = ends[probability_between(low, high) > lov.ip_floor]
    return np.concatenate([survey.intervals(survey.is_open & ~survey.is_simple & ~survey.is_under_floor), ends])


def _with_rows(rows: ApproachRows) -> list[Point]:
    """Return the points of some approaches, each with its row as `detail`, as the new points have it."""
    return [point._replace(detail=row) for point, row in zip(Point.each(rows), rows.tolist(), strict=True)]


def refine(checkpoints: Checkpoints, pieces: Rows) -> tuple[AttemptRows, ApproachRows]:
    """Refine some rows of `pieces_to_refine`, and return the attempts and the new approaches."""
    lov = checkpoints.lov

    @cache
    def margin(point: Point) -> float:
        return float(lateral_reach(np.array(point.detail, APPROACH), lov.sigma_max))

    @cache
    def share(point: Point) -> float:
        return float(wide_share(np.array(point.detail, APPROACH)))

    rules = Rules(lov.ip_floor, margin, share, checkpoints.middle)
    columns = _with_rows(pieces["a"]), _with_rows(pieces["b"]), pieces["sigma_limit"].tolist()
    searches = (
        subdivide(a, b, rules) if a.sigma < b.sigma else follow(a, limit, rules)
        for a, b, limit in zip(*columns, strict=True)
    )
    results = run(searches, storing_tracer(checkpoints, Layer.ADAPTIVE))
    return tabulate(pieces["return_id"], results, Layer.ADAPTIVE, lov.grid)
