import numpy as np
import pytest

import lovflow
from lovflow.dynamics.model import EARTH
from lovflow.dynamics.propagation import propagate
from lovflow.dynamics.target_plane import ellipse, target_plane
from lovflow.lov.coordinates import weak_direction
from lovflow.lov.linear import doubt_about_line, linear_curve
from lovflow.lov.scattering import choose_direction
from lovflow.orbits.constants import AU_KM
from lovflow.orbits.timescales import parse_date, utc_date
from tests.helpers import MODEL, YR4

NOMINAL = np.zeros(1)


def line_of(orbit):
    return linear_curve(orbit, weak_direction(orbit))


@pytest.mark.parametrize("name", ["2024YR4-2025-06", "Bennu", "Apophis-2017", "2000SG344-2002"])
def test_curve__starts_at_the_nominal_with_its_covariance(catalogs, name):
    orbit = lovflow.read(catalogs / f"{name}.toml")
    (vector,), (columns,) = line_of(orbit).points(NOMINAL)
    assert np.linalg.norm(vector[:3] - orbit.vector[:3]) * AU_KM < 1e-3
    whitened = np.linalg.solve(orbit.covariance_root("icrf"), columns[:, orbit.solved_slots].T)
    np.testing.assert_allclose(whitened @ whitened.T, np.eye(len(whitened)), atol=1e-5)


def test_curve__draws_recover_the_uncertainty_of_a2(catalogs):
    orbit = lovflow.read(catalogs / "Bennu.toml")
    draws = np.random.default_rng(0).standard_normal((20000, 7))
    a2 = line_of(orbit).points(draws[:, 0], draws[:, 1:], columns=0).vectors[:, 7]
    assert a2.std() == pytest.approx(np.sqrt(orbit.covariance[6, 6]), rel=0.02, abs=0)


def test_curve__tangent_is_the_derivative_and_hyperbolic_tips_are_no_orbit(catalogs):
    points = line_of(lovflow.read(catalogs / "1979XB.toml")).points(np.array([1 - 1e-5, 1, 1 + 1e-5, 6]))
    np.testing.assert_allclose(points.variations[1, 0], (points.vectors[2] - points.vectors[0]) / 2e-5, atol=1e-9)
    assert np.isnan(points.vectors[3]).all()


def test_curve__of_an_unbound_orbit_is_cartesian():
    orbit = lovflow.Orbit("comet", 60000, "cometary", [0.9, 1.2, 30, 40, 50, 60030], 1e-10 * np.eye(6))
    np.testing.assert_array_equal(line_of(orbit).points(NOMINAL).vectors[0], orbit.vector)


def test_doubt__only_for_a_large_uncertainty(catalogs):
    assert "too large for a straight LOV" in doubt_about_line(lovflow.read(catalogs / "1979XB.toml"), 5)
    assert doubt_about_line(lovflow.read(YR4), 5) is None


def share_of_stretching(orbit, unit, mjd_tdb):
    points = linear_curve(orbit, unit).points(NOMINAL)
    found = propagate(MODEL, orbit.epoch_mjd_tdb, points.vectors, mjd_tdb + 1, points.variations).encounters
    jacobian = target_plane(found.take(found.body == EARTH)).jacobian[-1:]
    return np.linalg.norm(jacobian[0, 0]) / ellipse(jacobian)[0][0]


def test_direction__of_bennu_comes_from_2135_and_carries_all_the_stretching(catalogs):
    orbit = lovflow.read(catalogs / "Bennu.toml")
    unit, mjd_tdb = choose_direction(orbit, MODEL, weak_direction(orbit), parse_date("2200"))
    assert utc_date(mjd_tdb) == "2135-09-25"
    assert share_of_stretching(orbit, weak_direction(orbit), mjd_tdb) < 0.9
    assert share_of_stretching(orbit, unit, mjd_tdb) == pytest.approx(1, abs=1e-9)


def test_direction__stays_weak_unless_a_date_is_given():
    orbit = lovflow.read(YR4)
    arguments = orbit, MODEL, weak_direction(orbit), parse_date("2040")
    assert np.isnan(choose_direction(*arguments).mjd_tdb)
    assert utc_date(choose_direction(*arguments, parse_date("2028-12-01")).mjd_tdb) == "2028-12-17"
    with pytest.raises(lovflow.InputError, match=r"does not approach .* 2030-06-01.*2028-12-17"):
        choose_direction(*arguments, parse_date("2030-06-01"))
