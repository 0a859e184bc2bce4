"""The account of what the search settled, and of the probability that lies where it did not.

The paper's generic completeness (section 2.2) says what a sampling would find if all were linear. This counts where
that did not hold.
"""

from typing import NamedTuple

import numpy as np

from lovflow.dynamics.model import EARTH, TARGET_PLANE_AU
from lovflow.lov.sampling import probability_within
from lovflow.orbits.constants import Floats, Ints, Mask
from lovflow.orbits.fate import Fate
from lovflow.probing.sampled_lov import SampledLov
from lovflow.returns.classification import Survey
from lovflow.returns.geometry import is_sound
from lovflow.returns.table import Grouped
from lovflow.tables.codes import Outcome, Shape, Target
from lovflow.tables.rows import ACCOUNT, NO_RETURN, Rows, make_rows

_OUTCOMES = [each for each in Outcome if each > Outcome.END_OF_RETURN and each != Outcome.CANDIDATE]


class Completeness(NamedTuple):
    account: Rows
    unresolved_intervals: int
    unresolved_probability: float
    cut_probability: float
    scattered_probability: float


def _blind_spots(samples: Rows) -> tuple[float, float]:
    """The probability that was not sampled, and that between neighbours which drift a target plane apart."""
    sigma = samples["sigma"]
    failed = np.isin(samples["fate"], (Fate.NOT_COMPUTED, Fate.NO_ORBIT, Fate.STALLED))
    edges, failed = np.concatenate([[-np.inf], sigma, [np.inf]]), np.concatenate([[True], failed, [True]])
    cut = failed[:-1] | failed[1:]
    apart = np.maximum(samples["drift_au"][:-1], samples["drift_au"][1:]) * np.diff(sigma) > 2 * TARGET_PLANE_AU[EARTH]
    return probability_within(edges[:-1][cut], edges[1:][cut]), probability_within(sigma[:-1][apart], sigma[1:][apart])


def _failures(grid: Floats, grouped: Grouped, attempts: Rows) -> tuple[Ints, Floats, Floats]:
    """The body and the ends of each interval between virtual asteroids in which a point has a NaN, or was given up."""
    unsound, failed = grouped.approaches[~is_sound(grouped.approaches)], attempts[attempts["gave_up"]]
    sigma = np.append(unsound["sigma"], failed["sigma"])
    # A scout belongs to no return. Its -1 picks the Earth, which is appended for it.
    body = np.append(unsound["body"], np.append(grouped.returns["body"], Target.EARTH)[failed["return_id"]])
    ends = np.clip([np.searchsorted(grid, sigma) - 1, np.searchsorted(grid, sigma, side="right")], 0, len(grid) - 1)
    body, before, after = np.unique(np.vstack([body, ends]), axis=1)
    return body, grid[before], grid[after]


def account_for(
    lov: SampledLov, samples: Rows, grouped: Grouped, attempts: Rows, minima: Rows, impactors: Rows
) -> Completeness:
    """Fills the outcomes of `grouped` in place, since its approaches can be millions."""
    survey = Survey(lov, grouped, "return_id")
    approaches, returns = grouped
    left, sigma = survey.rows[survey.left], approaches["sigma"]
    following = np.full(len(approaches), np.nan)
    following[left] = sigma[survey.rows[survey.left + 1]]

    # A search counts if its piece is still an interval, or an open end, of the final returns.
    at, is_end = minima["approach"], minima["shape"] >= Shape.HEAD
    is_first = np.isin(at, survey.rows[survey.is_first])
    of_interval = ~is_end & (minima["sigma_to"] == following[at])
    of_end = is_end & np.where(minima["sigma_to"] > sigma[at], np.isnan(following[at]), is_first)
    of_end |= minima["shape"] >= Shape.IMPACTING_RUN

    outcome = approaches["interval_outcome"]
    approaches["interval_shape"], outcome[:] = Shape.TAIL, Outcome.END_OF_RETURN
    approaches["interval_shape"][left], outcome[left] = survey.shape, survey.outcomes()
    np.maximum.at(outcome, at[of_interval], minima["outcome"][of_interval])

    is_final = returns["outcome"] != Outcome.DENSIFIED
    returns["outcome"][is_final] = Outcome.TOO_FAR
    returns["outcome"][survey.ids[survey.near]] = Outcome.NO_MINIMUM
    np.maximum.at(returns["outcome"], approaches["return_id"][left], outcome[left])
    np.maximum.at(returns["outcome"], approaches["return_id"][at[of_end]], minima["outcome"][of_end])

    returns["outcome"][survey.ids[~survey.is_sound]] = Outcome.UNRESOLVED
    returns["outcome"][np.setdiff1d(impactors["return_id"], NO_RETURN)] = Outcome.IMPACTOR

    # A piece that has an impactor is unresolved as well if some work on it gave up, since it may hide more.
    also = minima[minima["gave_up"] & (minima["outcome"] != Outcome.UNRESOLVED)]
    hidden = minima[of_interval & (minima["outcome"] == Outcome.UNRESOLVED) & (outcome[at] != Outcome.UNRESOLVED)]
    failed_body, failed_low, failed_high = _failures(lov.grid, grouped, attempts)
    searched = np.concatenate([minima[of_end], also, hidden])
    pieces = np.concatenate([approaches["body"][left], searched["body"], failed_body])
    results = np.concatenate([outcome[left], minima["outcome"][of_end]])
    results = np.pad(results, (0, len(pieces) - len(results)), constant_values=Outcome.UNRESOLVED)
    low = np.concatenate([sigma[left], np.fmin(searched["sigma_from"], searched["sigma_in"]), failed_low])
    high = np.concatenate([following[left], np.fmax(searched["sigma_to"], searched["sigma_out"]), failed_high])

    def probability(which: Mask) -> float:
        return probability_within(low[which], high[which])

    cells = [(body, each) for body in (Target.EARTH, Target.MOON) for each in _OUTCOMES]
    account = make_rows(
        ACCOUNT,
        len(cells),
        body=[body for body, _ in cells],
        outcome=[each for _, each in cells],
        returns=[np.sum((returns["body"] == body) & (returns["outcome"] == each)) for body, each in cells],
        intervals=[np.sum((pieces == body) & (results == each)) for body, each in cells],
        probability=[probability((pieces == body) & (results == each)) for body, each in cells],
    )
    return Completeness(
        account,
        int(np.count_nonzero(results == Outcome.UNRESOLVED)),
        probability(results == Outcome.UNRESOLVED),
        *_blind_spots(samples),
    )
