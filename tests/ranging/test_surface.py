"""The surface and its samples, against brute force and against known orbits."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from lovflow.errors import FitError
from lovflow.orbits.constants import AU_D_KM_S
from lovflow.orbits.solution import Orbit
from lovflow.prepare.forces import fit_astrometry
from lovflow.prepare.ranging_setup import ranging_problem
from lovflow.prepare.settings import dated
from lovflow.ranging import estimates, ladder
from lovflow.ranging.frame import RANGE, RATE
from lovflow.ranging.settling import settle
from lovflow.ranging.tracklet import tracklet_of
from lovflow.risk.weighted import weighted_quantile
from lovflow.views.statements import method_lines
from tests.fit.synthetic import APOLLO, nights, observe, vector_at
from tests.helpers import MODEL, near
from tests.ranging.arcs import begun, bx1, month_of, ranged


@pytest.fixture(scope="module")
def tracklet():
    return ranged(bx1(3))


@pytest.mark.slow
def test_the_probability_is_that_of_a_blind_count(tracklet):
    """Orbits fall evenly on a box of range rates and ln(range), with no ladder, no cells and no refinement."""
    problem, random = ranging_problem(tracklet), np.random.default_rng(1)
    frame = problem.surface.frame
    points = np.tile(frame.points(tracklet["orbit"].vector.values[None, :6]), (60_000, 1))
    points[:, RANGE] = np.exp(random.uniform(np.log(1e-4), np.log(3), len(points)))
    points[:, RATE] = random.uniform(-60, 60, len(points)) / AU_D_KM_S
    points, chi2, *_ = settle(frame, points)
    weight = np.where(frame.is_allowed(points), np.exp(-chi2 / 2) * points[:, RANGE], 0)
    points, weight = points[weight > 0], weight[weight > 0] / weight.sum()
    is_satellite = frame.is_satellite(points)
    hits = problem.propagate(points, is_late=False).fate == 2
    summary = tracklet.attrs["summary"]
    assert summary["ip"] == pytest.approx(weight[hits & ~is_satellite].sum(), rel=0.08)
    assert summary["satellite_probability"] == pytest.approx(weight[is_satellite].sum(), rel=0.25)
    assert float(tracklet["ranging"].weight.sum()) == pytest.approx(1)


def test_samples_have_the_chi2_that_they_claim(tracklet):
    surface, samples = (
        ranging_problem(tracklet).surface,
        tracklet["ranging"].to_dataset().isel(sample=slice(1, None, 50)),
    )
    chi2 = surface.frame.problem.chi2(np.pad(samples.state.values, ((0, 0), (0, 4)))).sum(axis=1)
    assert_allclose(chi2 - surface.best_chi2, samples.chi2, atol=0.05)


def test_chunks_change_nothing(tracklet):
    xr.testing.assert_identical(ranged(bx1(3), chunks=7), tracklet)


@given(st.lists(st.floats(-1, 1), min_size=6, max_size=6))
def test_points_and_vectors_are_inverses(tracklet, values):
    frame = ranging_problem(tracklet).surface.frame
    point = np.array([values]) * [1e-3, 1e-3, 0.1, 0.1, 0.02, 0.5] + [0, 0, 0, 0, 0, 0.6]
    assert_allclose(frame.points(frame.vectors(point)[:, :6]), point, atol=1e-13)
    nudged = frame.vectors(point + 1e-6 * np.eye(6)[:5]) - frame.vectors(point)
    assert_allclose(frame.jacobian(point)[0], nudged[:, :6].T / 1e-6, atol=1e-8)


def test_the_interval_of_a_weighted_count_holds_the_truth_as_often_as_it_says():
    random, held = np.random.default_rng(0), 0
    for _ in range(400):
        places = random.exponential(3, 2000)  # crowded in the tail of an exponential of scale 1
        weight = np.exp(-places + places / 3)
        found = estimates.estimate(weight / weight.sum(), places > 7)
        held += found.ip_low < np.exp(-7) < found.ip_high
    assert 0.92 < held / 400 < 0.99


@pytest.mark.parametrize(
    ("score", "regions"),
    [([40, 3, 0, 8, 1, 40], 1), ([40, 0, 12, 1, 5, 40], 2), ([np.inf, 0, np.inf, 2, 30, 14, 40], 3)],
)
def test_regions_are_parted_by_a_barrier(score, regions):
    rungs = np.zeros(len(score), ladder.RUNG)
    rungs["score"], rungs["point"][:, RANGE] = score, 2.0 ** np.arange(len(score))
    probability = ladder.Ladder(rungs, True).regions()[1]
    assert (len(probability), probability.sum()) == (regions, pytest.approx(1))


def test_a_surface_that_meets_its_limit_is_unresolved(monkeypatch):
    monkeypatch.setattr(ladder, "_PASSES", 0)
    found = ranged(bx1(3))
    assert [found.attrs["summary"][name] for name in ("complete_ip", "ip_high", "imminent_ip_high")] == [None] * 3
    lines = method_lines(found.attrs | {"tables": {"surface": found["surface"].attrs}})
    assert "the Earth's IP is unresolved" in lines[1]
    assert any("the surface is unresolved" in note for note in found.attrs["notes"])


def test_significance():
    assert [tracklet_of(bx1(count).records).is_significant for count in (3, 7)] == [False, True]  # it curves
    straight = observe(APOLLO, MODEL, nights(0)).records
    assert (tracklet_of(straight).is_significant, tracklet_of(straight).curvature_chi2 < 12) == (True, True)  # an hour


def test_a_satellite_counts_apart():
    satellite = Orbit(
        "stage", 60000.0, "icrf", near("Earth", [-120_000, 60_000, 30_000], [0.5, -0.4, 0.1])[:6], np.eye(6)
    )
    found = ranged(observe(satellite, MODEL, 60000.3 + np.arange(8) / 100))
    summary = found.attrs["summary"]
    assert (summary["satellite_probability"], summary["satellite_ip"]) == pytest.approx((1, 1), abs=0.02)
    assert summary["ip"] < 0.02
    assert any("bound to the Earth" in note for note in found.attrs["notes"])


def test_two_orbits_that_fit_are_both_kept():
    twofold = replace(APOLLO, elements=np.array([1.47, 0.15, 15, 214, 305, 52]))
    found = begun(observe(twofold, MODEL, nights(0, 4, 8), sigma_arcsec=0.3))
    assert (found.attrs["method"], found.attrs["method_reason"]) == ("ranging", "since several separate orbits fit")
    surface = ranging_problem(found).surface
    drawn = surface.draw(surface.probability, 4000, [0])
    true_au = surface.frame.points(vector_at(twofold, MODEL, surface.frame.epoch_mjd_tdb)[None, :6])[0, RANGE]
    spans = [np.quantile(drawn.points[drawn.region == each, RANGE], [0, 1]) for each in np.unique(drawn.region)]
    assert sorted(low < true_au < high for low, high in spans) == [False, True]


def test_an_interstellar_object_gets_the_line():
    comet = Orbit("1I", 60000.0, "cometary", [1.1, 5, 20, 150, 10, 60010], np.eye(6))
    astrometry = observe(comet, MODEL, nights(0, 2, 4, 6))
    assert begun(astrometry).attrs["method"] == "lov"
    with pytest.raises(FitError, match="no orbit fits under ranging's prior"):
        begun(astrometry, method="ranging")


@pytest.mark.slow
def test_the_true_orbit_lies_in_the_region_as_often_as_it_should():
    """Near-Earth orbits at all distances, for 20 to 90 minutes. A region has the orbits of least χ²."""
    random, inside = np.random.default_rng(5), []
    for seed in range(100):
        place, velocity = np.array([-0.9, 0.37, 0.16]) + random.normal(0, 0.3, 3), random.normal(0, 4, 3)
        state = near("Earth", place * 10 ** random.uniform(5.7, 7.7), velocity)[:6]
        truth = Orbit("x", 60000.0, "icrf", state, np.eye(6))
        astrometry = observe(truth, MODEL, 60000.3 + np.arange(4) * random.uniform(0.005, 0.02), seed=seed)
        surface = ranging_problem(begun(astrometry, method="ranging")).surface
        drawn = surface.draw(surface.probability, 2000, [seed])
        chi2 = surface.frame.problem.chi2(vector_at(truth, MODEL, surface.frame.epoch_mjd_tdb)[None]).sum()
        inside.append(
            [chi2 - surface.best_chi2 < weighted_quantile(drawn.chi2, drawn.weight, p) for p in (0.5, 0.9, 0.99)]
        )
    shares = np.mean(inside, axis=0)
    print("inside the regions of 50, 90 and 99 %:", shares)
    assert (np.abs(shares - [0.5, 0.9, 0.99]) < [0.15, 0.09, 0.035]).all()  # three standard errors


def test_a_first_tracklets_curvature_is_not_taken_for_noise():
    tight = {"station_sigma": {"K88": 0.12}}
    fit = fit_astrometry(bx1(3), dated(month_of(bx1(3), **tight)), None)
    assert fit.normalised_rms > 1.3  # since the prior holds the fit far from the Earth
    sightings = begun(bx1(3), method="ranging", **tight)["sightings"]
    np.testing.assert_allclose(sightings.whitening.values.reshape(-1, 2, 2), fit.problem.arc.whitening)
