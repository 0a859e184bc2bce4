"""Estimates an impactor's probability by importance sampling, using only a count of hits.

Lines parallel to the LOV are drawn at random, and each is sampled only in a narrow window of σ. The window is not
predicted on a target plane. It is put where the line's orbits shadow the impactor's own, that is, where they stay
closest to them in space on the way to the impact. Wherever the window is put, the count is right for the hits inside
it.
"""

import math
from typing import NamedTuple

import numpy as np

from lovflow.checks.audit.recall import SAME_DATE_D, SCATTER, impacts, is_on_date
from lovflow.dynamics.propagation import states_at
from lovflow.lov.sampling import probability_between, quantile_between
from lovflow.orbits.constants import Floats, Mask
from lovflow.probing.sampled_lov import SampledLov
from lovflow.risk.dates import span_mjd_tdb
from lovflow.tables.codes import Layer
from lovflow.tables.rows import ImpactorRows

# Lines in a round, and orbits on each line. Placing a line's window costs about half as much as propagating its orbits.
_LINES, _PER_LINE = 48, 12
_MOST_ROUNDS, _AIM = 8, 0.025  # rounds go on until the relative standard error is below `_AIM`
# The number of dates at which orbits are compared. The last is five days before the impact, or a tenth of the time from
# the epoch if that is less.
_DATES = 40
# The difference between two orbits this close is still linear in their partials, even through a deep encounter.
_LINEAR_AU = 0.002
# The most Newton steps, and the share of the window's half length below which a step counts as converged.
_SHADOW_STEPS, _SETTLED_SHARE = 8, 0.05
_WINDOW_SHARE = 1.5  # the window's first length, as a multiple of the impactor's interval of σ
# A window is widened, at most `_WIDENINGS` times, if hits lie beyond `_EDGE_SHARE` of its half length.
_EDGE_SHARE, _WIDENINGS = 0.85, 3
_EDGE_HITS = 0.01  # the share of the hits' probability that may lie that near the edge without a widening
_DEFENSIVE = 0.5  # the share of the lines that are drawn from the true density, and not about the representative


class Recount(NamedTuple):
    """The audit's estimate `ip` of a probability, with its standard `error` and the number of `hits` behind it.

    `listed_ip` is the sum over all listed impactors of that date in the window, and `impactors` is their number.
    """

    listed_ip: float
    impactors: int
    ip: float
    error: float
    hits: int


def _paths(lov: SampledLov, dates: Floats, sigma: Floats, lateral: Floats, columns: int) -> tuple[Floats, Floats]:
    """Propagate orbits; return positions (n, dates, 3) and partials (n, dates, columns, 3), NaN once an orbit ends."""
    points = lov.curve.points(sigma, lateral, columns=columns)
    states, partials = states_at(lov.model, lov.curve.epoch_mjd_tdb, points.vectors, dates, points.variations)
    return states[..., :3], partials[..., :3]


class _Shadow:
    """The paths of two reference orbits on the LOV, one on each side of the window's centre.

    Two are used so that they lie on both arms of a fold, where one alone could not tell a change of σ from a lateral
    one. An impactor that only the search of the full space has found lies beside the LOV. Its window, and so its
    reference orbits, are on the line of its representative, at the lateral place `base`.
    """

    def __init__(self, lov: SampledLov, row: np.void, centre: float, half: float) -> None:
        epoch, first_mjd_tdb = lov.curve.epoch_mjd_tdb, float(span_mjd_tdb(row, 0)[0])
        last = first_mjd_tdb - min(0.1 * (first_mjd_tdb - epoch), 2 * SAME_DATE_D)
        self.lov, self.dates = lov, np.linspace(epoch, last, _DATES + 1)[1:]
        self.sigma, self.half = np.clip(centre + np.array([-half, half]) / 2, *lov.sigma_limits), half
        dimension = lov.curve.dimension
        self.base = row["lateral"][: dimension - 1] * (row["found_by"] == Layer.FULL_SPACE)
        self.positions, partials = _paths(lov, self.dates, self.sigma, np.tile(self.base, (2, 1)), dimension)
        self.tangents = np.nan_to_num(partials[:, :, 0])
        self.shear = (
            np.einsum("edk,edck->c", self.tangents, np.nan_to_num(partials[:, :, 1:])) / (self.tangents**2).sum()
        )

    def shifts(self, lateral: Floats) -> Floats:
        """Return, for each line, the shift in σ at which its orbits stay closest to the two reference paths."""
        shift, moving = (self.base - lateral) @ self.shear, np.arange(len(lateral))
        enough = _SETTLED_SHARE * self.half + self.lov.rounding_sigma
        for _ in range(_SHADOW_STEPS):
            sigma = (shift[moving, None] + self.sigma).ravel()
            gap = _paths(self.lov, self.dates, sigma, np.repeat(lateral[moving], 2, axis=0), 0)[0]
            gap = gap.reshape(-1, 2, _DATES, 3) - self.positions
            is_close = np.logical_and.accumulate(np.linalg.norm(gap, axis=3) < _LINEAR_AU, axis=2)[..., None]
            tangents = np.where(is_close, self.tangents, 0)
            step = -(np.nan_to_num(gap) * tangents).sum(axis=(1, 2, 3)) / ((tangents**2).sum(axis=(1, 2, 3)) + 1e-300)
            shift[moving] += step
            moving = moving[abs(step) > enough]
            if not len(moving):
                break
        return shift


def _window(row: np.void, impactors: ImpactorRows, half: float, rounding_sigma: float) -> tuple[float, float, Mask]:
    """Widen a window of σ until every listed impactor of the date that it touches lies wholly inside.

    Return the window's centre, its half length, and a mask of those impactors.
    """
    centre, on_date = (row["sigma_in"] + row["sigma_out"]) / 2, is_on_date(impactors, row["body"], row["mjd_tdb"])
    low, high, pad = centre - half, centre + half, SCATTER * rounding_sigma
    while True:
        held = on_date & (impactors["sigma_out"] + pad >= low) & (impactors["sigma_in"] - pad <= high)
        wider = min(low, impactors["sigma_in"][held].min() - pad), max(high, impactors["sigma_out"][held].max() + pad)
        if wider == (low, high):
            return (low + high) / 2, (high - low) / 2, held
        low, high = wider


def _draw_lines(generator: np.random.Generator, place: Floats, shear: Floats, centre: float) -> tuple[Floats, Floats]:
    """Draw the lateral coordinates of one round's lines, and return them with their importance weights.

    Half come from the true density. The others are centred on the likeliest line that is expected to hit.
    """
    mean = place + shear * (centre - shear @ place) / (1 + shear @ shear)
    lateral = generator.standard_normal((_LINES, len(place)))
    lateral[int(_DEFENSIVE * _LINES) :] += mean
    return lateral, 1 / (_DEFENSIVE + (1 - _DEFENSIVE) * np.exp(lateral @ mean - mean @ mean / 2))


def _count(
    lov: SampledLov, row: np.void, listed: ImpactorRows, centre: float, half: float, generator: np.random.Generator
) -> tuple[Floats, int, bool]:
    """Sample lines in rounds, until the estimate is precise enough or the window proves too short.

    Return each line's weighted probability, the number of hits, and whether too many lie at the window's edge.
    """
    shadow, place = _Shadow(lov, row, centre, half), row["lateral"][: lov.curve.dimension - 1]
    firsts, lasts = span_mjd_tdb(listed, SAME_DATE_D)
    first, last = firsts.min(), lasts.max()
    values, hits, at_edge = np.zeros(0), 0, 0.0
    for _ in range(_MOST_ROUNDS):
        lateral, weight = _draw_lines(generator, place, shadow.shear, centre + shadow.shear @ shadow.base)
        middle = centre + shadow.shifts(lateral)[:, None]
        sigma, mass = _in_window(middle - half, middle + half, generator)
        found = impacts(lov, sigma.ravel(), np.repeat(lateral, _PER_LINE, axis=0), last)
        is_hit = ((found.body == row["body"]) & (found.mjd_tdb > first)).reshape(sigma.shape)
        terms = weight[:, None] * mass * is_hit
        values, hits = np.append(values, terms.sum(axis=1)), hits + int(is_hit.sum())
        at_edge += terms[abs(sigma - middle) > _EDGE_SHARE * half].sum()
        if at_edge > _EDGE_HITS * values.sum() or values.std() < _AIM * values.mean() * math.sqrt(len(values)):
            break
    return values, hits, at_edge > _EDGE_HITS * values.sum()


def _in_window(low: Floats, high: Floats, generator: np.random.Generator) -> tuple[Floats, Floats]:
    """Draw one σ in each of `_PER_LINE` equally probable parts of each window (n, 1).

    Return those σ, and the probability of one part of each window.
    """
    share = (np.arange(_PER_LINE) + generator.random((len(low), _PER_LINE))) / _PER_LINE
    return quantile_between(low, high, share), probability_between(low, high) / _PER_LINE


def recount(lov: SampledLov, impactors: ImpactorRows, number: int, seed: int) -> Recount:
    """Estimate anew the probability of one impactor, together with any of its date that are too close to separate."""
    row, generator = impactors[number], np.random.default_rng([seed, number])
    half = _WINDOW_SHARE / 2 * (row["sigma_out"] - row["sigma_in"]) + (SCATTER + 1) * lov.rounding_sigma
    for attempt in range(_WIDENINGS + 1):
        centre, half, held = _window(row, impactors, half, lov.rounding_sigma)
        values, hits, is_cut = _count(lov, row, impactors[held], centre, half, generator)
        if not is_cut:
            break
        half *= 2 + attempt
    # The error is NaN if the count found no hit, or if its window still cuts off part of the impactor.
    error = values.std(ddof=1) / math.sqrt(len(values)) if hits and not is_cut else math.nan
    return Recount(min(1.0, impactors["ip"][held].sum()), int(held.sum()), values.mean(), error, hits)
