"""The one chain of stages, which `run`, `densify` and `lovflow.stages` all use.

A stage takes a `Flow` and returns a new one, and computes nothing. Where a flow has `parts`, each costly task saves
its result in the store, and takes it from there if it is saved already.
"""

from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np
import xarray as xr
from dask.delayed import Delayed

from lovflow.densify import scouting
from lovflow.errors import InputError
from lovflow.flow import densification, findings, grouping, requests
from lovflow.flow.carrying import Flow, handing_on, held, items, once
from lovflow.flow.graph import node
from lovflow.flow.head import ROW_TABLES, Head
from lovflow.flow.requests import Request
from lovflow.flow.stretches import Place, Stretch, for_each_stretch, places
from lovflow.orbits.constants import Ints
from lovflow.probing import sweep as sweeping
from lovflow.returns import table
from lovflow.store.parts import Arrays, Parts
from lovflow.store.reading import is_ranged
from lovflow.tables.codes import Layer
from lovflow.tables.datasets import to_dataset, to_rows
from lovflow.tables.rows import APPROACH, ATTEMPT, NO_RETURN, RETURN, Rows

_FEWEST_JOBS = 64  # in a chunk of the assessment: fewer would leave SIMD lanes empty


def _rows_of(place: Place, head: Head, approaches: xr.Dataset | None, va_index: Any) -> Rows:
    if approaches is None:
        return np.zeros(0, APPROACH)
    own = approaches.isel(approach=slice(*np.searchsorted(va_index, place.limits(head))))
    return to_rows(own, APPROACH)


def _va_index(approaches: xr.Dataset | None) -> Any:
    if approaches is None:
        return None
    va_index = approaches["va_index"].variable.compute(scheduler="synchronous").values
    if not (np.diff(va_index) >= 0).all():
        raise InputError("the stages need the table `approaches` whole and in its own order; select with returns=")
    return va_index


def checked(chunks: int) -> int:
    if chunks < 1:
        raise InputError(f"the number of chunks must be at least 1, and is {chunks}")
    return chunks


def _head_of_lov(tree: xr.DataTree) -> Head:
    if is_ranged(tree.attrs):
        raise InputError(f"{tree.attrs['object']} was computed by ranging, and has no LOV for this stage to work on")
    return Head.of(tree)


def begin(tree: Delayed, chunks: int, parts: Parts | None = None) -> Flow:
    """From the tables of any stage, or from a stored result. Of lazy approaches, each task reads only its stretch."""
    head = node("head", _head_of_lov, tree)
    whole = node("open", lambda tree: tree["approaches"].to_dataset() if "approaches" in tree.children else None, tree)
    va_index = node("index", _va_index, whole)
    readers = [partial(held, parts, chunks, partial(_rows_of, at)) for at in places(checked(chunks))]
    return Flow(head, [node("read", each, head, whole, va_index) for each in readers], parts)


def _tree(head: Head, *approaches: Rows) -> xr.DataTree:
    tables = dict(head.tables())
    if head.is_swept:
        tables["approaches"] = to_dataset("approaches", np.concatenate(approaches))
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=head.attrs), **tables})


def gathered(flow: Flow) -> Delayed:
    """All tables in one tree in memory, for a caller who wants that. Nothing that writes a store does."""
    return node("gather", _tree, flow.head, *flow.approaches)


def _needs_returns(stage: str, head: Head) -> Head:
    if not head.is_swept or not {"returns", "attempts"} <= set(head.rows):
        raise InputError(f"{stage} needs the tables as group leaves them")
    return head


def _as_sampled(head: Head) -> Head:
    """Without all that was made from the approaches."""
    return head.without([*ROW_TABLES.keys() - {"samples"}, "summary", "densified", "pending"])


def _sweep(parts: Parts | None, place: Place, head: Head, *after: Any) -> Arrays:
    """A second call, which `after` holds back until the first has ended, reads what that has stored."""
    samples = head.rows["samples"]
    compute = partial(sweeping.sweep, head.lov, samples[place.holds(head, samples["va_index"])])
    return once(parts, "sweep", place, compute, tables={1: "approaches"})


def _swept(head: Head, *samples: Rows) -> Head:
    return _as_sampled(head)._replace(is_swept=True).updated(samples=np.concatenate(samples))


def sweep(flow: Flow) -> Flow:
    """Each task stores the approaches of its stretch, and the later stages read them from there."""
    tasks = [partial(_sweep, flow.parts, at) for at in places(len(flow.approaches))]
    results = [node("sweep", task, flow.head) for task in tasks]
    samples, flow = items("fates", results, 0), handing_on(flow._replace(tracks=()), results)
    if flow.parts:
        results = [node("read", task, flow.head, stored) for task, stored in zip(tasks, samples, strict=True)]
    approaches = [flow.rows("approaches", itemgetter(1), each) for each in results]
    return flow._replace(head=node("swept", _swept, flow.head, *samples), approaches=approaches)


def _points_of_sweep(approaches: Rows) -> Rows:
    rows = approaches[approaches["origin"] == Layer.SWEEP]
    return grouping.points(rows["va_index"], rows["mjd_tdb"], rows["body"])


def _labelled(approaches: Rows, shower: Ints, return_id: Ints) -> Rows:
    rows = approaches[approaches["origin"] == Layer.SWEEP]
    rows["shower"], rows["interval_shape"], rows["interval_outcome"] = shower, 0, 0
    for label in table.LABELS.values():
        rows[label] = return_id
    return rows


def _describe(head: Head, rows: Rows) -> table.Drafts:
    return table.drafts_of(rows, rows["return_id"], Layer.SWEEP, head.lov.grid)


def _grouped(head: Head, *drafts: table.Drafts) -> Head:
    if not head.is_swept:
        raise InputError("group needs the tables as sweep leaves them")
    returns, settings = table.combined(drafts).returns, head.attrs["settings"]
    returns["parent_id"] = NO_RETURN
    planned = head.attrs.get("planned_densify", settings["densify"])
    attrs = {"settings": settings | {"densify": "off"}, "planned_densify": planned}
    returns = table.appended(np.zeros(0, RETURN), returns)
    return _as_sampled(head).updated(attrs, returns=returns, attempts=np.zeros(0, ATTEMPT))


def group(flow: Flow) -> Flow:
    """It starts from the sweep's points, also in a result that has more."""
    labels = grouping.labels([node("points", _points_of_sweep, each) for each in flow.approaches])
    approaches = [flow.rows("label", _labelled, *each) for each in zip(flow.approaches, *labels, strict=True)]
    drafts = [node("describe", _describe, flow.head, each) for each in approaches]
    return flow._replace(head=node("returns", _grouped, flow.head, *drafts), approaches=approaches)


def _add_points(step: densification.Step, parts: Parts | None, stretch: Stretch, order: Any, *more: Any) -> Arrays:
    if order is None:
        return densification.NOTHING
    return once(parts, step.name, stretch.place, partial(step.work, stretch, order, *more))


def _densified(flow: Flow, step: densification.Step, request: Delayed) -> Flow:
    shared = [node("order", partial(densification.order_for, step), flow.head, request)]
    if step.opens_returns:
        depths = [node("depths", scouting.depths, each) for each in flow.approaches]
        shared.append(node("radius", scouting.usual_radius, *depths))
    tasks = for_each_stretch(flow.head, flow.approaches, flow.tracks)
    found = tasks(step.name, partial(_add_points, step, flow.parts), *shared)
    flow = handing_on(flow, found) if step.opens_returns else flow
    tried = node("tried", partial(densification.Tried.of, step), flow.head, *items("attempts", found, 0))
    added = [flow.rows("added", itemgetter(1), each) for each in found]
    inputs = {at: (own, *added[max(at.number - 1, 0) : at.number + 2]) for at, own in _placed(flow)}
    drafts = [node("draft", partial(densification.draft, at), flow.head, tried, *each) for at, each in inputs.items()]
    head = node("returns", densification.merged_head, flow.head, tried, *drafts)
    keys = node("keys", densification.new_keys, *drafts)
    merged = [
        flow.rows("merge", partial(densification.merged_stretch, at), head, tried, keys, *each)
        for at, each in inputs.items()
    ]
    return flow._replace(head=head, approaches=merged)


def _placed(flow: Flow) -> list[tuple[Place, Delayed]]:
    return list(zip(places(len(flow.approaches)), flow.approaches, strict=True))


def _entered(head: Head, request: Request | None) -> Head:
    return head if request is None else requests.entered(request, findings.reopened(head))


def densify(flow: Flow, request: Request, most: str = "adaptive") -> Flow:
    """The tables tell which steps a request needs, so the graph has those of the mode `most`, and some may idle."""
    resolved = node("request", lambda head: requests.resolved(request, _needs_returns("densify", head)), flow.head)
    flow = flow._replace(head=node("enter", _entered, flow.head, resolved))
    for step in densification.STEPS[most]:
        flow = _densified(flow, step, resolved)
    return flow


def _search(parts: Parts | None, stretch: Stretch, *shared: Any) -> Arrays:
    return once(parts, "search", stretch.place, partial(findings.search, stretch, *shared))


def search(flow: Flow) -> Flow:
    head = node("reopen", lambda head: findings.reopened(_needs_returns("search", head)), flow.head)
    floors = node("floors", requests.floors_to_search, head)
    hits = for_each_stretch(head, flow.approaches)("hits", findings.around_hits)
    runs = node("runs_of_hits", findings.impacting_runs, head, floors, *hits)
    found = for_each_stretch(head, flow.approaches, flow.tracks)("search", partial(_search, flow.parts), floors, runs)
    return flow._replace(head=node("minima", findings.with_minima, head, *found))


def _plan(step: findings.Step, chunks: int, head: Head) -> list[Rows]:
    """Chunks of neighbours on the LOV, which meet the planets together. Their sequence is the same for any count."""
    jobs = step.plan(head)
    jobs = jobs[np.argsort(np.floor(jobs["va_index"]), kind="stable")]
    interval, size = np.floor(jobs["va_index"]), max(_FEWEST_JOBS, -(-len(jobs) // chunks))
    cuts = np.searchsorted(interval, interval[size::size])
    return np.split(jobs, np.pad(cuts, (0, chunks - 1 - len(cuts)), constant_values=len(jobs)))


def _work(step: findings.Step, parts: Parts | None, place: Place, head: Head, chunks: list[Rows]) -> Arrays:
    jobs = chunks[place.number]
    return once(parts if len(jobs) else None, step.name, place, partial(step.work, head.lov, jobs))


def _merge(step: findings.Step, head: Head, *outputs: Arrays) -> Head:
    return step.merge(head, *map(np.concatenate, zip(*outputs, strict=True)))


def assess(flow: Flow) -> Flow:
    head, chunks = node("candidates", findings.to_assess, flow.head), len(flow.approaches)
    for step in findings.ASSESSMENT:
        jobs = node(f"plan_{step.name}", partial(_plan, step, chunks), head)
        outputs = [node(step.name, partial(_work, step, flow.parts, at), head, jobs) for at in places(chunks)]
        head = node(f"merge_{step.name}", partial(_merge, step), head, *outputs)
    accounted = for_each_stretch(head, flow.approaches)("account", findings.accounted)
    head = node("conclude", findings.concluded, head, *items("share", accounted, 1))
    return Flow(head, [flow.rows("approaches", itemgetter(0), each) for each in accounted], flow.parts)


def step_names(mode: str) -> list[str]:
    """Those of the steps after the sweep whose chunks are saved, in order."""
    return [*(step.name for step in densification.STEPS[mode]), "search", *(step.name for step in findings.ASSESSMENT)]
