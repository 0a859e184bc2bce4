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
from lovflow.returns.prospects import hitting_share, interval_share, lateral_share, line_probability
from lovflow.returns.table import Grouped
from lovflow.tables.codes import Integral, Outcome, Shape, Target
from lovflow.tables.rows import (
    ACCOUNT,
    NO_RETURN,
    AccountRows,
    ApproachRows,
    AttemptRows,
    ImpactorRows,
    MinimumRows,
    ReturnRows,
    Rows,
    SampleRows,
    make_rows,
)

_OUTCOMES = [each for each in Outcome if each > Outcome.END_OF_RETURN and each != Outcome.CANDIDATE]
_CELLS = [(body, outcome) for body in (Target.EARTH, Target.MOON) for outcome in _OUTCOMES]
_PIECE = np.dtype([("body", "i1"), ("outcome", "i1"), ("low", "f8"), ("high", "f8"), ("intervals", "i8"), ("ip", "f8")])
# Probabilities are rounded up to multiples of this, so that their sums are exact and do not depend on the partitions.
_IP_STEP = 2.0**-46
_LOCATED_SHARE = 0.5  # a point is at its minimum if the tangent puts that within this fraction of its distance
_BENT_FACTOR = 2  # a bent trace can give so many times the probability of a straight one, as it may pass twice
# A sampling with few hits can fall short of the truth by more than its confidence bounds say, so they get this factor.
_SAMPLING_FACTOR = 4
_VERDICT = np.dtype([("return_id", "i4"), ("outcome", "i1")])


class Tally(NamedTuple):
    """The contribution of one partition to the completeness account."""

    pieces: Rows  # its intervals by body and outcome
    verdicts: Rows  # the outcome of each return, as far as it lies in the partition
    unsound: ApproachRows  # the approaches that have a NaN


class Completeness(NamedTuple):
    """The table `completeness` as `account`, and the variables of the table `summary` that come with it."""

    account: AccountRows
    unresolved_intervals: int
    unresolved_probability: float
    unresolved_ip: float
    cut_probability: float
    scattered_probability: float


def _blind_spots(samples: SampleRows) -> tuple[float, float]:
    """Return `cut_probability` and `scattered_probability`, which measure where the sweep could not see.

    The first lies beyond the LOV's tips or next to an orbit that could not be propagated. The second lies between
    neighbours that drift a whole target plane apart.
    """
    sigma = samples["sigma"]
    failed = np.isin(samples["fate"], (Fate.NOT_COMPUTED, Fate.NO_ORBIT, Fate.STALLED))
    edges, failed = np.concatenate([[-np.inf], sigma, [np.inf]]), np.concatenate([[True], failed, [True]])
    cut = failed[:-1] | failed[1:]
    apart = np.maximum(samples["drift_au"][:-1], samples["drift_au"][1:]) * np.diff(sigma) > 2 * TARGET_PLANE_AU[EARTH]
    return probability_within(edges[:-1][cut], edges[1:][cut]), probability_within(sigma[:-1][apart], sigma[1:][apart])


def _ip_at_minimum(minima: MinimumRows, start: ApproachRows, impactors: ImpactorRows) -> Floats:
    """Return the probability that could hit about each minimum, or NaN if its search did not get there.

    It is limited by the stretching at the minimum. If the minimum has an impactor that was sampled, it is also limited
    by the upper bound of that sampling. `start` is the approach at which each search began.
    """
    point = Point.many(minima)
    is_located = point.impact | (abs(point.to_minimum) * point.lov_stretching < _LOCATED_SHARE * point.distance)
    by_stretching = _BENT_FACTOR * line_probability(point) * lateral_share(start)
    ip_high = np.where(impactors["integral"] == Integral.IMPORTANCE_SAMPLING, impactors["ip_high"], np.nan)
    by_sampling = _SAMPLING_FACTOR * np.append(ip_high, np.nan)[minima["impactor"]]  # no impactor is -1, so NaN
    return np.where(is_located, np.fmin(by_stretching, by_sampling), np.nan)


def _pieces(body: Ints, outcome: Ints | int, low: Floats, high: Floats, share: Floats | float = 1.0) -> Rows:
    """Return intervals of σ as `_PIECE` rows.

    Intervals of one body and outcome are merged where they meet, so that millions become a few. The first row of each
    body and outcome holds the totals: the number of `intervals`, and the `ip` that they could hide if the fraction
    `share` of each one hit.
    """
    ip = np.ceil(np.nan_to_num(probability_between(low, high) * share) / _IP_STEP) * _IP_STEP
    outcome, joined = np.broadcast_to(outcome, len(body)), []
    for cell in _CELLS:
        own = (body == cell[0]) & (outcome == cell[1])
        first, last = union(low[own], high[own])
        joined.append(make_rows(_PIECE, len(first), body=cell[0], outcome=cell[1], low=first, high=last))
        joined[-1]["intervals"][:1], joined[-1]["ip"][:1] = own.sum(), ip[own].sum()
    return np.concatenate(joined)


def tally(
    lov: SampledLov, grouped: Grouped, is_own: Mask, minima: MinimumRows, impactors: ImpactorRows
) -> tuple[ApproachRows, Tally]:
    """Return one partition's approaches with the shapes and outcomes of their intervals, and the partition's `Tally`.

    `grouped` holds the approaches of the whole window, and `is_own` marks those of the partition. `minima` are the
    partition's, and their field `approach` must be a row of `grouped.approaches`. `impactors` are all the object's.
    """
    survey, approaches = Survey(lov, grouped, "return_id"), grouped.approaches.copy()
    left, sigma = survey.rows[survey.left], approaches["sigma"]
    right = survey.rows[survey.left + 1]
    following, next_but_one = np.full((2, len(approaches)), np.nan)  # the σ of the next two points of each return
    following[left] = sigma[right]
    next_but_one[left] = following[right]

    # A search counts if its piece is still an interval, or an open end, of the final returns.
    at, is_end = minima["approach"], minima["shape"] >= Shape.HEAD
    is_first = np.isin(at, survey.rows[survey.is_first])
    of_interval = ~is_end & (minima["sigma_to"] == following[at])
    of_end = is_end & np.where(minima["sigma_to"] > sigma[at], np.isnan(following[at]), is_first)
    of_end |= minima["shape"] == Shape.IMPACTING_RUN
    # A piece near the rim spans one interval or two. It counts unless densification has put more points inside it.
    is_undivided = (minima["sigma_to"] == following[at]) | (minima["sigma_to"] == next_but_one[at])
    of_end = np.where(minima["shape"] == Shape.NEAR_RIM, is_undivided, of_end)

    outcome = approaches["interval_outcome"]
    approaches["interval_shape"], outcome[:] = Shape.TAIL, Outcome.END_OF_RETURN
    approaches["interval_shape"][left], outcome[left] = survey.shape, survey.outcomes()
    np.maximum.at(outcome, at[of_interval], minima["outcome"][of_interval])

    worst = outcome.copy()  # the highest outcome of any interval or open end that begins at each point
    worst[survey.rows] = np.maximum(worst[survey.rows], np.where(survey.near, Outcome.NO_MINIMUM, Outcome.TOO_FAR))
    np.maximum.at(worst, at[of_end], minima["outcome"][of_end])
    ids, inverse = np.unique(approaches["return_id"][is_own], return_inverse=True)
    verdicts = make_rows(_VERDICT, len(ids), return_id=ids)
    np.maximum.at(verdicts["outcome"], inverse, worst[is_own])

    # A piece that has an impactor is unresolved as well if some work on it gave up, since it may hide more.
    also = minima["gave_up"] & (minima["outcome"] != Outcome.UNRESOLVED)
    hidden = of_interval & (minima["outcome"] == Outcome.UNRESOLVED) & (outcome[at] != Outcome.UNRESOLVED)
    low, high = np.fmin(minima["sigma_from"], minima["sigma_in"]), np.fmax(minima["sigma_to"], minima["sigma_out"])
    # If a search got to its minimum, and only the later work gave up, the rest of its piece is settled.
    start = approaches.take(at)
    at_minimum = _ip_at_minimum(minima, start, impactors)
    share = np.fmin(hitting_share(start), at_minimum / (probability_between(low, high) + TINY))
    left, right = left[is_own[left]], right[is_own[left]]
    own = approaches.compress(is_own)
    pieces = [
        _pieces(
            approaches["body"][left],
            outcome[left],
            sigma[left],
            sigma[right],
            interval_share(approaches.take(left), approaches.take(right), lov.sigma_max),
        ),
        _pieces(minima["body"][of_end], minima["outcome"][of_end], low[of_end], high[of_end], share[of_end]),
        *(
            _pieces(minima["body"][each], Outcome.UNRESOLVED, low[each], high[each], share[each])
            for each in (also, hidden)
        ),
    ]
    return own, Tally(np.concatenate(pieces), verdicts, own[~is_sound(own)])


def _failures(grid: Floats, returns: ReturnRows, unsound: ApproachRows, attempts: AttemptRows) -> Rows:
    """Return unresolved pieces for the intervals between virtual asteroids where a point has a NaN or was given up."""
    failed = attempts[attempts["gave_up"]]
    sigma = np.append(unsound["sigma"], failed["sigma"])
    # A scout belongs to no return. Its -1 picks the Earth, which is appended for it.
    body = np.append(unsound["body"], np.append(returns["body"], Target.EARTH)[failed["return_id"]])
    ends = np.clip([np.searchsorted(grid, sigma) - 1, np.searchsorted(grid, sigma, side="right")], 0, len(grid) - 1)
    body, before, after = np.unique(np.vstack([body, ends]), axis=1)
    return _pieces(body, Outcome.UNRESOLVED, grid[before], grid[after])


def account_for(
    grid: Floats,
    samples: SampleRows,
    returns: ReturnRows,
    attempts: AttemptRows,
    impactors: ImpactorRows,
    tallies: Sequence[Tally],
) -> Completeness:
    """Combine the tallies of all partitions into the account, and fill in the outcomes of `returns` in place."""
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
