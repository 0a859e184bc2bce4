"""A folder that holds a file for each of a centre's objects, and remembers which of them are up to date.

The memory is a hidden JSON file in the folder, written after every request, so that any interruption can be resumed.
"""

import datetime
import json
import logging
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lovflow.errors import InputError, LovflowError, NoModelError
from lovflow.formats.downloads import centre, checked_reply, file_of, save
from lovflow.formats.reading import Failure
from lovflow.formats.solutions import NoCovarianceError
from lovflow.formats.transport import RefusedError, ServiceError, Services
from lovflow.orbits.timescales import days_between

_log = logging.getLogger("lovflow")
REMOVED = ".removed"  # the subfolder for the files that leave. A run reads no hidden folder
# If a service fails for this many objects in a row, it is taken to be down or to be refusing our requests.
_FAILURES_IN_A_ROW = 5
_DAY_S = 86_400


class CapError(LovflowError):
    """The day's requests are used up."""


@dataclass(frozen=True)
class FetchedList:
    """The outcome of downloading the objects of a list.

    `skipped` are the files that were up to date already. `unmodelled` are the objects whose solution has a force that
    lovflow lacks, or no covariance; asking again would not help, so they do not count as failures.
    """

    saved: list[Path] = field(default_factory=list)
    skipped: list[Path] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    unmodelled: list[str] = field(default_factory=list)


class Mirror:
    """A folder's files from one source.

    `objects` has a dictionary for each object. Its `wanted` is the key in the latest list, and `saved` the key under
    which its file was fetched. At most `cap` objects are asked for on one `day`.
    """

    def __init__(
        self, folder: Path, source: str, what: str, services: Services, day: str | None = None, cap: int | None = None
    ) -> None:
        self.folder, self.source, self.what, self.services = folder, source, what, services
        self.day, self._cap = (day or datetime.datetime.now(datetime.UTC).date().isoformat())[:10], cap
        self._path = folder / f".lovflow-{source}-{what}.json"
        self.state = self._load()
        self.objects: dict[str, dict[str, Any]] = self.state["objects"]
        if self.state.get("day") != self.day:
            self.state |= {"day": self.day, "requests": 0}
        self.fetched, self._outages = FetchedList(), 0

    def _load(self) -> dict[str, Any]:
        try:
            state = json.loads(self._path.read_bytes())
            if all(isinstance(each, dict) for each in state["objects"].values()):
                return dict(state)
        except FileNotFoundError:
            return {"objects": {}}
        except (ValueError, KeyError, TypeError, AttributeError):
            pass
        _log.warning("%s is damaged, so every object is fetched again.", self._path)
        return {"objects": {}}

    def write(self) -> None:
        save(json.dumps(self.state), self._path)

    def file(self, name: str) -> Path:
        return file_of(name, self.folder, self.source, self.what)

    def unusable(self, name: str) -> str:
        """Return why an object's present solution cannot be used, or nothing if that is not so."""
        own = self.objects.get(name, {})
        return str(own["unusable"][1]) if own.get("unusable", [None])[0] == own.get("wanted", "") else ""

    def check_may_ask(self) -> None:
        """Raise `RefusedError` while a wait that the service has asked for lasts, by the clock and by the days."""
        if refusal := self.state.get("refusal"):
            waited_s = max(time.time() - refusal["time_s"], _DAY_S * days_between(refusal["day"], self.day))
            if (left_s := refusal["wait_s"] - waited_s) > 0:
                raise RefusedError(f"{centre(self.source)} has asked for no request for another {left_s:,.0f} s")
            del self.state["refusal"]

    def note_refusal(self, error: ServiceError) -> None:
        """Remember how long the service has asked to be left alone, if it has."""
        if isinstance(error, RefusedError) and error.wait_s:
            self.state["refusal"] = {"day": self.day, "time_s": time.time(), "wait_s": error.wait_s}
            self.write()

    def ask(self, request: Callable[[], str]) -> str:
        """Make a request for one object, and return the reply.

        It raises `CapError` if the day's requests are used up. If the service fails, it raises `ServiceError`, and
        `RefusedError` if no further request should follow.
        """
        if self._cap is not None and self.state["requests"] >= self._cap:
            raise CapError(f"the cap of {self._cap:,} requests a day is reached; see `max_requests`")
        self.state["requests"] += 1
        outages, self._outages = self._outages + 1, 0
        try:
            return request()
        except ServiceError as error:
            self._outages = outages
            self.note_refusal(error)
            if outages == _FAILURES_IN_A_ROW:
                message = f"{centre(self.source)} failed for {outages} objects in a row; run again later to resume"
                raise RefusedError(message) from error
            raise

    def set_aside(self, name: str) -> None:
        """Move an object's file into the hidden subfolder, if it has one."""
        if (path := self.file(name)).exists():
            (self.folder / REMOVED).mkdir(exist_ok=True)
            path.replace(self.folder / REMOVED / path.name)

    def expire(self, keys: Mapping[str, str], age_s: float) -> None:
        """Take the files of these objects for outdated if they are older than `age_s`, and adopt the unknown others.

        An age of 0 outdates all of them, unless such a round of requests is still unfinished.
        """
        is_all = age_s == 0 and not self.state.get("is_fetching_all")
        self.state["is_fetching_all"] = age_s == 0
        for name, key in keys.items():
            if not (path := self.file(name)).exists():
                continue
            if is_all or (age_s and time.time() - path.stat().st_mtime > age_s):
                if name in self.objects:
                    self.objects[name] |= {"saved": ""}
            elif age_s:
                self.objects.setdefault(name, {}).setdefault("saved", key)

    def is_current(self, name: str) -> bool:
        own = self.objects.get(name, {})
        return "saved" in own and own["saved"] == own.get("wanted") and self.file(name).exists()

    def want(self, keys: Mapping[str, str | None]) -> None:
        """Note the keys of a new list. None leaves an object's key as it was."""
        for name, key in keys.items():
            own = self.objects.setdefault(name, {})
            own["wanted"] = key or own.get("wanted", "unchanged")

    def _fetch(self, name: str) -> Path:
        path, own = self.file(name), self.objects[name]
        text = self.ask(lambda: checked_reply(name, path, self.source, self.what, self.services))
        if "saved" not in own and path.exists():  # it is not from here, and so may be the user's only copy
            save(path.read_text(errors="replace"), self.folder / REMOVED / path.name)
        save(text, path)
        own["saved"] = own["wanted"]
        for key in ("unusable", "has_failed"):
            own.pop(key, None)
        return path

    def fetch_changed(
        self, keys: Mapping[str, str | None], report: Callable[[Path | Failure], None] = lambda outcome: None
    ) -> None:
        """Fetch, in order, those of the objects whose files are not up to date. It goes on after one that fails.

        It raises `CapError` or `RefusedError` if it has to stop.
        """
        self.want(keys)
        for name in keys:
            outcome: Path | Failure | None = None
            try:
                if self.is_current(name):
                    self.fetched.skipped.append(self.file(name))
                    continue
                if self.unusable(name):
                    self.fetched.unmodelled.append(name)
                    continue
                self.fetched.saved.append(outcome := self._fetch(name))
            except (NoModelError, NoCovarianceError) as error:
                self.objects[name]["unusable"] = [self.objects[name]["wanted"], str(error)]
                self.fetched.unmodelled.append(name)
            except RefusedError:
                self.write()
                raise
            except (InputError, ServiceError) as error:
                self.objects[name]["has_failed"] = True
                self.fetched.failures.append(outcome := Failure(name, str(error)))
            self.write()
            if outcome:
                report(outcome)
        self.state.pop("is_fetching_all", None)
        self.write()

    def aliases(self, names: Iterable[str]) -> dict[str, list[str]]:
        """Return the former names of each of these objects that has any, by the path of its file."""
        return {str(self.file(name)): former for name in names if (former := self.objects[name].get("aliases"))}
