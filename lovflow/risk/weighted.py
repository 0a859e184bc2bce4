"""Statistics of weighted samples."""

import numpy as np

from lovflow.orbits.constants import Floats, Ints


def weighted_quantile(values: Floats, weight: Floats, share: float) -> float:
    return float(np.quantile(values, share, weights=weight, method="inverted_cdf"))


def from_the_middle(values: Floats, weight: Floats, candidates: Floats) -> Floats:
    """Return each candidate's distance from the weighted median of `values`, as a χ² of about 4 at the quartiles."""
    low, middle, high = (weighted_quantile(values, weight, share) for share in (0.25, 0.5, 0.75))
    return (4 * (candidates - middle) / (high - low or 1)) ** 2


def resampled(weight: Floats, count: int) -> Ints:
    """Return the indices of `count` samples of equal weight, picked at equal steps of the cumulative weight."""
    total = np.cumsum(weight)
    return np.searchsorted(total, (np.arange(count) + 0.5) / count * total[-1])
