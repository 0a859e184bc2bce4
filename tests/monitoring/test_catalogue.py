"""A monitored store: its rows, its readers, and kills in the middle of its writing."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

import lovflow
from lovflow.store import monitored
from lovflow.store.location import Location
from tests.helpers import cli_json, lovflow_cli
from tests.monitoring.sky import QUICK, harmless, monitor, put, risky, told
from tests.store.runs import moments


def test_an_object_with_nothing_to_list_is_a_row_and_says_how_to_get_more(watched, computed):
    folder, store = watched
    assert not (store / "2025AA").exists()
    assert lovflow.risk_list(store).sel(object="2025AA").status.item() == "complete"
    for words, status in ((["impactors"], 0), (["status"], 0), (["approaches"], 1), (["corridor"], 1)):
        done = lovflow_cli(words[0], store, *words[1:], "--object", "2025 AA", status=status)
        assert "--keep-tables=2025AA" in done.stdout + done.stderr
    with pytest.raises(lovflow.StoreError, match="--keep-tables"):
        lovflow.open_results(store, "2025AA")
    with pytest.warns(lovflow.LovflowWarning, match="only their rows: 2025AA"):
        assert set(lovflow.read_table(store, "samples").object) == {"2024YR4"}
    for day in "23":
        assert told(monitor(folder, store, f"2025-02-0{day}", keep_tables="2025 AA"), "changes", "change") == []
    monitor(folder, store, "2025-02-04")
    assert (lovflow.open_results(store, "2025AA")["samples"].sizes["sample"], computed) == (21, ["2025AA"])


def test_listings_equal_those_of_a_run_and_open_no_object(watched, tmp_path, monkeypatch):
    folder, store = watched
    monitor(folder, store, "2030-01-01")
    lovflow.run(
        folder, tmp_path / "run", lovflow.Settings(**vars(QUICK) | {"as_of": "2030-01-01", "sampling": "coarse"})
    )

    def listings(place):
        commands = [
            cli_json(*words) for words in (("risk-list", place), ("impactors", place), ("table", place, "impactors"))
        ]
        table = lovflow.open_table(place, "impactors")
        return commands, lovflow.risk_list(place), table.compute(), table.sel(object="2025 AA").sizes["impactor"]

    expected = listings(tmp_path / "run")
    xr.testing.assert_identical(
        *(lovflow.open_results(each, "2024YR4")["impactors"].to_dataset() for each in (store, tmp_path / "run"))
    )
    shutil.rmtree(store / "2024YR4")
    found = listings(store)
    assert (found[0], found[3]) == (expected[0], 0)
    for own, other in zip(found[1:3], expected[1:3], strict=True):
        xr.testing.assert_identical(own, other)
    assert "2024YR4: incomplete" in lovflow_cli("status", store, status=1).stderr


def test_the_history_has_the_orbit_and_the_impactors_of_a_replaced_result(watched):
    folder, store = watched
    earlier = lovflow.open_results(store, "2024YR4")
    monitor(put(folder, risky("2024YR4", -9)), store, "2025-02-02")
    first = lovflow.history(store, "2024YR4").sel(as_of="2025-02-01").squeeze("solution")
    np.testing.assert_array_equal(first.elements, earlier["orbit"].elements)
    np.testing.assert_array_equal(first.covariance[:6, :6], earlier["orbit"].covariance)
    assert first.palermo.item() == earlier.attrs["summary"]["palermo"]
    impactors = lovflow.history(store, "2024YR4", impactors=True).sel(solution=first.solution.item())
    np.testing.assert_array_equal(impactors.ip, earlier["impactors"].ip)
    assert lovflow.history(store).lov.to_dataframe().groupby("object").size().to_dict() == {"2024YR4": 2, "2025AA": 1}
    (axes,) = lovflow.plots.history(store, "2024YR4").axes
    assert axes.lines[0].get_ydata()[0] == first.ip.item()


@pytest.mark.parametrize("most_indexed", [100, 0])
def test_plain_xarray_reads_the_catalogue(watched, monkeypatch, most_indexed):
    monkeypatch.setattr(monitored, "_MOST_INDEXED", most_indexed)
    monitor(*watched, "2030-01-01")
    options = {} if most_indexed else {"consolidated": False}
    tables = {
        name: xr.open_zarr(watched[1], group=name, **options)
        for name in ("summary", "catalogue/all_impactors", "catalogue/history")
    }
    assert (
        tables["summary"].palermo[0]
        == tables["catalogue/all_impactors"].palermo[0]
        > tables["catalogue/history"].palermo[0]
    )
    assert ("consolidated_metadata" in json.loads((watched[1] / "zarr.json").read_text())) == bool(most_indexed)


def test_a_damaged_catalogue_is_refused_and_can_be_begun_anew(watched):
    folder, store = watched
    (store / "catalogue/history/ip/c/0").unlink()
    for action in (lambda: lovflow.risk_list(store), lambda: monitor(folder, store, "2025-02-02")):
        with pytest.raises(lovflow.StoreError, match=r"history/ip/c/0 is missing; restore"):
            action()
    shutil.rmtree(store / "catalogue")
    assert sorted(told(monitor(folder, store, "2025-02-02"), "changes", "object")) == [("2024YR4",), ("2025AA",)]


@pytest.mark.slow
def test_a_long_list_is_entered_as_it_goes(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(monitored, "_BETWEEN_WRITINGS_S", 0)
    monkeypatch.setattr(monitored, "_WORK_PER_WRITING", 0)
    most, original = [], Location.write_many

    def write_many(self, files):
        most.append(len(list((tmp_path / "s").glob("2025*"))))
        original(self, files)

    monkeypatch.setattr(Location, "write_many", write_many)
    folder = put(tmp_path / "in", risky("2024YR4"), *(harmless(f"2025A{letter}") for letter in "ABCD"))
    report = monitor(folder, tmp_path / "s", "2025-02-01")
    assert max(most) <= 2
    assert caplog.text.count("Alert: 2024YR4") == report["alerts"].sizes["entry"] == 2
    assert report["changes"].sizes["entry"] == 5


@pytest.mark.slow
def test_after_a_kill_at_any_moment_each_change_and_alert_is_told_once(watched, monkeypatch):
    folder, store = watched
    monitor(put(folder, harmless("2025AB")), store, "2025-02-02")
    (folder / "2025AB.toml").unlink()
    put(folder, risky("2024YR4", 0), harmless("2025AA", 1))

    def write_many(self, files, original=Location.write_many):
        """Leave out most moments within the catalogue's many tables."""
        (unwatched if "catalogue" in (key := next(iter(files), "")) and "/history/" not in key else original)(
            self, files
        )

    unwatched, reports = Location.write_many, []

    def day():
        with monkeypatch.context() as patch:
            watching = Location.write_many
            patch.setattr(Location, "write_many", lambda self, files: write_many(self, files, watching))
            reports.append(monitor(folder, store, "2025-02-03"))

    *copies, _ = moments(monkeypatch, store, day)  # the last moment is that after the report was delivered
    assert len(copies) > 15
    for copy in copies:
        report = monitor(folder, copy, "2025-02-03")
        for table, columns in (("alerts", ("object", "kind", "level")), ("changes", ("object", "change"))):
            assert sorted(told(report, table, *columns)) == sorted(told(reports[0], table, *columns)), copy
        assert lovflow.history(copy).sizes["solution"] == 5
        xr.testing.assert_identical(lovflow.risk_list(copy), lovflow.risk_list(store))
        assert sorted(path.name for path in copy.iterdir()) == sorted(path.name for path in store.iterdir())
