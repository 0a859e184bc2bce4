from dataclasses import replace

import numpy as np
import pytest

from lovflow.dynamics.model import ForceModel
from lovflow.fit.arc import Arc
from lovflow.fit.guesses import gauss
from lovflow.fit.outliers import expected_chi2
from lovflow.fit.problem import Problem
from tests.fit.synthetic import APOLLO, nights, observe, vector_at

MODEL = ForceModel()


def problem_of(days, slots=range(6), seed=None):
    astrometry = observe(APOLLO, MODEL, nights(*days), stations=("G96", "413"), seed=seed)
    return Problem(Arc.of(astrometry, MODEL), MODEL, APOLLO.epoch_mjd_tdb, list(slots))


def test_residuals__vanish_for_the_true_orbit_all_round_the_sky():
    problem = problem_of(range(-900, 900, 30))
    residual_arcsec, _ = problem.arc.residuals(problem.states(APOLLO.vector[None]))
    assert np.abs(residual_arcsec).max() < 1e-4


def test_residuals__are_observed_less_bias_less_computed():
    astrometry = observe(APOLLO, MODEL, nights(0), seed=None)
    records = astrometry.records
    records["ra_deg"] += 2 / 3600 / np.cos(np.radians(records["dec_deg"]))
    records["dec_deg"] -= 1 / 3600
    records["bias_arcsec"] = 0.5, 0.25
    problem = replace(problem_of([0]), arc=Arc.of(astrometry, MODEL))
    residual_arcsec, _ = problem.arc.residuals(problem.states(APOLLO.vector[None]))
    np.testing.assert_allclose(residual_arcsec[0], 3 * [[1.5, -1.25]], atol=1e-4)


@pytest.mark.parametrize("rows", [Problem.equations, Problem.prior_equations])
def test_partials__match_differences(rows):
    problem = problem_of([-700, -3, 0, 40, 500], slots=[*range(6), 7])
    vector = APOLLO.vector * (1 + 1e-3)
    partials = rows(problem, vector[None])[0, ..., :-1]
    for column, step in enumerate([1e-7] * 3 + [1e-9] * 3 + [1e-12]):
        moved = rows(problem, vector + problem.in_vector(np.outer([-step, step], np.eye(7)[column])))[..., -1]
        difference = (moved[0] - moved[1]) / (2 * step)
        np.testing.assert_allclose(partials[..., column], difference, atol=2e-6 * np.abs(difference).max())


def test_linearise__lost_orbit_does_not_disturb_its_batch():
    problem = problem_of([0, 5, 9], seed=1)
    alone = problem.linearise(APOLLO.vector[None])
    together = problem.linearise(np.array([np.full(10, np.nan), APOLLO.vector]))
    assert together.cost.tolist() == [np.inf, alone.cost[0]]
    np.testing.assert_array_equal(together.factor[1], alone.factor[0])


def test_gauss__has_a_root_near_the_true_orbit():
    arc = problem_of([0, 4, 9]).arc[np.array([0, 4, 8])]
    truth = vector_at(APOLLO, MODEL, arc.mjd_tdb[1])[:6]
    errors = np.linalg.norm((gauss(arc) - truth).reshape(-1, 2, 3), axis=2) / [1.2, 0.018]
    assert errors.max(axis=1).min() < 0.01


def test_expected_chi2__is_the_same_in_the_fit_and_out_of_it():
    equations = np.random.default_rng(0).normal(size=(8, 2, 7))
    values = []
    for used in (np.arange(8) >= 0, np.arange(8) >= 1):
        triangle = np.linalg.qr(equations[used].reshape(-1, 7), mode="r")[:6]
        fitted = equations.copy()
        fitted[..., 6] -= equations[..., :6] @ np.linalg.solve(triangle[:, :6], triangle[:, 6])
        values.append(expected_chi2(fitted, triangle[:, :6], used)[0])
    assert values[0] == pytest.approx(values[1])
