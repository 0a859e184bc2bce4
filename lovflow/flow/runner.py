"""`lovflow.run`: the plan that computes every new or changed object of some inputs into a store."""

import contextlib
import logging
import math
import os
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from operator import attrgetter
from typing import Any

import xarray as xr
from packaging.version import Version

from lovflow.errors import LovflowError
from lovflow.flow.driver import Execution, Plan, update
from lovflow.flow.first_state import first_state
from lovflow.flow.graph import node
from lovflow.flow.jobs import Graphs, Job, copying_job, write_state
from lovflow.flow.method import LOV_STEPS, RANGING_STEPS
from lovflow.flow.step import apply
from lovflow.flow.steps import ranging
from lovflow.flow.steps.grouping import GROUP
from lovflow.flow.steps.partitioning import partitions_for_coarse
from lovflow.flow.steps.sweep import SWEEP
from lovflow.flow.supervision import stopping_safely
from lovflow.formats.starts import read_start
from lovflow.formats.text import printable, some_names
from lovflow.orbits.observations import Astrometry
from lovflow.orbits.solution import Orbit
from lovflow.orbits.timescales import parse_date
from lovflow.prepare.debiasing import debiased
from lovflow.prepare.input_options import until_date, warn_of_absent_stations, with_size
from lovflow.prepare.inputs import Gathered, Input, NoUsableInputError, gather, screen
from lovflow.prepare.settings import Settings, check_run, grid, line_option
from lovflow.prepare.sources import Source
from lovflow.risk.dates import MONTH_D
from lovflow.store.entries import Entry, is_ranged
from lovflow.store.ledger import Ledger, settings_for
from lovflow.store.location import Location
from lovflow.store.lock import ReadOnlyError
from lovflow.store.monitored import MonitoredLedger, open_ledger
from lovflow.store.reading import Store, read_root
from lovflow.store.succession import enter, reconcile
from lovflow.store.workspace import Workspace
from lovflow.tables.codes import Status

_log = logging.getLogger("lovflow")


def _announce(name: str, month: dict[str, float]) -> None:
    ip, bound = month["imminent_ip"], month["imminent_ip_high"]
    found = f"IP {ip:.2g}" if ip else "IP unresolved" if math.isnan(bound) else f"IP below {bound:.1g}"
    _log.info("%s: %s within %g days, by ranging. The later years follow.", printable(name), found, MONTH_D)


def _whole_method(
    source: Source, settings: Settings, start: Orbit | None, workspace: Workspace, partitions: int
) -> Graphs:
    """Yield the graphs that take one object from its input to its result.

    Only a fit tells which method an arc needs, so the fit has a graph of its own. So has ranging's first month, whose
    probability should not wait for a century, and the sweep of a coarse sampling, which tells how large the object
    will become. The last graph finds their work saved.
    """
    state = node("sample", partial(first_state, source, settings, start, workspace))
    attrs = {}
    if isinstance(source, Astrometry) and not line_option(settings):
        attrs = yield node("method", attrgetter("attrs"), state)
    if is_ranged(attrs):
        if parse_date(str(settings.until)) > attrs["arc"]["last_mjd_tdb"] + MONTH_D:
            month = apply(state, [ranging.MONTH], partitions=partitions, workspace=workspace)
            _announce(source.name, (yield node("imminent", ranging.totals, month)))
        state = apply(state, RANGING_STEPS, partitions=partitions, workspace=workspace)
    else:
        if (settings.sampling, settings.densify, partitions) == ("coarse", "adaptive", 1):
            grouped = apply(state, [SWEEP, GROUP], partitions=partitions, workspace=workspace)
            partitions = yield node("size", partitions_for_coarse, grouped)
        state = apply(state, LOV_STEPS, partitions=partitions, workspace=workspace)
    yield write_state(state, workspace, workspace.digest)


def _with_date_of(source: Source, entry: Entry) -> Entry:
    """Return the entry with the input's `last_observed`, which changes no number. Release 0.1.0 kept no such date."""
    tables = entry.attrs["tables"]
    if not isinstance(source, Orbit) or entry.is_recorded or tables["orbit"].get("last_observed") is None:
        return entry
    tables = tables | {"orbit": tables["orbit"] | {"last_observed": source.last_observed}}
    return replace(entry, attrs=entry.attrs | {"tables": tables})


def plan_run(
    inputs: Gathered, start: Orbit | None, renew: bool, ledger: Ledger, extended: Collection[str] | None = None
) -> Plan:
    """Enter the inputs in the ledger, and return what must be computed, corrected or recorded as failed.

    An object whose search ends before the store's horizon is computed anew, if `extended` is None or has its group.
    """
    ledger.forget_refusals(inputs.paths)
    inputs, refused = reconcile(ledger, inputs)
    jobs, stored, old, virtual_asteroids = [], 0, [], len(grid(ledger.settings))
    for source in inputs.sources:
        group = ledger.group_of(source.name)
        is_behind = group in ledger.objects and ledger.horizon_of(group) != ledger.settings.until
        if is_behind and (extended is None or group in extended):
            ledger.extend_horizon(group)
        workspace = enter(ledger, source, start, inputs)
        entry = ledger.result_of_input(workspace.group)
        is_old = entry is not None and Version(entry.attrs["lovflow_version"]) < Version(version("lovflow"))
        if entry is None or (is_old and renew):
            graphs = partial(_whole_method, source, ledger.settings_of(workspace.group), start, workspace)
            jobs.append(Job(source.name, workspace, virtual_asteroids, graphs))
            continue
        stored += 1
        # An outdated result is current again once its own input is back, as after the repair of a damaged file.
        if (corrected := _with_date_of(source, entry)) != entry or entry.status == Status.OUTDATED:
            jobs.append(copying_job(ledger, corrected))
        if is_old:
            old.append(f"{source.name} ({entry.attrs['lovflow_version']})")
    if stored and not isinstance(ledger, MonitoredLedger):  # which reads only some of its inputs
        _log.info("%d of %d objects are already in the store.", stored, len(inputs.sources))
    if old:
        _log.warning(
            "An earlier lovflow computed %s. Results may have been corrected since; see `renew`.", some_names(old)
        )
    return Plan(jobs, refused + [(ledger.refuse(name, cause, inputs.paths), cause) for name, cause in inputs.failures])


@contextlib.contextmanager
def _outdating_if_unusable(location: Location, overwrite: bool) -> Iterator[None]:
    """Let a run with no usable input mark the results of those inputs as outdated, before its error goes on."""
    names: list[str] = []

    def withdraw(inputs: Gathered, ledger: Ledger) -> Plan | None:
        withdrawn = reconcile(ledger, inputs)[1]
        names.extend(ledger.objects[workspace.group]["name"] for workspace, _ in withdrawn)
        return Plan(refused=withdrawn) if withdrawn else None

    try:
        yield
    except NoUsableInputError as error:
        with contextlib.suppress(LovflowError, OSError):  # of a store in use or read-only; the input's error says more
            if not overwrite and read_root(location) is not None:
                update(location, partial(withdraw, error.gathered), Execution(workers=1))
                if names:
                    error.args = (f"{error}\nIn {location.url}, the result of {some_names(names)} is now outdated.",)
        raise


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
    an earlier input stays, with the status ``outdated``, until the new one is whole. A later ``as_of`` than the store's
    rates all its results anew, with no propagation.

    Parameters
    ----------
    inputs
        Files, folders of files, DataFrames with ADES's columns, or what `lovflow.read` returns.
    store
        The Zarr store to write, as a folder or an fsspec URL.
    settings
        Everything else that decides the result. The default is ``Settings()``, which searches the next century.
    start
        An orbit, or its file, from which to fit the astrometry of a single object.
    workers, scheduler
        The number of local workers (default: all cores), or a cluster as an address or a ``distributed.Client``.
    processes
        Whether local workers are processes instead of threads, if they are more than four or have a long list. A script
        then needs a main guard.
    chunk_size
        The number of virtual asteroids for each task. Like the workers, it has no effect on the result.
    overwrite
        Whether to discard the store's results first. Files that lovflow did not write stay.
    progress
        Whether to show progress on standard error.
    renew
        Whether to compute anew the objects that an earlier release computed, with the store's settings.
    diameter_m, h_mag
        The measured diameter and the absolute magnitude of a single object, in place of what its input gives. They are
        part of the input, so other values compute the object anew.

    Returns
    -------
    xarray.Dataset
        The risk list. An object that failed is in it with its ``status`` and ``cause``.

    Raises
    ------
    InputError
        Before any work, for bad settings, no usable input, or a store that is in use or has other settings.
    StoreError
        If the run had to stop, as on a full disk. Finished chunks are kept.

    Examples
    --------
    A coarse search of eight years is enough to find the impactor that 2024 YR4 had in January 2025.

    >>> import lovflow
    >>> settings = lovflow.Settings(as_of="2025-02-01", until="2033", points_per_side=10)
    >>> risk = lovflow.run("catalogs/2024YR4-2025-01.toml", "yr4.zarr", settings)
    >>> row = risk.sel(object="2024YR4")
    >>> print(f"{row['status'].item()}: {row['impactors'].item():.0f} impactor, IP {row['ip'].item():.4f}")
    complete: 1 impactor, IP 0.0095
    """
    how, location = Execution(workers, scheduler, processes, chunk_size, progress), Location.of(store)
    with _outdating_if_unusable(location, overwrite):
        gathered = gather(inputs)
    start = start if start is None or isinstance(start, Orbit) else read_start(start)
    with stopping_safely(location):
        settings = settings_for(location, settings or Settings(), overwrite)
        check_run(settings)
        sources = with_size([until_date(source, settings) for source in gathered.sources], diameter_m, h_mag)
        with _outdating_if_unusable(location, overwrite):
            gathered = screen(gathered._replace(sources=sources), settings, start)
        warn_of_absent_stations(gathered.sources, settings)
        gathered = gathered._replace(sources=debiased(gathered.sources, settings.debias))
        make_plan = partial(plan_run, gathered, start, renew)
        try:
            return update(location, make_plan, how, run_settings=settings, overwrite=overwrite)
        except ReadOnlyError:  # which is no obstacle, if there is nothing to write
            ledger = open_ledger(location, None, settings, overwrite=overwrite)
            plan, opened = make_plan(ledger), Store(store) if ledger.root else None
            if plan.jobs or plan.refused or not opened or opened.faults([]):
                raise
            if opened.attrs["settings"]["as_of"] != settings.as_of:
                raise
            return ledger.summary()
