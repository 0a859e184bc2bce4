import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lovflow.errors import InputError
from lovflow.orbits.elements import ECLIPTIC_TO_ICRF, ELEMENT_NAMES, from_icrf, jacobian, to_icrf
from lovflow.orbits.solution import Orbit

EPOCH = 60000.0
angles = st.floats(0, 359.9)
ellipses = st.tuples(st.floats(0.5, 30), st.floats(0.01, 0.97), st.floats(0.1, 150), angles, angles, angles)


@given(ellipses, st.sampled_from(list(ELEMENT_NAMES)))
def test_from_icrf__inverts_to_icrf(keplerian, element_set):
    state = to_icrf("keplerian", np.array(keplerian), EPOCH)
    again = to_icrf(element_set, from_icrf(element_set, state, EPOCH), EPOCH)
    np.testing.assert_allclose(again, state, atol=1e-10)


@given(st.floats(0.1, 3), st.floats(1.001, 5), st.floats(-2000, 2000))
def test_from_icrf__hyperbola(q, e, since_d):
    elements = np.array([q, e, 40, 50, 60, EPOCH - since_d])
    np.testing.assert_allclose(from_icrf("cometary", to_icrf("cometary", elements, EPOCH), EPOCH), elements, 1e-9)


def test_to_icrf__matches_rebound():
    rebound = pytest.importorskip("rebound")
    simulation = rebound.Simulation()
    simulation.add(m=2.9591220828411956e-04)
    simulation.add(a=2.5, e=0.66, inc=0.1, Omega=4.7, omega=2.3, M=0.2)
    state = to_icrf("keplerian", np.array([2.5, 0.66, *np.degrees([0.1, 4.7, 2.3, 0.2])]), EPOCH)
    particle = simulation.particles[1]
    np.testing.assert_allclose(ECLIPTIC_TO_ICRF.T @ state, particle.xyz + particle.vxyz, atol=1e-14)


@pytest.mark.parametrize("element_set", ELEMENT_NAMES)
def test_jacobian__matches_differences(element_set):
    elements = from_icrf(element_set, to_icrf("keplerian", np.array([1.4, 0.5, 9, 30, 70, 200.0]), EPOCH), EPOCH)
    steps = 1e-5 * np.eye(6)
    ends = [[to_icrf(element_set, elements + sign * step, EPOCH) for step in steps] for sign in (1, -1)]
    differences = np.subtract(*ends).T / 2e-5
    np.testing.assert_allclose(jacobian(element_set, elements, EPOCH), differences, atol=1e-7)


def orbit(covariance, **more):
    return Orbit("X", EPOCH, "keplerian", np.array([1.4, 0.5, 9, 30, 70, 200.0]), covariance, **more)


def test_orbit__conversion_keeps_a_tiny_variance():
    covariance = np.diag([1e-8] * 6 + [1e-30])
    back = orbit(covariance, solved=("A2",)).converted("equinoctial").converted("keplerian")
    np.testing.assert_allclose(np.diag(back.covariance), np.diag(covariance), rtol=1e-6)


def test_orbit__judges_definiteness_on_the_correlation():
    covariance = np.diag([1e-8] * 6 + [1e-30])
    covariance[0, 6] = covariance[6, 0] = 1.01e-19
    with pytest.raises(InputError, match="X: the covariance is not positive definite"):
        orbit(covariance, solved=("A2",))


def test_orbit__repairs_rounding_and_says_so():
    covariance = np.eye(6)
    covariance[0, 1] = covariance[1, 0] = 1 + 1e-10
    assert orbit(covariance).covariance_repair == pytest.approx(1e-10, rel=1e-3)
    assert np.isfinite(orbit(covariance).covariance_root("icrf")).all()


def test_orbit__names_a_parameter_without_a_model():
    with pytest.raises(InputError, match="RHO has no model"):
        orbit(np.eye(7), solved=("RHO",))
