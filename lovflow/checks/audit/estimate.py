"""An impactor's probability by importance sampling, from nothing but a count of hits.

Orbits are drawn beside the LOV, and each gets a σ in a narrow window instead of anywhere. The window is not predicted
on a target plane. It is put where the orbit shadows the impactor's own: where the two stay closest in space on their
way to the impact. Wherever it is put, the count is right for the hits inside it.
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
from lovflow.tables.rows import Rows

_LINES, _PER_LINE = 48, 12  # in a round: placing a window costs about half as much as its orbits
_MOST_ROUNDS, _AIM = 8, 0.025  # rounds go on until the standard error is this share
_DATES = 40  # at which orbits are compared. They end a tenth of the way, or five days, before the impact
_LINEAR_AU = 0.002  # two orbits this close still differ as their partials say, also through a deep encounter
_SHADOW_STEPS, _SETTLED_SHARE = 8, 0.05  # Newton's steps, until the last is this share of the window
_WINDOW_SHARE = 1.5  # of the impactor's stretch, at first
_EDGE_SHARE, _WIDENINGS = 0.85, 3  # a window is made longer, so often, if hits lie beyond this share of its half length
_EDGE_HITS = 0.01  # the share of the hits that may lie there all the same
_DEFENSIVE = 0.5  # the share of the lines that are drawn from the true density, and not about the representative


class Recount(NamedTuple):
    """`listed_ip` is that of all listed impactors in the window, on the date. `error` is the standard error."""

    listed_ip: float
    impactors: int
    ip: float
    error: float
    hits: int


def _paths(lov: SampledLov, dates: Floats, sigma: Floats, lateral: Floats, columns: int) -> tuple[Floats, Floats]:
    """Positions (n, dates, 3) and their partials (n, dates, columns, 3); NaN once an orbit has ended."""
    points = lov.curve.points(sigma, lateral, columns=columns)
    states, partials = states_at(lov.model, lov.curve.epoch_mjd_tdb, points.vectors, dates, points.variations)
    return states[..., :3], partials[..., :3]


class _Shadow:
    """The paths of two orbits of the impactor's line, one near each end of its stretch.

    Two are used because they lie on both arms of a fold, where one alone could not tell a change of σ from one across.
    """

    def __init__(self, lov: SampledLov, row: np.void, centre: float, half: float) -> None:
        epoch, first_mjd_tdb = lov.curve.epoch_mjd_tdb, float(span_mjd_tdb(row, 0)[0])
        last = first_mjd_tdb - min(0.1 * (first_mjd_tdb - epoch), 2 * SAME_DATE_D)
        self.lov, self.dates = lov, np.linspace(epoch, last, _DATES + 1)[1:]
        self.sigma, self.half = np.clip(centre + np.array([-half, half]) / 2, *lov.sigma_limits), half
        dimension = lov.curve.dimension
        self.positions, partials = _paths(lov, self.dates, self.sigma, np.zeros((2, dimension - 1)), dimension)
        self.tangents = np.nan_to_num(partials[:, :, 0])
        self.shear = (
            np.einsum("edk,edck->c", self.tangents, np.nan_to_num(partials[:, :, 1:])) / (self.tangents**2).sum()
        )

    def shifts(self, lateral: Floats) -> Floats:
        """For each line, the change of σ at which it shadows the two paths."""
        shift, moving = -lateral @ self.shear, np.arange(len(lateral))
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


def _window(row: np.void, impactors: Rows, half: float, rounding_sigma: float) -> tuple[float, float, Mask]:
    """The centre and half length of a window that holds whole the listed impactors of the date which it touches."""
    centre, on_date = (row["sigma_in"] + row["sigma_out"]) / 2, is_on_date(impactors, row["body"], row["mjd_tdb"])
    low, high, pad = centre - half, centre + half, SCATTER * rounding_sigma
    while True:
        held = on_date & (impactors["sigma_out"] + pad >= low) & (impactors["sigma_in"] - pad <= high)
        wider = min(low, impactors["sigma_in"][held].min() - pad), max(high, impactors["sigma_out"][held].max() + pad)
        if wider == (low, high):
            return (low + high) / 2, (high - low) / 2, held
        low, high = wider


def _draw_lines(generator: np.random.Generator, place: Floats, shear: Floats, centre: float) -> tuple[Floats, Floats]:
    """Lateral places and their weights. Half are about the likeliest line that is expected to hit."""
    mean = place + shear * (centre - shear @ place) / (1 + shear @ shear)
    lateral = generator.standard_normal((_LINES, len(place)))
    lateral[int(_DEFENSIVE * _LINES) :] += mean
    return lateral, 1 / (_DEFENSIVE + (1 - _DEFENSIVE) * np.exp(lateral @ mean - mean @ mean / 2))


def _count(
    lov: SampledLov, row: np.void, listed: Rows, centre: float, half: float, generator: np.random.Generator
) -> tuple[Floats, int, bool]:
    """Each line's weighted probability, the number of hits, and whether too many of them lie at the window's edge."""
    shadow, place = _Shadow(lov, row, centre, half), row["lateral"][: lov.curve.dimension - 1]
    firsts, lasts = span_mjd_tdb(listed, SAME_DATE_D)
    first, last = firsts.min(), lasts.max()
    values, hits, at_edge = np.zeros(0), 0, 0.0
    for _ in range(_MOST_ROUNDS):
        lateral, weight = _draw_lines(generator, place, shadow.shear, centre)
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
    """A σ in each of `_PER_LINE` equally probable parts of each window (n, 1), and the probability of a part."""
    share = (np.arange(_PER_LINE) + generator.random((len(low), _PER_LINE))) / _PER_LINE
    return quantile_between(low, high, share), probability_between(low, high) / _PER_LINE


def recount(lov: SampledLov, impactors: Rows, number: int, seed: int) -> Recount:
    """Count anew the probability of one impactor, with those of its date that lie too close to be told apart."""
    row, generator = impactors[number], np.random.default_rng([seed, number])
    half = _WINDOW_SHARE / 2 * (row["sigma_out"] - row["sigma_in"]) + (SCATTER + 1) * lov.rounding_sigma
    for attempt in range(_WIDENINGS + 1):
        centre, half, held = _window(row, impactors, half, lov.rounding_sigma)
        values, hits, is_cut = _count(lov, row, impactors[held], centre, half, generator)
        if not is_cut:
            break
        half *= 2 + attempt
    # A count that found nothing, or whose window still cuts the impactor, says nothing.
    error = values.std(ddof=1) / math.sqrt(len(values)) if hits and not is_cut else math.nan
    return Recount(min(1.0, impactors["ip"][held].sum()), int(held.sum()), values.mean(), error, hits)
