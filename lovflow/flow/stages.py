"""The stages of the method, each callable alone.

A stage takes one object's tables as an `xarray.DataTree`, or the lazy result of the stage before, and returns a
Dask `Delayed` whose ``compute()`` gives a new tree with its tables added. It computes and changes nothing itself.
The tree is lazy as a whole because the length of its tables is known only once they are computed.

Every stage also takes a finished result, such as `lovflow.open_results` gives, and does its own part of it again.
The tables of the later stages are then left out, until those have run again too.

The tables must be whole: a stage refuses a selection of their rows.

`chunks` is the number of partitions of the LOV, each with its own tasks. By default a stage keeps that of the lazy
stage before it, and otherwise takes 8. It has no effect on the result.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from operator import methodcaller
from typing import Any

import xarray as xr
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

from lovflow.errors import InputError
from lovflow.flow import method
from lovflow.flow.graph import node
from lovflow.flow.requests import Request
from lovflow.flow.state import Stage
from lovflow.flow.step import Step, apply
from lovflow.flow.steps.grouping import GROUP
from lovflow.flow.steps.partitioning import PARTITION
from lovflow.flow.steps.search import SEARCH
from lovflow.flow.steps.sweep import SWEEP
from lovflow.flow.trees import from_ranging_tree, from_tree, to_tree
from lovflow.orbits.observations import Astrometry
from lovflow.orbits.solution import Orbit
from lovflow.prepare.debiasing import debiased
from lovflow.prepare.input_options import until_date, warn_of_absent_stations
from lovflow.prepare.preparation import prepare
from lovflow.prepare.settings import DensifyMode, Settings, check_run, dated
from lovflow.prepare.sources import Source, check_source

__all__ = ["assess", "densify", "group", "ranging", "sample", "search", "sweep"]

Results = xr.DataTree | Delayed
_GATHER = "gather_"  # begins the name of a stage's last task, and is followed by the number of partitions


class _DefaultChunks(int):
    """A default that gives way to the number of partitions of the stage before, and still reads as a number."""


_CHUNKS = _DefaultChunks(8)


def _check_chunks(chunks: int) -> None:
    if chunks < 1:
        raise InputError(f"the number of chunks must be at least 1, and is {chunks}")


def _before_gathering(results: Results) -> tuple[Delayed, int] | None:
    """Return the lazy state that a stage's last task would gather, and its number of partitions.

    The next stage goes on from there, so a chain of stages gathers the approaches only once, at its end. It returns
    None for anything but the lazy result of a stage, and for one that Dask has since persisted or optimised.
    """
    if not isinstance(results, Delayed) or not str(results.key).startswith(_GATHER):
        return None
    inputs = results.dask.dependencies.get(results.key, ()) if isinstance(results.dask, HighLevelGraph) else ()
    if len(inputs) != 1:
        return None
    (state_key,), partitions = inputs, int(str(results.key).removeprefix(_GATHER).partition("-")[0])
    return Delayed(state_key, results.dask.cull_layers(inputs)), partitions


def _stage(
    steps: Sequence[Step[Any, Any, Any]],
    results: Results,
    chunks: int,
    *,
    up_to: Stage = Stage.ASSESS,
    request: Request | None = None,
) -> Delayed:
    """Return the lazy tree after some steps. They use the tables of `results` up to the stage `up_to`."""
    _check_chunks(chunks)
    if earlier := _before_gathering(results):
        state, partitions = earlier
    else:
        tree = results if isinstance(results, Delayed) else node("given", lambda: results)
        state, partitions = node("open", partial(from_tree, up_to=up_to), tree), None
    if partitions is None or not (isinstance(chunks, _DefaultChunks) or chunks == partitions):
        partitions = int(chunks)
        steps = steps if up_to == Stage.SAMPLE else [PARTITION, *steps]
    if request is not None:
        state = node("request", methodcaller("with_request", request), state)
    return node(f"{_GATHER}{partitions}", to_tree, apply(state, steps, partitions=partitions))


def sample(source: Source, settings: Settings | None = None, *, start: Orbit | None = None) -> Delayed:
    """Build the LOV of an orbit, or of astrometry that is fitted from `start`. Adds `orbit` and `samples`.

    It always takes the line, since the stages that follow are the LOV's. For a very short arc see `ranging`.
    """
    if settings and settings.method == "ranging":
        raise InputError("sample begins the stages of the LOV; for ranging call lovflow.stages.ranging")
    return _prepared(source, replace(settings or Settings(), method="lov"), start)


def ranging(
    source: Astrometry, settings: Settings | None = None, *, start: Orbit | None = None, chunks: int = _CHUNKS
) -> Delayed:
    """Do all of ranging, from astrometry to the final tables."""
    _check_chunks(chunks)
    tree = _prepared(source, replace(settings or Settings(), method="ranging"), start)
    state = apply(node("open", from_ranging_tree, tree), method.RANGING_STEPS, partitions=chunks)
    return node("gather", to_tree, state)


def _prepared(source: Source, settings: Settings, start: Orbit | None) -> Delayed:
    """Check the input and the settings at once, and return the task that makes the first tables."""
    settings = dated(settings)
    check_run(settings)
    source = until_date(source, settings)
    check_source(source, settings)
    warn_of_absent_stations([source], settings)
    return node("sample", partial(prepare, debiased([source], settings.debias)[0], settings, start))


def sweep(results: Results, *, chunks: int = _CHUNKS) -> Delayed:
    """Propagate the virtual asteroids. Adds `approaches`."""
    return _stage([SWEEP], results, chunks, up_to=Stage.SAMPLE)


def group(results: Results) -> Delayed:
    """Label the sweep's approaches by shower and return. Adds `returns`, and leaves out any densified points."""
    return _stage([GROUP], results, _CHUNKS, up_to=Stage.SWEEP)


def densify(
    results: Results,
    *,
    mode: DensifyMode | None = None,
    chunks: int = _CHUNKS,
    ip_floor: float | None = None,
    returns: Any = None,
    between: tuple[str, str] | None = None,
) -> Delayed:
    """Compute new LOV points and insert them into `approaches` and `returns`. Fills `attempts`.

    Parameters
    ----------
    mode
        By default that of the settings. A result that is densified already, a selection and a floor get "adaptive".
    ip_floor
        The probability down to which to look, if lower than the settings'.
    returns, between
        Densify only these returns, or only between two dates. Returns are numbers, or selected rows of any table that
        has `return_id`; lazy rows are read at once. `search` and `assess` then keep what a finished result has found
        elsewhere.
    """
    return _stage(method.DENSIFICATION, results, chunks, request=Request.of(mode, ip_floor, returns, between))


def search(results: Results, *, chunks: int = _CHUNKS) -> Delayed:
    """Find the minima of distance. Adds `minima`."""
    return _stage([SEARCH], results, chunks)


def assess(results: Results, *, chunks: int = _CHUNKS) -> Delayed:
    """Confirm impacts and rate them. Adds `impactors` and `completeness`."""
    return _stage(method.ASSESSMENT, results, chunks)
