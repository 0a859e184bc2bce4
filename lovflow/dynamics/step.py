"""One collocation step of a block of orbits and of their variations."""

from lovflow.dynamics.batch import FORCE_PASSES, PARAMETERS, PULL, PULL_RATE, STATE, VELOCITY, Batch, StepArrays
from lovflow.dynamics.collocation import (
    END,
    FRACTIONS,
    GAPS,
    KICKS,
    NODES,
    POSITION_WEIGHTS,
    VELOCITY_WEIGHTS,
    weighted,
)
from lovflow.dynamics.compiler import inlined
from lovflow.dynamics.forces import (
    add_attraction,
    add_attraction_and_tide,
    nongravitational,
    oblateness,
    oblateness_gradient,
    relativity,
)
from lovflow.dynamics.lanes import (
    Mask,
    Stack,
    Vector,
    bits,
    dot,
    gather_lanes,
    gather_vector,
    lanes,
    new_lanes,
    new_matrices,
    new_vectors,
    scatter,
    spread,
    sqrt,
    vector,
    where,
)
from lovflow.dynamics.model import EARTH, MOON, SUN
from lovflow.orbits.constants import GM_EARTH_AU3_D2, GM_MOON_AU3_D2, GM_SUN_AU3_D2, Floats
from lovflow.orbits.solution import VECTOR_SIZE

_TOLERANCE = 2e-15  # the relative error allowed in the acceleration
# A step is also accepted if its error in velocity is below what _TOLERANCE allows a step of 16 days at 1 au. That is
# about the velocity's rounding error.
_KICK_TOLERANCE_AU_D = _TOLERANCE * GM_SUN_AU3_D2 * 16
_MAX_PASSES = 8
_SUN_ITERATIONS = 4
_NEAR_EARTH_AU = 0.05  # within this, a prediction from the Sun's series is too poor for one pass to suffice
_VARIATION_SWEEPS = 2
_OBLATENESS_AU = 0.1  # beyond this, the gradient of J2 is below 1e-11 of the Sun's
_BY_PARAMETER = 4 * NODES


@inlined
def _travel(step_d: float, v0: Vector, node: int, accelerations: Stack, first: int) -> Vector:
    """Return the displacement from the start of the step to a node."""
    return (step_d * FRACTIONS[node]) * v0 + step_d**2 * weighted(POSITION_WEIGHTS, node, accelerations, first)


@inlined
def _predict(batch: Batch, step: StepArrays, guess: Stack) -> None:
    """Fill `guess` with predicted accelerations at the nodes.

    The positions come from Lagrange's f and g series about the Sun. The attractions of the Sun and the Earth are
    evaluated there, and all other forces are extrapolated from the last step.
    """
    pull = gather_vector(batch.orbits, step.members, PULL)
    pull_rate = gather_vector(batch.orbits, step.members, PULL_RATE)
    sun_velocity = spread(step.body_velocities, SUN, 0)
    r = step.starts[0] - spread(step.body_positions, SUN, 0) + (step.step_d * FRACTIONS[0]) * sun_velocity
    v = step.starts[1] - sun_velocity
    inverse2 = 1 / dot(r, r)
    u, p = GM_SUN_AU3_D2 * inverse2 * sqrt(inverse2), dot(r, v) * inverse2
    q = dot(v, v) * inverse2 - u
    f3, f4, f5 = u * p * 0.5, u * (u + 3 * q - 15 * p * p) * (1 / 24), u * p * (7 * p * p - u - 3 * q) * 0.125
    g3, g4, g5 = u * (-1 / 6), u * p * 0.25, u * (u + 9 * q - 45 * p * p) * (1 / 120)
    lead_d = step.step_d * FRACTIONS[0]
    from_earth = step.starts[0] + lead_d * step.starts[1] - spread(step.body_positions, EARTH, 0)
    swerve = 0.5 * add_attraction(pull, GM_EARTH_AU3_D2, from_earth)
    is_near = dot(from_earth, from_earth) < _NEAR_EARTH_AU**2
    for node in range(NODES):
        t = step.step_d * FRACTIONS[node]
        f = 1 + t * t * (t * (f3 + t * (f4 + t * f5)) - 0.5 * u)
        g = t + t * t * t * (g3 + t * (g4 + t * g5))
        from_sun = f * r + g * v + (t * t) * swerve
        from_earth = from_sun + (spread(step.body_positions, SUN, node) - spread(step.body_positions, EARTH, node))
        guess[node] = add_attraction(
            add_attraction(pull + t * pull_rate, GM_EARTH_AU3_D2, from_earth), GM_SUN_AU3_D2, from_sun
        )
    if bits(is_near):
        _improve(step, guess, is_near, pull + lead_d * pull_rate)


@inlined
def _local_pull(step: StepArrays, node: int, position: Vector) -> Vector:
    """Return the acceleration from the Earth's oblateness and the Moon, the small forces that vary fast near Earth."""
    bulge = oblateness(position - spread(step.body_positions, EARTH, node))
    return add_attraction(bulge, GM_MOON_AU3_D2, position - spread(step.body_positions, MOON, node))


@inlined
def _improve(step: StepArrays, guess: Stack, is_near: Mask, first_pull: Vector) -> None:
    """Improve the predicted accelerations of lanes near the Earth by one iteration with the Sun, Earth and Moon.

    That saves a second pass over all perturbers. The remaining forces are held constant, at `first_pull` (the predicted
    perturbation at the first node) less the oblateness and the Moon's attraction there.
    """
    h, x0, v0, places = step.step_d, step.starts[0], step.starts[1], new_vectors(NODES)
    for node in range(NODES):
        places[node] = x0 + _travel(h, v0, node, guess, 0)
    rest = first_pull - _local_pull(step, 0, places[0])
    for node in range(NODES):
        total = rest + _local_pull(step, node, places[node])
        total = add_attraction(total, GM_EARTH_AU3_D2, places[node] - spread(step.body_positions, EARTH, node))
        total = add_attraction(total, GM_SUN_AU3_D2, places[node] - spread(step.body_positions, SUN, node))
        guess[node] = where(is_near, total, guess[node])


@inlined
def _solve(
    gm: Floats,
    batch: Batch,
    step: StepArrays,
    guess: Stack,
    pull: Stack,
    by_r: Stack,
    by_v: Stack,
    by_parameter: Stack,
) -> Mask:
    """Solve the collocation equations with the perturbers linearised about `guess`.

    The perturbers are the expensive part and are evaluated once; only the Sun is iterated. Fills the
    accelerations, the perturbation `pull` and the derivatives. Returns the lanes where that was accurate enough.
    """
    h, x0, v0, a = step.step_d, step.starts[0], step.starts[1], step.accelerations
    anchor, anchor_velocity, curvature = new_vectors(NODES), new_vectors(NODES), new_lanes(NODES)
    from_sun, travel, parameters = new_vectors(NODES), new_vectors(NODES), new_lanes(4)
    if batch.has_nongrav:
        for i in range(4):
            parameters[i] = gather_lanes(batch.orbits, step.members, STATE + PARAMETERS + i)
    for node in range(NODES):
        anchor[node] = _travel(h, v0, node, guess, 0)
        anchor_velocity[node] = v0 + h * weighted(VELOCITY_WEIGHTS, node, guess, 0)
        from_sun[node] = x0 - spread(step.body_positions, SUN, node)
    for node in range(NODES):
        r, v = from_sun[node] + anchor[node], anchor_velocity[node] - spread(step.body_velocities, SUN, node)
        inverse = 1 / sqrt(dot(r, r))
        total, tide, drag = relativity(r, v, inverse)
        if batch.has_nongrav:
            extra = nongravitational(r, v, inverse, batch.law, parameters, by_parameter, 4 * node)
            total, tide, drag = total + extra[0], tide + extra[1], drag + extra[2]
        by_v[node], a[node] = drag, (-GM_SUN_AU3_D2 * inverse * inverse * inverse) * r
        bend = lanes(0.0)
        for body in range(len(gm) - 1, SUN, -1):
            r = (x0 - spread(step.body_positions, body, node)) + anchor[node]
            total, tide, bend = add_attraction_and_tide(total, tide, bend, gm[body], r)
        total += oblateness(r)  # the loop ends on the Earth
        near = dot(r, r) < _OBLATENESS_AU**2
        if bits(near):
            tide = where(near, tide + oblateness_gradient(r), tide)
        pull[node], by_r[node], curvature[node] = total, tide, bend
        a[node] += total

    accurate = lanes(0.0) < 1
    for iteration in range(_SUN_ITERATIONS):
        for node in range(NODES):
            travel[node] = _travel(h, v0, node, a, 0)
        if iteration == 0:
            for node in range(NODES):
                pull[node] += by_v[node] @ (v0 + h * weighted(VELOCITY_WEIGHTS, node, a, 0) - anchor_velocity[node])
        for node in range(NODES):
            shift = travel[node] - anchor[node]
            new = add_attraction(pull[node] + by_r[node] @ shift, GM_SUN_AU3_D2, from_sun[node] + travel[node])
            if iteration == _SUN_ITERATIONS - 1:
                # Estimate the error from the perturbers' second-order term and the next iteration's change.
                second_order, change = 3 * curvature[node] * dot(shift, shift), 0.002 * (new - a[node])
                error2 = second_order * second_order + dot(change, change)
                accurate &= (error2 < _TOLERANCE**2 * dot(new, new)) | (error2 < (_KICK_TOLERANCE_AU_D / h) ** 2)
            a[node] = new
    for node in range(NODES):
        step.positions[node] = x0 + travel[node]
        r = from_sun[node] + travel[node]
        by_r[node] = add_attraction_and_tide(a[node], by_r[node], curvature[node], GM_SUN_AU3_D2, r)[1]
    return accurate


@inlined
def _finish(batch: Batch, step: StepArrays, column: int) -> tuple[Vector, Vector]:
    """Move the orbit (column 0) or a variation to the end of the step."""
    h, x0, v0 = step.step_d, step.starts[2 * column], step.starts[2 * column + 1]
    x = x0 + h * (v0 + h * weighted(POSITION_WEIGHTS, END, step.accelerations, column * NODES))
    v = v0 + h * weighted(VELOCITY_WEIGHTS, END, step.accelerations, column * NODES)
    scatter(batch.orbits, step.members, STATE + column * VECTOR_SIZE, x)
    scatter(batch.orbits, step.members, STATE + column * VECTOR_SIZE + VELOCITY, v)
    return x, v


@inlined
def _vary(batch: Batch, step: StepArrays, column: int, by_r: Stack, by_v: Stack, by_parameter: Stack) -> None:
    """Advance one variation through the step, by solving its linear variational equations.

    A leapfrog from node to node gives a first answer. Position depends almost only on earlier accelerations, so
    Gauss-Seidel sweeps then converge very fast. The number of sweeps is fixed, so that every variation undergoes the
    same linear map, which preserves the thin axis of a covariance.
    """
    h, x0, v0 = step.step_d, step.starts[2 * column], step.starts[2 * column + 1]
    a, forcing = new_vectors(NODES), new_vectors(NODES)
    for node in range(NODES):
        forcing[node] = vector(0.0, 0.0, 0.0)
    if batch.has_nongrav:
        for i in range(4):
            change = gather_lanes(batch.orbits, step.members, STATE + column * VECTOR_SIZE + PARAMETERS + i)
            for node in range(NODES):
                forcing[node] += change * by_parameter[4 * node + i]
    x, v, latest = x0, v0, by_r[0] @ x0 + forcing[0]
    for node in range(NODES):
        v += (h * KICKS[node]) * latest
        x += (h * GAPS[node]) * v
        a[node] = latest = by_r[node] @ x + forcing[node]
    for node in range(NODES):
        forcing[node] += by_v[node] @ (v0 + h * weighted(VELOCITY_WEIGHTS, node, a, 0))
    for _ in range(_VARIATION_SWEEPS):
        for node in range(NODES):
            total = POSITION_WEIGHTS[node, node] * a[node]
            for later in range(1, NODES):  # the value just renewed comes last, so the sum need not wait for it
                other = (node + later) & (NODES - 1)
                total += POSITION_WEIGHTS[node, other] * a[other]
            a[node] = by_r[node] @ ((x0 + (h * FRACTIONS[node]) * v0) + (h * h) * total) + forcing[node]
    for node in range(NODES):
        step.accelerations[column * NODES + node] = a[node]
    _finish(batch, step, column)


@inlined
def advance(gm: Floats, batch: Batch, step: StepArrays) -> None:
    """Advance a block of orbits and their variations by one step, and leave in `step` what `dense_output` needs."""
    for column in range(1 + batch.variations):
        step.starts[2 * column] = gather_vector(batch.orbits, step.members, STATE + column * VECTOR_SIZE)
        step.starts[2 * column + 1] = gather_vector(batch.orbits, step.members, STATE + column * VECTOR_SIZE + VELOCITY)
    guess, pull = new_vectors(NODES), new_vectors(NODES)
    by_r, by_v, by_parameter = new_matrices(NODES), new_matrices(NODES), new_vectors(_BY_PARAMETER)
    _predict(batch, step, guess)
    for _ in range(_MAX_PASSES):
        batch.counts[FORCE_PASSES] += 1
        accurate = _solve(gm, batch, step, guess, pull, by_r, by_v, by_parameter)
        if not bits(~accurate):
            break
        # A lane that is done keeps its guess, and so repeats its result while the others go on.
        for node in range(NODES):
            guess[node] = where(accurate, guess[node], step.accelerations[node])

    step.positions[END], step.velocities[END] = _finish(batch, step, 0)
    for node in range(NODES - 2, NODES):
        from_earth = step.positions[node] - spread(step.body_positions, EARTH, node)
        pull[node] = add_attraction(pull[node], -GM_EARTH_AU3_D2, from_earth)
    rate = (pull[NODES - 1] - pull[NODES - 2]) * (1 / (step.step_d * (FRACTIONS[-1] - FRACTIONS[-2])))
    scatter(batch.orbits, step.members, PULL, pull[NODES - 1] + (step.step_d * (1 - FRACTIONS[-1])) * rate)
    scatter(batch.orbits, step.members, PULL_RATE, rate)
    for column in range(1, 1 + batch.variations):
        _vary(batch, step, column, by_r, by_v, by_parameter)
