"""The machinery that advances many searches together, so that each round is one batched propagation.

The paper's iterations (sections 2.1 and 4) ask for one point at a time, and the kernel is fast only on batches.
So a search is a generator: it yields the probes it wants, and is sent an answer to each. A tracer is the function
that turns probes into answers.
"""

from collections.abc import Callable, Generator, Iterable
from enum import Enum
from typing import Any, Literal, NamedTuple, TypeVar

from lovflow.orbits.constants import Floats
from lovflow.probing.point import Point
from lovflow.probing.trails import Pair, Trail

T = TypeVar("T")
# This many probes have 40 MB of tracks, and more would not fill the kernel's SIMD lanes any better.
_LARGEST_BATCH = 8192


class Probe(NamedTuple):
    """A request for one orbit's approach to `body` in a span of time, or within `padding_d` days of that span."""

    sigma: float
    body: int
    first_mjd_tdb: float
    last_mjd_tdb: float
    padding_d: float
    is_captured: bool  # whether the approach is one of many passages of an orbit about the target
    lateral: Floats | None = None  # the orbit's place across the LOV, in sigmas
    revolutions: int | None = None  # the number of captured passages that must come before, if it is known
    trails: Pair = None  # the trails of the same search's two nearest earlier points


class Absent(Enum):
    """The reason why a probe has no point, unless its orbit just passes outside the target plane. It tests as false."""

    ENDED = "the orbit has hit something before"
    FAILED = "the propagation stalled or gave a NaN, so nothing is known"

    def __bool__(self) -> Literal[False]:
        return False


Answer = Point | Absent | None  # true only if it is a point; None is outside the target plane
Probing = Generator[list[Probe], list[Answer], T]
Tracer = Callable[[list[Probe]], list[Answer]]


def probe(sigma: float, a: Point, b: Point | None = None) -> Probe:
    """Return a probe at `sigma` that looks for the same return as the known point a, or as both a and b."""
    b = b or a
    first, last = sorted((a.mjd_tdb, b.mjd_tdb))
    return Probe(sigma, a.body, first, last, max(a.padding_d, b.padding_d), a.is_captured and b.is_captured)


def probe_passage(sigma: float, near: Point, lateral: Floats | None = None, later_d: float = 0.0) -> Probe:
    """Return a probe that, unlike `probe`, accepts only the same passage as `near`.

    The passage is expected `later_d` days after that point's time.
    """
    mjd_tdb = near.mjd_tdb + later_d
    return Probe(sigma, near.body, mjd_tdb, mjd_tdb, near.passage_d, near.is_captured, lateral)


def watched(search: Probing[T]) -> Probing[tuple[T, bool]]:
    """Run a search, and return its result and whether any of its probes failed.

    The search itself takes a failed probe for a miss.
    """
    answers: Any = None
    has_failed = False
    while True:
        try:
            probes = search.send(answers)
        except StopIteration as stop:
            return stop.value, has_failed
        answers = yield probes
        has_failed = has_failed or any(answer is Absent.FAILED for answer in answers)


def on_own_trails(search: Probing[T]) -> Probing[T]:
    """Run a search, and attach the trails of its two nearest earlier points to each of its probes.

    This lets the propagation start later. Only points that have a `Trail` as their `detail` count.
    """
    answers: Any = None
    known: dict[float, Trail] = {}

    def with_trails(wanted: Probe) -> Probe:
        near, far = sorted(known, key=lambda sigma: abs(sigma - wanted.sigma))[:2]
        return wanted._replace(trails=(known[near], known[far]))

    while True:
        try:
            probes = search.send(answers)
        except StopIteration as stop:
            return stop.value  # type: ignore[no-any-return]
        answers = yield list(map(with_trails, probes)) if len(known) > 1 else probes
        known |= {point.sigma: point.detail for point in answers if point and isinstance(point.detail, Trail)}


def together(searches: Iterable[Probing[T]]) -> Probing[list[T]]:
    """Run several searches side by side as one search, and return their results in order."""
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
    """Run searches to their end, with `tracer` answering their probes in batches, and return their results in order."""
    everything, points = together(searches), None
    while True:
        try:
            probes = everything.send(points)  # type: ignore[arg-type]
        except StopIteration as stop:
            return list(stop.value)
        batches = (probes[first : first + _LARGEST_BATCH] for first in range(0, len(probes), _LARGEST_BATCH))
        points = [answer for batch in batches for answer in tracer(batch)]
