"""Download orbits, astrometry and risk lists from JPL, ESA's NEOCC and the MPC, into files that lovflow reads."""

import os
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple, NoReturn
from urllib.parse import quote, urlencode

from lovflow.errors import InputError, LovflowError, LovflowWarning, NoModelError
from lovflow.formats import bias_table
from lovflow.formats.designations import designation, normalise_catalogued, spaced
from lovflow.formats.documents import entry, is_json, load_json, refuse_error_reply
from lovflow.formats.reading import Failure, parse
from lovflow.formats.risk_tables import parse_risk_list
from lovflow.formats.text import decode, located, refuse_web_page, shown
from lovflow.formats.transport import ServiceError, Services, get
from lovflow.orbits.solution import Orbit

__all__ = ["FetchedList", "ServiceError", "Services", "fetch", "fetch_bias_table", "fetch_risk_list"]

Source = Literal["jpl", "esa", "mpc"]
What = Literal["orbit", "astrometry"]

# ESA's eq0 has its epoch inside the arc, where a covariance describes the uncertainty best.
_SUFFIXES = {
    ("jpl", "orbit"): ".json",
    ("esa", "orbit"): ".eq0",
    ("mpc", "orbit"): ".mpc.json",
    ("esa", "astrometry"): ".rwo",
    ("mpc", "astrometry"): ".xml",
}
_ESA_DOWNLOAD = "/PSDB-portlet/download"
_BIAS_ARCHIVE = "/ftp/ssd/debias/debias_2018.tgz"
# If a service fails for this many objects in a row, it is taken to be down or to be refusing our requests.
_FAILURES_IN_A_ROW = 5


class _Request(NamedTuple):
    path: str
    query: dict[str, str] | None = None
    json_body: dict[str, Any] | None = None


_RISK_LISTS = {
    "jpl": [_Request("/sentry.api")],
    "esa": [_Request(_ESA_DOWNLOAD, {"file": name}) for name in ("esa_risk_list", "esa_special_risk_list")],
}


@dataclass(frozen=True)
class FetchedList:
    """The outcome of downloading the objects of a risk list.

    `skipped` are the files that were there already. `unmodelled` are the objects whose solution has a force that
    lovflow lacks; asking again would not help, so they do not count as failures.
    """

    saved: list[Path] = field(default_factory=list)
    skipped: list[Path] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    unmodelled: list[str] = field(default_factory=list)


def fetch(
    name: str,
    folder: str | os.PathLike[str],
    *,
    source: Source = "jpl",
    what: What = "orbit",
    overwrite: bool = False,
    services: Services | None = None,
) -> Path:
    """Download one object's orbit or astrometry from JPL, ESA or the MPC, and save it as a file that lovflow reads.

    A reply that lovflow cannot use is never saved.

    Parameters
    ----------
    name
        The object's designation, like ``"2017 WT28"`` or ``"99942"``.
    folder
        The folder to save in. It is created if it is missing.
    source
        The centre to ask: ``"jpl"``, ``"esa"`` or ``"mpc"``.
    what
        Either ``"orbit"`` or ``"astrometry"``. Astrometry comes only from ESA and the MPC.
    overwrite
        Whether to replace the file if it exists.
    services
        The addresses, time-outs and retries to use. By default lovflow asks the centres' own addresses, or those in the
        environment variables ``LOVFLOW_JPL_URL``, ``LOVFLOW_ESA_URL`` and ``LOVFLOW_MPC_URL``.

    Returns
    -------
    pathlib.Path
        The saved file, which is named after the object.

    Raises
    ------
    InputError
        For an unknown or ambiguous name, an unusable reply, or a file that exists.
    LovflowError
        If the service cannot be reached or keeps failing, or if the file cannot be written.

    Examples
    --------
    >>> import lovflow
    >>> path = lovflow.fetch("2017 WT28", "orbits")
    >>> path.as_posix()
    'orbits/2017WT28.json'
    >>> lovflow.read(path).name
    '2017WT28'
    """
    name = normalise_catalogued(name)
    path = _path(name, Path(folder), source, what)
    _refuse_to_replace(path, overwrite)
    with located(f"{source.upper()} gave no {what} of {name}"):
        text = decode(_download(_request(name, source, what), source, services or Services()))
        if (source, what) == ("mpc", "astrometry"):
            text = _xml_of_reply(text)
        if any(isinstance(each, Orbit) != (what == "orbit") for each in parse(text, path)):
            raise InputError("the reply holds something else")
    _save(text, path)
    return path


def fetch_bias_table(
    folder: str | os.PathLike[str], *, overwrite: bool = False, services: Services | None = None
) -> Path:
    """Save JPL's table of star-catalogue biases in `folder`, and return its path. It raises the errors of `fetch`."""
    path = Path(folder) / bias_table.FILE_NAME
    _refuse_to_replace(path, overwrite)
    with located("JPL gave no table of biases"):
        text = decode(bias_table.unpacked(_download(_Request(_BIAS_ARCHIVE), "jpl_files", services or Services())))
        bias_table.parse_bias_table(text)
    _save(text, path)
    return path


def fetch_risk_list(
    folder: str | os.PathLike[str],
    *,
    source: Source = "jpl",
    what: What = "orbit",
    overwrite: bool = False,
    services: Services | None = None,
    report: Callable[[Path | Failure], None] = lambda outcome: None,
) -> FetchedList:
    """Save every object of a centre's risk list, going on after one that fails.

    Files that are there already are skipped, so the same call resumes. `report` is told of each saved file
    and each failure as it happens.
    """
    if source not in _RISK_LISTS:
        raise InputError(f"{source!r} has no risk list; use the source jpl or esa")
    _suffix(source, what)
    services = services or Services()
    with located(f"{source.upper()} gave no risk list"):
        lists = [parse_risk_list(decode(_download(each, source, services))) for each in _RISK_LISTS[source]]
    result, outages = FetchedList(), 0
    for name in dict.fromkeys(name for names in lists for name in names):
        try:
            path = _path(name, Path(folder), source, what)
            if os.path.lexists(path) and not overwrite:
                result.skipped.append(path)
                continue
            fetch(name, folder, source=source, what=what, overwrite=overwrite, services=services)
        except NoModelError as error:
            result.unmodelled.append(name)
            advice = f"lovflow fetch {name} --source {'esa' if source == 'jpl' else 'jpl'}"
            message = f"{name} is not saved, and so will not be monitored: {error}. Try: {advice}"
            warnings.warn(message, LovflowWarning, stacklevel=2)
        except (InputError, ServiceError) as error:
            result.failures.append(Failure(name, str(error)))
            report(result.failures[-1])
            outages = outages + 1 if isinstance(error, ServiceError) else 0
            if outages == _FAILURES_IN_A_ROW:
                message = f"{source.upper()} failed for {outages} objects in a row; run again later to resume"
                raise ServiceError(message) from error
        else:
            outages = 0
            result.saved.append(path)
            report(path)
    return result


def _refuse_to_replace(path: Path, overwrite: bool) -> None:
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists; give `overwrite=True` to replace it")


def _suffix(source: str, what: str) -> str:
    if (source, what) not in _SUFFIXES:
        raise InputError(
            f"there is no {what} to fetch from {source!r}; orbits come from jpl, esa or mpc, "
            "and astrometry from esa or mpc"
        )
    return _SUFFIXES[source, what]


def _path(name: str, folder: Path, source: str, what: str) -> Path:
    stem = re.sub(r"[^0-9A-Za-z-]+", "_", name).strip("_-")
    if not stem or len(name) > 100 or not name.isprintable():
        raise InputError(f"{shown(name)} is not the name of an object; write it like '2017 WT28' or 99942")
    return folder / (stem + _suffix(source, what))


def _request(name: str, source: str, what: str) -> _Request:
    if source == "jpl":
        key = "des" if designation(name) else "sstr"
        return _Request("/sbdb.api", {key: spaced(name), "cov": "mat", "full-prec": "1", "phys-par": "1"})
    if source == "esa":
        return _Request(_ESA_DOWNLOAD, {"file": name + _suffix(source, what)})
    if what == "orbit":
        return _Request("/api/get-orb", json_body={"desig": spaced(name)})
    body = {"desigs": [spaced(name)], "output_format": ["XML"], "ades_version": "2022"}
    return _Request("/api/get-obs", json_body=body)


def _download(request: _Request, source: str, services: Services) -> bytes:
    """Return the content of a successful reply.

    Raises `InputError` if the reply is empty or the service rejects what was asked for, and `ServiceError` if the
    service fails.
    """
    query = f"?{urlencode(request.query, quote_via=quote)}" if request.query else ""
    url = services.base_url(source) + request.path + query
    status, content = get(url, services, request.json_body)
    if status not in (200, 300, 400, 404, 422):
        raise ServiceError(f"{url} refused the request with HTTP {status}")
    if status == 200 and content.strip():
        return content
    with located(f"HTTP {status}"):
        if not content.strip():
            raise InputError("the reply is empty, which is how an unknown name is answered")
        _refuse(decode(content))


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


def _save(text: str, path: Path) -> None:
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
