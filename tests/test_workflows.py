"""The scripts in workflows/. The paper's objects are played by stand-ins, served from loopback."""

import os
import subprocess
import sys

import pytest

import lovflow
from lovflow.formats.oef import write_oef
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


def test_one_object(script):
    assert "2032-12-22" in script("one_object.py", YR4, 2033)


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
    files = [reference_data / "astrometry" / name for name in ("2019MO.obs", "2024XA1.psv", "2024BX1.obs")]
    rows = script("growing_arcs.py", *files, "--out", tmp_path, "--every", 5, "--samples", 10_000).splitlines()[2:]
    assert len(rows) > 25
    assert all(row.endswith("| agrees |") for row in rows)


def test_1950_da_needs_a_longer_ephemeris(script, tmp_path, catalogs):
    assert "de441.bsp" in script("paper_objects.py", "1950DA", catalogs / "Bennu.toml", "--out", tmp_path, status=1)


@pytest.mark.slow
def test_1950_da_played_by_bennu(script, services, tmp_path, catalogs):
    services.reply(ESA, Reply(write_oef(lovflow.read(catalogs / "Bennu.toml")).replace("101955", "29075")))
    text = script("paper_objects.py", "1950DA", "--out", tmp_path, "--until", 2200)
    assert "paper 2880-03-16.99, IP 1.40e-04 | lovflow none within a day" in text
    assert "likeliest: 2193-09-24" in text
    assert lovflow.open_results(tmp_path / "1950DA.zarr")["samples"].sizes["sample"] == 2401


@pytest.mark.slow
def test_2008_jl3_played_by_1979_xb(script, services, tmp_path, reference_data):
    services.reply(ESA, Reply((reference_data / "astrometry/1979XB.rwo").read_text().replace("1979XB ", "2008JL3")))
    text = script("paper_objects.py", "2008JL3", "--out", tmp_path, "--until", 2058)
    assert services.requests[0].parameters == {"file": "2008JL3.rwo"}
    assert "paper 2109-04-27.96, IP 2.60e-07" in text
    assert "likeliest: 2056-12-12" in text


@pytest.mark.slow
def test_2017_wt28_played_by_2000_sg344(script, tmp_path, catalogs):
    text = script("paper_objects.py", "2017WT28", catalogs / "2000SG344-2002.toml", "--out", tmp_path, "--until", 2075)
    assert "the LOV is straight" in text
    assert "201 impactors" in text
    assert "likeliest: 2071-09-16" in text
