import numpy as np
import pytest

from lovflow.lov.sampling import probability_between, uniform_grid
from lovflow.probing.point import Point
from lovflow.risk import importance
from lovflow.risk.merging import connected
from lovflow.search.minima import SigmaInterval
from lovflow.tables.codes import Outcome
from tests.risk.worlds import World, fold


@pytest.fixture(params=["few lines", pytest.param("all lines", marks=pytest.mark.slow)])
def effort(request, monkeypatch):
    """Let the quick set sample each impactor with 16 lines. Merging comes before the sampling, and costs far less."""
    if request.param == "few lines":
        monkeypatch.setattr(importance, "_EFFORTS", importance._EFFORTS[-1:])


def groups(*sigma_intervals, rounding_sigma=0.0):
    """Each stretch is its two ends, and whatever differs from an Earth impact on a rising trace."""
    usual = Point(0, 9e4, 0, 0, 0, 1e6, 2, 6.0, True, 1)
    points = [usual._replace(sigma=low, **changes) for low, _, changes in sigma_intervals]
    ends = [
        SigmaInterval(*each[:2], point.mjd_tdb, point.mjd_tdb)
        for each, point in zip(sigma_intervals, points, strict=True)
    ]
    return sorted(group.tolist() for group in connected(points, ends, rounding_sigma))


def test_stretches_are_joined_by_sigma_and_never_by_date():
    apart = (1.2, 1.3, {"mjd_tdb": 9.1e4}), (1.2, 1.3, {"body": 2}), (2.1, 2.2, {})
    assert groups((1, 2, {}), (1.5, 1.6, {}), *apart) == [[0, 1], [2], [3], [4]]
    assert groups((1, 2, {}), (3, 4, {}), (1.9, 3.1, {})) == [[0, 1, 2]]


def test_rounding_joins_what_has_one_tangent_but_not_the_arms_of_a_fold():
    sigma_intervals = (1, 1.001, {}), (1.003, 1.004, {}), (1.005, 1.006, {"dzeta_dsigma": -1e6})
    assert groups(*sigma_intervals, rounding_sigma=1e-3) == [[0, 1], [2]]
    assert groups(*sigma_intervals) == [[0], [1], [2]]


def test_the_passages_of_a_captured_orbit_stay_apart():
    first, second = ({"v_infinity_km_s": 0, "mjd_tdb": 9e4 + days} for days in (0, 5.7))
    assert groups((1, 2, first), (2, 3, second), (2.5, 4, second)) == [[0], [1, 2]]


@pytest.mark.usefixtures("effort")
def test_overlapping_stretches_have_the_probability_of_their_union():
    """The trace turns inside the target, so the virtual asteroids that hit form several runs."""
    result = World(lambda t, lateral: (1.5 * np.sin(60 * t), 2 * t + 1e-4 * lateral[1])).search()
    t = np.linspace(-1, 1, 200_001)
    is_hit = np.hypot(1.5 * np.sin(60 * t), 2 * t) < 2
    expected = (probability_between(t[:-1], t[1:]) * is_hit[1:]).sum()
    central = result.impactors[result.impactors["ip"].argmax()]
    assert np.count_nonzero(result.minima["impactor"] == result.impactors["ip"].argmax()) > 10
    assert central["ip"] == pytest.approx(
        float(probability_between(central["sigma_in"], central["sigma_out"])), rel=0.01
    )
    assert result.ip == pytest.approx(expected, rel=0.05)


@pytest.mark.usefixtures("effort")
def test_a_duplicate_names_its_impactor():
    result = fold(3, width=1).search(uniform_grid(6000, 3))
    assert len(result.impactors) == 1
    assert set(result.minima["outcome"][result.minima["impactor"] == 0]) == {Outcome.IMPACTOR, Outcome.DUPLICATE}
    assert not (result.minima["impactor"][result.minima["outcome"] == Outcome.DUPLICATE] < 0).any()
