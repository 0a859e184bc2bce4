"""The audit of a result of ranging. It has no LOV, so a plain count stands in for both of the audit's methods."""

import math

import numpy as np

from lovflow.checks.audit.estimate import Recount
from lovflow.checks.audit.recall import STRETCH
from lovflow.checks.plain_count import Count
from lovflow.orbits.constants import Ints, Mask
from lovflow.probing.point import PASSAGE_D
from lovflow.risk.dates import cluster_dates, span_mjd_tdb
from lovflow.tables.rows import NO_IMPACTOR, Rows, join, make_rows


def _is_of(impactors: Rows, count: Count) -> Mask:
    """For each impactor and each hit, whether they are of one passage."""
    first, last = (each[:, None] for each in span_mjd_tdb(impactors, PASSAGE_D))
    return (impactors["body"][:, None] == count.body) & (first < count.mjd_tdb) & (count.mjd_tdb < last)


def stretches(count: Count, samples: int, impactors: Rows) -> Rows:
    """A STRETCH row for each passage with hits."""
    is_of, keys, rows = _is_of(impactors, count), 3 * cluster_dates(count.mjd_tdb, PASSAGE_D) + count.body, []
    for key in np.unique(keys):
        hits = keys == key
        listed = np.flatnonzero(is_of[:, hits].any(axis=1))
        row = make_rows(STRETCH, 1, body=count.body[hits][0], mjd_tdb=np.median(count.mjd_tdb[hits]), hits=hits.sum())
        row["impactor"] = listed[impactors["ip"][listed].argmax()] if len(listed) else NO_IMPACTOR
        row["probability"], row[["sigma", "sigma_in", "sigma_out"]] = hits.sum() / samples, np.nan
        rows.append(row)
    return join(STRETCH, rows)


def recounts(count: Count, samples: int, impactors: Rows, numbers: Ints) -> list[Recount]:
    """An impactor that the count does not meet stays unresolved."""
    is_of, found = _is_of(impactors, count), []
    is_alike = _is_of(impactors, Count(impactors["body"], impactors["mjd_tdb"], 0))
    for number in numbers:
        hits, held = int(is_of[is_alike[number]].any(axis=0).sum()), is_alike[number]
        error = math.sqrt(hits * (1 - hits / samples)) / samples if hits else math.nan
        found.append(Recount(float(impactors["ip"][held].sum()), int(held.sum()), hits / samples, error, hits))
    return found
