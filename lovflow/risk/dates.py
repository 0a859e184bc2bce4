"""Helpers for deciding which impacts fall on the same date."""

import numpy as np

from lovflow.orbits.constants import Floats, Ints
from lovflow.tables.rows import ImpactorRows

# The orbits of one impactor arrive within hours of each other, and the times that two monitoring centres give for it
# agree as well.
SAME_DATE_D = 1.0
MONTH_D = 30.0  # the horizon of ESA's and JPL's systems for imminent impactors


def cluster_dates(mjd: Floats, gap_d: float = SAME_DATE_D) -> Ints:
    """Number the times so that those linked by gaps of at most `gap_d` share a number."""
    times = np.sort(mjd)
    return np.searchsorted(times[1:][np.diff(times) > gap_d], mjd, side="right")


def span_mjd_tdb(impactors: ImpactorRows | np.void, margin_d: float) -> tuple[Floats, Floats]:
    """Return the first and the last time of each impactor, widened by `margin_d` days on either side."""
    times = np.array([impactors[name] for name in ("in_mjd_tdb", "mjd_tdb", "out_mjd_tdb")])
    return times.min(axis=0) - margin_d, times.max(axis=0) + margin_d
