"""Nothing is removed or replaced that lovflow did not write."""

import shutil

import pytest
import xarray as xr

import lovflow
from tests.helpers import YR4, files_of
from tests.store.runs import moments, run

MINE = dict.fromkeys(
    [
        "notes.txt",
        "2024YR4/notes.txt",
        "2024YR4/plots/c/0",
        "2024YR4/montecarlo/ip/c/0",
        "2024YR4/impactors/ip/notes.txt",
        "2023DZ2/notes.txt",
        "summary/list.csv",
        ".work/draft-of-a-paper",
        ".work/2024YR4/notes.txt",
    ],
    b"mine",
)


def put(store, files):
    for key, data in files.items():
        (store / key).parent.mkdir(parents=True, exist_ok=True)
        (store / key).write_bytes(data)


@pytest.fixture
def store(tmp_path, tiny_store):
    return shutil.copytree(tiny_store, tmp_path / "s")


@pytest.mark.parametrize("overwrite", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_users_files_stay_and_so_does_the_input(tmp_path, store, catalogs, overwrite):
    inputs = {
        "2023DZ2/orbit.toml": (catalogs / "2023DZ2.toml").read_bytes(),
        "2024YR4/june.toml": (catalogs / "2024YR4-2025-06.toml").read_bytes(),
    }
    put(store, MINE | inputs)
    for place in (store, tmp_path / "clean"):
        run([store / key for key in inputs], place, overwrite=overwrite)
    assert files_of(store) == files_of(tmp_path / "clean") | MINE | inputs
    assert lovflow.open_results(store, "2024YR4")["impactors"].body.values.tolist() == ["Moon"]


@pytest.mark.slow
@pytest.mark.parametrize("overwrite", [False, True])
def test_after_a_kill_in_mid_write_only_our_files_go(tmp_path, store, catalogs, monkeypatch, overwrite):
    june = catalogs / "2024YR4-2025-06.toml"
    again = catalogs / "2023DZ2.toml" if overwrite else june
    run(again, tmp_path / "clean")
    put(store, MINE)
    copies = moments(monkeypatch, store, lambda: run(june, store))
    assert len(copies) > 5
    for copy in copies:
        run(again, copy, overwrite=overwrite)
        assert files_of(copy) == files_of(tmp_path / "clean") | MINE


@pytest.mark.parametrize("has_root", [True, False])
def test_overwriting_spares_a_copy_of_an_object(store, catalogs, has_root):
    copy = files_of(shutil.copytree(store / "2024YR4", store / "backup"))
    if not has_root:
        (store / "zarr.json").unlink()
    run(catalogs / "2023DZ2.toml", store, overwrite=True)
    assert files_of(store / "backup") == copy
    assert not (store / "2024YR4").exists()


def test_a_forgotten_refusal_takes_only_its_own_file(tmp_path, store):
    put(tmp_path / "in", {"good.toml": YR4.read_bytes(), "bad.toml": b"no orbit"})
    run(tmp_path / "in", store)
    put(store, {"bad.toml/why.txt": b"mine"})
    (tmp_path / "in/bad.toml").unlink()
    assert run(tmp_path / "in", store).object.values.tolist() == ["2024YR4"]
    assert files_of(store / "bad.toml") == {"why.txt": b"mine"}


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("key", ["2023DZ2", "2023DZ2/orbit", "2023DZ2/zarr.json", "2023DZ2/impactors/ip/c/0"])
def test_a_file_in_the_place_of_a_result_stops_the_run(store, catalogs, key, overwrite):
    put(store, {key: b"mine"})
    before = files_of(store)
    with pytest.raises(lovflow.InputError, match=f"{key} is not lovflow's"):
        run(catalogs / "2023DZ2.toml", store, overwrite=overwrite)
    assert files_of(store) == before


def test_a_users_own_summary_group_stops_the_run(store):
    shutil.rmtree(store / "summary")
    xr.Dataset({"ip": ("object", [0.5])}).to_zarr(store / "summary", consolidated=False)
    before = files_of(store)
    with pytest.raises(lovflow.InputError, match="is not lovflow's"):
        run(YR4, store)
    assert files_of(store) == before


@pytest.mark.parametrize(
    "spoil", [lambda text: "{}", lambda text: text.replace("impactors/ip/c/0", "impactors/ip/c/1")]
)
def test_a_spoilt_manifest_does_not_disown_our_files(store, spoil):
    clean, path = files_of(store), store / "2024YR4/zarr.json"
    path.write_text(spoil(path.read_text()))
    run(YR4, store)
    assert files_of(store) == clean
