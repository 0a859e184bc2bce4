import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version

import pytest
import typer
from typer.testing import CliRunner

from lovflow.cli.fetch import fetch as fetch_command
from lovflow.errors import InputError, LovflowError, LovflowWarning
from lovflow.formats import transport
from lovflow.formats.reading import read_file, read_inputs, read_orbit
from lovflow.formats.services import ServiceError, fetch, fetch_risk_list
from tests.formats import samples
from tests.formats.mock_services import ESA, MPC_OBSERVATIONS, MPC_ORBIT, SBDB, SENTRY, MockServices, Reply
from tests.formats.test_one_object import radar_reply

ORBIT = Reply(samples.sbdb())
PAGE = "<html><body><p>No such file here</p></body></html>"


@pytest.fixture(autouse=True)
def mock(monkeypatch):
    with MockServices() as mock:
        for variable, value in mock.environment.items():
            monkeypatch.setenv(variable, value)
        yield mock


@pytest.fixture
def waits_s(monkeypatch):
    waits_s = []
    monkeypatch.setattr(transport.time, "sleep", waits_s.append)
    return waits_s


def list_on_sentry(mock, *names):
    mock.reply(SENTRY, Reply({"data": [{"des": name} for name in names]}))
    for name in names:
        mock.reply(SBDB, Reply(samples.sbdb(des=name)), des=name)


@pytest.mark.parametrize(
    ("source", "what", "path", "parameters", "content", "suffix"),
    [
        ("jpl", "orbit", SBDB, {"des": "2031 AB12", "cov": "mat", "full-prec": "1"}, samples.sbdb(), "json"),
        ("esa", "orbit", ESA, {"file": "2031AB12.eq0"}, samples.oef(), "eq0"),
        ("esa", "astrometry", ESA, {"file": "2031AB12.rwo"}, samples.rwo(), "rwo"),
        (
            "mpc",
            "orbit",
            MPC_ORBIT,
            {"desig": "2031 AB12"},
            [{"mpc_orb": [samples.mpc_orb()]}, 200],
            "mpc.json",
        ),
        (
            "mpc",
            "astrometry",
            MPC_OBSERVATIONS,
            {"desigs": ["2031 AB12"]},
            [{"XML": samples.xml()}, 200],
            "xml",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 11 else "",
)
def test_fetch__saves_a_readable_file(mock, tmp_path, source, what, path, parameters, content, suffix):
    mock.reply(path, Reply(content), **parameters)
    saved = fetch("K31A12B", tmp_path / "new", source=source, what=what, services=mock.services())
    assert list((tmp_path / "new").iterdir()) == [saved] == [tmp_path / "new" / f"2031AB12.{suffix}"]
    assert [each.name for each in read_file(saved)] == ["2031AB12"]


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (Reply({"message": "specified object was not found"}), "object was not found"),
        (Reply({"list": [{"name": "1 One"}, {"name": "2 Two"}]}, 300), "several objects: '1 One', '2 Two'"),
        (Reply(PAGE), "web page.*No such file here"),
        (Reply(PAGE, 404), "HTTP 404.*No such file here"),
        (Reply({"message": "bad name"}, 400), "HTTP 400.*bad name"),
        (Reply(""), "reply is empty"),
        (Reply(samples.ORBITS["sbdb"][:900]), "truncated"),
        (Reply(samples.sbdb([("RHO", 1200, 10)])), "RHO has no model"),
        (Reply(samples.MPC80), "something else"),
    ],
)
def test_fetch__unusable_reply_is_neither_saved_nor_retried(mock, tmp_path, reply, cause):
    mock.reply(SBDB, reply)
    with pytest.raises(InputError, match=f"JPL gave no orbit of 2031AB12.*{cause}"):
        fetch("2031 AB12", tmp_path, services=mock.services())
    assert (len(mock.requests), list(tmp_path.iterdir())) == (1, [])


def test_fetch__error_in_place_of_mpc_observations(mock, tmp_path):
    mock.reply(MPC_OBSERVATIONS, Reply([{"XML": None, "error": "unknown object"}, 200]))
    with pytest.raises(InputError, match="unknown object"):
        fetch("433", tmp_path, source="mpc", what="astrometry", services=mock.services())


@pytest.mark.parametrize(
    "headers",
    [{"Retry-After": 120}, {"Retry-After": "Fri, 31 Dec 2100 12:02:00 GMT", "Date": "Fri, 31 Dec 2100 12:00:00 GMT"}],
)
def test_fetch__retries_with_growing_waits_and_as_late_as_it_is_asked(mock, tmp_path, waits_s, headers):
    cut = Reply(samples.sbdb(), headers={"Content-Length": 10**6})
    mock.reply(SBDB, Reply(PAGE, 503), cut, Reply("", 429, headers), ORBIT)
    path = fetch("2031 AB12", tmp_path, services=mock.services(retries=3, backoff_s=1, pause_s=0.25))
    assert read_orbit(path).h_mag == 22.5
    assert waits_s == [0.25, 1, 2, 120]


@pytest.mark.parametrize(
    ("reply", "settings", "cause", "count"),
    [
        (Reply(PAGE, 500), {}, "failed 3 times.*HTTP 500", 3),
        (Reply(PAGE, 403), {}, "refused the request with HTTP 403", 1),
        (Reply(delay_s=30), {"timeout_s": 0.3, "retries": 0}, "timed out", 1),
        (ORBIT, {"max_reply_bytes": 500}, "larger than the limit", 1),
        (Reply("x" * 600, headers={"Content-Length": None}), {"max_reply_bytes": 500}, "larger than", 1),
    ],
)
def test_fetch__gives_up(mock, tmp_path, reply, settings, cause, count):
    mock.reply(SBDB, reply)
    with pytest.raises(ServiceError, match=cause):
        fetch("2031 AB12", tmp_path, services=mock.services(**settings))
    assert (len(mock.requests), list(tmp_path.iterdir())) == (count, [])


def test_fetch__overwrites_only_when_asked_and_only_with_a_good_reply(mock, tmp_path):
    path = samples.write(tmp_path, "mine", "2031AB12.json")
    mock.reply(SBDB, Reply(PAGE), ORBIT)
    for overwrite, cause in ((False, "exists; give `overwrite=True`"), (True, "web page")):
        with pytest.raises(InputError, match=cause):
            fetch("2031 AB12", tmp_path, overwrite=overwrite, services=mock.services())
        assert path.read_text() == "mine"
    assert read_orbit(fetch("2031 AB12", tmp_path, overwrite=True, services=mock.services())).h_mag == 22.5


def test_fetch__odd_name_stays_in_its_parameter_and_folder(mock, tmp_path):
    mock.reply(SBDB, ORBIT)
    assert fetch("../a b&cov=src#é", tmp_path, services=mock.services()) == tmp_path / "a_b_cov_src.json"
    assert mock.requests[0].target.startswith(f"{SBDB}?sstr=..%2Fa%20b%26cov%3Dsrc%23%C3%A9&cov=mat")


@pytest.mark.parametrize(
    ("name", "options", "settings", "cause"),
    [
        ("..", {}, {}, "not the name of an object"),
        ("433", {"what": "astrometry"}, {}, "astrometry from esa or mpc"),
        ("433", {}, {"jpl_url": "no scheme"}, "LOVFLOW_JPL_URL"),
    ],
)
def test_fetch__bad_arguments_send_nothing(mock, tmp_path, name, options, settings, cause):
    with pytest.raises(InputError, match=cause):
        fetch(name, tmp_path, services=mock.services(**settings), **options)
    assert not mock.requests


def test_fetch__unwritable_folder(mock, tmp_path):
    mock.reply(SBDB, ORBIT)
    with pytest.raises(LovflowError, match="cannot be written"):
        fetch("433", samples.write(tmp_path, "a file"), services=mock.services())


def test_fetch__one_request_at_a_time(mock, tmp_path):
    mock.reply(SBDB, Reply(samples.sbdb(), delay_s=0.03))
    with ThreadPoolExecutor(3) as pool:
        paths = set(pool.map(lambda name: fetch(name, tmp_path, services=mock.services()), "123"))
    assert (len(paths), mock.most_at_once) == (3, 1)


def test_fetch_risk_list__goes_on_and_resumes(mock, tmp_path):
    list_on_sentry(mock, "2031 AA", "2031 AB", "433")
    mock.reply(SBDB, Reply(PAGE), Reply(samples.sbdb(des="2031 AB")), des="2031 AB")
    first = fetch_risk_list(tmp_path, source="jpl", services=mock.services())
    assert [path.name for path in first.saved] == ["2031AA.json", "433.json"]
    assert [failure.name for failure in first.failures] == ["2031AB"]
    mock.requests.clear()
    second = fetch_risk_list(tmp_path, source="jpl", services=mock.services())
    assert (second.skipped, second.failures, len(mock.requests)) == (first.saved, [], 2)
    assert [each.name for each in read_inputs([tmp_path]).objects] == ["2031AA", "2031AB", "433"]


@pytest.mark.parametrize(("headers", "requests"), [({"Retry-After": 86_400}, 1), ({}, 3)])
def test_fetch_risk_list__stops_when_it_is_asked_to(mock, tmp_path, headers, requests):
    list_on_sentry(mock, "1", "2", "3")
    mock.reply(SBDB, Reply("", 429, headers), des="2")
    with pytest.raises(ServiceError, match="429"):
        fetch_risk_list(tmp_path, services=mock.services())
    assert [each.parameters.get("des") for each in mock.requests] == [None, "1", *["2"] * requests]
    if headers:
        with pytest.raises(ServiceError, match=r"no request for another 86,\d+ s"):
            fetch_risk_list(tmp_path, services=mock.services())
        assert len(mock.requests) == 3


def test_fetch_risk_list__replaces_old_files_and_those_whose_row_has_changed(mock, tmp_path):
    list_on_sentry(mock, "1", "2", "3")
    fetch_risk_list(tmp_path, services=mock.services())
    mock.reply(SENTRY, Reply({"data": [{"des": "1"}, {"des": "2", "ip": "1e-3"}, {"des": "3"}]}))
    os.utime(tmp_path / "3.json", (time.time() - 86_400,) * 2)
    again = fetch_risk_list(tmp_path, services=mock.services())
    assert ([each.stem for each in again.saved], [each.stem for each in again.skipped]) == (["2", "3"], ["1"])


def test_fetch_risk_list__keeps_a_copy_of_a_file_that_is_not_its_own(mock, tmp_path):
    list_on_sentry(mock, "1")
    (tmp_path / "1.json").write_text("mine")
    os.utime(tmp_path / "1.json", (0, 0))
    assert fetch_risk_list(tmp_path, services=mock.services()).saved == [tmp_path / "1.json"]
    assert (tmp_path / ".removed/1.json").read_text() == "mine"


def test_fetch_risk_list__overwriting_resumes(mock, tmp_path):
    list_on_sentry(mock, "1", "2", "3")
    fetch_risk_list(tmp_path, services=mock.services())
    mock.reply(SBDB, Reply("", 403), Reply(samples.sbdb(des="2")), des="2")
    with pytest.raises(ServiceError, match="403"):
        fetch_risk_list(tmp_path, overwrite=True, services=mock.services())
    rounds = [fetch_risk_list(tmp_path, overwrite=True, services=mock.services()).saved for _ in range(2)]
    assert [[each.stem for each in saved] for saved in rounds] == [["2", "3"], ["1", "2", "3"]]


def test_fetch_risk_list__both_lists_of_esa(mock, tmp_path):
    head = "Last Update: 2031-01-01\n  Object | m |\n Num/des. Name | m |\nAAAAAAAAA AAAA | NNNN |\n"
    mock.reply(ESA, Reply(samples.oef()))
    mock.reply(ESA, Reply(head + "2031AB12   | 8 |\n"), file="esa_risk_list")
    mock.reply(ESA, Reply(head + "443104   2013XK22 | 50 |\n"), file="esa_special_risk_list")
    result = fetch_risk_list(tmp_path, source="esa", services=mock.services())
    assert [path.name for path in result.saved] == ["2031AB12.eq0", "443104.eq0"]


def test_fetch_risk_list__stops_when_the_service_is_down(mock, tmp_path):
    list_on_sentry(mock, *map(str, range(1, 50)))
    mock.reply(SBDB, Reply("", 503))
    with pytest.raises(ServiceError, match="5 objects in a row"):
        fetch_risk_list(tmp_path, source="jpl", services=mock.services(retries=0))
    assert len(mock.requests) == 6


def test_fetch_risk_list__page_in_place_of_the_list(mock, tmp_path):
    mock.reply(ESA, Reply(PAGE))
    with pytest.raises(InputError, match=r"ESA gave no risk list.*web page"):
        fetch_risk_list(tmp_path, source="esa", services=mock.services())


@pytest.fixture
def command(tmp_path, waits_s):
    app = typer.Typer()
    app.command()(fetch_command)
    return lambda *arguments: CliRunner().invoke(app, [*arguments, "--out", str(tmp_path)])


@pytest.mark.parametrize("words", [["2031 AB12"], ["2031", "AB12"]])
def test_command__prints_the_path(mock, command, tmp_path, words):
    mock.reply(SBDB, ORBIT, des="2031 AB12")
    mock.reply(ESA, Reply(samples.rwo()), file="2031AB12.rwo")
    assert command(*words).stdout == f"{tmp_path / '2031AB12.json'}\n"
    assert command(*words, "--astrometry").stdout == f"{tmp_path / '2031AB12.rwo'}\n"


@pytest.mark.parametrize(
    ("reply", "files", "remark"),
    [
        (Reply(radar_reply("2031 AB12")), 2, "comes from JPL"),
        (Reply({"count": "0"}), 1, ""),
        (Reply("", 503), 1, "recent radar is only at JPL"),
    ],
)
def test_command__the_mpcs_astrometry_gets_jpls_radar(mock, command, tmp_path, reply, files, remark):
    mock.reply(MPC_OBSERVATIONS, Reply([{"XML": samples.xml()}, 200]))
    mock.reply("/jpl/sb_radar.api", reply, des="2031 AB12")
    result = command("2031 AB12", "--astrometry", "--source", "mpc")
    assert (result.exit_code, len(result.stdout.split()), bool(result.stderr)) == (0, files, bool(remark))
    assert remark in result.stderr
    (only,) = read_inputs([tmp_path]).objects
    assert len(only.radar) == 2 + (files == 2)  # the MPC's own file has two


def test_command__asks_for_a_contact(mock, command, caplog, monkeypatch):
    monkeypatch.delenv("LOVFLOW_CONTACT", raising=False)
    mock.reply(SBDB, ORBIT)
    command("2031 AB12", "--contact", "desk@example.org")
    assert ("desk@example.org" in mock.requests[0].user_agent, caplog.text) == (True, "")
    command("2031 AB12", "--overwrite")
    assert "LOVFLOW_CONTACT" in caplog.text


def test_command__risk_list_with_a_failure(mock, command, tmp_path):
    list_on_sentry(mock, "2031 AA", "433")
    mock.reply(SBDB, Reply(PAGE), des="2031 AA")
    result = command("--risk-list")
    assert result.stdout == f"{tmp_path / '433.json'}\n"
    assert "failed: JPL gave no orbit of 2031AA" in result.stderr
    assert str(result.exception) == "1 saved, 0 already there, 1 failed"


@pytest.mark.parametrize("arguments", [[], ["433", "--risk-list"], ["--risk-list", "--source", "MPC"]])
def test_command__bad_options(mock, command, arguments):
    assert isinstance(command(*arguments).exception, InputError)
    assert not mock.requests


def test_command__imports_no_science():
    code = "import sys, lovflow.cli.fetch; print('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"


def test_command__risk_list_leaves_out_a_solution_without_a_model(mock, command, tmp_path):
    list_on_sentry(mock, "101955", "433")
    mock.reply(SBDB, Reply(samples.sbdb([("RHO", 1190, 10)], des="101955")), des="101955")
    mock.reply(ESA, Reply(samples.oef("101955")), file="101955.eq0")
    with pytest.warns(LovflowWarning, match="101955 is not saved.*RHO has no model") as caught:
        result = command("--risk-list")
    assert result.exit_code == 0
    assert "1 saved, 0 already there, 0 failed, 1 left out" in result.stderr
    advice = str(caught[0].message).partition("Try: lovflow fetch ")[2]
    assert command(*advice.split()).stdout == f"{tmp_path / '101955.eq0'}\n"


def test_the_user_agent_has_the_version_and_the_contact(mock, tmp_path, monkeypatch):
    monkeypatch.setenv("LOVFLOW_CONTACT", "desk@example.org")
    mock.reply(SBDB, ORBIT)
    fetch("2031 AB12", tmp_path, services=mock.services())
    assert mock.requests[0].user_agent == f"lovflow/{version('lovflow')} (impact monitoring; desk@example.org)"
    with pytest.raises(InputError, match="LOVFLOW_CONTACT"):
        fetch("433", tmp_path, services=mock.services(contact="two\nlines"))


def test_a_risk_list_of_an_unknown_version_is_refused(mock, tmp_path):
    signature = {"source": "NASA/JPL Sentry Data API", "version": "3.0"}
    mock.reply(SENTRY, Reply({"signature": signature, "data": [{"des": "433"}]}))
    with pytest.raises(InputError, match=r"version '3\.0'"):
        fetch_risk_list(tmp_path, services=mock.services())
