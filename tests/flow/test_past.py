"""What lies before `as_of` is marked, and the output says which time was searched."""

import numpy as np
import pytest

import lovflow
from tests.helpers import SMALL, YR4, cli_json, lovflow_cli


def run(store, **changes):
    return lovflow.run(YR4, store, lovflow.Settings(**SMALL | changes))


@pytest.mark.slow
def test_a_past_impactor_stays_listed_and_is_summed_apart(tmp_path, small):
    store = tmp_path / "s"
    summary, rows = run(store, as_of="2035").isel(object=0), cli_json("impactors", store)
    earth, coming = rows[0], [row for row in rows if not row["past"]]
    assert (earth["time"][:4], earth["past"], earth["palermo"], earth["torino"]) == ("2032", True, None, None)
    assert {row["torino"] for row in coming} == {0}
    assert summary.ip == pytest.approx(small.attrs["summary"]["ip"], rel=1e-3)
    assert (summary.past_ip, summary.past_impactors, summary.torino_max) == (earth["ip"], 1, 0)
    assert summary.moon_past_ip == summary.moon_ip > 0

    text, coming_ip = lovflow_cli("impactors", store).stdout, f"{sum(row['ip'] for row in coming):.2e}"
    assert text.splitlines()[3].endswith("past")
    assert f"Earth: {len(coming)} impactors, cumulative IP {coming_ip}" in text
    assert "1 past impactor before 2035-01-01, with IP 9.47e-03" in text
    heading, row = lovflow_cli("risk-list", store).stdout.splitlines()
    assert row.split()[3:6] == [str(len(coming)), "2047-12-22", coming_ip]
    assert (heading.split()[-5:-3], row.split()[-2]) == (["past", "IP"], "9.47e-03")
    lovflow_cli("report", store, "--out", tmp_path / "r.html", "--plots", 0)
    assert '<span class="badge">past</span>' in (tmp_path / "r.html").read_text()


def test_the_headline_gives_both_ends_and_the_completeness(small_store, small):
    headline = lovflow_cli("impactors", small_store).stdout.splitlines()[0]
    assert headline.endswith("impactors from 2025-01-13 to 2050-01-01, complete down to IP 1e-06")
    assert not small.attrs["notes"]


def test_equal_steps_have_the_completeness_of_their_likeliest(tmp_path):
    """The paper's 2,401 points over three sigma, for which the formula of its section 2.2 gives 4.25e-7."""
    summary = run(tmp_path / "s", until="2026", points_per_side=1200, sigma_max=3)
    assert summary.complete_ip.item() == pytest.approx(4.25e-7, rel=0.02)
    assert "except where the LOV is cut off" in lovflow_cli("impactors", tmp_path / "s").stdout


@pytest.mark.parametrize(
    ("as_of", "words"), [("2030", "says nothing of the future"), ("2020", "from --as-of 2020-01-01 until then was not")]
)
def test_a_time_that_was_not_searched_is_a_warning(tmp_path, as_of, words):
    assert np.all(run(tmp_path / "s", as_of=as_of, until="2026").ip == 0)
    assert words in lovflow_cli("impactors", tmp_path / "s").stderr
