"""The SPK files that the REBOUND engine gives to ASSIST.

ASSIST reads one file for the planets and one for the asteroids, and their paths must be ASCII. So DE422, an ephemeris
in several parts, and the asteroids that lovflow integrates itself are first written to temporary files.
"""

import os
import shutil
import tempfile
import threading
from functools import cache
from pathlib import Path

from lovflow.dynamics import de422
from lovflow.dynamics.loading import asteroid_records
from lovflow.dynamics.model import ForceModel
from lovflow.dynamics.spk import write_spk
from lovflow.dynamics.table import asteroids_path, blocks_around, planet_records, planets_paths
from lovflow.errors import InputError

_writing = threading.Lock()


@cache
def _folder() -> tempfile.TemporaryDirectory[str]:
    """Return a temporary folder whose path is all ASCII. It is removed when the process ends."""
    parents = [folder for folder in (tempfile.gettempdir(), "/tmp", os.getcwd()) if folder.isascii()]
    if not (parent := next((folder for folder in parents if os.access(folder, os.W_OK)), None)):
        raise InputError("ASSIST needs a temporary folder whose path is all ASCII; set TMPDIR to one")
    return tempfile.TemporaryDirectory(prefix="lovflow-", dir=parent)


def _new_path() -> Path:
    return Path(tempfile.mkdtemp(dir=_folder().name)) / "bodies.bsp"


@cache
def _in_ascii(path: str) -> str:
    """Return an ASCII path to a file: its own if possible, and otherwise that of a temporary link or copy."""
    if path.isascii():
        return path
    link = _new_path()
    try:
        link.symlink_to(path)
    except OSError:  # Windows allows links only to some users
        shutil.copyfile(path, link)
    return str(link)


@cache
def _written(model: ForceModel, span: tuple[float, float], *, is_planets: bool) -> str:
    """Write the records of the planets or of the asteroids to a temporary SPK file, and return its path."""
    path = _new_path()
    write_spk(path, (planet_records if is_planets else asteroid_records)(model, *span))
    return str(path)


def files_for(model: ForceModel, first_mjd_tdb: float, last_mjd_tdb: float) -> tuple[str, str | None]:
    """Return the paths of the planets' and the asteroids' SPK files for a propagation between two dates.

    The second path is None if the model has no asteroids.
    """
    span, (planets, *other_parts) = blocks_around(model, first_mjd_tdb, last_mjd_tdb), planets_paths(model)
    with _writing:
        if planets == de422.NAME or other_parts:
            planets = _written(ForceModel(model.ephemeris), span, is_planets=True)
        if not model.asteroids:
            return _in_ascii(planets), None
        return _in_ascii(planets), _in_ascii(asteroids_path(model) or _written(model, span, is_planets=False))
