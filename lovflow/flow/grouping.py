"""The showers and returns of any selection of approaches (section 2.1 of the paper), for `lovflow.group_approaches`.

A user's rows can be in any order and in any chunks, so lazy labels are found chunk by chunk, as a Dask graph.
"""

from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import pandas as pd
from dask.delayed import Delayed

from lovflow.flow.graph import node
from lovflow.orbits.constants import Floats, Ints, Mask
from lovflow.returns import showers
from lovflow.tables.codes import Target
from lovflow.tables.rows import NO_RETURN, Rows, make_rows

STORED_RETURN_ID = "stored_return_id"
LABELS = ("shower", "return_id")
_POINT = np.dtype([("va_index", "f8"), ("mjd_tdb", "f8"), ("body", "i1"), ("object", "i4")])
_Target = tuple[str, int]  # an object's name and a body's code. Showers are numbered in the order of these


class _Points(NamedTuple):
    """The rows of one chunk that `where` has not masked. Their `object` is an index into `names`."""

    rows: Rows
    names: list[str]

    def by_target(self) -> Iterator[tuple[_Target, Mask]]:
        """Yield each object and body, and which rows are theirs. No shower has rows of two of them."""
        for index, name in enumerate(self.names):
            for body in (Target.EARTH, Target.MOON):
                yield (name, body), (self.rows["object"] == index) & (self.rows["body"] == body)


def _points(va_index: Floats, mjd_tdb: Floats, body: Any, name: Any) -> _Points:
    kept = np.isfinite(va_index + mjd_tdb)
    codes = body[kept] if body.dtype.kind in "if" else np.where(body[kept] == "Moon", Target.MOON, Target.EARTH)
    index, names = pd.factorize(name[kept].astype(object))
    columns = {"va_index": va_index[kept], "mjd_tdb": mjd_tdb[kept], "body": codes, "object": index}
    return _Points(make_rows(_POINT, len(index), **columns), list(map(str, names)))


def _times(points: _Points) -> dict[_Target, Floats]:
    return {target: points.rows["mjd_tdb"][is_own] for target, is_own in points.by_target()}


def _shower_starts(*chunks: dict[_Target, Floats]) -> dict[_Target, tuple[int, Floats]]:
    """Return, for each object and body, the number of its first shower and the times at which its showers open."""
    times: dict[_Target, list[Floats]] = {}
    for chunk in chunks:
        for target, own in chunk.items():
            times.setdefault(target, []).append(own)
    starts, first_number = {}, 0
    for target in sorted(times):
        opens_mjd_tdb = showers.shower_starts(np.concatenate(times[target]))
        starts[target] = first_number, opens_mjd_tdb
        first_number += len(opens_mjd_tdb)
    return starts


def _showers(starts: dict[_Target, tuple[int, Floats]], points: _Points) -> Ints:
    numbers = np.zeros(len(points.rows), np.int64)
    for target, is_own in points.by_target():
        first_number, opens_mjd_tdb = starts[target]
        numbers[is_own] = first_number + np.searchsorted(opens_mjd_tdb, points.rows["mjd_tdb"][is_own], "right") - 1
    return numbers


def _runs(groups: Sequence[Delayed], chunks: Sequence[Delayed]) -> tuple[Delayed, list[Delayed]]:
    """Find the runs of consecutive points in each group, across all chunks. Return them, and each point's run."""
    pairs = list(zip(groups, chunks, strict=True))
    own = [node("runs", lambda group, points: showers.runs_of(group, points.rows["va_index"]), *each) for each in pairs]
    runs = node("stitch", lambda *parts: showers.stitch(np.concatenate(parts)), *own)
    return runs, [
        node(
            "number", lambda runs, group, points: showers.run_numbers(runs, group, points.rows["va_index"]), runs, *each
        )
        for each in pairs
    ]


def _repeating(runs: Rows, run: Ints, points: _Points) -> tuple[Ints, Floats, Floats]:
    """Return the run, the place and the time of the points whose run may hold a virtual asteroid twice."""
    repeats = runs["repeats"][run]
    return run[repeats], points.rows["va_index"][repeats], points.rows["mjd_tdb"][repeats]


def _cut(*parts: tuple[Ints, Floats, Floats]) -> list[Ints]:
    """Cut in time each run that holds a virtual asteroid twice, and return each point's piece, chunk by chunk."""
    pieces = showers.cut_in_time(*map(np.concatenate, zip(*parts, strict=True)))
    return np.split(pieces, np.cumsum([len(run) for run, _, _ in parts])[:-1])


def _pieces(runs: Rows, run: Ints, cut: Ints) -> Ints:
    """Return one number for each point's run and its piece of that run."""
    piece = np.zeros(len(run), np.int64)
    piece[runs["repeats"][run]] = cut
    return showers.piece_groups(run, piece)


def _labels(chunks: Sequence[Delayed]) -> tuple[list[Delayed], list[Delayed]]:
    """Return the lazy numbers of the showers and of the returns, for chunks of `_Points` in any order."""
    starts = node("showers", _shower_starts, *(node("times", _times, each) for each in chunks))
    shower = [node("shower", _showers, starts, each) for each in chunks]
    runs, run = _runs(shower, chunks)
    cuts = node("cut", _cut, *(node("repeating", _repeating, runs, *each) for each in zip(run, chunks, strict=True)))
    pieces = [node("pieces", _pieces, runs, each, node("share", itemgetter(k), cuts)) for k, each in enumerate(run)]
    return shower, _runs(pieces, chunks)[1]


def _unmasked(numbers: Ints, va_index: Floats, mjd_tdb: Floats) -> Any:
    """Return a number for every row of a chunk, with -1 for those that `where` has masked."""
    full = np.full(len(va_index), NO_RETURN, np.int32)
    full[np.isfinite(va_index + mjd_tdb)] = numbers
    return full


def lazy_labels(arrays: Sequence[Any], lengths: tuple[int, ...]) -> dict[str, da.Array]:
    """Return each row's shower and return as Dask arrays, with chunks of these lengths.

    `arrays` are NumPy's or Dask's. They hold `va_index`, `mjd_tdb`, the body's code or text, and the object's name.
    """
    columns = (da.asarray(each, chunks=(lengths,)).rechunk((lengths,)) for each in arrays)
    blocks, labels = list(zip(*(column.to_delayed() for column in columns), strict=True)), {}
    for name, numbers in zip(LABELS, _labels([node("points", _points, *each) for each in blocks]), strict=True):
        parts = [
            da.from_delayed(node(name, _unmasked, own, *block[:2]), (length,), dtype=np.int32)
            for own, block, length in zip(numbers, blocks, lengths, strict=True)
        ]
        labels[name] = da.concatenate(parts)
    return labels


def labels_in_memory(va_index: Floats, mjd_tdb: Floats, body: Any, name: Any) -> dict[str, Any]:
    """Return the same labels as `lazy_labels`, at once and without Dask."""
    points = _points(va_index, mjd_tdb, body, name)
    shower = _showers(_shower_starts(_times(points)), points)
    return_id = showers.label_returns(shower, points.rows["va_index"], points.rows["mjd_tdb"])
    return {key: _unmasked(each, va_index, mjd_tdb) for key, each in zip(LABELS, (shower, return_id), strict=True)}
