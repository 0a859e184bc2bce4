"""What a day computes, what it leaves alone, and what it removes."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import lovflow
from lovflow.flow import agenda
from lovflow.formats import reading
from lovflow.formats.toml import write_toml
from lovflow.prepare.settings import dated, to_attrs, today
from tests.fit.synthetic import APOLLO, as_psv, nights, observe
from tests.helpers import MODEL, YR4, lovflow_cli
from tests.monitoring.sky import QUICK, harmless, monitor, put, risky, told
from tests.store.runs import TINY

OBSERVED = replace(QUICK, until="2026", method="lov", lov="linear")


@pytest.fixture
def parsed(monkeypatch):
    names, original = [], reading.read_bytes
    monkeypatch.setattr(reading, "read_bytes", lambda path: names.append(path.name) or original(path))
    return names


@pytest.fixture(scope="module")
def arc():
    return observe(replace(APOLLO, name="mine"), MODEL, nights(0, 4, 9, 20))


def part(arc, rows):
    return as_psv(replace(arc, records=arc.records[rows]))


def test_only_what_has_changed_is_read_and_computed(watched, computed, parsed):
    folder, store = watched
    assert told(monitor(folder, store, "2025-02-02"), "changes", "change") == []  # the folder has moved
    parsed.clear()
    monitor(folder, store, "2025-02-03")
    assert (computed, parsed) == ([], [])
    report = monitor(put(folder, harmless("2025AA", 1), harmless("2025AB")), store, "2025-02-04")
    assert sorted(told(report, "changes", "object", "change")) == [("2025AA", "changed"), ("2025AB", "new")]
    assert (computed, parsed) == (["2025AB", "2025AA"], ["2025AA.toml", "2025AB.toml"])


def test_the_most_urgent_comes_first(watched, computed):
    folder, store = watched
    monitor(put(folder, harmless("2025AA", 1), harmless("2023AB"), risky("2024YR4", 0.9)), store, "2025-02-02")
    assert computed == ["2024YR4", "2023AB", "2025AA"]


@pytest.mark.slow
def test_a_new_file_joins_the_unchanged_files_of_its_object(tmp_path, arc):
    folder, store = put(tmp_path / "in"), tmp_path / "s"
    (folder / "first.psv").write_text(part(arc, slice(9)))
    monitor(folder, store, "2024-01-01", OBSERVED)
    (folder / "second.psv").write_text(part(arc, slice(9, None)))
    assert told(monitor(folder, store, "2024-01-02", OBSERVED), "changes", "added_observations") == [(3,)]
    (folder / "second.psv").unlink()
    assert told(monitor(folder, store, "2024-01-03", OBSERVED), "changes", "added_observations") == [(-3,)]
    assert lovflow.history(store).observations.values.tolist() == [9, 12, 9]


@pytest.mark.slow
def test_a_deleted_file_removes_its_object_and_other_inputs_remove_nothing(watched, tmp_path):
    folder, store = watched
    monitor(folder, store, "2025-02-02")
    for inputs in (folder / "2025AA.toml", put(tmp_path / "other", harmless("2025AA"))):
        report = monitor(inputs, store, "2025-02-03")
        assert (report.attrs["absent"], told(report, "changes", "change")) == (["2024YR4"], [])
    (folder / "2024YR4.toml").unlink()
    report = monitor(folder, store, "2025-02-04")
    assert told(report, "changes", "object", "change") == [("2024YR4", "removed")]
    assert all("left the inputs" in message for (message,) in told(report, "alerts", "message"))
    assert report["alerts"].sizes["entry"] == 4
    assert (lovflow.risk_list(store).object.values.tolist(), (store / "2024YR4").exists()) == (["2025AA"], False)
    assert lovflow.history(store, "2024 YR4").ip.item() > 0.01


def test_pruning_removes_what_is_not_among_the_inputs(watched):
    folder, store = watched
    assert told(monitor(folder / "2024YR4.toml", store, "2025-02-02", prune=True), "changes", "object") == [("2025AA",)]


def test_an_empty_folder_removes_nothing(watched):
    folder, store = watched
    shutil.rmtree(folder)
    with pytest.raises(lovflow.InputError, match="holds no files"):
        monitor(put(folder), store, "2025-02-02")
    assert lovflow.risk_list(store).sizes["object"] == 2


def test_a_damaged_result_is_computed_again_with_no_new_solution(watched, computed):
    folder, store = watched
    monitor(folder, store, "2025-02-02")
    (store / "2024YR4/impactors/ip/c/0").unlink()
    assert (told(monitor(folder, store, "2025-02-03"), "changes", "change"), computed) == ([], ["2024YR4"])
    assert lovflow.open_results(store, "2024YR4")["impactors"].ip[0] > 0.01


@pytest.mark.parametrize(
    ("stored", "as_of", "expected"),
    [
        (None, "2026-12-31", ("2130-01-01", True)),
        (None, "2029-01-01", ("2135-01-01", True)),
        ({"as_of": "2026-03-01"}, "2026-12-31", ("2126-03-01", True)),
        ({"as_of": "2026-03-01"}, "2027-03-03", ("2130-01-01", True)),
        ({"as_of": "2026-03-01", "until": "2050"}, "2040-01-01", (None, False)),
    ],
)
def test_the_horizon_moves_in_steps(stored, as_of, expected):
    root = stored and {"settings": to_attrs(dated(lovflow.Settings(**stored)))}
    settings, is_moving = agenda.settings_of_day(root, None, as_of)
    assert (settings.until, is_moving) == expected
    assert settings.sampling == ("paper" if stored else "coarse")


@pytest.mark.slow
def test_a_later_horizon_is_spread_over_days(watched, computed):
    monitor(*watched, "2025-02-01")  # the folder has moved
    later = replace(QUICK, until="2034")
    behind = [
        monitor(*watched, day, later).attrs["behind_horizon"] for day in ("2025-02-02", "2025-02-02", "2025-02-03")
    ]
    assert (behind, computed) == ([1, 1, 0], ["2024YR4", "2025AA"])
    past = lovflow.history(watched[1], "2024YR4")
    assert list(zip(past.reason.values, past.until.values, strict=True)) == [
        ("new", "2033-01-01"),
        ("horizon", "2034-01-01"),
    ]


@pytest.mark.slow
def test_an_object_that_lags_behind_the_horizon_is_named_and_a_run_extends_it(watched, computed):
    folder, store = watched
    monitor(folder, store, "2025-02-01")
    monitor(folder, store, "2025-02-02", later := replace(QUICK, until="2034"))
    done = lovflow_cli("risk-list", store)
    assert ("searched to" in done.stdout, "2025AA: not yet searched up to" in done.stderr) == (True, True)
    assert lovflow.run(folder, store, later, workers=1).until.values.tolist() == ["2034-01-01"] * 2
    assert computed == ["2024YR4", "2025AA"]


def test_a_second_solution_leaves_the_first_its_history_and_its_alerts(watched):
    folder, store = watched
    monitor(folder, store, "2025-02-01")
    (folder / "0other.toml").write_text(write_toml(harmless("2024YR4")))
    assert told(monitor(folder, store, "2025-02-02"), "alerts", "kind") == []
    (folder / "0other.toml").unlink()
    assert told(monitor(folder, store, "2025-02-03"), "alerts", "kind") == []
    assert lovflow.risk_list(store).object.values.tolist() == ["2024YR4", "2025AA"]


def test_a_mistyped_future_date_does_not_block_the_store(watched):
    later = replace(QUICK, until="2200")
    with pytest.raises(lovflow.InputError, match=r"or another store$"):
        monitor(*watched, "2025-01-31")
    monitor(harmless("2025AB"), watched[1].with_name("t"), "2190", later)
    assert monitor(harmless("2025AB"), watched[1].with_name("t"), None, later).attrs["as_of"] == today()


def test_a_store_of_run_can_be_monitored_and_keeps_its_tables(tmp_path, computed):
    folder, store = put(tmp_path / "in", risky("2024YR4"), harmless("2025AA")), tmp_path / "s"
    lovflow.run(folder, store, TINY, workers=1)
    computed.clear()
    with pytest.warns(lovflow.LovflowWarning, match="no history"):
        assert lovflow.history(store).sizes["solution"] == 2
    report = monitor(put(folder, risky("2024YR4", 1)), store, "2025-03-01", None)
    assert computed == ["2024YR4"]
    assert lovflow.history(store, "2024YR4").as_of.values.tolist() == ["2025-02-01", "2025-03-01"]
    assert ("2025-03-01", "iawn") in told(report, "alerts", "as_of", "kind")
    assert lovflow.open_results(store, "2025AA")["samples"].sizes["sample"] == 21


@pytest.mark.slow
def test_run_and_densify_add_to_the_history_and_overwrite_spares_it(watched):
    _, store = watched
    lovflow.run(YR4, store, QUICK, workers=1)
    lovflow.densify_store(store, "2024YR4", workers=1)
    assert lovflow.history(store, "2024YR4").reason.values.tolist() == ["new", "changed", "revised"]
    report = monitor(YR4, store, "2025-02-02")
    assert ("iawn", "down") in told(report, "alerts", "kind", "direction")
    with pytest.raises(lovflow.InputError, match="has a history"):
        lovflow.run(YR4, store, TINY, workers=1, overwrite=True)
    shutil.rmtree(store / "catalogue")
    lovflow.run(YR4, store, TINY, workers=1, overwrite=True)
    assert sorted(each.name for each in store.iterdir()) == ["2024YR4", "summary", "zarr.json"]
    assert xr.open_zarr(store).lovflow_format == 1


@pytest.mark.slow
def test_a_replay_uses_only_what_was_known_and_resumes(tmp_path, arc, computed):
    (file := tmp_path / "a.psv").write_text(part(arc, slice(None)))
    days = [str(np.datetime64("1858-11-17") + int(APOLLO.epoch_mjd_tdb) + day) for day in (0, 1, 5, 10, 21, 40)]
    monitor(file, tmp_path / "s", None, OBSERVED, replay=(days[2], days[3]))
    report = monitor(file, tmp_path / "s", None, OBSERVED, replay=(days[2], days[5]))
    past = lovflow.history(tmp_path / "s")
    assert list(zip(past.as_of.values, past.observations.values, strict=True)) == list(
        zip(days[2:5], (6, 9, 12), strict=True)
    )
    assert (report.attrs["as_of"], told(report, "changes", "as_of"), len(computed)) == (days[5], [(days[4],)], 3)
    assert told(monitor(file, tmp_path / "s", "2025-01-01", OBSERVED), "changes", "change") == []


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"replay": ("2025-01-01", "2025-02-01")}, "needs astrometry"),
        ({"replay": ("2025-01-01", "2025-02-01"), "as_of": "2025"}, "goes with none"),
        ({"source": "jpl"}, "needs a folder"),
        ({"only": "risk-list"}, "`only` needs `source`"),
        ({"alert_palermo": float("nan")}, "alert_palermo"),
        ({"settings": lovflow.Settings(observed_until="2025")}, "ignore every new observation"),
        ({"station": "nowhere"}, "not on the MPC's list"),
        ({"as_of": "soon"}, "is not a date"),
    ],
)
def test_bad_arguments_write_nothing(tmp_path, options, cause):
    with pytest.raises(lovflow.InputError, match=cause):
        lovflow.monitor(YR4, tmp_path / "s", **options)
    assert not (tmp_path / "s").exists()
