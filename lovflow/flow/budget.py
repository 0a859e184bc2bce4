"""An object's budget of propagations, and how each step keeps to its share of it.

A step knows its jobs before it starts, and how many propagations such a job usually takes. If they are too many, it
takes the likeliest. Refinement, whose jobs differ the most, also measures their cost by a trial. So the budget acts as
a higher floor for a step. It counts no seconds, and the tasks need not talk to each other, so a result is the same on
any machine and for any number of partitions.
"""

from typing import NamedTuple

import numpy as np

from lovflow.flow.state import LovState
from lovflow.orbits.constants import Floats
from lovflow.prepare.limits import budget_of


class Share(NamedTuple):
    """A step's fraction of the budget, and the number of propagations that one of its jobs usually takes."""

    fraction: float
    per_job: float


# The last four steps propagate from the epoch, which takes three times as long, so their fractions are small.
SCOUTING = Share(0.26, 3)  # for a scout that straight returns need, and the two that folds usually add to it
REFINEMENT = Share(0.23, 1.2)  # for a piece of a return
SEARCH = Share(0.41, 1.4)  # for a piece of a return
ASSESSMENT = Share(0.03, 3)  # for a near miss
INTEGRATION = Share(0.03, 250)  # for an impactor
FULL_SPACE = Share(0.02, 3)  # for a random orbit or an unresolved minimum, with its corrections
WEIGHING = Share(0.02, 40)  # for an end of those corrections; few need sampling, since most are known or repeated


def most_propagations(state: LovState, share: Share) -> float:
    """Return a step's part of the budget. The default budget follows the deepest floor that was asked for."""
    floors = (each["ip_floor"] for each in state.attrs.get("densified", ()))
    return share.fraction * budget_of(state.attrs["settings"].get("budget"), min([state.problem.ip_floor, *floors]))


def most_jobs(state: LovState, share: Share) -> int:
    """Return how many jobs of the usual cost a step can afford."""
    return int(most_propagations(state, share) / share.per_job)


def least_affordable_ip(job_ip: Floats, most: int) -> float:
    """Return the probability that a job must exceed to be among the `most` likeliest. It is 0 if all of them are."""
    return float(min(1.0, np.sort(np.nan_to_num(job_ip))[-most - 1])) if len(job_ip) > most else 0.0


def with_cut(state: LovState, least_ip: float, ip_floor: float) -> LovState:
    """Return the state with a record that a step has looked only down to `least_ip`, if that is above its floor."""
    if least_ip <= max(ip_floor, state.attrs.get("budget_ip", 0.0)):
        return state
    return state.with_attrs(budget_ip=least_ip)
