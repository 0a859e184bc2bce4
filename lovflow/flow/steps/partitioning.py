"""The step that cuts the approaches of an existing result into partitions, so that the other steps can work on them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lovflow.flow.partitions import Block, Partition, Partitioned
from lovflow.flow.state import LovState, Stage
from lovflow.flow.step import Step
from lovflow.orbits.constants import Ints
from lovflow.tables.rows import APPROACH, ApproachRow, join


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


PARTITION = Step(name="partition", plan=_first_rows, work=_copy_partition, output=Rewritten, merge=_merge)
