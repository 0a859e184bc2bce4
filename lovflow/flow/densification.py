"""The steps that add points: their work on one stretch, and the merge of what they found into the tables."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lovflow.densify import paper, refinement, scouting
from lovflow.flow.head import Head
from lovflow.flow.requests import Request
from lovflow.flow.stretches import Place, Stretch
from lovflow.orbits.constants import Floats, Ints, Mask
from lovflow.probing.sampled_lov import SampledLov
from lovflow.returns import table
from lovflow.returns.showers import pair
from lovflow.returns.table import Cuts, Drafts
from lovflow.tables.codes import Layer
from lovflow.tables.rows import APPROACH, ATTEMPT, Rows, join

Found = tuple[Rows, Rows]  # attempts, and the approaches of those that succeeded
NOTHING: Found = np.zeros(0, ATTEMPT), np.zeros(0, APPROACH)


class Order(NamedTuple):
    """A request as the stretches need it."""

    request: Request
    lov: SampledLov  # with the request's floor
    marked: Mask  # the returns that are meant


def order_for(step: "Step", head: Head, request: Request | None) -> Order | None:
    """None if the request does not call for this step. Scouts look for new returns, so named ones get none."""
    if request is None or (step.layer == Layer.ADAPTIVE and request.mode != "adaptive"):
        return None
    if step.opens_returns and request.returns:
        return None
    return Order(request, replace(head.lov, ip_floor=request.ip_floor or 1), request.marks(head.rows["returns"]))


def _by_paper(stretch: Stretch, order: Order) -> Found:
    only = order.marked & stretch.is_own(stretch.head.rows["returns"], "first_va_index")
    also_far = order.request.mode == "paper" or order.request.returns is not None
    jobs = paper.short_returns(order.lov, stretch.grouped, only, also_far=also_far)
    return paper.densify(stretch.checkpoints(order.lov), stretch.own(jobs))


def _scout(stretch: Stretch, order: Order, focused_radius: float) -> tuple[Rows, Rows, Rows]:
    """With the scouts' tracks, if they have the checkpoints of the whole LOV."""
    first, last = order.request.span_mjd_tdb
    lov = replace(order.lov, until_mjd_tdb=min(last, order.lov.until_mjd_tdb))
    jobs = stretch.own(scouting.intervals_to_scout(lov, stretch.grouped, focused_radius))
    attempts, added, tracks = scouting.scout(stretch.checkpoints(lov), jobs, first)
    return attempts, added, tracks if lov.until_mjd_tdb == order.lov.until_mjd_tdb else tracks[:0]


def _refine(stretch: Stretch, order: Order) -> Found:
    pieces = refinement.pieces_to_refine(order.lov, stretch.grouped, order.marked)
    return refinement.refine(stretch.checkpoints(order.lov), stretch.own(pieces))


class Step(NamedTuple):
    name: str
    layer: Layer
    work: Callable[..., tuple[Rows, ...]]  # gives `Found`, and after that any tracks
    opens_returns: bool = False  # the others split the returns that they densify


_PAPER = Step("densify", Layer.DENSIFICATION, _by_paper)
STEPS = {
    "off": (),
    "paper": (_PAPER,),
    # The paper's points would be cheaper after the scouts, but would then differ by rounding from its own mode's.
    "adaptive": (_PAPER, Step("scout", Layer.ADAPTIVE, _scout, True), Step("refine", Layer.ADAPTIVE, _refine)),
}


class Tried(NamedTuple):
    """The attempts of all stretches in one step."""

    step: Step
    attempts: Rows
    cuts: Cuts
    samples: Floats  # the σ that were propagated to the horizon

    @staticmethod
    def of(step: Step, head: Head, *parts: Rows) -> "Tried":
        attempts = np.concatenate(parts)
        samples = np.union1d(head.lov.grid, attempts["sigma"]) if step.opens_returns else head.lov.grid
        return Tried(step, attempts, Cuts.of(attempts), samples)

    def keys(self, approaches: Rows) -> Ints:
        return scouting.keys(approaches) if self.step.opens_returns else self.cuts.keys(approaches)


class Draft(NamedTuple):
    """One stretch's share of the new returns, and the rows before which its new points will stand."""

    returns: Drafts
    inserted_at: Ints
    length: int


def _added(place: Place, head: Head, found: tuple[Rows, ...]) -> Rows:
    """A point can lie beyond the stretch that asked for it, so `found` has those of the neighbours too."""
    rows = join(APPROACH, list(found))
    return rows.compress(place.holds(head, rows["va_index"]))


def draft(place: Place, head: Head, tried: Tried, approaches: Rows, *found: Rows) -> Draft:
    added = _added(place, head, found)
    rows = join(APPROACH, [approaches, added])
    old, new = (pair(each["sigma"], each["mjd_tdb"]) for each in (approaches, added))
    drafts = table.drafts_of(rows, tried.keys(rows), tried.step.layer, tried.samples)
    return Draft(drafts, np.sort(np.searchsorted(old, new, side="right")), len(approaches))


def new_keys(*drafts: Draft) -> Ints:
    return np.unique(np.concatenate([each.returns.keys for each in drafts]))


def merged_head(head: Head, tried: Tried, *drafts: Draft) -> Head:
    returns, new = head.rows["returns"], table.combined([each.returns for each in drafts])
    parts = scouting.admitted(new, returns) if tried.step.opens_returns else tried.cuts.parts(new, returns)
    rows = {"returns": table.appended(returns, parts), "attempts": np.append(head.rows["attempts"], tried.attempts)}
    if "earlier_minima" in head.rows:  # they name rows of the approaches, which move down
        firsts = np.cumsum([0, *(each.length for each in drafts[:-1])])
        inserted_at = np.concatenate([first + each.inserted_at for first, each in zip(firsts, drafts, strict=True)])
        rows["earlier_minima"] = minima = head.rows["earlier_minima"].copy()
        minima["approach"] += np.searchsorted(inserted_at, minima["approach"], side="right")
    return head.updated(None, **rows)


def merged_stretch(place: Place, head: Head, tried: Tried, keys: Ints, approaches: Rows, *found: Rows) -> Rows:
    """With the `head` that has the new returns."""
    if not len(tried.attempts):
        return approaches
    rows = join(APPROACH, [approaches, _added(place, head, found)])
    rows = rows.take(table.table_order(rows))
    return table.relabelled(rows, tried.keys(rows), keys, head.rows["returns"], tried.step.layer)
