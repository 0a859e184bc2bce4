"""REBOUND's IAS15 with ASSIST's forces, which share no code with the kernel."""

import numpy as np
import pytest

from lovflow.dynamics.model import ASTEROIDS, ForceModel
from lovflow.dynamics.propagation import launch_vectors, propagate, states_at
from lovflow.dynamics.target_plane import target_plane
from lovflow.orbits.constants import AU_KM
from lovflow.orbits.solution import DistanceLaw
from tests.helpers import EPOCH, MODEL, flyby, vector_of

pytest.importorskip("assist")
from lovflow.dynamics.rebound_engine import Simulation

CENTURY = EPOCH + 36525
CONVERGED = 1e-12


def apart_km(a, b):
    return np.linalg.norm(a[:3] - b[:3]) * AU_KM


@pytest.mark.parametrize(
    "elements",
    [
        [0.92, 0.19, 3.3, 204, 126, 100],
        [2.15, 0.55, 8, 100, 200, 300],
        [1.27, 0.83, 23, 88, 31, 100],
        [2.2, 0.9, 5, 10, 20, 30],
    ],
    ids=["Aten", "Apollo", "e=0.83", "e=0.9"],
)
@pytest.mark.slow
def test_century__is_at_least_as_close_to_converged_as_the_default(elements):
    vector, variations = vector_of(elements)[None], np.eye(10)[None, :6]
    start = launch_vectors(MODEL, EPOCH, vector, variations)[0]
    converged, default = (
        Simulation(MODEL, EPOCH, CENTURY, start, *accuracy).states_at(CENTURY) for accuracy in ([CONVERGED], [])
    )
    states, partials = states_at(MODEL, EPOCH, vector, np.array([CENTURY]), variations)
    assert apart_km(states[0, 0], converged[0]) <= min(apart_km(default[0], converged[0]), 0.1)
    assert (np.linalg.norm(partials[0, 0] - converged[1:], axis=1) < 1e-4 * np.linalg.norm(converged[1:], axis=1)).all()


@pytest.mark.parametrize(
    ("model", "nongrav"),
    [
        (MODEL, (1e-11, -3e-12, 2e-12, 1e-4)),
        (ForceModel(law=DistanceLaw(0.1112620426, 2.808, 2.15, 5.093, 4.6142)), (1e-8, 1e-9, -1e-9, 0)),
        (ForceModel(asteroids=tuple(ASTEROIDS)), (0, 0, 0, 0)),
    ],
    ids=["inverse square", "comet", "asteroids"],
)
def test_optional_forces(model, nongrav):
    vector, end = vector_of([2.15, 0.55, 8, 100, 200, 300], nongrav)[None], EPOCH + 10000
    theirs = Simulation(model, EPOCH, end, launch_vectors(model, EPOCH, vector, None)[0], CONVERGED).states_at(end)[0]
    without = states_at(MODEL, EPOCH, vector * (np.arange(10) < 6), np.array([end]))[0][0, 0]
    assert apart_km(without, theirs) > 5
    assert apart_km(states_at(model, EPOCH, vector, np.array([end]))[0][0, 0], theirs) < 0.01


def test_engines__give_the_same_encounters():
    vectors = np.array([flyby("Earth", 8000, 12), flyby("Moon", 3000, 6), vector_of([0.9, 0.13, 5, 30, 60, 10])])
    variations = np.tile(np.eye(10)[[0, 4, 7]], (3, 1, 1))
    ours, theirs = (
        propagate(ForceModel(engine=name), EPOCH, vectors, EPOCH + 4000, variations).encounters
        for name in ("native", "rebound")
    )
    assert len(ours.orbit) >= 4
    np.testing.assert_array_equal([ours.orbit, ours.body], [theirs.orbit, theirs.body])
    np.testing.assert_allclose(ours.mjd_tdb, theirs.mjd_tdb, atol=1e-5, rtol=0)
    a, b = target_plane(ours), target_plane(theirs)
    np.testing.assert_allclose(a.trace, b.trace, atol=1e-3)
    assert (np.linalg.norm(a.jacobian - b.jacobian, axis=2) < 1e-3 * np.linalg.norm(b.jacobian, axis=2)).all()
