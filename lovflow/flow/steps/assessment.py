"""The three steps that turn minima into impactors with probabilities (section 5.2 of the paper).

They read no approaches. So their jobs are not tied to the partitions of the LOV, and each task takes an equal share.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lovflow.errors import InputError
from lovflow.flow.depth import floors_to_search
from lovflow.flow.partitions import Partition
from lovflow.flow.state import LovState, Stage, Tables
from lovflow.flow.step import Step
from lovflow.flow.steps.search import sort_by_layer
from lovflow.risk import assessment, integration, merging, revision, short_arcs
from lovflow.risk.revision import Findings
from lovflow.tables.rows import IMPACTOR, MINIMUM, ImpactorRows, MinimumRows, Rows

_FEWEST_JOBS = 64  # in a task's share: fewer would leave SIMD lanes empty


class Assessed(NamedTuple):
    impactors: ImpactorRows
    verdicts: Rows  # `assessment.VERDICT` rows, one for each candidate


class Integrated(NamedTuple):
    estimates: Rows  # one for each impactor that was sampled


class Counted(NamedTuple):
    hits: Rows  # one for each random orbit that hit


def _share(jobs: Rows, partition: Partition) -> Rows:
    """Return one task's share of the jobs. Those are neighbours on the LOV, and so meet the planets together.

    The shares in their order give the same sequence of jobs for any number of tasks.
    """
    jobs = jobs[np.argsort(np.floor(jobs["va_index"]), kind="stable")]
    interval, size = np.floor(jobs["va_index"]), max(_FEWEST_JOBS, -(-len(jobs) // partition.total))
    shares = np.split(jobs, np.searchsorted(interval, interval[size::size]))
    return shares[partition.number] if partition.number < len(shares) else jobs[:0]


def _with_findings(state: LovState, minima: MinimumRows, impactors: ImpactorRows) -> LovState:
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


def _candidates(state: LovState) -> Rows:
    minima = state.tables.minima
    return merging.candidates(state.problem, minima, floors_to_search(state)[minima["return_id"]])


def _assess(state: LovState, candidates: Rows, partition: Partition) -> Assessed:
    return Assessed(*assessment.assess(state.problem, _share(candidates, partition)))


def _merge_verdicts(state: LovState, candidates: Rows, outputs: Sequence[Assessed]) -> LovState:
    impactors = np.concatenate([each.impactors for each in outputs])
    verdicts = np.concatenate([each.verdicts for each in outputs])
    minima, impactors = merging.settle(state.problem, state.tables.minima, impactors, verdicts)
    return _with_findings(state, minima, impactors)


def _impactors_to_sample(state: LovState) -> Rows:
    return integration.impactors_to_sample(state.tables.impactors, state.tables.minima)


def _integrate(state: LovState, jobs: Rows, partition: Partition) -> Integrated:
    return Integrated(integration.integrate(state.problem, _share(jobs, partition)))


def _merge_estimates(state: LovState, jobs: Rows, outputs: Sequence[Integrated]) -> LovState:
    """Give the impactors their final probabilities, and join them with the earlier findings that were set aside."""
    estimates = np.concatenate([each.estimates for each in outputs])
    impactors, minima = integration.with_estimates(state.tables.impactors, state.tables.minima, estimates)
    if state.progress.earlier:
        minima, impactors = revision.join_findings(Findings(minima, impactors), state.progress.earlier)
    return replace(_with_findings(state, minima, impactors), progress=replace(state.progress, earlier=None))


def leans_on_prior(state: LovState) -> bool:
    """Tell whether the arc is so short that its fit needed a prior. No line can then stand for the orbits that fit."""
    observations = state.tables.prepared.get("observations")
    return observations is not None and bool(observations.attrs.get("leans_on_prior"))


def _blocks_to_count(state: LovState) -> Rows | None:
    return short_arcs.blocks_to_count() if leans_on_prior(state) else None


def _count(state: LovState, blocks: Rows, partition: Partition) -> Counted:
    return Counted(short_arcs.count(state.problem, _share(blocks, partition)))


def _merge_hits(state: LovState, blocks: Rows, outputs: Sequence[Counted]) -> LovState:
    hits = np.concatenate([each.hits for each in outputs])
    impactors, minima = short_arcs.with_counted(state.problem, state.tables.impactors, state.tables.minima, hits)
    return _with_findings(state, minima, impactors)


ASSESS = Step(
    name="assess", begin=_choose_minima, plan=_candidates, work=_assess, output=Assessed, merge=_merge_verdicts
)
INTEGRATE = Step(
    name="integrate", plan=_impactors_to_sample, work=_integrate, output=Integrated, merge=_merge_estimates
)
COUNT = Step(name="count", plan=_blocks_to_count, work=_count, output=Counted, merge=_merge_hits)
