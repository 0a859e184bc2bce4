"""Corridors against true places, announced ones, and counts."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

import lovflow
from lovflow.dynamics.ephemeris import body_states
from lovflow.orbits.constants import EARTH_RADIUS_KM
from lovflow.places import corridor as corridors
from lovflow.places.arrivals import Goal
from lovflow.places.moon import lunar_site
from lovflow.places.outlines import directions
from lovflow.prepare.lov_setup import sampled_lov
from lovflow.prepare.ranging_setup import ranging_problem
from lovflow.tables.datasets import to_rows
from lovflow.tables.rows import IMPACTOR
from tests.helpers import MODEL, ROOT, SMALL
from tests.ranging.arcs import bx1, month_of, ranged


def away_km(line, latitude_deg, longitude_deg):
    places = directions(line.latitude_deg.values, line.longitude_deg.values)
    return EARTH_RADIUS_KM * np.linalg.norm(places - directions(latitude_deg, longitude_deg), axis=1)


def shares(line, sites, weight=None):
    """Of some places, in the outlines of one and of three sigmas."""
    regions = (shapely.geometry.shape(line.outlines[sigmas]) for sigmas in (1, 3))
    inside = (shapely.contains_xy(each, sites.longitude_deg, sites.latitude_deg) for each in regions)
    return [np.average(each, weights=weight) for each in inside]


def counted(results, number, count, sigma_range=None):
    """The places of random orbits that fly all the way from the epoch, with σ uniform in a range if one is given."""
    lov, generator = sampled_lov(results), np.random.default_rng(5)
    draws = generator.standard_normal((count, lov.curve.dimension))
    sigma = np.sort(generator.uniform(*sigma_range, count) if sigma_range else draws[:, 0])
    goal = Goal.of(lov.model, to_rows(results["impactors"], IMPACTOR)[number], 0.0)
    return goal.sites(lov.curve.epoch_mjd_tdb, lov.curve.points(sigma, draws[:, 1:], columns=0).vectors)[1]


def result_of(source, tmp_path, settings):
    lovflow.run(source, tmp_path / "s", settings)
    return lovflow.open_results(tmp_path / "s")


@pytest.mark.slow
def test_2024_yr4_runs_from_the_pacific_to_south_asia(small, yr4_corridor):
    line = yr4_corridor
    assert away_km(line, 10, -105)[0] < 100
    assert away_km(line, 22, 95)[-1] < 100
    for bogota_lagos_mumbai in ((4.71, -74.07), (6.45, 3.39), (19.08, 72.88)):
        assert away_km(line, *bogota_lagos_mumbai).min() < 125
    assert line.entry_angle_deg[[0, -1]].max() < 1
    assert line.ip.sum() == pytest.approx(small["impactors"].ip[0].item(), rel=1e-9)
    assert line.sampled_ip == pytest.approx(line.impactor_ip, rel=0.02)
    # Along a straight trace, probability follows the normal distribution of σ.
    assert np.interp(0.5, line.cumulative_ip / line.impactor_ip, line.sigma) == pytest.approx(1.0625, abs=3e-4)


@pytest.mark.parametrize("number", [0, 1], ids=["Earth", "Moon"])
@pytest.mark.slow
def test_a_count_falls_inside_the_outlines_of_a_thin_corridor(small, yr4_corridor, number):
    line, own = lovflow.corridor(small, 1) if number else yr4_corridor, small["impactors"].isel(impactor=number)
    sites = counted(small, number, 3000, (own.sigma_in.item() - 1e-4, own.sigma_out.item() + 1e-4))
    one, three = shares(line, sites)
    assert (len(sites.mjd_tdb) > 2500, line.body) == (True, ["Earth", "Moon"][number])
    assert (one, three >= 0.99) == (pytest.approx(0.683, abs=0.04), True)


@pytest.mark.slow
def test_a_highly_stretched_impactor_has_its_own_probability(small):
    number = int(small["impactors"].stretching.argmax("impactor"))
    line = lovflow.corridor(small, number)
    assert small["impactors"].stretching[number] > 1e6
    assert line.sampled_ip == pytest.approx(line.impactor_ip, rel=0.03)


@pytest.mark.slow
def test_a_certain_impact_gives_an_ellipse(tmp_path):
    orbit = lovflow.read(ROOT / "catalogs/2024BX1.toml")
    orbit = replace(orbit, covariance=orbit.covariance / 25)  # as published, it is slightly bent on the ground
    results = result_of(orbit, tmp_path, lovflow.Settings(**SMALL | {"until": "2025"}))
    line = lovflow.corridor(results)
    one, three = shares(line, counted(results, 0, 4000))
    assert (one, three >= 0.99) == (pytest.approx(0.683, abs=0.04), True)
    inner, outer = (shapely.geometry.shape(line.outlines[sigmas]) for sigmas in (1, 3))
    assert outer.area / inner.area == pytest.approx((3.44 / 1.515) ** 2, rel=0.15)  # the radii of a Gaussian
    assert outer.area / outer.minimum_rotated_rectangle.area == pytest.approx(np.pi / 4, rel=0.05)
    assert away_km(lovflow.corridor(results, height_km=100), 52.584, 12.357).min() < 0.15  # by ASSIST


@pytest.mark.slow
def test_ranging_against_new_samples(monkeypatch):
    results = ranged(bx1(7))
    line, problem = lovflow.corridor(results), ranging_problem(results)
    drawn = problem.surface.draw(problem.surface.probability, 4000, [9])
    goal = Goal.of(problem.model, to_rows(results["impactors"], IMPACTOR)[line.impactor], 0.0)
    rows, sites = goal.sites(problem.surface.frame.epoch_mjd_tdb, problem.surface.frame.vectors(drawn.points))
    one, three = shares(line, sites, drawn.weight[rows])
    assert (one, three >= 0.99) == (pytest.approx(0.683, abs=0.05), True)
    assert line.ip.sum() == pytest.approx(line.impactor_ip)
    monkeypatch.setattr(corridors, "FEWEST_FOR_OUTLINES", 10**6)
    with pytest.warns(lovflow.LovflowWarning, match="outlines are unresolved"):
        assert lovflow.corridor(results).outlines == {}


@pytest.mark.slow
def test_a_corridor_that_does_not_have_the_listed_probability_says_so(small):
    tree = small.copy()
    tree["impactors"] = small["impactors"].to_dataset().assign(ip=lambda table: 2 * table.ip)
    with pytest.warns(lovflow.LovflowWarning, match="corridor is unresolved"):
        lovflow.corridor(tree, 1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"impactor": 99}, "no 99"),
        ({"height_km": np.nan}, "between 0 and 150"),
        ({"impactor": 1, "height_km": 5}, "no air"),
    ],
)
def test_refusals(small, options, cause):
    with pytest.raises(lovflow.InputError, match=cause):
        lovflow.corridor(small, **options)


def test_the_moon_turns_as_in_meeus():
    """His example 53.a: the Earth stands over 4.20° N, 1.23° W on 1992 April 12.0."""
    mjd_tdb = np.array([48724.0])
    up = (body_states(MODEL, "Earth", mjd_tdb) - body_states(MODEL, "Moon", mjd_tdb))[:, :3]
    site = lunar_site(np.hstack([up, -up]), mjd_tdb)
    assert [site.latitude_deg[0], site.longitude_deg[0], site.angle_deg[0]] == pytest.approx(
        [4.20, -1.23, 90], abs=0.03
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "height_km", "latitude_deg", "longitude_deg"),
    [("2019MO.obs", 25, 14.9, -66.2), ("2024XA1.psv", 100, 60.6285, 119.0713)],
)
def test_true_places(reference_data, tmp_path, file, height_km, latitude_deg, longitude_deg):
    """Those of CNEOS's fireball list and of the discovery papers."""
    astrometry = lovflow.read(reference_data / "astrometry" / file)
    results = result_of(astrometry, tmp_path, month_of(astrometry))
    outer = shapely.geometry.shape(lovflow.corridor(results, height_km=height_km).outlines[3])
    assert shapely.contains_xy(outer, longitude_deg, latitude_deg)
    assert shares(lovflow.corridor(results), counted(results, 0, 5000))[1] >= 0.99


@pytest.mark.slow
def test_a_wide_corridor_against_a_count(tmp_path):
    """2024 YR4 with an added error in its perihelion, which makes the corridor thousands of kilometres wide."""
    orbit = lovflow.read(ROOT / "catalogs/2024YR4-2025-01.toml")
    wide = replace(orbit, covariance=orbit.covariance + np.diag([0, 0, 0, 0, 1e-2**2, 0]))
    results = result_of(wide, tmp_path, lovflow.Settings(**SMALL | {"until": "2033"}))
    line = lovflow.corridor(results)
    assert results["impactors"]["width"][line.impactor] > 0.1
    sites = counted(results, line.impactor, 200_000)
    one, three = shares(line, sites)
    assert len(sites.mjd_tdb) > 1000
    assert (one, three >= 0.99) == (pytest.approx(0.683, abs=0.06), True)
