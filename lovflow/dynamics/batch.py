"""The arrays that Python and the kernel share. Everything in them is barycentric ICRF, in au and days."""

from typing import NamedTuple

from lovflow.dynamics.lanes import Stack
from lovflow.orbits.constants import Floats, Ints
from lovflow.orbits.solution import VECTOR_SIZE, DelayedLaw

MAX_VARIATIONS = VECTOR_SIZE

# Columns of Batch.orbits. From STATE on come the orbit vector and then each variation of it.
# PULL is the acceleration at the end of the last step, without the point masses of the Sun and the Earth. With its
# rate of change, it predicts the accelerations in the next step.
PULL, PULL_RATE = 0, 3
CLOSING = 6  # r·v relative to the Earth, then to the Moon; it changes sign at a minimum of distance
STATE = 8
VELOCITY, PARAMETERS = 3, 6  # within an orbit vector

# Columns of Batch.encounters. From RELATIVE_STATE on come six numbers for the orbit and for each variation.
ORBIT, BODY, IS_IMPACT, TIME = range(4)
RELATIVE_ACCELERATION, BODY_POSITION, BODY_VELOCITY, BODY_ACCELERATION = (
    4,
    7,
    10,
    13,
)  # the body's are heliocentric
RELATIVE_STATE = 16

# Entries of Batch.counts.
ENCOUNTERS, BLOCK_STEPS, FORCE_PASSES, INTERVALS = range(4)


class Batch(NamedTuple):
    """The inputs and outputs of one call of the kernel, for orbits that share a time grid.

    Times are days from the epoch, counted along `direction`.
    """

    epoch_mjd_tdb: float
    direction: float  # 1 or -1
    variations: int
    has_nongrav: bool
    law: DelayedLaw
    orbits: Floats
    start_d: Floats  # when each orbit joins: a whole number of longest steps
    watch_from_d: Floats  # approaches before this need not be located; impacts always are
    end_d: Floats  # on return, when each orbit ended
    fate: Ints
    level: Ints  # each orbit wants steps of 32 d / 2**level
    steps: Ints
    encounters: Floats  # once this is full, further encounters are counted but not stored
    track_d: Floats  # increasing times at which to write `tracks`
    tracks: Floats  # one row per orbit, flattened from (times, 1 + variations, 6)
    counts: Ints


class StepArrays(NamedTuple):
    """The kernel's working arrays while a block of eight orbits crosses one interval of the time grid."""

    start_d: float  # signed
    step_d: float  # signed
    body_positions: Stack  # by body, with one node in each lane
    body_velocities: Stack
    end_positions: Stack  # by body, the same in all lanes
    end_velocities: Stack
    members: Ints  # each lane's row of Batch.orbits; spare lanes repeat the block's first orbit
    occupied: int  # the number of lanes that are not spare
    starts: Stack  # position and velocity, of the orbit and then of each variation
    accelerations: Stack  # at the nodes, in the same order
    positions: Stack  # of the orbit, at the nodes and at the end
    velocities: Stack
