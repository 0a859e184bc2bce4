"""Positions of the attracting bodies, from their Chebyshev records."""

import math

import numpy as np

from lovflow.dynamics.compiler import compiled, inlined, internal
from lovflow.dynamics.lanes import Lanes, Stack, Vector, lane_of, lanes, vector, where
from lovflow.dynamics.model import PLANETS, ForceModel
from lovflow.dynamics.table import EphemerisTable, load_planets
from lovflow.orbits.constants import Floats


@inlined
def _series(
    table: EphemerisTable, body: int, epoch: float, start_d: float, after_d: Lanes, low_d: float, high_d: float
) -> tuple[Vector, Vector, Vector]:
    """Return a body's position, velocity and acceleration relative to its centre, at epoch + start_d + after_d.

    The centre is the body that `table.centre` names. The time comes in three parts to avoid losing precision. Each lane
    of `after_d` lies between `low_d` and `high_d`.
    """
    length_d, terms = table.record_d[body], table.terms[body]
    since_d = epoch - table.start_mjd_tdb[body] + start_d
    first = max(0, math.floor((since_d + low_d - 1e-6) / length_d))
    last = min(table.records[body] - 1, math.floor((since_d + high_d + 1e-6) / length_d))
    position = velocity = acceleration = vector(0.0, 0.0, 0.0)
    for record in range(first, last + 1):
        within_d = (epoch - (table.start_mjd_tdb[body] + record * length_d) + start_d) + after_d
        u = within_d * (2 / length_d) - 1
        at, c = np.uint64(table.offset[body] + 3 * terms * record), table.coefficients_au
        # Clenshaw's recurrence, with its first and second derivative.
        p = dp = ddp = p_last = dp_last = ddp_last = vector(0.0, 0.0, 0.0)
        for degree in range(terms - 1, 0, -1):
            i = at + np.uint64(3 * degree)
            term = vector(c[i], c[i + np.uint64(1)], c[i + np.uint64(2)])
            ddp, ddp_last = (2 * u) * ddp + (4 * dp - ddp_last), ddp
            dp, dp_last = (2 * u) * dp + (2 * p - dp_last), dp
            p, p_last = (2 * u) * p + (term - p_last), p
        inside = within_d >= (0.0 if record > first else -np.inf)
        term = vector(c[at], c[at + np.uint64(1)], c[at + np.uint64(2)])
        position = where(inside, term + (u * p - p_last), position)
        velocity = where(inside, (p + u * dp - dp_last) * (2 / length_d), velocity)
        acceleration = where(inside, (2 * dp + u * ddp - ddp_last) * (4 / length_d**2), acceleration)
    return position, velocity, acceleration


@internal
def body_motion(
    table: EphemerisTable, body: int, epoch: float, start_d: float, after_d: Lanes, step_d: float
) -> tuple[Vector, Vector, Vector]:
    """Return one body's barycentric position, velocity and acceleration at a time in a step, which may vary by lane."""
    position = velocity = acceleration = vector(0.0, 0.0, 0.0)
    while body >= 0:
        x, v, a = _series(table, body, epoch, start_d, after_d, min(0.0, step_d), max(0.0, step_d))
        position, velocity, acceleration = position + x, velocity + v, acceleration + a
        body = table.centre[body]
    return position, velocity, acceleration


@internal
def place_bodies(
    table: EphemerisTable,
    epoch: float,
    start_d: float,
    after_d: Lanes,
    step_d: float,
    positions: Stack,
    velocities: Stack,
) -> None:
    """Fill in the barycentric positions and velocities of all bodies, with one time of the step in each lane."""
    for body in range(len(table.centre)):
        x, v, _ = _series(table, body, epoch, start_d, after_d, min(0.0, step_d), max(0.0, step_d))
        positions[body], velocities[body] = x, v
    for body in range(len(table.centre)):
        if table.centre[body] >= 0:
            positions[body] += positions[table.centre[body]]
            velocities[body] += velocities[table.centre[body]]


@compiled
def _fill_states(table: EphemerisTable, body: int, mjd_tdb: Floats, states: Floats) -> None:
    for row in range(len(mjd_tdb)):
        position, velocity, _ = body_motion(table, body, mjd_tdb[row], 0.0, lanes(0.0), 0.0)
        for axis in range(3):
            states[row, axis], states[row, 3 + axis] = lane_of(position, axis, 0), lane_of(velocity, axis, 0)


def body_states(model: ForceModel, body: str, mjd_tdb: Floats) -> Floats:
    """Return the barycentric ICRF states (m, 6) of the Sun, the Moon or a planet, in au and au/day."""
    mjd_tdb = np.array(mjd_tdb, dtype=float, ndmin=1)
    states = np.empty((len(mjd_tdb), 6))
    if len(mjd_tdb):
        table = load_planets(model, mjd_tdb.min(), mjd_tdb.max())
        _fill_states(table, [each.name for each in PLANETS].index(body), mjd_tdb, states)
    return states
