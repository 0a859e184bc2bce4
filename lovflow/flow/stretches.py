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
from lovflow.returns.table import Grouped
from lovflow.tables.rows import Rows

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


def _on_stretch(
    function: Callable[..., Any], place: Place, head: Head, edges: Sequence[_Edges], own: Rows, *shared: Any
) -> Any:
    earlier, later = edges[: place.number], edges[place.number + 1 :]
    before, after = earlier[-1].last if earlier else own[:0], later[0].first if later else own[:0]
    first_row = sum(each.length for each in earlier) - len(before)
    return function(Stretch(head, place, np.concatenate([before, own, after]), first_row), *shared)


def for_each_stretch(head: Delayed, approaches: Sequence[Delayed]) -> Callable[..., list[Delayed]]:
    """What makes one task for each stretch, from a name, a function of a `Stretch`, and further lazy arguments."""
    pairs = list(zip(places(len(approaches)), approaches, strict=True))
    edges = node("borders", lambda *each: each, *(node("edges", partial(_edges, at), head, own) for at, own in pairs))

    def tasks(name: str, function: Callable[..., Any], *shared: Delayed) -> list[Delayed]:
        return [node(name, partial(_on_stretch, function, at), head, edges, own, *shared) for at, own in pairs]

    return tasks
