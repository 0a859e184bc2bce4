"""An object's approaches, cut into stretches of the LOV so that no task needs them all.

The table is ordered by σ, so a stretch is a range of rows. Two points that follow one another in a return never have a
virtual asteroid between them. Therefore a task that sees a few virtual asteroids beyond its own stretch judges its own
points exactly as if it saw the whole table, and the number of stretches changes no result.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from dask.delayed import Delayed

from lovflow.flow.graph import node
from lovflow.flow.head import Head
from lovflow.orbits.constants import Floats, Mask
from lovflow.probing.checkpoints import Checkpoints
from lovflow.probing.sampled_lov import SampledLov
from lovflow.returns.table import Grouped
from lovflow.tables.codes import Attempt
from lovflow.tables.rows import Rows, join

_MARGIN = 4  # virtual asteroids: a short return has three, and its new points reach to the next


class Place(NamedTuple):
    """Stretch `number` of `total`, from 0."""

    number: int
    total: int

    def limits(self, head: Head) -> tuple[float, float]:
        """The first `va_index` of this stretch, and that of the next. A margin always lies within one neighbour."""
        width = max(_MARGIN, -(-len(head.lov.grid) // self.total))
        return 1 + self.number * width, 1 + (self.number + 1) * width

    def holds(self, head: Head, va_index: Floats) -> Mask:
        low, high = self.limits(head)
        return (low <= va_index) & (va_index < high)


def places(count: int) -> list[Place]:
    return [Place(number, count) for number in range(count)]


class Stretch(NamedTuple):
    """What a task on one stretch sees: its approaches between their margins."""

    head: Head
    place: Place
    approaches: Rows
    first_row: int  # of those, in the whole table
    tracks: Rows | None = None  # those that earlier steps have handed on, between the same margins

    def checkpoints(self, lov: SampledLov) -> Checkpoints:
        """For the object's LOV with any floor. With an earlier horizon it has other checkpoints, and shares none."""
        if lov.until_mjd_tdb != self.head.lov.until_mjd_tdb:
            return Checkpoints(lov)
        attempts = self.head.rows["attempts"]
        return Checkpoints(lov, self.tracks, attempts["sigma"][attempts["kind"] == Attempt.SCOUT])

    @property
    def grouped(self) -> Grouped:
        return Grouped(self.approaches, self.head.rows["returns"])

    def is_own(self, rows: Rows, name: str = "va_index") -> Mask:
        return self.place.holds(self.head, rows[name])

    def own(self, rows: Rows) -> Rows:
        """Those of some jobs that belong to this stretch, in an order that is the same for any number of stretches."""
        rows = rows[self.is_own(rows)]
        return rows[np.argsort(np.floor(rows["va_index"]), kind="stable")]


class _Edges(NamedTuple):
    first: Rows
    last: Rows
    length: int


def _edges(place: Place, head: Head, approaches: Rows) -> _Edges:
    (low, high), va_index = place.limits(head), approaches["va_index"]
    return _Edges(approaches[va_index < low + _MARGIN], approaches[va_index >= high - _MARGIN], len(approaches))


def _with_margins(place: Place, edges: Sequence[_Edges], own: Rows) -> tuple[Rows, int]:
    """The rows of a stretch between its margins, and the number in the whole table of the first of those."""
    earlier, later = edges[: place.number], edges[place.number + 1 :]
    before, after = earlier[-1].last if earlier else own[:0], later[0].first if later else own[:0]
    return join(own.dtype, [before, own, after]), sum(each.length for each in earlier) - len(before)


def _on_stretch(
    function: Callable[..., Any],
    place: Place,
    head: Head,
    edges: Sequence[_Edges],
    own: Rows,
    track_edges: Sequence[_Edges] | None,
    own_tracks: Rows,
    *shared: Any,
) -> Any:
    tracks = _with_margins(place, track_edges, own_tracks)[0] if track_edges else None
    return function(Stretch(head, place, *_with_margins(place, edges, own), tracks), *shared)


def _bordered(head: Delayed, rows: Sequence[Delayed]) -> list[tuple[Delayed, Delayed]]:
    """For each stretch, the edges of all and its own rows."""
    each = (node("edges", partial(_edges, at), head, own) for at, own in zip(places(len(rows)), rows, strict=True))
    edges = node("borders", lambda *each: each, *each)
    return [(edges, own) for own in rows]


def for_each_stretch(
    head: Delayed, approaches: Sequence[Delayed], tracks: Sequence[Delayed] = ()
) -> Callable[..., list[Delayed]]:
    """What makes one task for each stretch, from a name, a function of a `Stretch`, and further lazy arguments."""
    of_tracks = _bordered(head, tracks) if tracks else [(None, None)] * len(approaches)
    inputs = list(zip(places(len(approaches)), _bordered(head, approaches), of_tracks, strict=True))

    def tasks(name: str, function: Callable[..., Any], *shared: Delayed) -> list[Delayed]:
        return [node(name, partial(_on_stretch, function, at), head, *own, *more, *shared) for at, own, more in inputs]

    return tasks
