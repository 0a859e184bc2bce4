"""The plans that change results which a store already holds: more densification, a kept check, and a new index."""

import logging
import os
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import xarray as xr

from lovflow.errors import LovflowError, LovflowWarning, StoreError
from lovflow.flow.depth import resolve_request
from lovflow.flow.driver import Execution, Plan, update
from lovflow.flow.graph import node
from lovflow.flow.jobs import Graphs, Job, copying_job, workspace_for_revision, write_state
from lovflow.flow.method import ASSESSMENT, DENSIFICATION
from lovflow.flow.requests import Request
from lovflow.flow.state import LovState
from lovflow.flow.step import apply
from lovflow.flow.steps.partitioning import PARTITION
from lovflow.flow.steps.search import SEARCH
from lovflow.flow.trees import from_tree
from lovflow.prepare.settings import DensifyMode, check_run
from lovflow.store.entries import Entry, is_ranged
from lovflow.store.ledger import Ledger
from lovflow.store.reading import Reading, Store, open_tree
from lovflow.store.workspace import Workspace
from lovflow.tables.codes import Status
from lovflow.tables.registry import KEPT

_log = logging.getLogger("lovflow")
_STEPS = (PARTITION, *DENSIFICATION, SEARCH, *ASSESSMENT)


def _open_state(workspace: Workspace, entry: Entry, request: Request) -> LovState:
    return from_tree(open_tree(workspace.location, entry, reading=Reading.LAZY)).with_request(request)


def _densify(workspace: Workspace, entry: Entry, request: Request, partitions: int) -> Graphs:
    state = node("open", partial(_open_state, workspace, entry, request))
    yield write_state(
        apply(state, _STEPS, partitions=partitions, workspace=workspace), workspace, entry.attrs["digest"]
    )


def _densifying_job(ledger: Ledger, entry: Entry, request: Request) -> Job | None:
    """Return the job that densifies a result, or None if it has no LOV or is that deep already."""
    if is_ranged(entry.attrs):
        _log.info("%s has no LOV to densify. For more depth, run it into a new store with more `samples`.", entry.name)
        return None
    state = from_tree(open_tree(ledger.location, entry, ("orbit", "samples", "returns")))
    if (resolved := resolve_request(request, state)) is None:
        _log.info("%s is densified so far already.", entry.name)
        return None
    workspace = workspace_for_revision(ledger, entry, resolved.to_attrs())
    graphs = partial(_densify, workspace, entry, resolved)
    return Job(entry.name, workspace, len(state.tables.samples), graphs, is_revision=True)


def _plan_densification(name: str | None, request: Request, ledger: Ledger) -> Plan:
    check_run(ledger.settings)
    opened = Store(ledger.location.url)
    selected = [opened.with_result(name)] if request.returns else opened.select(name)
    selected = opened.with_tables(selected)
    # `result_of_input` compares checksums, so that no damage passes into a new result.
    if not (entries := [entry for each in selected if (entry := ledger.result_of_input(each.group))]):
        faults = opened.faults([ledger.entry(each.group, deep=True) for each in selected])
        raise StoreError("; ".join(["there is no result to densify", *faults]))
    jobs = []
    for entry in entries:
        if job := _densifying_job(ledger, entry, request):
            jobs.append(job)
        elif entry.status == Status.OUTDATED:  # an interrupted commit had set it aside
            jobs.append(copying_job(ledger, entry))
    return Plan(jobs)


def densify_store(
    store: str | os.PathLike[str],
    name: str | None = None,
    *,
    mode: DensifyMode = "adaptive",
    ip_floor: float | None = None,
    returns: Any = None,
    between: tuple[str, str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    processes: bool = False,
    chunk_size: int | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Add points to stored results, search again and update their impactors, with no new sweep.

    No impactor of the LOV is lost; those beside it are searched for anew. The earlier results stay until the new ones
    are whole, and the same call resumes after an interruption. An object that is that deep already, or that was
    computed by ranging, stays as it is.

    Parameters
    ----------
    store
        A folder or an fsspec URL that `lovflow.run` wrote.
    name
        The object to densify. By default all complete objects are densified.
    mode
        Either ``"paper"`` for the paper's densification, or ``"adaptive"``, which finds more.
    ip_floor
        The probability down to which to look, if that is lower than the result's own.
    returns
        The returns to densify, all of one object. They are numbers, or selected rows of any table that has
        ``return_id``. By default all returns are densified.
    between
        Two UTC dates, the earlier first. Only the returns between them are densified.
    workers, scheduler
        The number of local workers (default: all cores), or a cluster as an address or a ``distributed.Client``.
    processes
        Whether local workers may be processes instead of threads, as in `lovflow.run`.
    chunk_size
        The number of virtual asteroids for each task. Like the workers, it has no effect on the result.
    progress
        Whether to show progress on standard error.

    Returns
    -------
    xarray.Dataset
        The risk list.

    Raises
    ------
    InputError
        Before any work, for a bad selection or a store that is in use.
    StoreError
        If there is no whole result to densify, or the work had to stop.

    Examples
    --------
    This runs a coarse search with no densification, and then densifies the returns of one year. The result records
    that request.

    >>> import lovflow
    >>> settings = lovflow.Settings(as_of="2025-02-01", until="2033", points_per_side=10, densify="off")
    >>> risk = lovflow.run("catalogs/2024YR4-2025-01.toml", "coarse.zarr", settings)
    >>> risk = lovflow.densify_store("coarse.zarr", between=("2032", "2033"))
    >>> print(f"IP {risk['ip'].item():.4f}")
    IP 0.0095
    >>> lovflow.open_results("coarse.zarr").attrs["densified"][0]["between"]
    ['2032', '2033']
    """
    request = Request.of(mode, ip_floor, returns, between)
    how = Execution(workers, scheduler, processes, chunk_size, progress)
    return update(Store(store).location, partial(_plan_densification, name, request), how)


def _impactor_files(entry: Entry) -> dict[str, Any]:
    return {key: check for key, check in entry.attrs["manifest"].items() if key.startswith("impactors/")}


def _plan_keeping(checked: Entry, tables: Mapping[str, xr.Dataset], ledger: Ledger) -> Plan:
    now = ledger.result_of_input(checked.group) if checked.group in ledger.objects else None
    if now is None or now.is_recorded or _impactor_files(now) != _impactor_files(checked):
        raise StoreError("the result is outdated or has changed")
    return Plan([copying_job(ledger, now, {KEPT + name: table for name, table in tables.items()})])


def keep(store: str | os.PathLike[str], entry: Entry, tables: Mapping[str, xr.Dataset]) -> None:
    """Add the tables of a check to the result that was checked. They go when that result is replaced.

    If that cannot be done it only warns, so that the caller still gets the check, which may have taken hours.
    """
    try:
        update(Store(store).location, partial(_plan_keeping, entry, tables), Execution(workers=1))
    except LovflowError as error:
        warnings.warn(f"{entry.name}: the check is not kept: {error}", LovflowWarning, stacklevel=3)


def reindex(store: str | os.PathLike[str]) -> None:
    """Write the store's index and risk list anew, and nothing else."""
    update(Store(store).location, lambda ledger: Plan(), Execution(workers=1))
