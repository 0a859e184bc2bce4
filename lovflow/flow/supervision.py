"""Running the jobs of many objects on one executor, so that no object can stop the others."""

import contextlib
import logging
import math
from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError
from functools import partial
from typing import Any, NamedTuple

from dask.delayed import Delayed

from lovflow.errors import InputError, LovflowError, StoreError
from lovflow.flow.executor import Executor, executor
from lovflow.flow.graph import node
from lovflow.flow.jobs import Graphs, Job
from lovflow.flow.progress import Bars
from lovflow.formats.text import printable, some_names
from lovflow.store.checked import RESUME
from lovflow.store.commit import commit
from lovflow.store.location import Location

_log = logging.getLogger("lovflow")
_CHUNK_SIZE = 600  # virtual asteroids. Twice as many save a few percent of the time, and double the memory
_SMALLEST_CHUNK = 75
_MOST_PARTITIONS = 128  # Dask takes a time to build a graph that grows with the square of its tasks


def check_chunk_size(chunk_size: int | None) -> None:
    if chunk_size is not None and chunk_size < 1:
        raise InputError(f"`chunk_size` must be at least 1, and is {chunk_size}")


def _partitions(job: Job, chunk_size: int | None, slots_each: float) -> int:
    """Return the number of partitions: enough to keep the job's share of the workers busy.

    If chunks are saved it is their number, unless `chunk_size` asks for smaller ones, as after a lack of memory.
    """
    size = chunk_size or min(_CHUNK_SIZE, max(_SMALLEST_CHUNK, job.virtual_asteroids / (2 * slots_each)))
    wanted = min(_MOST_PARTITIONS, max(1, math.ceil(job.virtual_asteroids / size)))
    saved = max((total for step, total in job.workspace.finished() if step != "sample"), default=0)
    return saved if saved and not (chunk_size and wanted > saved) else wanted


def is_out_of_memory(error: BaseException) -> bool:
    """Tell whether a task ran out of memory, or Dask gave up on it because it had killed several workers."""
    return isinstance(error, MemoryError) or type(error).__name__ == "KilledWorker"


def _is_of_machinery(error: BaseException) -> bool:
    """Tell whether an error comes from the machines or the store, and so would befall any other object too."""
    is_of_dask = type(error).__module__.startswith("distributed")
    return is_of_dask or isinstance(error, OSError | MemoryError | CancelledError | StoreError)


@contextlib.contextmanager
def stopping_safely(location: Location) -> Iterator[None]:
    """Turn a failure of the machines or the store into a `StoreError` that says how to go on."""
    try:
        yield
    except Exception as error:
        if isinstance(error, LovflowError) or not _is_of_machinery(error):
            raise
        cause = str(error) or type(error).__name__
        raise StoreError(f"{location.url}: the run stopped: {cause}. Nothing finished is lost; {RESUME}") from error


def _graphs(job: Job, partitions: int) -> Graphs:
    """Yield a job's graphs, and then commit its result. The driver commits revisions, all together at the end."""
    yield from job.graphs(partitions)
    if not job.is_revision:
        yield node("commit", partial(commit, job.workspace))


def _next_graph(graphs: Graphs, result: Any) -> Delayed | None:
    """Give a job the result of its last graph, and return its next graph, or None if it is done."""
    try:
        return graphs.send(result)
    except StopIteration:
        return None


def _compute_here(job: Job, partitions: int) -> None:
    """Compute all of a job on one thread of this process."""
    graphs, result = _graphs(job, partitions), None
    with executor(workers=1) as on:
        while (graph := _next_graph(graphs, result)) is not None:
            result = on.compute(graph)


def _as_one_task(job: Job, partitions: int) -> Graphs:
    yield node("object", partial(_compute_here, job, partitions))


class _Running(NamedTuple):
    job: Job
    graphs: Graphs
    is_alone: bool  # whether no other job runs beside it


def _queues(jobs: list[Job], on: Executor) -> tuple[deque[Job], deque[Job]]:
    """Return the jobs that may run together, and the suspects, which run after them and one at a time.

    If tasks run in this process, an object that exhausts the memory gets the whole run killed. So the objects that an
    earlier run had begun are suspects, and the one that was begun most often comes last.
    """
    starts = {job.name: job.workspace.starts() if on.is_in_process and len(jobs) > 1 else 0 for job in jobs}
    suspects = sorted((job for job in jobs if starts[job.name]), key=lambda job: starts[job.name])
    if suspects:
        names = some_names([job.name for job in suspects])
        _log.info(printable(f"An earlier run ended while it was computing {names}, so that comes last."))
    return deque(job for job in jobs if not starts[job.name]), deque(suspects)


def outcomes(
    jobs: list[Job], on: Executor, chunk_size: int | None, bars: Bars
) -> Iterator[tuple[Job, BaseException | None]]:
    """Yield each job as it ends, with its error if it failed. An error of the machines or the store is raised.

    With n workers, at most n + 1 jobs run at once, which bounds both the memory and the graph. A job that runs out of
    memory or loses its workers may only have shared them with the culprit. It fails only if that happens again alone.
    """
    (waiting, suspects), running = _queues(jobs, on), dict[Any, _Running]()

    def advance(own: _Running, future: Any = None) -> Iterator[tuple[Job, BaseException | None]]:
        """Submit a job's first or next graph. Yield the job if it has ended instead."""
        job, error = own.job, None
        try:
            if (graph := _next_graph(own.graphs, future and future.result())) is not None:
                running[on.submit(graph)] = own
                return
        except Exception as raised:
            if _is_of_machinery(raised) and not is_out_of_memory(raised):
                raise
            error = raised
        if error is not None and is_out_of_memory(error) and not own.is_alone:
            _log.warning(printable(f"{job.name} ran out of memory or lost its workers. It is tried again last, alone."))
            bars.postpone(job.workspace)
            suspects.append(job)
        else:
            yield job, error
            bars.end(job.workspace, failed=error is not None)

    def start(job: Job, slots_each: float, *, is_alone: bool) -> _Running:
        partitions = _partitions(job, chunk_size, slots_each)
        if on.is_in_process and len(jobs) > 1:
            job.workspace.count_start()
        bars.begin(job.name, job.workspace, partitions)
        return _Running(job, (_as_one_task if on.takes_objects else _graphs)(job, partitions), is_alone)

    while waiting or suspects or running:
        slots = on.slots()
        if waiting and len(running) <= slots:
            yield from advance(start(waiting.popleft(), max(1, slots) / len(jobs), is_alone=False))
        elif not running:
            yield from advance(start(suspects.popleft(), max(1, slots), is_alone=True))
        elif (future := on.next_done()) in running:
            yield from advance(running.pop(future), future)
        bars.refresh()
