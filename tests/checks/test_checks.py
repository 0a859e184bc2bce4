"""The Monte Carlo count and the verification with ASSIST."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.stats import binomtest

import lovflow
from lovflow.checks.confirmation import confirm
from lovflow.prepare.lov_setup import sampled_lov
from lovflow.risk.counts import count_interval
from lovflow.tables.datasets import to_rows
from lovflow.tables.rows import IMPACTOR
from tests.helpers import EPOCH, MODEL, SMALL, YR4, cli_json, lovflow_cli


@pytest.mark.slow
def test_count__agrees_and_depends_on_the_seed_alone(small_store):
    one, two, other = (
        lovflow.monte_carlo(small_store, samples=6000, seed=seed, workers=workers)
        for seed, workers in ((1, 1), (1, 2), (2, 2))
    )
    assert one.identical(two)
    assert one.hits.values.tolist() != other.hits.values.tolist()
    assert (one.seed, one.samples) == (1, 6000)
    assert one.hits[0] > 30
    assert set(one.verdict.values) == {"agrees"}


def test_count__names_a_date_that_the_search_lacks(tmp_path):
    """An LOV cut at half a sigma stops short of the Earth."""
    lovflow.run(YR4, tmp_path / "s", lovflow.Settings(**SMALL | {"until": "2033"}, sigma_max=0.5))
    assert lovflow.risk_list(tmp_path / "s").cut_probability > 0.6
    assert "were not searched" in lovflow_cli("impactors", tmp_path / "s").stderr
    assert (
        "lacks these dates (with their hits): 2032-12-22 (Earth"
        in lovflow_cli("montecarlo", tmp_path / "s", "--samples", 3000).stdout
    )


def test_count__of_no_hits_is_an_upper_bound(harmless_store):
    earth, _ = cli_json("montecarlo", harmless_store, "--samples", 1000)
    assert (earth["hits"], earth["ip_low"], earth["verdict"]) == (0, 0, "agrees")
    assert earth["ip_high"] == pytest.approx(3 / 1000, rel=0.01)


@pytest.mark.parametrize("hits", [1, 40, 1000])
def test_interval__is_clopper_pearson(hits):
    assert np.array(count_interval(hits, 1000)) == pytest.approx(tuple(binomtest(hits, 1000).proportion_ci()))


def test_verify__confirms_every_impactor(small_store, small):
    pytest.importorskip("assist")
    rows = cli_json("verify", small_store)
    assert [row["confirmed"] for row in rows] == [True] * small["impactors"].sizes["impactor"]
    assert lovflow.verify(small_store, min_ip=1e-3).unchecked == len(rows) - 2


def test_confirm__finds_and_reports_a_shift_and_does_not_invent_an_impact(small):
    pytest.importorskip("assist")
    lov, impactors = sampled_lov(small), to_rows(small["impactors"], IMPACTOR)
    narrow = impactors[impactors["ip"].argmin()].copy()
    offset = 5 * (narrow["sigma_out"] - narrow["sigma_in"])
    narrow["representative_sigma"] += offset
    assert confirm(lov, narrow).sigma_shift == pytest.approx(-offset, rel=0.15)
    narrow["mjd_tdb"] -= 180
    assert not confirm(lov, narrow).confirmed


def test_threads_that_open_assists_ephemeris_together_all_get_the_same_forces():
    pytest.importorskip("assist")
    from lovflow.dynamics import rebound_engine

    def end_state(start_together):
        start_together.wait()
        return rebound_engine.Simulation(MODEL, EPOCH, EPOCH + 5, vectors).states_at(EPOCH + 5).tobytes()

    vectors = np.array([[1.5, 0, 0, 0, 0.014, 0, 0, 0, 0, 0]])
    found = set()
    for _ in range(20):
        rebound_engine._ephemeris.cache_clear()
        with ThreadPoolExecutor(4) as pool:
            found |= set(pool.map(end_state, [threading.Barrier(4)] * 4))
    assert len(found) == 1
