"""The one way in which lovflow makes a Dask task."""

import gc
import uuid
from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import xarray as xr
from dask.delayed import Delayed
from dask.sizeof import sizeof

from lovflow.store.parts import Shelved


def _call(function: Callable[..., Any], *inputs: Any) -> Any:
    result = function(*(each.load() if isinstance(each, Shelved) else each for each in inputs))
    gc.collect(1)  # Zarr leaves large buffers in young cycles, which Python counts as a few small objects
    return result


def node(name: str, function: Callable[..., Any], *inputs: Any) -> Delayed:
    """One task. Constants belong in a `partial`, which Dask neither hashes nor takes apart.

    Where an input is `Shelved`, the function gets its rows.
    """
    lazy = (each if isinstance(each, Delayed) else dask.delayed(each, traverse=False) for each in inputs)
    return dask.delayed(partial(_call, function), name=name, pure=False)(
        *lazy, dask_key_name=f"{name}-{uuid.uuid4().hex}"
    )


@sizeof.register(xr.DataTree)
def _tree_bytes(tree: xr.DataTree) -> int:
    """Dask does not know the type, and would neither spill a large one nor avoid moving it."""
    return sum(sizeof(variable.data) for each in tree.subtree for variable in each.variables.values())
