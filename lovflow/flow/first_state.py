"""The first task of a run: from an object's input to its `State`, by way of a saved chunk."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from lovflow.flow.state import State
from lovflow.flow.trees import from_ranging_tree, from_tree
from lovflow.orbits.solution import Orbit
from lovflow.prepare.preparation import prepare
from lovflow.prepare.settings import Settings
from lovflow.prepare.sources import Source
from lovflow.store.entries import is_ranged
from lovflow.store.stored_rows import StoredRows
from lovflow.store.workspace import Workspace
from lovflow.tables.rows import Rows


def _variables(layout: dict[str, Any]) -> list[dict[str, Any]]:
    return [each for table in layout.values() for kind in ("coords", "data_vars") for each in table[kind].values()]


def _pack(tree: xr.DataTree) -> dict[str, Rows]:
    """Return a tree as two arrays: its layout and attributes as JSON, and one record with a field for each variable."""
    layout = {group.path: group.to_dataset().to_dict("array") for group in tree.subtree}
    arrays = [np.asarray(each.pop("data")) for each in _variables(layout)]
    arrays = [each.astype(str) if each.dtype == object else each for each in arrays]
    fields = [(f"f{number}", each.dtype, each.shape) for number, each in enumerate(arrays)]
    return {"layout": np.array([json.dumps(layout).encode()]), "values": np.array([tuple(arrays)], fields)}


def _unpack(saved: Mapping[str, StoredRows]) -> xr.DataTree:
    layout, values = json.loads(saved["layout"].read()[0]), saved["values"].read()
    for variable, field in zip(_variables(layout), values.dtype.names or (), strict=True):
        variable["data"] = values[field][0].copy()
    return xr.DataTree.from_dict({path: xr.Dataset.from_dict(table) for path, table in layout.items()})


def first_state(source: Source, settings: Settings, start: Orbit | None, workspace: Workspace) -> State[Any]:
    """Fit and sample an object, by the method that suits it, and return its state before the first step.

    That work is saved, since on another machine a second fit could differ from the first in its last bits.
    """
    tree = _unpack(workspace.cached("sample", 0, 1, lambda: _pack(prepare(source, settings, start))))
    if isinstance(source, Orbit):  # the digest leaves this date out, so a saved chunk can have an earlier one
        tree["orbit"].attrs["last_observed"] = source.last_observed
    return from_ranging_tree(tree) if is_ranged(tree.attrs) else from_tree(tree)
