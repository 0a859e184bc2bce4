"""Statistics of weighted samples."""

import numpy as np

from lovflow.orbits.constants import Floats, Ints


def weighted_quantile(values: Floats, weight: Floats, share: float) -> float:
    return float(np.quantile(values, share, weights=weight, method="inverted_cdf"))


def from_the_middle(values: Floats, weight: Floats, candidates: Floats) -> Floats:
    """How far some candidates are from the median, as a χ² that reaches 4 at about the quartiles."""
    low, middle, high = (weighted_quantile(values, weight, share) for share in (0.25, 0.5, 0.75))
    return (4 * (candidates - middle) / (high - low or 1)) ** 2


def resampled(weight: Floats, count: int) -> Ints:
    """The rows of `count` samples of equal weight, at equal steps of probability."""
    total = np.cumsum(weight)
    return np.searchsorted(total, (np.arange(count) + 0.5) / count * total[-1])
