"""Runs that start from observations."""

from dataclasses import replace

import numpy as np
import pytest

import lovflow
from lovflow import stages
from tests.fit.synthetic import APOLLO, nights, observe
from tests.formats import forms
from tests.helpers import MODEL, SMALL, YR4, lovflow_cli
from tests.released.recipe import unfit

SETTINGS = lovflow.Settings(**SMALL | {"until": "2033"})


@pytest.mark.slow
def test_a_curved_lov_agrees_with_the_count_around_it(tmp_path):
    truth = lovflow.read(YR4)
    mjd_utc = (60670.3 + np.add.outer([0, 2, 5, 9, 14, 20], np.arange(4) / 48)).ravel()
    lovflow.run(
        observe(truth, MODEL, mjd_utc, stations=("G96", "W84"), sigma_arcsec=0.1),
        tmp_path / "s",
        replace(SETTINGS, lov="nonlinear"),
    )
    results = lovflow.open_results(tmp_path / "s")
    assert results["orbit"].lov == "nonlinear"
    assert results["observations"].used.sum() >= 22
    assert float(results["observations"].residual_arcsec.std()) == pytest.approx(0.1, rel=0.3)
    count = lovflow.monte_carlo(tmp_path / "s", samples=30000)
    assert count.hits[0] > 20
    assert set(count.verdict.values) == {"agrees"}
    assert lovflow.plots.residuals(results).axes[0].has_data()


def test_auto_bends_only_where_it_must():
    kinds = [
        stages.sample(observe(APOLLO, MODEL, nights(*days)), SETTINGS).compute()["orbit"].lov
        for days in ((0, 1, 2), (0, 10, 30, 60, 700, 730, 1500))
    ]
    assert kinds == ["nonlinear", "linear"]


def test_too_few_observations_are_an_error_and_no_empty_table(tmp_path):
    with pytest.raises(lovflow.InputError, match="too few observations"):
        lovflow.run(observe(APOLLO, MODEL, nights(0, per_night=2)), tmp_path / "s", SETTINGS)


def test_a_fit_that_fails_is_stored_with_its_cause(tmp_path):
    summary = lovflow.run(unfit("unfit"), tmp_path / "s", SETTINGS)
    assert summary.status.item() == "failed"
    assert "internal error" not in summary.cause.item()
    assert np.isnan(summary.ip.item())


@pytest.mark.slow
def test_a_run_from_standard_input_accounts_for_every_record(tmp_path):
    lines = (
        forms.obs80(technique=" ") + forms.obs80(forms.WRONG, remark="x") + forms.obs80(forms.BX1[:1], technique=" ")
    )
    lines = "Last night\n" + lines + forms.obs80(forms.BX1[1:2], technique="X")
    options = "--out", tmp_path / "s", "--as-of", "2024-01-20.93", "--until", "2024-01-23"
    done = lovflow_cli("run", "-", *options, input=lines)
    assert lovflow.risk_list(tmp_path / "s").ip.item() > 0.98  # it fell
    for words in (
        "Records: 12 read, 7 used, 5 left out.",
        "3 excluded by the file: standard input, line 9; standard input, line 10",
        "1 given twice: standard input, line 12",
        "1 superseded by a later measurement: standard input, line 13",
    ):
        assert words in done.stdout
    assert "standard input, line 1: text above the first record" in done.stderr
    assert "7 observations state no technique, and are weighted as a CCD's" in done.stderr
