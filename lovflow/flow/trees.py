"""The only conversions between a `State` and the `xarray.DataTree` that users and the store see."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from lovflow.errors import InputError, LovflowWarning
from lovflow.flow.partitions import Block, Partitioned, RowsInDataset, RowsInMemory
from lovflow.flow.requests import Request
from lovflow.flow.state import LovState, Problem, Progress, RangingState, Stage, State, Tables
from lovflow.prepare.lov_setup import sampled_lov
from lovflow.prepare.ranging_setup import ranging_problem
from lovflow.risk.revision import Findings
from lovflow.store.entries import TABLE_LENGTHS, is_ranged
from lovflow.store.reading import table_lengths
from lovflow.tables import rows
from lovflow.tables.codes import Layer, Outcome
from lovflow.tables.datasets import to_dataset, to_rows
from lovflow.tables.rows import APPROACH, IMPACTOR, MINIMUM, NO_RETURN, join

_PREPARED = ("orbit", "observations", "radar", "sightings", "surface", "ranging")
# Each field of `Tables` that is an array: its dtype, and the stage that makes it.
_ROW_TABLES: dict[str, tuple[np.dtype[Any], Stage]] = {
    "samples": (rows.SAMPLE, Stage.SAMPLE),
    "returns": (rows.RETURN, Stage.GROUP),
    "attempts": (rows.ATTEMPT, Stage.GROUP),
    "minima": (MINIMUM, Stage.SEARCH),
    "impactors": (IMPACTOR, Stage.ASSESS),
    "completeness": (rows.ACCOUNT, Stage.ASSESS),
}
# The tables by which a tree shows that it has passed a stage.
_SIGNS = {
    Stage.SWEEP: {"approaches"},
    Stage.GROUP: {"returns", "attempts"},
    Stage.SEARCH: {"minima"},
    Stage.ASSESS: {"impactors"},
}
_EARLIER = ("earlier_minima", "earlier_impactors")
# These attributes describe a tree's place in a store or its `Progress`, and are no part of `State.attrs`.
_NOT_OF_RESULT = ("digest", "outdated", "pending", "planned_densify", TABLE_LENGTHS)


def small_tables(state: State[Any]) -> Iterator[tuple[str, xr.Dataset]]:
    """Yield every table but the approaches, with its name. They come one by one, as their labels take much memory."""
    yield from state.tables.prepared.items()
    for name, (_, stage) in _ROW_TABLES.items():
        if stage <= state.progress.stage:
            yield name, to_dataset(name, getattr(state.tables, name))
    for name, found in zip(_EARLIER, state.progress.earlier or (), strict=False):
        yield name, to_dataset(name, found)


def to_tree(state: State[Any]) -> xr.DataTree:
    """Return all tables in one tree in memory. Only `lovflow.stages` does this; a run never gathers the approaches."""
    state.check_inserted()
    tables, attrs, progress = dict(small_tables(state)), dict(state.attrs), state.progress
    if progress.stage >= Stage.SWEEP:
        tables["approaches"] = to_dataset("approaches", join(APPROACH, list(state.approaches.each_block())))
    if progress.pending:
        attrs["pending"] = [request.to_attrs() for request in progress.pending]
    if progress.planned_densify:
        attrs["planned_densify"] = progress.planned_densify
    attrs[TABLE_LENGTHS] = table_lengths(tables)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **tables})


def _not_whole(tree: xr.DataTree, table: str) -> InputError:
    return InputError(
        f"{tree.attrs['object']}: the table `{table}` is needed whole and in its own order, since what is missing "
        "would be taken for harmless. To densify a part, select it with `returns` or `between`"
    )


def _check_approaches(tree: xr.DataTree, approaches: RowsInDataset, stage: Stage) -> None:
    """Raise `InputError` if rows are missing, masked or out of order. `group` needs only those of the sweep."""
    origin = approaches.table["origin_code"].variable  # `where` turns these integers into floats, to mask them with NaN
    if origin.dtype.kind == "f" and origin.isnull().any().compute(scheduler="synchronous"):
        raise _not_whole(tree, "approaches")
    points = approaches.read(("va_index", "origin", "sweep_return_id", "return_id"))
    sweep_ids = points["sweep_return_id"][points["origin"] == Layer.SWEEP]
    is_whole = bool((np.diff(points["va_index"]) >= 0).all())
    recorded = tree.attrs.get(TABLE_LENGTHS, {})
    if "returns" in tree.children:
        returns = to_rows(tree["returns"], rows.dtype_of_columns(rows.RETURN, ("origin", "outcome", "points")))
        is_whole &= len(returns) == recorded.get("returns", len(returns))
        expected = [(sweep_ids, returns["origin"] == Layer.SWEEP)]
        if stage >= Stage.GROUP:
            expected.append((points["return_id"], returns["outcome"] != Outcome.DENSIFIED))
        for ids, has_these_points in expected:
            counts = np.bincount(ids[ids != NO_RETURN], minlength=len(returns))
            is_whole &= np.array_equal(counts, returns["points"] * has_these_points)
    else:
        is_whole &= len(points) == recorded.get("approaches", len(points))
    if not is_whole:
        raise _not_whole(tree, "approaches")


def _load(tree: xr.DataTree, names: list[str]) -> xr.DataTree:
    """Read the named tables of a tree that may be lazy, and refuse any that has lost rows since it was made."""
    tables = {name: tree[name].to_dataset().compute(scheduler="synchronous") for name in names if name in tree.children}
    recorded: Mapping[str, int] = tree.attrs.get(TABLE_LENGTHS, {})
    for name, length in table_lengths(tables).items():
        if name not in _PREPARED and length != recorded.get(name, length):
            raise _not_whole(tree, name)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=tree.attrs), **tables})


def _state(problem: Problem, loaded: xr.DataTree, stage: Stage) -> State[Problem]:
    prepared = {name: loaded[name].to_dataset() for name in _PREPARED if name in loaded.children}
    arrays = {name: to_rows(loaded[name], dtype) for name, (dtype, _) in _ROW_TABLES.items() if name in loaded.children}
    for name, numbers, first in (("samples", "va_index", 1), ("returns", "return_id", 0)):
        if name in arrays and not np.array_equal(arrays[name][numbers], first + np.arange(len(arrays[name]))):
            raise _not_whole(loaded, name)
    earlier = None
    if set(_EARLIER) <= set(loaded.children):
        earlier = Findings(to_rows(loaded[_EARLIER[0]], MINIMUM), to_rows(loaded[_EARLIER[1]], IMPACTOR))
    pending = tuple(Request(**each) for each in loaded.attrs.get("pending", ()))
    progress = Progress(stage, loaded.attrs.get("planned_densify"), pending=pending, earlier=earlier)
    attrs = {str(key): value for key, value in loaded.attrs.items() if key not in _NOT_OF_RESULT}
    return State(problem, attrs, Tables(prepared, **arrays), progress=progress)


def from_tree(tree: xr.DataTree, up_to: Stage = Stage.ASSESS) -> LovState:
    """Return the state of an object of the LOV, from a result or from the tree that a stage has made.

    Tables of the stages after `up_to` are ignored. The approaches stay where they are, as a single block, and the step
    `PARTITION` cuts them up. It raises `InputError` for a tree whose tables are only a selection of their rows.
    """
    if is_ranged(tree.attrs):
        raise InputError(f"{tree.attrs['object']} was computed by ranging, and has no LOV for this stage to work on")
    stage = Stage.SAMPLE
    while stage < up_to and _SIGNS[Stage(stage + 1)] <= set(tree.children):
        stage = Stage(stage + 1)
    names = [*_PREPARED, *(name for name, (_, made_by) in _ROW_TABLES.items() if made_by <= up_to)]
    loaded = _load(tree, names + list(_EARLIER) * (stage >= Stage.GROUP))
    state = _state(sampled_lov(loaded), loaded, stage)
    if stage == Stage.SAMPLE:
        return state
    approaches, no_rows = RowsInDataset(tree["approaches"].to_dataset()), RowsInMemory(np.zeros(0, APPROACH))
    _check_approaches(tree, approaches, stage)
    if TABLE_LENGTHS not in tree.attrs:  # an earlier release has made it, and plain xarray has opened it
        warnings.warn(
            f"{tree.attrs['object']}: these tables do not say how many rows they should have, so a selection of rows "
            "could pass for a complete result; open it with lovflow.open_results",
            LovflowWarning,
            stacklevel=2,
        )
    return replace(state, approaches=Partitioned((Block(approaches, no_rows, no_rows),)))


def check_whole(tree: xr.DataTree) -> None:
    """Raise `InputError` if a finished result has lost a table or rows, or has its rows in another order."""
    lengths = table_lengths({name: table.to_dataset() for name, table in tree.children.items()})
    for name, length in tree.attrs.get(TABLE_LENGTHS, {}).items():
        if lengths.get(name) != length:
            raise _not_whole(tree, name)
    if not is_ranged(tree.attrs):
        from_tree(tree)
    for name in ("samples", "ranging", "approaches"):
        if name in lengths and (np.diff(np.asarray(tree[name]["va_index"])) < 0).any():
            raise _not_whole(tree, name)


def from_ranging_tree(tree: xr.DataTree) -> RangingState:
    """Return the first state of an object of ranging, from the tree that `prepare` has made."""
    return _state(ranging_problem(tree), tree, Stage.SAMPLE)
