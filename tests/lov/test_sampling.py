import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from lovflow.errors import InputError
from lovflow.lov.sampling import index_at, probability_between, probability_grid, probability_within, uniform_grid


@pytest.mark.parametrize(
    ("ip_star", "sigma_max", "count"), [(1e-7, 5, 4719), (1e-6, 5, 1093), (1e-8, 5, 42943), (1e-7, 3, 4319)]
)
def test_probability_grid__has_the_counts_of_orbfits_rule(ip_star, sigma_max, count):
    grid = probability_grid(ip_star, sigma_max, 0.01)
    assert len(grid) == count
    assert grid[count // 2] == 0
    assert grid[-2] <= sigma_max < grid[-1] == -grid[0]


def test_probability_grid__is_uniform_in_probability_until_the_cap():
    grid = probability_grid(1e-7, 5, 0.01)
    np.testing.assert_allclose(np.diff(norm.cdf(grid[abs(grid) < 2.3])), 2.3455e-4, rtol=0.012)
    assert np.diff(grid).max() == pytest.approx(0.01)
    assert index_at(grid, [-1.86810, 0.25434]) == pytest.approx([359, 2788], abs=0.01)


def test_uniform_grid__is_that_of_1950_da():
    np.testing.assert_allclose(uniform_grid(1200, 3), np.linspace(-3, 3, 2401), atol=1e-15)
    assert probability_between(1.9962, 1.9988) == pytest.approx(1.4e-4, rel=0.02)


@pytest.mark.parametrize("make", [lambda: probability_grid(1e-12, 5, 0.01), lambda: uniform_grid(10**9, 5)])
def test_too_many_virtual_asteroids_are_refused(make):
    with pytest.raises(InputError, match="500,001"):
        make()


@given(st.floats(-8, 8))
def test_probability_between__keeps_its_digits_on_a_short_interval(sigma):
    high = sigma + 1e-9
    assert probability_between(sigma, high) == pytest.approx(norm.pdf(sigma) * (high - sigma), rel=1e-6, abs=0)


def test_probability_within__counts_an_overlap_once():
    low, high = np.array([0.0, -1, 2, 0.2]), np.array([1.0, 0.5, np.inf, 0.3])
    assert probability_within(low, high) == pytest.approx(norm.cdf(1) - norm.cdf(-1) + norm.sf(2))
