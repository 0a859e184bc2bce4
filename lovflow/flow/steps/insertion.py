"""The steps that insert a densification's new points into the stored approaches.

The new points change the returns. The paper's points and refinement's split the return that they belong to into parts,
and the scouts' points open returns of their own. So the plan first makes the new table of returns, and then each task
makes its partition again, with the new rows in their places and with the new labels. See `lovflow.returns.table`.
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
from lovflow.orbits.constants import Floats, Ints
from lovflow.probing.sampled_lov import SampledLov
from lovflow.returns import table
from lovflow.returns.showers import pair
from lovflow.returns.table import Cuts
from lovflow.tables.codes import Attempt, Layer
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


class _PartitionRows(NamedTuple):
    stored: ApproachRows
    new: ApproachRows  # the new points to insert: each once, and none that is stored already
    taken: ApproachRows  # the new points that are left out, because another return has the same approach


class _Placed(NamedTuple):
    drafts: table.Drafts  # of the new returns
    inserted_before: Ints
    new_sigma: Floats


def _read(state: LovState, new_approaches: Approaches, partition: Partition) -> _PartitionRows:
    """Read a partition and the new points that lie in it, some of which a neighbour's task may have computed."""
    stored, new = state.approaches.read(partition), new_approaches.window(partition).rows
    return _PartitionRows(stored, *table.without_repeats(stored, new.compress(partition.holds(new["va_index"]))))


def _keys(cuts: Cuts | None, rows: ApproachRows) -> Ints:
    """Return the key of each point's new return."""
    return cuts.keys(rows) if cuts else scouting.keys(rows)


def _place(
    state: LovState, new_approaches: Approaches, cuts: Cuts | None, layer: Layer, swept: table.SweptOrbits
) -> _Placed:
    """Find where the new points fall. A return can span many partitions, so this reads them all, one by one."""
    drafts, inserted_before, new_sigma, first_row = [], [], [], 0
    for partition in state.partitions:
        stored, new, _ = _read(state, new_approaches, partition)
        rows = join(APPROACH, [stored, new])
        drafts.append(table.drafts_of(rows, _keys(cuts, rows), layer, swept))
        stored_order, new_order = (pair(each["sigma"], each["mjd_tdb"]) for each in (stored, new))
        inserted_before.append(first_row + np.sort(np.searchsorted(stored_order, new_order, side="right")))
        new_sigma.append(new["sigma"].copy())
        first_row += len(stored)
    return _Placed(table.combine(drafts), np.concatenate(inserted_before), np.concatenate(new_sigma))


def _plan_splitting(layer: Layer, state: LovState) -> Insertion | None:
    """Split each densified return at its failed attempts.

    An attempt whose point another return has counts as failed. The return then ends there, and the search follows that
    end as far as the other return's point.
    """
    if state.progress.new_points is None:
        return None
    attempts, new_approaches = state.progress.new_points.attempts.copy(), state.progress.new_points.approaches
    taken = join(APPROACH, [_read(state, new_approaches, partition).taken for partition in state.partitions])
    attempts["success"] &= ~np.isin(
        pair(attempts["return_id"], attempts["sigma"]), pair(taken["return_id"], taken["sigma"])
    )
    cuts = Cuts.of(attempts)
    drafts, inserted_before, _ = _place(state, new_approaches, cuts, layer, table.SweptOrbits.of(state.problem.grid))
    returns = table.append_returns(state.tables.returns, cuts.parts(drafts, state.tables.returns))
    attempts = np.append(state.tables.attempts, attempts)
    return Insertion(new_approaches, layer, cuts, drafts.keys, returns, attempts, inserted_before)


def _plan_opening(state: LovState) -> Insertion | None:
    """Open the scouts' returns. A later densification passes through the same scouts again, and lists each once."""
    if state.progress.new_points is None:
        return None
    (scouts, new_approaches), earlier = state.progress.new_points, state.tables.attempts
    swept = table.SweptOrbits.of(state.problem.grid, scouts)
    drafts, inserted_before, new_sigma = _place(state, new_approaches, None, Layer.ADAPTIVE, swept)
    returns = table.append_returns(state.tables.returns, scouting.admit_returns(drafts, state.tables.returns))
    scouts = scouts[~np.isin(scouts["sigma"], earlier["sigma"][earlier["kind"] == Attempt.SCOUT])]
    scouts["success"] = False
    attempts = np.append(earlier, scouts)
    attempts["success"] |= (attempts["kind"] == Attempt.SCOUT) & np.isin(attempts["sigma"], new_sigma)
    return Insertion(new_approaches, Layer.ADAPTIVE, None, drafts.keys, returns, attempts, inserted_before)


def _insert(state: LovState, plan: Insertion, partition: Partition) -> Rewritten:
    stored, new, _ = _read(state, plan.new_approaches, partition)
    rows = join(APPROACH, [stored, new])
    rows = rows.take(table.table_order(rows))
    rows = table.relabel(rows, _keys(plan.cuts, rows), plan.new_keys, plan.returns, plan.layer)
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


def splitting_insertion(name: str, layer: Layer) -> Step[SampledLov, Insertion, Rewritten]:
    """Return a step that inserts points which were added to existing returns, and makes new returns of that layer."""
    return Step(name=name, plan=partial(_plan_splitting, layer), work=_insert, output=Rewritten, merge=_merge)


INSERT_DENSIFIED = splitting_insertion("insert_densified", Layer.DENSIFICATION)
INSERT_SCOUTED = Step(name="insert_scouted", plan=_plan_opening, work=_insert, output=Rewritten, merge=_merge)
INSERT_REFINED = splitting_insertion("insert_refined", Layer.ADAPTIVE)
