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


def _call(function: Callable[..., Any], *inputs: Any) -> Any:
    result = function(*inputs)
    gc.collect(1)  # Zarr leaves large buffers in young cycles, which Python counts as a few small objects
    return result


def node(name: str, function: Callable[..., Any], *inputs: Delayed) -> Delayed:
    """Return a task that calls a function with the results of other tasks. Its key is `name` and a unique ending.

    Constant arguments belong in a `partial`, which Dask neither hashes nor takes apart.
    """
    task = dask.delayed(partial(_call, function), name=name, pure=False)
    return task(*inputs, dask_key_name=f"{name}-{uuid.uuid4().hex}")


@sizeof.register(xr.DataTree)
def _tree_bytes(tree: xr.DataTree) -> int:
    """Tell Dask the size of a tree. It would otherwise neither spill a large one nor avoid moving it."""
    return sum(sizeof(variable.data) for each in tree.subtree for variable in each.variables.values())
