"""From candidate minima to virtual impactors, each with an orbit that hits when it is propagated from the epoch."""

import math
from typing import Any

import numpy as np

from lovflow.dynamics.target_plane import ellipse
from lovflow.lov.sampling import index_at, probability_between
from lovflow.orbits.constants import Floats
from lovflow.probing.lockstep import Probing, exact_tracer, probe, run, together
from lovflow.probing.point import Point
from lovflow.probing.sampled_lov import SampledLov
from lovflow.returns.geometry import chord
from lovflow.risk.probability import linearised_probability, principal_axes, trace_probability
from lovflow.tables.codes import Integral, Outcome
from lovflow.tables.rows import IMPACTOR, MINIMUM, Rows, join, make_rows

LEAST_PROBABILITY = 1e-11
_TRIALS = 16
_MARCH_TRIALS = 40
_MOST_CHI = 10.0
_SAME_ENCOUNTER_D = 20.0


def first_of_each(rows: Rows) -> Any:
    """Which rows stand for an impactor of their own: earlier ones win over later ones whose σ overlaps theirs.

    Two impactors are never merged for their dates alone.
    """
    order = np.lexsort((rows["sigma_in"], rows["body"]))
    body, low, high, time = (rows[name].tolist() for name in ("body", "sigma_in", "sigma_out", "mjd_tdb"))
    rivals: list[list[int]] = [[] for _ in rows]
    active: list[int] = []
    for row in order.tolist():
        active = [other for other in active if body[other] == body[row] and high[other] >= low[row]]
        for other in active:
            if abs(time[other] - time[row]) < _SAME_ENCOUNTER_D:
                rivals[max(row, other)].append(min(row, other))
        active.append(row)
    keep = np.ones(len(rows), bool)
    for row, earlier in enumerate(rivals):
        keep[row] = not any(keep[other] for other in earlier)
    return keep


def candidates(lov: SampledLov, minima: Rows) -> Rows:
    """The minima to assess, without those whose stretch of the LOV another one already covers."""
    rows = np.flatnonzero(minima["outcome"] == Outcome.CANDIDATE)
    inside = rows[~np.isnan(minima["sigma_in"][rows])]
    rows = np.setdiff1d(rows, inside[~first_of_each(minima[inside])])
    dtype = np.dtype([("va_index", "f8"), ("minimum", "i4"), ("row", MINIMUM)])
    return make_rows(
        dtype,
        len(rows),
        va_index=index_at(lov.grid, minima["sigma"][rows]),
        minimum=rows,
        row=minima[rows],
    )


def _on_lov(guess: Point, centre: float, half_width: float) -> Probing[Point | None]:
    """An impact near `centre`. Rounding makes the LOV slightly rough, so a narrow impactor may take several tries."""
    (point,) = yield [probe(centre, guess)]
    for trial in range(1, _TRIALS):
        if point and point.impact:
            return point
        sigma = centre + half_width * math.sin(2.4 * trial)
        if point and trial % 4:
            sigma = point.sigma + point.to_minimum + (sigma - centre) / 4
        (point,) = yield [probe(sigma, guess)]
    return point if point and point.impact else None


def _least_move(point: Point, goal: Floats) -> Floats:
    """The least-χ² change, along the LOV and then across it, that takes the trace to `goal` in the linear model."""
    return np.linalg.lstsq(point.detail.jacobian.T, goal - (point.xi, point.zeta), rcond=1e-15)[0]


def _off_lov(start: Point) -> Probing[Point | None]:
    """An impact beside the LOV, by least-χ² corrections towards a spot just inside the cross section."""
    point, share = start, 1.0
    for _ in range(_TRIALS):
        if point.impact:
            return point
        _, width, major, minor = principal_axes(point.detail.jacobian)
        trace, radius = np.array([point.xi, point.zeta]), point.focused_radius
        depth = min(width, radius) / 2
        across = np.clip(trace @ minor, depth - radius, radius - depth)
        half_chord = math.sqrt((radius - depth / 2) ** 2 - across**2)
        goal = across * minor + np.clip(trace @ major, -half_chord / 2, half_chord / 2) * major
        move = share * _least_move(point, goal)
        sigma, lateral = point.sigma + move[0], point.detail.lateral + move[1:]
        if sigma**2 + lateral @ lateral > _MOST_CHI**2:
            return None
        (new,) = yield [probe(sigma, point, lateral=lateral)]
        # Along a stretched trace a large miss is mended by a tiny change of σ, so only a lost encounter is a failure.
        point, share = (new, 1.0) if new else (point, share / 2)
    return point if point.impact else None


def _march(start: Point, side: int, width: float, spacing: float, sigma_limit: float) -> Probing[list[Point]]:
    """Points along the LOV until its trace has left the cross section behind by several widths."""
    stride = max(width, start.focused_radius / 2)
    far = max(start.distance, start.focused_radius) + 4 * width
    points, bound = [start], spacing
    for _ in range(_MARCH_TRIALS):
        last = points[-1]
        if last.distance > far or side * (last.sigma - sigma_limit) >= 0:
            break
        step = min(stride / (last.lov_stretching + 1e-300), bound, 0.5, side * (sigma_limit - last.sigma))
        (new,) = yield [probe(last.sigma + side * step, last)]
        if new and new.sigma != last.sigma and chord(last, new) < 3 * stride:
            points.append(new)
            bound = 3 * step
        else:
            bound = step / 4
    return points[1:]


def _integrate(
    lov: SampledLov, point: Point, sigma_in: float, sigma_out: float
) -> Probing[tuple[Integral, float, float, float]]:
    """The way, the probability, and the stretch of σ that it accounts for."""
    stretching, width, *_ = principal_axes(point.detail.jacobian)
    spread = (
        width
        if point.lov_stretching > 0.99 * stretching
        else math.sqrt(max(0, stretching**2 - point.lov_stretching**2) + width**2)
    )
    if point.impact and spread < 0.1 * (point.focused_radius - point.distance) and sigma_in < sigma_out:
        return Integral.RIM_TO_RIM, float(probability_between(sigma_in, sigma_out)), sigma_in, sigma_out

    trace, tangent = np.array([point.xi, point.zeta]), point.detail.jacobian[0]
    linear = linearised_probability(trace - point.sigma * tangent, point.detail.jacobian, point.focused_radius)
    if linear < LEAST_PROBABILITY:
        return Integral.LINEARISED, linear, point.sigma, point.sigma
    grid, spacing = lov.grid, float(lov.spacing_at(point.sigma))
    before, after = yield from together(
        _march(point, side, width, spacing, grid[end]) for side, end in ((-1, 0), (1, -1))
    )
    points = [*before[::-1], point, *after]
    stray = max(np.hypot(*(trace + (each.sigma - point.sigma) * tangent - (each.xi, each.zeta))) for each in points)
    low, high = np.fmin(points[0].sigma, sigma_in), np.fmax(points[-1].sigma, sigma_out)
    if stray < 0.2 * (point.focused_radius + 4 * width):
        return Integral.LINEARISED, linear, low, high
    return Integral.ALONG_TRACE, trace_probability(points, width, point.focused_radius), low, high


def _predicted_chi2(point: Point, hit: Point) -> float:
    """The χ² that the linear model at `point` gives to the least change that reaches the trace of `hit`."""
    move = _least_move(point, np.array([hit.xi, hit.zeta]))
    return float((point.sigma + move[0]) ** 2 + move[1:] @ move[1:])


def assess_candidate(lov: SampledLov, row: Any) -> Probing[Rows | Outcome]:
    """One IMPACTOR row, or why there is none."""
    fields: dict[str, Any] = dict.fromkeys(Point._fields) | {
        name: row[name].item() for name in ("sigma", "mjd_tdb", "v_infinity_km_s", "body")
    }
    guess, sigma_in, sigma_out = Point(**fields), float(row["sigma_in"]), float(row["sigma_out"])
    if math.isnan(sigma_in):
        (point,) = yield [probe(guess.sigma, guess)]
    else:
        low, high = max(sigma_in, lov.grid[0]), min(sigma_out, lov.grid[-1])
        point = yield from _on_lov(guess, (low + high) / 2, (high - low) / 2)
    if point is None:
        return (
            Outcome.BELOW_FLOOR
            if probability_between(sigma_in, sigma_out) < 100 * LEAST_PROBABILITY
            else Outcome.UNRESOLVED
        )

    integral, ip, sigma_in, sigma_out = yield from _integrate(lov, point, sigma_in, sigma_out)
    if ip < LEAST_PROBABILITY:
        return Outcome.BELOW_FLOOR if point.impact else Outcome.MISS
    hit = yield from _off_lov(point)
    if hit is None:
        return Outcome.SPURIOUS
    chi2 = float(lov.curve.chi2(np.array([hit.sigma]))[0] + hit.detail.lateral @ hit.detail.lateral)
    if hit is not point:  # exchange the linear model's lateral distance for the one that was needed
        needed = hit.sigma**2 + hit.detail.lateral @ hit.detail.lateral
        ip = min(1.0, ip * math.exp(min(1.0, (_predicted_chi2(point, hit) - needed) / 2)))
        if ip < LEAST_PROBABILITY:
            return Outcome.SPURIOUS
    _, least_width, _, minor = principal_axes(point.detail.jacobian)
    stretching, width, _ = ellipse(point.detail.jacobian[None])
    return make_rows(
        IMPACTOR,
        1,
        mjd_tdb=hit.mjd_tdb,
        sigma=point.sigma,
        va_index=index_at(lov.grid, point.sigma),
        sigma_in=sigma_in,
        sigma_out=sigma_out,
        sigma_imp=max(0.0, (abs(minor @ (point.xi, point.zeta)) - point.focused_radius) / least_width),
        chi=math.sqrt(max(0.0, chi2)),
        ip=ip,
        xi=point.xi,
        zeta=point.zeta,
        distance=point.distance,
        width=width,
        stretching=stretching,
        lov_stretching=point.lov_stretching,
        focused_radius=point.focused_radius,
        v_infinity_km_s=hit.v_infinity_km_s,
        epoch_mjd_tdb=lov.curve.epoch_mjd_tdb,
        return_id=row["return_id"],
        body=row["body"],
        found_by=row["origin"],
        integral=integral,
        state=hit.detail.vector[:6],
        representative_sigma=hit.sigma,
        lateral=np.pad(hit.detail.lateral, (0, IMPACTOR["lateral"].shape[0] - len(hit.detail.lateral))),
        nongrav=hit.detail.vector[6:],
        impact_state=hit.detail.relative_state,
    )


VERDICT = np.dtype([("minimum", "i4"), ("outcome", "i1")])


def assess(lov: SampledLov, jobs: Rows) -> tuple[Rows, Rows]:
    """The IMPACTOR rows of some `candidates`, and a VERDICT for each candidate."""
    results = run((assess_candidate(lov, row) for row in jobs["row"]), exact_tracer(lov))
    outcomes = np.array([result if isinstance(result, Outcome) else Outcome.IMPACTOR for result in results], int)
    impactors = join(IMPACTOR, [result for result in results if not isinstance(result, Outcome)])
    impactors["minimum"] = jobs["minimum"][outcomes == Outcome.IMPACTOR]
    return impactors, make_rows(VERDICT, len(jobs), minimum=jobs["minimum"], outcome=outcomes)


def settle(minima: Rows, impactors: Rows, verdicts: Rows) -> tuple[Rows, Rows]:
    """The minima with their final outcomes, and the distinct impactors in time order."""
    minima = minima.copy()
    minima["outcome"][minima["outcome"] == Outcome.CANDIDATE] = Outcome.DUPLICATE
    minima["outcome"][verdicts["minimum"]] = verdicts["outcome"]
    impactors = impactors[np.argsort(impactors["minimum"])]
    keep = first_of_each(impactors)
    minima["outcome"][impactors["minimum"][~keep]] = Outcome.DUPLICATE
    return minima, impactors[keep][np.argsort(impactors["mjd_tdb"][keep], kind="stable")]
