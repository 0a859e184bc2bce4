"""Real dynamics in which an impactor is no thin straight line, against a Monte Carlo count."""

from dataclasses import replace

import numpy as np
import pytest

import lovflow
from lovflow import stages
from lovflow.dynamics.propagation import states_at
from lovflow.orbits.constants import AU_D_KM_S, AU_KM
from lovflow.orbits.fate import Fate
from lovflow.orbits.timescales import utc_date
from lovflow.prepare.lov_setup import sampled_lov
from lovflow.probing.checkpoints import Checkpoints
from tests.fit.synthetic import observe
from tests.helpers import EPOCH, MODEL, SMALL, YR4, heliocentric, lovflow_cli, near


def results_of(source, store, **settings):
    lovflow.run(source, store, lovflow.Settings(**settings), overwrite=True)
    results = lovflow.open_results(store)
    assert results.attrs["summary"]["violations"] == 0
    return results


@pytest.mark.slow
def test_an_impactor_at_the_tip_of_the_lov_has_its_own_probability(tmp_path):
    results = results_of(YR4, tmp_path / "s", **SMALL | {"until": "2033", "ip_star": 1e-7}, sigma_max=1.06)
    assert results.attrs["summary"]["ip"] == pytest.approx(9.47e-3, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("minutes", "way"), [([0, 4, 8], "count"), ([0, 12, 24, 36, 48], "sweep")])
def test_a_short_arc_agrees_with_the_count(tmp_path, minutes, way):
    """An asteroid is seen a day before it falls. Three positions leave a LOV that does not even come close."""
    above = near("Earth", [0, 7000, 0], [4, -12, 1], EPOCH + 1)
    vector = heliocentric(states_at(MODEL, EPOCH + 1, above[None], np.array([EPOCH]))[0][0, 0], EPOCH)
    truth = lovflow.Orbit("falling", EPOCH, "icrf", vector[:6], 1e-20 * np.eye(6), h_mag=30)
    astrometry = observe(truth, MODEL, EPOCH + np.array(minutes) / 1440, stations=("G96",), sigma_arcsec=0.5)
    dates = {"as_of": utc_date(EPOCH), "until": utc_date(EPOCH + 30)}
    results = results_of(astrometry, tmp_path / "s", **dates, ip_star=1e-6, method="lov")
    earth = results["impactors"].to_dataset().sel(body=["Earth"])
    count = lovflow.monte_carlo(tmp_path / "s", samples=40_000, seed=5).isel(date=0)
    assert count.hits > 5
    assert earth.found_by[earth.ip.argmax("impactor")] == way
    assert 0.95 * count.ip_low < earth.ip.sum() < 1.05 * count.ip_high
    assert ("not complete" in lovflow_cli("impactors", tmp_path / "s").stdout) == (way == "count")
    lovflow_cli("report", tmp_path / "s", "--out", tmp_path / "r.html", "--plots", int(way == "count"))


@pytest.mark.slow
def test_a_longer_horizon_only_adds_to_a_captured_orbit(tmp_path):
    """Its period is five days, and the Sun and the Moon lower its perigee from one passage to the next."""
    vector = near("Earth", [168_000, -168_000, 0], [0, 0, 0.3])
    deviations = np.array([1 / AU_KM] * 3 + [1e-5 / AU_D_KM_S] * 2 + [4e-3 / AU_D_KM_S])
    orbit = lovflow.Orbit("captured", EPOCH, "icrf", vector[:6], np.diag(deviations**2), h_mag=30)
    settings = {"as_of": utc_date(EPOCH + 1), "ip_star": 1e-5, "max_step": 0.05, "coordinates": "cartesian"}
    short, long = (
        results_of(orbit, tmp_path / "s", until=utc_date(EPOCH + days), **settings)["impactors"] for days in (5, 15)
    )
    earlier = long.mjd_tdb.values < EPOCH + 5
    assert 0 < len(short.ip) < len(long.ip)
    np.testing.assert_allclose(long.mjd_tdb.values[earlier], short.mjd_tdb, atol=0.05, rtol=0)
    np.testing.assert_allclose(long.ip.values[earlier], short.ip, rtol=0.05)
    count = lovflow.monte_carlo(tmp_path / "s", samples=4000).isel(date=0)
    assert 0.97 * count.ip_low < long.ip.sum() < 1.03 * count.ip_high


def test_rounding_is_measured_and_is_far_larger_for_bennu(catalogs):
    bennu, yr4 = (
        sampled_lov(stages.sample(lovflow.read(file), lovflow.Settings(until="2140")).compute())
        for file in (catalogs / "Bennu.toml", YR4)
    )
    assert 1e-6 < bennu.rounding_sigma < 3e-5
    assert 0 < yr4.rounding_sigma < 1e-9


def test_a_stalled_propagation_is_unresolved(tmp_path, small_store, monkeypatch):
    """Every orbit that the search adds near the Earth's impactor of 2047 stalls."""

    def stalling(self, sigma, *times, own=Checkpoints.from_latest, **more):
        propagation, stalls = own(self, sigma, *times, **more), abs(sigma - 0.5807) < 0.004
        kept = propagation.encounters.take(~stalls[propagation.encounters.orbit])
        return propagation._replace(fate=np.where(stalls, Fate.STALLED, propagation.fate), encounters=kept)

    settings = replace(lovflow.Settings(**SMALL), densify="adaptive")
    before = lovflow.risk_list(small_store)
    monkeypatch.setattr(Checkpoints, "from_latest", stalling)
    after, results = lovflow.run(YR4, tmp_path / "s", settings), lovflow.open_results(tmp_path / "s")
    assert after.impactors == before.impactors  # the unresolved minimum is corrected from the epoch, where none stalls
    assert "full_space" in results["impactors"].found_by
    assert results["attempts"].gave_up.any()
    assert results["minima"].gave_up.any()
    assert after.unresolved_intervals > before.unresolved_intervals
    assert after.unresolved_probability > before.unresolved_probability + 1e-3
