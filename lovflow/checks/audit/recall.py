"""Finds the intervals of σ on the LOV that hit, by propagating orbits at equal steps of probability.

Each interval is a STRETCH row, and ends up in the audit's table `stretches`.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from lovflow.lov.sampling import probability_between
from lovflow.orbits.constants import Floats, Ints, Mask
from lovflow.orbits.fate import Fate
from lovflow.probing.sampled_lov import SampledLov
from lovflow.risk.dates import span_mjd_tdb
from lovflow.tables.rows import NO_IMPACTOR, ImpactorRows, Rows, make_rows

# Impacts this close in time are on one date. It is under half the period of the captured orbits seen so far, and far
# longer than a crossing takes.
SAME_DATE_D = 2.5
_HALVINGS = 44  # enough bisections to take the longest step, in the tails, down to 1e-13 in σ
_ENOUGH_SHARE = 0.005  # each end of an interval is located to this share of the interval's length
# Rounding scatters an interval's hits by up to this many times `rounding_sigma` on either side. Unless the interval is
# several times longer than that, bisection stops at a chance miss, so the hits are counted instead.
SCATTER = 4
_ROUGH_LENGTH, _COUNTED_ORBITS = 5 * SCATTER, 2000

STRETCH = np.dtype(
    [
        *((name, "f8") for name in ("sigma", "sigma_in", "sigma_out", "mjd_tdb", "probability")),
        *(("body", "i1"), ("hits", "i4"), ("impactor", "i4")),
    ]
)
# A run is a series of consecutive orbits that hit on one date. `ends` holds the σ of the first and the last, `times`
# their impact times, and `beyond` the σ of their neighbours outside the run.
RUN = np.dtype([*((name, "f8", (2,)) for name in ("ends", "beyond", "times")), ("row", STRETCH)])


class Impacts(NamedTuple):
    """The outcome of each orbit: the body that it hits (or 0), the time (or NaN), and whether propagation failed."""

    body: Ints
    mjd_tdb: Floats
    is_lost: Mask

    def are_on(self, body: Ints | int, mjd_tdb: Floats | float) -> Mask:
        """Return which orbits hit the given body on the given date."""
        return (self.body == body) & (abs(self.mjd_tdb - mjd_tdb) < SAME_DATE_D)


def impacts(lov: SampledLov, sigma: Floats, lateral: Floats | None = None, end: Floats | float = np.inf) -> Impacts:
    """Propagate orbits from the epoch, without partials, up to the horizon or an earlier `end`."""
    propagation = lov.from_epoch(sigma, lateral, columns=0, start_mjd_tdb=np.inf, end_mjd_tdb=end)
    hits = propagation.encounters.take(propagation.encounters.is_impact)
    body, mjd_tdb = np.zeros(len(sigma), np.int64), np.full(len(sigma), np.nan)
    body[hits.orbit], mjd_tdb[hits.orbit] = hits.body, hits.mjd_tdb
    return Impacts(body, mjd_tdb, np.isin(propagation.fate, (Fate.NO_ORBIT, Fate.STALLED)))


def sigma_of(index: Ints, samples: int, seed: int) -> Floats:
    """Return the σ of the audit's orbits with these indices. The seed shifts them all by one fraction of a step."""
    return ndtri(np.clip((index + np.random.default_rng(seed).random()) / samples, 0, 1))


def runs_of(index: Ints, found: Impacts, samples: int, seed: int, sigma_limits: tuple[float, float]) -> Rows:
    """Group consecutive orbits that hit one body on one date into RUN rows.

    `index` holds the indices of the orbits that hit, in rising order, and `found` their impacts.
    """
    goes_on = (np.diff(index) == 1) & (np.diff(found.body) == 0) & (abs(np.diff(found.mjd_tdb)) < SAME_DATE_D)
    first = np.flatnonzero(np.append(True, ~goes_on)[: len(index)])
    last = np.append(first[1:], len(index))[: len(first)] - 1
    ends, middle = np.column_stack([first, last]), (first + last) // 2
    rows = make_rows(
        STRETCH,
        len(first),
        sigma=sigma_of(index[middle], samples, seed),
        mjd_tdb=found.mjd_tdb[middle],
        body=found.body[first],
        hits=last - first + 1,
    )
    beyond = np.clip(sigma_of(index[ends] + np.array([-1, 1]), samples, seed), *sigma_limits)
    fields = {"ends": sigma_of(index[ends], samples, seed), "beyond": beyond, "times": found.mjd_tdb[ends]}
    return make_rows(RUN, len(first), row=rows, **fields)


def _bisected(lov: SampledLov, runs: Rows) -> Floats:
    """Find by bisection the two σ (n, 2) at which each run stops hitting on its date."""
    inside, outside, times = (runs[name].copy() for name in ("ends", "beyond", "times"))
    body = np.repeat(runs["row"]["body"][:, None], 2, axis=1)
    for _ in range(_HALVINGS):
        is_open = abs(outside - inside) > _ENOUGH_SHARE * np.minimum(np.diff(inside), 1)
        if not is_open.any():
            break
        middle = (inside + outside) / 2
        found = impacts(lov, middle[is_open], end=times[is_open] + SAME_DATE_D)
        hits = is_open.copy()
        hits[is_open] = found.are_on(body[is_open], times[is_open])
        times[hits] = found.mjd_tdb[hits[is_open]]
        inside, outside = np.where(hits, middle, inside), np.where(is_open & ~hits, middle, outside)
    return (inside + outside) / 2


def _rims(lov: SampledLov, runs: Rows) -> Floats:
    """Return the two σ (n, 2) at which each run first stops hitting on its date.

    The two arms of a fold hit on one date, and a bisection from one can land on the other. So the orbit halfway to each
    end is tried too. If it misses, that end is looked for again on the near side of it.
    """
    if not len(runs):
        return np.zeros((0, 2))
    rims = _bisected(lov, runs)
    middle, body = (runs["ends"] + rims) / 2, np.repeat(runs["row"]["body"], 2)
    found = impacts(lov, middle.ravel())
    # Along a long run the time of impact changes, so any impact on the body counts.
    is_gap = (found.body != body).reshape(-1, 2) & (abs(middle - rims) > SCATTER * lov.rounding_sigma)
    again = runs.copy()
    again["beyond"] = np.where(is_gap, middle, runs["beyond"])
    rims[is_gap.any(axis=1)] = _rims(lov, again[is_gap.any(axis=1)])
    return rims


def _counted(lov: SampledLov, row: np.void) -> tuple[float, float, float]:
    """Measure an interval that rounding blurs, by counting hits among equally spaced orbits around it.

    Return the lowest and the highest σ that hit, and the probability.
    """
    reach = 2 * SCATTER * lov.rounding_sigma + row["sigma_out"] - row["sigma_in"]
    for _ in range(3):  # the interval can be longer than the bisection found
        sigma = row["sigma"] + np.linspace(-reach, reach, _COUNTED_ORBITS)
        hits = sigma[impacts(lov, sigma, end=row["mjd_tdb"] + SAME_DATE_D).are_on(row["body"], row["mjd_tdb"])]
        span = np.append(hits, row["sigma"])
        if abs(span - row["sigma"]).max() < reach - SCATTER * lov.rounding_sigma / 2:
            break
        reach *= 3
    share = max(len(hits), 0.5) / _COUNTED_ORBITS  # with no hit here, assume half of one orbit's share
    return span.min(), span.max(), share * float(probability_between(sigma[0], sigma[-1]))


def measure(lov: SampledLov, runs: Rows) -> Rows:
    """Locate the ends of each RUN row's interval of σ, and return STRETCH rows with those ends and the probability."""
    rows = runs["row"].copy()
    rows["sigma_in"], rows["sigma_out"] = _rims(lov, runs).T
    rows["probability"] = probability_between(rows["sigma_in"], rows["sigma_out"])
    for row in rows:
        if row["sigma_out"] - row["sigma_in"] < _ROUGH_LENGTH * lov.rounding_sigma:
            row["sigma_in"], row["sigma_out"], row["probability"] = _counted(lov, row)
    return rows


def distinct(rows: Rows) -> Rows:
    """Merge STRETCH rows that are the same interval of σ, adding up their hits.

    An interval that rounding blurs is found more than once if some of the orbits inside it miss.
    """
    keep = np.ones(len(rows), bool)
    for number, row in enumerate(rows):
        is_same = (rows["body"] == row["body"]) & (abs(rows["mjd_tdb"] - row["mjd_tdb"]) < SAME_DATE_D) & keep
        is_same &= (rows["sigma_in"] <= row["sigma"]) & (row["sigma"] <= rows["sigma_out"])
        if is_same[:number].any():
            rows["hits"][is_same.argmax()] += row["hits"]
            keep[number] = False
    return rows[keep]


def is_on_date(impactors: ImpactorRows, body: int, mjd_tdb: float) -> Mask:
    """Return which impactors hit `body` within `SAME_DATE_D` of a time."""
    first, last = span_mjd_tdb(impactors, SAME_DATE_D)
    return (impactors["body"] == body) & (first < mjd_tdb) & (mjd_tdb < last)


def look_up(stretches: Rows, impactors: ImpactorRows, rounding_sigma: float) -> Ints:
    """Return, for each STRETCH row, the number of the listed impactor that matches it, or -1.

    An impactor matches if it has the same body and date, and the intervals of σ overlap to within rounding. Of several
    matches, the nearest on the LOV is chosen.
    """
    numbers = np.full(len(stretches), NO_IMPACTOR)
    for number, row in enumerate(stretches):
        gap = np.maximum(impactors["sigma_in"] - row["sigma_out"], row["sigma_in"] - impactors["sigma_out"])
        matches = np.flatnonzero(is_on_date(impactors, row["body"], row["mjd_tdb"]) & (gap <= SCATTER * rounding_sigma))
        if len(matches):
            numbers[number] = matches[abs(ndtr(impactors["sigma"][matches]) - ndtr(row["sigma"])).argmin()]
    return numbers
