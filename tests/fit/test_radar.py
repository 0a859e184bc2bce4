from dataclasses import replace

import numpy as np
import pytest

import lovflow
from lovflow.fit.arc import Arc
from lovflow.fit.determination import fit_orbit
from lovflow.fit.problem import Problem
from lovflow.fit.radar import Echoes
from tests.fit.synthetic import APOLLO, echoes, nights, observe, sigmas_from
from tests.helpers import MODEL

TIMES = APOLLO.epoch_mjd_tdb + np.array([2.34, 5.3, 9.36, 14.3])  # with the object high above Goldstone


@pytest.fixture
def observed():
    return replace(observe(APOLLO, MODEL, nights(*range(0, 30, 3))), radar=echoes(APOLLO, MODEL, TIMES))


def problem_with(radar):
    arc = Arc.of(observe(APOLLO, MODEL, nights(0)), MODEL)
    return Problem(arc, MODEL, APOLLO.epoch_mjd_tdb, [*range(6), 7], echoes=Echoes.of(radar, MODEL, 0.0))


@pytest.mark.parametrize("receiver", ["253", "256"])
def test_the_model_agrees_with_a_plain_iteration_of_light_times(receiver):
    problem = problem_with(echoes(APOLLO, MODEL, TIMES, receiver=receiver))
    (residual,), _ = problem.echoes.residuals(problem.states(APOLLO.vector[None])[:, 3:])
    assert residual[::2] == pytest.approx(-0.003, abs=0.001)  # in km: the troposphere, which only the fit has
    assert np.abs(residual[1::2]).max() < 0.03  # km/day, or 0.02 Hz at 8560 MHz


def test_partials_match_differences():
    problem = problem_with(echoes(APOLLO, MODEL, [*TIMES, TIMES[0] + 400]))
    partials = problem.equations(APOLLO.vector[None])[0, 3:, 0, :-1]
    for column, step in enumerate([1e-7] * 3 + [1e-9] * 3 + [1e-12]):
        moved = problem.equations(APOLLO.vector + problem.in_vector(np.outer([-step, step], np.eye(7)[column])))
        difference = (moved[0] - moved[1])[3:, 0, -1] / (2 * step)
        for kind in (slice(0, None, 2), slice(1, None, 2)):
            np.testing.assert_allclose(
                partials[kind, column], difference[kind], atol=5e-3 * abs(difference[kind]).max()
            )


def test_radar_shrinks_the_region_about_the_true_orbit(observed):
    with_radar, without = fit_orbit(observed, MODEL), fit_orbit(replace(observed, radar=observed.radar[:0]), MODEL)
    assert with_radar.orbit.covariance[0, 0] < without.orbit.covariance[0, 0] / 100
    assert sigmas_from(APOLLO, with_radar) < 4
    assert with_radar.radar.used.all()
    assert not with_radar.notes


@pytest.mark.parametrize("error_km", [5, 1e6])
def test_a_wrong_delay_is_rejected_and_named(observed, error_km):
    observed.radar["value"][2] += error_km
    fit = fit_orbit(observed, MODEL)
    assert np.flatnonzero(~fit.radar.used).tolist() == [2]
    assert fit.radar.residual[2] == pytest.approx(error_km, abs=1)
    assert fit.notes == ("1 of 8 radar measurements are rejected as outliers; the first is radar measurement 3",)
    assert sigmas_from(APOLLO, fit) < 4


def test_what_cannot_be_fitted_is_left_out_with_its_cause(observed):
    observed.radar["receiver"][1], observed.radar["sigma"][4], observed.radar["selection"][6] = "-999", np.nan, 0
    fit = fit_orbit(observed, MODEL)
    assert np.flatnonzero(~fit.radar.used).tolist() == [1, 4, 6]
    unknown, lacking = fit.notes
    assert "unknown radar station '-999'" in unknown
    assert unknown.endswith("measurement 2")
    assert "lack a value" in lacking


def test_a_surface_echo_is_reduced_by_the_radius(observed):
    observed.radar["value"][2] -= 2
    observed.radar["is_surface"][2] = True
    fit = fit_orbit(observed, MODEL, start=replace(APOLLO, diameter_km=4))
    assert abs(fit.radar.residual[2]) < 0.1


@pytest.mark.slow
def test_residuals_are_in_the_store_and_in_the_plot(tmp_path, observed):
    observed.radar["value"][2] += 5
    lovflow.run(observed, tmp_path / "s", lovflow.Settings(as_of="2023", until="2024", points_per_side=2))
    results = lovflow.open_results(tmp_path / "s")
    radar = results["radar"]
    assert radar.used.values.tolist() == [True, True, False, *5 * [True]]
    assert float(radar.residual_km[2]) == pytest.approx(5, abs=1)
    assert (radar.residual_km.isnull() == radar.residual_km_d.notnull()).all()
    assert results["observations"].radar_left_out == 1
    panel = lovflow.plots.residuals(results).axes[2]
    assert {line.get_label(): len(line.get_xdata()) for line in panel.lines[:2]} == {"delay": 3, "Doppler": 4}
