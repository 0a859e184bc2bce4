"""The two steps that search the full space, where the region is wide or minima of the LOV stay unresolved.

They belong to adaptive densification. The paper's method has no such search, so `--densify paper` and `off` skip them.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lovflow.flow import budget
from lovflow.flow.partitions import Partition, equal_share
from lovflow.flow.state import LovState
from lovflow.flow.step import Step
from lovflow.flow.steps.assessment import leans_on_prior, with_findings
from lovflow.flow.steps.densification import usual_radius_of
from lovflow.orbits.constants import Floats
from lovflow.risk import full_space, near_misses
from lovflow.risk.revision import with_impactors
from lovflow.tables.rows import ImpactorRows, Rows

_FEWEST_JOBS = 8  # a task gets at least this many minima or ends, so that their orbits fill the SIMD lanes
_RANDOM_SHARE = 0.95  # of the jobs that the budget allows; the rest are kept for the unresolved minima


class CorrectionPlan(NamedTuple):
    jobs: Rows
    least_ip: float  # if the budget has limited the random orbits, they are enough only for the impactors above this


class CorrectedMisses(NamedTuple):
    ends: Rows  # `near_misses.CORRECTED` rows
    unresolved_ip: Floats


class Weighed(NamedTuple):
    impactors: ImpactorRows  # only the new ones
    unresolved_ip: Floats


def _plan_corrections(state: LovState) -> CorrectionPlan | None:
    """Return the random orbits and the minima to correct. An arc whose fit leans on a prior gets `COUNT` instead."""
    if state.attrs["settings"]["densify"] != "adaptive" or leans_on_prior(state):
        return None
    lov, most = state.problem, budget.most_jobs(state, budget.FULL_SPACE)
    weights = np.concatenate([near_misses.wide_weights(state.approaches.read(each), lov) for each in state.partitions])
    orbits, least_ip = 0, 0.0
    if near_misses.is_wide(weights):
        orbits, least_ip = near_misses.orbits_to_draw(lov.ip_floor, usual_radius_of(state), int(_RANDOM_SHARE * most))
    jobs = near_misses.jobs_to_correct(orbits, state.tables.minima, lov.ip_floor, max(0, most - orbits))
    return CorrectionPlan(jobs, least_ip) if len(jobs) else None


def _correct(state: LovState, plan: CorrectionPlan, partition: Partition) -> CorrectedMisses:
    is_block = plan.jobs["block"] >= 0  # a block takes as long as hundreds of minima, so they are shared out apart
    blocks = equal_share(plan.jobs[is_block], partition, 1)
    jobs = np.concatenate([blocks, equal_share(plan.jobs[~is_block], partition, _FEWEST_JOBS)])
    return CorrectedMisses(*near_misses.correct_near_misses(state.problem, jobs))


def _with_unresolved(state: LovState, outputs: Sequence[CorrectedMisses | Weighed]) -> LovState:
    """Add what a step has left unresolved to the state. It is summed as one array, whatever the partitions."""
    added = float(np.concatenate([each.unresolved_ip for each in outputs]).sum())
    return replace(state, progress=replace(state.progress, unresolved_ip=state.progress.unresolved_ip + added))


def _hold_ends(state: LovState, plan: CorrectionPlan, outputs: Sequence[CorrectedMisses]) -> LovState:
    """Keep the ends of the corrections for the next step, as many of the likeliest as the budget allows."""
    floor = state.problem.ip_floor
    ends = np.concatenate([each.ends for each in outputs])
    in_order = np.lexsort((ends["ip"], ends["mjd_tdb"]))  # which is the same for any number of partitions
    jobs = full_space.ends_to_weigh(ends[in_order], floor)
    most = budget.most_jobs(state, budget.WEIGHING)
    if len(jobs) > most:  # where an impact is likely, thousands of random orbits lead to the same end
        jobs = full_space.without_repeats(jobs)
    least_ip = budget.least_affordable_ip(jobs["end"]["ip"], most)
    jobs = jobs[jobs["end"]["ip"] > least_ip]
    state = _with_unresolved(budget.with_cut(state, max(plan.least_ip, least_ip), floor), outputs)
    return replace(state, progress=replace(state.progress, to_weigh=jobs if len(jobs) else None))


def _ends_to_weigh(state: LovState) -> Rows | None:
    return state.progress.to_weigh


def _weigh(state: LovState, jobs: Rows, partition: Partition) -> Weighed:
    return Weighed(*full_space.weigh(state.problem, equal_share(jobs, partition, _FEWEST_JOBS), state.tables.impactors))


def _add_impactors(state: LovState, jobs: Rows, outputs: Sequence[Weighed]) -> LovState:
    findings = with_impactors(state.tables.minima, state.tables.impactors, [each.impactors for each in outputs])
    state = _with_unresolved(with_findings(state, *findings), outputs)
    return replace(state, progress=replace(state.progress, to_weigh=None))


CORRECT = Step(name="correct", plan=_plan_corrections, work=_correct, output=CorrectedMisses, merge=_hold_ends)
WEIGH = Step(name="weigh", plan=_ends_to_weigh, work=_weigh, output=Weighed, merge=_add_impactors)
