"""The one way in which an object gets a new result.

The result is first written whole into the object's workspace, by `write_result` or `copy_result`. `commit` then copies
it to the object's group. Before that, `Ledger.begin` must have moved any earlier result aside.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from lovflow.errors import StoreError
from lovflow.store import writing
from lovflow.store.checked import RESUME
from lovflow.store.entries import TABLE_LENGTHS, Entry, check_group
from lovflow.store.location import OUTDATED
from lovflow.store.ownership import clear
from lovflow.store.reading import table_lengths
from lovflow.store.workspace import Workspace
from lovflow.store.writing import Manifest, copy_arrays, copy_group, seal, write_arrays
from lovflow.tables.datasets import to_dataset
from lovflow.tables.rows import APPROACH, ApproachRows, join


def _in_whole_chunks(partitions: Iterable[ApproachRows]) -> Iterator[ApproachRows]:
    """Yield the same rows in pieces that end where a Zarr chunk ends, and at last the rest, which may be empty.

    Zarr chunks have a fixed number of rows and partitions do not, so two partitions can share a chunk.
    """
    waiting = np.zeros(0, APPROACH)
    for rows in partitions:
        waiting = join(APPROACH, [waiting, rows])
        if count := len(waiting) - len(waiting) % writing.CHUNK_ROWS:
            yield waiting[:count]
            waiting = waiting[count:].copy()
    yield waiting


def write_result(
    workspace: Workspace,
    attrs: Mapping[str, Any],
    tables: Iterable[tuple[str, xr.Dataset]],
    approaches: Iterable[ApproachRows],
    approach_count: int,
) -> None:
    """Write a new result into the workspace. The approaches come partition by partition, to bound the memory."""
    location, group = workspace.location, workspace.result
    workspace.check_writable()
    clear(location, group)
    manifest: Manifest = {}
    table_attrs, lengths, written = {}, {"approaches": approach_count}, 0
    for name, table in tables:
        table_attrs[name] = table.attrs
        lengths |= table_lengths({name: table})
        manifest |= write_arrays(location, group, name, table)
    for rows in _in_whole_chunks(approaches):
        table = to_dataset("approaches", rows)
        table_attrs["approaches"] = table.attrs
        manifest |= write_arrays(location, group, "approaches", table, written, approach_count)
        written += len(rows)
    seal(location, group, dict(sorted({**attrs, "tables": table_attrs, TABLE_LENGTHS: lengths}.items())), manifest)


def copy_result(workspace: Workspace, entry: Entry, tables: Mapping[str, xr.Dataset]) -> None:
    """Write a copy of a stored result into the workspace, with the entry's attributes and with some tables added."""
    location = workspace.location
    workspace.check_writable()
    staying = {key: check for key, check in entry.attrs["manifest"].items() if key.partition("/")[0] not in tables}
    if (manifest := copy_arrays(location, entry.path, workspace.result, staying)) is None:
        raise StoreError(f"{entry.name}: damaged; repeat its `lovflow run`")
    for name, table in tables.items():
        manifest |= write_arrays(location, workspace.result, name, table)
    attrs = {key: value for key, value in entry.attrs.items() if key != OUTDATED}
    attrs["tables"] = attrs["tables"] | {name: table.attrs for name, table in tables.items()}
    seal(location, workspace.result, attrs, manifest)


def commit(workspace: Workspace) -> None:
    """Copy the result that waits in a workspace to its object's group. Readers see it once its last file is there."""
    location = workspace.location
    workspace.check_writable()
    attrs, _ = check_group(location, workspace.result, deep=False)
    if attrs is None or not copy_group(location, workspace.result, workspace.group, attrs):
        raise StoreError(f"{location.url}/{workspace.result} is damaged; {RESUME}")
