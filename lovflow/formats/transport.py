"""Make HTTP requests politely: one at a time, with time-outs, a few retries and a limit on the size of the reply."""

import http.client
import json
import os
import threading
import time
import urllib.error
import urllib.request
from dataclasses import dataclass, field
from email.utils import mktime_tz, parsedate_tz
from importlib.metadata import version
from typing import Any
from urllib.parse import urlsplit

from lovflow.errors import InputError, LovflowError
from lovflow.formats.text import MAX_FILE_BYTES

_ONE_AT_A_TIME = threading.Lock()
_LONGEST_BACKOFF_S = 60.0
_LONGEST_WAIT_S = 300.0  # if a service asks for a longer one, lovflow stops in place of waiting
_JPL_API = "https://ssd-api.jpl.nasa.gov"


class ServiceError(LovflowError):
    """A service cannot be reached, or keeps failing."""


class RefusedError(ServiceError):
    """A service wants no more requests for now. `wait_s` is the time that it named, or 0."""

    wait_s = 0.0


def _setting(variable: str, default: str) -> Any:
    """Return a dataclass field whose default is the environment variable if that is set, and otherwise `default`."""
    return field(default_factory=lambda: os.environ.get(variable) or default)


@dataclass(frozen=True)
class Services:
    """The addresses of the services, and the time-outs and retries to use with them.

    Attributes
    ----------
    jpl_url, esa_url, mpc_url
        Base URLs. The defaults are LOVFLOW_JPL_URL, LOVFLOW_ESA_URL and LOVFLOW_MPC_URL, where those are set.
    timeout_s
        How long a service may stay silent. A whole reply may take ten times as long.
    retries, backoff_s
        The number of retries after a temporary failure, and the wait before the first, which doubles each time.
    pause_s
        The wait before every request. The MPC allows five a second.
    contact
        Your address, which JPL asks for so that it can write to you before it blocks you. The default
        is LOVFLOW_CONTACT.
    """

    jpl_url: str = _setting("LOVFLOW_JPL_URL", _JPL_API)
    esa_url: str = _setting("LOVFLOW_ESA_URL", "https://neo.ssa.esa.int")
    mpc_url: str = _setting("LOVFLOW_MPC_URL", "https://data.minorplanetcenter.net")
    timeout_s: float = 30.0
    retries: int = 3
    backoff_s: float = 1.0
    pause_s: float = 0.25
    max_reply_bytes: int = MAX_FILE_BYTES
    contact: str = _setting("LOVFLOW_CONTACT", "")

    @property
    def jpl_files_url(self) -> str:
        """Return the base URL of JPL's files, which are on another host than its API.

        If `jpl_url` has been changed, that address is used for the files too.
        """
        return "https://ssd.jpl.nasa.gov" if self.jpl_url == _JPL_API else self.jpl_url

    def base_url(self, source: str) -> str:
        """Return the base URL of a source such as "jpl", or raise `InputError` if it is not a valid HTTP(S) address."""
        url: str = getattr(self, f"{source}_url")
        try:
            parts = urlsplit(url)
            if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and url.isascii():
                return url.rstrip("/")
        except ValueError:
            pass
        variable = f"LOVFLOW_{source.partition('_')[0].upper()}_URL"
        raise InputError(f"the base URL {url!r} ({variable}) is not an http or https address")


def user_agent(services: Services) -> str:
    """Return how lovflow introduces itself, or raise `InputError` if the contact cannot stand in a header."""
    if not (services.contact.isascii() and services.contact.isprintable()):
        raise InputError(f"the contact {services.contact!r} (LOVFLOW_CONTACT) must be one line of ASCII")
    return f"lovflow/{version('lovflow')} ({'; '.join(filter(None, ('impact monitoring', services.contact)))})"


def _asked_wait_s(headers: Any) -> float:
    """Return the wait that a reply asks for in Retry-After, which holds either seconds or a date."""
    asked = headers.get("Retry-After", "").strip()
    if asked.isdecimal():
        return float(asked)
    if (until := parsedate_tz(asked)) is None:
        return 0.0
    sent = parsedate_tz(headers.get("Date", ""))  # by the service's own clock, which may differ from this one
    try:
        return max(0.0, mktime_tz(until) - (mktime_tz(sent) if sent else time.time()))
    except (ValueError, OverflowError):  # no such date
        return 0.0


def _refusal(url: str, cause: str, wait_s: float) -> RefusedError:
    how_long = f", and asks for no request for {wait_s:,.0f} s" if wait_s else ", and asks for fewer requests"
    error = RefusedError(f"{url} answered {cause}{how_long}; run again later to resume")
    error.wait_s = wait_s
    return error


def get(url: str, services: Services, json_body: Any = None) -> tuple[int, bytes]:
    """Send a GET request, and return the status and content of the reply.

    Connection errors and the statuses 408, 429 and 5xx are retried, and raise `ServiceError` if they persist. No
    retry comes sooner than the service asks. If it asks for a long wait, or keeps answering 429, `RefusedError` is
    raised, and the caller must send it no further request.
    `json_body` is for the MPC, whose GET requests have a JSON body.
    """
    request = urllib.request.Request(url, headers={"User-Agent": user_agent(services)}, method="GET")
    if json_body is not None:
        request.data = json.dumps(json_body).encode()
        request.add_header("Content-Type", "application/json")
    wait_s, cause = services.pause_s, ""
    with _ONE_AT_A_TIME:
        for attempt in range(services.retries + 1):
            time.sleep(wait_s)
            wait_s = max(services.pause_s, min(services.backoff_s * 2**attempt, _LONGEST_BACKOFF_S))
            try:
                status, asked_s, content = _attempt(request, services)
            except (OSError, http.client.HTTPException) as error:
                cause = str(getattr(error, "reason", error)) or type(error).__name__
                continue
            if status not in (408, 429) and status < 500:
                return status, content
            cause = f"HTTP {status}"
            is_last = attempt == services.retries
            if asked_s > _LONGEST_WAIT_S or (is_last and (status == 429 or asked_s)):
                raise _refusal(url, cause, asked_s)
            wait_s = max(wait_s, asked_s)
    raise ServiceError(f"{url} failed {services.retries + 1} times; the last cause was: {cause}")


def _attempt(request: urllib.request.Request, services: Services) -> tuple[int, float, bytes]:
    """Send the request once, and return the reply's status, the wait that it asks for, and its content."""
    deadline = time.monotonic() + 10 * services.timeout_s
    try:
        response = urllib.request.urlopen(request, timeout=services.timeout_s)
    except urllib.error.HTTPError as error:
        response = error  # its content says what went wrong
    with response:
        length = response.headers.get("Content-Length", "")
        promised = int(length) if length.isdecimal() else 0
        content = bytearray()
        while max(promised, len(content)) <= services.max_reply_bytes:
            if not (chunk := response.read1(2**16)):
                if len(content) < promised:
                    raise ConnectionError(f"the reply stopped after {len(content)} of {promised} bytes")
                return response.status, _asked_wait_s(response.headers), bytes(content)
            if time.monotonic() > deadline:
                raise TimeoutError("the reply is too slow")
            content += chunk
    raise ServiceError(f"{request.full_url}: the reply is larger than the limit of {services.max_reply_bytes} bytes")
