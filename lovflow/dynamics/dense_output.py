"""Interpolation within an integration step, to find minima of distance, impacts, and states at given times."""

import numpy as np

from lovflow.dynamics import batch as layout
from lovflow.dynamics.batch import Batch, StepArrays
from lovflow.dynamics.collocation import (
    END,
    FRACTIONS,
    NODES,
    VELOCITY_WEIGHTS,
    dense_weights,
    interpolate,
    weighted,
)
from lovflow.dynamics.compiler import inlined, internal
from lovflow.dynamics.ephemeris import body_motion
from lovflow.dynamics.lanes import (
    Lanes,
    Mask,
    Stack,
    Vector,
    bits,
    dot,
    gather_lanes,
    lane_of,
    lanes,
    new_lanes,
    new_vectors,
    scatter,
    spread,
    where,
)
from lovflow.dynamics.model import EARTH, SUN, TARGET_PLANE_AU
from lovflow.dynamics.table import EphemerisTable
from lovflow.orbits.fate import Fate

_WEIGHTS = 3 * NODES
_RECORD_VECTORS = 6 + 2 * layout.MAX_VARIATIONS
_MARKS = np.array([0.0, *FRACTIONS, 1.0])


@internal
def _relative(
    table: EphemerisTable, batch: Batch, step: StepArrays, body: int, fraction: Lanes, weights: Stack
) -> tuple[Vector, Vector, Vector]:
    """Return the orbits' position, velocity and acceleration relative to a body, at a fraction of the step.

    It leaves the interpolation weights for that fraction in `weights`.
    """
    dense_weights(fraction, weights)
    x, v, a = interpolate(weights, fraction, step.step_d, step.starts, step.accelerations, np.int64(0))
    motion = body_motion(table, body, batch.epoch_mjd_tdb, step.start_d, step.step_d * fraction, step.step_d)
    return x - motion[0], v - motion[1], a - motion[2]


@internal
def _locate(
    table: EphemerisTable,
    batch: Batch,
    step: StepArrays,
    body: int,
    wanted: Mask,
    low: Lanes,
    high: Lanes,
    radius_au: float,
) -> tuple[Lanes, Lanes]:
    """Return the fraction of the step at which the distance to a body is least, and the squared distance there.

    With a positive `radius_au`, find instead where the distance falls to that radius. Only the `wanted` lanes are
    solved. The method is Newton's, with a bisection whenever it would leave the bracket from `low` to `high`.
    """
    weights = new_lanes(_WEIGHTS)
    fraction, r2 = 0.5 * (low + high), lanes(0.0)
    for _ in range(60):
        r, v, a = _relative(table, batch, step, body, fraction, weights)
        r2 = where(wanted, dot(r, r), r2)
        if radius_au > 0:
            value, slope = radius_au**2 - r2, -2 * step.step_d * dot(r, v)
        else:
            value, slope = batch.direction * dot(r, v), abs(step.step_d) * (dot(v, v) + dot(r, a))
        low, high = where(value < 0, fraction, low), where(value < 0, high, fraction)
        newton = fraction - value / slope
        better = where((newton >= low) & (newton <= high), newton, 0.5 * (low + high))
        moving = (better - fraction) * (better - fraction) > 1e-16
        fraction = where(wanted, better, fraction)
        wanted &= moving
        if not bits(wanted):
            break
    return fraction, r2


@internal
def _record(
    table: EphemerisTable, batch: Batch, step: StepArrays, body: int, found: Mask, hit: Mask, fraction: Lanes
) -> None:
    """Append a row to `batch.encounters` for each lane in `found`, and end the orbits of the lanes in `hit`."""
    weights, parts = new_lanes(_WEIGHTS), new_vectors(_RECORD_VECTORS)
    parts[4], parts[5], parts[0] = _relative(table, batch, step, body, fraction, weights)
    after_d = step.step_d * fraction
    target = body_motion(table, body, batch.epoch_mjd_tdb, step.start_d, after_d, step.step_d)
    sun = body_motion(table, np.int64(SUN), batch.epoch_mjd_tdb, step.start_d, after_d, step.step_d)
    parts[1], parts[2], parts[3] = target[0] - sun[0], target[1] - sun[1], target[2] - sun[2]
    for column in range(1, 1 + batch.variations):
        x, v, _ = interpolate(weights, fraction, step.step_d, step.starts, step.accelerations, column)
        parts[4 + 2 * column], parts[5 + 2 * column] = x, v
    for lane in range(step.occupied):
        orbit, time_d = step.members[lane], abs(step.start_d + lane_of(after_d, 0, lane))
        if not (bits(found) >> lane) & 1 or time_d > batch.end_d[orbit]:
            continue
        is_impact = (bits(hit) >> lane) & 1
        if is_impact:
            batch.fate[orbit], batch.end_d[orbit] = Fate.HIT_EARTH.value + body - EARTH, time_d
        row = batch.counts[layout.ENCOUNTERS]
        batch.counts[layout.ENCOUNTERS] += 1
        if row < len(batch.encounters):
            record = batch.encounters[row]
            record[layout.ORBIT], record[layout.BODY] = orbit, body
            record[layout.IS_IMPACT], record[layout.TIME] = is_impact, time_d
            for i in range(3 * (6 + 2 * batch.variations)):
                record[layout.RELATIVE_ACCELERATION + i] = lane_of(parts[i // 3], i % 3, lane)


@internal
def _scan(table: EphemerisTable, batch: Batch, step: StepArrays, body: int, near: Mask, before: Lanes) -> None:
    """Locate and record the minima of distance from a body, and the impacts on it, for the lanes in `near`.

    `before` is r·v at the start of the step, times the direction. Its sign is checked at every node, so that a minimum
    is found even if the same step also holds a maximum.
    """
    radius_au = table.radius_au[body]
    for mark in range(NODES + 1):
        if mark < END:
            r = step.positions[mark] - spread(step.body_positions, body, mark)
            v = step.starts[1] + step.step_d * weighted(VELOCITY_WEIGHTS, mark, step.accelerations, 0)
            after = batch.direction * dot(r, v - spread(step.body_velocities, body, mark))
        else:
            r = step.positions[END] - step.end_positions[body]
            after = gather_lanes(batch.orbits, step.members, layout.CLOSING + body - EARTH)
        found, hit = near & (before < 0) & (after >= 0), near & (dot(r, r) < radius_au**2)
        low, fraction, before = lanes(_MARKS[mark]), lanes(_MARKS[mark + 1]), after
        if bits(found):
            least, r2 = _locate(table, batch, step, body, found, low, fraction, 0.0)
            fraction, hit = where(found, least, fraction), hit | (found & (r2 < radius_au**2))
            found &= r2 < TARGET_PLANE_AU[body] ** 2
        if bits(hit):
            fraction = where(hit, _locate(table, batch, step, body, hit, low, fraction, radius_au)[0], fraction)
            near &= ~hit
        if bits(found | hit):
            _record(table, batch, step, body, found | hit, hit, fraction)


@inlined
def watch_target(table: EphemerisTable, batch: Batch, step: StepArrays, body: int) -> None:
    """Record the block's minima of distance from the Earth or the Moon in this step, and its impacts."""
    r, v = step.positions[END] - step.end_positions[body], step.velocities[END] - step.end_velocities[body]
    before = gather_lanes(batch.orbits, step.members, layout.CLOSING + body - EARTH)
    scatter(batch.orbits, step.members, layout.CLOSING + body - EARTH, batch.direction * dot(r, v))
    watched = gather_lanes(batch.watch_from_d, step.members, 0) <= abs(step.start_d + step.step_d)
    # This limit has a margin, because it is tested only at the nodes. `_scan` applies the exact one to the minimum.
    reach_au = where(watched, 1.1 * TARGET_PLANE_AU[body], 3 * table.radius_au[body])
    near = dot(r, r) < reach_au * reach_au
    if step.step_d != 0:
        for node in range(NODES):
            r = step.positions[node] - spread(step.body_positions, body, node)
            near |= dot(r, r) < reach_au * reach_au
        if bits(near):
            _scan(table, batch, step, body, near, before)


@internal
def write_tracks(batch: Batch, step: StepArrays, first: int, last: int) -> None:
    """Write the states and variations at the times `batch.track_d[first:last]`, which lie in this step."""
    weights = new_lanes(_WEIGHTS)
    for index in range(first, last):
        fraction = lanes((batch.direction * batch.track_d[index] - step.start_d) / step.step_d)
        dense_weights(fraction, weights)
        for column in range(1 + batch.variations):
            x, v, _ = interpolate(weights, fraction, step.step_d, step.starts, step.accelerations, column)
            at = 6 * (index * (1 + batch.variations) + column)
            scatter(batch.tracks, step.members, at, x)
            scatter(batch.tracks, step.members, at + 3, v)
