import math
from dataclasses import replace

import erfa
import numpy as np
import pytest

from lovflow.errors import InputError
from lovflow.lov.coordinates import COORDINATES, weak_direction
from lovflow.orbits.solution import Orbit

RADIAN = math.degrees(1)
K = 0.01720209895


@pytest.fixture(scope="module")
def orbit():
    deviations = np.array([1e-5, 1e-5, 1e-3, 1e-3, 1e-3, 1e-3, 1e-15])
    root = np.random.default_rng(1).normal(size=(7, 7)) * deviations[:, None]
    return Orbit("test", 60000.0, "keplerian", [1.7, 0.45, 12, 80, 250, 33], root @ root.T, solved=("A2",))


def assert_is_longest_axis(direction, root):
    values, axes = np.linalg.eigh(root @ root.T)
    longest = math.sqrt(values[-1]) * axes[:, -1]
    weak = root @ direction
    assert np.linalg.norm(direction) == pytest.approx(1)
    np.testing.assert_allclose(weak, longest * np.sign(longest @ weak), atol=1e-4 * np.linalg.norm(weak))


@pytest.mark.parametrize(
    ("coordinates", "scaled", "units"),
    [
        ("equinoctial", True, [1.7, 1, 1, 1, 1, 360, 1e-10]),
        ("equinoctial", False, [1, 1, 1, 1, 1, RADIAN, 1]),
        ("keplerian", True, [1e-3, 1, 180, 360, 360, 360, 1e-10]),
        ("keplerian", False, [1, 1, RADIAN, RADIAN, RADIAN, RADIAN, 1]),
        ("cometary", True, [0.935, 1, 180, 360, 360, 2 * math.pi * 0.935**1.5 / K / 1.45**0.5, 1e-10]),
        ("cometary", False, [1, 1, RADIAN, RADIAN, RADIAN, 1, 1]),
    ],
)
def test_weak_direction__elements(orbit, coordinates, scaled, units):
    direction, root = weak_direction(orbit, coordinates, scaled=scaled), orbit.covariance_root(coordinates)
    assert_is_longest_axis(direction, root / np.array(units)[:, None])
    assert root[0] @ direction > 0


def test_weak_direction__cartesian(orbit):
    direction, root = weak_direction(orbit, "cartesian"), orbit.covariance_root("icrf")
    position, velocity = orbit.vector[:3], orbit.vector[3:6]
    units = np.repeat([np.linalg.norm(position), np.linalg.norm(velocity), 1e-10], [3, 3, 1])
    assert_is_longest_axis(direction, root / units[:, None])
    assert position @ root[:3] @ direction > 0


def test_weak_direction__attributable(orbit):
    earth = erfa.epv00(2400000.5, orbit.epoch_mjd_tdb)[0]

    def attributable(state):
        relative = np.array((state[:3] - earth["p"], state[3:] - earth["v"]), erfa.dt_pv)
        return np.array(erfa.pv2s(relative)) / [2 * math.pi, math.pi, 1, K, K, K]

    direction, root = weak_direction(orbit, "attributable"), orbit.covariance_root("icrf")
    state = orbit.vector[:6]
    steps = np.array([attributable(state + step) - attributable(state - step) for step in root[:6].T]).T / 2
    assert_is_longest_axis(direction, np.vstack([steps, root[6] / 1e-10]))
    assert steps[2] @ direction > 0


@pytest.mark.parametrize("coordinates", COORDINATES)
def test_weak_direction__independent_of_the_stored_elements(orbit, coordinates):
    first, second = (
        each.covariance_root("icrf") @ weak_direction(each, coordinates)
        for each in (orbit, orbit.converted("cartesian"))
    )
    np.testing.assert_allclose(first, second, rtol=1e-6)


def test_weak_direction__unbound_orbit_uses_cartesian(orbit):
    unbound = replace(orbit, element_set="cometary", elements=[0.9, 1.2, 12, 80, 250, 60010])
    np.testing.assert_array_equal(weak_direction(unbound), weak_direction(unbound, "cartesian"))


def test_weak_direction__unknown_coordinates(orbit):
    with pytest.raises(InputError, match=r"'polar'.*equinoctial"):
        weak_direction(orbit, "polar")
