"""The one driver that changes a store. `run`, `monitor`, `densify`, `--keep` and `reindex` each give it a plan."""

import contextlib
import logging
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import xarray as xr

from lovflow.errors import FitError, InputError, StoreError
from lovflow.flow.executor import Executor, executor, for_list, release_free_memory
from lovflow.flow.jobs import Job
from lovflow.flow.progress import Bars
from lovflow.flow.supervision import check_chunk_size, is_out_of_memory, outcomes, stopping_safely
from lovflow.prepare.settings import Settings, from_attrs
from lovflow.store.commit import commit
from lovflow.store.ledger import Ledger, settings_for
from lovflow.store.location import Location
from lovflow.store.lock import locked
from lovflow.store.monitored import Watch, open_ledger
from lovflow.store.reading import Store
from lovflow.store.workspace import Workspace

_log = logging.getLogger("lovflow")


class Plan(NamedTuple):
    """What is to change in a store."""

    jobs: Sequence[Job] = ()
    refused: Sequence[tuple[Workspace, str]] = ()  # the objects whose input cannot run, each with the cause
    afterwards: Callable[[], None] | None = None  # called when the store is written, and still locked


class Execution(NamedTuple):
    """Where and how the jobs run. The fields are the arguments of `lovflow.run`, and none of them changes a result."""

    workers: int | None = None
    scheduler: Any = None
    processes: bool = False
    chunk_size: int | None = None
    progress: bool = False


def _cause(error: BaseException) -> str:
    """Return the cause of an object's failure, for the store or for an error's message."""
    if isinstance(error, InputError | FitError):
        return str(error)
    if is_out_of_memory(error):
        what = (
            "ran out of memory" if isinstance(error, MemoryError) else "lost several workers, most likely by its memory"
        )
        advice = "run it again on workers with more memory, or with a smaller `chunk_size`"
        return f"it {what}, also with no other object running; {advice}"
    return f"internal error: {type(error).__name__}: {error}"


def _compute(ledger: Ledger, jobs: list[Job], on: Executor, how: Execution, *, is_run: bool) -> list[str]:
    """Run the jobs and commit their results. Return a message for each revision that failed."""
    revised, failures = [], []
    with contextlib.ExitStack() as stack:
        if how.processes and how.scheduler is None:
            on = stack.enter_context(for_list(on, len(jobs)))
        bars = stack.enter_context(Bars(len(jobs), shown=how.progress))
        for job, error in outcomes(jobs, on, how.chunk_size, bars):
            if error is not None:
                _log.debug("%s failed", job.name, exc_info=error)
            if error is None and job.is_revision:
                revised.append(job.workspace)
            elif error is None:  # its last task has committed it
                job.workspace.discard()
            elif job.is_revision:
                failures.append(f"{job.name} keeps its earlier result: {_cause(error)}")
            else:
                ledger.record_failure(job.workspace, _cause(error), can_resume=is_out_of_memory(error))
            if not job.is_revision:
                ledger.note_end(job.workspace.group)
            release_free_memory()
    if revised:  # these are committed together, so that the store is unfinished only for a moment
        ledger.begin([workspace.group for workspace in revised], is_run=is_run)
        for workspace in revised:
            commit(workspace)
            workspace.discard()
    return failures


def update(
    location: Location,
    make_plan: Callable[[Ledger], Plan | None],
    how: Execution,
    *,
    run_settings: Settings | None = None,
    overwrite: bool = False,
    watch: Watch | None = None,
) -> xr.Dataset:
    """Lock a store, carry out a plan, and return the risk list.

    Parameters
    ----------
    make_plan
        It is called once the store is locked. It may enter objects in the ledger, but writes nothing. If it returns
        None, the store stays as it is.
    run_settings
        The settings, if this is a run. Only a run may create a store, or finish one that a run left unfinished.
    watch
        What `monitor` asks of the store, which it makes a monitored one.

    Raises
    ------
    StoreError
        If the work had to stop, or if a revision failed. The failure of any other job is stored as its object's.
    """
    check_chunk_size(how.chunk_size)
    is_run = run_settings is not None
    with (
        stopping_safely(location),
        executor(how.workers, how.scheduler, processes=how.processes) as on,
        locked(location) as lock,
    ):
        if run_settings is None:
            settings = from_attrs(Store(location.url).attrs["settings"])
        else:
            settings = settings_for(location, run_settings, overwrite, may_extend=watch is not None)
        ledger = open_ledger(location, lock, settings, overwrite=overwrite, watch=watch)
        if (plan := make_plan(ledger)) is None:
            return ledger.summary()

        # Whatever can refuse the plan comes before the first change to the store.
        ledger.check_room([job.workspace.group for job in plan.jobs if job.is_revision])
        if plan.jobs:
            on.check_sees_store(lock)

        # The result of an earlier input is outdated from now on, however long its successor takes.
        outdated = [job.workspace for job in plan.jobs if not job.is_revision] + [each for each, _ in plan.refused]
        if is_run or outdated:
            ledger.begin([workspace.group for workspace in outdated], is_run=is_run)
        for workspace, cause in plan.refused:
            ledger.record_failure(workspace, cause)

        # A job that only copies takes a moment, and should not wait for those that propagate.
        copying = [job for job in plan.jobs if not job.virtual_asteroids]
        failures = _compute(ledger, copying, on, Execution(), is_run=is_run)
        failures += _compute(ledger, [job for job in plan.jobs if job.virtual_asteroids], on, how, is_run=is_run)
        summary = ledger.publish(is_run=is_run)
        if plan.afterwards:
            plan.afterwards()
    if failures:
        raise StoreError("\n".join(failures))
    return summary
