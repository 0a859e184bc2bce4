"""Bounds on the probability of any impactor that a piece of a return could hold.

The paper's generic completeness (section 2.2) is the probability of a straight trace through the target's centre.
Densification and the search use such bounds to skip what cannot reach the floor, the least probability that a run is
meant to find.
"""

import math

from lovflow.probing.point import TINY, OneOrMany, Point
from lovflow.returns.geometry import chord, smaller, turning

# A return is given up if it is under the floor by this factor at all its points. To reach the floor, its stretching
# would have to fall by the same factor within the target plane.
_HOPELESS_FACTOR = 5
# A trace has turned on the way if it covers less than this fraction of the distance that the smaller stretching of its
# two ends predicts.
_HEADWAY_SHARE = 0.5


def density(sigma: OneOrMany) -> OneOrMany:
    """Return the standard normal density at `sigma`."""
    return math.e ** (-sigma * sigma / 2) / math.sqrt(2 * math.pi)


def line_probability(point: Point) -> OneOrMany:
    """Return the impact probability of a straight trace through the target's centre with this point's stretching."""
    return 2 * point.focused_radius * density(point.sigma) / (point.lov_stretching + TINY)


def is_improbable(a: Point, b: Point, ip_floor: float) -> OneOrMany:
    """Return whether an interval is too stretched, or too short, to hold an impactor above the floor.

    The stretching at the ends says nothing of the inside if the trace turns there, since it vanishes at a fold. The
    test for being too short holds even then. A parabola that travels L = (S_a + S_b) Δσ, and whose tip just crosses a
    target of radius R, is inside it for the share 4 √(R / L) of the interval; adding 16 R to L keeps that share under
    one.
    """
    step, radius = abs(b.sigma - a.sigma), a.focused_radius
    tip_share = 4 * (radius / ((a.lov_stretching + b.lov_stretching) * step + 16 * radius)) ** 0.5
    promised = step * (_HEADWAY_SHARE * smaller(a.lov_stretching, b.lov_stretching))
    keeps_going = (turning(a, b) > 0) & (chord(a, b) > promised)
    too_stretched = keeps_going & (line_probability(a) < ip_floor) & (line_probability(b) < ip_floor)
    return too_stretched | (step * density((a.sigma + b.sigma) / 2) * tip_share < ip_floor)


def is_hopeless(point: Point, ip_floor: float) -> OneOrMany:
    """Return whether the point is too stretched for its return to be worth new points."""
    return _HOPELESS_FACTOR * line_probability(point) < ip_floor
