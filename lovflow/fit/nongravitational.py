"""Which non-gravitational forces the observations demand: outgassing, radiation pressure or a strong drift."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lovflow.fit.corrections import correct
from lovflow.fit.problem import Problem
from lovflow.fit.significance import Evidence, evidence_for
from lovflow.fit.weights import nights_of
from lovflow.orbits import size
from lovflow.orbits.constants import Floats, Ints, Mask
from lovflow.orbits.observations import Astrometry
from lovflow.orbits.solution import NONGRAV_NAMES, VECTOR_SIZE, slot_of

# With three directions tested, chance alone passes 4 sigma for one object in 5,000.
_DEMANDED_SIGMAS = 4.0
# A bad night, such as one old plate or one wrong clock, can mimic a force. So this significance must remain
# whichever night is left out.
_WITHOUT_A_NIGHT_SIGMAS = 3.0
_POOR_MISFIT = 2.0  # residuals of twice their sigmas, after the best single force, may hide several forces
_FEWEST_NIGHTS = 5  # three nights fix an orbit and a fourth a force, and the test leaves one out
_LARGEST_HOLLOW_KM = 0.05  # the size that a rocket stage's brightness can suggest
_LIGHTEST_DENSITY_KG_M3 = 100.0  # a twelfth of Bennu's, which allows for a wrong size as well
_UNITS = dict.fromkeys(NONGRAV_NAMES, "au/day²") | {"AMRAT": "m²/kg"}


class PhysicalProperties(NamedTuple):
    """What is known of the object's nature. Its size and the Yarkovsky effect's prior are None if unknown."""

    is_comet: bool
    diameter_km: float | None
    a2_prior_au_d2: float | None


class Detection(NamedTuple):
    """A parameter that, fitted with no prior, differs by `sigmas` from zero or from the value at which it was held."""

    name: str
    value: float
    sigmas: float
    is_firm: bool  # whether it is still significant when any one night is left out

    def __str__(self) -> str:
        return f"{self.name} = {self.value:.2e} {_UNITS[self.name]} at {self.sigmas:.1f} sigma"


def _could_be_sunlight(area_to_mass_m2_kg: float, diameter_km: float | None) -> bool:
    """Return whether a body of this size, if it is known, could have this area-to-mass ratio."""
    if not diameter_km or diameter_km < _LARGEST_HOLLOW_KM:
        return area_to_mass_m2_kg > 0
    area_m2 = np.pi / 4 * (1000 * diameter_km) ** 2
    return bool(0 < area_to_mass_m2_kg < area_m2 / size.mass_kg(diameter_km, _LIGHTEST_DENSITY_KG_M3))


class _Linearised(NamedTuple):
    """The whitened equations (m, 2, 11) about an orbit: the partials by all ten parameters, then the residual.

    `excess` is the orbit's vector minus the vector from which `detect` started, in which the parameters under test are
    zero or held at given values.
    """

    equations: Floats
    nights: Ints
    excess: Floats

    @classmethod
    def about(cls, problem: Problem, vectors: Floats, nights: Ints, first: Floats) -> "_Linearised":
        equations = replace(problem, slots=list(range(VECTOR_SIZE))).equations(vectors)[0]
        equations[~np.isfinite(equations).all(axis=(1, 2))] = 0  # an observation that the orbit never reaches
        return cls(equations, nights, vectors[0] - first)

    def without(self, name: str) -> "_Linearised":
        """Return the equations about the orbit in which this parameter has the value that it began with."""
        slot, equations, excess = slot_of(name), self.equations.copy(), self.excess.copy()
        equations[..., -1] += excess[slot] * equations[..., slot]
        excess[slot] = 0
        return _Linearised(equations, self.nights, excess)

    def evidence(self, name: str, other_slots: list[int]) -> Evidence:
        """Return the evidence for a change of a parameter, while those in the other slots are fitted too."""
        equations = self.without(name).equations
        return evidence_for(equations[..., [*other_slots, slot_of(name)]], equations[..., -1], self.nights)


def _is_demanded(evidence: Evidence) -> bool:
    return evidence.sigmas >= _DEMANDED_SIGMAS and evidence.least_sigmas >= _WITHOUT_A_NIGHT_SIGMAS


def _candidates(
    linearised: _Linearised, slots: list[int], body: PhysicalProperties, first: Floats
) -> dict[str, Evidence]:
    """Return the evidence for each parameter that is not fitted yet. `first` is the vector that the test began with.

    For an asteroid, A1 and the area-to-mass ratio are the same force, so only the more plausible of the two is tried.
    """
    free = [name for name in NONGRAV_NAMES if slot_of(name) not in slots]
    found: dict[str, Evidence] = {name: linearised.evidence(name, slots) for name in ("A2", "A3") if name in free}
    if "A1" not in free or not (body.is_comet or "AMRAT" in free):
        return found
    if not body.is_comet and not first[slot_of("A1")]:
        light = linearised.evidence("AMRAT", slots)
        if _could_be_sunlight(first[slot_of("AMRAT")] + light.value, body.diameter_km):
            return found | {"AMRAT": light}
    return found | {"A1": linearised.evidence("A1", slots)}


def _freed(problem: Problem, vectors: Floats, names: list[str], rows: Mask) -> Floats:
    """Return the robust orbit (1, 10) that is fitted to some observations with these parameters too."""
    wider = replace(problem.on(rows).also_fitting(names), robust=True, prior=True)
    vectors = correct(replace(wider, echoes=None), vectors, tolerance=0.1).vectors
    # A rough orbit misses radar measurements by thousands of sigmas, so they are added only after an optical fit.
    return correct(wider, vectors, tolerance=0.1).vectors if wider.echoes else vectors


def _next_to_try(candidates: dict[str, Evidence]) -> list[str]:
    """Return the parameter to add next: the significant one that explains most, or none if none is significant.

    If the fit stays poor with any single parameter, return all of them.
    """
    if all(evidence.misfit > _POOR_MISFIT for evidence in candidates.values()):
        return list(candidates)
    significant = [name for name, evidence in candidates.items() if evidence.sigmas >= _DEMANDED_SIGMAS]
    return sorted(significant, key=lambda name: (not _is_demanded(candidates[name]), candidates[name].cost))[:1]


def detect(
    astrometry: Astrometry, problem: Problem, vectors: Floats, body: PhysicalProperties
) -> tuple[list[Detection], Floats]:
    """Find the parameters that the observations demand, beyond those that the problem fits already.

    `astrometry` holds the problem's observations. Parameters are added while one is significant. After each the orbit
    is fitted again, since the linear approximation can fail where residuals are large. A parameter added early may
    only have mimicked one added later, so the weakest are then removed until each is significant given all the others.

    Returns the detections, with any that rest on one night last, and a robust orbit (1, 10) that includes them.
    """
    nights = nights_of(np.append(astrometry.records["station"], astrometry.radar["receiver"]), problem.mjd_tdb)
    if len(np.unique(nights)) < _FEWEST_NIGHTS:
        return [], vectors
    first = vectors[0]
    linearised = _Linearised.about(problem, vectors, nights, first)
    names: list[str] = []
    while more := _next_to_try(tried := _candidates(linearised, [*problem.slots, *map(slot_of, names)], body, first)):
        names += more
        vectors = _freed(problem, vectors, names, ~np.all([tried[name].is_blunder for name in more], axis=0))
        linearised = _Linearised.about(problem, vectors, nights, first)

    def each_beside_the_others() -> dict[str, Evidence]:
        others = {name: [slot_of(other) for other in names if other != name] for name in names}
        return {name: linearised.evidence(name, [*problem.slots, *others[name]]) for name in names}

    dropped: dict[str, Evidence] = {}
    found = each_beside_the_others()
    while weak := [name for name in names if not _is_demanded(found[name])]:
        weakest = min(weak, key=lambda name: found[name].least_sigmas)
        names.remove(weakest)
        dropped[weakest] = found[weakest]
        linearised = linearised.without(weakest)
        found = each_beside_the_others()
    doubtful = {name: evidence for name, evidence in dropped.items() if evidence.sigmas >= _DEMANDED_SIGMAS}
    detections = [
        Detection(name, first[slot_of(name)] + evidence.value, evidence.sigmas, is_firm=name in found)
        for name, evidence in (found | doubtful).items()
    ]
    return detections, vectors
