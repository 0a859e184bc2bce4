"""Impacts that fall on one date."""

import numpy as np

from lovflow.orbits.constants import Floats, Ints

SAME_DATE_D = 1.0  # the orbits of one impactor arrive within hours, and so do two centres' versions of it


def cluster_dates(mjd: Floats) -> Ints:
    """Number the times so that those linked by gaps of at most a day share a number."""
    times = np.sort(mjd)
    return np.searchsorted(times[1:][np.diff(times) > SAME_DATE_D], mjd, side="right")
