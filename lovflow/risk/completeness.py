"""The account of what the search settled, and of the probability that lies where it did not.

The paper's generic completeness (section 2.2) says what a sampling would find if all were linear. This counts where
that did not hold.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lovflow.dynamics.model import EARTH, TARGET_PLANE_AU
from lovflow.lov.sampling import probability_between, probability_within, union
from lovflow.orbits.constants import Floats, Ints, Mask
from lovflow.orbits.fate import Fate
from lovflow.probing.point import TINY, Point
from lovflow.probing.sampled_lov import SampledLov
from lovflow.returns.classification import Survey
from lovflow.returns.geometry import is_sound
from lovflow.returns.table import Grouped
from lovflow.tables.codes import Outcome, Shape, Target
from lovflow.tables.rows import ACCOUNT, NO_RETURN, Rows, make_rows

_OUTCOMES = [each for each in Outcome if each > Outcome.END_OF_RETURN and each != Outcome.CANDIDATE]
_CELLS = [(body, outcome) for body in (Target.EARTH, Target.MOON) for outcome in _OUTCOMES]
_PIECE = np.dtype([("body", "i1"), ("outcome", "i1"), ("low", "f8"), ("high", "f8"), ("intervals", "i8"), ("ip", "f8")])
_IP_STEP = 2.0**-46  # sums of its multiples are exact, and so do not depend on the stretches
_VERDICT = np.dtype([("return_id", "i4"), ("outcome", "i1")])


class Tally(NamedTuple):
    """What one stretch of the LOV adds to the account."""

    pieces: Rows  # its intervals by body and outcome
    verdicts: Rows  # the outcome of each return, as far as it lies in the stretch
    unsound: Rows  # the approaches that have a NaN


class Completeness(NamedTuple):
    account: Rows
    unresolved_intervals: int
    unresolved_probability: float
    unresolved_ip: float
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


def _hitting_share(*ends: Rows) -> Floats:
    """Of a piece's σ, if its trace went at an even pace from one end through the target's centre to the other."""
    radius, distance = (sum(getattr(Point.many(end), name) for end in ends) for name in ("focused_radius", "distance"))
    return np.array(np.fmin(1, radius / (distance + TINY)))


def _pieces(body: Ints, outcome: Ints | int, low: Floats, high: Floats, share: Floats | float = 1.0) -> Rows:
    """Intervals as `_PIECE` rows. Those of one body and outcome are joined, so that millions become a few.

    `ip` is what those could hide, if each hit with its `share`.
    """
    ip = np.ceil(np.nan_to_num(probability_between(low, high) * share) / _IP_STEP) * _IP_STEP
    outcome, joined = np.broadcast_to(outcome, len(body)), []
    for cell in _CELLS:
        own = (body == cell[0]) & (outcome == cell[1])
        first, last = union(low[own], high[own])
        joined.append(make_rows(_PIECE, len(first), body=cell[0], outcome=cell[1], low=first, high=last))
        joined[-1]["intervals"][:1], joined[-1]["ip"][:1] = own.sum(), ip[own].sum()
    return np.concatenate(joined)


def tally(lov: SampledLov, grouped: Grouped, is_own: Mask, minima: Rows) -> tuple[Rows, Tally]:
    """The approaches of one stretch with the outcomes of their intervals, and its share of the account.

    `grouped` has the points next to the stretch too, and the `approach` of the stretch's `minima` is a row of it.
    """
    survey, approaches = Survey(lov, grouped, "return_id"), grouped.approaches.copy()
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

    worst = outcome.copy()  # of all that begins at each point
    worst[survey.rows] = np.maximum(worst[survey.rows], np.where(survey.near, Outcome.NO_MINIMUM, Outcome.TOO_FAR))
    np.maximum.at(worst, at[of_end], minima["outcome"][of_end])
    ids, inverse = np.unique(approaches["return_id"][is_own], return_inverse=True)
    verdicts = make_rows(_VERDICT, len(ids), return_id=ids)
    np.maximum.at(verdicts["outcome"], inverse, worst[is_own])

    # A piece that has an impactor is unresolved as well if some work on it gave up, since it may hide more.
    also = minima["gave_up"] & (minima["outcome"] != Outcome.UNRESOLVED)
    hidden = of_interval & (minima["outcome"] == Outcome.UNRESOLVED) & (outcome[at] != Outcome.UNRESOLVED)
    low, high = np.fmin(minima["sigma_from"], minima["sigma_in"]), np.fmax(minima["sigma_to"], minima["sigma_out"])
    left, right = left[is_own[left]], survey.rows[survey.left + 1][is_own[left]]
    own, share = approaches.compress(is_own), _hitting_share(approaches.take(at))
    pieces = [
        _pieces(
            approaches["body"][left],
            outcome[left],
            sigma[left],
            sigma[right],
            _hitting_share(*map(approaches.take, (left, right))),
        ),
        _pieces(minima["body"][of_end], minima["outcome"][of_end], low[of_end], high[of_end], share[of_end]),
        *(
            _pieces(minima["body"][each], Outcome.UNRESOLVED, low[each], high[each], share[each])
            for each in (also, hidden)
        ),
    ]
    return own, Tally(np.concatenate(pieces), verdicts, own[~is_sound(own)])


def _failures(grid: Floats, returns: Rows, unsound: Rows, attempts: Rows) -> Rows:
    """The intervals between virtual asteroids in which a point has a NaN, or was given up."""
    failed = attempts[attempts["gave_up"]]
    sigma = np.append(unsound["sigma"], failed["sigma"])
    # A scout belongs to no return. Its -1 picks the Earth, which is appended for it.
    body = np.append(unsound["body"], np.append(returns["body"], Target.EARTH)[failed["return_id"]])
    ends = np.clip([np.searchsorted(grid, sigma) - 1, np.searchsorted(grid, sigma, side="right")], 0, len(grid) - 1)
    body, before, after = np.unique(np.vstack([body, ends]), axis=1)
    return _pieces(body, Outcome.UNRESOLVED, grid[before], grid[after])


def account_for(
    grid: Floats, samples: Rows, returns: Rows, attempts: Rows, impactors: Rows, tallies: Sequence[Tally]
) -> Completeness:
    """From the tallies of all stretches. It fills the outcomes of `returns` in place."""
    pieces, verdicts, unsound = map(np.concatenate, zip(*tallies, strict=True))
    returns["outcome"][returns["outcome"] != Outcome.DENSIFIED] = Outcome.TOO_FAR
    np.maximum.at(returns["outcome"], verdicts["return_id"], verdicts["outcome"])
    returns["outcome"][unsound["return_id"]] = Outcome.UNRESOLVED
    returns["outcome"][np.setdiff1d(impactors["return_id"], NO_RETURN)] = Outcome.IMPACTOR
    pieces = np.concatenate([pieces, _failures(grid, returns, unsound, attempts)])

    def totals(which: Mask) -> tuple[int, float]:
        return int(pieces["intervals"][which].sum()), probability_within(pieces["low"][which], pieces["high"][which])

    account = make_rows(ACCOUNT, len(_CELLS), body=[body for body, _ in _CELLS], outcome=[each for _, each in _CELLS])
    for row, (body, each) in zip(account, _CELLS, strict=True):
        row["returns"] = np.sum((returns["body"] == body) & (returns["outcome"] == each))
        row["intervals"], row["probability"] = totals((pieces["body"] == body) & (pieces["outcome"] == each))
    is_open = pieces["outcome"] == Outcome.UNRESOLVED
    count, probability = totals(is_open)
    return Completeness(
        account, count, probability, min(probability, pieces["ip"][is_open].sum()), *_blind_spots(samples)
    )
