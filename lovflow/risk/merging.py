"""The merging of minima that belong to the same impactor.

Several pieces and several layers can lead to the same impactor. Two minima are joined if their intervals of σ meet on
the same passage, and the impactor is then their union. They are never joined for their dates alone: the paper's section
5.1 has two distinct impactors three hours apart.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from lovflow.lov.sampling import index_at, probability_between, quantile_between
from lovflow.orbits.constants import Floats, Ints
from lovflow.probing.point import SHORT_PASSAGE_D, TINY, Point
from lovflow.probing.sampled_lov import SampledLov
from lovflow.returns.geometry import chord, tangent_change
from lovflow.risk.assessment import Conditions
from lovflow.search.minima import SigmaInterval
from lovflow.tables.codes import Integral, Layer, Outcome
from lovflow.tables.rows import MINIMUM, NO_IMPACTOR, ImpactorRows, MinimumRows, Rows, make_rows

# Rounding can separate two detections of one impactor by this many times `rounding_sigma`. That is 3.5 standard
# deviations of their difference.
_ROUNDING_GAP = 5
# Rounding does not change the tangent, so across such a gap the tangents must agree to this fraction. The other arm of
# a fold has the opposite tangent, and other returns differ by more than this.
_SAME_TANGENT_SHARE = 0.25
# A union of intervals counts as one of its parts found again if it is hardly longer. The factor allows for the
# tolerance of the rim crossings. The span, in units of `rounding_sigma`, is that over which rounding scatters many
# detections.
_SAME_LENGTH, _ROUNDING_SPAN = 1.01, 15
_NEAR_SHARE = 0.02  # within this fraction of the way between two points, the nearer one still gives the time
# Two near misses are the same if they lie within this fraction of their distance from the target.
_SAME_PLACE_SHARE = 0.01
# A near miss that only adaptive densification has found is followed up down to this fraction of the floor. That is a
# tenth of the search's own limit there, since a wide impactor's first estimate can be ten times too low.
_ADAPTIVE_DEPTH = 0.01
_JOB = np.dtype([("va_index", "f8"), ("minimum", "i4"), ("centre", "f8"), ("least_ip", "f8"), ("row", MINIMUM)])


def _sigma_intervals(rows: Rows) -> list[SigmaInterval]:
    """Return the interval of σ of each row of `minima` or `impactors`."""
    return list(map(SigmaInterval, *(rows[name].tolist() for name in SigmaInterval._fields)))


def _time_at(sigma: float, sigmas: Floats, times: Floats) -> float:
    """Interpolate the time of passage at `sigma` from three points in an interval of captured orbits.

    The result is NaN if the points are too far apart to tell.
    """
    low = int(sigma > sigmas[1])
    is_short = abs(times[low + 1] - times[low]) < 2 * SHORT_PASSAGE_D
    is_known = abs(sigmas - sigma).min() <= _NEAR_SHARE * (sigmas[low + 1] - sigmas[low])
    return float(np.interp(sigma, sigmas, times)) if is_short or is_known else np.nan


def _is_one_passage(a: Point, own: SigmaInterval, b: Point, other: SigmaInterval) -> bool:
    """Return whether two intervals that meet in σ are also on the same passage. `a` and `b` are points in them.

    Along an interval of captured orbits the time can change by more than the orbital period. So two such intervals are
    compared at the same σ, at either end of their overlap.
    """
    pairs, passage_d = ((a, own), (b, other)), max(a.passage_d, b.passage_d)
    times = np.array([(each.in_mjd_tdb, point.mjd_tdb, each.out_mjd_tdb) for point, each in pairs])
    if not (a.is_captured and b.is_captured):
        return bool(times.min(axis=1).max() - times.max(axis=1).min() < passage_d)
    sigmas = np.sort([(each.sigma_in, point.sigma, each.sigma_out) for point, each in pairs])
    overlap = sigmas[:, 0].max(), sigmas[:, -1].min()
    return any(abs(_time_at(at, sigmas[0], times[0]) - _time_at(at, sigmas[1], times[1])) < passage_d for at in overlap)


def connected(points: list[Point], sigma_intervals: list[SigmaInterval], rounding_sigma: float) -> list[Ints]:
    """Group intervals of σ into impactors, and return the indices of each group.

    `points` are the intervals' minima. Two intervals are linked if they are on the same body and passage, and either
    overlap or are separated only by rounding.
    """
    gap, links = _ROUNDING_GAP * rounding_sigma, [(index, index) for index in range(len(points))]
    active: list[int] = []
    for new in sorted(range(len(points)), key=lambda index: sigma_intervals[index].sigma_in):
        a, own = points[new], sigma_intervals[new]
        active = [old for old in active if sigma_intervals[old].sigma_out + gap >= own.sigma_in]
        for old in active:
            b, other = points[old], sigma_intervals[old]
            meets = other.sigma_out >= own.sigma_in or tangent_change(a, b) < _SAME_TANGENT_SHARE
            if a.body == b.body and meets and _is_one_passage(a, own, b, other):
                links.append((old, new))
        active.append(new)
    if not links:
        return []
    labels = connected_components(coo_array((np.ones(len(links)), np.transpose(links))), directed=False)[1]
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def _hull(leader: SigmaInterval, members: Rows) -> SigmaInterval:
    """Return the smallest interval of σ that holds `leader` and the intervals of all `members`."""
    for sigma_interval in _sigma_intervals(members):
        leader = leader.joined(sigma_interval)
    return leader


def _is_more(union: SigmaInterval, part: SigmaInterval, rounding_sigma: float) -> bool:
    """Return whether a union of intervals is longer than one `part` by more than tolerances and rounding explain."""
    allowed = _SAME_LENGTH * (part.sigma_out - part.sigma_in) + _ROUNDING_SPAN * rounding_sigma
    return union.sigma_out - union.sigma_in > allowed


def _set_sigma_interval(rows: Rows, row: int, sigma_interval: SigmaInterval) -> None:
    for name, value in sigma_interval._asdict().items():
        rows[name][row] = value


def _groups_of_hits(minima: MinimumRows, rounding_sigma: float) -> list[Ints]:
    """Group the minima that hit by impactor, and return the rows of each group.

    The first row, the group's leader, has the likeliest interval of the earliest layer.
    """
    hits = np.flatnonzero(minima["impact"])
    rows = minima[hits]
    groups = connected(Point.each(rows), _sigma_intervals(rows), rounding_sigma)
    rank = np.argsort(np.lexsort((-probability_between(rows["sigma_in"], rows["sigma_out"]), rows["origin"])))
    return [hits[group[np.argsort(rank[group])]] for group in groups]


def _leaders_of_misses(minima: MinimumRows) -> tuple[Ints, Ints]:
    """Return the rows of the candidates that miss, and for each the first row that found the same minimum.

    Each layer of a return finds that minimum anew, to within the search's tolerance.
    """
    rows = np.flatnonzero((minima["outcome"] == Outcome.CANDIDATE) & ~minima["impact"])
    if not len(rows):
        return rows, rows
    point = Point.many(minima[rows])
    half = _SAME_PLACE_SHARE * point.distance / (point.lov_stretching + TINY)
    half = np.minimum(half, _SAME_PLACE_SHARE * (minima["sigma_to"] - minima["sigma_from"])[rows])
    times = point.mjd_tdb.tolist()
    about = map(SigmaInterval, (point.sigma - half).tolist(), (point.sigma + half).tolist(), times, times)
    points, leaders = Point.each(minima[rows]), rows.copy()
    for group in connected(points, list(about), 0.0):
        first = points[group[0]]
        is_there = [chord(first, points[each]) < 4 * _SAME_PLACE_SHARE * first.distance for each in group]
        leaders[group[is_there]] = rows[group[0]]
    return rows, leaders


def candidates(lov: SampledLov, minima: MinimumRows, ip_floor: Floats | float) -> Rows:
    """Return the jobs for the assessment: one minimum for each union of intervals that hit, and one per near miss.

    `ip_floor` is the floor of each minimum's search, or NaN for no limit.
    """
    rows = minima.copy()
    centre = quantile_between(rows["sigma_in"], rows["sigma_out"], 0.5)
    wanted = np.zeros(len(rows), bool)
    wanted[_leaders_of_misses(minima)[1]] = True
    for group in _groups_of_hits(minima, lov.rounding_sigma):
        wanted[group[0]] = True
        (own,) = _sigma_intervals(minima[group[:1]])
        union = _hull(own, minima[group])
        if _is_more(union, own, lov.rounding_sigma):
            _set_sigma_interval(rows, group[0], union._replace(bend=np.inf))
    at = np.flatnonzero(wanted)
    va_index = index_at(lov.grid, rows["sigma"][at])
    least_ip = np.where(rows["origin"] == Layer.ADAPTIVE, _ADAPTIVE_DEPTH * ip_floor, 0.0)[at]
    return make_rows(_JOB, len(at), va_index=va_index, minimum=at, centre=centre[at], least_ip=least_ip, row=rows[at])


def _join(members: ImpactorRows, minima: MinimumRows, conditions: Conditions) -> ImpactorRows:
    """Merge several IMPACTOR rows into the row of their leader.

    The leader is the likeliest of those that the LOV itself crosses, or else the one with the most plausible orbit. If
    together they cover more than the leader, the merged impactor is marked to be sampled anew, unless it is too
    improbable for that.
    """
    is_crossed = minima["impact"][members["minimum"]]  # these members are distinct intervals of the LOV
    on_lov = probability_between(*(minima[name][members["minimum"]] for name in ("sigma_in", "sigma_out")))
    leader = np.lexsort((np.where(is_crossed, -on_lov, members["chi"].round(1)), ~is_crossed))[0]
    joined = members[[leader]]
    (own,) = _sigma_intervals(joined)
    union = _hull(own, members)
    joined["found_by"] = members["found_by"].min()
    if _is_more(union, own, conditions.rounding_sigma) or is_crossed.sum() > 1:
        joined["ip"] = ip = min(max(joined["ip"][0], members["ip"][is_crossed].sum()), 1.0)
        joined["ip_low"] = joined["ip_high"] = np.nan
        joined["integral"] = Integral.IMPORTANCE_SAMPLING if ip >= conditions.sampled_ip else Integral.LINEARISED
        union = union._replace(bend=np.nan)
    _set_sigma_interval(joined, 0, union)
    return joined


def settle(
    lov: SampledLov, minima: MinimumRows, impactors: ImpactorRows, verdicts: Rows
) -> tuple[MinimumRows, ImpactorRows]:
    """Apply the assessment's verdicts to the minima, and merge the impactors that turn out to be the same.

    Return the minima with their final outcomes and their impactors' numbers, and the distinct impactors in time order.
    """
    minima, impactors = minima.copy(), impactors[np.argsort(impactors["minimum"])]
    impactors["found_by"], impactors["return_id"] = (
        minima[name][impactors["minimum"]] for name in ("origin", "return_id")
    )
    misses, leaders = _leaders_of_misses(minima)
    gave_up = np.zeros(len(minima), bool)
    minima["outcome"][verdicts["minimum"]], gave_up[verdicts["minimum"]] = verdicts["outcome"], verdicts["gave_up"]
    minima["outcome"][misses], gave_up[misses] = minima["outcome"][leaders], gave_up[leaders]
    minima["gave_up"] |= gave_up
    minima["outcome"][minima["gave_up"]] = Outcome.UNRESOLVED

    assessed = np.full(len(minima), NO_IMPACTOR)  # each minimum's row of `impactors`
    assessed[impactors["minimum"]] = np.arange(len(impactors))
    assessed[misses] = assessed[leaders]
    for group in _groups_of_hits(minima, lov.rounding_sigma):
        assessed[group] = row = assessed[group[0]]
        _set_sigma_interval(impactors, row, _hull(_sigma_intervals(impactors[row : row + 1])[0], minima[group]))

    found = minima[impactors["minimum"]]
    is_inside = (impactors["sigma_in"] <= found["sigma"]) & (found["sigma"] <= impactors["sigma_out"])
    # The assessment may have moved the interval away from the search's minimum.
    for name, end in (("sigma", "sigma_in"), ("mjd_tdb", "in_mjd_tdb")):
        found[name] = np.where(is_inside, found[name], impactors[end])
    # Take the speed from the middle of the interval, since its first orbits may be captured.
    found["v_infinity_km_s"] = impactors["v_infinity_km_s"]
    groups = connected(Point.each(found), _sigma_intervals(impactors), lov.rounding_sigma)
    listed = np.concatenate([impactors[:0], *(_join(impactors[each], minima, Conditions.of(lov)) for each in groups)])
    order, number = np.argsort(listed["mjd_tdb"], kind="stable"), np.zeros(len(impactors), int)
    for place, index in enumerate(order):
        number[groups[index]] = place
    leads_on = assessed != NO_IMPACTOR
    minima["impactor"][leads_on], minima["outcome"][leads_on] = number[assessed[leads_on]], Outcome.DUPLICATE
    minima["outcome"][listed["minimum"]] = Outcome.IMPACTOR
    return minima, listed[order]
