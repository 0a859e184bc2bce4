"""Where graphs run: on threads of this process, on local processes, or on a cluster."""

import contextlib
import ctypes
import gc
import logging
import math
import os
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import dask

from lovflow.errors import InputError, StoreError
from lovflow.flow.graph import node
from lovflow.store.lock import Lock

_log = logging.getLogger("lovflow")
# The kernel releases the GIL and takes most of the time, so threads scale until Python's share fills one core.
MOST_THREADS = 4
_LONG_LIST = 4  # objects for each worker. With fewer, the last one would keep the other workers waiting for too long
_CONNECT_TIMEOUT_S = 10
# A search keeps a million small objects alive and makes no cycles. At Python's own threshold, looking for cycles among
# them takes a twentieth of a run, and stops all threads meanwhile.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_WAIT_S = 0.25  # for a graph to end, before the caller gets the chance to show its progress
_ROLL_CALL_S = 5.0  # between two questions to the scheduler about its workers
# A paused worker resumes when its tasks end or its data are spilled, which takes seconds. If nothing runs and it
# is still paused after this long, the process alone takes more memory than it may.
_PAUSED_FOR_GOOD_S = 60.0


class Executor:
    """A place where graphs run. `submit` starts one, and `next_done` gives each future as it ends."""

    is_in_process = False  # whether a task that is killed for its memory takes this process with it
    takes_objects = False  # whether all graphs of one object should be sent as a single task

    def __init__(self) -> None:
        self._done = SimpleQueue[Any]()

    def _start(self, graph: Any) -> Any:
        """Start computing a graph, and return a future of Dask's or of Python's."""
        raise NotImplementedError

    def slots(self) -> int:
        """Return how many tasks can run at once now."""
        raise NotImplementedError

    def check_sees_store(self, lock: Lock) -> None:
        """Raise `StoreError` if a worker cannot see the locked store."""

    def submit(self, graph: Any) -> Any:
        future = self._start(graph)
        future.add_done_callback(self._done.put)
        return future

    def next_done(self) -> Any:
        """Return the next submitted future that has ended, or None if none ends within a moment."""
        try:
            return self._done.get(timeout=_WAIT_S)
        except Empty:
            return None

    def compute(self, graph: Any) -> Any:
        """Compute a graph and return its result. No other submitted graph may be awaited meanwhile."""
        future = self.submit(graph)
        while self.next_done() is not future:
            self.slots()  # which tells the user if a cluster's workers are gone or paused
        return future.result()


class _Threads(Executor):
    """Dask's threaded scheduler. It blocks until a graph ends, so each graph is awaited on a thread of its own."""

    is_in_process = True

    def __init__(self, count: int) -> None:
        super().__init__()
        self._count = count
        self.tasks, self.graphs = ThreadPoolExecutor(count, "lovflow"), ThreadPoolExecutor(count + 1, "lovflow-graph")

    def _start(self, graph: Any) -> Any:
        return self.graphs.submit(lambda: dask.compute(graph, scheduler="threads", pool=self.tasks)[0])

    def slots(self) -> int:
        return self._count


class _WorkerStatus(NamedTuple):
    address: str
    threads: int
    is_paused: bool
    has_tasks: bool  # whether the scheduler has given it any
    is_busy: bool  # whether it is running one


def _roll_call(dask_scheduler: Any) -> list[_WorkerStatus]:
    """Return how each worker stands. It runs on the scheduler."""
    return [
        _WorkerStatus(address, each.nthreads, each.status.name == "paused", bool(each.processing), bool(each.executing))
        for address, each in dask_scheduler.workers.items()
    ]


def _why_no_store(lock: Lock) -> str:
    """Return why this process cannot use the locked store, or an empty text if it can. It runs on a worker."""
    try:
        lock.check()
    except StoreError as error:
        return str(error)
    except Exception as error:  # such as for missing credentials, or a missing extra
        return f"a worker cannot see {lock.location.url}: {error}"
    return ""


class _Cluster(Executor):
    """A `distributed.Client`. It watches the workers, since Dask waits in silence while none can work."""

    def __init__(self, client: Any, *, takes_objects: bool = False) -> None:
        super().__init__()
        self.client, self.takes_objects = client, takes_objects
        self.running: set[Any] = set()
        self._slots, self._asked_s, self._worked_s = -1, -math.inf, time.monotonic()
        self._said_paused: set[str] = set()

    def _start(self, graph: Any) -> Any:
        future = self.client.compute(dask.delayed(graph))
        self.running.add(future)
        return future

    def next_done(self) -> Any:
        future = super().next_done()
        self.running.discard(future)
        return future

    def _report_paused(self, workers: list[_WorkerStatus]) -> None:
        """Warn of each newly paused worker, and raise `StoreError` if paused workers have long held up all work."""
        advice = "Give each worker 2 GB, with Dask's --memory-limit"
        paused = {each.address for each in workers if each.is_paused}
        holds_up = 0 < len(paused) == len(workers) or any(each.is_paused and each.has_tasks for each in workers)
        is_stuck = holds_up and not any(each.is_busy for each in workers)
        for address in paused - self._said_paused:
            _log.warning("Dask has paused the worker %s, which is near its memory limit. %s.", address, advice)
        self._said_paused.update(paused)
        if not is_stuck:
            self._worked_s = time.monotonic()
        elif time.monotonic() - self._worked_s > _PAUSED_FOR_GOOD_S:
            raise StoreError(
                f"the run stopped, since its workers stay paused for lack of memory. {advice}, and run the same "
                "command again. Nothing finished is lost"
            )

    def slots(self) -> int:
        if time.monotonic() - self._asked_s > _ROLL_CALL_S:
            workers, had_workers = self.client.run_on_scheduler(_roll_call), self._slots != 0
            self._slots, self._asked_s = sum(each.threads for each in workers), time.monotonic()
            if had_workers and not workers:
                _log.warning("The cluster has no worker. The run waits for one; Ctrl-C stops it, and loses nothing.")
            self._report_paused(workers)
        return self._slots

    def check_sees_store(self, lock: Lock) -> None:
        """Ask every worker. A task comes first, which waits for a worker and makes an adaptive cluster start one."""
        ask = partial(_why_no_store, lock)
        answers = [self.compute(node("see_store", ask)), *self.client.run(ask, on_error="ignore").values()]
        if reason := next(filter(None, answers), None):
            raise StoreError(reason)


def local_cores() -> int:
    from dask.system import CPU_COUNT  # honours affinity and container limits

    return int(CPU_COUNT)


def release_free_memory() -> None:
    """Give the memory that this process has freed back to the operating system, if the C library is glibc.

    glibc otherwise keeps it for each thread, and a process that runs a long list grows by a gigabyte. Dask's own
    worker processes are started with a setting that prevents this.
    """
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


@contextlib.contextmanager
def _threads(count: int) -> Iterator[Executor]:
    on, (usual, *older) = _Threads(count), gc.get_threshold()
    gc.set_threshold(usual and max(usual, _OBJECTS_BETWEEN_COLLECTIONS), *older)
    try:
        yield on
    finally:
        gc.set_threshold(usual, *older)
        for pool in (on.tasks, on.graphs):
            pool.shutdown(wait=False, cancel_futures=True)


@contextlib.contextmanager
def _on_client(client: Any, *, takes_objects: bool = False) -> Iterator[Executor]:
    on = _Cluster(client, takes_objects=takes_objects)
    try:
        yield on
    finally:
        if on.running:
            client.cancel(list(on.running))


@contextlib.contextmanager
def local_cluster(count: int) -> Iterator[Any]:
    """Start worker processes that only this process can reach.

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
    """Replace the local workers `on` by processes that each take whole objects, if the list is long enough for that.

    Such processes share neither Python's lock, as threads do, nor any table, as the workers of one graph do.
    """
    if not 1 < on.slots() <= objects / _LONG_LIST:
        yield on
        return
    from distributed import Client

    with contextlib.ExitStack() as stack:
        if isinstance(on, _Cluster):
            client = on.client
        else:
            client = stack.enter_context(Client(stack.enter_context(local_cluster(on.slots())), set_as_default=False))
        level = logging.getLogger("lovflow").getEffectiveLevel()
        client.forward_logging("lovflow")
        client.run(_log_only_to_client, level)
        yield stack.enter_context(_on_client(client, takes_objects=True))


def _log_only_to_client(level: int) -> None:
    log = logging.getLogger("lovflow")
    log.setLevel(level)
    log.propagate = False


@contextlib.contextmanager
def executor(workers: int | None = None, scheduler: Any = None, *, processes: bool = False) -> Iterator[Executor]:
    """Open the executor that a user has asked for, and close it afterwards.

    `scheduler` is an address, a `distributed.Client` or an executor that is open already. Without it, `workers` run on
    this machine, by default one for each core. With `processes`, more than MOST_THREADS of them are processes, which
    import the main module again.
    """
    if workers is not None and scheduler is not None:
        raise InputError("give either `workers` or `scheduler`, not both")
    if workers is not None and not 1 <= workers <= 4096:
        raise InputError(f"`workers` must lie between 1 and 4096, and is {workers}")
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
