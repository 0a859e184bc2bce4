"""The search for the ranges at which orbits fit the arc, and for the window of range rates that fit at each.

At a fixed range the rest of the problem is nearly linear. So it is solved on a ladder of ranges, each of which is
called a rung. With rungs added where needed, the ladder follows the region whether it is a broad surface or a thin
curved ridge.
"""

from typing import NamedTuple

import numpy as np

from lovflow.orbits.constants import Floats, Ints, Mask
from lovflow.ranging.frame import FAINTEST_H_MAG, RANGE, RATE, ObserverFrame
from lovflow.ranging.settling import settle

# The region reaches out to this many sigmas. What lies beyond has a probability of about exp(-18), or 1.5e-8.
REACH_SIGMAS = 6.0
WHOLE_AU = np.geomspace(1e-5, 200, 69)  # from 1,500 km to beyond the farthest known object, in steps of 28 %
# Further range rates from which the first rungs are fitted, in half widths of the range rates that are bound to the
# Sun.
_STARTS = np.array([-0.6, 0.6])
_WIDEST_STEP = 0.1  # in ln(range), between rungs that matter
# A step shorter than this fraction of the region's extent is not halved for roughness. That ends the halving where the
# prior cuts the region off.
_FINEST_SHARE = 0.003
# Up to the first score, which is 4σ, the score may change by the second value in a step. Beyond it, it may change by
# the third.
_CORE_SCORE, _CORE_STEP, _TAIL_STEP = 16.0, 2.0, 8.0
_BEND_SHARE = 0.1  # a window may leave the straight line between its neighbours by this fraction of its width
_MARGIN = 1.05  # widens the range rates that are bound to the Sun, since their limit bulges between two rungs
_PASSES, _MOST_RUNGS = 30, 1000  # caps; real arcs need 35 to 130 rungs
# A hunch is a step in which an orbit may fit although none does at either end. This many hunches are halved in each
# pass, for this many passes.
_HUNCHES, _HUNCH_PASSES = 6, 14
_BARRIER_CHI2 = 9.0  # two minima with a rise of three sigmas between them are separate regions

# `score` is -2 ln of the probability per unit of ln(range), up to a constant.
RUNG = np.dtype([("point", "f8", (6,)), ("chi2", "f8"), ("score", "f8"), ("window", "f8", (2,))])


class Ladder(NamedTuple):
    """The best fit and the window of range rates at each range.

    `is_resolved` is false if a cap stopped the refinement.
    """

    rungs: np.ndarray  # RUNG rows by rising range
    is_resolved: bool

    @property
    def log_range(self) -> Floats:
        return np.log(self.rungs["point"][:, RANGE])

    @property
    def is_live(self) -> Mask:
        """Return which rungs lie within the region, with a score less than `REACH_SIGMAS`² above the best."""
        return self.rungs["score"] < self.rungs["score"].min() + REACH_SIGMAS**2

    def regions(self) -> tuple[Ints, Floats]:
        """Return the region of each rung, and the rough probability of each region.

        Regions are separated by a rise of the score between two minima, and are numbered by rising range.
        """
        score = np.minimum(self.rungs["score"] - self.rungs["score"].min(), REACH_SIGMAS**2)
        region, lowest, top = np.zeros(len(score), int), score[0], 0
        for rung, value in enumerate(score):
            if score[top] - max(lowest, value) > _BARRIER_CHI2:
                region[top:] += 1
                lowest, top = value, rung
            elif value < lowest:
                lowest, top = value, rung
            elif value > score[top]:
                top = rung
        mass = np.bincount(region, np.exp(-score / 2) * self.is_live * np.gradient(self.log_range))
        return region, mass / mass.sum()


@np.errstate(all="ignore")
def _rungs(frame: ObserverFrame, starts: Floats) -> np.ndarray:
    """Fit a RUNG row at each of n ranges, from k starting points (n, k, 6) for each.

    A rung keeps the best solution, and its window also covers the others that score within `REACH_SIGMAS`² of it.
    """
    found = settle(frame, starts.reshape(-1, 6), with_rate=True)
    middle, half = frame.bound_rates(found.points)
    sigma = 1 / np.abs(found.factor[:, RATE, RATE])
    low = np.maximum(middle - _MARGIN * half, found.points[:, RATE] - REACH_SIGMAS * sigma)
    high = np.minimum(middle + _MARGIN * half, found.points[:, RATE] + REACH_SIGMAS * sigma)
    width = np.minimum(high - low, np.sqrt(2 * np.pi) * sigma)
    score = found.chi2 - 2 * np.log(found.points[:, RANGE] * width)
    score[np.isnan(score) | (frame.h_mag(found.points) > FAINTEST_H_MAG)] = np.inf

    score, low, high = (each.reshape(starts.shape[:2]) for each in (score, low, high))
    best = np.arange(len(starts)) * starts.shape[1] + score.argmin(axis=1)
    counts = score <= score.min(axis=1, keepdims=True) + REACH_SIGMAS**2
    rungs = np.zeros(len(starts), RUNG)
    rungs["point"], rungs["chi2"], rungs["score"] = found.points[best], found.chi2[best], score.min(axis=1)
    rungs["window"] = np.column_stack(
        [low.min(axis=1, where=counts, initial=1), high.max(axis=1, where=counts, initial=-1)]
    )
    return rungs


@np.errstate(all="ignore")
def _steps_to_halve(ladder: Ladder, hunches: int) -> Ints:
    """Return the indices of the steps between rungs that need a new rung in their middle.

    A step in the region needs one if it is too wide, if the score changes too much in it, or if the window bends. Up to
    `hunches` steps outside the region are added, in which the slopes of the score leave room for an orbit that fits.
    """
    score, is_live, step = (
        ladder.rungs["score"] - ladder.rungs["score"].min(),
        ladder.is_live,
        np.diff(ladder.log_range),
    )
    lower, upper = np.minimum(score[:-1], score[1:]), np.maximum(score[:-1], score[1:])
    # About a minimum the score is convex, so within a step it stays above the slopes on both sides.
    slope = np.pad(np.diff(score) / step, 1, constant_values=np.nan)
    slope[~np.isfinite(slope)] = np.nan
    least = np.fmin(lower, np.fmax(score[:-1] + slope[:-2] * step, score[1:] - slope[2:] * step))

    window, share = ladder.rungs["window"], (step[:-1] / (step[:-1] + step[1:]))[:, None]
    off_line = np.abs(window[:-2] + share * (window[2:] - window[:-2]) - window[1:-1]).max(axis=1)
    is_bent = np.pad(is_live[:-2] & is_live[2:] & (off_line > _BEND_SHARE * np.diff(window[1:-1])[:, 0]), 1)

    matters = is_live[:-1] | is_live[1:]
    is_rough = (upper - least > np.where(least < _CORE_SCORE, _CORE_STEP, _TAIL_STEP)) | is_bent[:-1] | is_bent[1:]
    run = np.cumsum(~matters)
    extent = np.bincount(run, step * matters)[run]
    wanted = matters & ((step > _WIDEST_STEP) | (is_rough & (step > _FINEST_SHARE * extent)))
    may_hide = np.flatnonzero(~matters & (least < REACH_SIGMAS**2))
    return np.union1d(np.flatnonzero(wanted), may_hide[np.argsort(lower[may_hide], kind="stable")[:hunches]])


def ladder_of(frame: ObserverFrame, known: Floats, ranges_au: Floats) -> Ladder:
    """Build the ladder, and halve its steps until the region is resolved or a cap is met.

    The first rungs are at the `known` points (n, 6), which fit, and at `ranges_au`, which start with the angles of the
    middle known point.
    """
    starts = np.tile(known[len(known) // 2], (len(ranges_au), 1 + len(_STARTS), 1))
    starts[..., RANGE], starts[..., RATE] = ranges_au[:, None], 0
    middle, half = frame.bound_rates(starts[:, 0])
    starts[:, 1:, RATE] = middle[:, None] + half[:, None] * _STARTS
    rungs = _rungs(frame, np.concatenate([starts, np.repeat(known[:, None], starts.shape[1], axis=1)]))
    for done in range(_PASSES + 1):
        rungs = rungs[np.unique(rungs["point"][:, RANGE], return_index=True)[1]]
        steps = _steps_to_halve(Ladder(rungs, False), _HUNCHES * (done < _HUNCH_PASSES))
        if not len(steps) or done == _PASSES or len(rungs) + len(steps) > _MOST_RUNGS:
            break
        near, far = rungs["point"][steps], rungs["point"][steps + 1]
        starts = np.stack([(near + far) / 2, near, far], axis=1)
        starts[..., RANGE] = np.sqrt(near[:, RANGE] * far[:, RANGE])[:, None]
        rungs = np.concatenate([rungs, _rungs(frame, starts)])
    return Ladder(rungs, not len(steps))
