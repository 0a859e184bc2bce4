"""The consequences of each impactor: where it hits, with what energy, and its values on the hazard scales."""

import numpy as np
from numpy.typing import NDArray

from lovflow.dynamics.model import PLANETS
from lovflow.orbits.constants import AU_D_KM_S, AU_KM, YEAR_D, Floats
from lovflow.risk import hazard
from lovflow.risk.impact_site import ENTRY_HEIGHT_KM, site
from lovflow.tables.codes import Target
from lovflow.tables.rows import ImpactorRows, Row

_ESCAPE_KM_S = np.array([AU_D_KM_S * (2 * body.gm_au3_d2 * AU_KM / body.radius_km) ** 0.5 for body in PLANETS])
RATINGS = ("past", "palermo", "torino")
_EARTH_ONLY = (
    *("palermo", "torino", "latitude_deg", "longitude_deg"),
    *("entry_mjd_tdb", "entry_latitude_deg", "entry_longitude_deg", "entry_angle_deg"),
)


def with_consequences(impactors: ImpactorRows, mass_kg: float | Floats, as_of_mjd_tdb: float) -> ImpactorRows:
    """Return a copy of the impactors with their speed, energy, place and hazard scales filled in.

    An impactor that is not confirmed has no orbit that hits, and so gets no place. One that has these values already
    stays as it is, since its time has been moved to the ground and is no longer that of its `impact_state`.
    """
    rows, is_earth = impactors.copy(), impactors["body"] == Target.EARTH
    by_energy_km_s = np.hypot(rows["v_infinity_km_s"], _ESCAPE_KM_S[rows["body"]])
    own_km_s = np.linalg.norm(rows["impact_state"][:, 3:], axis=1) * AU_D_KM_S
    rows["speed_km_s"] = np.where(rows["confirmed"], own_km_s, by_energy_km_s)
    rows["energy_mt"] = hazard.energy_mt(mass_kg, rows["speed_km_s"])
    for name in _EARTH_ONLY:
        rows[name] = np.nan

    placed = rows[is_earth & rows["confirmed"]]
    ground, entry = (site(placed["impact_state"], placed["mjd_tdb"], height_km) for height_km in (0.0, ENTRY_HEIGHT_KM))
    placed["mjd_tdb"], placed["latitude_deg"], placed["longitude_deg"] = ground[:3]
    for name in ("mjd_tdb", "latitude_deg", "longitude_deg", "angle_deg"):
        placed[f"entry_{name}"] = getattr(entry, name)
    rows[is_earth & rows["confirmed"]] = placed

    return np.where(impactors["speed_km_s"] > 0, impactors, rated(rows, as_of_mjd_tdb))


def rated(impactors: NDArray[Row], as_of_mjd_tdb: float) -> NDArray[Row]:
    """Return a copy of the impactors with `RATINGS`, the only variables that depend on the present, for this date."""
    rows, is_earth = impactors.copy(), impactors["body"] == Target.EARTH
    rows["past"] = rows["mjd_tdb"] < as_of_mjd_tdb
    ip, energy_mt, years = rows["ip"], rows["energy_mt"], (rows["mjd_tdb"] - as_of_mjd_tdb) / YEAR_D
    for name, scale in (("palermo", hazard.palermo), ("torino", hazard.torino)):
        rows[name][is_earth] = scale(ip[is_earth], energy_mt[is_earth], years[is_earth])
    return rows
