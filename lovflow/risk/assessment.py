"""The assessment, which turns a candidate minimum into a virtual impactor with a first estimate of its probability.

A thin impactor that the LOV crosses is finished here, with the integral from rim to rim of section 5.2 of the paper.
Any other gets the interval of σ that it accounts for. Impactors whose intervals overlap are then joined, and the
probability of each is sampled once. A "line" is the set of orbits at one place across the LOV, and an "exact point" is
one that was propagated from the epoch with all partials.
"""

import math
from typing import NamedTuple

import numpy as np

from lovflow.lov.sampling import probability_between
from lovflow.orbits.constants import Floats
from lovflow.probing.lockstep import Probing, probe_passage, run, together, watched
from lovflow.probing.point import TINY, Point
from lovflow.probing.sampled_lov import SampledLov
from lovflow.probing.tracers import curving_sigma, exact_tracer
from lovflow.risk.impactor import Estimate, Impactor, impactor_row
from lovflow.risk.importance import STRAIGHT_SHARE
from lovflow.risk.lines import TRUSTED_RADII, home
from lovflow.risk.outline import march, reach, walk
from lovflow.risk.probability import Strip
from lovflow.risk.representative import FEW_CORRECTIONS, MANY_CORRECTIONS, beside_lov, descend, on_lov, straight_in
from lovflow.search.minima import SigmaInterval
from lovflow.tables.codes import Integral, Outcome
from lovflow.tables.rows import IMPACTOR, ImpactorRows, Rows, join, make_rows

LEAST_PROBABILITY = 1e-11  # as in OrbFit: below it, no orbit is looked for beside a LOV that misses
_USUAL_FLOOR = 1e-7  # the default IP*
# An impactor is thin if its width is under this fraction of the depth inside the rim. Lines that far apart differ from
# the LOV by 0.1 % on average.
_THIN_SHARE = 0.1
_SHEAR_ERROR = 0.01  # the most by which the density of σ on the other lines may differ from the LOV's on average
# The fraction by which an interval's length may change for each lateral sigma. A fold then causes an error of 1.5 %.
_STEADY_SHARE = 0.1
_CERTAIN_IP = 1 - 1e-5  # an interval this likely has its ends too far out to matter
# If rounding moves an interval's ends by more than this fraction of its length, their difference is not trusted.
_ROUGH_SHARE = 0.025
_ORDERED_SHARE = 0.25  # if rounding moves them by more than this fraction, the ends and the middle can change places
_RIM_ERROR = 0.002  # the relative error of an interval's length, from the tolerance of its two crossings
_ROUNDING_ERRORS = 3  # two standard deviations of the difference of two rounded ends, in units of one end's


class Candidate(NamedTuple):
    """A minimum to assess, and the interval of σ around it in which the LOV hits. The interval is NaN for a miss."""

    found: Point
    sigma_interval: SigmaInterval
    centre: float  # the σ at which to look for the representative
    spacing: float  # the step in σ between the virtual asteroids there
    least_ip: float = 0.0  # if the LOV misses and the linear model gives less, no hit is looked for beside it


class Conditions(NamedTuple):
    """The limits and thresholds that all candidates of one object share."""

    sigma_limits: tuple[float, float]
    rounding_sigma: float
    doubted_ip: float  # below this, the first estimate of a thin impactor is taken as it is

    @staticmethod
    def of(lov: SampledLov) -> "Conditions":
        """Return the conditions for one LOV.

        Sampling is costly, so it stops at the run's floor, or at the default floor if that is lower.
        """
        return Conditions(lov.sigma_limits, lov.rounding_sigma, min(lov.ip_floor, _USUAL_FLOOR))

    @property
    def sampled_ip(self) -> float:
        """Return the least probability at which a wide impactor is sampled.

        It is a tenth of `doubted_ip`, since a wide impactor's first estimate can be ten times too low.
        """
        return self.doubted_ip / 10

    def is_rough(self, length_sigma: float) -> bool:
        """Return whether rounding shifts orbits too far for an interval of this length to be measured by its ends."""
        return self.rounding_sigma > _ROUGH_SHARE * length_sigma


class Verdict(NamedTuple):
    """The result of assessing one candidate, with its impactor if it has one."""

    outcome: Outcome
    gave_up: bool = False
    impactor: Impactor | None = None


def _is_thin(point: Point, strip: Strip) -> bool:
    """Return whether the lines beside the LOV hit with the same probability as the LOV itself."""
    width, shear = strip.width, np.linalg.norm(strip.shear)
    # At the tip of a fold the shear has no meaning, but all that the lateral steps do there can still be small.
    moves_little = math.hypot(width, shear * strip.lov_stretching) < _THIN_SHARE * -point.height
    renames_sigma = shear**2 * (1 + point.sigma**2) / 2 < _SHEAR_ERROR
    return bool(moves_little or (renames_sigma and width < _THIN_SHARE * (strip.focused_radius - abs(strip.offset))))


def _at_rims(point: Point, sigma_interval: SigmaInterval) -> Probing[list[Point]]:
    """Propagate the orbits at both ends of an interval of σ, and return the exact points of those that have one."""
    ends = yield [
        probe_passage(sigma, point, later_d=mjd_tdb - point.mjd_tdb)
        for sigma, mjd_tdb in zip(sigma_interval[:2], sigma_interval[2:4], strict=True)
    ]
    return [end for end in ends if end]


def _is_steady(rims: list[Point], sigma_interval: SigmaInterval) -> bool:
    """Return whether the lines beside the LOV hit over as long an interval of σ as the LOV does.

    This is judged by how a lateral step moves the interval's two ends, the `rims`. A thin impactor can fail the test
    near a fold, whose tip a lateral step moves by many radii along the trace.
    """
    if len(rims) < 2 or math.isinf(sigma_interval.bend):
        return False
    outward = (end.detail.jacobian @ (end.xi, end.zeta) for end in rims)
    first, last = (-rates[1:] / (rates[0] or TINY) for rates in outward)
    return bool(np.linalg.norm(last - first) < _STEADY_SHARE * (sigma_interval.sigma_out - sigma_interval.sigma_in))


def _rim_to_rim(sigma_interval: SigmaInterval, rounding_sigma: float) -> Estimate:
    """Return the probability of an interval of σ, with bounds for the tolerance of its ends and for rounding."""
    ip = float(probability_between(sigma_interval.sigma_in, sigma_interval.sigma_out))
    length = sigma_interval.sigma_out - sigma_interval.sigma_in + TINY
    margin = _RIM_ERROR * min(ip, 1 - ip) + ip * _ROUNDING_ERRORS * rounding_sigma / length
    return Estimate(ip, max(0.0, ip - margin), min(1.0, ip + margin))


def _outlined(point: Point, candidate: Candidate, conditions: Conditions) -> Probing[tuple[SigmaInterval, bool]]:
    """Return the interval of σ about an exact point in which orbits beside the LOV can reach the target.

    It includes the candidate's own interval. The second result says whether the search for either end gave up.
    """
    sides = zip((-1, 1), conditions.sigma_limits, strict=True)
    first, last = yield from together(march(point, side, limit, candidate.spacing) for side, limit in sides)
    outline = SigmaInterval(first.point.sigma, last.point.sigma, first.point.mjd_tdb, last.point.mjd_tdb)
    return outline.joined(candidate.sigma_interval), first.gave_up or last.gave_up


def _first_figure(
    point: Point, exact: Point | None, sigma_interval: SigmaInterval, conditions: Conditions
) -> tuple[Integral, Estimate, bool]:
    """Make a first estimate of the probability of an interval that hits at `point`, with no more propagation.

    Return the method, the estimate, and whether the impactor is thin. Rounding spoils the difference of two σ, but not
    the tangent. So for a rough trace the length in σ is taken as the chord divided by the stretching.
    """
    is_rough = (
        conditions.is_rough(sigma_interval.sigma_out - sigma_interval.sigma_in) and sigma_interval.bend < STRAIGHT_SHARE
    )
    is_thin = _is_thin(point, Strip.about(point, exact)) if exact else True
    if is_thin and not is_rough:
        return Integral.RIM_TO_RIM, _rim_to_rim(sigma_interval, conditions.rounding_sigma), True
    if exact:
        return Integral.LINEARISED, Estimate(Strip.about(point, exact).probability()), is_thin
    centre, half = point.sigma + point.to_minimum, point.to_chord_end
    return Integral.LINEARISED, Estimate(float(probability_between(centre - half, centre + half))), True


def _can_sample(found: Point, sigma_interval: SigmaInterval, rounding_sigma: float) -> bool:
    """Return whether rounding is small enough for the impactor to be sampled.

    A straight line needs only one point near the target, but a bent one needs points that keep their order.
    """
    if sigma_interval.bend < STRAIGHT_SHARE:
        return bool(rounding_sigma * found.lov_stretching < TRUSTED_RADII)
    return rounding_sigma < _ORDERED_SHARE * (sigma_interval.sigma_out - sigma_interval.sigma_in)


def _of_hit(candidate: Candidate, conditions: Conditions) -> Probing[Verdict]:
    """Assess a candidate at which the LOV hits.

    The search has hit, so the verdict is always an impactor. This looks for its representative, estimates its
    probability, and decides whether that must be sampled later.
    """
    found, sigma_interval, rounding_sigma = candidate.found, candidate.sigma_interval, conditions.rounding_sigma
    is_rough = conditions.is_rough(sigma_interval.sigma_out - sigma_interval.sigma_in)
    hit = exact = yield from on_lov(found, sigma_interval, candidate.centre, rounding_sigma)
    if exact and not exact.impact:  # a smooth LOV that grazes may miss by a hair
        hit = None if is_rough else (yield from beside_lov(exact)).hit
    point = exact if exact and exact.impact else found
    integral, estimate, is_thin = _first_figure(point, exact, sigma_interval, conditions)
    if gave_up := not estimate.ip > 0:  # the estimate is NaN, or the chord is too short for floating point
        integral, estimate = Integral.RIM_TO_RIM, Estimate(_rim_to_rim(sigma_interval, rounding_sigma).ip)

    is_worth_it = estimate.ip >= (conditions.doubted_ip if is_thin else conditions.sampled_ip)
    if exact and is_worth_it and _can_sample(found, sigma_interval, rounding_sigma):
        rims = (yield from _at_rims(exact, sigma_interval)) if is_thin and not is_rough else []
        # At the tip of a fold the width can lie along the tangent, where it is mistaken for a shear. The points at the
        # rims reveal it.
        is_thin &= all(Strip.about(end).width <= _THIN_SHARE * end.focused_radius for end in rims)
        if not (is_thin and (estimate.ip > _CERTAIN_IP or _is_steady(rims, sigma_interval))):
            integral = Integral.IMPORTANCE_SAMPLING
        if not is_thin and not is_rough:
            sigma_interval, gave_up = yield from _outlined(exact, candidate, conditions)
    sigma_interval = sigma_interval.joined(SigmaInterval(point.sigma, point.sigma, point.mjd_tdb, point.mjd_tdb))
    return Verdict(Outcome.IMPACTOR, gave_up, Impactor(point, exact, hit, sigma_interval, integral, estimate))


def _of_near_miss(candidate: Candidate, conditions: Conditions) -> Probing[Verdict]:
    """Assess a candidate at which the LOV misses. It is an impactor only if an orbit beside the LOV is found to hit."""
    found = candidate.found
    (exact,) = yield [probe_passage(found.sigma, found)]
    if not exact:
        return Verdict(Outcome.UNRESOLVED, gave_up=True)
    half_length = found.focused_radius / (found.lov_stretching + TINY)
    is_rough = conditions.is_rough(2 * half_length)
    guess_ip = Strip.about(found if is_rough else exact, exact).probability()
    if math.isnan(guess_ip):
        return Verdict(Outcome.UNRESOLVED, gave_up=True)
    if guess_ip < LEAST_PROBABILITY:
        return Verdict(Outcome.MISS)
    if guess_ip < candidate.least_ip:
        return Verdict(Outcome.BELOW_FLOOR)
    exact = yield from descend(exact)
    is_likely = guess_ip >= conditions.sampled_ip
    start = (is_likely and not exact.impact and (yield from straight_in(exact))) or exact
    hit, gave_up = yield from beside_lov(start, MANY_CORRECTIONS if is_likely else FEW_CORRECTIONS)
    if not hit:
        return Verdict(Outcome.UNRESOLVED if gave_up else Outcome.SPURIOUS, gave_up)

    # The corrections may have moved far along the LOV. The impactor's interval of σ lies where they ended.
    centre = hit.sigma + Strip.about(hit).shear @ hit.detail.lateral + curving_sigma(hit, exact, exact.detail.lateral)
    if not is_rough and abs(centre - exact.sigma) * exact.lov_stretching > reach(exact):
        on_line = yield from home(hit, exact.detail.lateral, conditions.rounding_sigma, exact)
        exact = on_line or [exact, *(yield from walk(exact, centre))][-1]

    # The linear model is taken anew at the hit, so it knows how far from the LOV the impactor really lies.
    ip = Strip.about(hit).probability()
    if not ip > 0:
        ip, gave_up = guess_ip, True
    can_sample = conditions.rounding_sigma * hit.lov_stretching < TRUSTED_RADII
    integral = Integral.IMPORTANCE_SAMPLING if can_sample and ip >= conditions.sampled_ip else Integral.LINEARISED
    if is_rough:  # with so much rounding, `march` would only wander
        centre = exact.sigma + exact.to_minimum
        sigma_interval = SigmaInterval(centre - half_length, centre + half_length, exact.mjd_tdb, exact.mjd_tdb, 0.0)
        sigma_interval = sigma_interval.joined(SigmaInterval(exact.sigma, exact.sigma, exact.mjd_tdb, exact.mjd_tdb))
    else:
        sigma_interval, has_no_end = yield from _outlined(exact, candidate, conditions)
        gave_up = gave_up or has_no_end
    return Verdict(Outcome.IMPACTOR, gave_up, Impactor(exact, exact, hit, sigma_interval, integral, Estimate(ip)))


def assess_candidate(candidate: Candidate, conditions: Conditions) -> Probing[Verdict]:
    """Assess one candidate.

    If a propagation failed, the verdict is marked `gave_up`, and is unresolved unless an impactor was found.
    """
    verdict, has_failed = yield from watched(
        (_of_hit if candidate.found.impact else _of_near_miss)(candidate, conditions)
    )
    if has_failed:
        return verdict._replace(outcome=verdict.outcome if verdict.impactor else Outcome.UNRESOLVED, gave_up=True)
    return verdict


VERDICT = np.dtype([("minimum", "i4"), ("outcome", "i1"), ("gave_up", "?")])


def assess(lov: SampledLov, jobs: Rows) -> tuple[ImpactorRows, Rows]:
    """Assess some rows of `lovflow.risk.merging.candidates`.

    Return the IMPACTOR rows that were found, and a VERDICT row for each candidate.
    """
    rows, conditions = jobs["row"], Conditions.of(lov)
    sigma_intervals = map(SigmaInterval, *(rows[name].tolist() for name in SigmaInterval._fields))
    numbers = (jobs["centre"], lov.spacing_at(rows["sigma"]), jobs["least_ip"])
    each = map(Candidate, Point.each(rows), sigma_intervals, *(column.tolist() for column in numbers))
    verdicts = run((assess_candidate(candidate, conditions) for candidate in each), exact_tracer(lov))
    outcomes = np.array([verdict.outcome for verdict in verdicts], int)
    impactors = join(IMPACTOR, [impactor_row(lov, verdict.impactor) for verdict in verdicts if verdict.impactor])
    impactors["minimum"] = jobs["minimum"][outcomes == Outcome.IMPACTOR]
    gave_up = [verdict.gave_up for verdict in verdicts]
    return impactors, make_rows(VERDICT, len(jobs), minimum=jobs["minimum"], outcome=outcomes, gave_up=gave_up)


def not_assessed(jobs: Rows, ip: Floats, ip_floor: float) -> Rows:
    """Return a VERDICT row for each near miss that the budget has cut off.

    `ip` is the most that each could have. If that is above the floor, the near miss is unresolved.
    """
    gave_up = ~(ip < ip_floor)
    outcomes = np.where(gave_up, Outcome.UNRESOLVED, Outcome.BELOW_FLOOR)
    return make_rows(VERDICT, len(jobs), minimum=jobs["minimum"], outcome=outcomes, gave_up=gave_up)
