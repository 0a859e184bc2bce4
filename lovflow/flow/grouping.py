"""`lovflow.group_approaches`: showers and returns of any selection of approaches (section 2.1 of the paper).

A user's rows can be in any order and in any chunks, so the labels are found chunk by chunk, as a Dask graph.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.delayed import Delayed

from lovflow.errors import InputError
from lovflow.flow.graph import node
from lovflow.orbits.constants import Floats, Ints, Mask
from lovflow.returns import showers
from lovflow.tables.codes import Target
from lovflow.tables.datasets import described
from lovflow.tables.rows import NO_RETURN, Rows, make_rows

STORED_RETURN_ID = "stored_return_id"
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


def group_approaches(approaches: xr.Dataset) -> xr.Dataset:
    """Label approaches by shower and return, lazily.

    Parameters
    ----------
    approaches
        The table `approaches` or any selection of its rows, in any order and with any chunks. It needs `va_index`,
        `mjd_tdb`, and `body_code` or `body`. If it has `object`, as from `lovflow.open_table`, each object gets
        showers and returns of its own, numbered in the order of the objects' names.

    Returns
    -------
    xarray.Dataset
        The same with the coordinates `shower` and `return_id` as Dask arrays. Nothing is computed. They count from 0
        within the selection, and a row that `where` has masked gets -1. A return ends where a virtual asteroid is
        missing. For all rows of one object's sweep they are those of the store: its `shower` and `sweep_return_id`. The
        earlier `return_id` stays as `stored_return_id`, by which `densify` goes when it is given such rows.
    """
    approaches = approaches.to_dataset() if isinstance(approaches, xr.DataTree) else approaches
    names = "va_index", "mjd_tdb", "body_code" if "body_code" in approaches.variables else "body"
    if missing := [name for name in names if name not in approaches.variables]:
        raise InputError(f"grouping needs the variable {' and '.join(missing)}, which these approaches lack")
    if len(sizes := dict(approaches["mjd_tdb"].sizes)) != 1:
        raise InputError(f"grouping needs rows along one dimension, and mjd_tdb has {len(sizes)}")
    (lengths,) = approaches["mjd_tdb"].chunks or (tuple(sizes.values()),)
    lengths = tuple(each for each in lengths if each) or (0,)
    objects = approaches.variables.get("object", xr.Variable((), ""))
    variables = *(approaches[name].variable for name in names), objects
    arrays = (variable.set_dims(sizes).data if any(lengths) else np.zeros(0) for variable in variables)
    columns = (da.asarray(each).rechunk((lengths,)) for each in arrays)
    blocks = list(zip(*(column.to_delayed() for column in columns), strict=True))
    coordinates: dict[str, Any] = {}
    if "return_id" in approaches.variables and STORED_RETURN_ID not in approaches.variables:
        coordinates[STORED_RETURN_ID] = approaches["return_id"].variable
    for name, numbers in zip(
        ("shower", "return_id"), _labels([node("points", _points, *each) for each in blocks]), strict=True
    ):
        as_array = partial(da.from_delayed, dtype=np.int32)
        parts = [
            as_array(node(name, _unmasked, own, *block[:2]), (length,))
            for own, block, length in zip(numbers, blocks, lengths, strict=True)
        ]
        coordinates[name] = (*sizes, da.concatenate(parts), described("approaches", name, np.zeros(0)).attrs)
    return approaches.assign_coords(coordinates)
