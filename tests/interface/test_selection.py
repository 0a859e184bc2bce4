"""Selection by label, against plain boolean masks."""

import datetime
import pickle
import subprocess
import sys

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import lovflow
from lovflow.interface.index import with_index
from tests.helpers import cli_json

LABELS = ("time", "sigma", "body", "shower", "return_id", "impactor", "object")


@pytest.fixture(scope="module")
def tables(small, several, forbidding):
    """Each table, and the positions of its rows as the lazy variable `position`."""
    with forbidding():
        found = [small[name].to_dataset() for name in ("approaches", "impactors", "minima", "returns")]
        found += [lovflow.open_table(several, name) for name in ("approaches", "impactors")]
    return [
        each[[]].assign_coords(each.coords).assign(position=(each.time.dims, np.arange(each.time.size)))
        for each in found
    ]


@st.composite
def label_and_mask(draw, values):
    """A label that is made of a coordinate's own values, and the mask that it stands for."""
    some = st.integers(0, len(values) - 1).map(values.__getitem__)
    kind = draw(st.sampled_from(["value", "list", "slice", "from", "up to"] + ["period"] * (values.dtype.kind == "M")))
    first, last = sorted([draw(some), draw(some)])
    if kind == "period":
        unit = draw(st.sampled_from("YMDh"))
        return np.datetime_as_string(first, unit), values.astype(f"M8[{unit}]") == first.astype(f"M8[{unit}]")
    return {
        "value": (first, values == first),
        "list": ([last, first], (values == first) | (values == last)),
        "slice": (slice(first, last), (first <= values) & (values <= last)),
        "from": (slice(first, None), first <= values),
        "up to": (slice(last), values <= last),
    }[kind]


@settings(max_examples=150)
@given(st.data())
def test_each_selection_equals_the_mask(tables, data):
    table = tables[data.draw(st.integers(0, len(tables) - 1))]
    if data.draw(st.booleans()):
        table = table.isel({table.position.dims[0]: slice(None, None, -1)})
    names = data.draw(st.lists(st.sampled_from([x for x in LABELS if x in table.coords]), min_size=1, unique=True))
    drawn = {name: data.draw(label_and_mask(table[name].values)) for name in names[:3]}
    labels, is_selected = {name: label for name, (label, _) in drawn.items()}, np.all([m for _, m in drawn.values()], 0)
    key = {"impactor": "impactor", "return": "return_id"}.get(table.position.dims[0])
    try:
        selected = table.sel(labels)
    except KeyError:  # one row was asked for by its number, and the other labels exclude it
        assert np.isscalar(labels.get(key))
        assert not is_selected.any()
    else:
        np.testing.assert_array_equal(np.atleast_1d(selected.position), table.position.values[is_selected])
        for name in names:
            np.testing.assert_array_equal(np.atleast_1d(selected[name]), table[name].values[is_selected])


def test_no_data_variable_is_read(small_store, several, forbidding, monkeypatch):
    read, original = [], lovflow.store.checked.CheckedFiles._checked
    monkeypatch.setattr(
        "lovflow.store.checked.CheckedFiles._checked", lambda *given: read.append(given[1]) or original(*given)
    )
    with forbidding():
        one, whole = lovflow.open_results(small_store, lazy=True), lovflow.open_table(several, "approaches")
        selections = [
            one["approaches"].sel(time=slice("2032-12", "2040"), body="Moon").to_dataset(),
            one["impactors"].to_dataset().sel(body="Earth").sel(impactor=0),
            whole.sel(object=["2008 JL3", "Eros"], sigma=0.5, method="nearest"),
            whole.chunk(10).sel(return_id=[0, 1]).lov.nominal(),
        ]
        assert "Earth: " in repr(one)
    assert all(isinstance(each.data, da.Array) for table in selections for each in table.data_vars.values())
    arrays = {key.split("/")[1] for key in read if key.startswith(("approaches", "impactors")) and "/c/" in key}
    assert "time" in arrays
    assert arrays <= {*whole.coords, *one["impactors"].coords}


def test_an_impactor_keeps_the_number_of_the_command_line(small_store, small):
    shown = {row["impactor"]: row for row in cli_json("impactors", small_store)}
    plain = xr.open_zarr(small_store, group="2024YR4/impactors").load()
    earth = small["impactors"].sel(body="Earth")
    assert [row["body"] for row in shown.values()][:3] == ["Earth", "Moon", "Earth"]
    for table in (earth, plain.isel(impactor=plain.body == "Earth")):
        assert float(table.sel(impactor=2).ip) == shown[2]["ip"]
        with pytest.raises(KeyError):
            table.sel(impactor=1)


def test_an_impactor_of_one_among_several_objects(several):
    table = lovflow.open_table(several, "impactors")
    own = lovflow.open_results(several, "2024YR4")["impactors"]
    assert table.sel(impactor=0).object.values.tolist() == ["2008JL3", "2024YR4"]
    assert set(table.sel(object=slice("2008 JL3", "2024 YR4")).object.values) == {"2008JL3", "2024YR4"}
    for row in (table.sel(object="2024 YR4", impactor=0), table.sel(object="2024 YR4").sel(impactor=0)):
        assert float(row.ip) == own.ip[0]


def test_the_nearest_value_among_the_rows_that_are_left(small):
    table = small["approaches"].to_dataset()
    moon = table.isel(approach=table.body.values == "Moon")
    nearest = moon.sigma.values[abs(moon.sigma.values - 0.5).argmin()]
    expected = moon.isel(approach=moon.sigma.values == nearest)
    xr.testing.assert_identical(table.sel(body="Moon", sigma=0.5, method="nearest"), expected)
    assert table.sel(time="2030", method="ffill").time.item() == table.sel(time="2028").time.max().item()
    with pytest.raises(KeyError, match="finds no sigma"):
        table.sel(sigma=7, method="nearest", tolerance=0.1)


def test_times_in_any_form_and_beyond_nanoseconds():
    times = np.array(["2880-03-16T23:50", "2032-12-22T14:00", "2032-12-31T23:59:59.999", "NaT"], "M8[ms]")
    table = with_index(
        xr.Dataset({"row": ("approach", range(4))}, {"time": ("approach", times)}), "approach", ["time"], {}
    )
    for label, rows in (
        ("2880", [0]),
        (slice("2032-12-23", "2032-12-31"), [2]),
        (slice(np.datetime64("2033-01-01", "ns"), None), [0]),
        (slice(datetime.date(2032, 12, 22), datetime.datetime(2032, 12, 22, 14)), [1]),
        (pd.Timestamp("2032-12-22T15:00+01:00"), [1]),
        (["2032-12-22 14:00Z", "2880-03"], [0, 1]),
        ("2033", []),
    ):
        assert table.sel(time=label).row.values.tolist() == rows


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"object": "2008 LJ3"}, "no object '2008 LJ3'; the table has 2008JL3, 2024YR4, 433"),
        ({"object": ["Eros", "Apophis"]}, "no object 'Apophis'"),
        ({"body": "earth"}, "no body 'earth'; the table has Earth, Moon"),
        ({"return_id": 10**6}, "the numbers run from 0 to"),
        ({"sigma": 0.123}, "give a slice, or method='nearest'"),
        ({"time": 2032}, "a time must be"),
        ({"time": slice("20321222", None)}, "a time must be"),
    ],
)
def test_a_mistaken_label_never_reads_as_no_risk(tables, labels, message):
    with pytest.raises(KeyError, match=message):
        tables[-1].sel(labels)


def test_a_label_that_no_row_has_gives_no_rows(tables, small, harmless_store):
    assert tables[-1].sel(object="Eros").sizes["impactor"] == 0
    split = small["returns"].sel(outcome="densified").return_id.values[:2].tolist()
    assert split
    assert small["approaches"].sel(return_id=split).sizes["approach"] == 0
    empty = lovflow.open_results(harmless_store, lazy=True)["impactors"]
    assert empty.sel(body="Moon", time=slice("2010", None), sigma=0, method="nearest").lov.to_dataframe().empty


def test_a_labelled_array_looks_up_a_row_for_each_entry(small):
    ids = small["impactors"].return_id[::-1]
    points = small["returns"].to_dataset().points.sel(return_id=ids)
    assert points.dims == ("impactor",)
    np.testing.assert_array_equal(points, small["returns"].points.values[ids.values])


def test_the_index_survives_what_xarray_does_to_a_table(small):
    table = small["approaches"].to_dataset()[["xi"]]
    expected = np.sort(table.sel(body="Moon", time="2032").xi)
    for changed in (
        table.sortby("xi"),
        table.where(table.sigma > -9, drop=True),
        table.roll(approach=3, roll_coords=True),
        table.rename_dims(approach="row"),
        xr.concat([table.sel(body="Moon"), table.sel(body="Earth")], "approach"),
        table.groupby("body").map(lambda rows: rows),
        pickle.loads(pickle.dumps(table)),
    ):
        np.testing.assert_array_equal(np.sort(changed.sel(body="Moon", time="2032").xi), expected)


def test_impactors_are_paired_by_their_number(small, several):
    for table in (small["impactors"].to_dataset(), lovflow.open_table(several, "impactors").compute()):
        ip, earth = table.ip, table.ip.sel(body="Earth")
        assert ip.sortby(ip).where(table.body == "Earth").sum() == pytest.approx(earth.sum().item())
        np.testing.assert_array_equal((ip[::-1] - earth).values, 0 * earth.values)
        assert xr.align(earth, ip, join="outer")[0].sel(body="Moon").isnull().all()
        np.testing.assert_array_equal(table.isel(impactor=ip.argsort()).ip, np.sort(ip))


def test_tables_along_different_dimensions_broadcast(small):
    rows, impactors = small["approaches"].to_dataset().isel(approach=slice(50)), small["impactors"].to_dataset()
    np.testing.assert_array_equal(
        rows.time - impactors.time, np.subtract.outer(rows.time.values, impactors.time.values)
    )
    assert xr.broadcast(rows.xi, impactors.ip)[1].sel(impactor=1).values.tolist() == 50 * [impactors.ip[1]]


@pytest.mark.slow
def test_a_process_that_only_unpickles_a_table_has_its_methods(small):
    program = (
        "import pickle, sys; t = pickle.load(sys.stdin.buffer); print(t.to_dataframe().body[1], len(t.lov.nominal()))"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], input=pickle.dumps(small["impactors"].ip), capture_output=True
    )
    assert done.stdout.split() == [b"Moon", b"0"], done.stderr


@pytest.mark.parametrize(
    "program",
    [
        lambda t: t.distance_km.to_dataframe()[["time", "body", "distance_km"]].to_xarray(),
        lambda t: t[["xi"]].to_dataframe()[["sigma", "xi"]].to_xarray(),
        lambda t: t.sortby("time").set_xindex("time").sel(time=slice("2032-12-01", "2032-12-31")).xi,
        lambda t: t.swap_dims(approach="time").sortby("time").sel(time="2032").xi,
        lambda t: t.set_index(approach=["body", "shower"]).xi.sel(body="Moon"),
        lambda t: t.drop_vars("time").xi,
        lambda t: t.reset_coords("sigma").where(t.xi > 0).sigma,
        lambda t: t.assign_coords(sigma=-t.sigma).sigma,
        lambda t: t.assign(shower=t.shower + 1).shower,
        lambda t: t.assign_coords(year=t.time.dt.year).xi * t.zeta,
        lambda t: (t.drop_vars("time").xi * t.zeta)[5:].to_dataframe("product").to_xarray(),
        lambda t: lovflow.group_approaches(t).compute().where(t.xi > 0).xi.drop_vars("shower", errors="ignore"),
        lambda t: t.query(approach="sigma > 0").xi,
        lambda t: t.isel(approach=t.xi.argsort()).xi,
        lambda t: t.xi.chunk(3000).map_blocks(abs).compute(),
        lambda t: t.xi[1:] - t.xi[:-1],
    ],
)
def test_programs_for_tables_without_an_index_give_the_same(small, plain_approaches, program):
    found, expected = program(small["approaches"].to_dataset()), program(plain_approaches)
    assert set(found.coords) == set(expected.coords)
    for name in (*expected.coords, *getattr(expected, "data_vars", [None])):
        np.testing.assert_array_equal(*((each if name is None else each[name]).values for each in (found, expected)))


@pytest.fixture(scope="module")
def plain_approaches(small_store):
    return xr.open_zarr(small_store, group="2024YR4/approaches").load()
