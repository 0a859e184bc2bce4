"""The choice of each orbit's next step on the shared time grid, and the tests that end its propagation."""

from lovflow.dynamics.batch import Batch, StepArrays
from lovflow.dynamics.collocation import END
from lovflow.dynamics.compiler import inlined, internal
from lovflow.dynamics.lanes import Lanes, Mask, bits, dot, lane_of, lanes, new_lanes, sqrt, where
from lovflow.dynamics.launch import LONGEST_STEP_D
from lovflow.dynamics.model import ASTEROIDS, ESCAPE_AU, MAX_STEPS, MOON, PLANETS, SUN
from lovflow.dynamics.table import EphemerisTable
from lovflow.dynamics.two_body import distance_after
from lovflow.orbits.fate import Fate

FINEST_LEVEL = 30  # a step of 32 d / 2**30, or 2.6 ms
BODY_ROWS = len(PLANETS) + len(ASTEROIDS) + 1

_SUN_LIMIT = 0.25  # the limit on h² (v² + GM/r) / r², which allows a step of 0.35 rad on a circular orbit
_LONGEST_STEP_AU = 2.0  # nearer the Sun, the longest step would not resolve Mercury's orbit
_KICK_LIMIT_AU_D = 1e-9
_MOON_WOBBLE_AU_D = 2e-3  # extra speed that allows for the Moon's curved path, which `_allows` takes as straight


@inlined
def _allows(body: int, gm: float, h: float, r2: Lanes, closing: Lanes, v2: Lanes, speed2: Lanes) -> Mask:
    """Return the lanes in which a step of h days is short enough to integrate this body's attraction accurately.

    The error of Gauss quadrature for a passing body grows as the 16th power of (path length / distance at mid-step).
    The limit is on that times the velocity which the body imparts, so light bodies allow longer steps. The Sun limits
    the ratio itself. `r2`, `closing` and `v2` are r², r·v and v² relative to the body, and `speed2` is v² with an
    allowance for acceleration during the step.
    """
    middle2, path2 = r2 + h * (closing + 0.25 * h * v2), h * h * speed2
    if body == SUN:
        return (path2 < _SUN_LIMIT * middle2) & (middle2 > (_LONGEST_STEP_AU**2 if abs(h) == LONGEST_STEP_D else 0.0))
    inverse2 = 1 / middle2
    q = path2 * inverse2
    q4 = (q * q) * (q * q)
    return (abs(h) * gm) * inverse2 * q4 * q4 < _KICK_LIMIT_AU_D


@internal
def _level_for_delay(batch: Batch, step: StepArrays, gm: float) -> Lanes:
    """Return the coarsest level that the Sun allowed at the earlier time from which a delayed law takes its distance.

    Delayed outgassing changes as fast as the distance did at perihelion, but at a later time, when gravity alone
    would allow long steps.
    """
    r, v = step.positions[END] - step.end_positions[SUN], step.velocities[END] - step.end_velocities[SUN]
    distance, closing, _, _ = distance_after(r, v, -batch.law.delay_d)
    v2 = dot(v, v) + 2 * gm * (1 / distance - 1 / sqrt(dot(r, r)))
    needed = lanes(FINEST_LEVEL)
    for level in range(FINEST_LEVEL):
        h = batch.direction * LONGEST_STEP_D / (1 << level)
        allowed = _allows(SUN, gm, h, distance * distance, closing, v2, v2 + gm / distance)
        needed = where(allowed & (needed > level), level, needed)
        if not bits(needed > level):
            break
    return needed


@inlined
def plan_next(table: EphemerisTable, batch: Batch, step: StepArrays, coarsest: int) -> None:
    """At the end of a step, choose each orbit's next step, or set its fate if its propagation ends here.

    The step is the longest that all bodies allow, at a level of at least `coarsest`.
    """
    gm = table.gm_au3_d2
    r2, closing, v2, speed2 = (
        new_lanes(BODY_ROWS),
        new_lanes(BODY_ROWS),
        new_lanes(BODY_ROWS),
        new_lanes(BODY_ROWS),
    )
    fate = lanes(Fate.NOT_COMPUTED.value)
    for body in range(len(gm)):
        r, v = (
            step.positions[END] - step.end_positions[body],
            step.velocities[END] - step.end_velocities[body],
        )
        r2[body], closing[body], v2[body] = dot(r, r), dot(r, v), dot(v, v)
        speed2[body] = v2[body] + (_MOON_WOBBLE_AU_D**2 if body == MOON else 0.0)
        # Free fall matters only where it can rival the relative speed.
        falling = (gm[body] * gm[body]) > 1e-4 * r2[body] * v2[body] * v2[body]
        if body == SUN or bits(falling):
            fall2 = (1 if body == SUN else 2) * gm[body] / sqrt(r2[body])
            speed2[body] += fall2 if body == SUN else where(falling, fall2, 0.0)
        if body == SUN or body > MOON:  # impacts on the targets are located, not just noticed
            inside = r2[body] < table.radius_au[body] ** 2
            fate = where(inside, Fate.HIT_SUN.value if body == SUN else Fate.HIT_PLANET.value, fate)
    unbound = v2[SUN] * v2[SUN] * r2[SUN] > 4 * gm[SUN] ** 2
    fate = where(unbound & (r2[SUN] > ESCAPE_AU**2) & (batch.direction * closing[SUN] > 0), Fate.ESCAPED.value, fate)

    chosen = lanes(FINEST_LEVEL + 1)
    for level in range(coarsest, FINEST_LEVEL + 1):
        h = batch.direction * LONGEST_STEP_D / (1 << level)
        allowed = chosen > FINEST_LEVEL
        for body in range(len(gm)):
            allowed &= _allows(body, gm[body], h, r2[body], closing[body], v2[body], speed2[body])
            if body <= MOON and not bits(allowed):
                break
        chosen = where(allowed, level, chosen)
        if not bits(chosen > FINEST_LEVEL):
            break
    if batch.law.delay_d != 0:
        needed = _level_for_delay(batch, step, gm[SUN])
        chosen = where(needed > chosen, needed, chosen)

    now_d = abs(step.start_d + step.step_d)
    for lane in range(step.occupied):
        orbit = step.members[lane]
        if batch.fate[orbit] != Fate.NOT_COMPUTED.value:
            continue
        batch.level[orbit] = int(lane_of(chosen, 0, lane))
        batch.steps[orbit] += 1
        if now_d > batch.end_d[orbit]:
            batch.fate[orbit] = Fate.COMPLETED.value
        elif lane_of(fate, 0, lane):
            batch.fate[orbit], batch.end_d[orbit] = int(lane_of(fate, 0, lane)), now_d
        elif batch.level[orbit] > FINEST_LEVEL or batch.steps[orbit] > MAX_STEPS:
            batch.fate[orbit], batch.end_d[orbit] = Fate.STALLED.value, now_d
