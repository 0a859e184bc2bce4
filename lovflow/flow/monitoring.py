"""`lovflow.monitor`: the plan for one day of a monitored store, and the replay of many."""

import logging
import math
import os
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, cast

import xarray as xr

from lovflow.errors import InputError, LovflowError
from lovflow.fit.prediction import station_code
from lovflow.flow import agenda
from lovflow.flow.driver import Execution, Plan, update
from lovflow.flow.runner import plan_run
from lovflow.flow.supervision import stopping_safely
from lovflow.formats.text import STANDARD_INPUT, some_names
from lovflow.formats.transport import Services
from lovflow.formats.updating import DEFAULT_CAP, Feed, Update, update_folder
from lovflow.places.visibility import Limits
from lovflow.prepare.debiasing import debiased
from lovflow.prepare.inputs import Gathered, Input, NoUsableInputError, as_list, gather, paths_among, screen
from lovflow.prepare.replay import known_on, replayed_days
from lovflow.prepare.setting_values import real
from lovflow.prepare.settings import Settings, check_run
from lovflow.store.day_report import day_report
from lovflow.store.ledger import Ledger, settings_for
from lovflow.store.location import Location
from lovflow.store.monitored import MonitoredLedger, Watch
from lovflow.store.reading import matching_names, read_root
from lovflow.store.watched_files import WatchedFiles

_log = logging.getLogger("lovflow")


def _screened(gathered: Gathered, settings: Settings) -> Gathered:
    """Return the inputs as a run would enter them. It is no error if none can run, since other objects may stand."""
    try:
        gathered = screen(gathered, settings, None)
    except NoUsableInputError as error:
        gathered = error.gathered
    return gathered._replace(sources=debiased(gathered.sources, settings.debias)) if gathered.sources else gathered


@dataclass
class _Day:
    """This holds the inputs and options for one day of monitoring a store, and plans that day's work.

    The inputs are the files in `given`. A replay uses `replayed` instead, which has only what was known on that day.
    """

    given: list[Input]
    feed: Feed | None = None
    replayed: Gathered | None = None
    keep_tables: Sequence[str] = ()
    prune: bool = False
    renew: bool = False
    deliver: Callable[[xr.DataTree], None] | None = None  # None leaves the news to a later day's report
    remarks: dict[str, Any] = field(default_factory=dict)  # the report's attributes

    def _fetch(self, ledger: MonitoredLedger) -> Update:
        if self.feed is None:
            return Update([], {}, {})
        first = [name for name, _ in agenda.by_risk(ledger)]
        update = update_folder(paths_among(self.given)[0], self.feed, str(ledger.settings.as_of), first)
        if not any(not path.name.startswith(".") for path in paths_among(self.given)[0].iterdir()):
            raise LovflowError("; ".join([f"{paths_among(self.given)[0]}: the folder holds no files", *update.stale]))
        return update

    def _groups_to_keep(self, ledger: MonitoredLedger, new_names: Collection[str] | None) -> set[str]:
        """Return the groups that `keep_tables` names. Given the `new_names` too, it warns of an unknown one."""
        known = {row["name"] for row in ledger.objects.values()} | set(new_names or ()) if self.keep_tables else ()
        found = {name: matching_names(name, known) for name in self.keep_tables}
        if new_names is not None and (unknown := [name for name, alike in found.items() if not alike]):
            _log.warning("`keep_tables` has no effect for %s, since there is no such object.", some_names(unknown))
        return {ledger.group_of(name) for alike in found.values() for name in alike}

    def _drop_absent(self, ledger: MonitoredLedger, files: WatchedFiles, others: dict[str, Any]) -> list[str]:
        """Remove those of the `others`, which were not entered today, that have left the inputs.

        Return the names of the objects that stay although none of today's inputs is theirs.
        """
        others = {group: row for group, row in others.items() if not ledger.successors_of(group)}
        leaving = set(files.having_left(others))
        absent = [group for group, row in others.items() if group not in leaving and not files.has_input(row)]
        ledger.remove(leaving.union(absent) if self.prune else leaving)
        return [] if self.prune else [others[group]["name"] for group in absent]

    def plan(self, any_ledger: Ledger) -> Plan:
        ledger = cast(MonitoredLedger, any_ledger)
        fetched = self._fetch(ledger)
        files = None if self.replayed else WatchedFiles(self.given, fetched.aliases, ledger.settings.debias)
        # An object whose files are not among the inputs cannot be computed, and must not use up the day's share.
        behind = [
            group
            for group in agenda.behind_horizon(ledger)
            if files is None or ledger.objects[group].get("files") == [] or files.has_input(ledger.objects[group])
        ]
        extended = set(agenda.due_for_horizon(ledger, behind))
        wanted = agenda.unsettled(ledger) | extended | self._groups_to_keep(ledger, None)
        gathered = self.replayed or cast(WatchedFiles, files).read_changed(
            ledger, ledger.objects if self.renew else wanted
        )
        gathered = _screened(gathered, ledger.settings)
        if not gathered.sources and not ledger.objects:
            raise InputError("\n".join(failure.cause for failure in gathered.failures) or "there is no input")

        names = {source.name for source in gathered.sources}
        ledger.keeping_tables = self._groups_to_keep(ledger, names)
        earlier = dict(ledger.objects)
        plan = plan_run(gathered, None, self.renew, ledger, extended)
        entered = {group: row for group, row in ledger.objects.items() if row is not earlier.get(group)}
        absent = []
        if files is not None:
            files.note_contents([row for row in entered.values() if "withdrawn" not in row], gathered)
            absent = self._drop_absent(
                ledger, files, {group: row for group, row in ledger.objects.items() if group not in entered}
            )
        self.remarks = {"stale": fetched.stale, "unusable": fetched.unusable, "absent": absent}
        # The store keeps these too, so that a report which is written later can say how fresh its data are.
        ledger.options["data"] = {"stale": fetched.stale, "unusable": len(fetched.unusable), "absent": len(absent)}
        jobs = agenda.most_urgent_first(plan.jobs, gathered.sources, ledger, extended)
        return Plan(jobs, plan.refused, lambda: self._tell(ledger))

    def _tell(self, ledger: MonitoredLedger) -> None:
        """Deliver the report, and only then record that it has been, so that no alert is lost in between."""
        if self.deliver is None:
            return
        settings = ledger.settings
        attrs = {"as_of": settings.as_of, "until": settings.until, "behind_horizon": len(agenda.behind_horizon(ledger))}
        attrs |= {name: ledger.options[name] for name in ("station", "limit_mag")}
        report = day_report(ledger.catalogue, attrs | self.remarks)
        unfinished = {ledger.objects[group]["name"]: ledger.entry(group).cause for group in sorted(ledger.unrecorded())}
        report.attrs["failed"] |= unfinished
        self.deliver(report)
        ledger.catalogue.mark_shown()


def _settings_of_day(location: Location, given: Settings | None, as_of: str | None) -> tuple[Settings, bool]:
    """Return the day's settings and whether the horizon moves, or raise `InputError` if they do not suit the store."""
    with stopping_safely(location):
        settings, is_moving = agenda.settings_of_day(read_root(location), given, as_of)
        settings = settings_for(location, settings, overwrite=False, may_extend=True)
    if settings.observed_until:
        raise InputError(
            f"`observed_until` is {settings.observed_until}, so monitoring would ignore every new observation. For "
            "the past, use `replay` with a new store"
        )
    check_run(settings)
    return settings, is_moving


def _run_day(
    location: Location,
    day: _Day,
    given: Settings | None,
    as_of: str | None,
    watch: Watch,
    how: Execution,
) -> None:
    settings, is_moving = _settings_of_day(location, given, as_of)
    update(location, day.plan, how, run_settings=settings, watch=watch._replace(is_horizon_moving=is_moving))


def _replay(
    location: Location,
    day: _Day,
    given: Settings | None,
    dates: Sequence[str],
    watch: Watch,
    how: Execution,
) -> None:
    """Monitor the store on each day that has new observations. Days that it has passed already are skipped."""
    if isinstance(dates, str) or len(dates) != 2:
        raise InputError("`replay` needs two dates, the first and the last day")
    first, last = (str(Settings(as_of=date).as_of) for date in dates)
    gathered, root = gather(day.given), read_root(location)
    days, at_end = replayed_days(gathered, first, last), _settings_of_day(location, given, last)[0]
    if skipped := [each for each in days if root and each < root["settings"]["as_of"]]:
        _log.warning(
            "The store has passed %d of these days, up to %s, so they are skipped. Unless this resumes a replay, use a "
            "new store.",
            len(skipped),
            skipped[-1],
        )
    for as_of, known in known_on(days[len(skipped) :], gathered, at_end):
        _log.info("As of %s:", as_of)
        _run_day(
            location,
            replace(day, replayed=known, deliver=day.deliver if as_of == last else None),
            given,
            as_of,
            watch,
            how,
        )


def _feed(
    given: list[Input],
    source: str | None,
    only: str | None,
    what: str | None,
    cap: int | None,
    services: Services | None,
) -> Feed | None:
    """Return what the first input is to be kept up to date with, or raise `InputError` if the arguments do not fit."""
    if source is None:
        if stray := [
            name for name, value in (("only", only), ("max_requests", cap), ("what", what)) if value is not None
        ]:
            raise InputError(f"`{stray[0]}` needs `source`")
        return None
    if only not in (None, "risk-list"):
        raise InputError(f'`only` must be "risk-list", not {only!r}')
    if not given or not isinstance(given[0], str | os.PathLike) or Path(given[0]).is_file():
        raise InputError("`source` needs a folder as the first input, to keep its files in")
    what = what or ("astrometry" if source == "scout" else "orbit")
    feed = Feed(source, what, only is not None, DEFAULT_CAP if cap is None else cap, services or Services())
    feed.check()
    return feed


def monitor(
    inputs: Input | Iterable[Input],
    store: str | os.PathLike[str],
    settings: Settings | None = None,
    *,
    as_of: str | None = None,
    source: Literal["jpl", "esa", "scout"] | None = None,
    only: Literal["risk-list"] | None = None,
    what: Literal["orbit", "astrometry"] | None = None,
    max_requests: int | None = None,
    services: Services | None = None,
    replay: tuple[str, str] | None = None,
    alert_palermo: float | None = None,
    station: str | None = None,
    limit_mag: float | None = None,
    keep_tables: str | Sequence[str] = (),
    prune: bool = False,
    renew: bool = False,
    deliver: Callable[[xr.DataTree], None] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    processes: bool = False,
    chunk_size: int | None = None,
    progress: bool = False,
) -> xr.DataTree:
    """Do one day of impact monitoring: compute what is new or changed, rate all else anew, and tell what has changed.

    The store keeps a history of every solution, which `lovflow.history` reads. An object with nothing to list has only
    a row in it, and no tables. The same call resumes after an interruption.

    Parameters
    ----------
    inputs
        Files, folders of files, DataFrames with ADES's columns, or what `lovflow.read` returns. An object leaves the
        store when its file is deleted from a folder that still holds an input.
    store
        The Zarr store, as a folder or an fsspec URL. One that `lovflow.run` wrote becomes a monitored one, which
        releases before 0.3.0 cannot read.
    settings
        As in `lovflow.run`. By default they are the store's own, and for a new store the sampling is coarse. Without
        ``until``, the horizon stays over a century ahead and moves in steps of five years.
    as_of
        The present, as a UTC date. The default is that of `settings`, or else today.
    source
        The centre with which to bring the first input, a folder, up to date first. ``"scout"`` gives the tracklets of
        the MPC's confirmation page.
    only
        With ``"risk-list"``, fetch only the objects that are on the centre's risk list, or were on an earlier day.
    what
        With ``"astrometry"``, fetch ESA's observations in place of its orbits.
    max_requests
        The most objects to ask the centre for on one day, by default 2000. The others follow on later days.
    services
        The addresses, time-outs and contact to use, as in `lovflow.fetch`.
    replay
        A first and a last date. The store is then monitored on each day between them that has new observations, with
        the astrometry from before that day, and the report covers all those days.
    alert_palermo
        The cumulative Palermo value whose crossing is an alert. The default is the store's last one, and at first -2.
    station, limit_mag
        The observer's MPC code and faintest V, for the report's priority list. The defaults are the store's last ones,
        and at first the Earth's centre and 24.
    keep_tables
        The names of objects whose full tables the store is to have, even if they have nothing to list.
    prune
        Whether to remove every object that is not among the inputs.
    renew
        Whether to compute anew the objects that an earlier release computed.
    deliver
        A function that gets the report before the store records it as told. If it raises, or the process dies, the next
        report has the same alerts and changes again.
    workers, scheduler, processes, chunk_size, progress
        As in `lovflow.run`.

    Returns
    -------
    xarray.DataTree
        The report, with the tables ``alerts``, ``changes`` and ``impactors``, which has the new and the removed dates
        of impact, and ``priorities`` for the coming night. Its attribute ``stale`` says why any data may be out of
        date, and ``failed`` gives the cause for each object without a result.

    Raises
    ------
    InputError
        Before any work, for bad arguments, a present before the store's, or a store that is in use.
    StoreError
        If the run had to stop. Nothing finished is lost.

    Examples
    --------
    In January 2025, 2024 YR4 was above -2 on the Palermo scale. Its orbit of June ends that alert.

    >>> import lovflow
    >>> settings = lovflow.Settings(until="2033")
    >>> report = lovflow.monitor("catalogs/2024YR4-2025-01.toml", "watch.zarr", settings, as_of="2025-02-01")
    >>> report["alerts"].kind.values.tolist()
    ['torino', 'palermo']
    >>> report = lovflow.monitor("catalogs/2024YR4-2025-06.toml", "watch.zarr", as_of="2025-06-04")
    >>> report["alerts"].direction.values.tolist(), report["changes"].change.item()
    (['down', 'down'], 'changed')
    """
    location, given, reports = Location.of(store), as_list(inputs), list[xr.DataTree]()
    if alert_palermo is not None and not math.isfinite(alert_palermo := float(real(alert_palermo, "alert_palermo"))):
        raise InputError(f"`alert_palermo` must be a number, and is {alert_palermo}")
    if limit_mag is not None:
        Limits(limit_mag := float(real(limit_mag, "limit_mag"))).check()
    watch = Watch(False, alert_palermo, station and station_code(station), limit_mag)

    def tell(report: xr.DataTree) -> None:
        reports.append(report)
        if deliver:
            deliver(report)

    kept = [keep_tables] if isinstance(keep_tables, str) else list(keep_tables)
    day = _Day(given, _feed(given, source, only, what, max_requests, services), None, kept, prune, renew, tell)
    if missing := [path for path in paths_among(given)[bool(source) :] if not path.exists() and path != STANDARD_INPUT]:
        raise InputError(f"{missing[0]}: there is no such file or folder")
    how = Execution(workers, scheduler, processes, chunk_size, progress)
    if replay is None:
        _run_day(location, day, settings, as_of, watch, how)
    elif source or prune or as_of or (settings and settings.as_of):
        raise InputError(
            "`replay` sets the dates and the data itself, so it goes with none of `as_of`, `source` and `prune`"
        )
    else:
        _replay(location, day, settings, replay, watch, how)
    return reports[0]
