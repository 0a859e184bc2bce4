"""The step that propagates the virtual asteroids, and finds their close approaches (section 2.1 of the paper)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lovflow.flow.partitions import Block, Partition, Partitioned
from lovflow.flow.state import LovState, Progress, Stage, Tables
from lovflow.flow.step import Step, always
from lovflow.probing import sweep
from lovflow.tables.rows import ApproachRow, SampleRows


class Swept(NamedTuple):
    samples: SampleRows  # with their fates
    approaches: Block[ApproachRow]
    tracks: Block[Any]


def drop_findings(state: LovState) -> LovState:
    """Return the state without its returns and all that was made from them, since new ones are about to be made."""
    tables = Tables(state.tables.prepared, state.tables.samples)
    progress = Progress(min(state.progress.stage, Stage.SWEEP), state.progress.planned_densify)
    return replace(state.without_attrs("summary", "densified", "budget_ip"), tables=tables, progress=progress)


def _sweep(state: LovState, plan: object, partition: Partition) -> Swept:
    own = state.tables.samples[partition.holds(state.tables.samples["va_index"])]
    samples, approaches, tracks = sweep.sweep(state.problem, own)
    return Swept(samples, Block.of(approaches, partition), Block.of(tracks, partition))


def _merge(state: LovState, plan: object, outputs: Sequence[Swept]) -> LovState:
    return replace(
        state,
        tables=replace(state.tables, samples=np.concatenate([each.samples for each in outputs])),
        approaches=Partitioned(tuple(each.approaches for each in outputs)),
        tracks=(Partitioned(tuple(each.tracks for each in outputs)),),
        progress=replace(state.progress, stage=Stage.SWEEP),
    )


SWEEP = Step(name="sweep", begin=drop_findings, plan=always, work=_sweep, output=Swept, merge=_merge)
