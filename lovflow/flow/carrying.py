"""How an object's rows get from task to task: in memory, shelved in the store, or as saved chunks."""

from collections.abc import Callable, Sequence
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

from dask.delayed import Delayed

from lovflow.flow.graph import node
from lovflow.flow.head import Head
from lovflow.flow.stretches import Place
from lovflow.probing.tracks import no_tracks
from lovflow.store.parts import Arrays, Parts, Shelved
from lovflow.tables.rows import Rows, join

# A table of more rows than this, or 60 MB, waits in the store between tasks. For a smaller one that only costs time.
_MOST_ROWS_IN_MEMORY = 500_000
_MOST_TRACK_BYTES = 150e6  # the same for tracks, of which a default sweep has 80 MB


class Flow(NamedTuple):
    """One object between two stages."""

    head: Delayed  # a `Head`
    approaches: list[Delayed]  # the rows of each stretch
    parts: Parts | None = None
    tracks: Sequence[Delayed] = ()  # of each stretch, if a step of this graph has made any

    def rows(self, name: str, function: Callable[..., Rows], *inputs: Any) -> Delayed:
        """A task that gives the rows of one stretch, which may have to wait long for the other stretches."""
        return node(name, partial(held, self.parts, len(self.approaches), function), *inputs)


def held(parts: Parts | None, stretches: int, function: Callable[..., Rows], *inputs: Any) -> Rows | Shelved:
    rows = function(*inputs)
    return parts.shelve(rows) if parts and len(rows) * stretches > _MOST_ROWS_IN_MEMORY else rows


def _tracks(parts: Parts | None, stretches: int, head: Head, result: Arrays, *earlier: Rows) -> Rows | Shelved:
    """A stretch's earlier tracks, and any that stand third in the result of a step."""
    rows = join(no_tracks(head.lov).dtype, [*earlier, *result[2:]])
    return parts.shelve(rows) if parts and rows.nbytes * stretches > _MOST_TRACK_BYTES else rows


def handing_on(flow: Flow, results: Sequence[Delayed]) -> Flow:
    task = partial(_tracks, flow.parts, len(results))
    each = zip(results, *[flow.tracks] * bool(flow.tracks), strict=True)
    return flow._replace(tracks=[node("tracks", task, flow.head, *own) for own in each])


def once(parts: Parts | None, name: str, place: Place, compute: Callable[[], Arrays], **tables: Any) -> Arrays:
    """Tracks, which stand third in a result, are not saved: they are large, and can be computed again."""
    tracks: list[Rows] = []

    def without_tracks() -> Arrays:
        result = compute()
        tracks.extend(result[2:])
        return result[:2]

    return (*parts.once(name, *place, without_tracks, **tables), *tracks) if parts else compute()


def items(name: str, results: Sequence[Delayed], item: int) -> list[Delayed]:
    """One item of each result, in a task of its own, so that what gathers those gets nothing else."""
    return [node(name, itemgetter(item), each) for each in results]
