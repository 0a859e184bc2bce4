import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal, norm

from lovflow.risk.probability import linearised_probability
from tests.traces import RADIUS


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
