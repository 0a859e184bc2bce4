"""The stages of the method, each callable alone.

A stage takes one object's tables as an `xarray.DataTree`, or the lazy result of the stage before, and returns a
Dask `Delayed` whose ``compute()`` gives a new tree with its tables added. It computes and changes nothing itself.
The tree is lazy as a whole because the length of its tables is known only once they are computed.

Every stage also takes a finished result, such as `lovflow.open_results` gives, and does its own part of it again.
The tables of the later stages are then left out, until those have run again too.

`chunks` is the number of stretches of the LOV, each with its own tasks. It has no effect on the result.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import xarray as xr
from dask.delayed import Delayed

from lovflow.errors import InputError
from lovflow.flow import chain, ranging_chain
from lovflow.flow.carrying import Flow
from lovflow.flow.graph import node
from lovflow.flow.requests import Request
from lovflow.orbits.observations import Astrometry
from lovflow.orbits.solution import Orbit
from lovflow.prepare.debiasing import debiased
from lovflow.prepare.input_options import until_date, warn_of_absent_stations
from lovflow.prepare.preparation import prepare
from lovflow.prepare.settings import DensifyMode, Settings, check_run, dated
from lovflow.prepare.sources import Source, check_source

__all__ = ["assess", "densify", "group", "ranging", "sample", "search", "sweep"]

Results = xr.DataTree | Delayed
_CHUNKS = 8


class _Staged(Delayed):
    """The tree of a flow. The next stage goes on from the flow, so that only the last one gathers the approaches."""

    __slots__ = ("_flow",)


def _apply(stage: Callable[[Flow], Flow], results: Results, chunks: int | None) -> Delayed:
    flow = getattr(results, "_flow", None) if isinstance(results, _Staged) else None
    if flow is None or chunks not in (None, len(flow.approaches)):
        tree = results if isinstance(results, Delayed) else node("given", lambda: results)
        flow = chain.begin(tree, _CHUNKS if chunks is None else chunks)
    tree = chain.gathered(flow := stage(flow))
    staged = _Staged(tree.key, tree.dask)
    object.__setattr__(staged, "_flow", flow)  # Dask's own method refuses all but its own attributes
    return staged


def sample(source: Source, settings: Settings | None = None, *, start: Orbit | None = None) -> Delayed:
    """Build the LOV of an orbit, or of astrometry that is fitted from `start`. Adds `orbit` and `samples`.

    It always takes the line, since the stages that follow are the LOV's. For a very short arc see `ranging`.
    """
    if settings and settings.method == "ranging":
        raise InputError("sample begins the stages of the LOV; for ranging call lovflow.stages.ranging")
    return _prepared(source, replace(settings or Settings(), method="lov"), start)


def ranging(
    source: Astrometry, settings: Settings | None = None, *, start: Orbit | None = None, chunks: int = 8
) -> Delayed:
    """All of ranging, from astrometry to the final tables."""
    tree = _prepared(source, replace(settings or Settings(), method="ranging"), start)
    return chain.gathered(ranging_chain.flow(tree, chain.checked(chunks)))


def _prepared(source: Source, settings: Settings, start: Orbit | None) -> Delayed:
    settings = dated(settings)
    check_run(settings)
    source = until_date(source, settings)
    check_source(source, settings)
    warn_of_absent_stations([source], settings)
    return node("sample", partial(prepare, debiased([source], settings.debias)[0], settings, start))


def sweep(results: Results, *, chunks: int = 8) -> Delayed:
    """Propagate the virtual asteroids. Adds `approaches`."""
    return _apply(chain.sweep, results, chunks)


def group(results: Results) -> Delayed:
    """Label the sweep's approaches by shower and return. Adds `returns`, and leaves out any densified points."""
    return _apply(chain.group, results, None)


def densify(
    results: Results,
    *,
    mode: DensifyMode | None = None,
    chunks: int = 8,
    ip_floor: float | None = None,
    returns: Any = None,
    between: tuple[str, str] | None = None,
) -> Delayed:
    """Compute new LOV points and merge them into `approaches` and `returns`. Fills `attempts`.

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
    request = Request.of(mode, ip_floor, returns, between)
    return _apply(lambda flow: chain.densify(flow, request, "off" if mode == "off" else "adaptive"), results, chunks)


def search(results: Results, *, chunks: int = 8) -> Delayed:
    """Find the minima of distance. Adds `minima`."""
    return _apply(chain.search, results, chunks)


def assess(results: Results, *, chunks: int = 8) -> Delayed:
    """Confirm impacts and rate them. Adds `impactors` and `completeness`."""
    return _apply(chain.assess, results, chunks)
