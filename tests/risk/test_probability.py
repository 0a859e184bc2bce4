import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal, norm

from lovflow.risk import hazard
from lovflow.risk.impactors import first_of_each
from lovflow.risk.probability import linearised_probability, trace_probability
from lovflow.tables.rows import IMPACTOR, make_rows
from tests.traces import RADIUS, Trace


@given(st.floats(-4, 4), st.floats(-4, 4), st.floats(0.5, 30), st.floats(0.2, 0.5), st.floats(0, np.pi))
def test_linearised__matches_a_direct_sum(x, y, stretching, width, angle):
    jacobian = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]) * [[stretching], [width]]
    radii, angles = np.meshgrid((np.arange(400) + 0.5) / 400 * RADIUS, np.arange(400) / 400 * 2 * np.pi)
    density = multivariate_normal([x, y], jacobian.T @ jacobian).pdf(
        np.stack([radii * np.cos(angles), radii * np.sin(angles)], axis=-1)
    )
    expected = (density * radii).mean() * 2 * np.pi * RADIUS
    assert linearised_probability(np.array([x, y]), jacobian, RADIUS) == pytest.approx(expected, rel=0.01, abs=1e-11)


def test_linearised__has_the_thin_and_the_wide_limit():
    thin = linearised_probability(np.array([1.0, -0.7e8]), np.array([[0, 1e8], [1e-9, 0]]), RADIUS)
    assert thin == pytest.approx(2 * np.sqrt(RADIUS**2 - 1) * norm.pdf(0.7) / 1e8, rel=1e-6, abs=0)
    wide = linearised_probability(np.array([300.0, -7e5]), np.array([[0, 1e6], [300, 0]]), RADIUS)
    assert wide == pytest.approx(RADIUS**2 / (2 * 3e8) * np.exp(-(0.49 + 1) / 2), rel=1e-3, abs=0)


@pytest.mark.parametrize("tip", [-4.0, 0.0, 5.0])
def test_trace_probability__of_a_wide_fold_matches_a_count(tip):
    trace = Trace(lambda sigma: 2, lambda sigma: tip - 40 * (sigma - 1) ** 2)
    sigma, xi, zeta = np.random.default_rng(0).standard_normal((3, 1_000_000))
    expected = np.mean(np.hypot(2 + xi, tip - 40 * (sigma - 1) ** 2 + zeta) < RADIUS)
    assert trace_probability([trace(each) for each in np.linspace(0.3, 1.7, 21)], 1.0, RADIUS) == pytest.approx(
        expected, rel=0.1
    )


def test_duplicates__are_merged_by_their_stretch_of_sigma_and_never_by_date():
    rows = make_rows(
        IMPACTOR,
        5,
        sigma_in=[1.0, 1.5, 2.1, 1.2, 1.2],
        sigma_out=[2.0, 1.6, 2.2, 1.3, 1.3],
        mjd_tdb=[9e4, 9e4, 9e4, 9.1e4, 9e4],
        body=[1, 1, 1, 1, 2],
    )
    assert first_of_each(rows).tolist() == [True, False, True, True, True]


def test_hazard__matches_sentry_for_2007_tc14():
    mass_kg = hazard.mass_kg(hazard.diameter_km(22.13))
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
