import numpy as np
import pytest

from lovflow.orbits import size
from lovflow.risk import hazard


def test_hazard__matches_sentry_for_2007_tc14():
    mass_kg = size.mass_kg(size.diameter_km(22.13))
    energy_mt = hazard.energy_mt(mass_kg, 27.87)
    assert (mass_kg, energy_mt) == pytest.approx((2.73e9, 252.3), rel=0.03)
    assert hazard.palermo(3.007e-7, energy_mt, 55.9) == pytest.approx(-4.83, abs=0.02)
    assert np.isnan(hazard.palermo(0.5, energy_mt, -1))
    assert hazard.cumulative_palermo(np.array([-3, np.nan, -3])) == pytest.approx(-3 + np.log10(2))


@pytest.mark.parametrize(
    ("ip", "energy_mt", "level"),
    [
        *[(1, 0.5, 0), (1e-7, 1e3, 0), (5e-3, 8, 1), (3e-3, 1200, 2), (0.03, 8, 3), (0.027, 1200, 4), (0.5, 1e4, 5)],
        *[(5e-3, 1e7, 6), (0.1, 1e6, 7), (1, 8, 8), (1, 1200, 9), (1, 1e6, 10)],
    ],
)
def test_torino(ip, energy_mt, level):
    """2024 YR4 peaked at 3 with 3 % and 8 Mt, and Apophis at 4 with 2.7 % and 1200 Mt."""
    assert hazard.torino(ip, energy_mt, 20) == level
    assert np.isnan(hazard.torino(ip, energy_mt, 101))
    assert np.isnan(hazard.torino(ip, energy_mt, -1))


@pytest.mark.parametrize(
    ("ip", "energy_mt", "below", "above"),
    [(1e-4, 1e2, 0, 1), (1e-3, 10**3.5, 1, 2), (1e-6, 1e8, 1, 2), (1e-3, 10**6.5, 2, 6), (0.1, 10**3.5, 4, 5)],
)
def test_torino__on_both_sides_of_the_slanted_lines_of_its_chart(ip, energy_mt, below, above):
    assert hazard.torino(ip, np.array([0.95, 1.05]) * energy_mt, 20).tolist() == [below, above]


def test_the_stored_scales_follow_from_the_stored_values(small):
    """Chesley et al. (2002), written out. ESA gave 2024 YR4 a Palermo value near -0.5 in those days."""
    earth = small["impactors"].to_dataset().sel(body="Earth")
    years = (earth.time - np.datetime64("2025-02-01")) / np.timedelta64(1, "D") / 365.25
    np.testing.assert_allclose(earth.palermo, np.log10(earth.ip / (0.03 * earth.energy_mt**-0.8 * years)), atol=1e-3)
    assert small.attrs["summary"]["palermo"] == pytest.approx(-0.6, abs=0.15)
