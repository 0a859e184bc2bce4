"""Download orbits, astrometry and risk lists from JPL, ESA's NEOCC and the MPC, into files that lovflow reads."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Literal

from lovflow.errors import InputError, LovflowWarning
from lovflow.formats import bias_table
from lovflow.formats.designations import normalise_catalogued
from lovflow.formats.downloads import Request, checked_reply, download, file_of, save, suffix, warn_of_no_contact
from lovflow.formats.mirror import FetchedList, Mirror
from lovflow.formats.object_lists import risk_list_of
from lovflow.formats.reading import Failure
from lovflow.formats.text import decode, located
from lovflow.formats.transport import ServiceError, Services

__all__ = ["FetchedList", "ServiceError", "Services", "fetch", "fetch_bias_table", "fetch_risk_list"]

Source = Literal["jpl", "esa", "mpc"]
What = Literal["orbit", "astrometry", "radar"]

_BIAS_ARCHIVE = "/ftp/ssd/debias/debias_2018.tgz"
# A row of a risk list need not change when its orbit does. So a file is fetched again once it is older than this, which
# lets a run resume, and gives a daily one fresh files.
_FRESH_S = 12 * 3600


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
        Either ``"orbit"``, ``"astrometry"`` or ``"radar"``. Astrometry comes only from ESA and the MPC. The MPC's lacks
        recent radar measurements, which come only from JPL.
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
    path = file_of(name, Path(folder), source, what)
    _refuse_to_replace(path, overwrite)
    save(checked_reply(name, path, source, what, services or Services()), path)
    return path


def fetch_bias_table(
    folder: str | os.PathLike[str], *, overwrite: bool = False, services: Services | None = None
) -> Path:
    """Save JPL's table of star-catalogue biases in `folder`, and return its path. It raises the errors of `fetch`."""
    path = Path(folder) / bias_table.FILE_NAME
    _refuse_to_replace(path, overwrite)
    with located("JPL gave no table of biases"):
        text = decode(bias_table.unpacked(download(Request(_BIAS_ARCHIVE), "jpl_files", services or Services())))
        bias_table.parse_bias_table(text)
    save(text, path)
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

    A file is fetched again if the object's row in the list has changed, if the file is older than half a day, or with
    `overwrite`. The same call resumes an interrupted one. `report` is told of each saved file and each failure as it
    happens.
    """
    if source not in ("jpl", "esa"):
        raise InputError(f"{source!r} has no risk list; use the source jpl or esa")
    suffix(source, what)
    services = services or Services()
    warn_of_no_contact(source, services)
    mirror = Mirror(Path(folder), source, what, services)
    mirror.check_may_ask()
    rows = risk_list_of(source, services)
    mirror.expire(rows, 0 if overwrite else _FRESH_S)
    try:
        mirror.fetch_changed(rows, report=report)
    finally:
        for name in mirror.fetched.unmodelled:
            advice = f"lovflow fetch {name} --source {'esa' if source == 'jpl' else 'jpl'}"
            message = f"{name} is not saved, and so will not be monitored: {mirror.unusable(name)}. Try: {advice}"
            warnings.warn(message, LovflowWarning, stacklevel=2)
    return mirror.fetched


def _refuse_to_replace(path: Path, overwrite: bool) -> None:
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists; give `overwrite=True` to replace it")
