"""Least squares at a fixed range, for many points at once."""

from typing import NamedTuple

import numpy as np

from lovflow.orbits.constants import Floats, Mask
from lovflow.ranging.frame import RATE, ObserverFrame

_ROUNDS = 12  # a point that fits needs one to four
# A fit has converged when a step changes χ² by less than the first value plus the second as a fraction of χ². A step
# under the first is linear, and one under the second makes no difference to a poor fit.
_LINEAR_GAIN, _HOPELESS_SHARE = 1.0, 0.01


class Settled(NamedTuple):
    """The fitted points, with their χ² and whether each fit converged.

    `factor` is the triangular square root of the normal matrix. χ² is infinite where no orbit could be propagated
    through the arc.
    """

    points: Floats
    chi2: Floats
    factor: Floats
    is_converged: Mask


def _steps(frame: ObserverFrame, points: Floats, factor: Floats, projected: Floats) -> Floats:
    """Return the Gauss-Newton step for each point.

    If the range rate is fitted, its step is clipped so that the orbit stays bound to the Sun.
    """
    steps = np.zeros_like(projected)
    if projected.shape[1] > RATE:
        middle, half = frame.bound_rates(points)
        wanted = points[:, RATE] + projected[:, RATE] / factor[:, RATE, RATE]
        steps[:, RATE] = np.clip(wanted, middle - half, middle + half) - points[:, RATE]
    rest = projected[:, :RATE, None] - factor[:, :RATE] @ steps[..., None]
    steps[:, :RATE] = np.linalg.solve(factor[:, :RATE, :RATE], rest)[..., 0]
    return steps


@np.errstate(all="ignore")
def settle(frame: ObserverFrame, points: Floats, *, with_rate: bool = False) -> Settled:
    """Fit the four angular quantities of each point (n, 6) at its fixed range, and with `with_rate` its range rate."""
    count, free = len(points), RATE + with_rate
    best = Settled(points.copy(), np.full(count, np.inf), np.tile(np.eye(free), (count, 1, 1)), np.zeros(count, bool))
    rows, trials = np.arange(count), points.copy()
    for _ in range(_ROUNDS):
        if not len(rows):
            break
        cartesian = frame.problem.linearise(frame.vectors(trials))
        equations = np.dstack([cartesian.factor @ frame.jacobian(trials)[..., :free], cartesian.projected])
        triangle = np.asarray(np.linalg.qr(equations, mode="r"))[:, :free]
        is_sound = np.isfinite(triangle).all(axis=(1, 2)) & triangle.diagonal(axis1=1, axis2=2).all(axis=1)
        triangle[~is_sound] = np.eye(free, free + 1)
        factor, projected = triangle[..., :free], triangle[..., free]
        steps = _steps(frame, trials, factor, projected)
        gain = (projected**2 - (projected - (factor @ steps[..., None])[..., 0]) ** 2).sum(axis=1)
        stepped = trials + np.pad(steps, ((0, 0), (0, 6 - free)))

        is_better = is_sound & (cartesian.cost < best.chi2[rows])
        is_done = is_better & (np.abs(gain) < _LINEAR_GAIN + _HOPELESS_SHARE * cartesian.cost)
        # A step that brings the range rate back to an orbit bound to the Sun may well raise χ², and must not be undone
        # for that.
        cost = np.where(is_done, cartesian.cost - gain, cartesian.cost - 2 * np.minimum(gain, 0))
        for kept, new in zip(best, (np.where(is_done[:, None], stepped, trials), cost, factor, is_done), strict=True):
            kept[rows[is_better]] = new[is_better]
        goes_on = ~is_done & np.isfinite(best.chi2[rows])
        rows, trials = rows[goes_on], np.where(is_better[:, None], stepped, (trials + best.points[rows]) / 2)[goes_on]
    return best
