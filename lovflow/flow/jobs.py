"""A job, which is all the work on one object, and the graphs with which every job ends."""

import hashlib
import json
from collections.abc import Callable, Generator, Mapping
from functools import partial
from typing import Any, NamedTuple

import xarray as xr
from dask.delayed import Delayed

from lovflow.flow.graph import node
from lovflow.flow.state import State
from lovflow.flow.trees import small_tables
from lovflow.store.commit import copy_result, write_result
from lovflow.store.entries import Entry
from lovflow.store.ledger import Ledger
from lovflow.store.workspace import Workspace

# A job's graphs, one after the other. The generator is sent the result of each, which can decide the shape of the next.
Graphs = Generator[Delayed, Any, None]


class Job(NamedTuple):
    """The work that gives one object a new result, and leaves that in `workspace.result`."""

    name: str
    workspace: Workspace
    virtual_asteroids: int  # which decide the number of partitions; 0 for a job that only copies
    graphs: Callable[[int], Graphs]  # given the number of partitions
    # A revision changes a result that is still right. That result stays current meanwhile, and also if the job fails.
    is_revision: bool = False


def _write_state(workspace: Workspace, digest: str, state: State[Any]) -> None:
    attrs = {**state.attrs, "digest": digest}
    write_result(workspace, attrs, small_tables(state), state.approaches.each_block(), len(state.approaches))


def write_state(state: Delayed, workspace: Workspace, digest: str) -> Delayed:
    """Return the task that writes a finished state into the workspace, as the result of the input with that digest."""
    return node("save", partial(_write_state, workspace, digest), state)


def workspace_for_revision(ledger: Ledger, entry: Entry, change: Any) -> Workspace:
    """Return a workspace whose saved chunks count only for the same change of the same result."""
    digest = hashlib.sha256(json.dumps([entry.attrs["manifest"], change], sort_keys=True).encode()).hexdigest()
    return Workspace(ledger.location, entry.group, digest, ledger.lock)


def _copy(workspace: Workspace, entry: Entry, tables: Mapping[str, xr.Dataset], partitions: int) -> Graphs:
    yield node("save", partial(copy_result, workspace, entry, tables))


def copying_job(ledger: Ledger, entry: Entry, tables: Mapping[str, xr.Dataset] | None = None) -> Job:
    """Return a job that computes nothing. It stores an entry's result again, with its attributes and any new tables."""
    workspace = workspace_for_revision(ledger, entry, sorted(tables or ()))
    return Job(entry.name, workspace, 0, partial(_copy, workspace, entry, tables or {}), is_revision=True)
