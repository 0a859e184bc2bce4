"""The step that labels the sweep's approaches by shower and return (section 2.1 of the paper).

It starts from the sweep's points alone, also in a result that has been densified.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lovflow.flow.partitions import Block, Partition, Partitioned
from lovflow.flow.state import LovState, Stage
from lovflow.flow.step import Step
from lovflow.flow.steps.sweep import drop_findings
from lovflow.orbits.constants import Ints
from lovflow.returns import table
from lovflow.returns.showers import label_returns
from lovflow.tables.codes import Layer
from lovflow.tables.rows import APPROACH, NO_RETURN, RETURN, ApproachRow, ReturnRows, dtype_of_columns

_COLUMNS = ["va_index", "mjd_tdb", "body", "origin"]


class Labels(NamedTuple):
    """The shower and the return of the sweep's approaches, with an array for each partition."""

    showers: list[Ints]
    return_ids: list[Ints]


class Labelled(NamedTuple):
    approaches: Block[ApproachRow]
    return_ids: Ints  # of the returns that have points in the partition
    returns: ReturnRows  # what those points tell of each


def _begin(state: LovState) -> LovState:
    state.require(Stage.SWEEP, by="group")
    return drop_findings(state)


def _label(state: LovState) -> Labels:
    """Tell showers and returns apart. A return can span the whole LOV, so this reads four columns of every row."""
    blocks = [
        rows[_COLUMNS][rows["origin"] == Layer.SWEEP].astype(dtype_of_columns(APPROACH, _COLUMNS))
        for rows in state.approaches.each_block(_COLUMNS)
    ]
    points, ends = np.concatenate(blocks), np.cumsum([len(block) for block in blocks])[:-1]
    showers = table.label_showers_by_body(points)
    return_ids = label_returns(showers, points["va_index"], points["mjd_tdb"])
    return Labels(np.split(showers, ends), np.split(return_ids, ends))


def _write_labels(state: LovState, labels: Labels, partition: Partition) -> Labelled:
    rows = state.approaches.read(partition)
    rows = rows.compress(rows["origin"] == Layer.SWEEP)
    rows["shower"], rows["interval_shape"], rows["interval_outcome"] = labels.showers[partition.number], 0, 0
    for label in table.LABELS.values():
        rows[label] = labels.return_ids[partition.number]
    drafts = table.drafts_of(rows, rows["return_id"], Layer.SWEEP, table.SweptOrbits.of(state.problem.grid))
    return Labelled(Block.of(rows, partition), drafts.keys, drafts.returns)


def _merge(state: LovState, labels: Labels, outputs: Sequence[Labelled]) -> LovState:
    returns = table.combine([table.Drafts(each.return_ids, each.returns) for each in outputs]).returns
    returns["parent_id"] = NO_RETURN
    settings = state.attrs["settings"]
    planned_densify = state.progress.planned_densify or settings["densify"]
    return replace(
        state.with_attrs(settings=settings | {"densify": "off"}),
        tables=replace(state.tables, returns=table.append_returns(np.zeros(0, RETURN), returns)),
        approaches=Partitioned(tuple(each.approaches for each in outputs)),
        progress=replace(state.progress, stage=Stage.GROUP, planned_densify=planned_densify),
    )


GROUP = Step(name="group", begin=_begin, plan=_label, work=_write_labels, output=Labelled, merge=_merge)
