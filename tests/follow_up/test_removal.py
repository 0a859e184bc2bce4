"""The chance that a measurement removes an impactor, against refits with a simulated observation."""

from dataclasses import replace

import numpy as np
import pytest

import lovflow
from lovflow.analysis.removal import REMOVED_FACTOR, REMOVED_IP
from lovflow.orbits.timescales import mjd_to_datetime
from lovflow.risk.counts import count_interval
from tests.fit.synthetic import observe
from tests.helpers import MODEL, YR4
from tests.monitoring.sky import QUICK


@pytest.mark.slow
def test_a_better_or_later_measurement_removes_more(small):
    def chance(time, accuracy_arcsec):
        return float(lovflow.windows(small, time=time, accuracy_arcsec=accuracy_arcsec, top=1).removal_chance[1])

    assert chance("2025-02-02", 10) == 0
    assert 0 < chance("2025-03-20", 0.3) < chance("2025-03-20", 0.03) < chance("2028-12-01", 0.03) <= 1 - 0.0094
    assert chance("2033-01-01", 0.3) == pytest.approx(1 - 0.0095, abs=1e-3), "to see it then shows that it has missed"


@pytest.mark.slow
def test_it_agrees_with_refits(tmp_path):
    """Simulated astrometry of 2024 YR4 gets one more observation, of an orbit drawn from its own fit."""
    truth, settings = (
        lovflow.read(YR4),
        replace(QUICK, as_of="2025-02-01", lov="linear", method="lov", weights="stated"),
    )
    mjd_utc = 60672.3 + np.add.outer([0, 3, 8, 15, 24, 33], np.arange(4) / 48).ravel()
    arc = replace(observe(truth, MODEL, mjd_utc, sigma_arcsec=0.2, seed=None), h_mag=23.9)
    lovflow.run(arc, tmp_path / "s", settings, workers=1)
    results, planned, accuracy_arcsec = lovflow.open_results(tmp_path / "s"), np.array([60760.2]), 0.2
    found = lovflow.windows(
        results, time=mjd_to_datetime(planned[0]), station="G96", accuracy_arcsec=accuracy_arcsec, top=1
    )
    chance, ip, orbit = float(found.removal_chance[1]), float(found.ip[1]), results["orbit"]
    assert 0.2 < chance < 0.8

    fit = lovflow.Orbit(
        "x", float(orbit.epoch_mjd_tdb), orbit.attrs["element_set"], orbit.elements.values, orbit.covariance.values
    )
    root, rng, removed, count = np.linalg.cholesky(fit.covariance), np.random.default_rng(0), 0, 60
    for trial in range(count):
        drawn = replace(fit, elements=fit.elements + root @ rng.standard_normal(6))
        added = observe(drawn, MODEL, planned, sigma_arcsec=accuracy_arcsec, seed=trial).records
        again = replace(arc, records=np.concatenate([arc.records, added]))
        after = lovflow.run(again, tmp_path / str(trial), settings, start=fit, workers=1).ip.item()
        removed += after < min(REMOVED_IP, ip / REMOVED_FACTOR)
    low, high = count_interval(removed, count)
    assert low < chance < high
