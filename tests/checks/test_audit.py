"""The audit finds what is there, and notices what is missing or wrong."""

import csv
import io
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import lovflow
from lovflow.checks.audit import recall
from lovflow.checks.audit.estimate import recount
from lovflow.prepare.lov_setup import sampled_lov
from lovflow.risk import assessment
from lovflow.tables.datasets import to_rows
from lovflow.tables.rows import IMPACTOR, make_rows
from tests.helpers import SMALL, YR4, cli_json, lovflow_cli

TO_2033 = lovflow.Settings(**SMALL | {"until": "2033"})


def test_stretches_are_measured_and_looked_up(small_store, small):
    one, two = (lovflow.audit(small_store, samples=3000, top=3, workers=workers) for workers in (1, 2))
    assert one.identical(two)
    stretches, listed = one["stretches"], small["impactors"].to_dataset()
    assert stretches.body.values.tolist() == ["Moon", "Earth"]
    np.testing.assert_allclose(stretches.probability, listed.ip[stretches.impactor.values], rtol=0.01)
    np.testing.assert_allclose(stretches.hits, 3000 * stretches.probability, atol=1)
    above = one["recall"].sel(threshold=1e-7)
    assert (above.stretches, above.listed, above.recall, above.recall_high) == (2, 2, 1, 1)
    assert above.recall_low == pytest.approx(0.025**0.5)
    assert one["recounts"].verdict.values.tolist() == ["agrees"] * 3
    np.testing.assert_allclose(one["recounts"].ip, one["recounts"].listed_ip, rtol=0.05)


@pytest.mark.slow
def test_a_missed_impactor_is_named(tmp_path):
    """An LOV cut at 0.7 sigma has the Moon, and stops short of the Earth."""
    lovflow.run(YR4, tmp_path / "s", replace(TO_2033, sigma_max=0.7))
    words = "audit", tmp_path / "s", "--samples", 2000
    text = lovflow_cli(*words).stdout
    assert "50.0%" in text
    assert "Not listed: 1 of the 2 stretches" in text
    assert "Earth  2032-12-22" in text
    (result,) = cli_json(*words, "--top", 0)
    assert [row["impactor"] for row in result["stretches"]] == [0, -1]
    assert (result["recall"][0]["recall"], result["recounts"]) == (0.5, [])
    rows = csv.DictReader(io.StringIO(lovflow_cli(*words, "--top", 0, "--format", "csv").stdout))
    assert [float(row["probability"]) for row in rows] == pytest.approx([2.46e-3, 9.47e-3], rel=0.02)


def test_a_wrong_probability_differs(tmp_path, monkeypatch):
    def too_high(*ends, own=assessment.probability_between):
        return 1.2 * own(*ends)

    monkeypatch.setattr(assessment, "probability_between", too_high)
    lovflow.run(YR4, tmp_path / "s", TO_2033)
    assert set(lovflow.audit(tmp_path / "s", samples=1)["recounts"].verdict.values) == {"differs"}


def test_the_window_grows_until_it_holds_the_impactor(small):
    impactors = to_rows(small["impactors"], IMPACTOR)
    impactors["sigma_in"][0], impactors["sigma_out"][0] = impactors["sigma"][0] + np.array([-0.004, 0.004])
    assert recount(sampled_lov(small), impactors, 0, seed=0).ip == pytest.approx(9.5e-3, rel=0.05)


@pytest.mark.slow
def test_no_hit_is_no_recall(harmless_store):
    (result,) = cli_json("audit", harmless_store, "--samples", 100)
    assert {(row["stretches"], row["recall"], row["recall_low"]) for row in result["recall"]} == {(0, None, None)}
    assert "None of the orbits hits" in lovflow_cli("audit", harmless_store, "--samples", 100).stdout
    assert "--samples must lie" in lovflow_cli("audit", harmless_store, "--samples", 0, status=2).stderr


def test_a_rough_stretch_is_counted(small, monkeypatch):
    """Its orbits hit as if each were shifted by five times its length."""
    lov, generator = sampled_lov(small), np.random.default_rng(0)
    vars(lov)["rounding_sigma"] = 5e-6

    def impacts(lov, sigma, end=np.inf):
        is_hit = abs(sigma + 5e-6 * generator.standard_normal(len(sigma))) < 5e-7
        return recall.Impacts(is_hit.astype(int), np.where(is_hit, 7e4, np.nan), is_hit & False)

    monkeypatch.setattr(recall, "impacts", impacts)
    row = make_rows(recall.STRETCH, 1, sigma=3e-6, mjd_tdb=7e4, body=1)
    run = make_rows(recall.RUN, 1, ends=3e-6, beyond=[-1e-4, 1e-4], times=7e4, row=row)
    assert recall.measure(lov, run)["probability"] == pytest.approx(1e-6 / np.sqrt(2 * np.pi), rel=0.35)


def test_the_other_arm_of_a_fold_is_no_part_of_an_interval(monkeypatch):
    """The second step of the bisection towards higher σ lands on the other arm."""

    def impacts(lov, sigma, end=np.inf):
        is_hit = (abs(sigma) < 1e-6) | (abs(sigma - 2.5e-5) < 1e-6)
        return recall.Impacts(is_hit.astype(int), np.where(is_hit, 7e4, np.nan), is_hit & False)

    monkeypatch.setattr(recall, "impacts", impacts)
    row = make_rows(recall.STRETCH, 1, mjd_tdb=7e4, body=1)
    run = make_rows(recall.RUN, 1, ends=0, beyond=[-1e-4, 1e-4], times=7e4, row=row)
    (stretch,) = recall.measure(SimpleNamespace(rounding_sigma=1e-12), run)
    assert (stretch["sigma_in"], stretch["sigma_out"]) == pytest.approx((-1e-6, 1e-6), rel=0.02)
