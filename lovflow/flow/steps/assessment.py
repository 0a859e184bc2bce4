"""The three steps that turn minima into impactors with probabilities (section 5.2 of the paper).

They read no approaches. So their jobs are not tied to the partitions of the LOV, and each task takes an equal share.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lovflow.errors import InputError
from lovflow.flow import budget
from lovflow.flow.depth import floors_to_search
from lovflow.flow.partitions import Partition, equal_share
from lovflow.flow.state import LovState, Stage, Tables
from lovflow.flow.step import Step
from lovflow.flow.steps.search import sort_by_layer
from lovflow.orbits.constants import Floats
from lovflow.probing.point import Point
from lovflow.returns.prospects import line_probability, wide_probability
from lovflow.risk import assessment, integration, merging, revision, short_arcs
from lovflow.risk.assessment import Conditions
from lovflow.risk.revision import Findings
from lovflow.tables.rows import APPROACH, IMPACTOR, MINIMUM, ImpactorRows, MinimumRows, Rows

_FEWEST_JOBS = 64  # in a task's share: fewer would leave SIMD lanes empty
# A near miss in a very wide region is charged as so many usual ones. It is corrected from afar, in about 20 steps.
_WIDE_MISS_JOBS = 7


class Admitted(NamedTuple):
    """The jobs that a step does, those that it leaves out, and the probability down to which the budget reaches."""

    jobs: Rows
    cut: Rows
    least_ip: float


class AssessmentPlan(NamedTuple):
    jobs: Rows
    cut_verdicts: Rows  # for the near misses that the budget has cut off
    least_ip: float


class Assessed(NamedTuple):
    impactors: ImpactorRows
    verdicts: Rows  # `assessment.VERDICT` rows, one for each candidate


class Integrated(NamedTuple):
    estimates: Rows  # one for each impactor that was sampled


class Counted(NamedTuple):
    hits: Rows  # one for each random orbit that hit


def with_findings(state: LovState, minima: MinimumRows, impactors: ImpactorRows) -> LovState:
    return replace(state, tables=replace(state.tables, minima=minima, impactors=impactors))


def _choose_minima(state: LovState) -> LovState:
    """Choose the minima that need assessing, and set the other findings aside in `progress.earlier`.

    After a first search that is all of them. After a repeated search it is the new ones, and the old ones of any
    impactor near them in time.
    """
    state.require(Stage.SEARCH, by="assess")
    tables = state.tables
    if not revision.can_assess(tables.minima):
        raise InputError("assess needs the tables as search leaves them")
    earlier = state.progress.earlier or Findings(np.zeros(0, MINIMUM), np.zeros(0, IMPACTOR))
    minima, kept = revision.choose_minima(earlier, revision.reopen_minima(tables.minima))
    return replace(
        state.without_attrs("summary"),
        tables=Tables(tables.prepared, tables.samples, tables.returns, tables.attempts, sort_by_layer(minima)),
        progress=replace(state.progress, stage=Stage.SEARCH, earlier=kept),
    )


def _wide_probability_at(state: LovState, minima: MinimumRows) -> Floats:
    """Return the `wide_probability` of each minimum, judged from the approach at which its search began."""
    columns = ["stretching", "width", *Point._fields[:-1]]
    starts, first_row = np.zeros(len(minima), APPROACH), 0
    for block in state.approaches.each_block(columns):
        is_here = (first_row <= minima["approach"]) & (minima["approach"] < first_row + len(block))
        for name in columns:
            starts[name][is_here] = block[name][minima["approach"][is_here] - first_row]
        first_row += len(block)
    return wide_probability(starts, Point.many(minima))


def _plan_assessment(state: LovState) -> AssessmentPlan:
    """Return the candidates. One at which the LOV hits is always assessed, and near misses as the budget allows."""
    minima, most = state.tables.minima, budget.most_jobs(state, budget.ASSESSMENT)
    jobs = merging.candidates(state.problem, minima, floors_to_search(state)[minima["return_id"]])
    misses = ~jobs["row"]["impact"]
    ip, least_ip = line_probability(Point.many(jobs["row"])), 0.0
    if misses.sum() * _WIDE_MISS_JOBS > most:  # otherwise the budget allows them all, however wide
        wide_ip = _wide_probability_at(state, jobs["row"])
        ip, charged_jobs = np.minimum(ip, wide_ip), np.where(np.isfinite(wide_ip), _WIDE_MISS_JOBS, 1)
        least_ip = budget.least_affordable_ip(np.repeat(ip[misses], charged_jobs[misses]), most)
    is_cut = misses & (ip <= least_ip) & (least_ip > 0)
    verdicts = assessment.not_assessed(jobs[is_cut], ip[is_cut], state.problem.ip_floor)
    return AssessmentPlan(jobs[~is_cut], verdicts, least_ip)


def _assess(state: LovState, plan: AssessmentPlan, partition: Partition) -> Assessed:
    return Assessed(*assessment.assess(state.problem, equal_share(plan.jobs, partition, _FEWEST_JOBS)))


def _merge_verdicts(state: LovState, plan: AssessmentPlan, outputs: Sequence[Assessed]) -> LovState:
    lov, impactors = state.problem, np.concatenate([each.impactors for each in outputs])
    verdicts = np.concatenate([*(each.verdicts for each in outputs), plan.cut_verdicts])
    minima, impactors = merging.settle(lov, state.tables.minima, impactors, verdicts)
    return with_findings(budget.with_cut(state, plan.least_ip, lov.ip_floor), minima, impactors)


def _plan_integration(state: LovState) -> Admitted:
    """Return the impactors to sample. The others keep their first estimates."""
    jobs = integration.impactors_to_sample(state.tables.impactors, state.tables.minima)
    is_wanted = integration.is_worth_sampling(jobs["row"], Conditions.of(state.problem))
    most = budget.most_jobs(state, budget.INTEGRATION)
    least_ip = budget.least_affordable_ip(jobs["row"]["ip"][is_wanted], most)
    is_wanted &= jobs["row"]["ip"] > least_ip
    return Admitted(jobs[is_wanted], jobs[~is_wanted], least_ip)


def _integrate(state: LovState, plan: Admitted, partition: Partition) -> Integrated:
    return Integrated(integration.integrate(state.problem, equal_share(plan.jobs, partition, _FEWEST_JOBS)))


def _merge_estimates(state: LovState, plan: Admitted, outputs: Sequence[Integrated]) -> LovState:
    """Give the impactors their final probabilities, and join them with the earlier findings that were set aside."""
    estimates = np.concatenate([each.estimates for each in outputs])
    impactors, minima = integration.with_estimates(state.tables.impactors, state.tables.minima, estimates)
    integration.keep_first_estimates(impactors, plan.cut["impactor"])
    if state.progress.earlier:
        minima, impactors = revision.join_findings(Findings(minima, impactors), state.progress.earlier)
    state = budget.with_cut(with_findings(state, minima, impactors), plan.least_ip, state.problem.ip_floor)
    return replace(state, progress=replace(state.progress, earlier=None))


def leans_on_prior(state: LovState) -> bool:
    """Tell whether the arc is so short that its fit needed a prior. No line can then stand for the orbits that fit."""
    observations = state.tables.prepared.get("observations")
    return observations is not None and bool(observations.attrs.get("leans_on_prior"))


def _blocks_to_count(state: LovState) -> Rows | None:
    return short_arcs.blocks_to_count() if leans_on_prior(state) else None


def _count(state: LovState, blocks: Rows, partition: Partition) -> Counted:
    return Counted(short_arcs.count(state.problem, equal_share(blocks, partition, _FEWEST_JOBS)))


def _merge_hits(state: LovState, blocks: Rows, outputs: Sequence[Counted]) -> LovState:
    hits = np.concatenate([each.hits for each in outputs])
    added = short_arcs.counted_impactors(state.problem, state.tables.impactors, hits)
    return with_findings(state, *revision.with_impactors(state.tables.minima, state.tables.impactors, added))


ASSESS = Step(
    name="assess", begin=_choose_minima, plan=_plan_assessment, work=_assess, output=Assessed, merge=_merge_verdicts
)
INTEGRATE = Step(name="integrate", plan=_plan_integration, work=_integrate, output=Integrated, merge=_merge_estimates)
COUNT = Step(name="count", plan=_blocks_to_count, work=_count, output=Counted, merge=_merge_hits)
