"""Lazy grouping, against a reference that follows the manual's rules row by row."""

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import lovflow
from lovflow.flow.requests import Request


def refuse(*graph, **options):
    raise AssertionError("something was computed")


def runs(rows, va_index):
    """Lists of rows, along the LOV, that part where a virtual asteroid is missing."""
    found = []
    for row in sorted(rows, key=va_index.__getitem__):
        if not found or va_index[row] > np.floor(va_index[found[-1][-1]]) + 1:
            found.append([])
        found[-1].append(row)
    return found


def reference(va_index, mjd_tdb, is_moon):
    showers = []
    for row in np.lexsort((mjd_tdb, is_moon)):
        first, last = (showers[-1][0], showers[-1][-1]) if showers else (None, None)
        is_new = first is None or is_moon[row] != is_moon[first]
        if is_new or mjd_tdb[row] - mjd_tdb[last] > 30 or mjd_tdb[row] > mjd_tdb[first] + 90:
            showers.append([])
        showers[-1].append(row)
    returns = []
    for run in (run for shower in showers for run in runs(shower, va_index)):
        pieces = [[]]
        for row in sorted(run, key=lambda row: (mjd_tdb[row], va_index[row], row)):
            if va_index[row] in va_index[pieces[-1]]:
                pieces.append([])
            pieces[-1].append(row)
        returns += [each for piece in pieces for each in runs(piece, va_index)]
    labels = np.zeros((2, len(va_index)), int)
    for label, groups in zip(labels, (showers, returns), strict=True):
        for number, rows in enumerate(groups):
            label[rows] = number
    return labels


ROWS = st.lists(st.tuples(st.integers(2, 24).map(lambda n: n / 2), st.integers(0, 45), st.booleans()), max_size=60)


@given(ROWS, st.lists(st.integers(0, 60), max_size=6), st.booleans())
def test_any_order_and_any_chunks_give_the_reference(rows, cuts, are_whole):
    va_index, steps, is_moon = np.array(rows, float).reshape(-1, 3).T
    va_index, mjd_tdb = np.floor(va_index) if are_whole else va_index, 60000 + 7.5 * steps
    lengths = tuple(np.diff(np.sort([0, *np.minimum(cuts, len(rows)), len(rows)]).astype(int)).tolist())
    table = xr.Dataset(
        {"mjd_tdb": ("approach", da.from_array(mjd_tdb, (lengths,)))},
        {
            "va_index": ("approach", da.from_array(va_index, 7)),
            "body": ("approach", np.where(is_moon, "Moon", "Earth")),
        },
    )
    with dask.config.set(scheduler=refuse):
        grouped = lovflow.group_approaches(table)
    assert isinstance(grouped.shower.data, da.Array)
    assert grouped.return_id.chunks == (tuple(filter(None, lengths)) or (0,),)
    grouped = grouped.compute(scheduler="synchronous")
    np.testing.assert_array_equal([grouped.shower, grouped.return_id], reference(va_index, mjd_tdb, is_moon))


def test_the_sweep_of_a_store_gets_its_stored_labels(small_store):
    stored = xr.open_zarr(small_store, group="2024YR4/approaches")
    sweep = stored.isel(approach=(stored.origin == "sweep").values).chunk(500)
    with dask.config.set(scheduler=refuse):
        grouped = lovflow.group_approaches(sweep)
    np.testing.assert_array_equal(grouped.return_id, sweep.sweep_return_id)
    np.testing.assert_array_equal(grouped.shower, sweep.shower)


def test_rows_that_are_masked_or_left_out_are_in_no_return(small):
    table = small["approaches"].to_dataset().chunk(700)
    is_near = (table.distance_km < 5e5).compute()
    masked, dropped = (lovflow.group_approaches(table.where(is_near, drop=drop)).compute() for drop in (False, True))
    assert (masked.return_id[~is_near] == -1).all()
    np.testing.assert_array_equal(masked.return_id[is_near], dropped.return_id)
    expected = reference(dropped.va_index.values, dropped.mjd_tdb.values, dropped.body.values == "Moon")
    np.testing.assert_array_equal([dropped.shower, dropped.return_id], expected)
    last = dropped.isel(approach=[-1])
    assert Request.of(None, None, last, None).returns == [int(table.return_id[is_near][-1])] != [last.return_id.item()]
    with pytest.raises(lovflow.InputError, match="needs the variable mjd_tdb"):
        lovflow.group_approaches(table[["xi"]])


def test_the_rows_of_several_objects_are_grouped_by_object(small):
    one = small["approaches"].to_dataset()[["mjd_tdb", "body_code"]]
    both = xr.concat(
        [one.assign_coords(object=("approach", [name] * one.sizes["approach"])) for name in "ba"], "approach"
    )
    with dask.config.set(scheduler=refuse):
        grouped = lovflow.group_approaches(both.chunk(3000))
    grouped, alone = grouped.compute(), lovflow.group_approaches(one).compute()
    for label in ("shower", "return_id"):
        second, first = np.split(grouped[label].values, 2)
        np.testing.assert_array_equal(first, alone[label])
        np.testing.assert_array_equal(second, alone[label] + first.max() + 1)
    with pytest.raises(lovflow.InputError, match="2024YR4: the selection has rows of a; select only its own"):
        lovflow.stages.densify(small, returns=grouped.isel(approach=[-1])).compute()


def test_the_table_of_a_store_is_grouped_lazily(tiny_store):
    table = lovflow.open_table(tiny_store, "approaches")
    with dask.config.set(scheduler=refuse):
        grouped = lovflow.group_approaches(table)
    np.testing.assert_array_equal(grouped.return_id, table.sweep_return_id)


@pytest.mark.parametrize("name", ["returns", "approaches", "impactors"])
def test_rows_that_where_has_masked_select_no_return(small, name):
    table = small[name].to_dataset()
    wanted = sorted(set(table.return_id.values[[0, -1]].tolist()))
    mask = table.return_id.isin(wanted)
    frame = table.return_id.to_series().to_frame()
    masked = table.where(mask), table.chunk().where(mask), table.mjd_tdb.where(mask), table.return_id.where(mask)
    for rows in (*masked, table.where(mask, drop=True), frame.where(frame.isin(wanted))):
        assert Request.of(None, None, rows, None).returns == wanted
    with pytest.raises(lovflow.InputError, match="at least one return"):
        Request.of(None, None, table.where(mask & False), None)
