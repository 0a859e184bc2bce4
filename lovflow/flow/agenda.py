"""What a monitored store does on a day besides its changed inputs, and in which order it computes."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lovflow.flow.jobs import Job
from lovflow.orbits.observations import Astrometry
from lovflow.orbits.timescales import days_between, parse_date
from lovflow.prepare.settings import Settings, century_after, from_attrs, today
from lovflow.prepare.sources import Source
from lovflow.risk.dates import MONTH_D
from lovflow.store.day_report import above_threshold
from lovflow.store.ledger import CAN_RESUME
from lovflow.store.monitored import MonitoredLedger
from lovflow.store.writing import MONITORING
from lovflow.tables.codes import Status

# A moving horizon is the first day of a year that this number divides. It steps on while it is still 101 years ahead,
# and all objects follow within `_RENEWAL_D` days. So each covers the century of the Torino scale at all times.
_HORIZON_STEP_YEARS, _RENEWAL_D = 5, 200
_CHECKED_DAILY = 200  # the groups of so many of the riskiest objects are checked for damage, at about 2 ms each
_SHORT_ARC_D = 7.0  # an object that has been known for less than this may be on its final approach
_UNKNOWN_PALERMO = -4.0  # a new object goes before those below this value, which is about the hundredth of a risk list


def _stepped_horizon(as_of: str) -> str:
    return f"{math.ceil((int(as_of[:4]) + 102) / _HORIZON_STEP_YEARS) * _HORIZON_STEP_YEARS:04d}-01-01"


def _is_moving(root: Mapping[str, Any]) -> bool:
    """Tell whether a store's horizon moves. One that was not monitored has that if its horizon is the default one."""
    if MONITORING in root:
        return bool(root[MONITORING]["is_horizon_moving"])
    return bool(root["settings"]["until"] == century_after(root["settings"]["as_of"]))


def standing_settings(root: Mapping[str, Any] | None) -> Settings:
    """Return a store's settings without their dates, or the default ones if there is no store yet."""
    return replace(from_attrs(root["settings"]), as_of=None, until=None) if root else Settings()


def settings_of_day(root: Mapping[str, Any] | None, given: Settings | None, as_of: str | None) -> tuple[Settings, bool]:
    """Return the settings with which to monitor a store on a day, and whether its horizon is a moving one."""
    given = given or standing_settings(root)
    settings = replace(given, as_of=as_of or given.as_of or today())
    if root is None:
        settings = replace(settings, sampling=settings.sampling or "coarse")
    if settings.until or (root and not _is_moving(root)):
        return settings, False
    until = _stepped_horizon(str(settings.as_of))
    if root:
        stored = root["settings"]["until"]
        # The horizon of an earlier `run` may fall a year short, so that monitoring does not begin by redoing its work.
        is_on_step = stored.endswith("-01-01") and int(stored[:4]) % _HORIZON_STEP_YEARS == 0
        may_stay = not is_on_step and days_between(stored, century_after(str(settings.as_of))) <= 365
        until = stored if may_stay else max(until, stored)
    return replace(settings, until=until), True


def by_risk(ledger: MonitoredLedger) -> list[tuple[str, str]]:
    """Return the name and the group of each object with a risk: those above a threshold, and then by Palermo value."""
    objects = ledger.recording.tables["objects"]
    risky = objects[objects["ip"] > objects["past_ip"]]
    rows = np.concatenate([above_threshold(objects), risky[np.argsort(-np.nan_to_num(risky["palermo"], nan=np.inf))]])
    return list(dict.fromkeys(zip(rows["object"], rows["group"], strict=True)))


def unsettled(ledger: MonitoredLedger) -> set[str]:
    """Return the groups that need work although their input may be the same.

    Those are the unfinished and the withdrawn ones, those that ran out of memory, and any of the riskiest that is
    damaged.
    """
    groups = ledger.unrecorded() & ledger.objects.keys()
    for group, row in ledger.objects.items():
        if group not in groups and ledger.recorded_value(group, "status") != Status.COMPLETE:
            attrs = ledger.entry(group).present.attrs
            if "withdrawn" in row or CAN_RESUME in attrs or not attrs:
                groups.add(group)
    riskiest = [group for _, group in by_risk(ledger)[:_CHECKED_DAILY] if group in ledger.objects]
    return groups | {group for group in riskiest if not ledger.entry(group).present.attrs}


def behind_horizon(ledger: MonitoredLedger) -> list[str]:
    """Return the groups of the complete objects whose search ends before the store's horizon, the shortest first."""
    behind = [
        group
        for group in ledger.objects
        if ledger.horizon_of(group) < str(ledger.settings.until)
        and ledger.recorded_value(group, "status") == Status.COMPLETE
    ]
    ranks = {group: rank for rank, (_, group) in enumerate(by_risk(ledger))} if behind else {}
    return sorted(behind, key=lambda group: (ledger.horizon_of(group), ranks.get(group, len(ranks))))


def due_for_horizon(ledger: MonitoredLedger, behind: list[str]) -> list[str]:
    """Return today's share of the objects that are `behind` the horizon, and any whose search ends within a year."""
    as_of, earlier = str(ledger.settings.as_of), (ledger.root or {}).get("settings", {})
    days = days_between(earlier.get("as_of", as_of), as_of)
    if earlier.get("until") != ledger.settings.until:  # the horizon has moved today
        days = max(days, 1)
    count = days * math.ceil(len(ledger.objects) / _RENEWAL_D)
    return behind[:count] + [group for group in behind[count:] if days_between(as_of, ledger.horizon_of(group)) < 365]


def most_urgent_first(
    jobs: Collection[Job], sources: Collection[Source], ledger: MonitoredLedger, extended: Collection[str]
) -> list[Job]:
    """Return the jobs in the order in which to run them.

    First come the objects above a threshold and the fresh discoveries, and then the others by their Palermo value.
    Those that are only `extended` to a later horizon come last.
    """
    as_of_mjd = parse_date(str(ledger.settings.as_of))
    arcs = {each.name: each.records["mjd_utc"] for each in sources if isinstance(each, Astrometry)}
    alarming = set(above_threshold(ledger.recording.tables["objects"])["group"])

    def urgency(job: Job) -> tuple[bool, bool, float]:
        group, arc = job.workspace.group, arcs.get(job.name)
        is_fresh = arc is not None and np.ptp(arc) < _SHORT_ARC_D and as_of_mjd - arc.max() < MONTH_D
        row = ledger.recording.row(group)
        is_known = row is not None and row["status"] == Status.COMPLETE
        palermo = np.nan_to_num(row["palermo"], nan=-np.inf) if row and is_known else _UNKNOWN_PALERMO
        return group in extended, not (is_fresh or group in alarming), -palermo

    return sorted(jobs, key=urgency)
