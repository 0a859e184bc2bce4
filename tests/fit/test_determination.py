import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from lovflow.dynamics.model import ForceModel
from lovflow.errors import FitError, InputError
from lovflow.fit.determination import check_astrometry, fit_orbit
from lovflow.fit.photometry import absolute_magnitude
from lovflow.fit.weights import Weighting
from lovflow.orbits.observations import blank_observations
from lovflow.orbits.solution import Orbit
from tests.fit.synthetic import APOLLO, nights, observe, sigmas_from, vector_at
from tests.helpers import EPOCH, flyby

MODEL = ForceModel()
MONTH = nights(*range(0, 30, 3))
DECADES = nights(*(start + day for start in (-6500, -3240, 0, 2430, 5670) for day in (-40, 0, 9, 40)))
DRIFTING = replace(APOLLO, nongrav={"A2": -3e-12})


@pytest.fixture
def month():
    return observe(APOLLO, MODEL, MONTH)


def with_elements(*elements):
    return replace(APOLLO, elements=elements)


@pytest.mark.parametrize(
    ("truth", "days"),
    [
        (APOLLO, (0, 1, 2)),
        (APOLLO, (0, 25, 60)),
        (APOLLO, (0, 1, 9, 30, -6000)),
        (with_elements(0.7, 0.4, 25, 10, 100, 200), (0, 3, 20, 800, 801)),
        (with_elements(2.7, 0.1, 150, 100, 300, 0), (0, 4, 11, 30)),
        (with_elements(2.7, 0.348, 3.917, 184.766, 284.763, 359.481), (0, 1, 9, 30, -6000)),
        (with_elements(42, 0.1, 5, 60, 40, 50), (0, 2, 40, 370, 740)),
        (with_elements(-1.5, 2.0, 60, 150, 0, 5), (0, 3, 10, 25)),
    ],
    ids=[
        "three nights",
        "sparse",
        "precovery",
        "atira",
        "retrograde",
        "looks Earth-like",
        "distant",
        "hyperbolic",
    ],
)
def test_fit_orbit__finds_the_orbit_unaided(truth, days):
    fit = fit_orbit(observe(truth, MODEL, nights(*days), seed=1), MODEL)
    vectors = np.array([fit.orbit.vector, vector_at(truth, MODEL, fit.orbit.epoch_mjd_tdb)])
    costs = fit.problem.linearise(vectors).cost
    assert fit.used.all()
    assert not fit.notes
    assert costs[0] < costs[1] < costs[0] + 25
    assert fit.mjd_tdb[0] < fit.orbit.epoch_mjd_tdb < fit.mjd_tdb[-1]


def test_fit_orbit__an_hour_leans_on_the_prior_and_says_so():
    fit = fit_orbit(observe(APOLLO, MODEL, nights(0)), MODEL)
    assert fit.normalised_rms < 1
    assert fit.orbit.elements_as("keplerian")[1] < 1
    assert ["prior" in note for note in fit.notes] == [True]


def test_fit_orbit__an_hour_with_parallax_needs_no_prior():
    fit = fit_orbit(observe(APOLLO, MODEL, nights(0, per_night=4), stations=("G96", "807"), sigma_arcsec=0.01), MODEL)
    assert not fit.notes
    assert sigmas_from(APOLLO, fit) < 5


@pytest.mark.slow
def test_fit_orbit__covariance_holds_the_truth_as_often_as_it_should():
    trials, times = 80, nights(*range(0, 60, 2))
    fits = [fit_orbit(observe(APOLLO, MODEL, times, seed=seed), MODEL) for seed in range(trials)]
    chi2 = np.array([sigmas_from(APOLLO, fit) ** 2 for fit in fits])
    for level in (0.5, 0.9, 0.99):
        inside = int((chi2 < stats.chi2.ppf(level, 6)).sum())
        assert stats.binomtest(inside, trials, level).pvalue > 0.001
    assert chi2.mean() == pytest.approx(6, abs=3 * np.sqrt(12 / trials))


def test_fit_orbit__inflates_the_covariance_of_a_poor_fit(month):
    month.records["selection"] = 1
    honest = fit_orbit(month, MODEL)
    month.records["sigma_arcsec"] /= 4
    tight = fit_orbit(month, MODEL)
    assert tight.inflation == pytest.approx(4 * honest.normalised_rms * np.sqrt(60 / 54))
    ratio = min(1, honest.normalised_rms) ** 2
    np.testing.assert_allclose(tight.orbit.covariance, ratio * honest.orbit.covariance, rtol=1e-4)
    assert "the fit is poor" in tight.notes[0]


@pytest.mark.parametrize(
    "row", [0, pytest.param(4, marks=pytest.mark.slow), 15, pytest.param(29, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("error_arcsec", [5, 3600])
def test_fit_orbit__rejects_an_outlier(month, row, error_arcsec):
    month.records["dec_deg"][row] += error_arcsec / 3600
    fit = fit_orbit(month, MODEL)
    assert np.flatnonzero(~fit.used).tolist() == [row]
    assert fit.residual_arcsec[row, 1] == pytest.approx(error_arcsec, abs=2)


def test_fit_orbit__keeps_the_files_selection(month):
    month.records["selection"] = np.arange(30) != 3
    month.records["dec_deg"][8] += 5 / 3600
    assert np.flatnonzero(~fit_orbit(month, MODEL).used).tolist() == [3]


@pytest.mark.slow
def test_fit_orbit__reports_a_false_precovery():
    astrometry = observe(APOLLO, MODEL, [*nights(-3240), *MONTH])
    astrometry.records["dec_deg"][:3] += 5
    fit = fit_orbit(astrometry, MODEL)
    assert fit.used.tolist() == 3 * [False] + 30 * [True]
    assert fit.notes[0].startswith("all 3 observations of 2014-04-13")


@pytest.mark.slow
def test_fit_orbit__solves_for_a2():
    astrometry = observe(DRIFTING, MODEL, DECADES, sigma_arcsec=0.1)
    fit = fit_orbit(astrometry, MODEL, solve=("A2",))
    assert not fit.notes
    assert fit.orbit.nongrav["A2"] == pytest.approx(-3e-12, rel=0.05)
    assert sigmas_from(DRIFTING, fit) < 5


@pytest.mark.slow
def test_fit_orbit__hints_at_a_missing_force():
    astrometry = observe(replace(APOLLO, nongrav={"A2": -3e-13}), MODEL, DECADES, sigma_arcsec=0.1)
    assert "the observations demand A2 = -3.0" in fit_orbit(astrometry, MODEL).notes[-1]


def test_fit_orbit__start_gives_the_same_orbit(month):
    started, unaided = fit_orbit(month, MODEL, start=APOLLO), fit_orbit(month, MODEL)
    assert sigmas_from(unaided.orbit, started) < 1e-3
    assert (started.orbit.h_mag, unaided.orbit.h_mag) == (APOLLO.h_mag, None)


def test_fit_orbit__start_keeps_its_parameters(month):
    fit = fit_orbit(month, MODEL, start=replace(DRIFTING, covariance=np.eye(7), solved=("A2",)))
    assert (fit.orbit.nongrav, fit.orbit.solved) == (DRIFTING.nongrav, ())
    assert fit.notes[0].startswith("A2 is held")


@pytest.mark.slow
def test_fit_orbit__wrong_start_is_set_aside():
    fit = fit_orbit(observe(APOLLO, MODEL, DECADES), MODEL, start=with_elements(3, 0.1, 5, 0, 0, 0))
    assert "starting orbit" in fit.notes[0]
    assert sigmas_from(APOLLO, fit) < 5


def test_fit_orbit__repeats_to_the_bit_and_pickles(month):
    first, second = fit_orbit(month, MODEL), pickle.loads(pickle.dumps(fit_orbit(month, MODEL)))
    np.testing.assert_array_equal(first.orbit.elements, second.orbit.elements)
    np.testing.assert_array_equal(first.orbit.covariance, second.orbit.covariance)


def test_fit_orbit__observations_of_no_orbit():
    astrometry = observe(APOLLO, MODEL, nights(0, per_night=12))
    astrometry.records["dec_deg"] += np.random.default_rng(0).normal(size=12)
    with pytest.raises(FitError, match=r"does not converge.* of 12 observations"):
        fit_orbit(astrometry, MODEL)


@pytest.mark.parametrize(("rows", "solve"), [([], ()), ([0, 5], ()), ([0, 0, 5], ()), ([0, 5, 9], ("A2",))])
def test_check_astrometry__too_few(month, rows, solve):
    with pytest.raises(InputError, match="too few observations"):
        check_astrometry(replace(month, records=month.records[rows]), solve)


def test_check_astrometry__unknown_station_or_parameter(month):
    with pytest.raises(InputError, match="cannot solve for DT"):
        check_astrometry(month, ("DT",))
    month.records["station"][4] = "?!?"
    with pytest.raises(InputError, match="observation 5: unknown station"):
        check_astrometry(month)


@pytest.mark.parametrize(("band", "h_mag"), [("V", 18.49), ("R", 18.89), ("Ao", 18.82), ("Vj", 18.49), ("?", None)])
def test_absolute_magnitude__at_opposition(band, h_mag):
    records = blank_observations(1)
    records["magnitude"], records["band"] = 20, band
    assert absolute_magnitude(records, np.array([[1.0, 0, 0]]), np.array([[2.0, 0, 0]])) == h_mag


def test_fit_orbit__a_late_clock_that_is_stated_does_no_harm():
    """The object passes at twice the Moon's distance, and crosses several arcseconds in a second."""
    near = Orbit("near", EPOCH, "icrf", flyby("Earth", 800_000, 12)[:6], np.eye(6))
    late = observe(near, MODEL, nights(1, 2, 3, per_night=4), stations=("G96",), sigma_arcsec=0.3)
    late.records["reported_rms_arcsec"], late.records["sigma_arcsec"] = 0.3, np.nan
    late.records["mjd_utc"][-4:] += 10 / 86400
    late.records["reported_time_rms_s"] = 0
    trusting = fit_orbit(late, MODEL, start=near)
    late.records["reported_time_rms_s"][-4:] = 10
    wary = fit_orbit(late, MODEL, start=near)
    assert wary.used.all()
    assert sigmas_from(near, wary) < 4
    assert sigmas_from(near, trusting) > 8 or not trusting.used[-4:].any()


def test_fit_orbit__as_stated_does_not_scale_the_covariance(month):
    month.records["reported_rms_arcsec"], month.records["sigma_arcsec"] = 0.05, np.nan
    month.records["selection"] = 1
    fit = fit_orbit(month, MODEL, weighting=Weighting(as_stated=True))
    assert fit.normalised_rms > 5
    assert (fit.inflation, fit.sigma_arcsec.max()) == (1, pytest.approx(0.05))
