"""Outgassing that peaks some days off perihelion: JPL's parameter DT."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from lovflow.dynamics.model import ForceModel
from lovflow.dynamics.propagation import states_at
from lovflow.errors import InputError
from lovflow.orbits.constants import GM_SUN_AU3_D2
from lovflow.orbits.elements import to_icrf
from lovflow.orbits.solution import WATER_ICE_LAW, distance_law
from tests.dynamics.test_propagation import APOLLO, assert_partials
from tests.helpers import EPOCH, vector_of

THRUST_AU_D2 = np.array([3e-9, -2e-9, 1e-9])
END = EPOCH + 500


def delayed(delay_d, **options):
    return ForceModel(law=distance_law(*WATER_ICE_LAW, delay_d=delay_d), **options)


def on_conic(q_au, e, mjd_tdb):
    return to_icrf("cometary", np.array([q_au, e, 60, 100, 200, EPOCH + 200]), mjd_tdb)


def comet(q_au, e, thrust_au_d2=THRUST_AU_D2):
    return np.concatenate([on_conic(q_au, e, EPOCH), thrust_au_d2, [0]])


def by_scipy(q_au, e, delay_d, thrust_au_d2=THRUST_AU_D2):
    """Return the final position under the Sun and the thrust, whose law reads the distance on the initial conic."""
    vector, (aln, r0_au, nm, nn, nk) = comet(q_au, e, thrust_au_d2), WATER_ICE_LAW

    def rate(time_d, state):
        r, v = state[:3], state[3:]
        ratio = np.linalg.norm(on_conic(q_au, e, EPOCH + time_d - delay_d)[:3]) / r0_au
        radial, normal = r / np.linalg.norm(r), np.cross(r, v) / np.linalg.norm(np.cross(r, v))
        thrust = aln * ratio**-nm * (1 + ratio**nn) ** -nk * vector[6:9] @ [radial, np.cross(normal, radial), normal]
        return np.concatenate([v, thrust - GM_SUN_AU3_D2 * radial / (r @ r)])

    return solve_ivp(rate, (0, END - EPOCH), vector[:6], "DOP853", rtol=1e-12, atol=1e-14).y[:3, -1]


@pytest.mark.parametrize(
    ("q_au", "e", "delay_d"), [(1.24, 0.64, 35), (0.34, 0.85, -60), (0.9, 1.0, 80), (1.36, 6.1, 10), (0.05, 0.99, 120)]
)
@pytest.mark.slow
def test_delay__displaces_a_comet_as_an_independent_integration_does(q_au, e, delay_d):
    pair = np.array([comet(q_au, e), comet(q_au, e, np.zeros(3))])
    pushed, free = states_at(delayed(delay_d), EPOCH, pair, np.array([END]))[0][:, 0, :3]
    expected, undelayed = (by_scipy(q_au, e, each) - by_scipy(q_au, e, 0, np.zeros(3)) for each in (delay_d, 0))
    assert np.linalg.norm(pushed - free - expected) < 0.01 * np.linalg.norm(expected - undelayed)


@pytest.mark.parametrize("delay_d", [40, -300])
def test_delay__partials_match_differences(delay_d):
    steps = [1e-7] * 3 + [1e-9] * 3 + [1e-11] * 3 + [1e-4]
    vector = vector_of(APOLLO, (1e-7, -6e-8, 3e-8, 0))
    assert_partials(delayed(delay_d), vector, list(range(10)), steps, EPOCH + 3000)


def test_delay__an_orbit_does_not_depend_on_its_batch():
    vectors = np.array([comet(1.24, 0.64), comet(1.2, 3.0), comet(0.05, 0.99)])
    together = states_at(delayed(50), EPOCH, vectors, np.array([END]))[0]
    for vector, expected in zip(vectors, together, strict=True):
        assert states_at(delayed(50), EPOCH, vector[None], np.array([END]))[0].tobytes() == expected.tobytes()


def test_delay__is_refused_by_the_rebound_engine():
    pytest.importorskip("assist")
    with pytest.raises(InputError, match="no delayed outgassing, and this orbit has DT = 35 days"):
        states_at(delayed(35, engine="rebound"), EPOCH, comet(1.24, 0.64)[None], np.array([END]))
