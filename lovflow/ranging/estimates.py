"""The impactors that follow from ranging's weighted samples, and their probabilities with confidence intervals.

The samples form two sets: one for the first month, and a `late` one for the time after it.
"""

import math
from typing import NamedTuple

import numpy as np

from lovflow.orbits import size
from lovflow.orbits.constants import Floats, Ints, Mask
from lovflow.orbits.fate import Fate
from lovflow.probing.point import PASSAGE_D
from lovflow.ranging.ladder import REACH_SIGMAS
from lovflow.ranging.sampling import NEAR_KM, PropagatedSamples, RangingProblem
from lovflow.risk.consequences import with_consequences
from lovflow.risk.counts import CONFIDENCE, count_interval
from lovflow.risk.dates import cluster_dates
from lovflow.risk.impactor import Estimate
from lovflow.risk.weighted import from_the_middle
from lovflow.tables.codes import Integral, Layer, Target
from lovflow.tables.rows import (
    IMPACTOR,
    NO_MINIMUM,
    NO_RETURN,
    ApproachRows,
    ImpactorRows,
    RangedRows,
    join,
    make_rows,
)

_BEYOND = math.exp(-(REACH_SIGMAS**2) / 2)  # the probability outside the surface
_LOV_ONLY = ("sigma", "sigma_in", "sigma_out", "sigma_imp", "width", "stretching", "lov_stretching", "bend")


def unseen(weight: Floats) -> float:
    """Return the largest probability that samples of these weights could all miss, at 95 % confidence.

    It is never less than the probability outside the surface.
    """
    return max(_BEYOND, -math.log(1 - CONFIDENCE) * weight.max(initial=0))


def estimate(weight: Floats, hits: Mask) -> Estimate:
    """Return the total weight of the samples that hit, with its confidence interval.

    The interval is that of an unweighted count with the same variance. There must be at least one hit.
    """
    ip = min(1.0, float(weight[hits].sum()))
    variance = (weight**2 * (hits - ip) ** 2).sum()
    count = 1 / (weight**2).sum() if hits[weight > 0].all() or ip == 1 else ip * (1 - ip) / variance
    return Estimate(ip, *map(float, count_interval(ip * count, count)))


class Hits(NamedTuple):
    """The impacts that count: their APPROACH rows, their states, and the indices of their samples."""

    approaches: ApproachRows
    states: Floats
    rows: Ints


def normalised(ranged: RangedRows) -> RangedRows:
    """Return a copy of the samples in which the weights of each of the two sets sum to one."""
    ranged = ranged.copy()
    for rows in (ranged["late"], ~ranged["late"]):
        ranged["weight"][rows] /= ranged["weight"][rows].sum() or 1
    return ranged


def hits_of(problem: RangingProblem, propagated: PropagatedSamples) -> Hits:
    """Return the impacts that count, which are those of samples that have a weight and hit in their own set's time.

    The month's set counts only within the first month, and the late set only after it.
    """
    impacts = propagated.approaches[propagated.approaches["impact"]]
    rows = np.searchsorted(propagated.ranged["va_index"], impacts["va_index"])
    own = propagated.ranged[rows]
    counts = (own["weight"] > 0) & (own["late"] == (impacts["mjd_tdb"] > problem.month_end_mjd_tdb))
    return Hits(impacts[counts], propagated.impact_states[counts], rows[counts])


def _share(ranged: RangedRows, rows: Ints) -> Estimate:
    """Estimate the probability of the samples at the indices `rows`, which must all be in the same set."""
    weight = ranged["weight"] * (ranged["late"] == ranged["late"][rows[0]])
    return estimate(weight, np.bincount(rows, minlength=len(ranged)) > 0)


def _typical(ranged: RangedRows, mjd_tdb: Floats) -> int:
    """Return the index of a typical hit: one that fits well, and is near the median in time and in range.

    A typical range also means a typical size.
    """
    oddness = (from_the_middle(values, ranged["weight"], values) for values in (mjd_tdb, np.log(ranged["range_au"])))
    return int((ranged["chi2"] + sum(oddness)).argmin())


def _impactor(ranged: RangedRows, hits: Hits, epoch_mjd_tdb: float) -> ImpactorRows:
    """Return the IMPACTOR row of one group of hits, with a typical one as its representative."""
    times = hits.approaches["mjd_tdb"]
    typical = _typical(ranged[hits.rows], times)
    approach, sample = hits.approaches[typical], ranged[hits.rows[typical]]
    shared = ("mjd_tdb", "body", "va_index", "xi", "zeta", "focused_radius", "v_infinity_km_s")
    return make_rows(
        IMPACTOR,
        1,
        distance=math.hypot(approach["xi"], approach["zeta"]),
        in_mjd_tdb=times.min(),
        out_mjd_tdb=times.max(),
        found_by=Layer.RANGING,
        integral=Integral.IMPORTANCE_SAMPLING,
        return_id=NO_RETURN,
        minimum=NO_MINIMUM,
        confirmed=True,
        epoch_mjd_tdb=epoch_mjd_tdb,
        state=sample["state"],
        chi=math.sqrt(max(0.0, sample["chi2"])),
        impact_state=hits.states[typical],
        **{name: approach[name] for name in shared},
        **dict.fromkeys(_LOV_ONLY, np.nan),
        **_share(ranged, hits.rows)._asdict(),
    )


def impactors(
    problem: RangingProblem, ranged: RangedRows, hits: Hits, as_of_mjd_tdb: float, given_mass_kg: float | None = None
) -> tuple[ImpactorRows, RangedRows]:
    """Group the hits into impactors, one for each body, region and date.

    Return the impactors in time order, and a copy of the samples in which each names its impactor. Orbits bound to the
    Earth are left out. Unless a mass is given, an impactor has the size of its own representative, since the orbits
    that hit are nearer and smaller than the rest.
    """
    hits = Hits._make(each[~ranged["satellite"][hits.rows]] for each in hits)
    own, keys = ranged[hits.rows], [hits.approaches["body"], cluster_dates(hits.approaches["mjd_tdb"], PASSAGE_D)]
    kinds, kind = np.unique(np.column_stack([*keys, own["region"], own["late"]]), axis=0, return_inverse=True)
    groups = [Hits._make(each[kind.ravel() == number] for each in hits) for number in range(len(kinds))]
    found = join(IMPACTOR, [_impactor(ranged, group, problem.surface.frame.epoch_mjd_tdb) for group in groups])
    order, ranged = np.argsort(found["mjd_tdb"], kind="stable"), ranged.copy()
    ranged["impactor"][hits.rows] = np.argsort(order)[kind.ravel()]
    h_mag = ranged["h_mag"][np.searchsorted(ranged["va_index"], found["va_index"][order])]
    mass_kg = np.array([given_mass_kg or size.mass_kg(size.diameter_km(each)) for each in h_mag])
    return with_consequences(found[order], mass_kg, as_of_mjd_tdb), ranged


def totals(propagated: PropagatedSamples, hits: Hits) -> dict[str, float]:
    """Return the variables of the table `summary` that follow from the samples."""
    ranged, on_earth = propagated.ranged, hits.rows[hits.approaches["body"] == Target.EARTH]
    weight, is_late, is_satellite = ranged["weight"], ranged["late"], ranged["satellite"]
    limits = unseen(weight[~is_late & (ranged["least_distance_km"] < NEAR_KM)]), unseen(weight[is_late])
    month, later = (
        _share(ranged, rows) if len(rows := on_earth[~is_satellite[on_earth] & (is_late[on_earth] == late)]) else None
        for late in (False, True)
    )
    month_high = month.ip_high if month else limits[0]
    later_high = later.ip_high if later else limits[1] * is_late.any()
    is_lost = ranged["gave_up"] | np.isin(propagated.samples["fate"], (Fate.STALLED, Fate.NO_ORBIT))
    satellites = float(weight[is_satellite & ~is_late].sum())
    return {
        "imminent_ip": month.ip if month else 0.0,
        "imminent_ip_high": month_high,
        "ip_high": min(1.0, month_high + later_high),
        "floor_ip": float(f"{min(1.0, max(limits)):.2g}"),
        "satellite_probability": satellites,
        "satellite_ip": float(weight[on_earth[is_satellite[on_earth]]].sum()),
        "unresolved_probability": max(float(weight[is_lost & (is_late == late)].sum()) for late in (False, True)),
        "cut_probability": _BEYOND + satellites * is_late.any(),
    }
