import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from lovflow.dynamics.ephemeris import body_states
from lovflow.dynamics.model import EARTH
from lovflow.dynamics.moid import local_moid_au
from lovflow.dynamics.propagation import propagate
from lovflow.dynamics.target_plane import ellipse, target_plane
from lovflow.orbits.constants import AU_KM, EARTH_RADIUS_KM
from lovflow.orbits.elements import from_icrf, to_icrf
from tests.helpers import EPOCH, MODEL, flyby, near

GM_KM3_S2 = 398600.4355


def plane_of(vectors, end=EPOCH + 10):
    found = propagate(MODEL, EPOCH, vectors, end, np.tile(np.eye(10)[:6], (len(vectors), 1, 1))).encounters
    found = found.take(found.body == EARTH)
    return target_plane(found.take(np.unique(found.orbit, return_index=True)[1]))


@given(st.floats(7000, 2e5), st.floats(1, 40))
def test_trace__has_the_impact_parameter_of_the_hyperbola(distance_km, v_infinity_km_s):
    speed_km_s = np.sqrt(v_infinity_km_s**2 + 2 * GM_KM3_S2 / distance_km)
    plane = plane_of(flyby("Earth", distance_km, speed_km_s, 0.5)[None])
    assert np.hypot(*plane.trace[0]) * EARTH_RADIUS_KM == pytest.approx(
        distance_km * speed_km_s / v_infinity_km_s, rel=1e-5
    )
    assert plane.focused_radius[0] == pytest.approx(
        np.sqrt(1 + 2 * GM_KM3_S2 / EARTH_RADIUS_KM / v_infinity_km_s**2), rel=1e-5
    )


def test_trace__zeta_is_positive_behind_the_earth_and_xi_completes_the_frame():
    forward = body_states(MODEL, "Earth", [EPOCH])[0, 3:]
    forward /= np.linalg.norm(forward)
    incoming = np.cross(forward, [0, 0, 1]) / np.linalg.norm(np.cross(forward, [0, 0, 1]))
    xi_axis = np.cross(forward, incoming)
    plane = plane_of(
        near("Earth", EARTH_RADIUS_KM * (30 * xi_axis - 50 * forward - 40 * incoming), 60 * incoming)[None]
    )
    np.testing.assert_allclose(plane.trace[0], [30, 50], atol=0.2)


@pytest.mark.parametrize(
    "vector",
    [
        lambda: flyby("Earth", 2e7, 3, 8),  # so distant that the shift of the encounter in time matters
        lambda: flyby("Earth", 9000, 12),
        lambda: near("Earth", [2e5, 3000, 2000], [-8, 0, 0]),  # hits
        lambda: near("Earth", [1e5, 0, 0], [-0.5, 1, 1]),  # is captured
    ],
)
def test_jacobian__matches_differences(vector):
    moves = 1e-10 * np.eye(10)[:6]
    plane = plane_of(np.vstack([vector(), vector() + moves, vector() - moves]))
    expected = (plane.trace[1:7] - plane.trace[7:]) / 2e-10
    assert np.abs(plane.jacobian[0] - expected).max() < 2e-4 * np.abs(expected).max()


@given(st.floats(0, 2 * np.pi), st.floats(0, 12))
def test_ellipse__keeps_a_width_twelve_decades_below_the_stretching(angle, decades):
    axes = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]) * [[2 * 10**decades], [1]]
    jacobian = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 2)))[0] @ axes
    stretching, width, major = ellipse(jacobian[None])
    assert stretching[0] == pytest.approx(2 * 10**decades)
    assert width[0] == pytest.approx(1, rel=1e-3)
    assert major[0] @ jacobian[0] >= 0


@pytest.mark.parametrize(("distance_km", "speed_km_s"), [(2e7, 14), (3e6, 25), (1e7, 2)])
def test_moid__matches_a_direct_minimisation(distance_km, speed_km_s):
    states = (
        near("Earth", [0.6 * distance_km, 0.8 * distance_km, 0], [0, 0.6 * speed_km_s, 0.8 * speed_km_s]),
        near("Earth", [0] * 3, [0] * 3),
    )
    elements = [from_icrf("keplerian", state[:6], EPOCH) for state in states]

    def apart_au(shifts_deg):
        a, b = (
            to_icrf("keplerian", each + np.eye(6)[5] * shift, EPOCH)
            for each, shift in zip(elements, shifts_deg, strict=True)
        )
        return np.linalg.norm((a - b)[:3])

    starts = np.arange(-150, 181, 30) if speed_km_s < 10 else [0]
    expected = min(minimize(apart_au, [start, start], method="Nelder-Mead").fun for start in starts)
    found = local_moid_au(states[0][None, :6], states[1][None, :6])[0]
    assert found == pytest.approx(expected, abs=10 * EARTH_RADIUS_KM / AU_KM)
