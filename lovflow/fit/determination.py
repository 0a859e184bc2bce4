"""Orbit determination: `fit_orbit` turns astrometry into an orbit with its covariance and residuals."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lovflow.dynamics.model import ForceModel
from lovflow.errors import InputError
from lovflow.fit import notes, yarkovsky
from lovflow.fit.arc import Arc
from lovflow.fit.by_station import on_loose_weights
from lovflow.fit.corrections import correct
from lovflow.fit.first_orbit import agreeing, first_orbit
from lovflow.fit.forces import choose_forces
from lovflow.fit.nongravitational import PhysicalProperties
from lovflow.fit.observers import terrestrial_km
from lovflow.fit.photometry import absolute_magnitude
from lovflow.fit.problem import Problem
from lovflow.fit.radar import Echoes, has_known_stations
from lovflow.fit.rejections import on_clustered_rejections
from lovflow.fit.selection import eligible_of, fewest_for, no_orbit, without_outliers
from lovflow.fit.weights import STANDARD, Weighting
from lovflow.orbits import size
from lovflow.orbits.constants import Floats, Mask
from lovflow.orbits.elements import ElementSet, from_icrf, jacobian
from lovflow.orbits.observations import Astrometry
from lovflow.orbits.solution import NONGRAV_NAMES, DistanceLaw, Orbit
from lovflow.orbits.timescales import utc_date

_MAX_EQUINOCTIAL_E = 0.99


class RadarFit(NamedTuple):
    """The residual and the sigma of each radar record, in km or km/day. They are NaN if it cannot be fitted."""

    residual: Floats
    sigma: Floats
    used: Mask


@dataclass(frozen=True, eq=False)
class Fit:
    """An orbit fitted to m optical observations, and any radar. Pairs are RA times cos(dec), and declination.

    Attributes
    ----------
    residual_arcsec
        Observed - bias - computed (m, 2), also of the observations that are not `used`.
    chi
        The length of each residual in sigmas (m,).
    normalised_rms
        The RMS of all scalar residuals that are used, each in units of its sigma.
    inflation
        The factor on the formal standard deviations: max(1, RMS) √(m / (m - N)), for m scalar residuals.
        It is 1 with the weights as stated.
    notes
        Warnings for the user.
    problem
        The used observations with their weights, to evaluate other orbits on.
    demanded, forces_reason
        The non-gravitational parameters that were added because the observations demand them, and a clause for the
        user that explains the choice.
    photometric_h_mag
        H from the observed magnitudes. The orbit has the same H, unless the user gave another.
    """

    orbit: Orbit
    astrometry: Astrometry
    mjd_tdb: Floats
    residual_arcsec: Floats
    sigma_arcsec: Floats
    bias_arcsec: Floats
    used: Mask
    chi: Floats
    normalised_rms: float
    inflation: float
    notes: tuple[str, ...]
    problem: Problem
    radar: RadarFit
    drift: yarkovsky.Drift
    demanded: tuple[str, ...]
    forces_reason: str
    photometric_h_mag: float | None


def check_astrometry(astrometry: Astrometry, solve: tuple[str, ...] = ()) -> None:
    """Raise `InputError` for too few observations, an observer without a place or an unknown parameter."""
    if not set(solve) <= set(NONGRAV_NAMES):
        raise InputError(f"cannot solve for {', '.join(solve)}; lovflow models {', '.join(NONGRAV_NAMES)}")
    count = len(np.unique(astrometry.records["mjd_utc"][eligible_of(astrometry)]))
    if count < (needed := fewest_for(6 + len(set(solve)))):
        radar = f" ({astrometry.radar_count} radar records cannot stand in for them)" if astrometry.radar_count else ""
        excluded = int((~eligible_of(astrometry)).sum())
        raise InputError(
            f"{astrometry.name}: too few observations: an orbit needs {needed} optical ones at different "
            f"times, and there are {count}{radar}"
            + (f"; the file excludes {excluded}" if excluded else "")
            + "".join(f"; {each.records} {each.reason} ({each.places[0]})" for each in astrometry.left_out)
            + (f"; the first is {astrometry.place(0)}" if len(astrometry.records) else "")
        )
    terrestrial_km(astrometry)


def _mean_epoch_mjd_tdb(arc: Arc) -> float:
    """Return the weighted mean time of the observations. The problem is most nearly linear at an epoch near it."""
    mean = np.average(arc.mjd_tdb, weights=(arc.sigma_arcsec**-2).sum(axis=1))
    return float(np.clip(round(mean, 5), arc.mjd_tdb.min(), arc.mjd_tdb.max()))


def _from_start(problem: Problem, start: Orbit) -> Floats | None:
    """Return a robust fit (1, 10) that starts from the user's orbit, or None unless over 90 % of observations agree."""
    at_start = replace(problem, epoch_mjd_tdb=start.epoch_mjd_tdb, robust=True, prior=True)
    problem, vectors = at_start.at(problem.epoch_mjd_tdb, start.vector[None])
    vectors = correct(replace(problem, slots=problem.slots[:6]), vectors, tolerance=0.1).vectors
    return vectors if agreeing(problem, vectors).mean() > 0.9 else None


def _solution(name: str, problem: Problem, vector: Floats, root: Floats) -> Orbit:
    """Build an `Orbit` from a fitted vector and the root of its covariance.

    The elements are equinoctial, or cometary if the orbit is unbound or nearly so.
    """
    epoch = problem.epoch_mjd_tdb
    is_ellipse = from_icrf("cometary", vector[:6], epoch)[1] < _MAX_EQUINOCTIAL_E
    element_set: ElementSet = "equinoctial" if is_ellipse else "cometary"
    elements = from_icrf(element_set, vector[:6], epoch)
    root = np.vstack([np.linalg.solve(jacobian(element_set, elements, epoch), root[:6]), root[6:]])
    solved = tuple(NONGRAV_NAMES[slot - 6] for slot in problem.slots[6:])
    values = dict(zip(NONGRAV_NAMES, vector[6:].tolist(), strict=True))
    nongrav = {key: value for key, value in values.items() if value or key in solved}
    law = problem.model.law if nongrav else DistanceLaw()
    return Orbit(name, epoch, element_set, elements, root @ root.T, solved, nongrav, law)


def _h_mag(problem: Problem, vectors: Floats, astrometry: Astrometry, rows: Mask, start: Orbit | None) -> float | None:
    """Return H from the magnitudes of the observations in `rows`, or the starting orbit's H if they have none."""
    arc, positions_au = problem.arc[rows], problem.states(vectors)[0, : len(rows), :3][rows]
    h_mag = absolute_magnitude(astrometry.records[rows], positions_au - arc.observer_au, positions_au - arc.sun_au)
    return start.h_mag if h_mag is None and start is not None else h_mag


def _measured_size(astrometry: Astrometry, start: Orbit | None) -> tuple[float | None, float | None]:
    """Return the diameter in km and the mass in kg, as far as the user or else the starting orbit gives them."""
    if astrometry.diameter_km or start is None:
        return astrometry.diameter_km, None
    return start.diameter_km, start.mass_kg


def _radar_fit(problem: Problem, states: Floats, is_usable: Mask, used: Mask) -> RadarFit:
    """Return the residual, sigma and selection of every radar record, including those that cannot be fitted."""
    found = RadarFit(np.full(len(is_usable), np.nan), np.full(len(is_usable), np.nan), is_usable.copy())
    if problem.echoes:
        with np.errstate(all="ignore"):
            found.residual[is_usable] = problem.echoes.residuals(states[:, len(problem.arc) :])[0][0]
        found.sigma[is_usable], found.used[is_usable] = problem.echoes.sigma, used[len(problem.arc) :]
    return found


def fit_orbit(
    astrometry: Astrometry,
    model: ForceModel,
    *,
    start: Orbit | None = None,
    solve: tuple[str, ...] = (),
    weighting: Weighting = STANDARD,
    drift_mode: yarkovsky.Mode = "off",
    until_mjd_tdb: float = np.nan,
    may_add_forces: bool = False,
    is_comet: bool = False,
) -> Fit:
    """Fit an orbit to optical and radar astrometry by weighted least squares.

    Parameters
    ----------
    start
        An orbit to begin from, at any epoch. Its covariance is not used, and those of its non-gravitational
        parameters that are not solved for keep their values. Its diameter and mass pass to the result.
    solve
        Any of A1, A2, A3 and AMRAT, to be fitted with the six elements, with no prior.
    weighting
        The user's choices for the weights. With the weights as stated, the covariance is not scaled.
    drift_mode, until_mjd_tdb
        Whether to fit A2 under its prior too; "auto" does so if that matters for an encounter before the date.
    may_add_forces
        Whether to solve for the parameters that the observations demand. Otherwise they only give a warning.
    is_comet
        Whether to treat a non-gravitational force as outgassing, rather than as radiation pressure or the Yarkovsky
        effect. The distance law comes from `model` in either case.

    Raises
    ------
    InputError
        See `check_astrometry`. Also if the prior is asked for and the size is unknown.
    FitError
        If no orbit fits half of the observations, or the corrections do not converge.
    """
    check_astrometry(astrometry, solve)
    arc, eligible = Arc.of(astrometry, model, weighting), eligible_of(astrometry)
    problem = Problem(arc, model, _mean_epoch_mjd_tdb(arc[eligible]), list(range(6))).also_fitting(solve)
    vectors = None if start is None else _from_start(problem.on(eligible), start)
    was_started = vectors is not None
    if vectors is None:
        nongrav = np.zeros(len(NONGRAV_NAMES)) if start is None else start.vector[6:]
        vectors = first_orbit(problem.on(eligible), nongrav)

    # The rough orbit gives the motion on the sky and the size, and with them the weights and the forces.
    arc = arc.with_clocks(astrometry.records, problem.states(vectors)[0], weighting)
    problem = replace(problem, arc=arc)
    h_mag = _h_mag(problem, vectors, astrometry, eligible & agreeing(problem, vectors), start)
    h_mag = h_mag if astrometry.h_mag is None else astrometry.h_mag
    diameter_km, mass_kg = _measured_size(astrometry, start)
    radius_km = (diameter_km or (0.0 if h_mag is None else size.diameter_km(h_mag))) / 2
    is_usable = has_known_stations(astrometry.radar) & np.isfinite(
        astrometry.radar["value"] + astrometry.radar["sigma"]
    )
    radar = astrometry.radar[is_usable]
    problem = replace(problem, echoes=Echoes.of(radar, model, radius_km) if len(radar) else None)
    is_reached = np.append(eligible, radar["selection"] != 0) & np.isfinite(problem.chi2(vectors)[0])
    reached = replace(
        astrometry, records=astrometry.records[is_reached[: len(arc)]], radar=radar[is_reached[len(arc) :]]
    )
    if not len(reached.records):
        raise no_orbit(astrometry, eligible, np.zeros_like(eligible))
    body = PhysicalProperties(is_comet, 2 * radius_km or None, yarkovsky.prior_au_d2(h_mag, diameter_km, mass_kg))
    forces = choose_forces(
        reached, problem.on(is_reached), vectors, body, drift_mode, until_mjd_tdb, may_add=may_add_forces
    )
    problem = replace(problem, slots=forces.problem.slots, a2_prior_au_d2=forces.problem.a2_prior_au_d2)
    fitted, found, all_used = without_outliers(problem, forces.vectors, astrometry, radar["selection"])

    states, chi, used = problem.states(found.vectors), np.sqrt(problem.chi2(found.vectors)[0]), all_used[: len(arc)]
    scalar_count = int(all_used.sum() + used.sum())
    rms = float(np.sqrt((chi[all_used] ** 2).sum() / scalar_count))
    free_count = 6 + len({*solve, *forces.demanded})  # an A2 under its prior brings its own equation
    few_factor = float(np.sqrt(scalar_count / max(scalar_count - free_count, 1)))
    inflation = 1.0 if weighting.as_stated else max(1.0, rms) * few_factor
    orbit = _solution(astrometry.name, fitted, found.vectors[0], inflation * np.linalg.inv(found.factor[0]))
    radar_fit = _radar_fit(problem, states, is_usable, all_used)
    counts = f"{used.sum()} optical" + (f" and {radar_fit.used.sum()} radar" if radar_fit.used.any() else "")
    photometric_h_mag = _h_mag(problem, found.vectors, astrometry, used, start)
    orbit = replace(
        orbit,
        h_mag=photometric_h_mag if astrometry.h_mag is None else astrometry.h_mag,
        diameter_km=diameter_km,
        mass_kg=mass_kg,
        credit=f"lovflow, from {counts} observations of {notes.dates(fitted.mjd_tdb)}",
        last_observed=utc_date(fitted.mjd_tdb.max()),
    )
    remarks = [*astrometry.notes, *notes.on_guesses(astrometry, eligible)]
    remarks += notes.on_start(start, orbit.solved, was_used=was_started)
    remarks += notes.on_radar(astrometry, radar_fit.used, has_radius=radius_km > 0)
    remarks += notes.on_fit(eligible, used, rms, has_prior=fitted.prior) + notes.on_capture(fitted, found.vectors)
    remarks += on_clustered_rejections(astrometry.records["station"][eligible], arc.mjd_tdb[eligible], used[eligible])
    if not fitted.prior:  # otherwise the fit's covariance says little
        remarks += on_loose_weights(astrometry.records, used, fitted, found.vectors, found.factor[0], weighting)
    return Fit(
        orbit=orbit,
        astrometry=astrometry,
        mjd_tdb=arc.mjd_tdb,
        residual_arcsec=arc.residuals(states[:, : len(arc)])[0][0],
        sigma_arcsec=arc.sigma_arcsec,
        bias_arcsec=arc.bias_arcsec,
        used=used,
        chi=chi[: len(arc)],
        normalised_rms=rms,
        inflation=inflation,
        notes=tuple(filter(None, [*remarks, *forces.notes, forces.drift.warning])),
        problem=fitted,
        radar=radar_fit,
        drift=forces.drift,
        demanded=forces.demanded,
        forces_reason=forces.reason,
        photometric_h_mag=photometric_h_mag,
    )
