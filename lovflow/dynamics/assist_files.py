"""SPK files for ASSIST, which reads nothing else. DE422 and lovflow's own asteroids are written to temporary ones."""

import tempfile
import threading
from functools import cache
from pathlib import Path

from lovflow.dynamics import de422
from lovflow.dynamics.model import ForceModel
from lovflow.dynamics.spk import write_spk
from lovflow.dynamics.table import asteroid_records, asteroids_path, blocks_around, planet_records, planets_path

_writing = threading.Lock()


@cache
def _folder() -> tempfile.TemporaryDirectory[str]:
    """It is removed when the process ends."""
    return tempfile.TemporaryDirectory(prefix="lovflow-")


@cache
def _written(model: ForceModel, span: tuple[float, float], *, is_planets: bool) -> str:
    path = Path(tempfile.mkdtemp(dir=_folder().name)) / "bodies.bsp"
    write_spk(path, (planet_records if is_planets else asteroid_records)(model, *span))
    return str(path)


def files_for(model: ForceModel, first_mjd_tdb: float, last_mjd_tdb: float) -> tuple[str, str | None]:
    """Those of the planets and of the asteroids, for a propagation between two dates."""
    span, planets, asteroids = blocks_around(model, first_mjd_tdb, last_mjd_tdb), planets_path(model), None
    with _writing:
        if planets == de422.NAME:
            planets = _written(ForceModel(planets), span, is_planets=True)
        if model.asteroids:
            asteroids = asteroids_path(model) or _written(model, span, is_planets=False)
    return planets, asteroids
