"""Running the jobs of many objects on one executor, so that no object can stop the others."""

import contextlib
import logging
import math
from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError
from functools import partial
from typing import Any, NamedTuple

from lovflow.errors import InputError, LovflowError, StoreError
from lovflow.flow.executor import Executor, executor
from lovflow.flow.graph import node
from lovflow.flow.jobs import Graphs, Job
from lovflow.flow.progress import Bars
from lovflow.formats.text import printable
from lovflow.store.checked import RESUME
from lovflow.store.commit import commit
from lovflow.store.location import Location
from lovflow.store.reading import some_names

_log = logging.getLogger("lovflow")
_CHUNK_SIZE = 600  # virtual asteroids. Twice as many save a few percent of the time, and double the memory
_SMALLEST_CHUNK = 75
_MOST_PARTITIONS = 128  # Dask takes a time to build a graph that grows with the square of its tasks


def check_chunk_size(chunk_size: int | None) -> None:
    if chunk_size is not None and chunk_size < 1:
        raise InputError(f"--chunk-size must be at least 1, and is {chunk_size}")


def _partitions(job: Job, chunk_size: int | None, slots_each: float) -> int:
    """Return the number of partitions: that of any saved chunks, or enough to keep the job's share of workers busy."""
    if saved := [total for step, total in job.workspace.finished() if step != "sample"]:
        return saved[0]
    size = chunk_size or min(_CHUNK_SIZE, max(_SMALLEST_CHUNK, job.virtual_asteroids / (2 * slots_each)))
    return min(_MOST_PARTITIONS, max(1, math.ceil(job.virtual_asteroids / size)))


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


def _compute_here(job: Job, partitions: int) -> None:
    """Compute all of a job on one thread of this process."""
    graphs, result = _graphs(job, partitions), None
    with executor(workers=1) as on, contextlib.suppress(StopIteration):
        while True:
            result = on.compute(graphs.send(result))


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

    One more job runs than there are workers, which bounds both the memory and the graph. A job that runs out of memory
    or loses its workers may only have shared them with the culprit, so it fails only if that happens again alone.
    """
    (waiting, suspects), running = _queues(jobs, on), dict[Any, _Running]()

    def start(job: Job, slots_each: float, *, is_alone: bool) -> None:
        partitions = _partitions(job, chunk_size, slots_each)
        graphs = (_as_one_task if on.takes_objects and not is_alone else _graphs)(job, partitions)
        if on.is_in_process and len(jobs) > 1:
            job.workspace.count_start()
        bars.begin(job.name, job.workspace, partitions)
        running[on.submit(next(graphs))] = _Running(job, graphs, is_alone)

    while waiting or suspects or running:
        slots = on.slots()
        while waiting and len(running) <= slots:
            start(waiting.popleft(), max(1, slots) / len(jobs), is_alone=len(jobs) == 1)
        if not running:
            start(suspects.popleft(), max(1, slots), is_alone=True)
        bars.refresh()
        if (future := on.next_done()) not in running:
            continue
        job, graphs, is_alone = own = running.pop(future)
        try:
            result, error = future.result(), None
        except (Exception, CancelledError) as raised:
            error = raised
        if error is None and (graph := _next_graph(graphs, result)) is not None:
            running[on.submit(graph)] = own
        elif error is not None and is_out_of_memory(error) and not is_alone:
            _log.warning(printable(f"{job.name} ran out of memory or lost its workers. It is tried again last, alone."))
            bars.postpone(job.workspace)
            suspects.append(job)
        elif error is not None and _is_of_machinery(error) and not is_out_of_memory(error):
            raise error
        else:
            yield job, error
            bars.end(job.workspace, failed=error is not None)


def _next_graph(graphs: Graphs, result: Any) -> Any:
    """Give a job the result of its last graph, and return its next graph, or None if it is done."""
    try:
        return graphs.send(result)
    except StopIteration:
        return None
