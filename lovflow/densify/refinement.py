"""Adaptive densification, part two: resolve each return's intervals, and follow its ends out to the rim."""

import numpy as np

from lovflow.densify.paper import Tried, tabulate
from lovflow.dynamics.model import TARGET_PLANE_RADII
from lovflow.lov.sampling import probability_between
from lovflow.probing.lockstep import Search, probe, quick_tracer, run, together
from lovflow.probing.point import Point
from lovflow.probing.sampled_lov import Problem
from lovflow.returns.classification import Survey
from lovflow.returns.geometry import density, is_clear, is_improbable, is_out_of_reach, is_simple, line_probability
from lovflow.returns.table import Grouped
from lovflow.tables.codes import Attempt, Origin
from lovflow.tables.rows import Rows

# Shares of the target plane's radius beyond which a trace that is leaving has left. A fold farther out could bring
# it back, but with so much stretching that this matters only where the return is far above the floor.
_RIM_SHARE, _INNER_SHARE = 0.7, 0.12
_FAR_ABOVE_FLOOR = 10
_MOST_STEPS = 24


def subdivide(a: Point, b: Point, margin: float, ip_floor: float) -> Search[list[Tried]]:
    """Halve an interval until each part is simple, passes far away, or is too improbable."""
    if is_simple(a, b) or is_clear(a, b, margin) or is_improbable(a, b, ip_floor):
        return []
    sigma = (a.sigma + b.sigma) / 2
    (middle,) = yield [probe(sigma, a, b)]
    parts = yield from together(
        subdivide(end, middle, margin, ip_floor) if middle else follow(end, sigma, margin, ip_floor, missed=True)
        for end in (a, b)
    )
    return [Tried(sigma, Attempt.SUBDIVISION, 0, middle), *parts[0], *parts[1]]


def follow(
    point: Point, sigma_limit: float, margin: float, ip_floor: float, *, missed: bool = False
) -> Search[list[Tried]]:
    """Extend a return from its end towards `sigma_limit`, where it is known to have `missed` or is just unknown."""
    side, tried, between = 1 if sigma_limit > point.sigma else -1, [], []
    for _ in range(_MOST_STEPS):
        gap = abs(sigma_limit - point.sigma)
        is_probable = line_probability(point) > _FAR_ABOVE_FLOOR * ip_floor
        rim = (_RIM_SHARE if is_probable else _INNER_SHARE) * TARGET_PLANE_RADII
        has_left = point.distance > rim and side * point.f > 0
        too_far = is_out_of_reach(point, gap, margin)
        if has_left or too_far or gap * density(point.sigma) < ip_floor or line_probability(point) < ip_floor:
            break
        step = max(point.to_circle(1.2 * rim, side), 0.3 * max(rim, point.distance) / (point.speed + 1e-300))
        sigma = point.sigma + side * min(step, gap / 2) if missed or step < gap else sigma_limit
        (new,) = yield [probe(sigma, point)]
        tried.append(Tried(sigma, Attempt.RIM, 0, new))
        if new is None:
            sigma_limit, missed = sigma, True
        else:
            between.append(subdivide(point, new, margin, ip_floor))
            point = new
    parts = yield from together(between)
    return tried + [each for part in parts for each in part]


def pieces_to_refine(problem: Problem, grouped: Grouped) -> Rows:
    survey = Survey(problem, grouped, "return_id")
    hopeful = line_probability(Point.many(survey.points)) >= problem.ip_floor
    ends = survey.ends(hopeful, hopeful)
    low, high = np.sort([ends["a"]["sigma"], ends["sigma_limit"]], axis=0)
    ends = ends[probability_between(low, high) > problem.ip_floor]
    return np.concatenate([survey.intervals(survey.is_open & ~survey.is_simple & ~survey.is_improbable), ends])


def refine(problem: Problem, pieces: Rows) -> tuple[Rows, Rows]:
    """Attempts and new points for some rows of `pieces_to_refine`."""
    columns = (
        Point.each(pieces["a"]),
        Point.each(pieces["b"]),
        pieces["sigma_limit"].tolist(),
        pieces["margin"].tolist(),
    )
    searches = (
        subdivide(a, b, margin, problem.ip_floor) if a.sigma < b.sigma else follow(a, limit, margin, problem.ip_floor)
        for a, b, limit, margin in zip(*columns, strict=True)
    )
    results = run(searches, quick_tracer(problem, Origin.ADAPTIVE))
    return tabulate(pieces["return_id"], results, Origin.ADAPTIVE, problem.grid)
