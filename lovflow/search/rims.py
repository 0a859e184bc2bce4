"""The search for where the LOV crosses the rim of the cross section: σ_i and σ_f in section 5.2 of the paper.

A crossing is always bracketed by an orbit that hits and one that does not. Tangents only propose where to try, so
neither a radius that changes along the LOV, nor a fold, nor rounding can keep the search from ending. Each point is
judged by its own focused radius.
"""

import math
from itertools import count
from typing import NamedTuple

from lovflow.probing.lockstep import Answer, Probing, probe_passage
from lovflow.probing.point import Point

# The bracket is narrowed to `_SHARE` of the interval that hits, and at least to `_WIDEST_SIGMA`, which is 1e-4 in
# probability. Interpolation then places the crossing far better than that.
_SHARE, _WIDEST_SIGMA = 2e-3, 2e-4
_NARROWEST_SIGMA = 1e-14  # ten times the spacing of floating-point numbers at the end of a LOV
_TANGENT_TRIALS = 4  # a straight trace needs two; after these, every other trial is a bisection


class Crossing(NamedTuple):
    """An end of an interval of σ that hits.

    If `is_on_rim` is false, the interval is ended by an earlier impact, the horizon or a limit on σ instead of the rim.
    """

    sigma: float
    last_hit: Point
    is_on_rim: bool
    trials: int


def rim_crossing(start: Point, side: int, sigma_limit: float, spacing: float) -> Probing[Crossing]:
    """Follow the LOV from an orbit that hits, and return where it stops hitting or reaches `sigma_limit`.

    `side` is 1 for rising σ and -1 for falling σ. `spacing` is the step between virtual asteroids, and the first step
    is no longer than that.
    """
    inside = latest = start
    outside_sigma: float | None = None
    outside: Answer = None
    stride, boldness, asked_mjd_tdb = spacing, 1.0, start.mjd_tdb
    for trials in count():
        tolerance = min(_SHARE * abs(inside.sigma - start.sigma), _WIDEST_SIGMA) + _NARROWEST_SIGMA
        if outside_sigma is not None and abs(outside_sigma - inside.sigma) <= tolerance:
            # An orbit may have seemed absent only because its passage was looked for at too different a time.
            if outside or abs(inside.mjd_tdb - asked_mjd_tdb) < inside.passage_d / 2:
                break
            outside_sigma = None
        # Where the tangent leaves the cross section.
        aim = latest.sigma + latest.to_minimum + side * latest.to_chord_end
        # Aim a little past the crossing, so that the next point lands on its other side and closes the bracket.
        nudge = min(_SHARE * abs(aim - start.sigma), _WIDEST_SIGMA) / 3 + _NARROWEST_SIGMA / 3
        if outside_sigma is None:
            if side * (inside.sigma - sigma_limit) >= 0:
                return Crossing(inside.sigma, inside, False, trials)
            # Where the radius grows along the LOV the tangent falls short, so the steps grow until one gets out.
            step = abs(aim - inside.sigma) + nudge * boldness
            sigma = inside.sigma + side * (step if step < stride else stride)
            stride, boldness = 2 * stride, 4 * boldness
            sigma = min(sigma, sigma_limit) if side > 0 else max(sigma, sigma_limit)
        else:
            sigma = aim + (side if latest.impact else -side) * nudge
            is_between = side * inside.sigma < side * sigma < side * outside_sigma
            if not is_between or not outside or (trials >= _TANGENT_TRIALS and trials % 2):
                sigma = (inside.sigma + outside_sigma) / 2
        (new,) = yield [probe_passage(sigma, inside)]
        if new and new.impact:
            inside = new
        else:
            outside_sigma, outside, asked_mjd_tdb = sigma, new, inside.mjd_tdb
        latest = new or inside
    depth, height = -inside.height, outside.height if outside else math.nan
    share = depth / (depth + height) if depth > 0 and height > 0 else 0.5
    return Crossing(inside.sigma + share * (outside_sigma - inside.sigma), inside, bool(outside), trials)
