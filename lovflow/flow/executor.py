"""Where graphs run: on threads of this process, on local processes, or on a cluster."""

import contextlib
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import dask

from lovflow.errors import InputError

# The kernel releases the GIL and takes most of the time, so threads scale until Python's share fills one core.
MOST_THREADS = 4
_CONNECT_TIMEOUT_S = 10


class Executor(NamedTuple):
    compute: Callable[[Any], Any]  # may be called from several threads at once
    slots: Callable[[], int]  # how many tasks can run at once now


def local_cores() -> int:
    from dask.system import CPU_COUNT  # honours affinity and container limits

    return int(CPU_COUNT)


@contextlib.contextmanager
def _threads(count: int) -> Iterator[Executor]:
    pool = ThreadPoolExecutor(count, "lovflow")
    try:
        yield Executor(lambda graph: dask.compute(graph, scheduler="threads", pool=pool)[0], lambda: count)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


@contextlib.contextmanager
def _on_client(client: Any) -> Iterator[Executor]:
    running: set[Any] = set()

    def compute(graph: Any) -> Any:
        future = client.compute(dask.delayed(graph))
        running.add(future)
        try:
            return future.result()
        finally:
            running.discard(future)

    try:
        yield Executor(compute, lambda: max(1, sum(client.nthreads().values())))
    finally:
        if running:
            client.cancel(list(running))


@contextlib.contextmanager
def executor(workers: int | None = None, scheduler: Any = None, *, processes: bool = False) -> Iterator[Executor]:
    """`scheduler` is an address or a `distributed.Client`. Without it, `workers` (default: all cores) run here.

    With `processes`, more than MOST_THREADS workers are processes, which import the main module again.
    """
    if workers is not None and scheduler is not None:
        raise InputError("give either --workers or --scheduler, not both")
    if workers is not None and not 1 <= workers <= 4096:
        raise InputError(f"--workers must lie between 1 and 4096, and is {workers}")
    count = workers or local_cores()
    with contextlib.ExitStack() as stack:
        if scheduler is None and not (processes and count > MOST_THREADS):
            yield stack.enter_context(_threads(count))
            return
        from distributed import Client, LocalCluster

        if scheduler is None:
            options: dict[str, Any] = {
                "threads_per_worker": 1,
                "dashboard_address": None,
                "memory_limit": None,
            }
            scheduler = Client(
                stack.enter_context(LocalCluster(n_workers=count, host="127.0.0.1", **options)),
                set_as_default=False,
            )
            stack.enter_context(scheduler)
        elif isinstance(scheduler, str | os.PathLike):
            try:
                scheduler = stack.enter_context(Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(f"cannot reach the Dask scheduler {scheduler}: {error}") from None
        yield stack.enter_context(_on_client(scheduler))
