"""A run: many objects into one store, resumable at any moment."""

import logging
import math
import os
from collections.abc import Iterable
from contextlib import nullcontext
from functools import partial
from importlib.metadata import version
from operator import attrgetter
from typing import Any

import xarray as xr
from dask.delayed import Delayed
from packaging.version import Version

from lovflow.errors import FitError, InputError
from lovflow.flow import chain, ranging_chain
from lovflow.flow.executor import Executor, executor, for_list
from lovflow.flow.graph import node
from lovflow.flow.progress import Bars
from lovflow.flow.requests import Request
from lovflow.flow.revising import correct_dates, misdated, reinstate
from lovflow.flow.saving import sample_once, save
from lovflow.flow.supervision import Job, check_chunk_size, outcomes, stopping_safely
from lovflow.formats.starts import read_start
from lovflow.formats.text import printable
from lovflow.orbits.observations import Astrometry
from lovflow.orbits.solution import Orbit
from lovflow.orbits.timescales import parse_date
from lovflow.prepare.debiasing import debiased
from lovflow.prepare.input_options import until_date, warn_of_absent_stations, with_size
from lovflow.prepare.inputs import Gathered, Input, gather, screen
from lovflow.prepare.preparation import prepare
from lovflow.prepare.settings import Settings, check_run, grid, line_option
from lovflow.prepare.sources import Source
from lovflow.risk.dates import MONTH_D
from lovflow.store.ledger import Ledger, settings_for
from lovflow.store.location import Location
from lovflow.store.lock import ReadOnlyError, locked
from lovflow.store.parts import Parts
from lovflow.store.reading import Store, is_ranged, some_names
from lovflow.store.succession import enter, outdating_if_unusable, reconcile

_log = logging.getLogger("lovflow")


def _announce(name: str, month: dict[str, float]) -> None:
    ip, bound = month["imminent_ip"], month["imminent_ip_high"]
    found = f"IP {ip:.2g}" if ip else "IP unresolved" if math.isnan(bound) else f"IP below {bound:.1g}"
    _log.info("%s: %s within %g days, by ranging. The later years follow.", printable(name), found, MONTH_D)


def whole_method(
    source: Source, settings: Settings, start: Orbit | None, parts: Parts, on: Executor, chunks: int
) -> Delayed:
    """All stages of one object, from its input to its group in the store.

    Only a fit tells which method an arc needs, so that is computed first, and saved. So is ranging's first month, which
    should not wait for a century.
    """
    tree = node("sample", partial(sample_once, partial(prepare, source, settings, start), parts))
    may_range = isinstance(source, Astrometry) and not line_option(settings)
    if may_range and is_ranged(attrs := on.compute(node("method", attrgetter("attrs"), tree))):
        if parse_date(str(settings.until)) > attrs["arc"]["last_mjd_tdb"] + MONTH_D:
            _announce(source.name, on.compute(ranging_chain.first_month(tree, chunks, parts)))
        flow = ranging_chain.flow(tree, chunks, parts)
    else:
        flow = chain.group(chain.sweep(chain.begin(tree, chunks, parts)))
        flow = chain.assess(chain.search(chain.densify(flow, Request(settings.densify), settings.densify)))
    return save(flow, parts, parts.group, parts.digest)


def _plan(ledger: Ledger, inputs: Gathered, start: Orbit | None, *, renew: bool) -> list[Job]:
    """Enter the objects, and return those that are to be computed."""
    jobs, old, samples = [], [], len(grid(ledger.settings))
    for source in inputs.sources:
        parts = enter(ledger, source, start, inputs)
        release = ledger.version_of(parts)
        is_old = release is not None and Version(release) < Version(version("lovflow"))
        if release is None or (is_old and renew):
            jobs.append(Job(source.name, parts, samples, partial(whole_method, source, ledger.settings, start, parts)))
        elif is_old:
            old.append(f"{source.name} ({release})")
    if len(jobs) < len(inputs.sources):
        _log.info("%d of %d objects are already in the store.", len(inputs.sources) - len(jobs), len(inputs.sources))
    if old:
        _log.warning(
            "An earlier lovflow computed %s. Results may have been corrected since; see --renew.", some_names(old)
        )
    return jobs


def restore(ledger: Ledger, inputs: Gathered, start: Orbit | None) -> None:
    """Make current again each withdrawn result whose input is back, as after the repair of a damaged file."""
    returned = [source for source in inputs.sources if "withdrawn" in ledger.row_of(source.name)]
    reinstate(ledger, [enter(ledger, source, start, inputs).group for source in returned])


def _cause(error: BaseException) -> str:
    return (
        str(error) if isinstance(error, InputError | FitError) else f"internal error: {type(error).__name__}: {error}"
    )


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
    renew: bool = False,
    diameter_m: float | None = None,
    h_mag: float | None = None,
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
        Let local workers be processes instead of threads, if they are more than four or have a long list. A script
        then needs a main guard.
    chunk_size
        Virtual asteroids for each task. Like the workers, it has no effect on the result.
    overwrite
        Discard the store's results first. Files that lovflow did not write stay.
    progress
        Show progress on standard error.
    renew
        Compute anew the objects that an earlier release computed, with the store's settings.
    diameter_m, h_mag
        The measured diameter and the absolute magnitude of a single object, in place of what its input gives. They are
        part of the input, so other values compute the object anew.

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
    check_chunk_size(chunk_size)
    location = Location.of(store)
    with outdating_if_unusable(location, overwrite):
        gathered = gather(inputs)
    start = start if start is None or isinstance(start, Orbit) else read_start(start)
    with stopping_safely(location):
        settings = settings_for(location, settings or Settings(), overwrite)
        check_run(settings)
        sources = with_size([until_date(source, settings) for source in gathered.sources], diameter_m, h_mag)
        with outdating_if_unusable(location, overwrite):
            gathered = screen(gathered._replace(sources=sources), settings, start)
        warn_of_absent_stations(gathered.sources, settings)
        gathered = gathered._replace(sources=debiased(gathered.sources, settings.debias))
        try:
            with executor(workers, scheduler, processes=processes) as on, locked(location) as lock:
                ledger = Ledger(location, lock, settings_for(location, settings, overwrite), overwrite)
                ledger.forget_refusals(gathered.paths)
                gathered, refused = reconcile(ledger, gathered)
                restore(ledger, gathered, start)
                jobs = _plan(ledger, gathered, start, renew=renew)
                refused += [(ledger.refuse(name, cause, gathered.paths), cause) for name, cause in gathered.failures]
                ledger.begin([job.parts.group for job in jobs] + [parts.group for parts, _ in refused])
                for parts, cause in refused:
                    ledger.record_failure(parts, cause)
                steps = ["sample", "sweep", *chain.step_names(settings.densify), *ranging_chain.STEPS]
                suited = for_list(on, len(jobs)) if processes and scheduler is None else nullcontext(on)
                with suited as on_list, Bars(len(jobs), steps, shown=progress) as bars:
                    for job, error in outcomes(jobs, on_list, chunk_size, bars):
                        if error is not None:
                            _log.debug("%s failed", job.name, exc_info=error)
                            ledger.record_failure(job.parts, _cause(error))
                        job.parts.discard()
                correct_dates(ledger, gathered.sources)
                return ledger.publish(finished=True)
        except ReadOnlyError:  # which is no obstacle, if there is nothing to write
            ledger = Ledger(location, None, settings, overwrite)
            is_stale = gathered.failures or reconcile(ledger, gathered)[1] or misdated(ledger, gathered.sources)
            if is_stale or _plan(ledger, gathered, start, renew=renew) or Store(store).faults([]):
                raise
            return ledger.summary()
