"""The least-squares fit, alternated with the rejection and recovery of outliers."""

from dataclasses import replace

import numpy as np

from lovflow.errors import FitError
from lovflow.fit.corrections import Solutions, correct
from lovflow.fit.first_orbit import BLUNDER_CHI, agreeing
from lovflow.fit.outliers import expected_chi2, reselect
from lovflow.fit.problem import Problem
from lovflow.orbits.constants import Floats, Ints, Mask
from lovflow.orbits.observations import Astrometry

_TOLERANCE_SIGMAS = 1e-5
# Rounding in a long arc can keep the correction above the tolerance. Up to this size it does no harm.
_CONVERGED_SIGMAS = 1e-2
_MAX_PASSES = 15


def eligible_of(astrometry: Astrometry) -> Mask:
    """Return which optical observations are neither rejected by the file nor superseded."""
    records = astrometry.records
    return (records["selection"] != 0) & ~np.isin(records["technique"], ("X", "x"))


def fewest_for(parameter_count: int) -> int:
    """Return the fewest optical observations, of two numbers each, that can determine so many parameters."""
    return (parameter_count + 1) // 2


def _needs_prior(problem: Problem, vectors: Floats) -> bool:
    """Return whether the weak prior constrains the orbit more than the observations do, in some direction."""
    root = np.linalg.inv(problem.linearise(vectors).factor[0])
    return bool(np.linalg.norm(problem.prior_equations(vectors)[0, :, :-1] @ root, 2) > 1)


def _least_squares(problem: Problem, vectors: Floats, name: str) -> tuple[Problem, Solutions]:
    """Find the least-squares minimum near `vectors`, and return the problem as it was solved, and the solution.

    The weak prior is added only if the observations alone do not fix the orbit, or the corrections do not converge
    without it. Raises `FitError` if they do not converge with it either.
    """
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


def _alternate(
    problem: Problem, vectors: Floats, selection: Mask, free: Mask, fewest: int, name: str
) -> tuple[Problem, Solutions, Mask]:
    """Alternate fitting and outlier rejection until a selection repeats, or the passes run out.

    Only `free` observations can be rejected or recovered. The result is as for `without_outliers`.
    """
    tried, is_radar = set[bytes](), np.arange(len(selection)) >= len(problem.arc)
    while selection.tobytes() not in tried and len(tried) < _MAX_PASSES + is_radar.sum():
        used = selection
        tried.add(used.tobytes())
        fitted, found = _least_squares(problem.on(used), vectors, name)
        vectors = found.vectors
        chi2 = expected_chi2(problem.equations(vectors)[0], found.factor[0], used)
        selection = reselect(chi2, used, free, fewest, is_radar)
    return fitted, found, used


def no_orbit(astrometry: Astrometry, eligible: Mask, near: Mask) -> FitError:
    """Return the error for an arc whose best orbit comes `near` too few of the `eligible` observations."""
    stray = astrometry.place(int(np.flatnonzero(eligible & ~near)[0]))
    return FitError(
        f"{astrometry.name}: the fit does not converge: the best orbit found comes within "
        f"{BLUNDER_CHI:g} sigma of only {near.sum()} of {eligible.sum()} observations, and misses "
        f"{stray} first. Check that they are of one object, give a starting orbit, or solve for A2"
    )


def without_outliers(
    problem: Problem, vectors: Floats, astrometry: Astrometry, radar_selection: Ints
) -> tuple[Problem, Solutions, Mask]:
    """Fit with outlier rejection, and return the problem on the used observations, its solution, and their mask.

    The mask lists the optical observations and then the radar ones. Observations beyond `BLUNDER_CHI` start outside the
    fit, unless the file selects them. An orbit from optical data alone misses radar measurements by thousands of their
    sigmas. So they are added after the optical fit, and count as blunders only if that orbit's uncertainty cannot
    explain the miss either.
    """
    optical, eligible = replace(problem, echoes=None), eligible_of(astrometry)
    free, near = eligible & (astrometry.records["selection"] < 0), eligible & agreeing(optical, vectors)
    unbound = len(problem.slots) - (problem.a2_prior_au_d2 < np.inf)
    fewest = max(fewest_for(unbound), (int(eligible.sum()) + 1) // 2)
    if near.sum() < fewest:
        raise no_orbit(astrometry, eligible, near)
    fitted, found, used = _alternate(optical, vectors, near | (eligible & ~free), free, fewest, astrometry.name)
    if not problem.echoes:
        return fitted, found, used

    is_out = np.zeros(len(problem.echoes), bool)
    chi2 = expected_chi2(problem.equations(found.vectors)[0], found.factor[0], np.append(used, is_out))[len(used) :]
    joins = np.where(radar_selection < 0, chi2 < BLUNDER_CHI**2, radar_selection > 0)
    selection, free = np.append(used, joins), np.append(free, radar_selection < 0)
    return _alternate(problem, found.vectors, selection, free, fewest, astrometry.name)
