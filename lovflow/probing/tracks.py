"""Tracks, which are the states of orbits at the checkpoints, and their interpolation along the LOV.

The sweep and the scouts hand their tracks on to the later steps, as rows. Those rows only save time: a step that lacks
some, as on a stored result, computes the same ones again.
"""

import numpy as np

from lovflow.dynamics.compiler import compiled, inlined
from lovflow.lov.sampling import index_at
from lovflow.orbits.constants import YEAR_D, Floats, Ints
from lovflow.probing.drift import dot
from lovflow.probing.point import TINY
from lovflow.probing.sampled_lov import SampledLov
from lovflow.tables.rows import Rows, make_rows

STENCIL = 4  # the states and tangents of this many orbits fix a polynomial of degree 7
# The columns of `places`, the table that says where each orbit's states lie.
FIRST_ROW, FIRST_CHECKPOINT, CHECKPOINTS = range(3)
_RADIAN_D = YEAR_D / (2 * np.pi)  # turns an error of velocity into the error of position that it grows into
# Rounding changes the slope of Hermite's polynomial by up to this many times the shift of one node, over their spacing.
_ROUNDING_SLOPES = 10


def track_rows(lov: SampledLov, sigma: Floats, tracks: Floats) -> Rows:
    """Return a row for each orbit and each checkpoint between its start and end, with the state and all variations."""
    orbit, checkpoint = np.nonzero(np.isfinite(tracks[:, :, 0, 0]))
    fields = [("va_index", "f8"), ("sigma", "f8"), ("checkpoint", "i8"), ("state", "f8", tracks.shape[2:])]
    columns = {"va_index": index_at(lov.grid, sigma)[orbit], "sigma": sigma[orbit], "checkpoint": checkpoint}
    return make_rows(np.dtype(fields), len(orbit), state=tracks[orbit, checkpoint], **columns)


def no_tracks(lov: SampledLov) -> Rows:
    """Return an empty array of track rows with the dtype for this LOV."""
    return track_rows(lov, np.zeros(0), np.zeros((0, 1, 1 + lov.curve.dimension, 6)))


@inlined
def _weights(nodes: Floats, count: int, own: int, sigma: float) -> tuple[float, float, float]:
    """Return the interpolation weights at `sigma` of node `own`, among the first `count` nodes.

    They are its weight in Lagrange's polynomial, and the weights of its value and its slope in Hermite's.
    """
    weight, slope = 1.0, 0.0
    for other in range(count):
        if other != own:
            weight *= (sigma - nodes[other]) / (nodes[own] - nodes[other])
            slope += 1 / (nodes[own] - nodes[other])
    offset = sigma - nodes[own]
    return weight, (1 - 2 * slope * offset) * weight * weight, offset * weight * weight


@inlined
def _rates(nodes: Floats, own: int, sigma: float) -> tuple[float, float]:
    """Return the derivatives with respect to σ of the two weights of node `own` in Hermite's polynomial."""
    weight, rate, slope = 1.0, 0.0, 0.0
    for other in range(len(nodes)):
        if other != own:
            gap = nodes[own] - nodes[other]
            weight, rate = weight * (sigma - nodes[other]) / gap, (rate * (sigma - nodes[other]) + weight) / gap
            slope += 1 / gap
    offset = sigma - nodes[own]
    return 2 * weight * ((1 - 2 * slope * offset) * rate - slope * weight), weight * (weight + 2 * offset * rate)


@inlined
def _row(places: Ints, checkpoint: int) -> int:
    """Return the row of one orbit's state at a checkpoint, or -1 if it has no state there."""
    since = checkpoint - places[FIRST_CHECKPOINT]
    return int(places[FIRST_ROW] + since) if 0 <= since < places[CHECKPOINTS] else -1


@compiled
def count_smooth(
    states: Floats, nodes: Floats, places: Ints, limit: Ints, tolerance_au: float, counts: Ints, scratch: Floats
) -> None:
    """Advance each of `counts` in place, up to its `limit`, past the checkpoints at which the LOV is smooth.

    The LOV is smooth if Hermite interpolation from all four nodes agrees with that from the first two, halfway between
    those two. `nodes` (n, 4) are σ, `places` (n, 4, 3) say where their `states` lie, and `scratch` is (4, 2).
    """
    for each in range(len(counts)):
        middle = (nodes[each, 0] + nodes[each, 1]) / 2
        for node in range(STENCIL):
            _, scratch[node, 0], scratch[node, 1] = _weights(nodes[each], STENCIL, node, middle)
            if node < 2:
                _, of_state, of_tangent = _weights(nodes[each], 2, node, middle)
                scratch[node, 0] -= of_state
                scratch[node, 1] -= of_tangent
        is_smooth = True
        while is_smooth and counts[each] < limit[each]:
            for node in range(STENCIL):
                is_smooth = is_smooth and _row(places[each, node], counts[each]) >= 0
            for i in range(6 * is_smooth):
                error, origin = 0.0, states[_row(places[each, 0], counts[each]), 0, i]
                for node in range(STENCIL):
                    row = _row(places[each, node], counts[each])
                    error += scratch[node, 0] * (states[row, 0, i] - origin) + scratch[node, 1] * states[row, 1, i]
                is_smooth = is_smooth and abs(error) * (1.0 if i < 3 else _RADIAN_D) < tolerance_au
            counts[each] += is_smooth


@compiled
def count_close(
    states: Floats, nodes: Floats, places: Ints, limit: Ints, sigma: Floats, tolerance_au: float, counts: Ints
) -> None:
    """Advance each of `counts` in place like `count_smooth`, but with only two nodes, the nearer one first.

    A checkpoint passes if the nodes' cubic agrees at `sigma` with the parabola through both states that has the first
    one's tangent. A count stays as it is if the nodes have no state beyond it.
    """
    for each in range(len(counts)):
        near, far, step = places[each, 0], places[each, 1], nodes[each, 1] - nodes[each, 0]
        share, is_close = (sigma[each] - nodes[each, 0]) / step, True
        checkpoint = max(counts[each], near[FIRST_CHECKPOINT], far[FIRST_CHECKPOINT])
        while is_close and checkpoint < limit[each] and min(_row(near, checkpoint), _row(far, checkpoint)) >= 0:
            a, b = states[_row(near, checkpoint)], states[_row(far, checkpoint)]
            for i in range(6):
                error = share * share * (1 - share) * (step * (a[1, i] + b[1, i]) - 2 * (b[0, i] - a[0, i]))
                is_close = is_close and abs(error) * (1.0 if i < 3 else _RADIAN_D) < tolerance_au
            checkpoint += 1
            counts[each] = checkpoint if is_close else counts[each]


@compiled
def interpolate(states: Floats, nodes: Floats, places: Ints, checkpoint: Ints, sigma: Floats, found: Floats) -> None:
    """Interpolate between the nodes at `sigma`, and add the results to `found` (n, 1 + columns, 6).

    States use Hermite's polynomial, and their variations Lagrange's.
    """
    for each in range(len(sigma)):
        origin = states[_row(places[each, 0], checkpoint[each]), 0]
        for node in range(nodes.shape[1]):
            weight, of_state, of_tangent = _weights(nodes[each], nodes.shape[1], node, sigma[each])
            known = states[_row(places[each, node], checkpoint[each])]
            for i in range(6):
                found[each, 0, i] += of_state * (known[0, i] - origin[i]) + of_tangent * known[1, i]
                for column in range(1, found.shape[1]):
                    found[each, column, i] += weight * known[column, i]
        for i in range(6):
            found[each, 0, i] += origin[i]


@compiled
def hermite_slopes(states: Floats, nodes: Floats, places: Ints, checkpoint: Ints, sigma: Floats, found: Floats) -> None:
    """Add to `found` (n, 6) the derivatives with respect to σ of the states that `interpolate` gives."""
    for each in range(len(sigma)):
        origin = states[_row(places[each, 0], checkpoint[each]), 0]
        for node in range(nodes.shape[1]):
            of_state, of_tangent = _rates(nodes[each], node, sigma[each])
            known = states[_row(places[each, node], checkpoint[each])]
            for i in range(6):
                found[each, i] += of_state * (known[0, i] - origin[i]) + of_tangent * known[1, i]


def with_tangents(variations: Floats, slopes: Floats, rounding_share: Floats) -> Floats:
    """Return interpolated variations (n, columns, 6) with their tangents replaced by the `slopes` of the states.

    Those slopes have twice the order of accuracy, which an orbit needs if others are to be interpolated from it in
    turn. But they suffer from the rounding of the nodes, which is given as a share of their spacing. So a tangent is
    replaced only if it differs by more than that. Each other variation gets the same correction for its component along
    the tangent, which preserves the width.
    """
    tangent, change = variations[:, 0, :3], slopes - variations[:, 0]
    length2 = dot(tangent, tangent)
    is_better = dot(change[:, :3], change[:, :3]) > (_ROUNDING_SLOPES * rounding_share) ** 2 * length2
    along = dot(variations[:, :, :3], tangent[:, None]) / (length2[:, None] + TINY)
    return np.where(is_better[:, None, None], variations + along[:, :, None] * change[:, None], variations)
