"""The ends of a flow in a store: its sample as a saved chunk, and its result as a group."""

import json
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from dask.delayed import Delayed

from lovflow.flow.carrying import Flow
from lovflow.flow.graph import node
from lovflow.flow.head import Head
from lovflow.store.ownership import clear
from lovflow.store.parts import Arrays, Parts
from lovflow.store.writing import CHUNK_ROWS, Manifest, seal, write_arrays
from lovflow.tables.datasets import to_dataset
from lovflow.tables.rows import APPROACH, Rows, join


def sample_once(prepare: Callable[[], xr.DataTree], parts: Parts) -> xr.DataTree:
    """The sampled LOV as a saved chunk, since on another machine a second fit could differ in its last bits.

    That chunk is a layout in JSON, and one record with a field for each variable.
    """

    def flat() -> Arrays:
        layout = {group.path: group.to_dataset().to_dict("array") for group in prepare().subtree}
        variables = [
            each for table in layout.values() for kind in ("coords", "data_vars") for each in table[kind].values()
        ]
        arrays = [np.asarray(each.pop("data")) for each in variables]
        arrays = [each.astype(str) if each.dtype == object else each for each in arrays]
        fields = [(f"f{number}", each.dtype, each.shape) for number, each in enumerate(arrays)]
        return np.array([json.dumps(layout).encode()]), np.array([tuple(arrays)], fields)

    (text,), record = parts.once("sample", 0, 1, flat)
    layout, fields = json.loads(text), iter(record.dtype.names or ())
    for table in layout.values():
        for each in (*table["coords"].values(), *table["data_vars"].values()):
            each["data"] = record[next(fields)][0].copy()
    return xr.DataTree.from_dict({path: xr.Dataset.from_dict(table) for path, table in layout.items()})


class _Written(NamedTuple):
    """How far the approaches are written."""

    length: int  # of the whole table
    done: int
    waiting: Rows  # those that do not fill a chunk yet
    manifest: Manifest


def _begin(parts: Parts, group: str, head: Head, *lengths: int) -> _Written:
    """It takes the head only to wait for it: nothing may be written while a stage can still fail."""
    parts.check_writable()
    clear(parts.location, group)
    return _Written(sum(lengths), 0, np.zeros(0, APPROACH), {})


def _append(parts: Parts, group: str, written: _Written, approaches: Rows, *, is_last: bool) -> _Written:
    """Stretches take turns, since Zarr's chunks are all alike and theirs are not."""
    rows, manifest = join(APPROACH, [written.waiting, approaches]), written.manifest
    count = len(rows) if is_last else len(rows) - len(rows) % CHUNK_ROWS
    if count or is_last:
        parts.check_writable()
        table = to_dataset("approaches", rows[:count])
        manifest = manifest | write_arrays(parts.location, group, "approaches", table, written.done, written.length)
    return _Written(written.length, written.done + count, rows[count:].copy(), manifest)


def _finish(parts: Parts, group: str, digest: str, written: _Written, head: Head) -> None:
    parts.check_writable()
    described, manifest = {}, written.manifest
    for name, table in head.tables():
        described[name], manifest = table.attrs, manifest | write_arrays(parts.location, group, name, table)
    described["approaches"] = to_dataset("approaches", written.waiting).attrs
    seal(parts.location, group, dict(sorted((head.attrs | {"digest": digest, "tables": described}).items())), manifest)


def save(flow: Flow, parts: Parts, group: str, digest: str) -> Delayed:
    """The tasks that write a finished flow to a group, as the result of the input with that digest."""
    lengths = [node("length", len, each) for each in flow.approaches]
    written = node("clear", partial(_begin, parts, group), flow.head, *lengths)
    for number, each in enumerate(flow.approaches, 1):
        written = node("save", partial(_append, parts, group, is_last=number == len(flow.approaches)), written, each)
    return node("save", partial(_finish, parts, group, digest), written, flow.head)
