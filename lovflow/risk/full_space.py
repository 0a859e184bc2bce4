"""The search of the full space, part two: the probability of what it has found, beyond the LOV's impactors.

All corrections that belong to one impactor end near its likeliest orbit. The representatives of the LOV's impactors are
corrected in the same way, and so show which ends are known already. The others are integrated by importance sampling,
as in Sentry-II (Roa, Farnocchia and Chesley 2021). Only orbits that really hit count, so the linear model can cost
precision, but cannot invent an impactor.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from lovflow.orbits.constants import Floats, Mask
from lovflow.probing.lockstep import Probe, Probing, run, together, watched
from lovflow.probing.point import PASSAGE_D, Point, longest_passage_d
from lovflow.probing.sampled_lov import SampledLov
from lovflow.probing.tracers import exact_tracer, probe_beside
from lovflow.risk.corrections import LinearSolution, Subspace, coordinates, correct
from lovflow.risk.counts import CONFIDENCE
from lovflow.risk.dates import cluster_dates, span_mjd_tdb
from lovflow.risk.impactor import Estimate, Impactor, impactor_row
from lovflow.risk.importance import Gaussian, normal_draws
from lovflow.risk.lines import TRUSTED_RADII
from lovflow.risk.near_misses import CORRECTED, corrected_row
from lovflow.search.minima import SigmaInterval
from lovflow.tables.codes import Integral, Layer, Target
from lovflow.tables.rows import IMPACTOR, NO_MINIMUM, NO_RETURN, ImpactorRows, Rows, join, make_rows

_LEAST_FLOOR_SHARE = 0.3  # an end is sampled if the linear model gives this fraction of the floor
# Two ends are neighbours within this many sigmas of each other, which is ten times the tolerance of the corrections.
_NEIGHBOUR_SIGMAS = 0.5
_SURFACE_SHARE = 0.05  # two ends are on one surface if the way between them leaves it by less than this fraction
# Neighbours are one impactor if their gradients point the same way, and differ in length by less than this factor.
_SAME_GRADIENT_FACTOR = 3
_CLEAR_FACTOR = 2  # a probability is more than the listed one if it exceeds that by this factor
_NEGLIGIBLE_SHARE = 0.1  # an impactor with less than this fraction of an end's probability may be counted twice
# An impactor is sampled on the first number of lines, or on the second if it is likely. They give a smooth impactor to
# about 20 % and 7 %.
_FEW_LINES, _MANY_LINES, _LIKELY_IP = 16, 128, 1e-6
_JOB = np.dtype([("va_index", "f8"), ("end", CORRECTED)])


def ends_to_weigh(ends: Rows, ip_floor: float) -> Rows:
    """Return a job for each CORRECTED row that is likely enough. Those of one body and date share their `va_index`."""
    ends = ends[ends["ip"] >= _LEAST_FLOOR_SHARE * ip_floor]
    date = cluster_dates(ends["mjd_tdb"], PASSAGE_D)
    return make_rows(_JOB, len(ends), va_index=date * len(Target) + ends["body"], end=ends)


def _normals(ends: Rows | np.void) -> Floats:
    """Return for each end a unit normal of the surface on which orbits arrive at the same time."""
    return np.asarray(np.linalg.svd(ends["gradient"], full_matrices=False)[0][..., 0])


def _are_neighbours(end: np.void, others: Rows) -> Mask:
    """Return which of the `others` are on an end's passage, and either near it or on its surface of equal arrival time.

    An impactor that is curved across the LOV has several ends on that surface, and sampling from any covers them all.
    A chord of the surface is normal to the mean of the normals at its ends. Corrections that do not converge can end
    anywhere on their impactor, so for those the passage alone decides.
    """
    is_then = abs(others["mjd_tdb"] - end["mjd_tdb"]) < longest_passage_d(end["body"], is_captured=end["is_captured"])
    chords, own, normals = others["coordinates"] - end["coordinates"], _normals(end), _normals(others)
    mean_normals = (own + normals * np.where(normals @ own < 0, -1, 1)[:, None]) / 2
    lengths, off_surface = np.linalg.norm(chords, axis=1), abs((chords * mean_normals).sum(axis=1))
    is_near = (lengths < _NEIGHBOUR_SIGMAS) | (off_surface < _SURFACE_SHARE * lengths)
    return np.asarray(is_then & (is_near | ~(others["has_converged"] & end["has_converged"])))


def _are_same(end: np.void, others: Rows) -> Mask:
    """Return which of the `others` belong to the same impactor as an end.

    An end that has not converged is usually at a fold, where the gradient says little. It is taken for any neighbour.
    """
    own, lengths = np.linalg.norm(end["gradient"]), np.linalg.norm(others["gradient"], axis=(1, 2))
    is_alike = (own < _SAME_GRADIENT_FACTOR * lengths) & (lengths < _SAME_GRADIENT_FACTOR * own)
    is_alike &= (others["gradient"] * end["gradient"]).sum(axis=(1, 2)) > 0
    return np.asarray(_are_neighbours(end, others) & (is_alike | ~end["has_converged"]))


def _distinct(ends: Rows) -> list[int]:
    """Return the index of one end for each impactor. It is the likeliest orbit of those ends that have converged."""
    kept: list[int] = []
    for index in np.lexsort((np.linalg.norm(ends["coordinates"], axis=1), ~ends["has_converged"])):
        if not _are_same(ends[index], ends[kept]).any():
            kept.append(int(index))
    return kept


def without_repeats(jobs: Rows) -> Rows:
    """Return those rows of `ends_to_weigh` that `weigh` would not pass over as repeats of another."""
    dates = (jobs[jobs["va_index"] == each] for each in np.unique(jobs["va_index"]))
    return join(_JOB, [own[_distinct(own["end"])] for own in dates])


def _point_at(row: np.void, place: Floats, dimension: int, *, is_captured: bool) -> Probing[Point | None]:
    """Propagate the orbit with the coordinates `place` to the passage of an end or an impactor."""
    when, passage_d = float(row["mjd_tdb"]), longest_passage_d(row["body"], is_captured=is_captured)
    (point,) = yield [Probe(float(place[0]), int(row["body"]), when, when, passage_d, is_captured, place[1:dimension])]
    return point or None


def _end_of_listed(row: np.void, dimension: int) -> Probing[Rows]:
    """Return the CORRECTED row of a listed impactor. If the corrections fail, it is that of its representative."""
    place = np.append(row["representative_sigma"], row["lateral"])
    start = yield from _point_at(row, place, dimension, is_captured=row["v_infinity_km_s"] == 0)
    if corrected := start and (yield from correct(start, Subspace.whole(dimension))):
        return corrected_row(corrected)
    return make_rows(CORRECTED, 1, body=row["body"], mjd_tdb=row["mjd_tdb"], coordinates=place)


class _Line(NamedTuple):
    """The impact probability along one line, which is NaN if the impactor was not found on it, and the hits seen."""

    ip: float
    hits: list[Point]


def _sample_line(reference: Point, line: Subspace, draws: Floats) -> Probing[_Line]:
    """Estimate the impact probability along a line of orbits, from a few `draws` about its nearest one to the target.

    A fold passes the target on both its arms. Only the reference's arm counts, since the other is an impactor of its
    own.
    """
    corrected = yield from correct(reference, line)
    if not corrected:
        return _Line(math.nan, [])
    direction, solution = line.axes[:, 0], corrected.solution
    if corrected.point.height > corrected.point.focused_radius and corrected.has_converged:
        return _Line(0.0, [])
    orbits = solution.coordinates + np.outer(draws * solution.deviations[0], direction)
    points = yield [probe_beside(corrected.point, orbit[0], orbit[1:]) for orbit in orbits]
    tangent = direction @ reference.detail.jacobian
    is_hit = [bool(point and point.impact and direction @ point.detail.jacobian @ tangent > 0) for point in points]
    weights = solution.deviations[0] * np.exp((draws**2 - (orbits @ direction) ** 2) / 2)
    hits = [point for point, hits in zip(points, is_hit, strict=True) if point and hits]
    return _Line(float(np.mean(weights * is_hit)), hits)


def sample_about(reference: Point) -> Probing[tuple[Estimate, Point | None]]:
    """Return the probability of the impactor at an end of the corrections, and an orbit of it that hits.

    The orbits are sampled on parallel lines, in the direction that moves the trace the most. Half of the lines are
    placed by the covariance of the corrections. The others come from the true density, in case the impactor is curved.
    A line on which it is not found counts as zero, but like the others for the upper bound. The probability is NaN if
    nothing hits and most lines were such.
    """
    dimension = len(coordinates(reference))
    solution = LinearSolution.at(reference, Subspace.whole(dimension))
    basis = np.linalg.qr(solution.directions.T, mode="complete")[0]
    along, across = basis[:, :1], basis[:, 1:]  # the first axis across moves the trace along its minor axis
    prior = Gaussian(np.zeros(dimension - 1), np.eye(dimension - 1))
    aimed = Gaussian(solution.coordinates @ across, np.diag([solution.deviations[1], *np.ones(dimension - 2)]))
    lines = _MANY_LINES if solution.ip >= _LIKELY_IP else _FEW_LINES
    draws = normal_draws(dimension)[:, : lines // 2]
    places = np.vstack([each.mean + own[:, :-1] @ each.axes.T for each, own in zip((aimed, prior), draws, strict=True)])
    found = yield from together(
        _sample_line(reference, Subspace(across @ place, along), np.array([draw, _other_draw(draw)]))
        for place, draw in zip(places, draws[:, :, -1].ravel(), strict=True)
    )
    if not (hits := [hit for each in found for hit in each.hits]):
        return Estimate(math.nan if np.isnan([each.ip for each in found]).mean() > 1 / 2 else 0.0), None
    weights = 2 * prior.density(places) / (aimed.density(places) + prior.density(places))
    values = weights * [each.ip for each in found]
    known_share, values = 1 - np.isnan(values).mean(), np.nan_to_num(values)
    ip, margin = values.mean(), stdtrit(lines - 1, (1 + CONFIDENCE) / 2) * values.std(ddof=1) / math.sqrt(lines)
    estimate = Estimate(*np.clip([ip, ip - margin, (ip + margin) / known_share], 0, 1).tolist())
    return estimate, reference if reference.impact else min(hits, key=lambda hit: np.linalg.norm(coordinates(hit)))


def _other_draw(draw: float) -> float:
    """Return a standard normal number that is far from zero where `draw` is near it, so that their errors cancel."""
    return float(ndtri((ndtr(draw) + 0.5) % 1))


def _leads_to(reference: Point, other: np.void) -> Probing[bool]:
    """Return whether `sample_about` a reference would count the impactor at the `other` end as a part of its own.

    It would if its line through that end meets the target there. This holds however the surface between them is bent.
    """
    dimension = len(coordinates(reference))
    along = LinearSolution.at(reference, Subspace.whole(dimension)).directions[0]
    place = other["coordinates"][:dimension]
    line = Subspace(place - along * (along @ place), along[:, None])
    corrected = yield from correct(reference, line)
    if not corrected or not line.holds(coordinates(corrected.point)):
        return False
    tangent = along @ corrected.point.detail.jacobian
    apart_radii = abs((coordinates(corrected.point) - place) @ along) * np.linalg.norm(tangent)
    return bool(apart_radii < TRUSTED_RADII and tangent @ (along @ reference.detail.jacobian) > 0)


class _Known(NamedTuple):
    """The impactors that are known on one body and date, each with the CORRECTED row of its end."""

    ends: Rows
    impactors: ImpactorRows


def _excess(lov: SampledLov, end: np.void, known: _Known) -> Probing[tuple[ImpactorRows | None, float]]:
    """Return the IMPACTOR row for what an end has beyond the `known` impactors, or no row unless it clearly has more.

    The row is None if the sampling cannot tell. The second result is the excess by the linear model.

    Any impactor of the LOV near an end may hold it, whatever its gradient, since the LOV can list both arms of a fold
    as one. So the probability of all such neighbours is taken off the end's own. So is that of any other known
    impactor that the end's sampling would reach.
    """
    listed, sigma, nothing = known.impactors, end["coordinates"][0], np.zeros(0, IMPACTOR)
    is_part = _are_neighbours(end, known.ends) | ((listed["sigma_in"] <= sigma) & (sigma <= listed["sigma_out"]))
    is_part &= listed["found_by"] != Layer.FULL_SPACE
    if end["ip"] <= _CLEAR_FACTOR * listed["ip"][is_part].sum():
        return nothing, 0.0
    reference = yield from _point_at(end, end["coordinates"], lov.curve.dimension, is_captured=end["is_captured"])
    if reference:
        rivals = np.flatnonzero(~is_part & (listed["ip"] > _NEGLIGIBLE_SHARE * end["ip"]))
        is_part[rivals] = yield from together(_leads_to(reference, other) for other in known.ends[rivals])
    known_ip = float(listed["ip"][is_part].sum())
    if end["ip"] <= _CLEAR_FACTOR * known_ip:
        return nothing, 0.0
    rows = (yield from _sampled_row(lov, reference, known_ip)) if reference else None
    return rows, float(end["ip"]) - known_ip


def _sampled_row(lov: SampledLov, reference: Point, known_ip: float) -> Probing[ImpactorRows | None]:
    """Return the IMPACTOR row for what sampling about a reference gives beyond `known_ip`, if that is clearly more.

    The result is None if the sampling cannot tell.
    """
    estimate, hit = yield from sample_about(reference)
    if math.isnan(estimate.ip):
        return None
    if not hit or estimate.ip_low < _CLEAR_FACTOR * known_ip:
        return np.zeros(0, IMPACTOR)
    centre, half = hit.sigma + hit.to_minimum, hit.to_chord_end
    sigma_interval = SigmaInterval(centre - half, centre + half, hit.mjd_tdb, hit.mjd_tdb)
    excess = Estimate(*(each - known_ip for each in estimate))
    row = impactor_row(lov, Impactor(hit, hit, hit, sigma_interval, Integral.IMPORTANCE_SAMPLING, excess))
    row["found_by"], row["minimum"], row["return_id"] = Layer.FULL_SPACE, NO_MINIMUM, NO_RETURN
    row["sigma_imp"] = np.nan
    return row


def _of_date(lov: SampledLov, ends: Rows, impactors: ImpactorRows) -> Probing[tuple[ImpactorRows, float]]:
    """Return the new impactors among the ends of one body and date, and the probability that stays unresolved.

    The ends are taken one after the other, so that each is compared with the impactors of those before it too. An end
    is unresolved, with what the linear model gives, if its sampling cannot tell or a propagation failed.
    """
    first, last = span_mjd_tdb(impactors, PASSAGE_D)
    is_then = (first < ends["mjd_tdb"].max()) & (last > ends["mjd_tdb"].min())
    listed = impactors[is_then & (impactors["body"] == ends["body"][0])]
    listed_ends = yield from together(_end_of_listed(row, lov.curve.dimension) for row in listed)
    known, unresolved_ip = _Known(join(CORRECTED, listed_ends), listed), 0.0
    for index in _distinct(ends):
        (rows, expected_ip), has_failed = yield from watched(_excess(lov, ends[index], known))
        if has_failed or rows is None:
            unresolved_ip += expected_ip
        if rows is not None and len(rows):
            known = _Known(np.append(known.ends, ends[index]), np.append(known.impactors, rows))
    return known.impactors[len(listed) :], unresolved_ip


def weigh(lov: SampledLov, jobs: Rows, impactors: ImpactorRows) -> tuple[ImpactorRows, Floats]:
    """Return the impactors that some rows of `ends_to_weigh` add to the listed ones, and what stays unresolved.

    The second result has a probability for each date. No date's rows may be split between calls.
    """
    dates = (jobs["end"][jobs["va_index"] == each] for each in np.unique(jobs["va_index"]))
    found = run((_of_date(lov, ends, impactors) for ends in dates), exact_tracer(lov))
    return join(IMPACTOR, [rows for rows, _ in found]), np.array([ip for _, ip in found], float)
