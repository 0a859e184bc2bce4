"""Each crossing of a threshold raises one alert, which no crash can lose."""

import json

import numpy as np
import pytest

import lovflow
from lovflow.risk import alerts
from lovflow.tables.codes import Target
from lovflow.tables.rows import OF_MONITORING, make_rows
from tests.helpers import lovflow_cli
from tests.monitoring.sky import QUICK_OPTIONS, harmless, monitor, put, risky, told

ALL = {"iawn", "smpag", "torino", "palermo"}


@pytest.mark.parametrize(
    ("ip", "days", "diameter_km", "expected"),
    [
        (0.011, 3000, 0.011, {"iawn": 1}),
        (0.009, 3000, 0.5, {}),
        (0.5, 3000, 0.009, {}),
        (0.011, 49 * 365, 0.051, {"iawn": 1, "smpag": 1}),
        (0.011, 51 * 366, 0.051, {"iawn": 1}),
        (0.011, 3000, np.nan, {"iawn": 1, "smpag": 1}),
        (2e-4, 29, 0.001, {"imminent": 1}),
        (2e-4, 31, 0.001, {}),
        (0.9, 0.1, 0.001, {"imminent": 3}),
        (0.9, -0.1, 0.1, {}),
    ],
)
def test_thresholds(ip, days, diameter_km, expected):
    times = dict.fromkeys(("mjd_tdb", "in_mjd_tdb", "out_mjd_tdb"), 60000 + days)
    impactors = make_rows(
        OF_MONITORING["all_impactors"], 3, body=[Target.EARTH] * 2 + [Target.MOON], ip=ip / 2, **times
    )
    objects = make_rows(OF_MONITORING["objects"], 1, diameter_km=diameter_km, palermo=np.nan, torino_max=np.nan)
    levels = alerts.levels(objects, alerts.chances(impactors, np.zeros(3, int), 1, 60000), -2)
    assert {kind: level.item() for kind, level in levels.items() if level.any()} == expected


@pytest.mark.slow
def test_each_crossing_is_told_once_in_either_direction(watched):
    folder, store = watched
    assert set(lovflow.open_table(store, "alerts").kind.values) == ALL
    expected = {
        0.9: set(),
        0.0: {("iawn", "down"), ("smpag", "down"), ("torino", "down")},
        1.0: {("iawn", "up"), ("smpag", "up"), ("torino", "up")},
        -9.0: {(kind, "down") for kind in ALL},
    }
    for day, (sigma, crossings) in enumerate(expected.items(), 2):
        report = monitor(put(folder, risky("2024YR4", sigma)), store, f"2025-02-0{day}")
        assert sorted(told(report, "alerts", "kind", "direction")) == sorted(crossings)
    assert report.attrs["above_threshold"] == []


def test_time_alone_raises_alerts(watched, computed):
    near = monitor(*watched, "2032-12-01")
    assert told(near, "alerts", "kind", "level") == [("imminent", 3)]
    over = monitor(*watched, "2032-12-24")
    assert set(told(over, "alerts", "kind", "level")) == {(kind, 0) for kind in ALL | {"imminent"}}
    assert "has passed" in over["alerts"].message.values[0]
    assert "2024YR4" not in computed


def test_losing_the_size_ends_no_alert(watched):
    folder, store = watched
    assert told(monitor(put(folder, risky("2024YR4", 1, h_mag=None)), store, "2025-02-02"), "alerts", "kind") == []


def test_the_palermo_threshold_can_be_set_and_is_remembered(watched):
    assert told(monitor(*watched, "2025-02-02", alert_palermo=0.5), "alerts", "kind", "level") == [("palermo", 0)]
    assert told(monitor(*watched, "2025-02-03"), "alerts", "kind") == []


def test_a_failure_is_an_alert_only_above_a_threshold_and_only_once(watched):
    folder, store = watched
    good = {path: path.read_text() for path in folder.iterdir()}
    for path, text in good.items():
        path.write_text(text[:-200])
    first, second = monitor(folder, store, "2025-02-02"), monitor(folder, store, "2025-02-03")
    assert told(first, "alerts", "object", "kind") == [("2024YR4", "failure")]
    assert told(first, "changes", "change") == [("failed",)] * 2
    assert (told(second, "alerts", "kind"), told(second, "changes", "change")) == ([], [])
    assert set(second.attrs["failed"]) == {"2024YR4", "2025AA"}
    assert lovflow.risk_list(store).ip.isnull().all()
    for path, text in good.items():
        path.write_text(text)
    mended = monitor(folder, store, "2025-02-04")
    assert (told(mended, "alerts", "kind"), told(mended, "changes", "change")) == ([], [("recovered",)] * 2)
    assert lovflow.history(store).sizes["solution"] == 2


def test_a_report_that_was_not_delivered_comes_again(watched):
    folder, store = watched

    def fail(report):
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        monitor(put(folder, risky("2024YR4", 0)), store, "2025-02-02", deliver=fail)
    again = monitor(folder, store, "2025-02-03")
    assert told(again, "alerts", "as_of", "direction") == [("2025-02-02", "down")] * 3
    assert told(again, "changes", "as_of", "change") == [("2025-02-02", "changed")]
    assert told(monitor(folder, store, "2025-02-03"), "alerts", "kind") == []


def test_the_command_puts_alerts_first_and_exits_with_3(tmp_path):
    def command(day, *more, status):
        words = "monitor", tmp_path / "in", "--out", tmp_path / "s", "--as-of", f"2025-02-0{day}", *more
        return lovflow_cli(*words, status=status).stdout

    put(tmp_path / "in", risky("2024YR4", 0, observations=200), harmless("2025AA"))
    assert command(1, *QUICK_OPTIONS.split(), status=3).startswith("ALERT 2025-02-01: 2024YR4 rises")
    assert "Nothing has changed" in command(2, status=0)
    put(tmp_path / "in", risky("2024YR4", 0.1, observations=212))
    report = json.loads(command(3, "--format", "json", status=3))
    assert (next(iter(report)), report["alerts"][0]["kind"]) == ("alerts", "iawn")
    (change,) = report["changes"]
    assert (change["added_observations"], change["ip_before"] < 0.01 < change["ip"]) == (12, True)
    put(tmp_path / "in", risky("2024YR4", -9, observations=213))
    text = command(4, status=3)
    assert "2024YR4 has changed: 1 observation added; for the Earth from IP 1.05e-02 to none" in text
    assert "removed impactors: Earth 2032-12-22" in text
    (tmp_path / "in/bad.toml").write_text("no orbit")
    assert "bad.toml has failed" in command(5, status=1)
    command(4, status=2)
    command(6, "--points-per-side", 11, status=2)
    rows = json.loads(lovflow_cli("history", tmp_path / "s", "--object", "2024 YR4", "--format", "json").stdout)
    assert [(row["as_of"][-1], row["observations"], row["ip"] > 0) for row in rows] == [
        ("1", 200, True),
        ("3", 212, True),
        ("4", 213, False),
    ]
