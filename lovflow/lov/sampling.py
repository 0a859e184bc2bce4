"""The values of σ at which the virtual asteroids sample the LOV, and the probabilities of intervals of σ."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from lovflow.dynamics.model import TARGET_PLANE_RADII
from lovflow.errors import InputError
from lovflow.orbits.constants import Floats

MAX_VIRTUAL_ASTEROIDS = 500_001
_SHORT_SIGMA = 1e-5  # over this the density is constant to ten digits


def _too_many() -> InputError:
    return InputError(f"these settings give more than {MAX_VIRTUAL_ASTEROIDS:,} virtual asteroids, which is the limit")


def probability_grid(ip_star: float, sigma_max: float, max_step: float) -> Floats:
    """Return values of σ in steps of equal probability (Del Vigna et al. 2019), up to the first beyond ±sigma_max.

    Δσ = min(R_TP / (2 R⊕) · IP* / p(σ), max_step), with p the standard normal density.
    """
    share = TARGET_PLANE_RADII / 2 * ip_star * math.sqrt(2 * math.pi)
    side = [0.0]
    while side[-1] <= sigma_max:
        side.append(side[-1] + min(share * math.exp(side[-1] ** 2 / 2), max_step))
        if 2 * len(side) - 1 > MAX_VIRTUAL_ASTEROIDS:
            raise _too_many()
    return np.concatenate([-np.array(side[:0:-1]), side])


def uniform_grid(points_per_side: int, sigma_max: float) -> Floats:
    """Return equally spaced values of σ from -sigma_max to sigma_max."""
    if 2 * points_per_side + 1 > MAX_VIRTUAL_ASTEROIDS:
        raise _too_many()
    return np.arange(-points_per_side, points_per_side + 1) / points_per_side * sigma_max


def sigma_at(grid: Floats, va_index: ArrayLike) -> Floats:
    """Return σ at a fractional index. The virtual asteroids are numbered from 1, and σ is linear between them."""
    return np.interp(np.asarray(va_index), np.arange(1, len(grid) + 1), grid)


def index_at(grid: Floats, sigma: ArrayLike) -> Floats:
    """Return the fractional index of the virtual asteroid at σ. This is the inverse of `sigma_at`."""
    return np.interp(np.asarray(sigma), grid, np.arange(1, len(grid) + 1))


def probability_between(low: ArrayLike, high: ArrayLike) -> Floats:
    """Return the Gaussian probability Φ(high) - Φ(low), without losing digits in a short interval or the upper tail."""
    low, high = np.asarray(low, dtype=float), np.asarray(high, dtype=float)
    exact = np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))
    with np.errstate(invalid="ignore"):
        short = (high - low) * np.exp(-((low + high) ** 2) / 8) / math.sqrt(2 * math.pi)
        return np.where(high - low < _SHORT_SIGMA, short, exact)


def quantile_between(low: Floats, high: Floats, share: Floats | float) -> Floats:
    """Return the σ below which lies `share` of an interval's probability.

    It loses no digits in a short interval or in a tail.
    """
    side = np.where(low + high > 0, -1, 1)  # mirror into the lower tail, where Φ is small and so keeps its digits
    exact = side * ndtri((1 - share) * ndtr(side * low) + share * ndtr(side * high))
    return np.where(high - low < _SHORT_SIGMA, low + share * (high - low), exact)


def union(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Merge overlapping intervals, and return the lower and the upper ends of the merged ones, in order."""
    order = np.argsort(low, kind="stable")
    low, reach = low[order], np.maximum.accumulate(high[order])
    opens = ~(low <= np.append(-np.inf, reach)[:-1])
    opens[:1] = True
    return low[opens], reach[np.roll(opens, -1)]


def probability_within(low: Floats, high: Floats) -> float:
    """Return the Gaussian probability of the union of intervals of σ, so that an overlap counts once."""
    return float(probability_between(*union(low, high)).sum())
