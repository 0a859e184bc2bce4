"""A run: many objects into one store, resumable at any moment."""

import logging
import math
import os
import queue
import threading
from collections import deque
from collections.abc import Iterable
from concurrent.futures import CancelledError
from functools import partial
from typing import Any

import xarray as xr

from lovflow.errors import FitError, InputError, LovflowError, StoreError
from lovflow.flow.debiasing import debiased
from lovflow.flow.executor import Executor, executor
from lovflow.flow.graph import node, step_names, whole_method
from lovflow.flow.inputs import Input, gather, screen
from lovflow.flow.ledger import Ledger, settings_for
from lovflow.flow.preparation import Source, input_sha256
from lovflow.flow.progress import Bars
from lovflow.flow.settings import Settings, check_run, grid
from lovflow.formats.reading import read_orbit
from lovflow.orbits.solution import Orbit
from lovflow.store.location import Location
from lovflow.store.lock import locked
from lovflow.store.parts import Parts
from lovflow.store.reading import RESUME
from lovflow.store.writing import write_object

_log = logging.getLogger("lovflow")
_CHUNK_SIZE = 600  # virtual asteroids
_SMALLEST_CHUNK = 75
_POLL_S = 0.25


def _save(parts: Parts, tree: xr.DataTree) -> None:
    tree = tree.copy()
    tree.attrs["digest"] = parts.digest
    write_object(parts.location, parts.group, tree)
    parts.discard()


def _chunks(parts: Parts, samples: int, chunk_size: int | None, slots_each: float) -> int:
    """As many as the saved ones were cut into; otherwise enough to keep this object's share of the workers busy."""
    if saved := [chunks for step, chunks in parts.finished() if step != "sample"]:
        return saved[0]
    return math.ceil(samples / (chunk_size or min(_CHUNK_SIZE, max(_SMALLEST_CHUNK, samples / (2 * slots_each)))))


def _is_own_fault(error: BaseException) -> bool:
    """Whether an error belongs to the object, and not to the machines or the store."""
    machinery = OSError | MemoryError | CancelledError | StoreError
    return not isinstance(error, machinery) and not type(error).__module__.startswith(("distributed", "botocore"))


def _compute(
    pending: list[tuple[Source, Parts]],
    ledger: Ledger,
    start: Orbit | None,
    chunk_size: int | None,
    on: Executor,
    bars: Bars,
) -> None:
    """Keep one more object in flight than there are workers, which bounds both memory and the graph."""
    waiting, samples = deque(pending), len(grid(ledger.settings))
    ended: queue.SimpleQueue[tuple[Parts, BaseException | None]] = queue.SimpleQueue()

    def see_through(graph: Any, parts: Parts) -> None:
        try:
            on.compute(graph)
            ended.put((parts, None))
        except BaseException as error:
            ended.put((parts, error))

    active = 0
    while waiting or active:
        slots = on.slots() if waiting else 0
        while waiting and active <= slots:
            source, parts = waiting.popleft()
            chunks = _chunks(parts, samples, chunk_size, slots / len(pending))
            graph = node("save", partial(_save, parts), whole_method(source, ledger.settings, start, chunks, parts))
            bars.begin(source.name, parts, chunks)
            threading.Thread(target=see_through, args=(graph, parts), daemon=True).start()
            active += 1
        try:
            parts, error = ended.get(timeout=_POLL_S)
        except queue.Empty:
            bars.refresh()
            continue
        if error is not None:
            if not _is_own_fault(error):
                raise error
            is_expected = isinstance(error, InputError | FitError)
            ledger.record_failure(
                parts, str(error) if is_expected else f"internal error: {type(error).__name__}: {error}"
            )
            _log.debug("%s failed", parts.group, exc_info=error)
        active -= 1
        bars.end(parts, failed=error is not None)


def run(
    inputs: Input | Iterable[Input],
    store: str | os.PathLike[str],
    settings: Settings | None = None,
    *,
    start: Orbit | str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    processes: bool = False,
    chunk_size: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Find the virtual impactors of orbits or astrometry, and keep all results in a store.

    On an existing store, only what is missing, damaged, failed or has a new input is computed. The result of
    an earlier input stays, with the status `outdated`, until the new one is whole.

    Parameters
    ----------
    inputs
        Files, folders of files, or what `lovflow.read` returns.
    store
        A folder or an fsspec URL.
    start
        An orbit, or its file, from which to fit the astrometry of a single object.
    workers, scheduler
        The number of local workers (default: all cores), or a cluster as an address or a `distributed.Client`.
    processes
        Let more than four local workers be processes instead of threads. A script then needs a main guard.
    chunk_size
        Virtual asteroids for each task. Like the workers, it has no effect on the result.
    overwrite
        Discard the store's results first. Files that lovflow did not write stay.
    progress
        Show progress on standard error.

    Returns
    -------
    xarray.Dataset
        The risk list. An object that failed is in it with its `status` and `cause`.

    Raises
    ------
    InputError
        Before any work, for bad settings, no usable input, or a store that is in use or has other settings.
    StoreError
        If the run had to stop, as on a full disk. Finished chunks are kept.
    """
    if chunk_size is not None and chunk_size < 1:
        raise InputError(f"--chunk-size must be at least 1, and is {chunk_size}")
    location, gathered = Location.of(store), gather(inputs)
    start = start if start is None or isinstance(start, Orbit) else read_orbit(start)
    try:
        settings = settings_for(location, settings or Settings(), overwrite)
        check_run(settings)
        sources, failures, paths = screen(gathered, settings, start)
        sources = debiased(sources, settings.debias)
        with executor(workers, scheduler, processes=processes) as on, locked(location):
            ledger = Ledger(location, settings_for(location, settings, overwrite), overwrite)
            ledger.forget_refusals(paths)
            expected = [(source, ledger.expect(source.name, input_sha256(source, start))) for source in sources]
            refused = [(ledger.refuse(name, cause, paths), cause) for name, cause in failures]
            pending = [(source, parts) for source, parts in expected if not ledger.is_complete(parts)]
            if len(pending) < len(expected):
                _log.info("%d of %d objects are already in the store.", len(expected) - len(pending), len(expected))
            ledger.begin([parts.group for _, parts in pending] + [parts.group for parts, _ in refused])
            for parts, cause in refused:
                ledger.record_failure(parts, cause)
            with Bars(len(pending), step_names(settings), shown=progress) as bars:
                _compute(pending, ledger, start, chunk_size, on, bars)
            return ledger.publish(finished=True)
    except LovflowError:
        raise
    except Exception as error:
        if _is_own_fault(error):
            raise
        raise StoreError(
            f"{location.url}: the run stopped: {error or type(error).__name__}. Nothing finished is lost; {RESUME}"
        ) from error
