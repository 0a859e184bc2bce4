"""Decide which small forces act on an object, the perturbing asteroids and the Yarkovsky effect, and record why."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lovflow.dynamics.model import ASTEROIDS, ForceModel
from lovflow.dynamics.sensitivity import shift_sigmas
from lovflow.dynamics.table import MARGIN_D, check_dates, coverage_mjd_tdb
from lovflow.errors import InputError
from lovflow.fit.determination import Fit, fit_orbit
from lovflow.fit.yarkovsky import Drift, solution_of, with_drift
from lovflow.formats.designations import is_comet
from lovflow.orbits.observations import Astrometry
from lovflow.orbits.solution import WATER_ICE_LAW, DistanceLaw, Law, Orbit
from lovflow.orbits.timescales import parse_date, utc_to_tdb
from lovflow.prepare.settings import Settings, force_model, weighting_of

# The perturbing asteroids cost a third more time, so they are left out if they shift no encounter by this many sigmas.
# Such a shift changes a probability at 3σ by 3 %.
_ASTEROIDS_MATTER_SIGMAS = 0.01


class Forces(NamedTuple):
    """The orbit and the force model to search with, and any warnings. `attrs` is stored as the attribute `forces`."""

    orbit: Orbit
    model: ForceModel
    attrs: dict[str, Any]
    notes: list[str]


def _fullest(settings: Settings, name: str, law: Law | None, mjd_tdb: list[float]) -> ForceModel:
    """Return the native force model with the asteroids, unless they are turned off or not known at these dates."""
    model = replace(
        force_model(replace(settings, asteroids=settings.asteroids is not False), name, law), engine="native"
    )
    try:
        for date in mjd_tdb:
            check_dates(model, date=date)
    except InputError:
        return replace(model, asteroids=()) if settings.asteroids is None else model
    return model


def fit_astrometry(astrometry: Astrometry, settings: Settings, start: Orbit | None) -> Fit:
    """Fit an orbit to astrometry as a run does. The settings must have passed through `dated`.

    A fit costs little, so it includes the perturbing asteroids whether or not they matter for the later search.
    """
    # `lovflow fit` needs no ephemeris beyond the observations, so the horizon is cut to where the ephemeris ends.
    until_mjd_tdb = min(parse_date(str(settings.until)), coverage_mjd_tdb(force_model(settings))[1] - MARGIN_D)
    dates = [*utc_to_tdb(astrometry.records["mjd_utc"][[0, -1]]), until_mjd_tdb]
    has_comets_name = is_comet(astrometry.name.partition("_")[0])  # the name may end in "_<file name>"
    has_own_law = start is not None and (bool(start.nongrav) or start.law != DistanceLaw())
    law = start.law if start and has_own_law else WATER_ICE_LAW if has_comets_name else None
    return fit_orbit(
        astrometry,
        _fullest(settings, astrometry.name, law, dates),
        start=start,
        solve=settings.solve,
        weighting=weighting_of(settings),
        drift_mode=settings.yarkovsky or "auto",
        until_mjd_tdb=until_mjd_tdb,
        # With --solve or --yarkovsky off the user has chosen the forces, and ranging cannot fit any extra force.
        may_add_forces=not settings.solve and settings.yarkovsky != "off" and settings.method != "ranging",
        is_comet=has_comets_name,
    )


def _asteroids(orbit: Orbit, fullest: ForceModel, settings: Settings) -> tuple[bool, str, list[str]]:
    """Return whether the search includes the perturbing asteroids, the reason, and any warnings.

    Unless the user has chosen, they are included if they shift an encounter by `_ASTEROIDS_MATTER_SIGMAS` or more.
    """
    if settings.asteroids is not None:
        return (
            settings.asteroids,
            "included, by --asteroids" if settings.asteroids else "left out, by --no-asteroids",
            [],
        )
    if not fullest.asteroids:
        reason = "left out, since the ephemeris does not reach 2015, from where their paths are integrated"
        return False, reason, [f"the perturbing asteroids are {reason}; --asteroid-file gives them"]
    solution = solution_of(orbit, fullest, parse_date(str(settings.until)))
    shift = shift_sigmas(solution, replace(fullest, asteroids=()), orbit.vector)
    if shift < _ASTEROIDS_MATTER_SIGMAS:
        return False, f"negligible, since they move no encounter by more than {shift:.1g} sigma", []
    return True, f"included, since they move an encounter by {shift:.2g} sigma", []


def forces_for(name: str, source: Orbit | Fit, settings: Settings) -> Forces:
    """Choose the forces for a search along the LOV, and return them with the orbit to search.

    A fit has already decided how to treat the Yarkovsky effect. For a given orbit that is decided here, which may add
    A2 to it.
    """
    until_mjd_tdb, notes = parse_date(str(settings.until)), []
    drift: Drift
    if isinstance(source, Fit):
        orbit, drift, fullest = source.orbit, source.drift, source.problem.model
    else:
        fullest = _fullest(settings, name, source.law, [source.epoch_mjd_tdb, until_mjd_tdb])
        orbit, drift = with_drift(source, fullest, settings.yarkovsky or "auto", until_mjd_tdb)
        notes += [drift.warning] if drift.warning else []
    has_asteroids, reason, warnings = _asteroids(orbit, fullest, settings)
    model = force_model(replace(settings, asteroids=has_asteroids), name, orbit.law)
    if has_asteroids and len(model.asteroids) < len(ASTEROIDS):
        notes.append("the object is one of the perturbing asteroids, and was removed from them")
    attrs: dict[str, Any] = {
        "yarkovsky": drift.treatment,
        "yarkovsky_reason": drift.reason,
        "a2_prior_au_d2": drift.prior_au_d2 if np.isfinite(drift.prior_au_d2) else None,
        "asteroids": has_asteroids,
        "asteroids_reason": reason,
    }
    if isinstance(source, Fit):
        attrs |= {"demanded": list(source.demanded), "demanded_reason": source.forces_reason}
    return Forces(orbit, model, attrs, notes + warnings)


def forces_of_ranging(settings: Settings) -> dict[str, Any]:
    """Return the attribute `forces` for an object that is searched by ranging.

    The Yarkovsky effect is always left out, and the asteroids by default, because the uncertainty of so short an arc
    dwarfs their effects.
    """
    return {
        "yarkovsky": "left_out",
        "yarkovsky_reason": "left out, as always in ranging",
        "a2_prior_au_d2": None,
        "asteroids": bool(settings.asteroids),
        "asteroids_reason": "included, by --asteroids" if settings.asteroids else "left out, as by default in ranging",
    }
