"""Impacts that fall on one date."""

import numpy as np

from lovflow.orbits.constants import Floats, Ints
from lovflow.tables.rows import Rows

SAME_DATE_D = 1.0  # the orbits of one impactor arrive within hours, and so do two centres' versions of it
MONTH_D = 30.0  # the horizon of ESA's and JPL's systems for imminent impactors


def cluster_dates(mjd: Floats, gap_d: float = SAME_DATE_D) -> Ints:
    """Number the times so that those linked by gaps of at most `gap_d` share a number."""
    times = np.sort(mjd)
    return np.searchsorted(times[1:][np.diff(times) > gap_d], mjd, side="right")


def span_mjd_tdb(impactors: Rows | np.void, margin_d: float) -> tuple[Floats, Floats]:
    """From a margin before the first of each impactor's times to a margin after the last."""
    times = np.array([impactors[name] for name in ("in_mjd_tdb", "mjd_tdb", "out_mjd_tdb")])
    return times.min(axis=0) - margin_d, times.max(axis=0) + margin_d
