"""The method, as two lists of steps. `run` applies one of them; `densify` and `lovflow.stages` apply parts."""

from typing import Any

from lovflow.flow.step import Step
from lovflow.flow.steps.account import ACCOUNT
from lovflow.flow.steps.assessment import ASSESS, COUNT, INTEGRATE
from lovflow.flow.steps.densification import DENSIFY, REFINE, SCOUT
from lovflow.flow.steps.full_space import CORRECT, WEIGH
from lovflow.flow.steps.grouping import GROUP
from lovflow.flow.steps.insertion import INSERT_DENSIFIED, INSERT_REFINED, INSERT_SCOUTED
from lovflow.flow.steps.ranging import LATER, MONTH
from lovflow.flow.steps.search import SEARCH
from lovflow.flow.steps.sweep import SWEEP
from lovflow.probing.sampled_lov import SampledLov
from lovflow.ranging.sampling import RangingProblem

LovSteps = tuple[Step[SampledLov, Any, Any], ...]

# DENSIFY must be first, since it takes up the request for all of these. Its points would be cheaper after the scouts,
# but would then differ by rounding from those that `--densify paper` computes.
DENSIFICATION: LovSteps = (
    DENSIFY,  # the paper's new points on short returns (its section 4)
    INSERT_DENSIFIED,  # store the approaches again, with the new points among them
    SCOUT,  # new virtual asteroids where encounters have scattered the LOV
    INSERT_SCOUTED,
    REFINE,  # new points on every interval of a return that is not yet simple
    INSERT_REFINED,
)
ASSESSMENT: LovSteps = (
    ASSESS,  # confirm each candidate, and give it a first probability
    INTEGRATE,  # sample the impactors whose probability needs the full space
    CORRECT,  # where the region is wide, correct the near misses of random orbits towards an impact
    WEIGH,  # sample the impactors that this finds beyond the LOV's
    COUNT,  # for a very short arc, count the impacts beside the LOV
    ACCOUNT,  # rate the impactors, and state what the search has left unresolved
)
LOV_STEPS: LovSteps = (
    SWEEP,  # propagate the virtual asteroids, and store their close approaches
    GROUP,  # label the approaches by shower and return
    *DENSIFICATION,
    SEARCH,  # find the minima of distance along each return
    *ASSESSMENT,
)

RANGING_STEPS: tuple[Step[RangingProblem, Any, Any], ...] = (
    MONTH,  # samples for the first month, crowded near the Earth
    LATER,  # samples for the years after it, and then the impactors of both sets
)
