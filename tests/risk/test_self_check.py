"""A run's checks of itself notice each kind of wrong result."""

import pytest

import lovflow
from lovflow.risk import assessment
from lovflow.risk.self_check import violations
from lovflow.tables.codes import Outcome
from tests.helpers import SMALL, YR4, lovflow_cli
from tests.risk.worlds import GRID, line


@pytest.fixture
def result():
    return line(stretching=20).search()


def faults(result):
    return " ".join(violations(GRID, (-16, 16), *result[:4]))


def test_a_right_result_passes(result):
    assert result.approaches["impact"].sum() > 5
    assert result.ip == pytest.approx(line(stretching=20).brute_force(0.4, 0.61), rel=0.01)
    assert not faults(result)


def test_a_dropped_impactor(result):
    text = faults(result._replace(impactors=result.impactors[:0]))
    assert f"{result.approaches['impact'].sum()} stored points hit, and lie in no listed impactor" in text


@pytest.mark.parametrize(("name", "change"), [("sigma_in", 0.05), ("body", 1)])
def test_a_hit_outside_its_impactor(result, name, change):
    result.impactors[name] += change
    assert "in no listed impactor" in faults(result)


def test_a_duplicate_of_nothing(result):
    result.minima["outcome"], result.minima["impactor"] = Outcome.DUPLICATE, -1
    assert "minima are said to lead to an impactor, and name none" in faults(result)


@pytest.mark.parametrize("factor", [0.6, 1.6, float("nan")])
def test_a_wrong_probability(result, factor):
    for name in ("ip", "ip_low", "ip_high"):
        result.impactors[name] *= factor
    assert "contradicts the virtual asteroids" in faults(result)


@pytest.mark.slow
def test_a_violation_is_in_the_store_and_in_every_output(tmp_path, monkeypatch):
    monkeypatch.setattr(
        assessment, "probability_between", lambda *ends, own=assessment.probability_between: own(*ends) / 9
    )
    store, words = tmp_path / "s", "check of itself failed"
    summary = lovflow.run(YR4, store, lovflow.Settings(**SMALL | {"until": "2033"}))
    results = lovflow.open_results(store)
    assert summary.violations.item() == 1
    assert words in results.attrs["notes"][0]
    assert "failed its own check" in lovflow.plots.impactors(results).get_suptitle()
    assert words in lovflow_cli("impactors", store, "--format", "risk").stdout
    for command, *more in (
        ["impactors", "--format", "json"],
        ["status"],
        ["risk-list"],
        ["approaches", "--nominal"],
        ["export"],
        ["montecarlo", "--samples", 10],
        ["report", "--out", tmp_path / "r.html"],
    ):
        assert lovflow_cli(command, store, *more).stderr.count(words) == 1
    assert words in (tmp_path / "r.html").read_text()
