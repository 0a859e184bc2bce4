"""The chance that one more measurement of an object would remove an impactor.

The true orbit is any of those that fit, and the measurement is its place on the sky with an error. By Bayes's rule, the
measurement multiplies an impactor's probability by the ratio of two densities on the sky there: that of the impactor's
orbits, and that of all orbits, both blurred by the error.
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import logsumexp

from lovflow.analysis.clouds import Cloud, equally_likely
from lovflow.analysis.sky import middle_of
from lovflow.fit.prediction import Station, offsets_arcsec
from lovflow.orbits.constants import Floats
from lovflow.risk.importance import normal_draws
from lovflow.tables.rows import NO_IMPACTOR

# An impactor is removed if it falls below the usual floor of a search, and at least a hundredfold.
REMOVED_IP, REMOVED_FACTOR = 1e-7, 100
_MEASUREMENTS, _KERNELS = 4096, 1024
# The width of the kernel that smooths a cloud, as a share of the cloud's own, along its short and its long axis. They
# make neighbouring kernels overlap, and any smoothing only lowers the chance of removal.
_SMOOTHING = np.array([0.3, 0.03])


def _flying(cloud: Cloud, directions: Floats, count: int) -> Floats:
    """Return the directions of `count` equally likely orbits among those that have not ended, or none."""
    return directions[equally_likely(cloud.weight * np.isfinite(directions[:, 0]), count)]


def _log_density(points: Floats, at: Floats, accuracy_arcsec: float) -> Floats:
    """Return the logarithm of the density of equally likely points (n, 2), blurred by the error, at other points."""
    variances, axes = np.linalg.eigh(np.cov(points.T))
    widths = np.sqrt(np.maximum(variances, 0) * _SMOOTHING**2 + accuracy_arcsec**2)
    own, others = (each @ axes / widths for each in (points, at))
    chi2 = (others[:, None, 0] - own[:, 0]) ** 2 + (others[:, None, 1] - own[:, 1]) ** 2
    return np.asarray(logsumexp(-chi2 / 2, axis=1) - math.log(len(points) * widths.prod()))


def removal_chances(
    clouds: Mapping[int, Cloud], ip: Mapping[int, float], station: Station, accuracy_arcsec: float
) -> dict[int, float]:
    """Return the chance of removal for each impactor among `clouds`, and under -1 the chance that all are removed.

    `station` is the observer at one time. The chances are NaN if no orbit is left to measure, and that under -1 also if
    there is no impactor.
    """
    directions = {number: cloud.seen_from(station).direction[:, 0] for number, cloud in clouds.items()}
    whole = clouds[NO_IMPACTOR]
    if len(clouds) == 1 or (middle := middle_of(whole, directions[NO_IMPACTOR])) is None:
        return dict.fromkeys(clouds, math.nan)
    centre = directions[NO_IMPACTOR][middle]
    truths = offsets_arcsec(_flying(whole, directions[NO_IMPACTOR], _MEASUREMENTS), centre)
    # The errors are shuffled, since they come from the same sequence as the orbits.
    errors = np.random.default_rng(0).permutation(normal_draws(2, _MEASUREMENTS // 2).reshape(-1, 2))
    measured = truths + accuracy_arcsec * errors
    of_all, removed = _log_density(truths, measured, accuracy_arcsec), {}
    for number in clouds.keys() - {NO_IMPACTOR}:
        own = offsets_arcsec(_flying(clouds[number], directions[number], _KERNELS), centre)
        # To see the object at all removes an impactor that would have hit by then.
        gain = _log_density(own, measured, accuracy_arcsec) - of_all if len(own) else np.full(len(measured), -np.inf)
        removed[number] = gain < math.log(min(REMOVED_IP / ip[number], 1 / REMOVED_FACTOR))
    removed[NO_IMPACTOR] = np.all(list(removed.values()), axis=0)
    # An impactor stays if it is the truth, however few of the measurements show that.
    most = {number: 1 - ip[number] for number in removed} | {
        NO_IMPACTOR: 1 - math.fsum(ip[n] for n in clouds if n >= 0)
    }
    return {number: max(0.0, min(float(each.mean()), most[number])) for number, each in removed.items()}
