"""A folder is kept up to date with a centre, and nothing that goes wrong there removes an object."""

import json
import os
import signal
import subprocess
from dataclasses import replace

import pytest
import xarray as xr

import lovflow
from lovflow.formats.services import fetch_risk_list
from lovflow.formats.updating import Feed, update_folder
from tests.formats import forms, samples
from tests.formats.mock_services import ESA, SBDB, Reply
from tests.helpers import command, lovflow_cli, wait_until
from tests.monitoring.sky import JPL_LIST, QUICK, QUICK_OPTIONS, SCOUT, as_sbdb, harmless, monitor, risky, told

NAMES = [f"2025A{letter}" for letter in "ABCDEFGH"]


@pytest.fixture(params=["jpl", "esa"])
def source(request):
    return request.param


@pytest.fixture
def update(centre, tmp_path):
    def update(source, day, first=(), only_risk_list=False, cap=100):
        what = "astrometry" if source == "scout" else "orbit"
        feed = Feed(source, what, only_risk_list, cap, centre.mock.services())
        return update_folder(tmp_path, feed, f"2025-02-{day:02d}", first)

    centre.publish(*map(harmless, NAMES))
    return update


def held(folder):
    return sorted(path.name.partition(".")[0] for path in folder.iterdir() if not path.name.startswith("."))


def test_one_request_for_each_changed_object(centre, update, source, tmp_path):
    assert (update(source, 1).stale, sorted(centre.asked_for()), held(tmp_path)) == ([], NAMES, NAMES)
    centre.log = centre.log[:2]  # ESA's log forgets
    centre.publish(harmless("2025AC", 1), harmless("2025BA"), day="Feb 02")
    assert (update(source, 2).stale, centre.asked_for()) == ([], ["2025BA", "2025AC"])
    assert (update(source, 3).stale, centre.asked_for()) == ([], [])


def test_the_cap_holds_for_the_day_and_the_urgent_go_first(centre, update, source, tmp_path):
    assert "5 new or changed objects are still to be fetched" in update(source, 1, ["2025AB"], cap=3).stale[0]
    assert centre.asked_for() == ["2025AB", "2025AH", "2025AG"]
    assert (len(update(source, 1, cap=3).stale), centre.asked_for()) == (1, [])
    assert (update(source, 2, cap=5).stale, len(centre.asked_for()), held(tmp_path)) == ([], 5, NAMES)


def test_a_withdrawn_object_is_set_aside_and_a_numbered_one_keeps_its_name(centre, update, source, tmp_path):
    update(source, 1)
    centre.withdraw("2025AA")
    centre.publish(harmless("700001"), day="Feb 02", formerly="2025AB")
    assert update(source, 2, cap=1).stale
    assert "2025AB" in held(tmp_path), "it waits for its successor"
    done = update(source, 3)
    assert (done.stale, list(done.aliases.values())) == ([], [["2025AB"]])
    assert (held(tmp_path), held(tmp_path / ".removed")) == ([*NAMES[2:], "700001"], NAMES[:2])


@pytest.mark.parametrize(
    "fault", ["outage", "page", "empty", "empty reply", "cut bytes", "cut rows", "few lost", "many lost"]
)
def test_a_faulty_list_removes_nothing(centre, update, source, tmp_path, fault):
    update(source, 1)
    replies = {"outage": Reply("", 503), "page": Reply("<html><body>Back soon</body></html>"), "empty reply": Reply("")}
    replies["cut bytes"] = Reply('{"data": [["2025' if source == "jpl" else "          2025AA\n          202")
    if fault in replies:
        centre.mock.reply(JPL_LIST, replies[fault])
        centre.mock.reply(ESA, replies[fault], file="allneo.lst")
    else:
        centre.serve_lists(*{"empty": [0], "cut rows": [7, 8], "few lost": [6], "many lost": [2]}[fault])
    assert update(source, 2).stale
    assert held(tmp_path) == NAMES
    centre.serve_lists()
    centre.asked_for()
    assert (update(source, 3).stale, centre.asked_for()) == ([], [])


@pytest.mark.parametrize("answer", ["<html><body>Down for maintenance</body></html>", "garbled"])
def test_only_a_plain_not_found_removes_an_object(centre, update, tmp_path, answer):
    update("esa", 1)
    centre.serve_lists(7)
    centre.mock.reply(ESA, Reply(answer), file="2025AH.eq0")
    assert (bool(update("esa", 2).stale), held(tmp_path)) == (True, NAMES)
    assert (update("esa", 9).stale, held(tmp_path)) == ([], NAMES[:7])


def test_a_numbered_object_with_no_usable_orbit_is_stale(centre, update):
    update("jpl", 1)
    centre.publish(harmless("700001"), formerly="2025AB")
    reply = samples.sbdb(des="700001")
    del reply["orbit"]["covariance"]
    centre.mock.reply(SBDB, Reply(reply), des="700001")
    assert "2025AB keeps its earlier orbit" in update("jpl", 2).stale[0]


def test_a_long_wait_is_kept_into_later_runs(centre, update):
    centre.mock.reply(SBDB, Reply("", 429, {"Retry-After": 150_000}), Reply(samples.sbdb(des="2025 AG")), des="2025 AG")
    assert "429" in update("jpl", 1).stale[0]
    assert centre.asked_for() == ["2025AH", "2025AG"]
    assert ("no request" in update("jpl", 2).stale[0], centre.mock.requests) == (True, [])
    assert (update("jpl", 3).stale, len(centre.asked_for())) == ([], 7)


def test_an_unusable_orbit_is_named_and_not_asked_for_again(centre, update):
    reply = samples.sbdb(des="2025 AA")
    del reply["orbit"]["covariance"]
    centre.mock.reply(SBDB, Reply(reply), des="2025 AA")
    update("jpl", 1)
    centre.asked_for()
    done = update("jpl", 2)
    assert (done.stale, list(done.unusable), centre.asked_for()) == ([], ["2025AA"], [])
    centre.publish(harmless("2025AB"))
    centre.mock.reply(SBDB, Reply(reply), des="2025 AB")
    assert "2025AB keeps an earlier orbit" in update("jpl", 3).stale[0]


def test_an_object_that_leaves_the_risk_list_stays_watched(centre, update, tmp_path):
    centre.on_risk_list = {"2025AA", "2025AB"}
    centre.serve_lists()
    fetch_risk_list(tmp_path, services=centre.mock.services())
    update("jpl", 1, only_risk_list=True)
    centre.asked_for()
    centre.on_risk_list = {"2025AB"}
    centre.publish(harmless("2025AA", 1), harmless("2025AC", 1))
    assert (update("jpl", 2, only_risk_list=True).stale, centre.asked_for(), held(tmp_path)) == (
        [],
        ["2025AA"],
        NAMES[:2],
    )


def test_esas_real_lists(centre, update, reference_data):
    for name in ("allneo", "updated_nea"):
        centre.mock.reply(ESA, Reply((reference_data / f"services/esa_{name}.lst").read_bytes()), file=f"{name}.lst")
    update("esa", 1)
    assert {"433", "1566", "2021TQ", "6344P-L"} <= set(centre.asked_for())


@pytest.mark.slow
def test_scouts_tracklets_come_and_go_and_an_imminent_one_raises_an_alert(centre, tmp_path):
    def serve(**tracklets):
        rows = [{"objectName": name, "nObs": count, "lastRun": "2024-01-20 22:30"} for name, count in tracklets.items()]
        centre.mock.reply(SCOUT, Reply({"count": str(len(rows)), "data": rows}))
        centre.mock.reply(SCOUT, Reply({"error": "specified object does not exist"}), file="mpc")
        for name, count in tracklets.items():
            centre.mock.reply(SCOUT, Reply({"fileMPC": forms.obs80(forms.BX1[:count], f"     {name}")}), tdes=name)

    def day(as_of):
        settings = lovflow.Settings(until="2024-02-01", method="lov", points_per_side=5, densify="off")
        return monitor(
            tmp_path / "in", tmp_path / "s", as_of, settings, source="scout", services=centre.mock.services()
        )

    serve(Sar2736=7)
    assert told(day("2024-01-20T23:00"), "alerts", "object", "kind", "level")[0] == ("Sar2736", "imminent", 3)
    serve()
    assert "empty" in day("2024-01-20T23:30").attrs["stale"][0]
    centre.mock.reply(SCOUT, Reply({"count": "1", "data": [{"objectName": "other", "nObs": 3}]}))
    centre.mock.reply(SCOUT, Reply({"error": "specified object does not exist"}), file="mpc")
    centre.mock.reply(SCOUT, Reply({"fileMPC": forms.obs80(forms.BX1[:2], "     other")}), tdes="other")
    assert ("Sar2736", "removed") in told(day("2024-01-22"), "changes", "object", "change")


@pytest.mark.slow
def test_ten_days(centre, tmp_path):
    folder, store, mock = tmp_path / "in", tmp_path / "s", centre.mock
    reports = {}

    def words(day):
        given = f"--source jpl --contact desk@example.org --format json --as-of 2025-02-{day:02d} {QUICK_OPTIONS}"
        return "monitor", folder, "--out", store, *given.split()

    def run(day, status):
        reports[day] = json.loads(lovflow_cli(*words(day), status=status).stdout)
        return sorted((change["object"], change["change"]) for change in reports[day]["changes"])

    centre.publish(risky("2024YR4", observations=200), *map(harmless, NAMES[:4]))
    assert len(run(1, 3)) == 5
    assert run(2, 0) == []
    centre.publish(harmless("2025BA"), risky("2024YR4", 1, observations=230))
    assert run(3, 3) == [("2024YR4", "changed"), ("2025BA", "new")]
    centre.publish(risky("800001", 0.9, observations=240), formerly="2024YR4")
    assert run(4, 0) == [("800001", "changed"), ("800001", "renamed")]

    centre.publish(primary := harmless("2025AA", 1))
    centre.withdraw("2025AB", Reply(as_sbdb(primary, 2, "(2025 AA)")))
    assert run(5, 0) == [("2025AA", "changed"), ("2025AA", "renamed")]
    centre.withdraw("2025AC")
    assert run(6, 0) == [("2025AC", "removed")]

    centre.publish(later := harmless("2025AD", 1))
    mock.reply(SBDB, Reply("", 429, {"Retry-After": 3600}), Reply(as_sbdb(later, 2, "(2025 AD)")), des="2025 AD")
    assert (run(7, 1), "429" in reports[7]["stale"][0]) == ([], True)
    mock.reply(JPL_LIST, Reply("", 503, {"Retry-After": 3600}))
    assert (run(8, 1), "503" in reports[8]["stale"][0], reports[8]["objects"]) == ([], True, 4)

    centre.publish(
        risky("800001", -1, observations=260), *(harmless(f"2025C{letter}") for letter in "ABCD"), formerly="2024YR4"
    )
    with subprocess.Popen(command(*words(9)), env=os.environ, stdout=subprocess.PIPE) as process:
        wait_until(lambda: any(store.glob("2025C*/zarr.json")), "a new object's result")
        process.send_signal(signal.SIGKILL)
        assert process.stdout.read() == b""
    assert run(10, 3) == [
        ("2025AD", "changed"),
        *((f"2025C{letter}", "new") for letter in "ABCD"),
        ("800001", "changed"),
    ]
    assert all("desk@example.org" in request.user_agent for request in mock.requests)

    lovflow.run(folder, tmp_path / "fresh", replace(QUICK, as_of="2025-02-10", sampling="coarse"))
    xr.testing.assert_identical(lovflow.risk_list(store), lovflow.risk_list(tmp_path / "fresh"))
    xr.testing.assert_identical(
        *(lovflow.open_table(each, "impactors").compute() for each in (store, tmp_path / "fresh"))
    )
    past = lovflow.history(store).lov.to_dataframe()
    counts = {"800001": 4, "2025AA": 3, "2025AC": 1, "2025AD": 2, "2025BA": 1} | {
        f"2025C{letter}": 1 for letter in "ABCD"
    }
    assert past.groupby("object").size().to_dict() == counts
    assert lovflow.history(store, "2024 YR4").observations.values.tolist() == [200, 230, 240, 260]
    alerts = [
        (day, row["direction"]) for day, report in reports.items() for row in report["alerts"] if row["kind"] == "iawn"
    ]
    assert alerts == [(3, "up"), (10, "down")]
