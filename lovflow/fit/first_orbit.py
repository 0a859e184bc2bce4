"""Initial orbit determination from the observations alone.

A short arc, the seed, is fitted from many guesses. Its competing solutions, the rivals, are then refitted as more and
more of the other observations are added.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lovflow.fit.corrections import Solutions, correct
from lovflow.fit.guesses import gauss, ranging
from lovflow.fit.problem import Problem
from lovflow.orbits.constants import Floats, Ints, Mask

# An observation this many sigmas from a robust fit is a blunder, or belongs to another orbit.
BLUNDER_CHI = 20.0

_SEED_SPANS_D = (8.0, 1.0, 60.0, 0.1, 400.0)
_SEED_SIZE, _STAGE_SIZE = 24, 120
_GROWTH, _SHORT_ARC_D = 3.0, 100.0
_TOLERANCE_SIGMAS = 0.1
_MAX_RIVALS, _RIVAL_COST = 8, 30.0
_SCATTER_SIZE, _SCATTER_SIGMAS, _SCATTER_KEPT = 1024, 2.0, 32
# The search ends when a seed's orbit misses less than this share of the observations, or when a second seed does as
# well as the best to within this share.
_FEW_SHARE = 0.002


def _thinned(mjd_tdb: Floats, rows: Ints, size: int) -> Ints:
    """Return at most `size` of the rows, spread in time so that a crowded night displaces no lone observation."""
    if len(rows) <= size:
        return rows
    progress = np.concatenate([[0], np.cumsum(np.sqrt(np.minimum(np.diff(mjd_tdb[rows]), 30)))])
    return rows[np.unique(np.searchsorted(progress, np.linspace(0, progress[-1], size)))]


def _seeds(mjd_tdb: Floats) -> Iterator[Ints]:
    """Yield the rows of short arcs to start from.

    For each span in `_SEED_SPANS_D` these are the most evenly covered arc, and then the best one far from it in time.
    """
    distinct = np.flatnonzero(np.diff(mjd_tdb, prepend=-np.inf) > 0)
    times, tried = mjd_tdb[distinct], set()
    for span_d in _SEED_SPANS_D:
        ends = np.searchsorted(times, times + span_d, side="right")
        cover = np.concatenate([[0], np.cumsum(np.sqrt(np.minimum(np.diff(times), span_d / 8)))])
        score = np.where(ends - np.arange(len(times)) >= 3, cover[ends - 1] - cover, 0)
        for _ in range(2):
            first = int(score.argmax())
            if score[first] > 0 and (first, ends[first]) not in tried:
                tried.add((first, ends[first]))
                yield distinct[first : ends[first]]
            score[np.abs(times - times[first]) < 10 * span_d] = 0


def _guesses(problem: Problem, middle: int, nongrav: Floats) -> Floats:
    """Return starting orbits (n, 10) for a short arc, at the time of its observation `middle`.

    They are Gauss's solutions for two triplets of observations and, for each range in `RANGES_AU`, the orbit with the
    range rate that fits best.
    """

    def as_vectors(states: Floats) -> Floats:
        return np.hstack([states, np.tile(nongrav, (len(states), 1))])

    arc, last = problem.arc, len(problem.arc) - 1
    triplets = [[0, middle, last], [middle // 2, middle, (middle + last + 1) // 2]]
    apart_d = np.abs(arc.mjd_tdb - arc.mjd_tdb[middle])
    partner = np.abs(np.log(np.maximum(apart_d, 1e-30) / (apart_d.max() / 8))).argmin()
    grid = ranging(arc[np.array([middle, partner])])
    misfit = np.sqrt(problem.chi2(as_vectors(grid.reshape(-1, 6)))).sum(axis=1).reshape(grid.shape[:2])
    ladder = grid[np.arange(len(grid)), misfit.argmin(axis=1)]
    return as_vectors(np.vstack([*(gauss(arc[np.array(rows)]) for rows in triplets), ladder]))


def _rivals(problem: Problem, vectors: Floats) -> Solutions:
    """Correct `vectors`, and return the distinct minima that are nearly as good as the best, in order of cost."""
    found = correct(problem, vectors, tolerance=_TOLERANCE_SIGMAS, rounds=12)
    for _ in range(4):
        kept: list[int] = []
        for row in np.argsort(found.cost, kind="stable"):
            apart = (found.vectors[row] - found.vectors[kept])[:, problem.slots, None]
            is_new = (np.linalg.norm(found.factor[kept] @ apart, axis=(1, 2)) > 1).all()
            is_fair = found.cost[row] < 2 * found.cost.min() + _RIVAL_COST or found.remaining[row] > 1
            if not kept or (is_new and is_fair and np.isfinite(found.cost[row])):
                kept.append(row)
        found = found.take(kept[:_MAX_RIVALS])
        if (found.remaining < _TOLERANCE_SIGMAS).all() or found.remaining[0] == np.inf:
            break
        found = correct(problem, found.vectors, tolerance=_TOLERANCE_SIGMAS, rounds=12)
    order = np.argsort(found.cost, kind="stable")
    return found.take([row for row in order if found.cost[row] <= 2 * found.cost.min() + _RIVAL_COST])


def _afresh(problem: Problem, rows: Ints, nongrav: Floats) -> Solutions:
    """Solve a short arc from new guesses, ignoring earlier solutions. The epoch must be the time of an observation."""
    mjd_tdb = problem.arc.mjd_tdb
    anchor = np.searchsorted(mjd_tdb, problem.epoch_mjd_tdb)
    rows = np.union1d(_thinned(mjd_tdb, rows, _SEED_SIZE), [anchor])
    short = problem.on(rows)
    return _rivals(short, _guesses(short, int(np.searchsorted(rows, anchor)), nongrav))


def _scattered(problem: Problem, rivals: Solutions) -> Floats:
    """Draw many random orbits from the rivals' confidence regions, and return those that best fit the observations."""
    normal = np.random.default_rng(0).normal(size=(_SCATTER_SIZE, len(problem.slots), 1))
    parent = np.arange(_SCATTER_SIZE) % len(rivals.vectors)
    steps: Floats = (np.linalg.inv(rivals.factor)[parent] @ normal)[..., 0] * _SCATTER_SIGMAS
    vectors = rivals.vectors[parent] + problem.in_vector(steps)
    return vectors[np.argsort(np.median(problem.chi2(vectors), axis=1), kind="stable")[:_SCATTER_KEPT]]


def _extended(problem: Problem, rivals: Solutions, old: Ints, new: Ints) -> Solutions | None:
    """Refit the rivals to the rows `old` and `new` together. Return None if no solution fits both sets."""
    mjd_tdb = problem.arc.mjd_tdb
    rows, starts = np.union1d(old, new), rivals.vectors
    if np.ptp(mjd_tdb[rows]) < _SHORT_ARC_D:
        # A night or two may favour a nearby, Earth-like orbit so much that the true one was dropped.
        starts = np.vstack([starts, _afresh(problem, rows, starts[0, 6:]).vectors])
    old, new = _thinned(mjd_tdb, old, _STAGE_SIZE), _thinned(mjd_tdb, new, _STAGE_SIZE // 2)
    stage = problem.on(np.concatenate([old, new]))

    def misfit(solutions: Solutions) -> float:
        return max(np.median(part) for part in np.split(stage.chi2(solutions.vectors[:1])[0], [len(old)]))

    found = _rivals(stage, starts)
    if misfit(found) > 3**2:
        # After a long gap the cost has a minimum for every count of revolutions.
        starts = _scattered(problem.on(_thinned(mjd_tdb, new, 8)), rivals)
        found = _rivals(stage, np.vstack([found.vectors, starts]))
    return found if misfit(found) < BLUNDER_CHI**2 and np.isfinite(found.cost[0]) else None


def _grown(problem: Problem, seed: Ints, nongrav: Floats) -> tuple[Problem, Floats]:
    """Extend a seed's solutions over the whole arc, skipping observations that they cannot be made to fit.

    Returns the problem with its epoch in the middle of the seed, and the best orbit (1, 10) at that epoch.
    """
    mjd_tdb = problem.arc.mjd_tdb
    inner = mjd_tdb[seed[1:-1]]
    middle = inner[np.abs(inner - mjd_tdb[seed[[0, -1]]].mean()).argmin()]
    problem = replace(problem, epoch_mjd_tdb=float(middle))
    rivals = _afresh(problem, seed, nongrav)
    linked = np.isin(np.arange(len(mjd_tdb)), seed)
    waiting = ~linked
    while waiting.any() and np.isfinite(rivals.cost[0]):
        first, last = mjd_tdb[linked][[0, -1]]
        outside_d = np.maximum(first - mjd_tdb, mjd_tdb - last)
        reach_d = max(_GROWTH * (last - first), outside_d[waiting].min() + (last - first))
        new = waiting & (outside_d <= reach_d)
        waiting &= ~new
        if found := _extended(problem, rivals, np.flatnonzero(linked), np.flatnonzero(new)):
            rivals, linked = found, linked | new
        else:  # skip the observations near these too, which would fail one costly night after another
            waiting &= np.abs(mjd_tdb - np.median(mjd_tdb[new])) > reach_d / 10
    return problem, rivals.vectors[:1]


def agreeing(problem: Problem, vectors: Floats) -> Mask:
    """Return which observations lie within `BLUNDER_CHI` sigmas of an orbit (1, 10)."""
    return problem.chi2(vectors)[0] < BLUNDER_CHI**2


def first_orbit(problem: Problem, nongrav: Floats) -> Floats:
    """Return the orbit (1, 10) at the problem's epoch that agrees with the most observations, or NaN if none is found.

    Only the state is fitted; A1, A2, A3 and AMRAT keep the values in `nongrav`.
    """
    problem = replace(problem, slots=problem.slots[:6], robust=True, prior=True)
    best, best_share = np.concatenate([np.full(6, np.nan), nongrav])[None], 0.0
    for seed in _seeds(problem.arc.mjd_tdb):
        grown, vectors = _grown(problem, seed, nongrav)
        share = float(agreeing(grown, vectors).mean())
        is_confirmed = best_share > 0.5 and abs(share - best_share) < _FEW_SHARE
        if share > best_share:
            best, best_share = grown.at(problem.epoch_mjd_tdb, vectors)[1], share
        if is_confirmed or best_share > 1 - _FEW_SHARE:
            break
    return best
