"""The search for an impactor's representative: an orbit that hits when it is propagated from the epoch.

See section 2.1 of the paper. An "exact point" is one that was propagated from the epoch with all
partials.
"""

import math
from typing import NamedTuple

import numpy as np

from lovflow.orbits.constants import Floats
from lovflow.probing.lockstep import Answer, Probe, Probing, probe_passage
from lovflow.probing.point import TINY, Point
from lovflow.probing.tracers import probe_towards
from lovflow.risk.probability import Strip, principal_axes
from lovflow.search.minima import SigmaInterval

_BATCH = 8  # this many tries fill the kernel's SIMD lanes
# This many tries take a second. An interval that needs more than a third of them on average gets only one batch.
_MOST_TRIES = 192
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples, modulo 1, fill an interval evenly
_DESCENT_TRIALS = 12  # the search has done most of the way, but steps along a captured return are short
_LEAST_SHARE = 0.01  # if this fraction of Newton's step gains nothing, the point is at the tip of a fold or at an edge
# OrbFit allows 12 corrections. From the tip of a fold they start very short, so a likely candidate gets many more.
FEW_CORRECTIONS, MANY_CORRECTIONS = 16, 64
# Corrections that converge come steadily nearer. An unlikely candidate is left unresolved if the first half of its
# corrections have not gained this fraction of the height above the rim, since they then wander about a fold.
_LEAST_GAIN_SHARE = 0.1
_STEP_SHARES = (1.0, 1.3, 2.0)  # multiples of the linear step, which falls short because the rim curves away
_MOST_CHI = 10.0  # OrbFit's limit, in sigmas. The density there is 1e-22 of that at the nominal.


def nearest(points: list[Point]) -> Point:
    """Return the point that is nearest to the target, preferring any hit to a miss."""
    return min(points, key=lambda point: (not point.impact, point.distance))


def at_sigma(found: Point, sigma_interval: SigmaInterval, sigma: float) -> Probing[Answer]:
    """Propagate the LOV's orbit at any σ of an interval, and return its point.

    `found` is a known point of that interval. Its time and those of the interval's ends say when to look.
    """
    times = sigma_interval.in_mjd_tdb, found.mjd_tdb, sigma_interval.out_mjd_tdb
    if found.is_captured and not found.impact:  # an orbit hits only once, but misses on many passages
        times = (
            float(np.interp(sigma, sorted((sigma_interval.sigma_in, found.sigma, sigma_interval.sigma_out)), times)),
        ) * 3
    (point,) = yield [Probe(sigma, found.body, min(times), max(times), found.passage_d, found.is_captured)]
    return point


def on_lov(found: Point, sigma_interval: SigmaInterval, centre: float, rounding_sigma: float) -> Probing[Point | None]:
    """Look for an orbit that hits from the epoch in an interval of σ that the search found, trying its `centre` first.

    If none hits, return the nearest point that was seen, or None. Rounding shifts each orbit along the trace by about
    `rounding_sigma`, anew for every σ. Where that exceeds the interval, no iteration converges, and all that can be
    done is to try orbits about the centre until one hits.
    """
    first = yield from at_sigma(found, sigma_interval, centre)
    if first and first.impact:
        return first
    # A stored point that hit is among these, and hits again.
    sigmas = [found.sigma, *([first.sigma + first.to_minimum] if first else [])]
    seen = [point for point in [first, *(yield [probe_passage(sigma, found) for sigma in sigmas])] if point]

    length = max(sigma_interval.sigma_out - sigma_interval.sigma_in, 2 * found.to_chord_end)
    expected_tries = 1 + math.sqrt(2 * math.pi) * rounding_sigma / length
    for tried in range(0, int(3 * expected_tries) + 1 if 3 * expected_tries <= _MOST_TRIES else 1, _BATCH):
        if any(point.impact for point in seen):
            break
        if seen and rounding_sigma > length:  # every point says where the centre is, and their errors average out
            centre = float(np.median([point.sigma + point.to_minimum for point in seen]))
        offsets = (np.arange(tried, tried + _BATCH) * _GOLDEN % 1 - 0.5) * (rounding_sigma + length / 2)
        points = yield [probe_passage(centre + offset, found) for offset in offsets.tolist()]
        seen += [point for point in points if point]
    return nearest(seen) if seen else None


def descend(point: Point) -> Probing[Point]:
    """Step from an exact point to the minimum of distance on the LOV, and return the best point reached.

    The search may have stopped short of that minimum, once it was clear that the LOV itself could not hit.
    """
    share = 1.0
    for _ in range(_DESCENT_TRIALS):
        is_there = abs(point.to_minimum) * point.lov_stretching < point.focused_radius / 2
        if point.impact or is_there or share < _LEAST_SHARE:
            break
        (new,) = yield [probe_towards(point, point.sigma + point.to_minimum, point.detail.lateral, share)]
        point, share = (new, share) if new and new.height < point.height else (point, share / 4)
    return point


class Beside(NamedTuple):
    """The result of a search beside the LOV. If it has no hit and did not give up, no plausible orbit hits."""

    hit: Point | None
    gave_up: bool = False


def _least_move(point: Point) -> Floats:
    """Return the least-χ² change of σ and of `lateral` that takes the trace just inside the cross section.

    The goal is half a width inside the rim, and in the middle half of its chord.
    """
    _, width, major, minor = principal_axes(point.detail.jacobian)
    trace, radius = np.array([point.xi, point.zeta]), point.focused_radius
    depth = min(width, radius) / 2
    across = np.clip(trace @ minor, depth - radius, radius - depth)
    half_chord = math.sqrt((radius - depth / 2) ** 2 - across**2)
    goal = across * minor + np.clip(trace @ major, -half_chord / 2, half_chord / 2) * major
    return np.linalg.lstsq(point.detail.jacobian.T, goal - trace, rcond=np.finfo(float).eps)[0]


def straight_in(start: Point) -> Probing[Point | None]:
    """Try a few lateral steps towards the target's centre, and return the likeliest that hits, or None.

    `start` is the LOV's nearest point to the target. The corrections of `beside_lov` also move along the tangent, which
    is a poor guide at the tip of a fold and where the focused radius changes. These steps instead keep either σ or the
    place along the trace fixed.
    """
    strip, outward = Strip.about(start), start.detail.jacobian[1:] @ (start.xi, start.zeta) / start.distance
    aims = []
    for rates, shear in ((outward, 0 * strip.shear), (np.sign(strip.offset) * strip.widening, strip.shear)):
        width = float(np.linalg.norm(rates))
        move = -rates * (start.height + min(width, start.focused_radius) / 2) / (width**2 + TINY)
        aims += [np.append(start.sigma - share * shear @ move, share * move) for share in _STEP_SHARES]
    aims = sorted((aim for aim in aims if aim @ aim < _MOST_CHI**2), key=lambda aim: aim @ aim)
    points = yield [probe_towards(start, aim[0], aim[1:], 1.0) for aim in aims]
    return next((point for point in points if point and point.impact), None)


def beside_lov(start: Point, corrections: int = FEW_CORRECTIONS) -> Probing[Beside]:
    """Look for a hit beside the LOV by least-χ² corrections, as OrbFit does."""
    point, share, lowest = start, 1.0, start.height
    for done in range(corrections):
        lowest = min(lowest, point.height)
        is_half_spent = corrections == FEW_CORRECTIONS and 2 * done >= corrections
        if point.impact or (is_half_spent and lowest > (1 - _LEAST_GAIN_SHARE) * start.height):
            break
        move = _least_move(point)
        aim = np.append(point.sigma, point.detail.lateral) + move
        if aim @ aim > _MOST_CHI**2:
            return Beside(None)
        (new,) = yield [probe_towards(point, aim[0], aim[1:], share, start)]
        # Along a stretched trace a large miss is mended by a tiny change of σ, so only a lost encounter is a failure.
        point, share = (new, min(1.0, 2 * share)) if new else (point, share / 4)
    return Beside(point) if point.impact else Beside(None, gave_up=True)
