"""The step that replaces the assessment's first estimates by sampled probabilities (section 5.2 of the paper)."""

import numpy as np

from lovflow.orbits.constants import Ints, Mask
from lovflow.probing.lockstep import Probing, probe_passage, run, together, watched
from lovflow.probing.point import PASSAGE_D, TINY, Point
from lovflow.probing.sampled_lov import SampledLov
from lovflow.probing.tracers import exact_tracer
from lovflow.risk.assessment import Conditions
from lovflow.risk.dates import span_mjd_tdb
from lovflow.risk.impactor import Estimate
from lovflow.risk.importance import (
    COMMON_IP,
    STRAIGHT_SHARE,
    count_impactor,
    is_straight_between,
    sample_impactor,
)
from lovflow.risk.outline import walk
from lovflow.risk.representative import at_sigma
from lovflow.search.minima import SigmaInterval
from lovflow.tables.codes import Integral, Layer
from lovflow.tables.rows import IMPACTOR, MINIMUM, ImpactorRows, MinimumRows, Rows, make_rows

_JOB = np.dtype([("va_index", "f8"), ("impactor", "i4"), ("is_alone", "?"), ("row", IMPACTOR), ("minimum", MINIMUM)])
_SAMPLED = np.dtype([("impactor", "i4"), *((name, "f8") for name in Estimate._fields), ("gave_up", "?")])
# Other impactors at the same time may have this fraction of an impactor's probability. So much may be counted twice.
_RIVAL_SHARE = 0.01
# An impactor that only adaptive densification finds is sampled from this fraction of the floor. Of 110 such impactors
# of 2023 QD2 under the floor, sampling raised none by more than a factor of 2.2.
_ADAPTIVE_SHARE = 0.5
_USEFUL_RATIO = 4  # if the confidence bounds differ by more than this factor, the probability is unresolved


def _is_alone(impactors: ImpactorRows, number: int) -> bool:
    """Return whether other impactors at the same time are negligible, so that all hits then can count for this one."""
    row, (first, last) = impactors[number], span_mjd_tdb(impactors, PASSAGE_D)
    is_then = (impactors["body"] == row["body"]) & (first < last[number]) & (last > first[number])
    return bool(impactors["ip"][is_then].sum() < (1 + _RIVAL_SHARE) * row["ip"])


def impactors_to_sample(impactors: ImpactorRows, minima: MinimumRows) -> Rows:
    """Return a job for each impactor that is marked for importance sampling, with its row and that of its minimum."""
    at = np.flatnonzero(impactors["integral"] == Integral.IMPORTANCE_SAMPLING)
    rows, is_alone = impactors[at], [_is_alone(impactors, number) for number in at.tolist()]
    fields = {"va_index": rows["va_index"], "impactor": at, "is_alone": is_alone, "minimum": minima[rows["minimum"]]}
    return make_rows(_JOB, len(at), row=rows, **fields)


def is_worth_sampling(impactors: ImpactorRows, conditions: Conditions) -> Mask:
    """Return which of the marked impactors to sample. Adaptive densification finds too many far under the floor."""
    return (impactors["found_by"] != Layer.ADAPTIVE) | (impactors["ip"] >= _ADAPTIVE_SHARE * conditions.doubted_ip)


def _sample(job: np.void, found: Point, dimension: int, conditions: Conditions) -> Probing[Estimate]:
    """Sample the probability of one impactor, or return NaN if that fails.

    `found` is the search's minimum. A likely impactor that is bent, and alone at its date, is counted by plain Monte
    Carlo instead.
    """
    row = job["row"]
    sigma_interval, hit = SigmaInterval._make(row[name].item() for name in SigmaInterval._fields), None
    if row["confirmed"]:
        lateral, later_d = row["lateral"][: dimension - 1], row["mjd_tdb"] - found.mjd_tdb
        (hit,) = yield [probe_passage(row["representative_sigma"], found, lateral, later_d)]
    is_on_lov = row["representative_sigma"] == row["sigma"] and not row["lateral"].any()
    middle = hit if hit and is_on_lov else (yield from at_sigma(found, sigma_interval, row["sigma"]))
    if not middle:
        return Estimate(np.nan)

    guides, is_rough = None, conditions.is_rough(2 * middle.focused_radius / (middle.lov_stretching + TINY))
    if not (is_rough and sigma_interval.bend < STRAIGHT_SHARE):
        before, after = yield from together(
            walk(middle, goal) for goal in (sigma_interval.sigma_in, sigma_interval.sigma_out)
        )
        guides = [*before[::-1], middle, *after]
        if row["ip"] >= COMMON_IP and job["is_alone"] and not is_straight_between(guides):
            first, last = map(float, span_mjd_tdb(row, PASSAGE_D))
            counted = yield from count_impactor(found.body, dimension, (first, last))
            if counted.ip >= COMMON_IP:
                return counted
        if len(guides) < 2:
            return Estimate(np.nan)
    limits, rounding_sigma = conditions.sigma_limits, conditions.rounding_sigma
    return (yield from sample_impactor(hit or middle, guides, row["ip"], limits, rounding_sigma))


def integrate(lov: SampledLov, jobs: Rows) -> Rows:
    """Sample some rows of `impactors_to_sample`, and return a row with the estimate for each."""
    searches = (
        watched(_sample(job, found, lov.curve.dimension, Conditions.of(lov)))
        for job, found in zip(jobs, Point.each(jobs["minimum"]), strict=True)
    )
    results = zip(jobs["impactor"].tolist(), run(searches, exact_tracer(lov)), strict=True)
    return np.array([(impactor, *estimate, has_failed) for impactor, (estimate, has_failed) in results], _SAMPLED)


def keep_first_estimates(impactors: ImpactorRows, rows: Ints) -> None:
    """Record in place that some impactors were not sampled after all, and so keep the assessment's probability."""
    impactors["integral"][rows] = np.where(
        np.isnan(impactors["ip_low"][rows]), Integral.LINEARISED, Integral.RIM_TO_RIM
    )


def with_estimates(impactors: ImpactorRows, minima: MinimumRows, sampled: Rows) -> tuple[ImpactorRows, MinimumRows]:
    """Return copies of the impactors and the minima, updated with the sampled probabilities.

    If no line hit, the impactor keeps its first estimate. Its minimum is then marked `gave_up`, and so counts as
    unresolved. It is also marked if a propagation failed or the confidence interval is too wide. If any work on a
    sampled impactor gave up, the sampling may have missed a part of it, and so it gets no upper bound.
    """
    impactors, minima = impactors.copy(), minima.copy()
    has_hit = sampled["ip"] > 0
    for name in Estimate._fields:
        impactors[name][sampled["impactor"][has_hit]] = sampled[name][has_hit]
    keep_first_estimates(impactors, sampled["impactor"][~has_hit])
    is_partial = sampled["gave_up"] | np.isin(sampled["impactor"], minima["impactor"][minima["gave_up"]])
    impactors["ip_high"][sampled["impactor"][is_partial & has_hit]] = np.nan
    is_vague = ~(sampled["ip_high"] < _USEFUL_RATIO * sampled["ip_low"])
    minima["gave_up"][impactors["minimum"][sampled["impactor"][sampled["gave_up"] | is_vague]]] = True
    return impactors, minima
