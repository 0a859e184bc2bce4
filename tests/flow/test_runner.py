import shutil
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import lovflow
from lovflow.dynamics import native
from lovflow.flow.steps import account
from lovflow.formats.toml import write_toml
from lovflow.orbits.timescales import parse_date
from tests.dynamics.spk_files import write_spk
from tests.helpers import SMALL, YR4, cli_json, files_of, lovflow_cli

QUICK = lovflow.Settings(**SMALL | {"until": "2034", "ip_star": 1e-5, "max_step": 0.1})


@pytest.fixture
def folder(tmp_path, catalogs):
    (tmp_path / "in").mkdir()
    for name in ("2024YR4-2025-01", "2024BX1", "2023DZ2"):
        shutil.copy(catalogs / f"{name}.toml", tmp_path / "in")
    return tmp_path / "in"


def stamps(store, group):
    return {path: path.stat().st_mtime_ns for path in (store / group).rglob("*")}


@pytest.mark.slow
def test_a_folder_gives_a_risk_list_in_which_a_bad_object_fails_alone(tmp_path, folder):
    (folder / "broken.toml").write_text(YR4.read_text()[:400])
    (folder / "late.toml").write_text(write_toml(replace(lovflow.read(YR4), name="late", epoch_mjd_tdb=70000.0)))
    summary = lovflow.run(folder, tmp_path / "s", QUICK)
    assert summary.object.values.tolist() == ["2024YR4", "2024BX1", "2023DZ2", "broken.toml", "late"]
    assert summary.status.values.tolist() == ["complete"] * 3 + ["failed"] * 2
    np.testing.assert_allclose(summary.ip, [9.5e-3, 1, 0, np.nan, np.nan], rtol=0.1)
    assert "is not after the epoch" in summary.cause.values[4]
    xr.testing.assert_identical(lovflow.risk_list(tmp_path / "s"), summary)
    np.testing.assert_array_equal(xr.open_zarr(tmp_path / "s", group="summary").ip, summary.ip)
    shown = lovflow_cli("risk-list", tmp_path / "s", status=1)
    assert shown.stdout.splitlines()[1].startswith("2024YR4")
    assert "broken.toml: failed" in shown.stderr

    (folder / "broken.toml").unlink()
    (folder / "late.toml").unlink()
    assert set(lovflow.run(folder, tmp_path / "s", QUICK).status.values) == {"complete"}


@pytest.mark.slow
def test_an_error_inside_one_object_is_stored_as_its_cause(tmp_path, folder, monkeypatch):
    def notes(state, *more, original=account._notes):
        return 1 / 0 if state.attrs["object"] == "2023DZ2" else original(state, *more)

    with monkeypatch.context() as patch:
        patch.setattr(account, "_notes", notes)
        summary = lovflow.run(folder, tmp_path / "s", QUICK)
    assert summary.status.values.tolist() == ["complete", "complete", "failed"]
    with pytest.raises(lovflow.StoreError, match="2023DZ2: failed: internal error: ZeroDivisionError"):
        lovflow.open_results(tmp_path / "s", "2023 DZ2")
    assert set(lovflow.run(folder, tmp_path / "s", QUICK).status.values) == {"complete"}


@pytest.mark.slow
def test_running_again_computes_only_what_changed(tmp_path, folder, catalogs):
    store = tmp_path / "s"
    lovflow.run(folder, store, QUICK)
    first, untouched, calls = files_of(store), stamps(store, "2024BX1"), native.tally["calls"]
    (folder / "2024BX1.toml").write_text("# saved again\r\n" + (catalogs / "2024BX1.toml").read_text())
    lovflow.run(folder, store, replace(QUICK, as_of=None, until=None))  # the store's dates are kept
    assert native.tally["calls"] == calls
    assert files_of(store) == first

    shutil.copy(catalogs / "2024YR4-2025-06.toml", folder / YR4.name)
    summary = lovflow.run(folder, store, QUICK).sel(object="2024YR4")
    assert (summary.ip, summary.moon_ip) == pytest.approx((0, 4.15e-2), rel=0.1)
    assert stamps(store, "2024BX1") == untouched


@pytest.mark.slow
def test_other_settings_are_refused_unless_overwriting_is_asked_for(tmp_path, catalogs):
    store = tmp_path / "s"
    lovflow.run(YR4, store, QUICK)
    (store / "notes.txt").write_text("mine")
    before = files_of(store)
    with pytest.raises(lovflow.InputError, match=r"`until` 2034-01-01 \(now 2040-01-01\), `densify` paper \(now off\)"):
        lovflow.run(YR4, store, replace(QUICK, until="2040", densify="off"))
    assert files_of(store) == before
    summary = lovflow.run(catalogs / "2024BX1.toml", store, replace(QUICK, until="2040"), overwrite=True)
    assert summary.object.values.tolist() == ["2024BX1"]
    assert sorted(path.name for path in store.iterdir()) == ["2024BX1", "notes.txt", "summary", "zarr.json"]


@pytest.mark.parametrize("overwrite", [False, True])
def test_what_is_not_a_store_is_never_touched(tmp_path, overwrite):
    (tmp_path / "thesis.tex").write_text("years of work")
    for place, cause in ((tmp_path, "is not a lovflow store"), (tmp_path / "thesis.tex", "is a file")):
        with pytest.raises(lovflow.InputError, match=cause):
            lovflow.run(YR4, place, QUICK, overwrite=overwrite)
    assert files_of(tmp_path) == {"thesis.tex": b"years of work"}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"ip_star": 0}, "`ip_star` must lie between"),
        ({"sigma_max": float("nan")}, "`sigma_max` must lie between"),
        ({"ip_star": 1e-11}, "500,001 virtual asteroids"),
        ({"densify": "more"}, "`densify` must be one of"),
        ({"until": "soon"}, "`until`: 'soon' is not a date"),
        ({"until": "2880"}, "outside the ephemeris.*de441.bsp"),
        ({"until": "2020"}, "is not after the epoch"),
        ({"lov": "nonlinear"}, "needs the observations"),
        ({"solve": ["DT"]}, "DT has no model"),
    ],
)
def test_bad_settings_are_refused_before_any_work(tmp_path, changes, cause):
    with pytest.raises(lovflow.InputError, match=cause):
        lovflow.run(YR4, tmp_path / "s", replace(QUICK, **changes))
    assert not (tmp_path / "s").exists()


@pytest.mark.slow
def test_dates_of_the_year_3000_survive(tmp_path):
    """The same sky and the same orbit, 968 years later."""
    shift_d = parse_date("3000-12-22") // 1 - parse_date("2032-12-22") // 1
    ephemeris = write_spk(tmp_path / "future.bsp", [(60600, 62000), (61970, 63800)], shift_d=shift_d)
    orbit = lovflow.read(YR4)
    store, settings = tmp_path / "s", replace(QUICK, until="3001", ephemeris=ephemeris)
    lovflow.run(replace(orbit, epoch_mjd_tdb=orbit.epoch_mjd_tdb + shift_d), store, settings)
    earth = cli_json("impactors", store)[0]
    assert (earth["time"][:13], earth["torino"]) == ("3000-12-22T13", None)
    assert earth["ip"] == pytest.approx(9.5e-3, rel=0.1)
    assert str(xr.open_zarr(store, group="2024YR4/impactors").time.values[0]) == earth["time"]
    for words in (
        ["impactors"],
        ["impactors", "--format", "csv"],
        ["impactors", "--format", "risk"],
        ["approaches", "--nominal"],
        ["risk-list"],
    ):
        assert "3000-12-22" in lovflow_cli(words[0], store, *words[1:]).stdout
    lovflow_cli("report", store, "--out", tmp_path / "r.html")
    assert "3000-12-22" in (tmp_path / "r.html").read_text()


@pytest.mark.slow
def test_a_run_to_2640(tmp_path, catalogs):
    lovflow.run(catalogs / "Eros.toml", tmp_path / "s", replace(QUICK, until="2640"))
    tree = xr.open_datatree(tmp_path / "s", engine="zarr")["433"]
    assert set(tree["samples"].fate.values) == {"completed"}
    assert tree["approaches"].time.values.max() > np.datetime64("2500")
    assert cli_json("approaches", tmp_path / "s", "--nominal")[-1]["time"] > "2500"


@pytest.mark.parametrize(("first", "mode"), [({}, "adaptive"), ({"densify": "paper"}, "paper")])
@pytest.mark.slow
def test_the_search_is_adaptive_unless_the_store_has_another_mode(tmp_path, catalogs, first, mode):
    store, coarse = tmp_path / "s", {"ip_star": 1e-5, "max_step": 0.1}
    lovflow.run(YR4, store, lovflow.Settings(as_of="2024", until="2034", **coarse, **first))
    untouched = stamps(store, "2024YR4")
    lovflow.run(YR4, store, lovflow.Settings(**coarse))
    lovflow_cli("run", YR4, catalogs / "2023DZ2.toml", "--out", store, "--ip-star", 1e-5, "--max-step", 0.1)
    assert stamps(store, "2024YR4") == untouched
    assert lovflow.open_results(store, "2023DZ2").attrs["settings"]["densify"] == mode
    with pytest.raises(lovflow.InputError, match=f"`densify` {mode} "):
        lovflow.run(YR4, store, lovflow.Settings(densify="adaptive" if first else "paper", **coarse))
