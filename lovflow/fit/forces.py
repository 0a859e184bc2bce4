"""The choice of the non-gravitational parameters that a fit solves for, and the reasons for it."""

from dataclasses import replace
from typing import NamedTuple

from lovflow.fit.corrections import correct
from lovflow.fit.first_orbit import agreeing
from lovflow.fit.nongravitational import Detection, PhysicalProperties, detect
from lovflow.fit.problem import Problem
from lovflow.fit.yarkovsky import Drift, Mode, drift_of_fit
from lovflow.orbits.constants import Floats
from lovflow.orbits.observations import Astrometry
from lovflow.orbits.solution import A2_SLOT

_PRIOR_REACH_SIGMAS = 3.0  # a measured A2 within this many of the prior's sigmas is an ordinary Yarkovsky effect
_OUTGASSING = ("A1", "A2")  # a comet's jets push in both directions, so the two are fitted together
_UNMEASURED_COMET = (
    "the object is a comet, and the observations do not measure its outgassing, so that is left out. The orbit can be "
    "far less certain than it seems, and impactors may be missing; see --solve A1,A2"
)


class ForceChoice(NamedTuple):
    """The problem with the chosen parameters, a rough orbit (1, 10) for it, and what to tell the user.

    `demanded` names the parameters that were added because the observations demand them. `reason` completes the
    sentence "Other non-gravitational forces: ...".
    """

    problem: Problem
    vectors: Floats
    drift: Drift
    demanded: tuple[str, ...]
    reason: str
    notes: list[str]


def _refitted(problem: Problem, vectors: Floats) -> Floats:
    """Refit all the problem's parameters robustly, so that a force's effect is not mistaken for bad observations.

    Only optical observations are used. The old orbit is returned if the new one agrees with fewer of them.
    """
    optical = replace(problem, echoes=None)
    freed = correct(replace(optical, robust=True, prior=True), vectors, tolerance=0.1).vectors
    return freed if agreeing(optical, freed).sum() >= agreeing(optical, vectors).sum() else vectors


def _warning(detection: Detection, *, is_under_prior: bool) -> str:
    """Return the warning for a force that the observations show, but that the fit leaves out or holds by a prior."""
    if not detection.is_firm:
        return (
            f"one night's observations suggest a force, {detection}, and the others do not confirm it, so it is left "
            f"out. If that night is sound, impactors may be wrong or missing; see --solve {detection.name}"
        )
    obstacle = "which its prior does not allow" if is_under_prior else "which these options leave out"
    return (
        f"the observations demand {detection}, {obstacle}. The orbit is probably wrong by more than its uncertainty; "
        f"see --solve {detection.name}"
    )


def choose_forces(
    astrometry: Astrometry,
    problem: Problem,
    vectors: Floats,
    body: PhysicalProperties,
    mode: Mode,
    until_mjd_tdb: float,
    *,
    may_add: bool,
) -> ForceChoice:
    """Decide which parameters to fit, beyond those that the user asked for, which are in the problem already.

    `astrometry` holds the problem's observations. Unless `may_add`, a parameter that the observations demand only gives
    a warning.
    """
    if len(problem.slots) > 6:
        vectors = _refitted(problem, vectors)
    detections, with_detected = detect(astrometry, problem, vectors, body)
    reach_au_d2 = 0.0 if body.is_comet else _PRIOR_REACH_SIGMAS * (body.a2_prior_au_d2 or 0)
    ordinary = [each for each in detections if each.name == "A2" and abs(each.value) < reach_au_d2]
    may_be_added = [each for each in detections if may_add and each.is_firm and each not in ordinary]
    added = [each for each in may_be_added if not (each.name == "A2" and mode == "prior")]
    names = [each.name for each in added]
    if added and body.is_comet and mode != "prior":
        names += [name for name in _OUTGASSING if name not in names]
    problem = problem.also_fitting(names)

    start = vectors.copy()
    if added:
        start[:, problem.slots] = with_detected[:, problem.slots]
    if "A2" in names:
        drift = Drift("solved", "part of A2, which is solved for with no prior")
    elif body.is_comet and mode == "auto" and A2_SLOT not in problem.slots and not start[0, A2_SLOT]:
        is_unmeasured = len(problem.slots) == 6 and not start[0, 6:].any()
        drift = Drift("left_out", "left out, since the object is a comet", warning=_UNMEASURED_COMET * is_unmeasured)
    else:
        measured = next((str(each) for each in ordinary if each.is_firm), "")
        drift = drift_of_fit(astrometry.name, problem, start[0], mode, body.a2_prior_au_d2, until_mjd_tdb, measured)
    is_under_prior = drift.treatment == "prior"
    if is_under_prior:
        problem = replace(problem.also_fitting(["A2"]), a2_prior_au_d2=drift.prior_au_d2)
    if added or is_under_prior:
        start = _refitted(problem, start)

    left_out = [each for each in detections if each not in added and not (each in ordinary and is_under_prior)]
    notes = [_warning(each, is_under_prior=is_under_prior and each.name == "A2") for each in left_out]
    if added:
        law = ", with a comet's distance law" * body.is_comet
        verb = "is" if len(names) == 1 else "are"
        demands = " and ".join(map(str, added))
        reason = f"{' and '.join(sorted(names))} {verb} solved for{law}, since the observations demand {demands}"
    else:
        reason = "left out; see the warning" if left_out else "none that the observations demand"
    return ForceChoice(problem, start, drift, tuple(sorted(names)), reason, notes)
