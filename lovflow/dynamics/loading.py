"""The table of all the bodies of a force model: the planets, and any perturbing asteroids."""

from functools import lru_cache

from lovflow.dynamics import perturbers, spk
from lovflow.dynamics.model import ASTEROIDS, Body, ForceModel
from lovflow.dynamics.table import (
    EphemerisTable,
    asteroids_path,
    blocks_around,
    load_planets,
    planet_records,
    planets_for_asteroids,
    table_from,
)


def asteroid_records(model: ForceModel, first_mjd: float, last_mjd: float) -> dict[Body, spk.Records]:
    """Return the records of the model's asteroids, from their file or else from lovflow's own integration."""
    bodies = [ASTEROIDS[number] for number in model.asteroids]
    if not bodies:
        return {}
    if path := asteroids_path(model):
        records = spk.read_records([path], bodies, first_mjd, last_mjd)
    else:
        records = perturbers.read_records(planets_for_asteroids(model), bodies, first_mjd, last_mjd)
    return dict(zip(bodies, records, strict=True))


@lru_cache(maxsize=8)
def _table_with_asteroids(model: ForceModel, first_mjd: float, last_mjd: float) -> EphemerisTable:
    return table_from(model, planet_records(model, first_mjd, last_mjd) | asteroid_records(model, first_mjd, last_mjd))


def load_table(model: ForceModel, first_mjd_tdb: float, last_mjd_tdb: float) -> EphemerisTable:
    """Return the records that a propagation between two dates needs. Only that span is read from the files."""
    if not model.asteroids:
        return load_planets(model, first_mjd_tdb, last_mjd_tdb)
    sources = ForceModel(model.ephemeris, model.asteroids, asteroid_file=model.asteroid_file)
    return _table_with_asteroids(sources, *blocks_around(sources, first_mjd_tdb, last_mjd_tdb))
