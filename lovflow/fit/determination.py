"""From astrometry to an orbit with its covariance and residuals."""

from dataclasses import dataclass, replace

import numpy as np

from lovflow.dynamics.model import ForceModel
from lovflow.errors import FitError, InputError
from lovflow.fit import notes
from lovflow.fit.arc import Arc
from lovflow.fit.corrections import Solutions, correct
from lovflow.fit.first_orbit import BLUNDER_CHI, agreeing, first_orbit
from lovflow.fit.observers import terrestrial_km
from lovflow.fit.outliers import expected_chi2, reselect
from lovflow.fit.photometry import absolute_magnitude
from lovflow.fit.problem import Problem
from lovflow.orbits.constants import Floats, Mask
from lovflow.orbits.elements import ElementSet, from_icrf, jacobian
from lovflow.orbits.observations import Astrometry
from lovflow.orbits.solution import NONGRAV_NAMES, Orbit

_TOLERANCE_SIGMAS = 1e-5
# Rounding in a long arc can keep the correction above the tolerance. Up to this size it does no harm.
_CONVERGED_SIGMAS = 1e-2
_MAX_PASSES = 15
_MAX_EQUINOCTIAL_E = 0.99


@dataclass(frozen=True, eq=False)
class Fit:
    """An orbit fitted to m observations. Pairs are right ascension times cos(dec), and declination.

    Attributes
    ----------
    residual_arcsec
        Observed - bias - computed (m, 2), also of the observations that are not `used`.
    chi
        The length of each residual in sigmas (m,).
    normalised_rms
        Of the 2 × `used` scalar residuals.
    inflation
        The factor on the formal standard deviations: max(1, RMS) √(m / (m - N)), for m scalar residuals.
    notes
        Warnings for the user.
    problem
        The used observations with their weights, to evaluate other orbits on.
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


def _eligible(astrometry: Astrometry) -> Mask:
    """Neither rejected by the file nor superseded."""
    records = astrometry.records
    return (records["selection"] != 0) & ~np.isin(records["technique"], ("X", "x"))


def _fewest(parameter_count: int) -> int:
    return (parameter_count + 1) // 2


def check_astrometry(astrometry: Astrometry, solve: tuple[str, ...] = ()) -> None:
    """Raise `InputError` for too few observations, an observer without a place or an unknown parameter."""
    if not set(solve) <= set(NONGRAV_NAMES):
        raise InputError(f"cannot solve for {', '.join(solve)}; lovflow models {', '.join(NONGRAV_NAMES)}")
    count = len(np.unique(astrometry.records["mjd_utc"][_eligible(astrometry)]))
    if count < (needed := _fewest(6 + len(set(solve)))):
        radar = f" ({astrometry.radar_count} radar records are not used)" if astrometry.radar_count else ""
        raise InputError(
            f"{astrometry.name}: too few observations: an orbit needs {needed} optical ones at different "
            f"times, and there are {count}{radar}"
        )
    terrestrial_km(astrometry)


def _mean_epoch_mjd_tdb(arc: Arc) -> float:
    """The weighted mean time, near which the problem is most nearly linear."""
    mean = np.average(arc.mjd_tdb, weights=(arc.sigma_arcsec**-2).sum(axis=1))
    return float(np.clip(round(mean, 5), arc.mjd_tdb.min(), arc.mjd_tdb.max()))


def _from_start(problem: Problem, start: Orbit) -> Floats | None:
    """A robust fit (1, 10) from the user's orbit, if that agrees with most of the observations."""
    at_start = replace(problem, epoch_mjd_tdb=start.epoch_mjd_tdb, robust=True, prior=True)
    problem, vectors = at_start.at(problem.epoch_mjd_tdb, start.vector[None])
    vectors = correct(replace(problem, slots=problem.slots[:6]), vectors, tolerance=0.1).vectors
    return vectors if agreeing(problem, vectors).mean() > 0.9 else None


def _with_forces(problem: Problem, vectors: Floats) -> Floats:
    """A robust fit of every parameter, so that drift does not pass for blunders, unless it does worse."""
    freed = correct(replace(problem, robust=True, prior=True), vectors, tolerance=0.1).vectors
    return freed if agreeing(problem, freed).sum() >= agreeing(problem, vectors).sum() else vectors


def _needs_prior(problem: Problem, vectors: Floats) -> bool:
    """Whether, in some direction, the prior says more than the observations do."""
    root = np.linalg.inv(problem.linearise(vectors).factor[0])
    return bool(np.linalg.norm(problem.prior_equations(vectors)[0, :, :-1] @ root, 2) > 1)


def _least_squares(problem: Problem, vectors: Floats, name: str) -> tuple[Problem, Solutions]:
    """The minimum next to `vectors`, with the prior only if the observations alone do not fix it."""
    for prior in (True,) if _needs_prior(problem, vectors) else (False, True):
        problem = replace(problem, prior=prior)
        found = correct(problem, vectors, tolerance=_TOLERANCE_SIGMAS, rounds=150)
        if found.remaining[0] < _CONVERGED_SIGMAS:
            return problem, found
    raise FitError(
        f"{name}: the differential corrections do not converge: {found.remaining[0]:.2g} sigma remain to be "
        f"corrected, with χ² = {found.cost[0]:.4g} for {len(problem.arc)} observations. "
        "More observations, fewer parameters or a starting orbit may help"
    )


def _without_outliers(problem: Problem, vectors: Floats, astrometry: Astrometry) -> tuple[Problem, Solutions, Mask]:
    """Alternate fits and selections, beginning without the blunders."""
    eligible = _eligible(astrometry)
    free, near = eligible & (astrometry.records["selection"] < 0), eligible & agreeing(problem, vectors)
    fewest = max(_fewest(len(problem.slots)), (int(eligible.sum()) + 1) // 2)
    if near.sum() < fewest:
        stray = astrometry.place(int(np.flatnonzero(eligible & ~near)[0]))
        raise FitError(
            f"{astrometry.name}: the fit does not converge: the best orbit found comes within "
            f"{BLUNDER_CHI:g} sigma of only {near.sum()} of {eligible.sum()} observations, and misses "
            f"{stray} first. Check that they are of one object, give a starting orbit, or solve for A2"
        )
    selection, tried = near | (eligible & ~free), set[bytes]()
    while selection.tobytes() not in tried and len(tried) < _MAX_PASSES:
        used = selection
        tried.add(used.tobytes())
        fitted, found = _least_squares(problem.on(used), vectors, astrometry.name)
        vectors = found.vectors
        chi2 = expected_chi2(problem.equations(vectors)[0], found.factor[0], used)
        selection = reselect(chi2, used, free, fewest)
    return fitted, found, used


def _solution(name: str, problem: Problem, vector: Floats, root: Floats) -> Orbit:
    """The orbit in equinoctial elements, or cometary ones if it is unbound or nearly so."""
    epoch = problem.epoch_mjd_tdb
    is_ellipse = from_icrf("cometary", vector[:6], epoch)[1] < _MAX_EQUINOCTIAL_E
    element_set: ElementSet = "equinoctial" if is_ellipse else "cometary"
    elements = from_icrf(element_set, vector[:6], epoch)
    root = np.vstack([np.linalg.solve(jacobian(element_set, elements, epoch), root[:6]), root[6:]])
    solved = tuple(NONGRAV_NAMES[slot - 6] for slot in problem.slots[6:])
    values = dict(zip(NONGRAV_NAMES, vector[6:].tolist(), strict=True))
    nongrav = {key: value for key, value in values.items() if value or key in solved}
    return Orbit(name, epoch, element_set, elements, root @ root.T, solved, nongrav, problem.model.law)


def fit_orbit(
    astrometry: Astrometry, model: ForceModel, *, start: Orbit | None = None, solve: tuple[str, ...] = ()
) -> Fit:
    """Fit an orbit to optical astrometry by weighted least squares.

    Parameters
    ----------
    start
        An orbit to begin from, at any epoch. Its covariance is not used, and those of its non-gravitational
        parameters that are not in `solve` keep their values.
    solve
        Any of A1, A2, A3 and AMRAT, to be fitted with the six elements.

    Raises
    ------
    InputError
        See `check_astrometry`.
    FitError
        If no orbit fits half of the observations, or the corrections do not converge.
    """
    check_astrometry(astrometry, solve)
    arc, eligible = Arc.of(astrometry, model), _eligible(astrometry)
    slots = [*range(6), *(6 + slot for slot, name in enumerate(NONGRAV_NAMES) if name in solve)]
    problem = Problem(arc, model, _mean_epoch_mjd_tdb(arc[eligible]), slots)
    vectors = None if start is None else _from_start(problem.on(eligible), start)
    remarks = notes.on_start(start, solve, was_used=vectors is not None)
    if vectors is None:
        nongrav = np.zeros(len(NONGRAV_NAMES)) if start is None else start.vector[6:]
        vectors = first_orbit(problem.on(eligible), nongrav)
    if solve:
        vectors = _with_forces(problem.on(eligible), vectors)
    fitted, found, used = _without_outliers(problem, vectors, astrometry)

    states, chi = problem.states(found.vectors), np.sqrt(problem.chi2(found.vectors)[0])
    scalar_count = 2 * int(used.sum())
    rms = float(np.sqrt((chi[used] ** 2).sum() / scalar_count))
    inflation = max(1.0, rms) * float(np.sqrt(scalar_count / max(scalar_count - len(slots), 1)))
    orbit = _solution(astrometry.name, fitted, found.vectors[0], inflation * np.linalg.inv(found.factor[0]))
    positions_au = states[0, used, :3]
    h_mag = absolute_magnitude(
        astrometry.records[used], positions_au - arc.observer_au[used], positions_au - arc.sun_au[used]
    )
    orbit = replace(
        orbit,
        h_mag=start.h_mag if h_mag is None and start is not None else h_mag,
        credit=f"lovflow, from {used.sum()} optical observations of {notes.dates(arc.mjd_tdb[used])}",
    )
    remarks += notes.on_fit(astrometry, arc.mjd_tdb, eligible, used, rms, has_prior=fitted.prior)
    return Fit(
        orbit=orbit,
        astrometry=astrometry,
        mjd_tdb=arc.mjd_tdb,
        residual_arcsec=arc.residuals(states)[0][0],
        sigma_arcsec=arc.sigma_arcsec,
        bias_arcsec=arc.bias_arcsec,
        used=used,
        chi=chi,
        normalised_rms=rms,
        inflation=inflation,
        notes=tuple(remarks),
        problem=fitted,
    )
