"""Bring a folder up to date with a centre: one list, and then one request for each object that has changed.

An object leaves the folder only if the list lacks it and its own request confirms that. Whatever goes wrong removes
nothing, and is returned as a reason why the data are stale.
"""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from lovflow.errors import InputError
from lovflow.formats.designations import normalise
from lovflow.formats.documents import entry, is_json, load_json
from lovflow.formats.downloads import NotFoundError, centre, reply_for, suffix, warn_of_no_contact
from lovflow.formats.mirror import CapError, Mirror
from lovflow.formats.object_lists import ObjectList, object_list_of, risk_list_of
from lovflow.formats.text import some_names
from lovflow.formats.transport import RefusedError, ServiceError, Services, user_agent
from lovflow.orbits.timescales import days_between

SOURCES = ("jpl", "esa", "scout")
DEFAULT_CAP = 2000  # four times the busiest ordinary day, and a new catalogue in three weeks
# A few asteroids are linked or withdrawn in a day. A list that lacks more than both of these is taken to be truncated.
_MOST_VANISHED, _MOST_VANISHED_SHARE = 5, 0.02
_NOT_FOUND = re.compile(r"not found|not exist|no longer|no such|unknown|removed", re.IGNORECASE)
_MISSING_D = 7  # an object that the lists lack for this long leaves, although the centre still has its file
_ESA_LOG_D = 150  # ESA's log of changes reaches back some six months. After a longer pause, anything may have changed


class Feed(NamedTuple):
    """What to keep a folder up to date with."""

    source: str
    what: str
    only_risk_list: bool
    cap: int
    services: Services

    def check(self) -> None:
        """Raise `InputError` for a choice that cannot work, so that it does not pass for an outage."""
        if self.source not in SOURCES:
            raise InputError(f"`source` must be one of {', '.join(SOURCES)}, not {self.source!r}")
        if self.only_risk_list and self.source == "scout":
            raise InputError('`only="risk-list"` needs the source jpl or esa')
        if self.cap < 0:
            raise InputError(f"`max_requests` must be at least 0, and is {self.cap}")
        suffix(self.source, self.what)
        self.services.base_url("esa" if self.source == "esa" else "jpl")
        user_agent(self.services)


class Update(NamedTuple):
    """How the update of a folder went."""

    stale: list[str]  # sentences that say which files may be out of date, and why
    unusable: dict[str, str]  # why each of some objects cannot be monitored at all
    aliases: dict[str, list[str]]  # the former names of an object, by the path of its file


def _fate(mirror: Mirror, name: str) -> str | None:
    """Ask for an object that the list lacks. Return the name under which the centre may still have it, or None.

    Only a plain "not found" gives None. A page or a garbled reply may come from an outage.
    """
    try:
        text = mirror.ask(lambda: reply_for(name, mirror.source, mirror.what, mirror.services))
        document = load_json(text) if is_json(text) else None
    except InputError as error:
        return None if isinstance(error, NotFoundError) else name
    if stated := entry(document, "object.des"):
        return None if entry(document, "object.neo") is False else normalise(str(stated))
    return None if _NOT_FOUND.search(str(entry(document, "message") or entry(document, "error"))) else name


def _drop(mirror: Mirror, name: str) -> None:
    mirror.set_aside(name)
    del mirror.objects[name]
    mirror.write()


def _settle_vanished(mirror: Mirror, listed: ObjectList, stale: list[str]) -> None:
    """Find out what has become of the objects that the list lacks. A renamed one gets `became`, and a lost one goes."""
    vanished = []
    for name in sorted(mirror.objects.keys() - listed.keys.keys()):
        own = mirror.objects[name]
        if (became := listed.renamed.get(name, own.get("became"))) in listed.keys:
            own["became"] = became
        elif mirror.file(name).exists():
            vanished.append(name)
        else:
            del mirror.objects[name]
    # Most tracklets leave the confirmation page within a day or two.
    most = (
        max(_MOST_VANISHED, _MOST_VANISHED_SHARE * len(mirror.objects)) if mirror.source != "scout" else len(vanished)
    )
    if len(vanished) > most:
        stale.append(
            f"the list lacks {len(vanished):,} objects, and so seems truncated: {some_names(vanished)}. If they are "
            "really gone, delete their files"
        )
        return
    kept = []
    for name in vanished:
        own = mirror.objects[name]
        try:
            known_as = _fate(mirror, name)
        except RefusedError:
            raise
        except ServiceError as error:
            stale.append(f"the list lacks {name}, and its own request failed: {error}")
            continue
        is_plainly_gone = listed.is_counted and len(vanished) == 1
        if known_as in listed.keys:
            own["became"] = known_as
        elif (
            known_as is None
            or is_plainly_gone
            or days_between(own.setdefault("missing_since", mirror.day), mirror.day) >= _MISSING_D
        ):
            _drop(mirror, name)
        else:
            kept.append(name)
    if kept:
        stale.append(
            f"the list lacks objects that the service may still have, and so seems truncated: {some_names(kept)}"
        )


def _hand_over_renamed(mirror: Mirror) -> None:
    """Remove the file of each renamed object whose new name has a current one, and remember the former name."""
    for name, own in list(mirror.objects.items()):
        if "became" in own and mirror.is_current(own["became"]):
            later = mirror.objects[own["became"]]
            later["aliases"] = sorted({name, *own.get("aliases", ()), *later.get("aliases", ())})
            mirror.write()
            _drop(mirror, name)


def _watched(mirror: Mirror, listed: ObjectList, on_risk_list: Sequence[str] | None) -> list[str]:
    """Return the names of the objects to keep up to date.

    With `on_risk_list`, those are the objects on it and any others that have a file, since every file is an input. So
    an object that leaves the risk list stays watched, and its next orbit says why it has left.
    """
    if on_risk_list is None:
        return list(listed.keys)
    files = set(os.listdir(mirror.folder)) if mirror.folder.is_dir() else set()
    wanted = {*on_risk_list, *(own["became"] for own in mirror.objects.values() if "became" in own)}
    return [name for name in listed.keys if name in wanted or name + suffix(mirror.source, mirror.what) in files]


def _in_order(mirror: Mirror, names: list[str], first: Sequence[str]) -> list[str]:
    """Return the names by urgency: those in `first`, and then new objects. Earlier failures come last."""
    ranks = {name: rank for rank, name in enumerate(first)}

    def urgency(name: str) -> tuple[bool, int, bool]:
        own = mirror.objects.get(name, {})
        return "has_failed" in own and name not in ranks, ranks.get(name, len(ranks)), "saved" in own

    # A list has the latest discoveries at its end.
    latest_first = names[::-1]
    return sorted(latest_first, key=urgency)


def _take_up(mirror: Mirror, listed: ObjectList) -> None:
    """Note what a new list says of the objects that the folder knows."""
    if listed.latest_change:
        if days_between(mirror.state.get("latest_change", listed.latest_change), listed.latest_change) > _ESA_LOG_D:
            mirror.want(dict.fromkeys(mirror.objects, listed.latest_change))
        mirror.state["latest_change"] = listed.latest_change
    for name in mirror.objects.keys() & listed.keys.keys():
        for key in ("became", "missing_since"):
            mirror.objects[name].pop(key, None)


def update_folder(folder: Path, feed: Feed, day: str, first: Sequence[str]) -> Update:
    """Fetch what has changed at a centre. The objects `first` go before all others, in case the cap is reached."""
    warn_of_no_contact(feed.source, feed.services)
    mirror = Mirror(folder, feed.source, feed.what, feed.services, day, feed.cap)
    stale: list[str] = []
    watched: list[str] = []
    try:
        mirror.check_may_ask()
        listed = object_list_of(feed.source, feed.services)
        on_risk_list = list(risk_list_of(feed.source, feed.services)) if feed.only_risk_list else None
        _take_up(mirror, listed)
        if lacking := [name for name in on_risk_list or () if name not in listed.keys and name not in mirror.objects]:
            stale.append(f"these objects of the risk list are not in the list of all: {some_names(lacking)}")
        try:
            _settle_vanished(mirror, listed, stale)
        finally:
            watched = _in_order(mirror, _watched(mirror, listed, on_risk_list), first)
            mirror.want({name: listed.keys[name] for name in watched})
        mirror.state["listed_on"] = mirror.day
        mirror.fetch_changed({name: listed.keys[name] for name in watched})
    except (CapError, InputError, ServiceError) as error:
        if isinstance(error, ServiceError):
            mirror.note_refusal(error)
        if waiting := [name for name in watched if not (mirror.is_current(name) or mirror.unusable(name))]:
            stale.append(
                f"{error}. {len(waiting):,} new or changed objects are still to be fetched: {some_names(waiting)}"
            )
        else:
            last = mirror.state.get("listed_on")
            stale.append(
                f"{error}. "
                + (f"The last list of {centre(feed.source)} is from {last}" if last else "Nothing was fetched")
            )
    stale += [failure.cause for failure in mirror.fetched.failures]
    _hand_over_renamed(mirror)
    stale += [
        f"{name} keeps its earlier orbit, since that of its new name {own['became']} is not there"
        + (f": {cause}" if (cause := mirror.unusable(own["became"])) else "")
        for name, own in mirror.objects.items()
        if "became" in own and mirror.file(name).exists()
    ]
    unusable = {}
    for name in filter(mirror.unusable, mirror.objects):
        if mirror.file(name).exists():
            stale.append(f"{name} keeps an earlier orbit, since {mirror.unusable(name)}")
        else:
            unusable[name] = mirror.unusable(name)
    mirror.write()
    return Update(stale, unusable, mirror.aliases(mirror.objects))
