"""Many searches advanced together, so that each round is one batched propagation.

A search is a generator: it yields the probes it wants, and is sent their points, or None for each that misses.
"""

from collections.abc import Callable, Generator, Iterable, Sequence
from itertools import repeat
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lovflow.dynamics.flight import Encounters
from lovflow.dynamics.target_plane import target_plane
from lovflow.orbits.constants import Floats, Ints
from lovflow.search.checkpoints import Checkpoints
from lovflow.search.problem import Problem
from lovflow.search.records import Origin
from lovflow.search.trace import Point

T = TypeVar("T")


class Probe(NamedTuple):
    """A request for the approach of one LOV point that is nearest to an expected time, within a window."""

    sigma: float
    body: int
    mjd_tdb: float
    start_mjd_tdb: float
    end_mjd_tdb: float
    lateral: Any = None


Search = Generator[list[Probe], list[Point | None], T]
Tracer = Callable[[list[Probe]], list[Point | None]]


def probe(sigma: float, a: Point, b: Point | None = None, lateral: Floats | None = None) -> Probe:
    """The probe at `sigma` in the return of one known point, or between two."""
    if b is None or a.sigma == b.sigma:
        return Probe(sigma, a.body, a.mjd_tdb, a.mjd_tdb - a.padding_d, a.mjd_tdb + a.padding_d, lateral)
    expected = a.mjd_tdb + (b.mjd_tdb - a.mjd_tdb) * (sigma - a.sigma) / (b.sigma - a.sigma)
    padding_d = max(a.padding_d, b.padding_d)
    return Probe(sigma, a.body, expected, min(a.mjd_tdb, b.mjd_tdb) - padding_d, max(a.mjd_tdb, b.mjd_tdb) + padding_d)


def together(searches: Iterable[Search[T]]) -> Search[list[T]]:
    """One search that runs several side by side, and returns their results in order."""
    waiting: list[tuple[int, Search[T], Any]] = [(index, search, None) for index, search in enumerate(searches)]
    results: list[Any] = [None] * len(waiting)
    while True:
        probes: list[Probe] = []
        asked = []
        for index, search, answer in waiting:
            try:
                wanted = search.send(answer)
            except StopIteration as stop:
                results[index] = stop.value
            else:
                asked.append((index, search, slice(len(probes), len(probes) + len(wanted))))
                probes += wanted
        if not asked:
            return results
        points = yield probes
        waiting = [(index, search, points[own]) for index, search, own in asked]


def run(searches: Iterable[Search[T]], tracer: Tracer) -> list[T]:
    everything, points = together(searches), None
    while True:
        try:
            probes = everything.send(points)  # type: ignore[arg-type]
        except StopIteration as stop:
            return list(stop.value)
        points = tracer(probes) if probes else []


def _match(found: Encounters, body: Ints, expected: Floats, start: Floats) -> Encounters:
    """For each orbit its impact in the window, or else the minimum nearest in time, which keeps f on one branch."""
    rows = np.flatnonzero((found.body == body[found.orbit]) & (found.mjd_tdb >= start[found.orbit]))
    orbit = found.orbit[rows]
    order = np.lexsort((np.abs(found.mjd_tdb[rows] - expected[orbit]), ~found.is_impact[rows], orbit))
    return found.take(rows[order[np.unique(orbit[order], return_index=True)[1]]])


def _points(sigma: Floats, found: Encounters, details: Iterable[Any]) -> list[Point | None]:
    plane = target_plane(found)
    fields: Sequence[Any] = (
        *(sigma[found.orbit], found.mjd_tdb, *plane.trace.T, *plane.jacobian[:, 0].T),
        *(plane.focused_radius, plane.v_infinity_km_s, found.is_impact, found.body),
    )
    points: list[Point | None] = [None] * len(sigma)
    for orbit, point in zip(
        found.orbit.tolist(), map(Point, *(field.tolist() for field in fields), details), strict=True
    ):
        points[orbit] = point
    return points


def _columns(probes: list[Probe]) -> list[Any]:
    return [np.array(column) for column in list(zip(*probes, strict=True))[:5]]


def quick_tracer(problem: Problem, origin: Origin | None = None) -> Tracer:
    """Points by the shortcut. With an `origin` all partials are carried, and `detail` is the point's APPROACH row."""
    checkpoints = Checkpoints(problem, problem.curve.dimension if origin else 1)

    def trace(probes: list[Probe]) -> list[Point | None]:
        sigma, body, expected, start, end = _columns(probes)
        found = _match(checkpoints.fly(sigma, start, end).encounters, body, expected, start)
        return _points(sigma, found, problem.approaches(sigma, found, origin).tolist() if origin else repeat(None))

    return trace


class Exact(NamedTuple):
    """The `detail` of a point that was propagated from the epoch."""

    vector: Floats
    lateral: Floats
    jacobian: Floats  # (N, 2): along the LOV, then across it
    relative_state: Floats


def exact_tracer(problem: Problem) -> Tracer:
    """Points from the epoch, with all partials, on or beside the LOV."""
    on_lov = np.zeros(problem.curve.dimension - 1)

    def trace(probes: list[Probe]) -> list[Point | None]:
        sigma, body, expected, start, end = _columns(probes)
        lateral = np.array([on_lov if each.lateral is None else each.lateral for each in probes])
        flight = problem.fly(sigma, lateral, start_mjd_tdb=start, end_mjd_tdb=end)
        found = _match(flight.encounters, body, expected, start)
        vectors = problem.curve.points(sigma, lateral, columns=1).vectors[found.orbit]
        return _points(
            sigma,
            found,
            map(Exact, vectors, lateral[found.orbit], target_plane(found).jacobian, found.states[:, 0]),
        )

    return trace
