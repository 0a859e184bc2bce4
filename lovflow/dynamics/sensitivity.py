"""A test of whether a small force matters, by how far it moves an orbit's encounters relative to their uncertainty."""

from typing import NamedTuple

import numpy as np

from lovflow.dynamics.model import ForceModel
from lovflow.dynamics.propagation import propagate, states_at
from lovflow.orbits.constants import Floats

_LEAD_D = 1.0  # orbits are compared this long before an encounter, because one that hits has no state afterwards


class Solution(NamedTuple):
    """An orbit vector (10,), its one-sigma steps (N, 10), and the date up to which it is propagated."""

    model: ForceModel
    epoch_mjd_tdb: float
    vector: Floats
    steps: Floats
    until_mjd_tdb: float


def shift_sigmas(solution: Solution, other_model: ForceModel, other_vector: Floats) -> float:
    """Return the largest distance, in sigmas, between another orbit and the nominal at the nominal's encounters.

    The result is 0 if there are no encounters. A sigma is the longest axis of the position's uncertainty, and is never
    allowed to shrink from one encounter to the next. Orbits do bunch up again, as at a fold, but only those very near
    the nominal.
    """
    model, epoch, vector, steps, until = solution
    times = propagate(model, epoch, vector[None], until).encounters.mjd_tdb
    times = np.maximum(times - _LEAD_D, (times + epoch) / 2)
    own, partials = (each[0, ..., :3] for each in states_at(model, epoch, vector[None], times, steps[None]))
    other = states_at(other_model, epoch, other_vector[None], times)[0][0, :, :3]
    sigma_au = np.maximum.accumulate(np.linalg.norm(partials, 2, axis=(1, 2))) if len(times) else times
    # The other orbit has NaN once it has hit something that the nominal missed. Its last shift before that counts.
    return float(np.fmax.reduce(np.linalg.norm(other - own, axis=1) / sigma_au, initial=0))
