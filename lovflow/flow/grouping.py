"""Showers and returns as a Dask graph, chunk by chunk (section 2.1 of the paper)."""

from collections.abc import Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import Delayed

from lovflow.errors import InputError
from lovflow.flow.graph import node
from lovflow.orbits.constants import Floats, Ints
from lovflow.returns import showers
from lovflow.tables.codes import Target
from lovflow.tables.datasets import described
from lovflow.tables.rows import NO_RETURN, Rows, make_rows

STORED_RETURN_ID = "stored_return_id"
_BODIES = (Target.EARTH, Target.MOON)  # in the order in which their showers are numbered
_POINT = np.dtype([("va_index", "f8"), ("mjd_tdb", "f8"), ("body", "i1")])


def _times(points: Rows) -> list[Floats]:
    return [points["mjd_tdb"][points["body"] == body] for body in _BODIES]


def _starts(*times: list[Floats]) -> list[Floats]:
    return [showers.shower_starts(np.concatenate(each)) for each in zip(*times, strict=True)]


def _showers(starts: list[Floats], points: Rows) -> Ints:
    earth, moon = (np.searchsorted(each, points["mjd_tdb"], side="right") - 1 for each in starts)
    return np.where(points["body"] == Target.EARTH, earth, moon + len(starts[0]))


def _runs(groups: Sequence[Delayed], chunks: Sequence[Delayed]) -> tuple[Delayed, list[Delayed]]:
    """The runs of consecutive points in each group, stitched at the borders, and each point's number among them."""
    pairs = list(zip(groups, chunks, strict=True))
    own = [node("runs", lambda group, points: showers.runs_of(group, points["va_index"]), *each) for each in pairs]
    runs = node("stitch", lambda *parts: showers.stitched(np.concatenate(parts)), *own)
    return runs, [
        node("number", lambda runs, group, points: showers.run_numbers(runs, group, points["va_index"]), runs, *each)
        for each in pairs
    ]


def _repeating(runs: Rows, run: Ints, points: Rows) -> tuple[Ints, Floats, Floats]:
    repeats = runs["repeats"][run]
    return run[repeats], points["va_index"][repeats], points["mjd_tdb"][repeats]


def _cut(*parts: tuple[Ints, Floats, Floats]) -> list[Ints]:
    """A run that holds a point twice is cut in time, so three numbers of each of its points must come together."""
    pieces = showers.cut_in_time(*map(np.concatenate, zip(*parts, strict=True)))
    return np.split(pieces, np.cumsum([len(run) for run, _, _ in parts])[:-1])


def _pieces(runs: Rows, run: Ints, cut: Ints) -> Ints:
    piece = np.zeros(len(run), np.int64)
    piece[runs["repeats"][run]] = cut
    return showers.piece_groups(run, piece)


def labels(chunks: Sequence[Delayed]) -> tuple[list[Delayed], list[Delayed]]:
    """The showers and the returns of chunks of `points`, in any order."""
    starts = node("showers", _starts, *(node("times", _times, each) for each in chunks))
    shower = [node("shower", _showers, starts, each) for each in chunks]
    runs, run = _runs(shower, chunks)
    cuts = node("cut", _cut, *(node("repeating", _repeating, runs, *each) for each in zip(run, chunks, strict=True)))
    pieces = [node("pieces", _pieces, runs, each, node("share", itemgetter(k), cuts)) for k, each in enumerate(run)]
    return shower, _runs(pieces, chunks)[1]


def points(va_index: Floats, mjd_tdb: Floats, body: Any) -> Rows:
    """A chunk for `labels`, of the rows that `where` has not masked."""
    kept = np.isfinite(va_index + mjd_tdb)
    codes = body[kept] if body.dtype.kind in "if" else np.where(body[kept] == "Moon", Target.MOON, Target.EARTH)
    return make_rows(_POINT, int(kept.sum()), va_index=va_index[kept], mjd_tdb=mjd_tdb[kept], body=codes)


def _unmasked(numbers: Ints, va_index: Floats, mjd_tdb: Floats) -> Any:
    full = np.full(len(va_index), NO_RETURN, np.int32)
    full[np.isfinite(va_index + mjd_tdb)] = numbers
    return full


def group_approaches(approaches: xr.Dataset) -> xr.Dataset:
    """Label approaches by shower and return, lazily.

    Parameters
    ----------
    approaches
        The table `approaches` or any selection of its rows, in any order and with any chunks. It needs `va_index`,
        `mjd_tdb`, and `body_code` or `body`.

    Returns
    -------
    xarray.Dataset
        The same with the coordinates `shower` and `return_id` as Dask arrays. Nothing is computed. They count from 0
        within the selection, and a row that `where` has masked gets -1. A return ends where a virtual asteroid is
        missing. For all rows of the sweep they are those of the store: its `shower` and `sweep_return_id`. The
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
    arrays = (approaches[name].variable.set_dims(sizes).data if any(lengths) else np.zeros(0) for name in names)
    columns = (da.asarray(each).rechunk((lengths,)) for each in arrays)
    blocks = list(zip(*(column.to_delayed() for column in columns), strict=True))
    coordinates: dict[str, Any] = {}
    if "return_id" in approaches.variables and STORED_RETURN_ID not in approaches.variables:
        coordinates[STORED_RETURN_ID] = approaches["return_id"].variable
    for name, numbers in zip(
        ("shower", "return_id"), labels([node("points", points, *each) for each in blocks]), strict=True
    ):
        as_array = partial(da.from_delayed, dtype=np.int32)
        parts = [
            as_array(node(name, _unmasked, own, *block[:2]), (length,))
            for own, block, length in zip(numbers, blocks, lengths, strict=True)
        ]
        coordinates[name] = (*sizes, da.concatenate(parts), described("approaches", name, np.zeros(0)).attrs)
    return approaches.assign_coords(coordinates)
