"""The native engine's main loop.

All orbits share one dyadic grid of times: steps are 32 d / 2**level from the epoch. For an interval, the orbits
that accept its length cross it together, eight at a time, and the others go on to its two halves. So the
planets are evaluated once for each interval, while each orbit keeps steps that depend on it alone.
"""

import numpy as np

from lovflow.dynamics.batch import BLOCK_STEPS, INTERVALS, MAX_VARIATIONS, STATE, VELOCITY, Batch, StepArrays
from lovflow.dynamics.collocation import END, FRACTIONS, NODES
from lovflow.dynamics.compiler import compiled, inlined, internal
from lovflow.dynamics.dense_output import watch_target, write_tracks
from lovflow.dynamics.ephemeris import body_motion, place_bodies
from lovflow.dynamics.lanes import WIDTH, Stack, gather_vector, lanes, load, new_vectors, spread
from lovflow.dynamics.launch import LONGEST_STEP_D
from lovflow.dynamics.model import EARTH, MOON
from lovflow.dynamics.step import advance
from lovflow.dynamics.step_size import BODY_ROWS, FINEST_LEVEL, plan_next
from lovflow.dynamics.table import EphemerisTable
from lovflow.orbits.constants import Ints
from lovflow.orbits.fate import Fate

_TICK_D = LONGEST_STEP_D / (1 << FINEST_LEVEL)
_STARTS, _ACCELERATIONS, _MARKS = 2 * (1 + MAX_VARIATIONS), NODES * (1 + MAX_VARIATIONS), NODES + 1


@inlined
def _place_at_end(
    table: EphemerisTable,
    batch: Batch,
    start_d: float,
    step_d: float,
    at_nodes: tuple[Stack, Stack],
    at_end: tuple[Stack, Stack],
) -> None:
    """Fill `at_end` with the bodies' positions and velocities at the end of the step.

    The Earth and the Moon are evaluated exactly, since encounters with them are located. The other bodies serve only to
    choose the next step, so they are extrapolated in a straight line from the last node.
    """
    positions, velocities = at_end
    for body in range(len(table.gm_au3_d2)):
        if EARTH <= body <= MOON:
            exact = body_motion(table, body, batch.epoch_mjd_tdb, start_d + step_d, lanes(0.0), 0.0)
            positions[body], velocities[body] = exact[0], exact[1]
        else:
            velocities[body] = spread(at_nodes[1], body, NODES - 1)
            positions[body] = spread(at_nodes[0], body, NODES - 1) + (step_d * (1 - FRACTIONS[-1])) * velocities[body]


@internal
def _cross(table: EphemerisTable, batch: Batch, orbits: Ints, members: Ints, tick: int, ticks: int, track: int) -> None:
    """Propagate `orbits` across one interval of the time grid, eight at a time, and choose their next steps.

    The interval starts at `tick` and is `ticks` long, in units of the shortest step. With `ticks` = 0 nothing moves,
    and orbits that have just joined are prepared for their first step.
    """
    start_d, step_d = batch.direction * tick * _TICK_D, batch.direction * ticks * _TICK_D
    at_nodes, at_end = (
        (new_vectors(BODY_ROWS), new_vectors(BODY_ROWS)),
        (new_vectors(BODY_ROWS), new_vectors(BODY_ROWS)),
    )
    place_bodies(table, batch.epoch_mjd_tdb, start_d, step_d * load(FRACTIONS), step_d, *at_nodes)
    _place_at_end(table, batch, start_d, step_d, at_nodes, at_end)
    batch.counts[INTERVALS] += 1

    last_track = track
    while last_track < len(batch.track_d) and batch.track_d[last_track] < (tick + ticks) * _TICK_D:
        last_track += 1
    coarsest = 0  # the next step must fit the grid, and is at most four times as long
    while (tick + ticks) % (1 << (FINEST_LEVEL - coarsest)) or 0 < 4 * ticks < 1 << (FINEST_LEVEL - coarsest):
        coarsest += 1

    work = new_vectors(_STARTS), new_vectors(_ACCELERATIONS), new_vectors(_MARKS), new_vectors(_MARKS)
    for first in range(0, len(orbits), WIDTH):
        occupied = min(WIDTH, len(orbits) - first)
        for lane in range(WIDTH):
            members[lane] = orbits[first + lane if lane < occupied else first]
        step = StepArrays(start_d, step_d, *at_nodes, *at_end, members, occupied, *work)
        if ticks:
            batch.counts[BLOCK_STEPS] += 1
            advance(table.gm_au3_d2, batch, step)
            if last_track > track:
                write_tracks(batch, step, track, last_track)
        else:
            step.positions[END] = gather_vector(batch.orbits, members, STATE)
            step.velocities[END] = gather_vector(batch.orbits, members, STATE + VELOCITY)
        for target in range(EARTH, MOON + 1):
            watch_target(table, batch, step, target)
        plan_next(table, batch, step, coarsest)


@compiled
def integrate(table: EphemerisTable, batch: Batch, order: Ints, ready: Ints, members: Ints, waiting: Ints) -> None:
    """Propagate the orbits listed in `order`, which is sorted by their start, until each has a fate.

    `order[:waiting[level]]` are the orbits that cross the current interval of that level, in one step or in
    several. `ready` (as long as `order`), `members` (WIDTH) and `waiting` (FINEST_LEVEL + 2) are work arrays.
    """
    level = tick = track = np.int64(0)
    while True:
        while track < len(batch.track_d) and batch.track_d[track] < tick * _TICK_D:
            track += 1
        joined = waiting[0]
        while waiting[0] < len(order) and batch.start_d[order[waiting[0]]] <= tick * _TICK_D:
            waiting[0] += 1
        if waiting[0] > joined:
            _cross(table, batch, order[joined : waiting[0]], members, tick, np.int64(0), track)

        # Split the waiting orbits: those that take this step, and (moved to the front) those that need shorter ones.
        count = finer = 0
        for i in range(waiting[level]):
            orbit = order[i]
            if batch.fate[orbit] != Fate.NOT_COMPUTED.value:
                continue
            if batch.level[orbit] <= level:
                ready[count] = orbit
                count += 1
            else:
                order[i], order[finer] = order[finer], orbit
                finer += 1
        if count:
            _cross(table, batch, ready[:count], members, tick, 1 << (FINEST_LEVEL - level), track)

        if finer:
            level += 1
            waiting[level] = finer
        elif count or level or waiting[0] < len(order):
            tick += 1 << (FINEST_LEVEL - level)
            while level and tick % (2 << (FINEST_LEVEL - level)) == 0:
                level -= 1
        else:
            return
