"""The Yarkovsky effect where it was not measured: a prior on A2, and the test of whether that matters.

Setting A2 to zero claims that it is known. Solving for it freely admits, on a weak arc, forces that no rock has. The
prior is a Gaussian about zero, since the sense of the rotation is unknown. Its scale follows from Bennu's measured A2
(Farnocchia et al. 2013; Del Vigna et al. 2018), as A2 goes with cos(obliquity) / (diameter × density).
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from lovflow.dynamics.model import ForceModel
from lovflow.dynamics.sensitivity import Solution, shift_sigmas
from lovflow.errors import InputError
from lovflow.fit.problem import Problem
from lovflow.orbits import size
from lovflow.orbits.constants import Floats
from lovflow.orbits.solution import A2_SLOT, VECTOR_SIZE, Orbit
from lovflow.wording import for_command_line

Mode = Literal["auto", "prior", "off"]

# Bennu's obliquity is nearly 180°, so its value is the largest for its kind. Other obliquities make A2 smaller, and a
# size that is only guessed spreads it; the two about cancel, and the scaled value is taken as the standard deviation.
_BENNU_A2_AU_D2, _BENNU_DIAMETER_KM, _BENNU_DENSITY_KG_M3 = 4.6e-14, 0.49, 1260.0
# This density is assumed with a measured diameter. A diameter from H keeps the standard density, because a dark body
# is larger than H suggests and less dense by about as much, so that the two errors cancel.
_MIDDLING_DENSITY_KG_M3 = (_BENNU_DENSITY_KG_M3 + size.DENSITY_KG_M3) / 2
MATTERS_SIGMAS = 0.25  # a spread of this size widens the uncertainty by 3 %, and raises the density at 3σ by a quarter
_SMALL_H_MAG = 28.0  # about 8 m. Without a size, the test asks whether the effect could matter for so small a body


class Drift(NamedTuple):
    """How a run treats A2, and why. `warning` is empty unless the effect may matter and is not accounted for."""

    treatment: Literal["prior", "solved", "fixed", "negligible", "left_out"]
    reason: str
    prior_au_d2: float = math.inf
    warning: str = ""


def prior_au_d2(h_mag: float | None, diameter_km: float | None = None, mass_kg: float | None = None) -> float | None:
    """Return the standard deviation of the prior on A2, or None if nothing is known of the size.

    It is Bennu's A2 scaled by the ratio of area to mass. H is used only if neither diameter nor mass is given.
    """
    if diameter_km:
        mass_kg = mass_kg or size.mass_kg(diameter_km, _MIDDLING_DENSITY_KG_M3)
    elif mass_kg:
        diameter_km = (mass_kg / size.mass_kg(1.0)) ** (1 / 3)
    elif h_mag is not None:
        diameter_km = size.diameter_km(h_mag)
        mass_kg = size.mass_kg(diameter_km)
    else:
        return None
    bennu_kg = size.mass_kg(_BENNU_DIAMETER_KM, _BENNU_DENSITY_KG_M3)
    return _BENNU_A2_AU_D2 * (diameter_km / _BENNU_DIAMETER_KM) ** 2 * bennu_kg / mass_kg


def _decide(name: str, mode: Mode, prior: float | None, shift_of: Callable[[float], float], remedy: str) -> Drift:
    """Decide whether A2 gets its prior or is left out. In the mode "auto" it gets the prior if that matters.

    `shift_of(a2)` returns by how many sigmas that A2 moves an encounter. `remedy` tells the user how to give a size.
    """
    if mode == "off":
        return Drift("left_out", "left out, by --yarkovsky off")
    if prior is None and mode == "prior":
        raise InputError(f'{name}: `yarkovsky="prior"` needs the object\'s size, and the input gives no H; {remedy}')
    if prior is None:
        if shift_of(prior_au_d2(_SMALL_H_MAG) or 0) < MATTERS_SIGMAS:
            return Drift("negligible", "negligible even for a body of a few metres")
        warning = (
            "the Yarkovsky effect is left out, since the input gives no H to scale it. For a small body it would move "
            f"an encounter by much of its uncertainty, so impactors may be missing; {for_command_line(remedy)}"
        )
        return Drift("left_out", "left out for lack of H", warning=warning)
    with_prior = f"A2 has the prior 0 ± {prior:.1e} au/day²"
    if mode == "prior":
        return Drift("prior", f"{with_prior}, by --yarkovsky prior", prior)
    shift = shift_of(prior)
    if shift < MATTERS_SIGMAS:
        return Drift("negligible", f"negligible, since it moves no encounter by more than {shift:.1g} sigma")
    return Drift("prior", f"{with_prior}, since that moves an encounter by {shift:.2g} sigma", prior)


def drift_of_fit(
    name: str, problem: Problem, vector: Floats, mode: Mode, prior: float | None, until_mjd_tdb: float, measured: str
) -> Drift:
    """Decide how to treat A2 in a problem whose observations `vector` roughly fits.

    `measured` describes an A2 that the observations demand and that the prior allows, or is empty.
    """
    if A2_SLOT in problem.slots:
        return Drift("solved", "A2 is solved for with no prior, by --solve")
    if measured and prior and mode == "auto":
        return Drift("prior", f"A2 has the prior 0 ± {prior:.1e} au/day², and the observations show {measured}", prior)
    if vector[A2_SLOT] and mode != "prior":
        return Drift("fixed", "A2 is held at the starting orbit's value")

    def shift_of(a2_au_d2: float) -> float:
        """Return by how many sigmas this A2 moves an encounter, once the other parameters have adjusted to it."""
        factor = replace(problem, slots=[*problem.slots, A2_SLOT], prior=True).linearise(vector[None]).factor[0]
        root = np.linalg.inv(factor[:-1, :-1])
        other = vector + a2_au_d2 * (np.eye(VECTOR_SIZE)[A2_SLOT] - problem.in_vector(root @ factor[:-1, -1]))
        solution = Solution(problem.model, problem.epoch_mjd_tdb, vector, problem.in_vector(root.T), until_mjd_tdb)
        return shift_sigmas(solution, problem.model, other)

    return _decide(name, mode, prior, shift_of, 'give magnitudes, `h_mag` or `diameter_m`, or `solve="A2"`')


def solution_of(orbit: Orbit, model: ForceModel, until_mjd_tdb: float) -> Solution:
    """Return an orbit and its covariance in the form that `shift_sigmas` takes."""
    steps = orbit.covariance_root("icrf").T @ np.eye(VECTOR_SIZE)[orbit.solved_slots]
    return Solution(model, orbit.epoch_mjd_tdb, orbit.vector, steps, until_mjd_tdb)


def with_drift(orbit: Orbit, model: ForceModel, mode: Mode, until_mjd_tdb: float) -> tuple[Orbit, Drift]:
    """Return a published orbit as it is to be run, and how its A2 is treated.

    Only the mode "prior" changes the orbit, by adding to its covariance an A2 that is uncorrelated with the elements.
    The mode "auto" only warns if A2 would matter.
    """
    if "A2" in orbit.solved:
        return orbit, Drift("solved", "A2 is part of the orbit's covariance")
    if orbit.nongrav.get("A2") and mode == "off":
        return orbit, Drift("fixed", "A2 is held at the orbit's value")

    def shift_of(a2_au_d2: float) -> float:
        other = orbit.vector + a2_au_d2 * np.eye(VECTOR_SIZE)[A2_SLOT]
        return shift_sigmas(solution_of(orbit, model, until_mjd_tdb), model, other)

    prior = prior_au_d2(orbit.h_mag, orbit.diameter_km, orbit.mass_kg)
    drift = _decide(orbit.name, mode, prior, shift_of, 'pass `h_mag` or `diameter_m`, and `yarkovsky="prior"`')
    if drift.treatment != "prior":
        return orbit, drift
    if mode == "auto":
        warning = (
            f"the orbit's covariance has no A2, and the Yarkovsky effect could move an encounter by "
            f"{shift_of(drift.prior_au_d2):.2g} sigma, so impactors may be wrong or missing; run from the "
            "observations, or pass --yarkovsky prior"
        )
        return orbit, Drift("left_out", "not in the orbit's covariance, which is run as published", warning=warning)
    covariance = block_diag(orbit.covariance, drift.prior_au_d2**2)
    return replace(
        orbit, covariance=covariance, solved=(*orbit.solved, "A2"), nongrav={"A2": 0.0} | orbit.nongrav
    ), drift
