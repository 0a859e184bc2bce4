"""The search for the interval of σ that a wide impactor accounts for.

The paper (section 2.1) defines an impactor as a connected set of orbits that hit. Orbits beside the LOV can hit for as
long as its trace stays within a few widths of the cross section. Two minima within one such interval are one impactor.
"""

import math
from typing import NamedTuple

from lovflow.dynamics.model import TARGET_PLANE_RADII
from lovflow.probing.lockstep import Probing
from lovflow.probing.point import TINY, Point
from lovflow.probing.tracers import probe_beside
from lovflow.returns.geometry import bend, chord
from lovflow.risk.probability import Strip

_REACH_WIDTHS = 4  # farther out lie 3e-5 of the orbits
_MOST_STEPS = 120  # enough to grow from a rounding error to the whole LOV, and to follow a capture for three months
_OVERSHOOT = 1.1  # a step aims this far beyond its goal, so that one step usually suffices
# A place where the LOV leaves the target plane, or has hit earlier, is located to this fraction of the interval.
_EDGE_SHARE = 0.02


class End(NamedTuple):
    """The last point that `march` reached, and whether it ran out of steps."""

    point: Point
    gave_up: bool = False


def reach(point: Point) -> float:
    """Return the greatest distance from the target at which orbits beside this exact point can still hit."""
    return min(point.focused_radius + _REACH_WIDTHS * Strip.about(point).width, TARGET_PLANE_RADII / 2)


def _longest_step(point: Point) -> float:
    """Return the longest step in σ over which the time of the passage can still be predicted."""
    return point.passage_d / (abs(point.detail.delay_d[0]) + TINY)


def walk(start: Point, goal_sigma: float) -> Probing[list[Point]]:
    """Step along the LOV from an exact point to `goal_sigma`, and return the exact points after `start`.

    It stops early where the passage ends.
    """
    points, whole = [start], abs(goal_sigma - start.sigma)
    bound = whole
    for _ in range(_MOST_STEPS):
        point, gap = points[-1], goal_sigma - points[-1].sigma
        if not gap or bound < _EDGE_SHARE * min(whole, _longest_step(point)):
            break
        step = min(bound, _longest_step(point))
        (new,) = yield [probe_beside(point, point.sigma + math.copysign(step, gap) if step < abs(gap) else goal_sigma)]
        points, bound = ([*points, new], bound) if new else (points, min(step, abs(gap)) / 2)
    return points[1:]


def march(start: Point, side: int, sigma_limit: float, spacing: float) -> Probing[End]:
    """Follow the LOV from an exact point towards `side`, until its trace is out of reach and still leaving.

    It also stops at `sigma_limit`, and where the passage ends. The first step is at most `spacing`.
    """
    point, bound, absent_sigma = start, spacing, None
    least_length = min(spacing, start.focused_radius / (start.lov_stretching + TINY))
    for _ in range(_MOST_STEPS):
        far = max(reach(point), start.distance + start.focused_radius / 2)
        gap = side * ((sigma_limit if absent_sigma is None else absent_sigma) - point.sigma)
        is_at_edge = absent_sigma is not None and gap < _EDGE_SHARE * (abs(point.sigma - start.sigma) + least_length)
        if (point.distance > far and side * point.f > 0) or is_at_edge or gap <= 0:
            return End(point)
        wanted = max(point.to_circle(_OVERSHOOT * far, side), side * point.to_minimum)
        step = min(wanted, bound, _longest_step(point), gap if absent_sigma is None else gap / 2)
        sigma = sigma_limit if step == gap else point.sigma + side * step
        (new,) = yield [probe_beside(point, sigma)]
        if not new:
            absent_sigma, bound = sigma, step / 4
        elif bend(point, new) > far or chord(point, new) > 3 * far:  # too long a step to know what lay between
            bound = step / 4
        else:
            point, bound = new, max(bound, 4 * step)
    return End(point, gave_up=True)
