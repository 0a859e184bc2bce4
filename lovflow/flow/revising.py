"""Changing the results that a store holds: more densification, a kept check, a corrected date, and a new index.

A changed result is first written whole beside the saved chunks. Only then does it take the earlier one's place.
"""

import contextlib
import hashlib
import json
import logging
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import xarray as xr
from dask.delayed import Delayed

from lovflow.errors import LovflowError, LovflowWarning, StoreError
from lovflow.flow import chain, requests
from lovflow.flow.executor import Executor, executor
from lovflow.flow.graph import node
from lovflow.flow.head import Head
from lovflow.flow.progress import Bars
from lovflow.flow.requests import Request
from lovflow.flow.saving import save
from lovflow.flow.supervision import Job, check_chunk_size, outcomes, stopping_safely
from lovflow.formats.documents import entry as value_at
from lovflow.orbits.solution import Orbit
from lovflow.prepare.settings import DensifyMode, check_run, from_attrs
from lovflow.prepare.sources import Source
from lovflow.store.ledger import Ledger
from lovflow.store.location import METADATA, OUTDATED
from lovflow.store.lock import locked
from lovflow.store.parts import Parts
from lovflow.store.reading import Entry, Store, is_ranged
from lovflow.store.writing import copy_arrays, seal, write_arrays
from lovflow.tables.codes import Status
from lovflow.tables.registry import KEPT

_log = logging.getLogger("lovflow")


@contextlib.contextmanager
def _opened(store: str | os.PathLike[str]) -> Iterator[tuple[Store, Ledger]]:
    """A locked store. Its checksums are compared, so that no damage passes into a new result."""
    location = Store(store).location
    with stopping_safely(location), locked(location) as lock:
        opened = Store(store, deep=True)
        yield opened, Ledger(location, lock, from_attrs(opened.attrs["settings"]))


def _is_current(opened: Store, entry: Entry) -> bool:
    """Whether an object has a whole result of its present input. One that was being replaced may stand aside."""
    is_whole = entry.status in (Status.COMPLETE, Status.OUTDATED)
    return is_whole and entry.attrs["digest"] == opened.attrs["objects"][entry.group]["digest"]


def _parts(ledger: Ledger, entry: Entry, change: Any) -> Parts:
    """Saved chunks count only for the same change of the same result."""
    digest = hashlib.sha256(json.dumps([entry.attrs["manifest"], change], sort_keys=True).encode()).hexdigest()
    return Parts(ledger.location, entry.group, digest, ledger.lock)


def _densified(opened: Store, entry: Entry, request: Request, parts: Parts, on: Executor, chunks: int) -> Delayed:
    flow = chain.begin(node("open", partial(opened.tree, entry, lazy=True)), chunks, parts)
    flow = chain.assess(chain.search(chain.densify(flow, request, str(request.mode))))
    return save(flow, parts, parts.result, entry.attrs["digest"])


def _job(opened: Store, ledger: Ledger, entry: Entry, request: Request) -> Job | None:
    """None if the result is that deep already."""
    if is_ranged(entry.attrs):
        _log.info("%s has no LOV to densify. For more depth, run it into a new store with more --samples.", entry.name)
        return None
    head = Head.of(opened.tree(entry, ("orbit", "samples", "returns")))
    if (resolved := requests.resolved(request, head)) is None:
        _log.info("%s is densified so far already.", entry.name)
        return None
    parts = _parts(ledger, entry, resolved)
    return Job(entry.name, parts, len(head.lov.grid), partial(_densified, opened, entry, resolved, parts))


def _restaged(ledger: Ledger, entry: Entry, tables: Mapping[str, xr.Dataset]) -> Parts:
    """A copy of a result, with some tables added or replaced, that waits to take its place."""
    parts, location = _parts(ledger, entry, sorted(tables)), ledger.location
    staying = {key: check for key, check in entry.attrs["manifest"].items() if key.partition("/")[0] not in tables}
    if (manifest := copy_arrays(location, entry.path, parts.result, staying)) is None:
        raise StoreError(f"{entry.name}: damaged; repeat its `lovflow run`")
    for name, table in tables.items():
        manifest |= write_arrays(location, parts.result, name, table)
    attrs = {key: value for key, value in entry.attrs.items() if key != OUTDATED}
    attrs["tables"] = attrs["tables"] | {name: table.attrs for name, table in tables.items()}
    seal(location, parts.result, attrs, manifest)
    return parts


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

    It does so for the named object, or for all that are complete. `mode`, `ip_floor`, `returns` and `between` are those
    of `lovflow.stages.densify`, and the others those of `lovflow.run`. No impactor is lost. The earlier results stay
    until the new ones are whole, and the same call resumes after an interruption.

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
    """
    request = Request.of(mode, ip_floor, returns, between)
    check_chunk_size(chunk_size)
    with _opened(store) as (opened, ledger):
        check_run(ledger.settings)
        selected = [opened.with_result(name)] if request.returns else opened.select(name)
        if not (entries := [each for each in selected if _is_current(opened, each)]):
            raise StoreError("; ".join(["there is no result to densify", *opened.faults(selected)]))
        planned = [(entry, _job(opened, ledger, entry, request)) for entry in entries]
        jobs, waiting, failures = [job for _, job in planned if job], [], []
        ledger.check_room([entry.group for entry in entries])
        with (
            executor(workers, scheduler, processes=processes) as on,
            Bars(len(jobs), chain.step_names(mode), shown=progress) as bars,
        ):
            for job, error in outcomes(jobs, on, chunk_size, bars):
                if error is None:
                    waiting.append(job.parts)
                else:
                    _log.debug("%s failed", job.name, exc_info=error)
                    failures.append(f"{job.name} keeps its earlier result: {type(error).__name__}: {error}")
        waiting += [
            _restaged(ledger, entry, {}) for entry, job in planned if not job and entry.status != Status.COMPLETE
        ]
        ledger.replace(waiting)
        summary = ledger.publish(finished=True)
    if failures:
        raise StoreError("\n".join(failures))
    return summary


def keep(store: str | os.PathLike[str], entry: Entry, tables: Mapping[str, xr.Dataset]) -> None:
    """Add the tables of a check to the result that was checked. They go when that is replaced.

    If that cannot be done it only warns, so that the caller still gets the check, which may have taken hours.
    """
    try:
        _keep(store, entry, tables)
    except LovflowError as error:
        warnings.warn(f"{entry.name}: the check is not kept: {error}", LovflowWarning, stacklevel=3)


def _keep(store: str | os.PathLike[str], entry: Entry, tables: Mapping[str, xr.Dataset]) -> None:
    with _opened(store) as (opened, ledger):
        (now,) = opened.select(entry.name)
        checksums = [
            {key: check for key, check in each.attrs.get("manifest", {}).items() if key.startswith("impactors/")}
            for each in (entry, now)
        ]
        if not _is_current(opened, now) or checksums[0] != checksums[1]:
            raise StoreError("the result is outdated or has changed")
        ledger.check_room([now.group])
        ledger.replace([_restaged(ledger, now, {KEPT + name: table for name, table in tables.items()})])
        ledger.publish(finished=True)


def reinstate(ledger: Ledger, groups: Iterable[str]) -> None:
    """Put back each outdated result of these groups whose own input has returned, so that it need not be computed."""
    entries = [ledger.entry(group, deep=True) for group in groups]
    if waiting := [
        _restaged(ledger, entry, {})
        for entry in entries
        if entry.status == Status.OUTDATED and entry.attrs["digest"] == ledger.objects[entry.group]["digest"]
    ]:
        ledger.replace(waiting)


def misdated(ledger: Ledger, sources: Iterable[Source]) -> list[Orbit]:
    """Return the orbits whose stored result has another `last_observed`. Results of release 0.1.0 have none."""
    orbits = [source for source in sources if isinstance(source, Orbit)]
    stored = (ledger.location.read_json(f"{ledger.group_of(orbit.name)}/{METADATA}") for orbit in orbits)
    dates = (value_at(document, "attributes.tables.orbit.last_observed") for document in stored)
    return [orbit for orbit, date in zip(orbits, dates, strict=True) if date not in (None, orbit.last_observed)]


def correct_dates(ledger: Ledger, sources: Iterable[Source]) -> None:
    """Store each orbit's `last_observed` in its result. The date changes no number, so nothing is computed again."""
    waiting = []
    for orbit in misdated(ledger, sources):
        if (entry := ledger.entry(ledger.group_of(orbit.name))).status == Status.COMPLETE:
            tables = entry.attrs["tables"]
            tables = tables | {"orbit": tables["orbit"] | {"last_observed": orbit.last_observed}}
            waiting.append(_restaged(ledger, replace(entry, attrs=entry.attrs | {"tables": tables}), {}))
    if waiting:
        ledger.replace(waiting)


def reindex(store: str | os.PathLike[str]) -> None:
    """Write the store's index and risk list anew, and nothing else."""
    with _opened(store) as (opened, ledger):
        ledger.check_room([])
        ledger.publish(finished=opened.attrs["finished"])
