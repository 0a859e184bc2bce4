"""The three steps that compute new points of the LOV: the paper's densification, scouting and refinement.

The approaches of each task's new points are saved as a table of their own. The step after it, from `insertion.py`,
inserts them into the partitions of the object's approaches.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lovflow.densify import paper, refinement, scouting
from lovflow.flow import budget
from lovflow.flow.depth import enter_request, reopen, resolve_request
from lovflow.flow.partitions import Block, Partition, Partitioned
from lovflow.flow.requests import Request
from lovflow.flow.state import LovState, NewPoints, Stage, checkpoints_of
from lovflow.flow.step import Step
from lovflow.orbits.constants import Floats, Mask
from lovflow.probing.sampled_lov import SampledLov
from lovflow.returns.classification import piece_probability
from lovflow.returns.table import Grouped
from lovflow.tables.rows import ApproachRow, AttemptRows, Rows

# An object's pieces are assumed to take no more propagations each than this, on average. Those of the most chaotic
# objects of a risk list take about 15.
_DEAR_PIECE_PROPAGATIONS = 30
_TRIAL_STEP = 32  # a trial refines one piece in so many, which is hundreds of them at the default budget


class Selection(NamedTuple):
    """The returns to densify, and how deeply."""

    request: Request
    lov: SampledLov  # the object's, with the request's floor
    is_selected: Mask  # for each return


class Densified(NamedTuple):
    attempts: AttemptRows
    approaches: Block[ApproachRow]  # of the attempts that succeeded


class ScoutingPlan(NamedTuple):
    lov: SampledLov  # the object's, with the floor that the budget allows, and the request's last date as the horizon
    from_mjd_tdb: float
    focused_radius: float
    requested_floor: float


class RefinementPlan(NamedTuple):
    selection: Selection
    least_ip: float  # the budget allows only the pieces above this, and refines them no deeper


class Scouted(NamedTuple):
    attempts: AttemptRows
    approaches: Block[ApproachRow]
    tracks: Block[Any]


def _take_up_request(state: LovState) -> LovState:
    """Settle the mode and the floor of the state's request, for all three steps. It becomes None if it adds nothing."""
    state.require(Stage.GROUP, by="densify")
    request = state.progress.request and resolve_request(state.progress.request, state)
    state = state.with_request(request)
    return enter_request(request, reopen(state)) if request else state


def select_returns(state: LovState) -> Selection | None:
    """Return the plan of a step that densifies the requested returns, or None if nothing is requested."""
    if (request := state.progress.request) is None:
        return None
    return Selection(request, state.problem.with_floor(request.floor), request.marks(state.tables.returns))


def _select_if_adaptive(state: LovState) -> Selection | None:
    selection = select_returns(state)
    return selection if selection and selection.request.mode == "adaptive" else None


def usual_radius_of(state: LovState) -> float:
    """Estimate the focused radius that the object's impactors will have, from the approaches of its sweep."""
    blocks = state.approaches.each_block(["body", "origin", "distance_km", "focused_radius"])
    return scouting.usual_radius(*map(scouting.depths, blocks))


def _plan_scouting(state: LovState) -> ScoutingPlan | None:
    """Return where to scout. Scouts look for new returns, so a request that names its returns needs none."""
    if (selection := _select_if_adaptive(state)) is None or selection.request.returns:
        return None
    first_mjd_tdb, last_mjd_tdb = selection.request.span_mjd_tdb
    lov = selection.lov
    if last_mjd_tdb < lov.until_mjd_tdb:
        lov = replace(lov, until_mjd_tdb=last_mjd_tdb)
    radius, most = usual_radius_of(state), budget.most_jobs(state, budget.SCOUTING)
    floor = scouting.affordable_floor(lov, state.tables.samples["drift_au"], radius, most)
    return ScoutingPlan(lov.with_floor(floor), first_mjd_tdb, radius, lov.ip_floor)


def _grouped(state: LovState, partition: Partition) -> Grouped:
    return Grouped(state.approaches.window(partition).rows, state.tables.returns)


def _densify(state: LovState, selection: Selection, partition: Partition) -> Densified:
    request, lov = selection.request, selection.lov
    begins_here = partition.holds(state.tables.returns["first_va_index"])
    also_far = request.mode == "paper" or request.returns is not None
    jobs = paper.short_returns(lov, _grouped(state, partition), selection.is_selected & begins_here, also_far=also_far)
    attempts, approaches = paper.densify(checkpoints_of(state, lov, partition), partition.own_jobs(jobs))
    return Densified(attempts, Block.of(approaches, partition))


def _scout(state: LovState, plan: ScoutingPlan, partition: Partition) -> Scouted:
    jobs = partition.own_jobs(scouting.intervals_to_scout(plan.lov, _grouped(state, partition), plan.focused_radius))
    attempts, approaches, tracks = scouting.scout(checkpoints_of(state, plan.lov, partition), jobs, plan.from_mjd_tdb)
    if plan.lov.until_mjd_tdb != state.problem.until_mjd_tdb:  # their checkpoints are not those of the later steps
        tracks = tracks[:0]
    # The tracks are the largest table, and a neighbour needs so few of them that it computes those again.
    return Scouted(attempts, Block.of(approaches, partition), Block.of(tracks))


def _pieces_to_refine(state: LovState, selection: Selection, partition: Partition) -> Rows:
    grouped = _grouped(state, partition)
    return partition.own_jobs(refinement.pieces_to_refine(selection.lov, grouped, selection.is_selected))


def _refine_pieces(state: LovState, plan: RefinementPlan, partition: Partition, pieces: Rows) -> Densified:
    """Refine those of a partition's pieces that the plan allows, down to the floor that it allows."""
    lov = plan.selection.lov.with_floor(max(plan.selection.lov.ip_floor, plan.least_ip))
    pieces = pieces[piece_probability(pieces) > plan.least_ip] if plan.least_ip else pieces
    attempts, approaches = refinement.refine(checkpoints_of(state, lov, partition), pieces)
    return Densified(attempts, Block.of(approaches, partition))


def _within_budget(state: LovState, plan: RefinementPlan, piece_ip: Floats) -> RefinementPlan:
    """Return the plan with its floor doubled until a trial on some of the pieces shows that the budget allows it.

    `piece_ip` has the probabilities of all pieces. The trial's are taken at equal steps in their order.
    """
    chosen_ip, samples = np.sort(piece_ip)[::-1][_TRIAL_STEP // 2 :: _TRIAL_STEP], {}
    for partition in state.partitions:
        pieces = _pieces_to_refine(state, plan.selection, partition)
        if len(chosen := pieces[np.isin(piece_probability(pieces), chosen_ip)]):
            samples[partition] = chosen
    pieces_per_sample = len(piece_ip) / max(1, sum(map(len, samples.values())))
    while True:
        spent = sum(len(_refine_pieces(state, plan, *each).attempts) for each in samples.items())
        if spent * pieces_per_sample <= budget.most_propagations(state, budget.REFINEMENT):
            return plan
        plan = plan._replace(least_ip=min(1.0, 2 * max(plan.least_ip, plan.selection.lov.ip_floor)))


def _plan_refinement(state: LovState) -> RefinementPlan | None:
    """Return what to refine.

    Pieces with many folds take far more propagations than the usual charge. If there are enough pieces for that to
    exceed the budget, a trial measures their cost. There are fewer pieces than approaches, so the pieces need counting
    only if the approaches are many.
    """
    if (selection := _select_if_adaptive(state)) is None:
        return None
    surely_affordable = budget.most_propagations(state, budget.REFINEMENT) / _DEAR_PIECE_PROPAGATIONS
    if len(state.approaches) <= surely_affordable:
        return RefinementPlan(selection, 0.0)
    ip = np.concatenate([piece_probability(_pieces_to_refine(state, selection, each)) for each in state.partitions])
    plan = RefinementPlan(selection, budget.least_affordable_ip(ip, budget.most_jobs(state, budget.REFINEMENT)))
    return plan if len(ip) <= surely_affordable else _within_budget(state, plan, ip)


def _refine(state: LovState, plan: RefinementPlan, partition: Partition) -> Densified:
    return _refine_pieces(state, plan, partition, _pieces_to_refine(state, plan.selection, partition))


def hold_new_points(state: LovState, plan: object, outputs: Sequence[Densified | Scouted]) -> LovState:
    """Return the state with a handle to the new points, which the next step inserts."""
    state.check_inserted()
    attempts = np.concatenate([each.attempts for each in outputs])
    new_points = NewPoints(attempts, Partitioned(tuple(each.approaches for each in outputs)))
    return replace(state, progress=replace(state.progress, new_points=new_points if len(attempts) else None))


def _hold_scouts(state: LovState, plan: ScoutingPlan, outputs: Sequence[Scouted]) -> LovState:
    tracks = Partitioned(tuple(each.tracks for each in outputs))
    state = budget.with_cut(state, plan.lov.ip_floor, plan.requested_floor)
    return replace(hold_new_points(state, plan, outputs), tracks=(*state.tracks, tracks))


def _hold_refined(state: LovState, plan: RefinementPlan, outputs: Sequence[Densified]) -> LovState:
    return hold_new_points(budget.with_cut(state, plan.least_ip, plan.selection.lov.ip_floor), plan, outputs)


DENSIFY = Step(
    name="densify",
    begin=_take_up_request,
    plan=select_returns,
    work=_densify,
    output=Densified,
    merge=hold_new_points,
)
SCOUT = Step(name="scout", plan=_plan_scouting, work=_scout, output=Scouted, merge=_hold_scouts)
REFINE = Step(name="refine", plan=_plan_refinement, work=_refine, output=Densified, merge=_hold_refined)
