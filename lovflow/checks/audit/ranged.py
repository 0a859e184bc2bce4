"""Audits a result of ranging. There is no LOV, so one plain Monte Carlo count gives both recall and recounts."""

import math

import numpy as np

from lovflow.checks.audit.estimate import Recount
from lovflow.checks.audit.recall import STRETCH
from lovflow.checks.plain_count import Count
from lovflow.orbits.constants import Ints, Mask
from lovflow.probing.point import PASSAGE_D
from lovflow.risk.dates import cluster_dates, span_mjd_tdb
from lovflow.tables.rows import NO_IMPACTOR, ImpactorRows, Rows, join, make_rows


def _is_of(impactors: ImpactorRows, count: Count) -> Mask:
    """Return a mask (impactors, hits) of whether a hit is on an impactor's body and during its passage."""
    first, last = (each[:, None] for each in span_mjd_tdb(impactors, PASSAGE_D))
    return (impactors["body"][:, None] == count.body) & (first < count.mjd_tdb) & (count.mjd_tdb < last)


def stretches(count: Count, samples: int, impactors: ImpactorRows) -> Rows:
    """Return a STRETCH row for each passage with hits, naming the likeliest listed impactor of that passage, if any."""
    is_of, keys, rows = _is_of(impactors, count), 3 * cluster_dates(count.mjd_tdb, PASSAGE_D) + count.body, []
    for key in np.unique(keys):
        hits = keys == key
        listed = np.flatnonzero(is_of[:, hits].any(axis=1))
        row = make_rows(STRETCH, 1, body=count.body[hits][0], mjd_tdb=np.median(count.mjd_tdb[hits]), hits=hits.sum())
        row["impactor"] = listed[impactors["ip"][listed].argmax()] if len(listed) else NO_IMPACTOR
        row["probability"], row[["sigma", "sigma_in", "sigma_out"]] = hits.sum() / samples, np.nan
        rows.append(row)
    return join(STRETCH, rows)


def recounts(count: Count, samples: int, impactors: ImpactorRows, numbers: Ints) -> list[Recount]:
    """Estimate the probabilities of the impactors `numbers` from the hits during their passages.

    An impactor with no hit gets an error of NaN, and so is reported as unresolved.
    """
    is_of, found = _is_of(impactors, count), []
    is_alike = _is_of(impactors, Count(impactors["body"], impactors["mjd_tdb"], 0))
    for number in numbers:
        hits, held = int(is_of[is_alike[number]].any(axis=0).sum()), is_alike[number]
        error = math.sqrt(hits * (1 - hits / samples)) / samples if hits else math.nan
        found.append(Recount(float(impactors["ip"][held].sum()), int(held.sum()), hits / samples, error, hits))
    return found
