"""One table of all objects."""

import io
import subprocess

import dask.array as da
import numpy as np
import pandas as pd
import pytest

import lovflow
from lovflow.store.ownership import STORED
from lovflow.tables.registry import declared
from tests.helpers import ROOT, YR4, command
from tests.released.recipe import observed, output_of, unfit
from tests.store.runs import run


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    store = tmp_path_factory.mktemp("across") / "s"
    run([YR4, observed("=seen"), ROOT / "catalogs/Eros.toml"], store)
    return store


def test_the_flat_table_has_each_row_once(store):
    frame, summary = lovflow.read_table(store, "impactors"), lovflow.read_table(store, "summary").set_index("object")
    assert frame[frame.body == "Earth"].groupby("object").ip.sum().to_dict() == summary.ip[summary.ip > 0].to_dict()
    own = lovflow.open_results(store, "2024YR4")["impactors"]
    rows = frame[frame.object == "2024YR4"]
    np.testing.assert_array_equal(rows.filter(regex="^state_"), own.state)
    assert rows.row.tolist() == list(range(len(own.ip)))


@pytest.mark.parametrize("name", ["orbit", "observations", "approaches", "returns", "attempts"])
def test_any_table_is_lazy_and_whole(store, name):
    table = lovflow.open_table(store, name)
    assert all(isinstance(each.data, da.Array) for each in table.data_vars.values())
    trees = [lovflow.open_results(store, each, lazy=True) for each in ("2024YR4", "=seen", "433")]
    rows = sum(tree[name].sizes[declared(name).dim] if name != "orbit" else 1 for tree in trees if name in tree)
    assert len(lovflow.read_table(store, name)) == rows
    in_order = [key for key in declared(name).variables if key in table.data_vars]
    assert list(table.data_vars)[: len(in_order)] == in_order


@pytest.mark.slow
def test_exports(store):
    def parquet(*words):
        done = subprocess.run(command(*words, "--format", "parquet"), capture_output=True, check=True)
        return pd.read_parquet(io.BytesIO(done.stdout))

    frame = lovflow.read_table(store, "impactors")
    pd.testing.assert_frame_equal(parquet("table", store, "impactors"), frame)
    listed = parquet("impactors", store)
    for key in ("object", "time", "ip", "state_5"):
        assert listed[key].tolist() == frame[key].tolist()
    assert set(pd.read_csv(io.StringIO(output_of("table", store, "returns"))).object) == {"2024YR4", "'=seen", "433"}


def test_what_is_missing_is_said(tmp_path, store):
    with pytest.raises(lovflow.InputError, match=f"no table 'impacts'; choose from {STORED[0]}"):
        lovflow.open_table(store, "impacts")
    run([YR4, unfit("unfit")], tmp_path / "s")
    with pytest.raises(lovflow.StoreError, match=r"unfit: failed.*skip_failed"):
        lovflow.read_table(tmp_path / "s", "impactors")
    assert set(lovflow.read_table(tmp_path / "s", "impactors", skip_failed=True).object) == {"2024YR4"}
