"""The scripts in workflows/. What they fetch is served from loopback."""

import os
import re
import shutil
import subprocess
import sys

import pytest

import lovflow
from tests.formats.mock_services import ESA, MockServices, Reply
from tests.helpers import ROOT, YR4


@pytest.fixture
def services():
    with MockServices() as mock:
        yield mock


@pytest.fixture
def script(services):
    def output(name, *words, status=0):
        words = [sys.executable, ROOT / "workflows" / name, *map(str, words)]
        done = subprocess.run(words, capture_output=True, text=True, env=os.environ | services.environment)
        assert done.returncode == status, done.stderr
        return done.stderr if status else done.stdout

    return output


@pytest.mark.slow
def test_one_object(script):
    assert "2032-12-22" in script("one_object.py", YR4, 2033)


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
    text = script("paper_objects.py", "1950DA", reference_data / "astrometry/29075.obs", "--out", tmp_path)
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
