"""The steps that insert a densification's new points into the stored approaches.

The new points change the returns. The paper's points and refinement's split the return that they belong to into parts,
and the scouts' points open returns of their own. So the plan first makes the new table of returns, and then each task
stores its partition again, with the new rows in their places and with the new labels. See `lovflow.returns.table`.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lovflow.densify import scouting
from lovflow.flow.partitions import Approaches, Block, Partition, Partitioned
from lovflow.flow.state import LovState
from lovflow.flow.step import Step
from lovflow.flow.steps.partitioning import Rewritten
from lovflow.orbits.constants import Ints
from lovflow.probing.sampled_lov import SampledLov
from lovflow.returns import table
from lovflow.returns.showers import pair
from lovflow.returns.table import Cuts
from lovflow.tables.codes import Layer
from lovflow.tables.rows import APPROACH, ApproachRows, AttemptRows, ReturnRows, join


class Insertion(NamedTuple):
    """The new points, and the tables as they will be once those are inserted."""

    new_approaches: Approaches
    layer: Layer
    cuts: Cuts | None  # where returns split; None for the scouts, whose points open new returns
    new_keys: Ints  # of the new returns, which are the last rows of `returns`
    returns: ReturnRows
    attempts: AttemptRows
    inserted_before: Ints  # for each new point, the present row of the approaches before which it will stand


def _new_rows(new_approaches: Approaches, partition: Partition) -> ApproachRows:
    """Return the new points that lie in a partition. Some may have been computed by the task of a neighbour."""
    rows = new_approaches.window(partition).rows
    return rows.compress(partition.holds(rows["va_index"]))


def _keys(cuts: Cuts | None, rows: ApproachRows) -> Ints:
    """Return the key of each point's new return."""
    return cuts.keys(rows) if cuts else scouting.keys(rows)


def _plan(layer: Layer, opens_returns: bool, state: LovState) -> Insertion | None:
    """Make the new returns. A return can span many partitions, so this reads them all, one after the other."""
    if state.progress.new_points is None:
        return None
    (attempts, new_approaches), returns = state.progress.new_points, state.tables.returns
    cuts = None if opens_returns else Cuts.of(attempts)
    swept_sigma = np.union1d(state.problem.grid, attempts["sigma"]) if opens_returns else state.problem.grid
    total, drafts, inserted_before, first_row = len(state.approaches.blocks), [], [], 0
    for number, old in enumerate(state.approaches.each_block()):
        new = _new_rows(new_approaches, Partition.of(number, total, len(state.tables.samples)))
        rows = join(APPROACH, [old, new])
        drafts.append(table.drafts_of(rows, _keys(cuts, rows), layer, swept_sigma))
        old_order, new_order = (pair(each["sigma"], each["mjd_tdb"]) for each in (old, new))
        inserted_before.append(first_row + np.sort(np.searchsorted(old_order, new_order, side="right")))
        first_row += len(old)
    combined = table.combined(drafts)
    new_returns = cuts.parts(combined, returns) if cuts else scouting.admitted(combined, returns)
    returns, attempts = table.appended(returns, new_returns), np.append(state.tables.attempts, attempts)
    return Insertion(new_approaches, layer, cuts, combined.keys, returns, attempts, np.concatenate(inserted_before))


def _insert(state: LovState, plan: Insertion, partition: Partition) -> Rewritten:
    rows = join(APPROACH, [state.approaches.read(partition), _new_rows(plan.new_approaches, partition)])
    rows = rows.take(table.table_order(rows))
    rows = table.relabelled(rows, _keys(plan.cuts, rows), plan.new_keys, plan.returns, plan.layer)
    return Rewritten(Block.of(rows, partition))


def _merge(state: LovState, plan: Insertion, outputs: Sequence[Rewritten]) -> LovState:
    if earlier := state.progress.earlier:  # its minima name rows of the approaches, and those rows have moved down
        minima = earlier.minima.copy()
        minima["approach"] += np.searchsorted(plan.inserted_before, minima["approach"], side="right")
        earlier = earlier._replace(minima=minima)
    return replace(
        state,
        tables=replace(state.tables, returns=plan.returns, attempts=plan.attempts),
        approaches=Partitioned(tuple(each.approaches for each in outputs)),
        progress=replace(state.progress, earlier=earlier, new_points=None),
    )


def _insertion(name: str, layer: Layer, *, opens_returns: bool = False) -> Step[SampledLov, Insertion, Rewritten]:
    return Step(name=name, plan=partial(_plan, layer, opens_returns), work=_insert, output=Rewritten, merge=_merge)


INSERT_DENSIFIED = _insertion("insert_densified", Layer.DENSIFICATION)
INSERT_SCOUTED = _insertion("insert_scouted", Layer.ADAPTIVE, opens_returns=True)
INSERT_REFINED = _insertion("insert_refined", Layer.ADAPTIVE)
