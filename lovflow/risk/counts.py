"""The uncertainty of a probability that was counted."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from lovflow.orbits.constants import Floats

CONFIDENCE = 0.95  # the level of every stored confidence interval


def count_interval(hits: ArrayLike, samples: ArrayLike, confidence: float = CONFIDENCE) -> tuple[Floats, Floats]:
    """Return the Clopper-Pearson confidence interval for the probability of `hits` in `samples` trials.

    With no hits it is a one-sided upper bound.
    """
    hits, tail = np.asarray(hits), (1 - confidence) / 2
    misses = np.asarray(samples) - hits
    low = np.where(hits > 0, betaincinv(np.maximum(hits, 1), misses + 1, tail), 0)
    high = betaincinv(hits + 1, np.maximum(misses, 1), np.where(hits > 0, 1 - tail, confidence))
    return low, np.where(misses > 0, high, 1)
