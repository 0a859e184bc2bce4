"""Bounds on the probability of any impactor that a piece of a return could hold.

The paper's generic completeness (section 2.2) is the probability of a straight trace through the target's centre.
Densification and the search use such bounds to skip what cannot reach the floor, the least probability that a run is
meant to find.
"""

import math

import numpy as np
from scipy.special import ndtr

from lovflow.orbits.constants import Floats
from lovflow.probing.point import TINY, OneOrMany, Point
from lovflow.returns.geometry import REACH_SIGMAS, chord, clearance, larger, lateral_reach, smaller, turning
from lovflow.tables.rows import ApproachRows

# A return is given up if it is under the floor by this factor at all its points. To reach the floor, its stretching
# would have to fall by the same factor within the target plane.
_HOPELESS_FACTOR = 5
# A trace has turned on the way if it covers less than this fraction of the distance that the smaller stretching of its
# two ends predicts.
_HEADWAY_SHARE = 0.5
# An impactor beside the LOV can draw its orbits from several intervals about a fold, so each gets this allowance.
_INTERVALS_PER_IMPACTOR = 10
_NONLINEAR_FACTOR = 10  # the linear model can give a wide impactor so many times too little


def density(sigma: OneOrMany) -> OneOrMany:
    """Return the standard normal density at `sigma`."""
    return math.e ** (-sigma * sigma / 2) / math.sqrt(2 * math.pi)


def line_probability(point: Point) -> OneOrMany:
    """Return the impact probability of a straight trace through the target's centre with this point's stretching."""
    return 2 * point.focused_radius * density(point.sigma) / (point.lov_stretching + TINY)


def lateral_share(rows: ApproachRows) -> Floats:
    """Return for each approach a bound on the fraction of the orbits beside the LOV that can hit.

    A Gaussian of width w puts less than R / w of its probability into any band of half width R. A NaN gives 1.
    """
    return np.fmin(1.0, rows["focused_radius"] / (rows["width"] + TINY))


def wide_share(rows: ApproachRows) -> Floats:
    """Estimate the largest fraction of the orbits beside the LOV that can hit, near each approach of a return.

    It is more cautious than `lateral_share`, because the region can fold across the LOV between two approaches. So it
    is the share at the tip of a fold, as `greatest_probability` explains it. It is under 1 only if the width exceeds 16
    focused radii, and such a region is called very wide.
    """
    return np.minimum(1.0, 4 * np.sqrt(lateral_share(rows)))


def gap_share(radius: OneOrMany, gap: OneOrMany) -> OneOrMany:
    """Return a bound on the fraction of the orbits beside the LOV that hit, where the LOV misses by `gap`.

    It holds for a Gaussian of any width. It is 1 if the gap is negative, which means that the LOV may hit.
    """
    return radius / (radius + larger(0.0, gap))


def straight_probability(rows: ApproachRows) -> Floats:
    """Return the impact probability that each approach's region would give if it crossed the target's centre."""
    point = Point.many(rows)
    return 2 * point.focused_radius * density(point.sigma) / (rows["stretching"] + TINY) * lateral_share(rows)


def wide_probability(known: ApproachRows, point: Point) -> Floats:
    """Estimate the most probability of an impactor at `point`, or return infinity if the region is not very wide.

    `known` is a nearby approach of the same return. It gives the width, and the stretching across the LOV, which does
    not vanish at a fold of the LOV. The region could be narrower at the point than at the known approach, so the
    share that hits is never taken to be less than `gap_share`.
    """
    across_squared = np.maximum(0, known["stretching"] ** 2 - Point.many(known).lov_stretching ** 2)
    stretching = np.sqrt(point.lov_stretching**2 + across_squared)
    share = np.maximum(lateral_share(known), gap_share(point.focused_radius, point.height))
    straight_ip = 2 * point.focused_radius * density(point.sigma) / (stretching + TINY) * share
    return np.where(wide_share(known) < 1, _NONLINEAR_FACTOR * straight_ip, np.inf)


def hitting_share(*ends: ApproachRows) -> Floats:
    """Return the fraction of each piece's probability that would hit if its trace went through the target's centre.

    The trace is assumed to move at an even pace from one end to the centre, and on to the other end if two are given.
    Where the region is wider than the target at every end, only a part of the orbits at each σ can hit.
    """
    radius, distance = (sum(getattr(Point.many(end), name) for end in ends) for name in ("focused_radius", "distance"))
    across = np.max([lateral_share(end) for end in ends], axis=0)
    return np.array(np.fmin(1, radius / (distance + TINY)) * across)


def interval_share(a: ApproachRows, b: ApproachRows, sigma_max: float) -> Floats:
    """Return the `hitting_share` of intervals, which is smaller where only the orbits beside the LOV can hit.

    Their spread is taken from `lateral_reach`, which is at least `REACH_SIGMAS` standard deviations.
    """
    spread = np.maximum(lateral_reach(a, sigma_max), lateral_reach(b, sigma_max)) / REACH_SIGMAS
    gap = np.fmax(0, clearance(Point.many(a), Point.many(b)))
    return hitting_share(a, b) * np.fmin(1, 2 * ndtr(-gap / (spread + TINY)))


def greatest_probability(a: Point, b: Point) -> OneOrMany:
    """Return the greatest probability of an impactor in an interval, which is small if that is stretched or short.

    The stretching at the ends says nothing of the inside if the trace turns there, since it vanishes at a fold. The
    bound from the length holds even then. A parabola that travels L = (S_a + S_b) Δσ, and whose tip just crosses a
    target of radius R, is inside it for the share 4 √(R / L) of the interval; adding 16 R to L keeps that share under
    one.
    """
    step, radius = abs(b.sigma - a.sigma), a.focused_radius
    tip_share = 4 * (radius / ((a.lov_stretching + b.lov_stretching) * step + 16 * radius)) ** 0.5
    promised = step * (_HEADWAY_SHARE * smaller(a.lov_stretching, b.lov_stretching))
    may_turn = (turning(a, b) <= 0) | (chord(a, b) <= promised)
    by_stretching = larger(larger(line_probability(a), line_probability(b)), 1.0 * may_turn)
    return smaller(by_stretching, step * density((a.sigma + b.sigma) / 2) * tip_share)


def is_improbable(a: Point, b: Point, ip_floor: float) -> OneOrMany:
    """Return whether an interval is too stretched, or too short, to hold an impactor above the floor."""
    return greatest_probability(a, b) < ip_floor


def is_under_floor(a: Point, b: Point, share: OneOrMany, ip_floor: float) -> OneOrMany:
    """Return whether an interval is improbable, also given that only a part of the orbits beside the LOV can hit.

    `share` is the larger `wide_share` of its ends. The region could be narrower between them, so the share is never
    taken to be less than the square root of `gap_share`. The root allows for a fold. The second test applies
    `gap_share` to the interval's whole probability.
    """
    by_gap = gap_share(a.focused_radius, clearance(a, b))
    share, mass = larger(share, by_gap**0.5), abs(b.sigma - a.sigma) * density((a.sigma + b.sigma) / 2)
    return is_improbable(a, b, ip_floor / share) | (_INTERVALS_PER_IMPACTOR * mass * share * by_gap < ip_floor)


def is_hopeless(point: Point, ip_floor: float) -> OneOrMany:
    """Return whether the point is too stretched for its return to be worth new points."""
    return _HOPELESS_FACTOR * line_probability(point) < ip_floor
