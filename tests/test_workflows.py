"""The scripts in workflows/. What they fetch is served from loopback."""

import re
import runpy
import shutil
import subprocess
import sys
import warnings

import pytest
from distributed import LocalCluster

import lovflow
from tests.formats import forms
from tests.formats.mock_services import ESA, MockServices, Reply
from tests.helpers import ROOT, YR4

WORKFLOWS = ROOT / "workflows"
SCRIPTS = sorted(file.name for file in WORKFLOWS.glob("[!_]*.py"))
# For the fixture `inputs`: a part of what each script prints, and a path that it writes in the default output folder.
EXPECTED = {
    "completeness_experiment.py": ("| 2024BX1 | 1 | 1 | 1 |", "completeness_experiment/completeness.png"),
    "growing_arcs.py": ("| agrees |", "growing_arcs/bx1.obs-3.zarr"),
    "one_object.py": ("2024-01-21", None),
    "paper_objects.py": ("likeliest: 2024-01-21", "paper_objects/2008JL3.zarr"),
    "risk_list.py": ("2024BX1", "risk_list.zarr"),
    "scoreboard.py": ("| 2024BX1 | 0 | 0 | 1 | 0 | 1 |", "scoreboard/2024BX1.zarr"),
}


@pytest.fixture
def services():
    with MockServices() as mock:
        yield mock


@pytest.fixture
def script(services, tmp_path, monkeypatch, capsys):
    """Run a script as the main module of this process, which has the kernels loaded already, and return its output."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(WORKFLOWS)
    for variable, value in services.environment.items():
        monkeypatch.setenv(variable, value)

    def output(name, *words):
        monkeypatch.setattr(sys, "argv", [name, *map(str, words)])
        try:
            with warnings.catch_warnings(action="ignore", category=lovflow.LovflowWarning):
                runpy.run_path(str(WORKFLOWS / name), run_name="__main__")
        except SystemExit as ending:
            if ending.code:
                raise
        return capsys.readouterr().out

    return output


@pytest.fixture
def inputs(tmp_path, catalogs):
    """For each script, the least that it must be given. 2024 BX1 hits within hours, so any horizon is cheap."""
    (tmp_path / "in").mkdir()
    orbit = shutil.copy(catalogs / "2024BX1.toml", tmp_path / "in")
    (tmp_path / "bx1.obs").write_text(forms.obs80(forms.BX1[:3]))
    (tmp_path / "esa.csv").write_text("object_name,date,p_re\n2024BX1,2026-06-01.5,1e-8\n")
    (tmp_path / "jpl.csv").write_text("des,date,ip\n2024 BX1,2026-06-01.5,1e-8\n")
    return {
        "completeness_experiment.py": [orbit],
        "growing_arcs.py": [tmp_path / "bx1.obs"],
        "one_object.py": [orbit],
        "paper_objects.py": ["2008JL3", orbit],
        "risk_list.py": [tmp_path / "in"],
        "scoreboard.py": ["--esa", tmp_path / "esa.csv", "--sentry", tmp_path / "jpl.csv", tmp_path / "in"],
    }


@pytest.fixture
def cluster():
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=1, threads_per_worker=2, processes=False, protocol="tcp", **local) as running:
        yield running


def failure(script, *words):
    """Return the message with which a script ends. Python prints such a message, and exits with the status 1."""
    with pytest.raises(SystemExit) as ending:
        script(*words)
    assert re.fullmatch(r"error: [^\n]+", ending.value.code)
    return ending.value.code


@pytest.mark.slow
@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script_needs_only_its_input_and_also_runs_on_a_cluster(script, inputs, cluster, tmp_path, name):
    """The second run takes up the first one's store, which saves time. The tests below compute theirs locally."""
    text, written = EXPECTED[name]
    fewer = ["--samples", 1000] if name in ("completeness_experiment.py", "growing_arcs.py") else []
    tasks_before = cluster.scheduler.n_tasks
    assert text in script(name, *inputs[name], *fewer, "--scheduler", cluster.scheduler_address)
    tasks_after = cluster.scheduler.n_tasks
    assert text in script(name, *inputs[name], *fewer)
    assert tasks_before < tasks_after == cluster.scheduler.n_tasks
    assert (tmp_path / "output" / written).exists() if written else not (tmp_path / "output").exists()


@pytest.mark.slow
@pytest.mark.parametrize("name", SCRIPTS)
def test_a_missing_or_bad_input_gives_a_message(script, inputs, tmp_path, name):
    (tmp_path / "bad.toml").write_text("name = ")
    for file in ("absent.toml", "bad.toml"):
        assert file in failure(script, name, *inputs[name][:-1], file)
    assert "cannot reach the Dask scheduler" in failure(script, name, *inputs[name], "--scheduler", "nonsense://")


@pytest.mark.slow
def test_an_input_of_the_wrong_kind_gives_a_message(script, inputs, tmp_path):
    (tmp_path / "two.obs").write_text(forms.obs80(forms.BX1[:2]))
    assert "holds an orbit" in failure(script, "growing_arcs.py", YR4)
    assert "at least 3 observations" in failure(script, "growing_arcs.py", "two.obs")
    assert "no chosen object" in failure(script, "scoreboard.py", *inputs["scoreboard.py"], "--only", "2024YR4")


@pytest.mark.slow
def test_the_message_is_all_that_a_process_prints(tmp_path):
    words = [sys.executable, WORKFLOWS / "one_object.py", "absent.toml"]
    done = subprocess.run(words, capture_output=True, text=True, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (1, "")
    assert re.fullmatch(r"error: .*absent.toml.*\n", done.stderr)


@pytest.mark.slow
def test_one_object(script):
    assert set(re.findall(r"\d{4}-\d\d-\d\d", script("one_object.py", YR4, 2033))) == {"2032-12-22"}


@pytest.mark.slow
def test_completeness_experiment(script, tmp_path):
    options = "--until", 2048, "--ip-star", 1e-6, "--samples", 2000, "--min-ip", 1e-3
    text = script("completeness_experiment.py", YR4, "--out", tmp_path, *options)
    counts = next(line for line in text.splitlines() if line.startswith("| all")).split("|")[2:5]
    assert 2 <= int(counts[0]) <= int(counts[1]) <= int(counts[2])
    assert "| 3e-07 | 2 | 2 (100.0%) | 2 (100.0%) | 2 (100.0%) |" in text
    assert "Counted anew: 2, of which 0 are off" in text
    assert (tmp_path / "completeness.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_growing_arcs(script, tmp_path, reference_data):
    files = [reference_data / "astrometry" / name for name in ("2019MO.obs", "2024XA1.psv")]
    rows = script("growing_arcs.py", *files, "--out", tmp_path, "--every", 5, "--samples", 10_000).splitlines()[2:]
    assert len(rows) > 10
    assert all(row.endswith("| agrees |") for row in rows)


@pytest.mark.slow
def test_scoreboard(script, tmp_path):
    (tmp_path / "esa.csv").write_text("object_name,date,p_re\n2024YR4,2032-12-22.58,0.019\n2024YR4,2032-06-01.5,1e-8\n")
    (tmp_path / "jpl.csv").write_text("des,date,ip\n2024 YR4,2032-12-22.59,0.0095\n2031 AB12,2050-01-01.0,1e-3\n")
    (tmp_path / "in").mkdir()
    shutil.copy(YR4, tmp_path / "in")
    tables = "--esa", tmp_path / "esa.csv", "--sentry", tmp_path / "jpl.csv"
    rows = script("scoreboard.py", tmp_path / "in", *tables, "--out", tmp_path / "out").splitlines()[2:]
    assert rows[0] == "| 2024YR4 | 1 | 1 | 2 | 1 | 1 | 1 | 1 | 1 | 0.50 | 1.00 | 2.00 |"
    assert len(rows) == 2  # the other object has no input


@pytest.mark.slow
def test_1950_da(script, tmp_path, reference_data):
    pytest.importorskip("de422")
    astrometry = reference_data / "astrometry/29075.obs"
    text = script("paper_objects.py", "1950DA", astrometry, "--points-per-side", 150, "--out", tmp_path)
    found = re.search(r"paper 2880-03-16.99, IP 1.40e-04 \| lovflow 2880-03-16T23:\d\d, IP (\S+),", text)
    assert 3e-5 < float(found[1]) < 8e-4
    assert (tmp_path / "1950DA-2880-03-16.99-plane.png").exists()


@pytest.mark.slow
def test_2008_jl3(script, services, tmp_path, reference_data):
    services.reply(ESA, Reply((reference_data / "astrometry/2008JL3.obs").read_text()))
    text = script("paper_objects.py", "2008JL3", "--out", tmp_path, "--until", 2110)
    assert services.requests[0].parameters == {"file": "2008JL3.rwo"}
    found = re.search(r"paper 2109-04-27.96, IP 2.60e-07 \| lovflow 2109-04-27T2\d:\d\d, IP (\S+),", text)
    assert 1 / 3 < float(found[1]) / 2.6e-7 < 3
    assert lovflow.open_results(tmp_path / "2008JL3.zarr")["observations"].sizes["observation"] == 31


@pytest.mark.slow
def test_2017_wt28_played_by_2000_sg344(script, tmp_path, catalogs):
    text = script("paper_objects.py", "2017WT28", catalogs / "2000SG344-2002.toml", "--out", tmp_path, "--until", 2072)
    assert "the LOV is straight" in text
    assert "201 impactors" in text
    assert "likeliest: 2071-09-16" in text
