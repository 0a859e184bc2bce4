"""The stretches of the LOV that hit, found by propagating orbits at equal steps of probability."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from lovflow.lov.sampling import probability_between
from lovflow.orbits.constants import Floats, Ints, Mask
from lovflow.orbits.fate import Fate
from lovflow.probing.sampled_lov import SampledLov
from lovflow.risk.dates import span_mjd_tdb
from lovflow.tables.rows import NO_IMPACTOR, Rows, make_rows

SAME_DATE_D = 2.5  # under half the period of the captured orbits that have been met, and far more than a crossing takes
_HALVINGS = 44  # of a step, which takes the longest, in the tails, down to 1e-13 in σ
_ENOUGH_SHARE = 0.005  # of a stretch, to which each end is located
# Rounding scatters the hits of a stretch over so many of its standard deviations on either side. If the stretch is not
# several times longer than that, bisection stops at a chance miss, and the hits are counted instead.
SCATTER = 4
_ROUGH_LENGTH, _COUNTED_ORBITS = 5 * SCATTER, 2000

STRETCH = np.dtype(
    [
        *((name, "f8") for name in ("sigma", "sigma_in", "sigma_out", "mjd_tdb", "probability")),
        *(("body", "i1"), ("hits", "i4"), ("impactor", "i4")),
    ]
)
# Consecutive orbits that hit on one date. `ends` are the first and the last, and `beyond` their neighbours.
RUN = np.dtype([*((name, "f8", (2,)) for name in ("ends", "beyond", "times")), ("row", STRETCH)])


class Impacts(NamedTuple):
    """For each of some orbits: the body that it hits or 0, when or NaN, and whether it could not be followed."""

    body: Ints
    mjd_tdb: Floats
    is_lost: Mask

    def are_on(self, body: Ints | int, mjd_tdb: Floats | float) -> Mask:
        return (self.body == body) & (abs(self.mjd_tdb - mjd_tdb) < SAME_DATE_D)


def impacts(lov: SampledLov, sigma: Floats, lateral: Floats | None = None, end: Floats | float = np.inf) -> Impacts:
    """Propagate orbits from the epoch, without partials, up to the horizon or an earlier `end`."""
    propagation = lov.from_epoch(sigma, lateral, columns=0, start_mjd_tdb=np.inf, end_mjd_tdb=end)
    hits = propagation.encounters.take(propagation.encounters.is_impact)
    body, mjd_tdb = np.zeros(len(sigma), np.int64), np.full(len(sigma), np.nan)
    body[hits.orbit], mjd_tdb[hits.orbit] = hits.body, hits.mjd_tdb
    return Impacts(body, mjd_tdb, np.isin(propagation.fate, (Fate.NO_ORBIT, Fate.STALLED)))


def sigma_of(index: Ints, samples: int, seed: int) -> Floats:
    """Where the audit's orbits stand. The seed shifts them all by a part of a step."""
    return ndtri(np.clip((index + np.random.default_rng(seed).random()) / samples, 0, 1))


def runs_of(index: Ints, found: Impacts, samples: int, seed: int, sigma_limits: tuple[float, float]) -> Rows:
    """RUN rows, from the rising indices of the orbits that hit and their impacts."""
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
    """The σ (n, 2) at which each run stops hitting on its date."""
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


def _counted(lov: SampledLov, row: np.void) -> tuple[float, float, float]:
    """The span of the hits about a rough stretch, and its probability by their share among equally spaced orbits."""
    reach = 2 * SCATTER * lov.rounding_sigma + row["sigma_out"] - row["sigma_in"]
    for _ in range(3):  # the stretch can be longer than the bisection made it
        sigma = row["sigma"] + np.linspace(-reach, reach, _COUNTED_ORBITS)
        hits = sigma[impacts(lov, sigma, end=row["mjd_tdb"] + SAME_DATE_D).are_on(row["body"], row["mjd_tdb"])]
        span = np.append(hits, row["sigma"])
        if abs(span - row["sigma"]).max() < reach - SCATTER * lov.rounding_sigma / 2:
            break
        reach *= 3
    share = max(len(hits), 0.5) / _COUNTED_ORBITS  # with no further hit, it is less than one orbit's share
    return span.min(), span.max(), share * float(probability_between(sigma[0], sigma[-1]))


def measure(lov: SampledLov, runs: Rows) -> Rows:
    """STRETCH rows for RUN rows."""
    rows = runs["row"].copy()
    rows["sigma_in"], rows["sigma_out"] = _bisected(lov, runs).T
    rows["probability"] = probability_between(rows["sigma_in"], rows["sigma_out"])
    for row in rows:
        if row["sigma_out"] - row["sigma_in"] < _ROUGH_LENGTH * lov.rounding_sigma:
            row["sigma_in"], row["sigma_out"], row["probability"] = _counted(lov, row)
    return rows


def distinct(rows: Rows) -> Rows:
    """Without the stretches that were met again, as a rough one is when some orbits in it miss."""
    keep = np.ones(len(rows), bool)
    for number, row in enumerate(rows):
        is_same = (rows["body"] == row["body"]) & (abs(rows["mjd_tdb"] - row["mjd_tdb"]) < SAME_DATE_D) & keep
        is_same &= (rows["sigma_in"] <= row["sigma"]) & (row["sigma"] <= rows["sigma_out"])
        if is_same[:number].any():
            rows["hits"][is_same.argmax()] += row["hits"]
            keep[number] = False
    return rows[keep]


def is_on_date(impactors: Rows, body: int, mjd_tdb: float) -> Mask:
    first, last = span_mjd_tdb(impactors, SAME_DATE_D)
    return (impactors["body"] == body) & (first < mjd_tdb) & (mjd_tdb < last)


def look_up(stretches: Rows, impactors: Rows, rounding_sigma: float) -> Ints:
    """For each stretch, the listed impactor of its date whose σ overlaps it, give or take rounding; or -1."""
    numbers = np.full(len(stretches), NO_IMPACTOR)
    for number, row in enumerate(stretches):
        gap = np.maximum(impactors["sigma_in"] - row["sigma_out"], row["sigma_in"] - impactors["sigma_out"])
        matches = np.flatnonzero(is_on_date(impactors, row["body"], row["mjd_tdb"]) & (gap <= SCATTER * rounding_sigma))
        if len(matches):
            numbers[number] = matches[abs(ndtr(impactors["sigma"][matches]) - ndtr(row["sigma"])).argmin()]
    return numbers
