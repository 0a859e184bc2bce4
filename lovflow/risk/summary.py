"""The numbers in one object's row of the risk list, which is the table `summary`."""

import decimal
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr

from lovflow.dynamics.model import TARGET_PLANE_RADII
from lovflow.lov.notes import NOT_STRAIGHT
from lovflow.lov.sampling import probability_between
from lovflow.orbits import size
from lovflow.orbits.constants import Floats
from lovflow.risk.hazard import cumulative_palermo
from lovflow.tables.codes import Target
from lovflow.tables.rows import ImpactorRows, Rows

_TRUSTED_FACTOR = 10  # the paper's densification finds 96 % of the impactors that are this many times above IP*
_TAIL_SLACK = 1.5  # allows for the last virtual asteroid being near --sigma-max, and not exactly on it


def floor_ip(densify: str, ip_floor: float, grid: Floats) -> float:
    """Return the impact probability down to which a run is meant to find impactors.

    With adaptive densification that is the floor. Otherwise it is the generic completeness of section 2.2 of the paper:
    the probability of a straight return that the most probable step of the sampling still puts two points on.
    """
    if densify == "adaptive":
        return ip_floor
    return float(f"{probability_between(grid[:-1], grid[1:]).max() * 2 / TARGET_PLANE_RADII:.2g}")


def distrust(summary: Mapping[str, Any], notes: Sequence[str]) -> str | None:
    """Return why a result's own run does not trust its LOV, or None if it does."""
    if summary.get("violations"):
        return "the run's check of itself failed"
    return NOT_STRAIGHT if any(note.startswith(NOT_STRAIGHT) for note in notes) else None


def unresolved_ip(summary: Mapping[str, Any]) -> float:
    """Return the impact probability that a result's unresolved pieces could hide.

    Release 0.1.0 did not estimate it, so there it is the whole probability of those pieces.
    """
    if summary.get("unresolved_ip") is None:
        return float(summary.get("unresolved_probability") or 0.0)
    return float(summary["unresolved_ip"])


def is_cut_short(summary: Mapping[str, Any], sigma_max: float) -> bool:
    """Tell whether the search has left out more orbits than those beyond `sigma_max`, which the user has excluded."""
    return bool(summary["cut_probability"] > _TAIL_SLACK * 2 * ndtr(-sigma_max))


def with_complete_ip(summary: Mapping[str, Any], notes: Sequence[str], sigma_max: float | None) -> dict[str, Any]:
    """Return an object's numbers with `complete_ip`, the probability above which no impactor should be missing.

    It is `floor_ip`, unless what stays unresolved could hide more, for all of that might be one impactor. The orbits
    that a LOV did not reach within `sigma_max` count in full; ranging has no such limit, and gives None. The result is
    None if there is no floor, or if the run does not trust its LOV. The numbers are plain ones, with None for NaN.
    """
    if summary["floor_ip"] is None or distrust(summary, notes):
        return {**summary, "complete_ip": None}
    hidden_ip = unresolved_ip(summary)
    if sigma_max is not None and is_cut_short(summary, sigma_max):
        hidden_ip += summary["cut_probability"]
    rounded_up = float(decimal.Context(prec=2, rounding=decimal.ROUND_CEILING).create_decimal(repr(hidden_ip)))
    return {**summary, "complete_ip": max(summary["floor_ip"], min(1.0, rounded_up))}


def rare_ip(impactors: ImpactorRows, densify: str, least_ip: float) -> float:
    """Estimate the total probability of the impactors that are too rare to be listed.

    The number above a probability p grows as p^(-2/3) (Del Vigna et al. 2019). So if N lie above p, those below it sum
    to 2 N p. Without adaptive densification, the count can be trusted only well above the generic completeness.
    """
    ip, trusted_ip = impactors["ip"], least_ip * (1 if densify == "adaptive" else _TRUSTED_FACTOR)
    return float(np.maximum(0, 2 * np.count_nonzero(ip >= trusted_ip) * trusted_ip - ip[ip < trusted_ip].sum()))


def of_orbit(orbit: Any) -> dict[str, float]:
    """Return the variables of the table `summary` that follow from the table `orbit`."""
    numbers = {name: float(orbit[name]) for name in ("diameter_km", "epoch_mjd_tdb")}
    return numbers | {"diameter_guessed": size.is_guessed(float(orbit["h_mag"]), numbers["diameter_km"])}


def plain_numbers(numbers: dict[str, float]) -> dict[str, float | None]:
    """Return the numbers as Python floats, with None for NaN, so that JSON can hold them."""
    return {name: None if np.isnan(value) else float(value) for name, value in numbers.items()}


def _total(impactors: Rows) -> float:
    return float(np.minimum(1.0, impactors["ip"].sum()))


def _likeliest_mjd_tdb(impactors: Rows) -> float:
    return float(impactors["mjd_tdb"][impactors["ip"].argmax()]) if len(impactors) else np.nan


def rated_totals(impactors: Rows) -> dict[str, float]:
    """Return the variables of the table `summary` that follow from the impactors and change with the present."""
    earth, moon = (impactors[impactors["body"] == body] for body in (Target.EARTH, Target.MOON))
    totals = {
        "palermo": cumulative_palermo(earth["palermo"]),
        "palermo_max": np.fmax.reduce(earth["palermo"], initial=np.nan),
        "torino_max": np.fmax.reduce(earth["torino"], initial=np.nan),
        "coming_mjd_tdb": _likeliest_mjd_tdb(earth[~earth["past"]]),
    }
    for prefix, rows in (("past_", earth[earth["past"]]), ("moon_past_", moon[moon["past"]])):
        totals |= {f"{prefix}impactors": len(rows), f"{prefix}ip": _total(rows)}
    return totals


def impactor_totals(impactors: ImpactorRows) -> dict[str, float]:
    """Return all variables of the table `summary` that follow from the impactors."""
    earth, moon = (impactors[impactors["body"] == body] for body in (Target.EARTH, Target.MOON))
    return rated_totals(impactors) | {
        "impactors": len(earth),
        "ip": _total(earth),
        "ip_max": earth["ip"].max(initial=0),
        "mjd_tdb": _likeliest_mjd_tdb(earth),
        "moon_impactors": len(moon),
        "moon_ip": _total(moon),
        "unconfirmed": np.count_nonzero(~impactors["confirmed"]),
    }
