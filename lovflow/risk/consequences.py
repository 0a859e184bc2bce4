"""What each impactor would do: where it hits, how hard, and how that ranks."""

import numpy as np

from lovflow.orbits.constants import AU_D_KM_S, YEAR_D
from lovflow.risk import hazard
from lovflow.risk.impact_site import ENTRY_HEIGHT_KM, site
from lovflow.tables.codes import Target
from lovflow.tables.rows import Rows

_EARTH_ONLY = (
    *("palermo", "torino", "latitude_deg", "longitude_deg"),
    *("entry_mjd_tdb", "entry_latitude_deg", "entry_longitude_deg", "entry_angle_deg"),
)


def with_consequences(impactors: Rows, mass_kg: float, as_of_mjd_tdb: float) -> Rows:
    rows = impactors.copy()
    rows["speed_km_s"] = np.linalg.norm(rows["impact_state"][:, 3:], axis=1) * AU_D_KM_S
    rows["energy_mt"] = hazard.energy_mt(mass_kg, rows["speed_km_s"])
    for name in _EARTH_ONLY:
        rows[name] = np.nan
    is_earth = rows["body"] == Target.EARTH
    earth = rows[is_earth]
    ground, entry = (site(earth["impact_state"], earth["mjd_tdb"], height_km) for height_km in (0.0, ENTRY_HEIGHT_KM))
    earth["mjd_tdb"], earth["latitude_deg"], earth["longitude_deg"], _ = ground
    for name, values in entry._asdict().items():
        earth[f"entry_{name}"] = values
    years = (earth["mjd_tdb"] - as_of_mjd_tdb) / YEAR_D
    earth["palermo"] = hazard.palermo(earth["ip"], earth["energy_mt"], years)
    earth["torino"] = hazard.torino(earth["ip"], earth["energy_mt"], years)
    rows[is_earth] = earth
    return rows
