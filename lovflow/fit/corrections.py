"""Differential corrections of many orbits in lockstep: Gauss-Newton within a trust region."""

from typing import NamedTuple

import numpy as np

from lovflow.fit.arc import length
from lovflow.fit.problem import Linearised, Problem
from lovflow.orbits.constants import Floats

# Within this many sigmas of the minimum the cost is too flat to compare, so a step is accepted if it makes the
# remaining correction smaller.
_NEAR_SIGMAS = 0.03
_MAX_RECOVERIES = 3
_MIN_RADIUS = 1e-14
_NONGRAV_UNITS = np.array([1e-8, 1e-8, 1e-8, 10.0])
_DAMPINGS = np.concatenate([[0.0], np.geomspace(1e-28, 1e6, 114)])


class Solutions(NamedTuple):
    """Orbit vectors (n, 10) with their costs, normal-matrix roots, and remaining corrections in sigmas."""

    vectors: Floats
    cost: Floats
    factor: Floats
    remaining: Floats

    def take(self, rows: list[int]) -> "Solutions":
        return Solutions(*(values[rows] for values in self))


def _units(problem: Problem, vectors: Floats) -> Floats:
    """Return the unit (n, N) of each fitted parameter, in which the trust region is measured.

    The unit of position is the distance from the Earth, and that of velocity is the speed relative to the Earth.
    """
    sizes = length((vectors[:, :6] - problem.earth_state()).reshape(-1, 2, 3))[..., 0]
    units = np.hstack([np.repeat(sizes, 3, axis=1), np.tile(_NONGRAV_UNITS, (len(vectors), 1))])
    return np.nan_to_num(units[:, problem.slots], nan=1.0)


def _bounded_steps(factor: Floats, projected: Floats, radius: Floats) -> Floats:
    """Return the least damped Levenberg-Marquardt steps (n, N) that are no longer than `radius`."""
    left, values, right = np.linalg.svd(factor)
    values = np.maximum(values, 1e-17 * values[:, :1])[:, None]
    steps = (projected[:, None] @ left) * values / (values**2 + _DAMPINGS[:, None] * values[..., :1] ** 2)
    chosen = np.minimum((length(steps)[..., 0] > radius[:, None]).sum(axis=1), len(_DAMPINGS) - 1)
    return (steps[np.arange(len(steps)), chosen, None] @ right)[:, 0]


def correct(problem: Problem, vectors: Floats, *, tolerance: float, rounds: int = 60) -> Solutions:
    """Correct each orbit (n, 10) until its remaining correction is below `tolerance` sigmas, in at most `rounds`.

    The valley of the cost is narrow and curved, so a good step along it often ends high on its side. A step that raises
    the cost is therefore followed by a few ever shorter ones, which descend to the valley's floor. Only if the cost is
    still higher is the step undone and the trust region shrunk.
    """
    count = len(vectors)
    best_vectors, best = vectors.copy(), problem.linearise(vectors)
    vectors, here = vectors.copy(), Linearised(*(values.copy() for values in best))
    radius, stride, recoveries = np.ones(count), np.zeros(count), np.zeros(count, int)
    for _ in range(rounds):
        remaining = length(best.projected)[:, 0]
        rows = np.flatnonzero((remaining > tolerance) & (radius > _MIN_RADIUS))
        if not len(rows):
            break
        units = _units(problem, vectors[rows])
        reach = np.where(recoveries == 0, radius, stride * 0.2**recoveries)[rows]
        steps = _bounded_steps(here.factor[rows] * units[:, None], here.projected[rows], reach)
        stride[rows] = np.where(recoveries[rows] == 0, length(steps)[:, 0], stride[rows])
        vectors[rows] += problem.in_vector(steps * units)
        trial = problem.linearise(vectors[rows])
        for values, update in zip(here, trial, strict=True):
            values[rows] = update

        is_near = (remaining[rows] < _NEAR_SIGMAS) & (np.abs(trial.cost - best.cost[rows]) < _NEAR_SIGMAS)
        is_better = np.where(is_near, length(trial.projected)[:, 0] < remaining[rows], trial.cost < best.cost[rows])
        is_over = ~is_better & (is_near | np.isinf(trial.cost) | (recoveries[rows] == _MAX_RECOVERIES))
        kept, undone = rows[is_better], rows[is_over]
        for saved, current in zip((best_vectors, *best), (vectors, *here), strict=True):
            saved[kept], current[undone] = current[kept], saved[undone]
        radius[kept] = np.clip(3 * stride[kept], radius[kept], 1.0)
        radius[undone] = np.where(is_near[is_over], stride[undone] / 2, stride[undone] / 4)
        recoveries[rows] = np.where(is_better | is_over, 0, recoveries[rows] + 1)
    remaining = np.where(np.isinf(best.cost), np.inf, length(best.projected)[:, 0])
    return Solutions(best_vectors, best.cost, best.factor, remaining)
