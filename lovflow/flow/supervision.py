"""Seeing the graphs of many objects through on one executor, and telling what became of each."""

import contextlib
import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from functools import partial
from typing import Any, NamedTuple

from dask.delayed import Delayed

from lovflow.errors import InputError, LovflowError, StoreError
from lovflow.flow.executor import Executor, executor
from lovflow.flow.graph import node
from lovflow.flow.progress import Bars
from lovflow.store.location import Location
from lovflow.store.parts import Parts
from lovflow.store.reading import RESUME

_log = logging.getLogger("lovflow")
_CHUNK_SIZE = 600  # virtual asteroids. Twice as many save a few percent of the time, and double the memory
_SMALLEST_CHUNK = 75
_MOST_CHUNKS = 128  # Dask takes a time to build a graph that grows with the square of its tasks
_REFRESH_S = 0.25
_ROLL_CALL_S = 5.0


class Job(NamedTuple):
    name: str
    parts: Parts
    samples: int
    # For so many stretches. What decides the shape of the graph, it may first compute on the executor.
    graph: Callable[[Executor, int], Delayed]


def check_chunk_size(chunk_size: int | None) -> None:
    if chunk_size is not None and chunk_size < 1:
        raise InputError(f"--chunk-size must be at least 1, and is {chunk_size}")


def _chunks(job: Job, chunk_size: int | None, slots_each: float) -> int:
    """As many as the saved ones were cut into; otherwise enough to keep this object's share of the workers busy."""
    if saved := [chunks for step, chunks in job.parts.finished() if step != "sample"]:
        return saved[0]
    size = chunk_size or min(_CHUNK_SIZE, max(_SMALLEST_CHUNK, job.samples / (2 * slots_each)))
    return min(_MOST_CHUNKS, math.ceil(job.samples / size))


def is_own_fault(error: BaseException) -> bool:
    """Whether an error belongs to the object, and not to the machines or the store."""
    machinery = OSError | MemoryError | CancelledError | StoreError
    return not isinstance(error, machinery) and not type(error).__module__.startswith(("distributed", "botocore"))


@contextlib.contextmanager
def stopping_safely(location: Location) -> Iterator[None]:
    """Turn a failure of the machines or the store into a `StoreError` that says how to go on."""
    try:
        yield
    except Exception as error:
        if isinstance(error, LovflowError) or is_own_fault(error):
            raise
        raise StoreError(
            f"{location.url}: the run stopped: {error or type(error).__name__}. Nothing finished is lost; {RESUME}"
        ) from error


def _compute_alone(job: Job, chunks: int) -> Any:
    with executor(workers=1) as on:
        return _compute(on, job, chunks)


def _compute(on: Executor, job: Job, chunks: int) -> Any:
    if on.takes_objects:
        return on.compute(node("object", partial(_compute_alone, job, chunks)))
    return on.compute(job.graph(on, chunks))


def outcomes(
    jobs: list[Job], on: Executor, chunk_size: int | None, bars: Bars
) -> Iterator[tuple[Job, BaseException | None]]:
    """Each job as it ends, with its own error if it failed. Any other error is raised.

    One more object is in flight than there are workers, which bounds both memory and the graph.
    """
    waiting, running = deque(jobs), dict[Future[Any], Job]()
    pool, slots, counted_s = ThreadPoolExecutor(max(1, len(jobs)), "lovflow-object"), -1, -math.inf
    try:
        while waiting or running:
            if time.monotonic() - counted_s > _ROLL_CALL_S:
                had_workers, slots, counted_s = slots != 0, on.slots(), time.monotonic()
                if had_workers and not slots:
                    _log.warning(
                        "The cluster has no worker. The run waits for one; Ctrl-C stops it, and loses nothing."
                    )
            while waiting and len(running) <= slots:
                job = waiting.popleft()
                chunks = _chunks(job, chunk_size, max(1, slots) / len(jobs))
                bars.begin(job.name, job.parts, chunks)
                running[pool.submit(_compute, on, job, chunks)] = job
            for future in wait(running, _REFRESH_S, FIRST_COMPLETED).done:
                job, error = running.pop(future), future.exception()
                if error is not None and not is_own_fault(error):
                    raise error
                yield job, error
                bars.end(job.parts, failed=error is not None)
            bars.refresh()
    finally:
        pool.shutdown(wait=False)
