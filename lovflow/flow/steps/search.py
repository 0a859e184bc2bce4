"""The step that finds the minima of distance along the returns (sections 2.1 and 4.2 of the paper)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lovflow.flow import budget
from lovflow.flow.depth import floors_to_search, reopen
from lovflow.flow.partitions import Partition
from lovflow.flow.state import LovState, Stage, checkpoints_of
from lovflow.flow.step import Step
from lovflow.orbits.constants import Floats
from lovflow.returns.classification import is_at_a_hit, piece_probability, pieces_to_search, runs_of_hits
from lovflow.returns.table import Grouped
from lovflow.search.minima import find_minima, least_searched_ip
from lovflow.tables.rows import MinimumRows, Rows


class SearchPlan(NamedTuple):
    floors: Floats  # for each return the probability down to which to search it, or NaN if it is not searched
    runs: Rows  # PIECE rows: the runs of consecutive points that hit
    budget_ip: float = 0.0  # the budget allows no search below this


class Searched(NamedTuple):
    minima: MinimumRows


def sort_by_layer(minima: MinimumRows) -> MinimumRows:
    """Put the minima of earlier layers first, so that an impactor is credited to the first layer that finds it."""
    return minima[np.argsort(minima["origin"], kind="stable")]


def _begin(state: LovState) -> LovState:
    state.require(Stage.GROUP, by="search")
    state.check_inserted()
    return reopen(state)


def _plan(state: LovState) -> SearchPlan:
    """Find the runs of hits. One can span many partitions, so the points that hit are gathered from all of them."""
    floors, points, row_numbers = floors_to_search(state), [], []
    for partition in state.partitions:
        window = state.approaches.window(partition)
        wanted = np.flatnonzero(is_at_a_hit(window.rows) & partition.holds(window.rows["va_index"]))
        points.append(window.rows[wanted])
        row_numbers.append(window.first_row + wanted)
    runs = runs_of_hits(state.problem, Grouped(np.concatenate(points), state.tables.returns), ~np.isnan(floors))
    runs["approach"] = np.concatenate(row_numbers)[runs["approach"]]
    plan = SearchPlan(floors, runs)
    if len(state.approaches) <= (most := budget.most_jobs(state, budget.SEARCH)):  # there are fewer pieces than that
        return plan
    each_ip = []
    for partition in state.partitions:
        pieces = _pieces(state, plan, partition)
        ip = piece_probability(pieces)
        each_ip.append(ip[ip >= least_searched_ip(pieces, floors[pieces["return_id"]])])
    return plan._replace(budget_ip=budget.least_affordable_ip(np.concatenate(each_ip), most))


def _pieces(state: LovState, plan: SearchPlan, partition: Partition) -> Rows:
    """Return the pieces that begin in a partition.

    Their field `approach` is a row of the whole table. While the pieces are made, it is a row of the window.
    """
    lov, window = state.problem, state.approaches.window(partition)
    runs = plan.runs[partition.holds(plan.runs["va_index"])]
    runs["approach"] -= window.first_row
    pieces = pieces_to_search(lov, Grouped(window.rows, state.tables.returns), ~np.isnan(plan.floors), runs)
    pieces = partition.own_jobs(pieces)
    pieces["approach"] += window.first_row
    return pieces


def _search(state: LovState, plan: SearchPlan, partition: Partition) -> Searched:
    pieces, checkpoints = _pieces(state, plan, partition), checkpoints_of(state, state.problem, partition)
    return Searched(find_minima(checkpoints, pieces, plan.floors[pieces["return_id"]], plan.budget_ip))


def _merge(state: LovState, plan: SearchPlan, outputs: Sequence[Searched]) -> LovState:
    minima = sort_by_layer(np.concatenate([each.minima for each in outputs]))
    state = budget.with_cut(state, plan.budget_ip, np.fmin.reduce(plan.floors, initial=1.0))
    return replace(
        state, tables=replace(state.tables, minima=minima), progress=replace(state.progress, stage=Stage.SEARCH)
    )


SEARCH = Step(name="search", begin=_begin, plan=_plan, work=_search, output=Searched, merge=_merge)
