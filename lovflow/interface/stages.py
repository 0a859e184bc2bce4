"""The stages of the method, each callable alone.

A stage takes one object's tables as an `xarray.DataTree`, or the lazy result of the stage before, and returns a
Dask ``Delayed`` whose ``compute()`` gives a new tree with its tables added. It computes and changes nothing itself.
The tree is lazy as a whole because the length of its tables is known only once they are computed.

Every stage also takes a finished result, or a store and a name, and does its own part of that result again. The tables
of the later stages are then left out, until those have run again too. `lovflow.save` puts a result into a store.

The tables must be whole: a stage refuses a selection of their rows.
"""

import os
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
from lovflow.flow.state import Stage, State
from lovflow.flow.step import Step, apply
from lovflow.flow.steps.grouping import GROUP
from lovflow.flow.steps.partitioning import PARTITION
from lovflow.flow.steps.search import SEARCH
from lovflow.flow.steps.sweep import SWEEP
from lovflow.flow.trees import from_ranging_tree, from_tree, to_tree
from lovflow.formats.starts import read_start
from lovflow.interface.results import Results
from lovflow.orbits.solution import Orbit
from lovflow.prepare.debiasing import debiased
from lovflow.prepare.input_options import until_date, warn_of_absent_stations
from lovflow.prepare.inputs import Input, read
from lovflow.prepare.preparation import prepare
from lovflow.prepare.settings import DensifyMode, Settings, check_run, dated
from lovflow.prepare.sources import Source, check_source
from lovflow.store.asking import ResultOrStore, result_of

__all__ = ["assess", "densify", "group", "ranging", "sample", "search", "sweep"]

Tree = ResultOrStore | Delayed  # what a stage works on
OrbitOrFile = Orbit | str | os.PathLike[str]
_GATHER = "gather_"  # begins the name of a stage's last task, and is followed by the number of partitions


class _DefaultChunks(int):
    """A default that gives way to the number of partitions of the stage before, and still reads as a number."""


_CHUNKS = _DefaultChunks(8)


def _check_chunks(chunks: int) -> None:
    if chunks < 1:
        raise InputError(f"`chunks` must be at least 1, and is {chunks}")


def _before_gathering(results: Tree) -> tuple[Delayed, int] | None:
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


def _gather(state: State[Any]) -> xr.DataTree:
    return Results.of(to_tree(state))


def _stage(
    steps: Sequence[Step[Any, Any, Any]],
    results: Tree,
    name: str | None,
    chunks: int,
    *,
    up_to: Stage = Stage.ASSESS,
    request: Request | None = None,
) -> Delayed:
    """Return the lazy tree after some steps. They use the tables of `results` up to the stage `up_to`."""
    _check_chunks(chunks)
    if isinstance(results, str | os.PathLike) or (name is not None and not isinstance(results, Delayed)):
        results = result_of(results, name)
    elif not isinstance(results, xr.DataTree | Delayed):
        raise InputError(
            f"a stage needs the whole result of one object, or its store, and got {type(results).__name__}"
        )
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
    return node(f"{_GATHER}{partitions}", _gather, apply(state, steps, partitions=partitions))


def sample(source: Input, settings: Settings | None = None, *, start: OrbitOrFile | None = None) -> Delayed:
    """Build the LOV of an orbit, or of the orbit that fits some astrometry.

    It always takes the line, since the stages that follow are the LOV's. For a very short arc see `ranging`.

    Parameters
    ----------
    source
        The file of one object, or what `lovflow.read` takes or returns.
    settings
        As for `lovflow.run`.
    start
        An orbit, or its file, from which to fit astrometry.

    Returns
    -------
    dask.delayed.Delayed
        The lazy tree with the tables ``orbit`` and ``samples``, and for astrometry ``observations``.

    Examples
    --------
    >>> import lovflow
    >>> from lovflow import stages
    >>> settings = lovflow.Settings(as_of="2025-02-01", until="2033", points_per_side=10)
    >>> stages.sample("catalogs/2024YR4-2025-01.toml", settings).compute()["samples"].sizes["sample"]
    21
    """
    if settings and settings.method == "ranging":
        raise InputError("sample begins the stages of the LOV; for ranging call lovflow.stages.ranging")
    return node("index", Results.of, _prepared(source, replace(settings or Settings(), method="lov"), start))


def ranging(
    source: Input, settings: Settings | None = None, *, start: OrbitOrFile | None = None, chunks: int = _CHUNKS
) -> Delayed:
    """Do all of ranging, from the astrometry of a very short arc to the final tables.

    Parameters
    ----------
    source
        The file of one object's astrometry, or what `lovflow.read` takes or returns.
    settings
        As for `lovflow.run`.
    start
        An orbit, or its file, from which to fit astrometry.
    chunks
        The number of partitions of the samples, each with its own tasks. It has no effect on the result.

    Returns
    -------
    dask.delayed.Delayed
        The lazy result, with its ``impactors``.

    Examples
    --------
    >>> import lovflow
    >>> from lovflow import stages
    >>> import pandas as pd
    >>> first_positions = pd.DataFrame({
    ...     "provID": "2024 BX1",
    ...     "stn": "K88",
    ...     "obsTime": ["2024-01-20T21:48:27.4Z", "2024-01-20T21:50:15.4Z", "2024-01-20T21:52:03.4Z"],
    ...     "ra": [116.61942, 116.61563, 116.61138],
    ...     "dec": [45.39119, 45.39839, 45.40561],
    ... })
    >>> settings = lovflow.Settings(as_of="2024-01-20", until="2024-01-25")
    >>> results = stages.ranging(first_positions, settings).compute()
    >>> results["impactors"].sel(body="Earth").time.dt.strftime("%Y-%m-%d").values[0]
    '2024-01-21'
    """
    _check_chunks(chunks)
    tree = _prepared(source, replace(settings or Settings(), method="ranging"), start)
    state = apply(node("open", from_ranging_tree, tree), method.RANGING_STEPS, partitions=chunks)
    return node("gather", _gather, state)


def _prepared(given: Input, settings: Settings, start: OrbitOrFile | None) -> Delayed:
    """Read and check the input and the settings at once, and return the task that makes the first tables."""
    settings = dated(settings)
    check_run(settings)
    source = until_date(given if isinstance(given, Source) else read(given), settings)
    start = start if start is None or isinstance(start, Orbit) else read_start(start)
    check_source(source, settings)
    warn_of_absent_stations([source], settings)
    return node("sample", partial(prepare, debiased([source], settings.debias)[0], settings, start))


def sweep(results: Tree, *, name: str | None = None, chunks: int = _CHUNKS) -> Delayed:
    """Propagate the virtual asteroids, and record their close approaches.

    Parameters
    ----------
    results
        The result of the stage before, lazy or computed; or a finished result, or its store.
    name
        The object, if `results` is a store of several.
    chunks
        The number of partitions of the LOV, each with its own tasks. By default it is that of the lazy stage before,
        and otherwise 8. It has no effect on the result.

    Returns
    -------
    dask.delayed.Delayed
        The lazy tree, with ``approaches`` added.

    Examples
    --------
    >>> import lovflow
    >>> from lovflow import stages
    >>> settings = lovflow.Settings(as_of="2025-02-01", until="2033", points_per_side=10)
    >>> swept = stages.sweep(stages.sample("catalogs/2024YR4-2025-01.toml", settings)).compute()
    >>> swept["approaches"].sel(body="Earth", time="2028").sizes["approach"]
    21
    """
    return _stage([SWEEP], results, name, chunks, up_to=Stage.SAMPLE)


def group(results: Tree, *, name: str | None = None) -> Delayed:
    """Label the sweep's approaches by shower and return. Any densified points are left out.

    Parameters
    ----------
    results
        The result of the stage before, lazy or computed; or a finished result, or its store.
    name
        The object, if `results` is a store of several.

    Returns
    -------
    dask.delayed.Delayed
        The lazy tree, with ``returns`` added.

    Examples
    --------
    >>> from lovflow import stages
    >>> grouped = stages.group("results.zarr").compute()
    >>> set(grouped["returns"].origin.values)
    {'sweep'}
    """
    return _stage([GROUP], results, name, _CHUNKS, up_to=Stage.SWEEP)


def densify(
    results: Tree,
    *,
    name: str | None = None,
    mode: DensifyMode | None = None,
    chunks: int = _CHUNKS,
    ip_floor: float | None = None,
    returns: Any = None,
    between: tuple[str, str] | None = None,
) -> Delayed:
    """Compute new points of the LOV, and insert them among the approaches and returns.

    Parameters
    ----------
    results
        The result of the stage before, lazy or computed; or a finished result, or its store.
    name
        The object, if `results` is a store of several.
    mode
        By default that of the settings. A result that is densified already, a selection and a floor get "adaptive".
    chunks
        The number of partitions of the LOV, each with its own tasks. By default it is that of the lazy stage before,
        and otherwise 8. It has no effect on the result.
    ip_floor
        The probability down to which to look, if lower than the settings'.
    returns, between
        Densify only these returns, or only between two dates. Returns are numbers, or selected rows of any table that
        has ``return_id``; lazy rows are read at once. `search` and `assess` then keep what a finished result has found
        elsewhere.

    Returns
    -------
    dask.delayed.Delayed
        The lazy tree, in which ``attempts`` lists every point that was tried.

    Examples
    --------
    >>> from lovflow import stages
    >>> deeper = stages.densify("results.zarr", between=("2047", "2048"), ip_floor=1e-9).compute()
    >>> deeper.attrs["densified"][0]["between"]
    ['2047', '2048']
    """
    return _stage(method.DENSIFICATION, results, name, chunks, request=Request.of(mode, ip_floor, returns, between))


def search(results: Tree, *, name: str | None = None, chunks: int = _CHUNKS) -> Delayed:
    """Find the minima of distance along each return.

    Parameters
    ----------
    results
        The result of the stage before, lazy or computed; or a finished result, or its store.
    name
        The object, if `results` is a store of several.
    chunks
        The number of partitions of the LOV, each with its own tasks. By default it is that of the lazy stage before,
        and otherwise 8. It has no effect on the result.

    Returns
    -------
    dask.delayed.Delayed
        The lazy tree, with ``minima`` added.

    Examples
    --------
    >>> import lovflow
    >>> from lovflow import stages
    >>> settings = lovflow.Settings(as_of="2025-02-01", until="2033", points_per_side=10)
    >>> grouped = stages.group(stages.sweep(stages.sample("catalogs/2024YR4-2025-01.toml", settings)))
    >>> minima = stages.search(grouped).compute()["minima"]
    >>> bool(minima.sel(body="Earth", time="2032").impact.any())
    True
    """
    return _stage([SEARCH], results, name, chunks)


def assess(results: Tree, *, name: str | None = None, chunks: int = _CHUNKS) -> Delayed:
    """Confirm the impacts that the minima lead to, and give each its probability and hazard.

    Parameters
    ----------
    results
        The result of the stage before, lazy or computed; or a finished result, or its store.
    name
        The object, if `results` is a store of several.
    chunks
        The number of partitions of the LOV, each with its own tasks. By default it is that of the lazy stage before,
        and otherwise 8. It has no effect on the result.

    Returns
    -------
    dask.delayed.Delayed
        The lazy result, with ``impactors`` and ``completeness`` added.

    Examples
    --------
    >>> import lovflow
    >>> from lovflow import stages
    >>> settings = lovflow.Settings(as_of="2025-02-01", until="2033", points_per_side=10)
    >>> grouped = stages.group(stages.sweep(stages.sample("catalogs/2024YR4-2025-01.toml", settings)))
    >>> results = stages.assess(stages.search(grouped)).compute()
    >>> round(results["impactors"].sel(body="Earth").ip.item(), 4)
    0.0095
    """
    return _stage(method.ASSESSMENT, results, name, chunks)
