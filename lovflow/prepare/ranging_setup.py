"""Decide whether an arc needs ranging, and build its first tables if it does."""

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
from lovflow.wording import for_command_line

PROBLEM_TABLES = ("orbit", "sightings", "surface")
MOST_OBSERVATIONS = 2000  # each is computed for tens of thousands of orbits, so more would take minutes
_OPEN_ARC_D = 60.0  # a longer arc has its range fixed, so far-off ranges are not tried
_RIVAL_NIGHTS = 4  # Two or three nights can admit a second solution, as in Gauss's method. One more night is a margin.
_RIVAL_PROBABILITY = 1e-3  # a second orbit that is this likely could hold an impactor worth an alert
_RIVAL_SIGHTINGS = 40  # this many observations suffice for a first look for a second orbit
_NIGHT_GAP_D = 0.3  # a longer pause separates two nights
# The ladder of ranges starts from points at these sigmas from the fitted orbit.
_KNOWN_SIGMAS = np.linspace(-2 * REACH_SIGMAS, 2 * REACH_SIGMAS, 13)
_KNOWN_STEP = 0.03  # the largest step for one of those sigmas, as a fraction of the range
_NUDGE_SIGMAS = 1e-3  # a step short enough for a finite difference to give the derivative
_MOMENT_SAMPLES = 4096  # this many samples give the covariance to 2 %
_ONE_NIGHT_D = 1.0


def check_arc(astrometry: Astrometry, settings: Settings) -> None:
    """Raise `InputError` for an arc that may go to ranging and that ranging cannot handle.

    That is an arc with radar or too many observations under ``--method ranging``, or a single night's arc that shows no
    significant motion, unless an option asks for the LOV.
    """
    records = astrometry.records[eligible_of(astrometry)]
    if settings.method == "ranging" and (obstacle := _obstacle(astrometry)):
        raise InputError(f'{astrometry.name}: ranging {obstacle}; use `method="lov"`')
    is_one_night = np.ptp(records["mjd_utc"]) < _ONE_NIGHT_D
    if line_option(settings) or not is_one_night:
        return
    if (seen := tracklet_of(records, weighting_of(settings))).motion_chi2 < SEEN_CHI2:
        raise InputError(
            f"{astrometry.name}: the {len(records)} positions from {astrometry.place(0)} show no motion beyond their "
            f"errors in {seen.minutes:.0f} minutes, so they give no orbit. It may be a star; observe it again later"
        )


def _obstacle(astrometry: Astrometry) -> str | None:
    """Return why ranging cannot take this astrometry, as words to follow "ranging", or None if it can."""
    if (astrometry.radar["selection"] != 0).any():
        return "cannot use radar, which gives the range itself"
    return f"takes at most {MOST_OBSERVATIONS:,} observations" if len(astrometry.records) > MOST_OBSERVATIONS else None


class Ranged(NamedTuple):
    """The ranges at which orbits fit an arc (`ladder`), with the `ObserverFrame` in which they were found."""

    frame: ObserverFrame
    ladder: Ladder
    scale: float  # the factor by which every observation's sigma was multiplied


def _ranged(fit: Fit, settings: Settings, most_sightings: int = MOST_OBSERVATIONS) -> Ranged:
    """Find the ranges at which orbits fit the arc, scaling up the sigmas if even the best orbit misses them.

    The fit's own residuals cannot give that scale. The fit's prior can hold its orbit far from the Earth, and the
    curvature of a nearby object's path would then pass for noise.
    """
    ranged = _ranged_with(1.0, fit, settings, most_sightings)
    chi2 = ranged.ladder.rungs["chi2"]
    best_rms = np.sqrt(chi2[np.isfinite(chi2)].min(initial=np.inf) / (2 * len(ranged.frame.sightings)))
    scale = float(min(best_rms, fit.normalised_rms))
    return ranged if settings.weights == "stated" or scale <= 1 else _ranged_with(scale, fit, settings, most_sightings)


def _ranged_with(scale: float, fit: Fit, settings: Settings, most_sightings: int) -> Ranged:
    """Build the ladder of ranges, with every sigma multiplied by `scale`.

    At most `most_sightings` observations are used, picked evenly from the arc's list.
    """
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
    """Return whether ranging's prior allows an orbit whose χ² is nearly as good as the fit's.

    For an interstellar object it does not.
    """
    rungs, scale = ranged.ladder.rungs, ranged.scale
    best_chi2 = rungs["chi2"][np.isfinite(rungs["score"])].min(initial=np.inf)
    return bool(best_chi2 < (fit.chi[fit.used] ** 2).sum() / scale**2 + (REACH_SIGMAS - 1) ** 2)


def _has_rivals(ranged: Ranged) -> bool:
    """Return whether the orbits that fit form several separate regions, each likelier than `_RIVAL_PROBABILITY`."""
    is_possible = np.isfinite(ranged.ladder.rungs["score"]).any()
    return bool(is_possible and (ranged.ladder.regions()[1] > _RIVAL_PROBABILITY).sum() > 1)


def tolerable_cut(fit: Fit) -> float:
    """Return how much probability may lie beyond the ends of the LOV before ranging is used instead.

    Over a century the LOV finds impactors a thousand times less likely than ranging does, so it is not given up
    lightly. The limit is lower for one night's arc, because the next days then matter most, and there ranging finds
    everything.
    """
    return 0.01 if np.ptp(fit.problem.arc.mjd_tdb) < _ONE_NIGHT_D else 0.1


def ranging_for(fit: Fit, settings: Settings, doubt: str | None) -> tuple[Ranged | None, str]:
    """Decide whether to use ranging. Return the ranges that fit, or None for the LOV, and the reason in words.

    `doubt` is the caller's reason to distrust the LOV, if it has one. Unless the settings decide, ranging is used where
    there is such a doubt or several separate orbits fit, provided that it can handle the arc.
    """
    if settings.method == "ranging":
        if not _fits(ranged := _ranged(fit, settings), fit):
            raise FitError(f'{fit.orbit.name}: no orbit fits under ranging\'s prior, {PRIOR}; use `method="lov"`')
        return ranged, "by --method ranging"
    if option := line_option(settings):
        return None, f"by {for_command_line(option)}"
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
    """Return a typical orbit to serve as ranging's nominal, with the covariance of all the orbits that fit.

    It is the allowed node of the grid with the least sum of its χ² and a penalty for its distance from the median range
    and range rate of the likeliest region.
    """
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
    """Build the ranging grid, and return the nominal orbit and the tables `sightings` and `surface`.

    The grid's orbits are propagated through the first month, to record how close each comes to the Earth.
    """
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
