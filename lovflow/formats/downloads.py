"""Ask a centre for one object's file, check the reply, and save it."""

import logging
import os
import re
from pathlib import Path
from typing import Any, NamedTuple, NoReturn
from urllib.parse import quote, urlencode

from lovflow.errors import InputError, LovflowError
from lovflow.formats.designations import designation, spaced
from lovflow.formats.documents import entry, is_json, load_json, refuse_error_reply
from lovflow.formats.radar import is_radar_reply, parse_radar_reply
from lovflow.formats.reading import parse
from lovflow.formats.text import decode, located, refuse_web_page, shown
from lovflow.formats.transport import RefusedError, ServiceError, Services, get
from lovflow.orbits.solution import Orbit

_log = logging.getLogger("lovflow")
# ESA's eq0 has its epoch inside the arc, where a covariance describes the uncertainty best.
_SUFFIXES = {
    ("jpl", "orbit"): ".json",
    ("esa", "orbit"): ".eq0",
    ("mpc", "orbit"): ".mpc.json",
    ("esa", "astrometry"): ".rwo",
    ("mpc", "astrometry"): ".xml",
    ("scout", "astrometry"): ".scout.json",
    ("jpl", "radar"): ".radar.json",
}
ESA_DOWNLOAD = "/PSDB-portlet/download"


class Request(NamedTuple):
    """A GET request, whose path follows the base URL of its service."""

    path: str
    query: dict[str, str] | None = None
    json_body: dict[str, Any] | None = None


class NotFoundError(InputError):
    """A service has answered that it has no such object or file."""


class NoRadarError(InputError):
    """JPL has no radar measurement of an object, as of most."""


def warn_of_no_contact(source: str, services: Services) -> None:
    """Tell the user to give an address, before many requests go to JPL without one."""
    if source in ("jpl", "scout") and not services.contact:
        _log.warning("JPL asks for a contact in every request, and there is none. Set LOVFLOW_CONTACT to your address.")


def reply_for(name: str, source: str, what: str, services: Services) -> str:
    """Return the text of a centre's reply for one object."""
    text = decode(download(_request(name, source, what), source, services))
    return _xml_of_reply(text) if (source, what) == ("mpc", "astrometry") else text


def check_reply(text: str, path: Path, what: str) -> None:
    """Raise `InputError` unless lovflow can read a reply, and it holds what was asked for."""
    if what != "radar":
        if any(isinstance(each, Orbit) != (what == "orbit") for each in parse(text, path)):
            raise InputError("the reply holds something else")
        return
    document = load_json(text) if is_json(text) else _refuse(text)
    if str(entry(document, "count")) == "0":
        raise NoRadarError("it has no measurement")
    if not (is_radar_reply(document) and list(parse_radar_reply(document))):
        _refuse(text)


def checked_reply(name: str, path: Path, source: str, what: str, services: Services) -> str:
    """Return the text to save as an object's file, or raise `InputError` with the cause if the reply is unusable."""
    with located(f"{centre(source)} gave no {what} of {name}"):
        text = reply_for(name, source, what, services)
        check_reply(text, path, what)
    return text


def centre(source: str) -> str:
    """Return the name of a source, for a message."""
    return "Scout" if source == "scout" else source.upper()


def suffix(source: str, what: str) -> str:
    """Return the ending of a source's files, or raise `InputError` if it has nothing of that kind."""
    if (source, what) not in _SUFFIXES:
        raise InputError(
            f"there is no {what} to fetch from {source!r}; orbits come from jpl, esa or mpc, "
            "astrometry from esa or mpc, and radar from jpl"
        )
    return _SUFFIXES[source, what]


def file_of(name: str, folder: Path, source: str, what: str) -> Path:
    """Return the path under which an object's file is saved."""
    stem = re.sub(r"[^0-9A-Za-z-]+", "_", name).strip("_-")
    if not stem or len(name) > 100 or not name.isprintable():
        raise InputError(f"{shown(name)} is not the name of an object; write it like '2017 WT28' or 99942")
    return folder / (stem + suffix(source, what))


def _request(name: str, source: str, what: str) -> Request:
    if source == "scout":
        return Request("/scout.api", {"tdes": name, "file": "mpc"})
    if what == "radar":
        return Request("/sb_radar.api", {"des": spaced(name)})
    if source == "jpl":
        key = "des" if designation(name) else "sstr"
        return Request("/sbdb.api", {key: spaced(name), "cov": "mat", "full-prec": "1", "phys-par": "1"})
    if source == "esa":
        return Request(ESA_DOWNLOAD, {"file": name + suffix(source, what)})
    if what == "orbit":
        return Request("/api/get-orb", json_body={"desig": spaced(name)})
    body = {"desigs": [spaced(name)], "output_format": ["XML"], "ades_version": "2022"}
    return Request("/api/get-obs", json_body=body)


def download(request: Request, source: str, services: Services) -> bytes:
    """Return the content of a successful reply.

    Raises `InputError` if the reply is empty or the service rejects what was asked for, and `ServiceError` if the
    service fails.
    """
    query = f"?{urlencode(request.query, quote_via=quote)}" if request.query else ""
    url = services.base_url("jpl" if source == "scout" else source) + request.path + query
    status, content = get(url, services, request.json_body)
    if status not in (200, 300, 400, 404, 422):
        kind = RefusedError if status in (401, 403) else ServiceError
        raise kind(f"{url} refused the request with HTTP {status}")
    if status == 200 and content.strip():
        return content
    with located(f"HTTP {status}"):
        if not content.strip():
            raise NotFoundError("the reply is empty, which is how an unknown name is answered")
        try:
            _refuse(decode(content))
        except InputError as error:
            raise (NotFoundError if status == 404 else InputError)(str(error)) from None


def _refuse(text: str) -> NoReturn:
    """Raise `InputError`, quoting what the service answered."""
    if is_json(text):
        refuse_error_reply(load_json(text))
    refuse_web_page(text)
    raise InputError(f"the service answered {shown(text)}")


def _xml_of_reply(text: str) -> str:
    """Return the ADES XML inside a JSON reply of the MPC, or raise `InputError` if there is none."""
    reply = load_json(text) if is_json(text) else None
    xml = entry(reply[0] if isinstance(reply, list) else reply, "xml")
    return xml if isinstance(xml, str) and xml else _refuse(text)


def save(text: str, path: Path) -> None:
    """Write a file under a hidden name and then rename it, so that an interrupted fetch leaves no partial input."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(text.encode(errors="replace"))
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise LovflowError(f"{path} cannot be written: {error.strerror}") from None
