"""Where graphs run: on threads of this process, on local processes, or on a cluster."""

import contextlib
import gc
import logging
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import dask

from lovflow.errors import InputError

# The kernel releases the GIL and takes most of the time, so threads scale until Python's share fills one core.
MOST_THREADS = 4
_LONG_LIST = 4  # objects for each worker. With fewer, the last one would keep the other workers waiting for too long
_CONNECT_TIMEOUT_S = 10
# A search keeps a million small objects alive and makes no cycles. At Python's own threshold, looking for cycles among
# them takes a twentieth of a run, and stops all threads meanwhile.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


class Executor(NamedTuple):
    compute: Callable[[Any], Any]  # may be called from several threads at once
    slots: Callable[[], int]  # how many tasks can run at once now
    client: Any = None  # if the workers are not threads of this process
    takes_objects: bool = False  # whether all of an object's graph should be one task


def local_cores() -> int:
    from dask.system import CPU_COUNT  # honours affinity and container limits

    return int(CPU_COUNT)


@contextlib.contextmanager
def _threads(count: int) -> Iterator[Executor]:
    pool, (usual, *older) = ThreadPoolExecutor(count, "lovflow"), gc.get_threshold()
    gc.set_threshold(usual and max(usual, _OBJECTS_BETWEEN_COLLECTIONS), *older)
    try:
        yield Executor(lambda graph: dask.compute(graph, scheduler="threads", pool=pool)[0], lambda: count)
    finally:
        gc.set_threshold(usual, *older)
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
        yield Executor(compute, lambda: sum(client.nthreads().values()), client)
    finally:
        if running:
            client.cancel(list(running))


@contextlib.contextmanager
def local_cluster(count: int) -> Iterator[Any]:
    """Worker processes that only this process can reach.

    Whoever can talk to a scheduler can run code on it, and loopback is open to all users of a machine. So it takes only
    a certificate that is made for this run. Dask's web servers cannot be turned off, and get free ports and no pages.
    """
    from distributed import LocalCluster, Security

    no_pages: dict[str, Any] = {f"distributed.{each}.http.routes": [] for each in ("scheduler", "worker")}
    with dask.config.set(no_pages | {"distributed.worker.profile.enabled": False}):
        cluster = LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            memory_limit=None,
            host="127.0.0.1",
            protocol="tls",
            security=Security.temporary(),
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        )
    with cluster:
        yield cluster


@contextlib.contextmanager
def for_list(on: Executor, objects: int) -> Iterator[Executor]:
    """In place of local workers `on`: for a long list, processes that each take whole objects.

    They share neither Python's lock, as threads do, nor any table, as the workers of one graph do.
    """
    if not 1 < on.slots() <= objects / _LONG_LIST:
        yield on
        return
    from distributed import Client

    with contextlib.ExitStack() as stack:
        client = on.client
        if client is None:
            client = stack.enter_context(Client(stack.enter_context(local_cluster(on.slots())), set_as_default=False))
        level = logging.getLogger("lovflow").getEffectiveLevel()
        client.forward_logging("lovflow")
        client.run(_log_only_to_client, level)
        yield stack.enter_context(_on_client(client))._replace(takes_objects=True)


def _log_only_to_client(level: int) -> None:
    log = logging.getLogger("lovflow")
    log.setLevel(level)
    log.propagate = False


@contextlib.contextmanager
def executor(workers: int | None = None, scheduler: Any = None, *, processes: bool = False) -> Iterator[Executor]:
    """`scheduler` is an address, a `distributed.Client` or an open executor. Without it,
    `workers` (default: all cores) run here.

    With `processes`, more than MOST_THREADS workers are processes, which import the main module again.
    """
    if workers is not None and scheduler is not None:
        raise InputError("give either --workers or --scheduler, not both")
    if workers is not None and not 1 <= workers <= 4096:
        raise InputError(f"--workers must lie between 1 and 4096, and is {workers}")
    if isinstance(scheduler, Executor):
        yield scheduler
        return
    count = workers or local_cores()
    with contextlib.ExitStack() as stack:
        if scheduler is None and not (processes and count > MOST_THREADS):
            yield stack.enter_context(_threads(count))
            return
        from distributed import Client

        if scheduler is None:
            scheduler = stack.enter_context(Client(stack.enter_context(local_cluster(count)), set_as_default=False))
        elif isinstance(scheduler, str | os.PathLike):
            try:
                scheduler = stack.enter_context(Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(f"cannot reach the Dask scheduler {scheduler}: {error}") from None
        yield stack.enter_context(_on_client(scheduler))
