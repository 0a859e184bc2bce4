"""Warnings for the user about a fit. Each function `on_...` returns a list of them, which may be empty."""

import numpy as np

from lovflow.fit.earth_rotation import last_tabulated_mjd_utc
from lovflow.fit.observers import site_km
from lovflow.fit.problem import Problem
from lovflow.fit.radar import has_known_stations
from lovflow.fit.station_weights import has_doubtful_technique, likely_techniques
from lovflow.orbits.constants import Floats, Mask
from lovflow.orbits.observations import Astrometry
from lovflow.orbits.solution import Orbit
from lovflow.orbits.timescales import utc_date

LEANS_ON_PRIOR = (
    "the observations do not fix the distance and the eccentricity, so the orbit leans on a weak prior; a line cannot "
    "stand for so wide a confidence region, and its impact probabilities are only indicative; see --method ranging"
)
BOUND_TO_EARTH = (
    "the fitted orbit is bound to the Earth, so the object is likely artificial, or else a captured asteroid. For a "
    "hollow body the energies and the hazard scales are far too high"
)
_POOR_RMS = 1.5
_POOR_REJECTED_SHARE = 0.15
CAUSES = (
    "the weights may be too tight, some observations may be of another object, or a force may be missing (see --solve)"
)


def dates(mjd_tdb: Floats) -> str:
    """Return the UTC days that these times span, as "first to last", or as one date if they are the same."""
    first, last = utc_date(mjd_tdb.min()), utc_date(mjd_tdb.max())
    return first if first == last else f"{first} to {last}"


def on_start(start: Orbit | None, solve: tuple[str, ...], *, was_used: bool) -> list[str]:
    """Warn if the starting orbit was not used, or if a parameter that was solved for in it is now held fixed."""
    if start is None:
        return []
    notes = [
        f"{name} is held at the starting orbit's value; solve for it to include its uncertainty"
        for name in start.solved
        if name not in solve
    ]
    if not was_used:
        notes.append("the starting orbit does not lead to a fit, so a first orbit comes from the observations")
    return notes


def on_guesses(astrometry: Astrometry, eligible: Mask) -> list[str]:
    """Warn of observations whose weight rests on a guess at their technique. A plate's sigma is four times a CCD's."""
    records, notes = astrometry.records, []
    has_sigma = ((records["sigma_arcsec"] > 0) | (records["reported_rms_arcsec"] > 0)).all(axis=1)
    is_guessed = eligible & ~has_sigma & has_doubtful_technique(records)
    for technique, words in (("C", "a CCD's"), ("P", "photographic")):
        if (rows := is_guessed & (likely_techniques(records) == technique)).any():
            notes.append(
                f"{rows.sum()} observations state no technique, and are weighted as {words}; the first is "
                f"{astrometry.place(int(rows.argmax()))}. ADES's mode, or column 15 of 80, would settle it"
            )
    return notes


def on_radar(astrometry: Astrometry, used: Mask, *, has_radius: bool) -> list[str]:
    """Warn of radar measurements that are left out, rejected, or modelled less accurately than usual."""
    radar, notes = astrometry.radar, []

    def some(rows: Mask, fault: str) -> None:
        if rows.any():
            first = astrometry.place(int(rows.argmax()), of_radar=True)
            notes.append(f"{rows.sum()} of {len(radar)} radar measurements {fault}; the first is {first}")

    is_known, is_whole = has_known_stations(radar), np.isfinite(radar["value"] + radar["sigma"])
    codes = np.unique(np.append(radar["transmitter"], radar["receiver"])).tolist()
    unknown = ", ".join([repr(code) for code in codes if site_km(code) is None][:5])
    some(~is_known, f"are left out for the unknown radar station {unknown} (give the MPC's code in its place)")
    some(is_known & ~is_whole, "are left out, since they lack a value, an uncertainty or a frequency")
    some(is_known & is_whole & ~used & (radar["selection"] != 0), "are rejected as outliers")
    if not has_radius:
        some(
            used & radar["is_surface"] & radar["is_delay"],
            "are of the surface, and without H they count for the centre",
        )
    if used.any():
        is_late = used & (radar["mjd_utc"] > last_tabulated_mjd_utc())
        some(is_late, "lie beyond the table of the Earth's rotation (upgrade the package astropy-iers-data)")
    return notes


def on_capture(fitted: Problem, vectors: Floats) -> list[str]:
    """Return a warning if the orbit (1, 10) is bound to the Earth in the middle of its arc, or at the end."""
    at_end, last_vectors = fitted.at(float(fitted.mjd_tdb.max()), vectors)
    return [BOUND_TO_EARTH] * bool(fitted.is_bound_to_earth(vectors)[0] or at_end.is_bound_to_earth(last_vectors)[0])


def on_fit(eligible: Mask, used: Mask, rms: float, *, has_prior: bool) -> list[str]:
    """Warn if the orbit depends on the weak prior, or if the RMS or the share of rejected observations is high."""
    notes = [LEANS_ON_PRIOR] if has_prior else []
    rejected = eligible & ~used
    if rms > _POOR_RMS or rejected.sum() > max(_POOR_REJECTED_SHARE * eligible.sum(), 1):
        notes.append(
            f"the fit is poor, with a normalised RMS of {rms:.2f} and {rejected.sum()} of {eligible.sum()} "
            f"observations rejected: {CAUSES}"
        )
    return notes
