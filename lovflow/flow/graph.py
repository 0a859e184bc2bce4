"""Dask graphs of the steps."""

import json
import uuid
from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import numpy as np
import xarray as xr
from dask.delayed import Delayed

from lovflow.errors import InputError
from lovflow.flow import steps
from lovflow.flow.preparation import Source, prepare, sampled_lov
from lovflow.flow.settings import Settings
from lovflow.flow.steps import Step
from lovflow.orbits.solution import Orbit
from lovflow.probing.sampled_lov import SampledLov
from lovflow.store.parts import Arrays, Parts
from lovflow.tables.rows import Rows

Results = xr.DataTree | Delayed
_FEWEST_JOBS = 64  # in a chunk: fewer would leave SIMD lanes empty


def node(name: str, function: Callable[..., Any], *inputs: Any) -> Delayed:
    """One task. Constants belong in a `partial`, which Dask neither hashes nor takes apart."""
    lazy = (each if isinstance(each, Delayed) else dask.delayed(each, traverse=False) for each in inputs)
    return dask.delayed(function, name=name, pure=False)(*lazy, dask_key_name=f"{name}-{uuid.uuid4().hex}")


def _plan(step: Step, chunks: int, lov: SampledLov, tree: xr.DataTree) -> list[Rows]:
    """Chunks of neighbours on the LOV, which meet the planets together. Their sequence is the same for any count."""
    jobs = step.plan(lov, tree)
    jobs = jobs[np.argsort(np.floor(jobs["va_index"]), kind="stable")]
    interval, size = np.floor(jobs["va_index"]), max(_FEWEST_JOBS, -(-len(jobs) // chunks))
    cuts = np.searchsorted(interval, interval[size::size])
    return np.split(jobs, np.pad(cuts, (0, chunks - 1 - len(cuts)), constant_values=len(jobs)))


def _work(step: Step, chunk: int, chunks: int, parts: Parts | None, lov: SampledLov, jobs: Rows) -> Arrays:
    compute = partial(step.work, lov, jobs)
    return parts.once(step.name, chunk, chunks, compute) if parts else compute()


def _merge(step: Step, lov: SampledLov, tree: xr.DataTree, *outputs: Arrays) -> xr.DataTree:
    return step.merge(lov, tree, *map(np.concatenate, zip(*outputs, strict=True)))


def apply(step: Step, results: Results, chunks: int, parts: Parts | None = None) -> Delayed:
    if chunks < 1:
        raise InputError(f"the number of chunks must be at least 1, and is {chunks}")
    tree = results if isinstance(results, Delayed) else dask.delayed(results, traverse=False)
    lov = node("lov", sampled_lov, tree)
    jobs: Any = node(f"plan_{step.name}", partial(_plan, step, chunks), lov, tree)
    outputs = [node(step.name, partial(_work, step, k, chunks, parts), lov, jobs[k]) for k in range(chunks)]
    return node(f"merge_{step.name}", partial(_merge, step), lov, tree, *outputs)


def _prepare_once(source: Source, settings: Settings, start: Orbit | None, parts: Parts) -> xr.DataTree:
    """`prepare`, saved as a part: a layout in JSON, and then the arrays."""

    def flat() -> Arrays:
        layout = {group.path: group.to_dataset().to_dict("array") for group in prepare(source, settings, start).subtree}
        variables = [
            each for table in layout.values() for kind in ("coords", "data_vars") for each in table[kind].values()
        ]
        arrays = [np.asarray(each.pop("data")) for each in variables]
        return np.array(json.dumps(layout)), *(each.astype(str) if each.dtype == object else each for each in arrays)

    text, *arrays = parts.once("sample", 0, 1, flat)
    layout, remaining = json.loads(text.item()), iter(arrays)
    for table in layout.values():
        for each in (*table["coords"].values(), *table["data_vars"].values()):
            each["data"] = next(remaining)
    return xr.DataTree.from_dict({path: xr.Dataset.from_dict(table) for path, table in layout.items()})


def step_names(settings: Settings) -> list[str]:
    return [
        step.name for step in (steps.SWEEP, *steps.DENSIFICATIONS[settings.densify], steps.SEARCH, *steps.ASSESSMENT)
    ]


def whole_method(source: Source, settings: Settings, start: Orbit | None, chunks: int, parts: Parts) -> Delayed:
    """All stages of one object, with every finished chunk saved in the store."""
    results = node("sample", partial(_prepare_once, source, settings, start, parts))
    results = node("group", steps.group, apply(steps.SWEEP, results, chunks, parts))
    for step in (*steps.DENSIFICATIONS[settings.densify], steps.SEARCH, *steps.ASSESSMENT):
        results = apply(step, results, chunks, parts)
    return results
