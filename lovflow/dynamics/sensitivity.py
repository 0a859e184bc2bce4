"""Whether a small force matters: how far it moves an orbit's encounters, against their uncertainty."""

from typing import NamedTuple

import numpy as np

from lovflow.dynamics.model import ForceModel
from lovflow.dynamics.propagation import propagate, states_at
from lovflow.orbits.constants import Floats

_LEAD_D = 1.0  # orbits are compared so long before an encounter, when they still exist even if they hit


class Solution(NamedTuple):
    """An orbit vector (10,), its one-sigma steps (N, 10), and the date up to which it is followed."""

    model: ForceModel
    epoch_mjd_tdb: float
    vector: Floats
    steps: Floats
    until_mjd_tdb: float


def shift_sigmas(solution: Solution, other_model: ForceModel, other_vector: Floats) -> float:
    """The most by which another orbit is apart from the nominal at an encounter of that, in sigmas. 0 if it has none.

    A sigma is the longest axis of the position's uncertainty. Where the orbits bunch up again, as at a fold, it stays
    what it was before, since that holds only for the nominal's nearest neighbours.
    """
    model, epoch, vector, steps, until = solution
    times = propagate(model, epoch, vector[None], until).encounters.mjd_tdb
    times = np.maximum(times - _LEAD_D, (times + epoch) / 2)
    own, partials = (each[0, ..., :3] for each in states_at(model, epoch, vector[None], times, steps[None]))
    other = states_at(other_model, epoch, other_vector[None], times)[0][0, :, :3]
    sigma_au = np.maximum.accumulate(np.linalg.norm(partials, 2, axis=(1, 2))) if len(times) else times
    # The other orbit has NaN once it has hit something that the nominal missed. Its last shift before that counts.
    return float(np.fmax.reduce(np.linalg.norm(other - own, axis=1) / sigma_au, initial=0))
