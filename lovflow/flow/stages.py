"""The stages of the method, each callable alone.

A stage takes one object's tables as an `xarray.DataTree`, or the lazy result of the stage before, and returns a
Dask `Delayed` whose ``compute()`` gives a new tree with its tables added. It computes and changes nothing itself.
The tree is lazy as a whole because the length of its tables is known only once they are computed.

`chunks` is the number of parallel tasks in a step. It has no effect on the result.
"""

from functools import partial

import xarray as xr
from dask.delayed import Delayed

from lovflow.errors import InputError
from lovflow.flow import steps
from lovflow.flow.debiasing import debiased
from lovflow.flow.graph import Results, apply, node
from lovflow.flow.preparation import Source, check_source, prepare
from lovflow.flow.settings import DensifyMode, Settings, check_run, dated
from lovflow.orbits.solution import Orbit

__all__ = ["assess", "densify", "group", "sample", "search", "sweep"]

_ORDER = {
    "sample": "samples",
    "sweep": "approaches",
    "group": "returns",
    "search": "minima",
    "assess": "impactors",
}


def _checked(stage: str, after: str, tree: xr.DataTree) -> xr.DataTree:
    last = [name for name, table in _ORDER.items() if table in tree.children][-1:]
    if last != [after] or (stage == "densify" and tree.attrs["settings"]["densify"] != "off"):
        raise InputError(f"{stage} needs the tables as {after} leaves them")
    return tree


def _after(stage: str, after: str, results: Results) -> Delayed:
    return node("check", partial(_checked, stage, after), results)


def sample(source: Source, settings: Settings | None = None, *, start: Orbit | None = None) -> Delayed:
    """Build the LOV of an orbit, or of astrometry that is fitted from `start`. Adds `orbit` and `samples`."""
    settings = dated(settings or Settings())
    check_run(settings)
    check_source(source, settings)
    return node("sample", partial(prepare, debiased([source], settings.debias)[0], settings, start))


def sweep(results: Results, *, chunks: int = 8) -> Delayed:
    """Propagate the virtual asteroids. Adds `approaches`."""
    return apply(steps.SWEEP, _after("sweep", "sample", results), chunks)


def group(results: Results) -> Delayed:
    """Label the approaches by shower and return. Adds `returns`."""
    return node("group", steps.group, _after("group", "sweep", results))


def densify(results: Results, *, mode: DensifyMode = "paper", chunks: int = 8) -> Delayed:
    """Compute new LOV points and merge them into `approaches` and `returns`. Fills `attempts`."""
    results = _after("densify", "group", results)
    for step in steps.DENSIFICATIONS[Settings(densify=mode).densify]:
        results = apply(step, results, chunks)
    return results


def search(results: Results, *, chunks: int = 8) -> Delayed:
    """Find the minima of distance. Adds `minima`."""
    return apply(steps.SEARCH, _after("search", "group", results), chunks)


def assess(results: Results, *, chunks: int = 8) -> Delayed:
    """Confirm impacts and rate them. Adds `impactors` and `completeness`."""
    results = _after("assess", "search", results)
    for step in steps.ASSESSMENT:
        results = apply(step, results, chunks)
    return results
