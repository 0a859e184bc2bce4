"""Simulated objects with and without non-gravitational forces, fitted as a run does by default."""

from dataclasses import replace

import numpy as np
import pytest

import lovflow
from lovflow.dynamics.model import ForceModel
from lovflow.fit.notes import BOUND_TO_EARTH
from lovflow.fit.rejections import on_clustered_rejections
from lovflow.fit.significance import evidence_for
from lovflow.orbits.solution import WATER_ICE_LAW, Orbit
from lovflow.prepare.forces import fit_astrometry
from lovflow.prepare.settings import dated
from lovflow.views.statements import forces_lines
from tests.fit.synthetic import APOLLO, nights, observe, sigmas_from
from tests.helpers import EPOCH, MODEL, near

YEARS = nights(*(start + day for start in (-3240, -1620, 0, 810) for day in (-40, -15, 0, 9, 40)))
SEASON = nights(*range(-150, 151, 15))
DARK_COMET = replace(APOLLO, nongrav={"A2": 2e-12})
SETTINGS = {"as_of": "2026-01-01", "until": "2030", "asteroids": False}


def fitted(astrometry, **settings):
    return fit_astrometry(astrometry, dated(lovflow.Settings(**SETTINGS | settings)), None)


def observed(truth, times, **options):
    return replace(observe(truth, ForceModel(law=truth.law), times, **options), h_mag=truth.h_mag)


@pytest.fixture(scope="module")
def dark_comet():
    return observed(DARK_COMET, YEARS)


@pytest.mark.slow
def test_a_drift_far_beyond_a_rocks_is_solved_for_and_predicts_later_observations(dark_comet):
    fit = fitted(dark_comet)
    assert (fit.demanded, fit.drift.treatment, fit.notes) == (("A2",), "solved", ())
    assert fit.used.mean() > 0.9
    assert sigmas_from(DARK_COMET, fit) < 4.5
    assert "the observations demand A2 = " in fit.forces_reason


@pytest.mark.parametrize(
    ("settings", "solved"), [({"yarkovsky": "off"}, ()), ({"yarkovsky": "prior"}, ("A2",)), ({"solve": "A3"}, ("A3",))]
)
@pytest.mark.slow
def test_forces_that_the_user_chose_stay_and_give_a_warning(dark_comet, settings, solved):
    fit = fitted(dark_comet, **{"yarkovsky": "off"} | settings)
    assert (fit.orbit.solved, fit.demanded) == (solved, ())
    assert any(note.startswith("the observations demand A2") and "--solve A2" in note for note in fit.notes)


def test_a_starting_orbits_wrong_value_does_not_hide_a_force(dark_comet):
    start = replace(APOLLO, nongrav={"A2": 3e-14})
    fit = fit_astrometry(dark_comet, dated(lovflow.Settings(**SETTINGS)), start)
    assert fit.demanded == ("A2",)
    assert sigmas_from(DARK_COMET, fit) < 4.5
    assert fit_astrometry(dark_comet, dated(lovflow.Settings(**SETTINGS)), fit.orbit).demanded == ()


def test_a_blunder_with_great_leverage_does_not_hide_a_force():
    random = np.random.default_rng(2)
    partials = random.normal(size=(60, 2, 7))
    residuals = 2 * partials[..., -1] + random.normal(size=(60, 2))
    partials[0], residuals[0] = 1e3 * partials[0], 1e6
    found = evidence_for(partials, residuals, np.arange(60) // 3)
    assert found.value == pytest.approx(2, abs=4 * found.sigma)
    assert (found.least_sigmas > 10, np.flatnonzero(found.is_blunder).tolist()) == (True, [0])


@pytest.mark.slow
def test_a_rocks_measured_drift_keeps_its_prior():
    fit = fitted(observed(replace(APOLLO, nongrav={"A2": 8e-14}), YEARS, sigma_arcsec=0.005))
    assert (fit.demanded, fit.drift.treatment) == ((), "prior")
    assert "the observations show A2" in fit.drift.reason
    assert fit.orbit.nongrav["A2"] == pytest.approx(8e-14, rel=0.3, abs=0)


@pytest.mark.parametrize(
    ("nongrav", "h_mag"),
    [({"AMRAT": 0.02}, 29.0), ({"A1": 5e-9}, 18.0), ({"A1": -5e-9}, 29.0), ({"A3": 5e-9}, 21.0)],
    ids=["sunlight on a small body", "too much for sunlight", "towards the Sun", "out of the plane"],
)
@pytest.mark.slow
def test_each_direction_is_found_under_its_likely_name(nongrav, h_mag):
    truth = replace(APOLLO, nongrav=nongrav, h_mag=h_mag)
    fit = fitted(observed(truth, SEASON, sigma_arcsec=0.05))
    assert fit.demanded == tuple(nongrav)
    assert sigmas_from(truth, fit) < 4.5


@pytest.mark.slow
def test_a_comet_gets_a_comets_law():
    truth = replace(APOLLO, name="2023A9_b.obs", nongrav={"A1": 3e-8, "A2": 2e-9}, law=WATER_ICE_LAW)
    results = lovflow.stages.sample(observed(truth, SEASON, sigma_arcsec=0.1), lovflow.Settings(**SETTINGS)).compute()
    assert results["orbit"].attrs["distance_law"] == WATER_ICE_LAW._asdict()
    assert results["orbit"].vector.values[6] == pytest.approx(3e-8, rel=0.1)
    assert results["observations"].used.mean() > 0.9
    lines = " ".join(forces_lines(results.attrs))
    assert "A1 and A2 are solved for, with a comet's distance law" in lines
    assert "Yarkovsky effect: negligible" not in lines


def test_a_comet_whose_outgassing_is_not_measured_gets_a_warning():
    fit = fitted(observed(replace(APOLLO, name="999P"), nights(0, 3, 6, 9, 12, 20)))
    assert (fit.orbit.solved, fit.drift.treatment) == ((), "left_out")
    assert "do not measure its outgassing" in fit.notes[0]


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3))])
def test_an_ordinary_asteroid_gains_no_force(seed):
    fit = fitted(observed(APOLLO, YEARS, seed=seed))
    assert (fit.demanded, fit.notes) == ((), ())


def test_a_force_that_rests_on_one_night_is_left_out_with_a_warning():
    times = [*nights(-6500), *nights(-40, -15, 0, 9, 40, 790, 810, 830)]
    astrometry = observed(DARK_COMET, times, sigma_arcsec=0.1)
    fit = fitted(astrometry)
    assert fit.demanded == ()
    assert any("one night's observations suggest a force" in note for note in fit.notes)


def test_the_significance_of_noise_follows_the_normal_law():
    random = np.random.default_rng(0)
    partials, night = random.normal(size=(60, 2, 7)), np.arange(60) // 3
    found = [evidence_for(partials, random.normal(size=(60, 2)), night) for _ in range(300)]
    assert np.std([each.value / each.sigma for each in found]) == pytest.approx(1, abs=0.12)


def test_the_evidence_is_that_of_least_squares_and_ignores_a_blunder():
    random = np.random.default_rng(1)
    partials = random.normal(size=(60, 2, 7)) * np.geomspace(1, 1e9, 7)
    residuals = 1e-9 * partials[..., -1] + random.uniform(-1, 1, (60, 2))
    rows = partials[1:].reshape(-1, 7) / np.geomspace(1, 1e9, 7)
    value, sigma = np.linalg.lstsq(rows, residuals[1:].ravel())[0][-1], np.sqrt(np.linalg.inv(rows.T @ rows)[-1, -1])
    residuals[0] = 1e4
    found = evidence_for(partials, residuals, np.arange(60) // 3)
    assert (found.value * 1e9, found.sigma * 1e9) == pytest.approx((value, sigma))


@pytest.mark.parametrize(
    ("rejected_nights", "words"),
    [
        (range(20, 26), "18 of the 18 observations of 2023-03-17 to 2023-03-22"),
        ([48, 49], "6 of the 6 observations"),
        ([3, 11, 20, 21, 35, 49], None),
    ],
)
def test_rejections_give_a_warning_only_if_they_cluster(rejected_nights, words):
    used = ~np.isin(np.arange(150) // 3, rejected_nights)
    notes = on_clustered_rejections(np.full(150, "G96"), nights(*range(50)), used)
    assert [words in note for note in notes] == [True] * bool(words)


def test_the_lov_says_that_an_orbit_is_bound_to_the_earth():
    state = near("Earth", [0, 3e5, 5e5], [0.7, 0, 0])[:6]
    satellite = Orbit("stage", EPOCH, "icrf", state, np.eye(6))
    astrometry = observe(satellite, MODEL, nights(0, 1, 2, 3), stations=("G96", "J95"))
    results = lovflow.stages.sample(astrometry, lovflow.Settings(**SETTINGS), start=satellite).compute()
    assert BOUND_TO_EARTH in results.attrs["notes"]
