from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import simpson

from lovflow.dynamics.model import ForceModel
from lovflow.fit.determination import fit_orbit
from lovflow.lov.coordinates import COORDINATES, weak_direction, weak_directions
from lovflow.lov.nonlinear import ESCAPES, is_linear, nonlinear_curve
from tests.fit.synthetic import APOLLO, nights, observe

MODEL = ForceModel()


def fit_of(*days, sigma_arcsec=0.5, **options):
    return fit_orbit(observe(APOLLO, MODEL, nights(*days), sigma_arcsec=sigma_arcsec), MODEL, **options)


@pytest.fixture(scope="module")
def short():
    return fit_of(0, 1, 2)


@pytest.fixture(scope="module")
def long():
    return fit_of(-3240, -3200, 0, 10, 40, 2430, 2450, solve=("A2",))


def assert_follows_the_lov(fit, curve, coordinates="equinoctial", scaled=True):
    """Between the nodes, the spline is on the LOV, with the right σ, χ² and covariance."""
    sigma, slots = np.linspace(curve.sigma[0], curve.sigma[-1], 201), fit.problem.slots
    vectors, variations = curve.points(sigma)
    factor, projected, cost = fit.problem.linearise(vectors)
    factor, projected = factor / fit.inflation, projected / fit.inflation
    roots = np.linalg.inv(factor)
    weak = weak_directions(vectors[:, :6], roots, slots, curve.epoch_mjd_tdb, coordinates, scaled)
    correction = projected - weak * (weak * projected).sum(axis=1, keepdims=True)
    assert np.linalg.norm(correction, axis=1).max() < 0.005

    in_sigmas = variations[..., slots] @ factor.mT
    advance = np.abs(in_sigmas[:, 0, None] @ weak[..., None])[:, 0, 0]
    assert simpson(advance, x=sigma) == pytest.approx(sigma[-1] - sigma[0], rel=1e-4)
    np.testing.assert_allclose(advance, 1, atol=0.01)
    across = in_sigmas[:, 1:]
    np.testing.assert_allclose(across.mT @ across, np.eye(len(slots)) - weak[..., None] * weak[:, None], atol=0.02)

    least = fit.problem.linearise(fit.orbit.vector[None]).cost
    np.testing.assert_allclose(curve.chi2(sigma), (cost - least) / fit.inflation**2, atol=0.02)


@pytest.mark.parametrize("coordinates", COORDINATES)
@pytest.mark.parametrize("scaled", [True, False])
def test_nonlinear_curve__follows_the_lov(short, coordinates, scaled):
    curve = nonlinear_curve(short, MODEL, sigma_max=3, coordinates=coordinates, scaled=scaled).curve
    assert curve.sigma[0] < -1 < 1 < curve.sigma[-1]
    assert_follows_the_lov(short, curve, coordinates, scaled)


@pytest.mark.parametrize("sigma_max", [0.5, 5.0073, 8])
def test_nonlinear_curve__of_a_long_arc_sets_out_along_the_weak_vector(long, sigma_max):
    curve, ends, _ = nonlinear_curve(long, MODEL, sigma_max=sigma_max)
    assert ends == ("", "")
    assert curve.sigma[0] <= -sigma_max < sigma_max <= curve.sigma[-1]
    assert_follows_the_lov(long, curve)
    root, direction = long.orbit.covariance_root("icrf"), weak_direction(long.orbit)
    tangent = curve.points(np.zeros(1)).variations[0, 0, long.orbit.solved_slots]
    np.testing.assert_allclose(np.linalg.solve(root, tangent), direction, atol=1e-3)


def test_nonlinear_curve__has_the_nominal_at_zero(short):
    curve = nonlinear_curve(short, MODEL, sigma_max=5).curve
    assert 0.0 in curve.sigma
    np.testing.assert_allclose(curve.points(np.zeros(1)).vectors[0], short.orbit.vector, rtol=1e-14)


def test_nonlinear_curve__is_smooth_to_rounding_across_a_node(short):
    curve = nonlinear_curve(short, MODEL, sigma_max=5).curve
    steps = np.arange(-50, 51) * 1e-10
    vectors, variations = curve.points(curve.sigma[5] + steps)
    straight = vectors[50] + steps[:, None] * variations[50, 0]
    assert np.abs(vectors - straight).max() < 1e-5 * np.abs(variations[50, 0]).max() * 1e-8


def test_nonlinear_curve__ends_where_the_orbit_escapes():
    fit = fit_of(0, 1, 2, sigma_arcsec=3)
    curve, ends, _ = nonlinear_curve(fit, MODEL, sigma_max=5)
    assert ends[1] == ESCAPES
    end = replace(fit.orbit, element_set="icrf", elements=(curve.origin + curve.offsets[-1])[:6])
    assert 50 < end.elements_as("keplerian")[0] < 100
    assert nonlinear_curve(fit, MODEL, sigma_max=5, coordinates="cartesian").branch_ends == ("", "")


def test_nonlinear_curve__auto_leaves_equinoctial_elements_only_if_they_break_down(short):
    assert nonlinear_curve(short, MODEL, sigma_max=5, coordinates="auto").coordinates == "equinoctial"
    two_nights = fit_of(0, 1)
    assert nonlinear_curve(two_nights, MODEL, sigma_max=5).curve.sigma[0] > -2
    lov = nonlinear_curve(two_nights, MODEL, sigma_max=5, coordinates="auto")
    assert (lov.coordinates, lov.branch_ends) == ("cartesian", ("", ""))
    assert_follows_the_lov(two_nights, lov.curve, "cartesian")


def test_is_linear(short, long):
    assert is_linear(long, MODEL, 5)
    assert not is_linear(short, MODEL, 5)
