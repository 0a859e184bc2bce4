"""The thresholds at which an object raises an alert, and the sentences that tell of their crossing.

Each kind of alert has a level, which is 0 below its threshold. An alert is a change of level.
"""

from collections.abc import Mapping

import numpy as np

from lovflow.orbits.constants import YEAR_D, Floats, Ints
from lovflow.risk.dates import MONTH_D
from lovflow.tables.codes import Target
from lovflow.tables.rows import Rows

DEFAULT_PALERMO = -2.0  # above this, ESA and JPL check each other's results before they publish them
# The International Asteroid Warning Network warns of a likely impact of more than 10 m. The Space Mission Planning
# Advisory Group plans missions if the object is larger than 50 m, and the impact within 50 years.
LIKELY_IP = 0.01
_IAWN_KM, _SMPAG_KM, _SMPAG_YEARS = 0.010, 0.050, 50
_IMMINENT_STEPS = (1e-4, 1e-3, 1e-2)  # those of NEOScan's flag for an imminent impactor


def chances(impactors: Rows, owners: Ints, count: int, as_of_mjd_tdb: float) -> dict[str, Floats]:
    """Return, for each of `count` objects, the Earth impact probability that each kind of alert is judged by.

    `owners` gives the number of each impactor's object. An impactor of a short arc can span days, and counts for a
    time if any of it falls into that time.
    """
    first_d = np.fmin(impactors["in_mjd_tdb"], np.fmin(impactors["mjd_tdb"], impactors["out_mjd_tdb"])) - as_of_mjd_tdb
    last_d = np.fmax(impactors["in_mjd_tdb"], np.fmax(impactors["mjd_tdb"], impactors["out_mjd_tdb"])) - as_of_mjd_tdb
    is_coming = (impactors["body"] == Target.EARTH) & (last_d >= 0)

    def within(days: float) -> Floats:
        ip = np.where(is_coming & (first_d <= days), impactors["ip"], 0)
        return np.minimum(1.0, np.bincount(owners, ip, minlength=count))

    return {"imminent": within(MONTH_D), "iawn": within(np.inf), "smpag": within(_SMPAG_YEARS * YEAR_D)}


def levels(objects: Rows, ip: Mapping[str, Floats], palermo_threshold: float) -> dict[str, Ints]:
    """Return each object's level for each kind of alert. `objects` are rows of the catalogue's table.

    An object of unknown size is taken to be large enough for IAWN and SMPAG. It has no Torino or Palermo value, and
    keeps those two levels as long as it can hit.
    """
    diameter_km = np.nan_to_num(objects["diameter_km"], nan=np.inf)
    found = {
        "imminent": np.searchsorted(_IMMINENT_STEPS, ip["imminent"], side="right"),
        "iawn": (ip["iawn"] > LIKELY_IP) & (diameter_km > _IAWN_KM),
        "smpag": (ip["smpag"] > LIKELY_IP) & (diameter_km > _SMPAG_KM),
        "torino": np.nan_to_num(objects["torino_max"]),
        "palermo": objects["palermo"] > palermo_threshold,
    }
    is_unrated = np.isinf(diameter_km) & (ip["iawn"] > 0)
    for kind in ("torino", "palermo"):
        found[kind] = np.where(is_unrated, objects[f"{kind}_level"], found[kind])
    return {kind: values.astype(np.int64) for kind, values in found.items()}


def _chance(ip: float) -> str:
    return f"{100 * ip:.3g} %" if ip >= _IMMINENT_STEPS[0] else f"{ip:.2g}"


def crossing(kind: str, before: int, now: int, palermo_threshold: float) -> str:
    """Return the phrase that says which threshold an object has crossed, and in which direction."""
    if kind == "torino":
        return f"{'rises' if now > before else 'falls'} on the Torino scale from {before} to {now}"
    if kind == "imminent" and now > before:
        return f"may hit the Earth within {MONTH_D:g} days, with a chance above {_chance(_IMMINENT_STEPS[now - 1])}"
    if kind == "imminent":
        return f"now has a chance below {_chance(_IMMINENT_STEPS[now])} to hit the Earth within {MONTH_D:g} days"
    threshold = {
        "iawn": "IAWN's threshold for a warning (1 %, 10 m)",
        "smpag": "SMPAG's threshold for planning a mission (1 %, 50 m, 50 years)",
        "palermo": f"{palermo_threshold:g} on the Palermo scale",
    }[kind]
    return f"{'rises above' if now > before else 'falls below'} {threshold}"


def evidence(kind: str, row: np.void, ip: Mapping[str, float]) -> str:
    """Return the figures behind an alert of a complete object, given its row in the risk list and its `chances`."""
    said = [f"IP {_chance(ip.get(kind, ip['iawn']))}"]
    if not np.isnan(row["palermo"]):
        said.append(f"Palermo {row['palermo']:.2f}")
    is_known = not np.isnan(row["diameter_km"])
    said.append(
        f"size {'about ' * bool(row['diameter_guessed'])}{1000 * row['diameter_km']:.0f} m"
        if is_known
        else "size unknown"
    )
    if row["past_ip"] > ip["iawn"]:
        said.append(f"the date of an impact with IP {_chance(row['past_ip'])} has passed")
    if row["significant"] == 0:
        said.append("the arc is not significant, so the prior decides these figures")
    elif np.isnan(row["complete_ip"]):
        said.append("the search is not complete")
    return ", ".join(said)
