"""Whether an arc needs ranging, and its first tables if it does."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from lovflow.errors import FitError, InputError
from lovflow.fit.determination import Fit
from lovflow.fit.selection import eligible_of
from lovflow.orbits.constants import Floats
from lovflow.orbits.observations import Astrometry
from lovflow.orbits.solution import Orbit
from lovflow.orbits.timescales import parse_date
from lovflow.prepare.settings import Settings, force_model, from_attrs, line_option, weighting_of
from lovflow.ranging import sampling
from lovflow.ranging.frame import PRIOR, RANGE, RATE, ObserverFrame, sightings_of
from lovflow.ranging.ladder import REACH_SIGMAS, WHOLE_AU, Ladder, ladder_of
from lovflow.ranging.sampling import RangingProblem
from lovflow.ranging.surface import COLUMNS, Surface, nodes_of
from lovflow.ranging.tracklet import SEEN_CHI2, tracklet_of
from lovflow.risk.weighted import from_the_middle
from lovflow.tables.datasets import to_dataset, to_rows
from lovflow.tables.rows import NODE, SIGHTING

PROBLEM_TABLES = ("orbit", "sightings", "surface")
MOST_OBSERVATIONS = 2000  # each is computed for tens of thousands of orbits, so more would take minutes
_OPEN_ARC_D = 60.0  # a longer arc has its range fixed, so far-off ranges are not tried
_RIVAL_NIGHTS = 4  # two or three can admit a second solution, as in Gauss's method; one more is a margin
_RIVAL_PROBABILITY = 1e-3  # a second orbit that is this likely could hold an impactor worth an alert
_RIVAL_SIGHTINGS = 40  # enough for a first look for a second orbit
_NIGHT_GAP_D = 0.3  # a pause longer than this is a day, and not a wait within one night
_KNOWN_SIGMAS = np.linspace(-2 * REACH_SIGMAS, 2 * REACH_SIGMAS, 13)  # about the fit, where the ladder starts
_KNOWN_STEP = 0.03  # the most that one of those sigmas may be, as a share of the range
_NUDGE_SIGMAS = 1e-3  # short enough for a difference to be a derivative
_MOMENT_SAMPLES = 4096  # give the samples' covariance to 2 %
_ONE_NIGHT_D = 1.0


def check_arc(astrometry: Astrometry, settings: Settings) -> None:
    """Raise `InputError` for observations that ranging may be asked to take, and cannot."""
    records = astrometry.records[eligible_of(astrometry)]
    if settings.method == "ranging" and (obstacle := _obstacle(astrometry)):
        raise InputError(f"{astrometry.name}: ranging {obstacle}; use --method lov")
    is_one_night = np.ptp(records["mjd_utc"]) < _ONE_NIGHT_D
    if line_option(settings) or not is_one_night:
        return
    if (seen := tracklet_of(records, weighting_of(settings))).motion_chi2 < SEEN_CHI2:
        raise InputError(
            f"{astrometry.name}: the {len(records)} positions from {astrometry.place(0)} show no motion beyond their "
            f"errors in {seen.minutes:.0f} minutes, so they give no orbit. It may be a star; observe it again later"
        )


def _obstacle(astrometry: Astrometry) -> str | None:
    if (astrometry.radar["selection"] != 0).any():
        return "cannot use radar, which gives the range itself"
    return f"takes at most {MOST_OBSERVATIONS:,} observations" if len(astrometry.records) > MOST_OBSERVATIONS else None


class Ranged(NamedTuple):
    """The ranges at which orbits fit an arc."""

    frame: ObserverFrame
    ladder: Ladder
    scale: float  # the factor on every sigma


def _ranged(fit: Fit, settings: Settings, most_sightings: int = MOST_OBSERVATIONS) -> Ranged:
    """Find the ranges that fit. The sigmas are scaled up if even the best orbit, at any range, misses them.

    The fit's own residuals cannot give that scale. Its prior can hold it far from the Earth, and the curvature of a
    nearby object's path would then pass for noise.
    """
    ranged = _ranged_with(1.0, fit, settings, most_sightings)
    chi2 = ranged.ladder.rungs["chi2"]
    best_rms = np.sqrt(chi2[np.isfinite(chi2)].min(initial=np.inf) / (2 * len(ranged.frame.sightings)))
    scale = float(min(best_rms, fit.normalised_rms))
    return ranged if settings.weights == "stated" or scale <= 1 else _ranged_with(scale, fit, settings, most_sightings)


def _ranged_with(scale: float, fit: Fit, settings: Settings, most_sightings: int) -> Ranged:
    arc = fit.problem.arc[np.unique(np.linspace(0, len(fit.problem.arc) - 1, most_sightings).round().astype(int))]
    epoch_mjd_tdb = float(arc.mjd_tdb[np.abs(arc.mjd_tdb - fit.orbit.epoch_mjd_tdb).argmin()])
    model = replace(force_model(settings, fit.orbit.name), engine="native")
    frame = ObserverFrame(sightings_of(arc, scale), model, epoch_mjd_tdb, np.nan)

    # The fit's own uncertainty in range, however small, gives the ladder its first rungs.
    root = np.linalg.inv(fit.problem.linearise(fit.orbit.vector[None]).factor[0]) * scale
    vectors = fit.orbit.vector + fit.problem.in_vector(np.vstack([np.zeros(len(root)), _NUDGE_SIGMAS * root.T]))
    best, *nudged = frame.points(fit.problem.at(epoch_mjd_tdb, vectors)[1][:, :6])
    slopes = (np.array(nudged) - best) / _NUDGE_SIGMAS
    along = slopes.T @ slopes[:, RANGE] / np.linalg.norm(slopes[:, RANGE])
    known = best + np.outer(_KNOWN_SIGMAS, along * min(1.0, _KNOWN_STEP * best[RANGE] / along[RANGE]))

    if fit.photometric_h_mag is not None:
        frame = replace(frame, v_mag=fit.photometric_h_mag + float(frame.dimming_mag(best[None])[0]))
    further_au = WHOLE_AU if np.ptp(arc.mjd_tdb) < _OPEN_ARC_D else WHOLE_AU[:0]
    return Ranged(frame, ladder_of(frame, known, further_au), scale)


def _fits(ranged: Ranged, fit: Fit) -> bool:
    """Whether the prior allows an orbit that is nearly as good as the fit's. It does not for an interstellar object."""
    rungs, scale = ranged.ladder.rungs, ranged.scale
    best_chi2 = rungs["chi2"][np.isfinite(rungs["score"])].min(initial=np.inf)
    return bool(best_chi2 < (fit.chi[fit.used] ** 2).sum() / scale**2 + (REACH_SIGMAS - 1) ** 2)


def _has_rivals(ranged: Ranged) -> bool:
    is_possible = np.isfinite(ranged.ladder.rungs["score"]).any()
    return bool(is_possible and (ranged.ladder.regions()[1] > _RIVAL_PROBABILITY).sum() > 1)


def tolerable_cut(fit: Fit) -> float:
    """The probability that may lie beyond the ends of the LOV before ranging takes over.

    Over a century the LOV sees impactors a thousand times less likely than ranging does, so it is not given up lightly.
    For one night's arc the next days matter most, and there ranging sees everything.
    """
    return 0.01 if np.ptp(fit.problem.arc.mjd_tdb) < _ONE_NIGHT_D else 0.1


def ranging_for(fit: Fit, settings: Settings, doubt: str | None) -> tuple[Ranged | None, str]:
    """The ranges if ranging is to be taken, and why it is or is not. `doubt` is what speaks against the LOV."""
    if settings.method == "ranging":
        if not _fits(ranged := _ranged(fit, settings), fit):
            raise FitError(f"{fit.orbit.name}: no orbit fits under ranging's prior, {PRIOR}; use --method lov")
        return ranged, "by --method ranging"
    if option := line_option(settings):
        return None, f"by {option}"
    if obstacle := _obstacle(fit.astrometry):
        return None, f"since ranging {obstacle}"
    if fit.demanded:
        return None, f"since ranging cannot fit {' and '.join(fit.demanded)}, which the observations demand"
    mjd_tdb = fit.problem.arc.mjd_tdb
    may_have_rivals = np.ptp(mjd_tdb) < _OPEN_ARC_D and (np.diff(mjd_tdb) > _NIGHT_GAP_D).sum() < _RIVAL_NIGHTS
    if doubt or (may_have_rivals and _has_rivals(_ranged(fit, settings, _RIVAL_SIGHTINGS))):
        if not _fits(ranged := _ranged(fit, settings), fit):
            return None, "since no orbit fits under ranging's prior, which is for asteroids bound to the Sun"
        if doubt or _has_rivals(ranged):
            return ranged, f"since {doubt or 'several separate orbits fit'}"
    return None, "since a line stands for the orbits that fit"


def _middle_orbit(name: str, surface: Surface) -> Orbit:
    """The node nearest to the medians of the likeliest region, with the covariance of all orbits."""
    frame, drawn = surface.frame, surface.draw(surface.probability, _MOMENT_SAMPLES, [0])
    covariance = np.cov(frame.vectors(drawn.points)[:, :6].T, aweights=drawn.weight)
    weight = drawn.weight * (drawn.region == np.bincount(drawn.region, drawn.weight).argmax())
    points = surface.points[surface.nodes["allowed"]]
    oddness = sum(from_the_middle(drawn.points[:, axis], weight, points[:, axis]) for axis in (RANGE, RATE))
    point: Floats = points[[(surface.nodes["chi2"][surface.nodes["allowed"]] + oddness).argmin()]]
    h_mag = None if np.isnan(frame.v_mag) else round(float(frame.h_mag(point)[0]), 2)
    credit = "lovflow: one orbit in the middle of those that fit, and no solution"
    return Orbit(name, frame.epoch_mjd_tdb, "icrf", frame.vectors(point)[0, :6], covariance, h_mag=h_mag, credit=credit)


def first_tables(fit: Fit, ranged: Ranged, settings: Settings) -> tuple[Orbit, dict[str, xr.Dataset]]:
    """The nominal orbit, and the tables `sightings` and `surface`."""
    frame, (nodes, is_whole) = ranged.frame, nodes_of(ranged.frame, ranged.ladder)
    problem = RangingProblem(Surface(frame, nodes), frame.model, parse_date(str(settings.until)), 0)
    attrs: dict[str, Any] = {"prior": PRIOR, "nodes_per_range": COLUMNS, "is_whole": bool(is_whole)}
    attrs |= {"v_mag": None if np.isnan(frame.v_mag) else frame.v_mag, "month_end_mjd_tdb": problem.month_end_mjd_tdb}
    orbit = _middle_orbit(fit.orbit.name, problem.surface)
    orbit = replace(orbit, diameter_km=fit.orbit.diameter_km, mass_kg=fit.orbit.mass_kg)
    if fit.astrometry.h_mag is not None:
        orbit = replace(orbit, h_mag=fit.astrometry.h_mag)
    surface = to_dataset("surface", sampling.scouted(problem), **attrs)
    return orbit, {"sightings": to_dataset("sightings", frame.sightings), "surface": surface}


def ranging_problem(tree: xr.DataTree) -> RangingProblem:
    """Rebuild what ranging needs to draw and propagate its samples, from an object's tables `PROBLEM_TABLES`."""
    settings, v_mag = from_attrs(tree.attrs["settings"]), tree["surface"].attrs["v_mag"]
    model = force_model(settings, tree.attrs["object"])
    frame = ObserverFrame(
        to_rows(tree["sightings"], SIGHTING),
        replace(model, engine="native"),
        float(tree["orbit"]["epoch_mjd_tdb"]),
        np.nan if v_mag is None else v_mag,
    )
    return RangingProblem(
        Surface(frame, to_rows(tree["surface"], NODE)), model, parse_date(str(settings.until)), settings.samples
    )
