"""Many searches advanced together, so that each round is one batched propagation.

The paper's iterations (sections 2.1 and 4) ask for one point at a time, and the kernel is fast only on batches.
So a search is a generator: it yields the probes it wants, and is sent their points, or None for each that misses the
target plane. A tracer is the function that turns probes into points.
"""

from collections.abc import Callable, Generator, Iterable, Sequence
from itertools import repeat
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lovflow.dynamics.flight import Encounters
from lovflow.dynamics.target_plane import target_plane
from lovflow.orbits.constants import Floats, Ints
from lovflow.probing.checkpoints import Checkpoints
from lovflow.probing.point import Point
from lovflow.probing.sampled_lov import SampledLov
from lovflow.tables.codes import Layer

T = TypeVar("T")
# Minima of one passage that are closer in time than this compete by depth. The Moon ripples the distance once a month,
# so the next minimum of a slow passage is at least twice as far.
_SAME_BRANCH_D = 10.0


class Probe(NamedTuple):
    """A request for one LOV point's approach in the span of time of a return, or within `padding_d` of that."""

    sigma: float
    body: int
    first_mjd_tdb: float
    last_mjd_tdb: float
    padding_d: float
    lateral: Floats | None = None  # the orbit's place across the LOV, in sigmas


Probing = Generator[list[Probe], list[Point | None], T]
Tracer = Callable[[list[Probe]], list[Point | None]]


def probe(sigma: float, a: Point, b: Point | None = None, lateral: Floats | None = None) -> Probe:
    """The probe at `sigma` in the return of one known point, or between two."""
    if b is None:
        return Probe(sigma, a.body, a.mjd_tdb, a.mjd_tdb, a.padding_d, lateral)
    return Probe(sigma, a.body, min(a.mjd_tdb, b.mjd_tdb), max(a.mjd_tdb, b.mjd_tdb), max(a.padding_d, b.padding_d))


def together(searches: Iterable[Probing[T]]) -> Probing[list[T]]:
    """One search that runs several side by side, and returns their results in order."""
    waiting: list[tuple[int, Probing[T], Any]] = [(index, search, None) for index, search in enumerate(searches)]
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


def run(searches: Iterable[Probing[T]], tracer: Tracer) -> list[T]:
    """The results of the searches, in order."""
    everything, points = together(searches), None
    while True:
        try:
            probes = everything.send(points)  # type: ignore[arg-type]
        except StopIteration as stop:
            return list(stop.value)
        points = tracer(probes) if probes else []


def _match(found: Encounters, body: Ints, first: Floats, last: Floats, padding_d: Floats) -> Encounters:
    """One encounter for each orbit that has any in its window.

    An impact comes first. Then the deepest minimum in the return's span of time, so that a shallow one cannot hide
    it; then the nearest to that span, which keeps f on one branch where a passage has several minima.
    """
    outside_d = np.maximum(first[found.orbit] - found.mjd_tdb, found.mjd_tdb - last[found.orbit])
    rows = np.flatnonzero((found.body == body[found.orbit]) & (outside_d <= padding_d[found.orbit]))
    distance: Any = sum(found.states[rows, 0, :3].T ** 2)
    order = rows[
        np.lexsort((distance, np.maximum(outside_d[rows], _SAME_BRANCH_D), ~found.is_impact[rows], found.orbit[rows]))
    ]
    return found.take(order[np.unique(found.orbit[order], return_index=True)[1]])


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


def quick_tracer(lov: SampledLov, layer: Layer | None = None) -> Tracer:
    """Points on the LOV, propagated from a checkpoint and not from the epoch.

    For a search they carry only the tangent. Points that a `layer` of densification will store carry all partials,
    and have their APPROACH row as `detail`.
    """
    checkpoints = Checkpoints(lov, lov.curve.dimension if layer else 1)

    def trace(probes: list[Probe]) -> list[Point | None]:
        sigma, body, first, last, padding_d = _columns(probes)
        found = _match(
            checkpoints.from_latest(sigma, first - padding_d, last + padding_d).encounters, body, first, last, padding_d
        )
        return _points(sigma, found, lov.approaches(sigma, found, layer).tolist() if layer else repeat(None))

    return trace


class Exact(NamedTuple):
    """The `detail` of a point that was propagated from the epoch."""

    vector: Floats
    lateral: Floats
    jacobian: Floats  # (N, 2): along the LOV, then across it
    relative_state: Floats


def exact_tracer(lov: SampledLov) -> Tracer:
    """Points from the epoch, with all partials, on or beside the LOV."""
    on_lov = np.zeros(lov.curve.dimension - 1)

    def trace(probes: list[Probe]) -> list[Point | None]:
        sigma, body, first, last, padding_d = _columns(probes)
        lateral = np.array([on_lov if each.lateral is None else each.lateral for each in probes])
        flight = lov.from_epoch(sigma, lateral, start_mjd_tdb=first - padding_d, end_mjd_tdb=last + padding_d)
        found = _match(flight.encounters, body, first, last, padding_d)
        vectors = lov.curve.points(sigma, lateral, columns=1).vectors[found.orbit]
        return _points(
            sigma,
            found,
            map(Exact, vectors, lateral[found.orbit], target_plane(found).jacobian, found.states[:, 0]),
        )

    return trace
