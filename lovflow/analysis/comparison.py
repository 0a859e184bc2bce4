"""Compares lovflow's Earth impactors with a published risk table."""

from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from lovflow.formats.risk_tables import PublishedImpactor, RiskTable
from lovflow.orbits.timescales import mjd_to_datetime, parse_date, utc_to_tdb
from lovflow.risk.dates import SAME_DATE_D

Record = dict[str, Any]  # a row of a table, or an object's attributes

_KEYS = ("ip", "sigma", "distance", "width", "stretching", "palermo")
_UNMATCHED = 1e6


def _row(name: str, match: str, ours: Record | None, theirs: PublishedImpactor | None) -> Record:
    """Build one row of the comparison. Published values get the prefix `their_`, and a missing side gets None."""
    row = {"object": name, "match": match} | {key: ours and ours[key] for key in ("impactor", "time", *_KEYS)}
    published = {
        key: None if theirs is None or np.isnan(getattr(theirs, key)) else getattr(theirs, key) for key in _KEYS
    }
    their_time = theirs and str(mjd_to_datetime(theirs.mjd_utc))
    return row | {"their_time": their_time} | {f"their_{key}": value for key, value in published.items()}


def compare(attrs: Record, impactors: list[Record], published: RiskTable) -> list[Record]:
    """Pair our impactors one to one with published ones within a day, preferring close times and probabilities.

    σ is not used, since it depends on each system's LOV. A published row after our horizon is not called missing.
    """
    ours, theirs = [row for row in impactors if row["body"] == "Earth"], published.rows
    their_mjd_tdb = utc_to_tdb([row.mjd_utc for row in theirs])
    apart_d = np.abs(np.subtract.outer([row["mjd_tdb"] for row in ours], their_mjd_tdb))
    decades = np.abs(np.log10(np.divide.outer([row["ip"] for row in ours], [max(row.ip, 1e-300) for row in theirs])))
    cost = np.where(apart_d <= SAME_DATE_D, apart_d * 4 + decades, _UNMATCHED)
    pairs = {i: j for i, j in zip(*linear_sum_assignment(cost), strict=True) if cost[i, j] < _UNMATCHED}
    name, until_mjd_tdb = attrs["object"], parse_date(attrs["settings"]["until"])
    rows = [
        _row(name, "both", row, theirs[pairs[i]]) if i in pairs else _row(name, "ours only", row, None)
        for i, row in enumerate(ours)
    ]
    rows += [
        _row(name, "beyond horizon" if their_mjd_tdb[j] > until_mjd_tdb else "theirs only", None, theirs[j])
        for j in sorted(set(range(len(theirs))) - set(pairs.values()))
    ]
    return sorted(rows, key=lambda row: row["time"] or row["their_time"])
