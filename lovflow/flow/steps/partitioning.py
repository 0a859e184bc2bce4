"""The step that cuts the approaches of an existing result into partitions, so that the other steps can work on them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lovflow.densify import scouting
from lovflow.flow.partitions import Block, Partition, Partitioned
from lovflow.flow.state import LovState, Stage, checkpoints_of
from lovflow.flow.step import Step
from lovflow.flow.steps.densification import usual_radius_of
from lovflow.orbits.constants import Ints
from lovflow.returns.table import Grouped
from lovflow.tables.rows import APPROACH, ApproachRow, join

# At a floor this many times higher, scouting takes about a twentieth of the scouts. If their tracks exceed these bytes,
# the object as one partition could need 2 GB.
_TRIAL_FACTOR, _LARGE_TRIAL_BYTES = 100, 1e7
_MANY_PARTITIONS = 16  # of 61 virtual asteroids; the likeliest of them then holds a quarter of the probability


class Rewritten(NamedTuple):
    """The output of a step that only stores a partition's approaches anew."""

    approaches: Block[ApproachRow]


def _first_rows(state: LovState) -> Ints | None:
    """Return, for each whole `va_index` from 0 on, the number of the first row at or beyond it."""
    if state.progress.stage < Stage.SWEEP:
        return None
    va_index = np.concatenate([rows["va_index"] for rows in state.approaches.each_block(["va_index"])])
    return np.searchsorted(va_index, np.arange(len(state.tables.samples) + 2))


def _copy_partition(state: LovState, first_rows: Ints, partition: Partition) -> Rewritten:
    first_row, end_row = first_rows.take([partition.low, partition.high], mode="clip")
    return Rewritten(Block.of(join(APPROACH, state.approaches.read_range(first_row, end_row)), partition))


def _merge(state: LovState, first_rows: Ints, outputs: Sequence[Rewritten]) -> LovState:
    """Return the state with the new partitions. Any tracks were cut otherwise, and are computed again if needed."""
    return replace(state, approaches=Partitioned(tuple(each.approaches for each in outputs)), tracks=())


def partitions_for_coarse(state: LovState) -> int:
    """Return into how many partitions to cut a coarse sampling, given its state with one partition after the grouping.

    Most such objects are small, and are quickest as one partition. The scouts' tracks take the most memory. A trial of
    the scouting at a far higher floor tells how large they will become.
    """
    (whole,) = state.partitions
    lov = replace(state.problem, ip_floor=_TRIAL_FACTOR * state.problem.ip_floor)
    grouped = Grouped(state.approaches.read(whole), state.tables.returns)
    jobs = scouting.intervals_to_scout(lov, grouped, usual_radius_of(state))
    tracks = scouting.scout(checkpoints_of(state, lov, whole), whole.own_jobs(jobs))[2]
    return _MANY_PARTITIONS if tracks.nbytes > _LARGE_TRIAL_BYTES else 1


PARTITION = Step(name="partition", plan=_first_rows, work=_copy_partition, output=Rewritten, merge=_merge)
