import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

from lovflow.dynamics.ephemeris import body_states
from lovflow.dynamics.model import EARTH, MOON, PLANETS, ForceModel
from lovflow.dynamics.propagation import propagate, states_at
from lovflow.dynamics.target_plane import target_plane
from lovflow.orbits.constants import AU_KM
from lovflow.orbits.fate import Fate
from lovflow.orbits.solution import DistanceLaw
from tests.helpers import EPOCH, MODEL, flyby, heliocentric, near, vector_of

CENTURY = EPOCH + 36525
ATEN, APOLLO, ICARUS = [0.9, 0.13, 5, 30, 60, 10], [2.15, 0.55, 8, 100, 200, 300], [1.08, 0.83, 23, 88, 31, 100]
angle = st.floats(0, 360)
orbits = st.tuples(st.floats(0.7, 3), st.floats(0.02, 0.85), st.floats(0, 30), angle, angle, angle)


def identity(count, columns=6):
    return np.tile(np.eye(10)[:columns], (count, 1, 1))


@given(st.lists(orbits, min_size=2, max_size=20), st.randoms(use_true_random=False))
@settings(max_examples=15)
def test_propagate__an_orbit_does_not_depend_on_its_batch(elements, random):
    vectors = np.array([flyby("Earth", 9000, 12), *map(vector_of, elements)])
    ends = EPOCH + np.array([random.uniform(100, 4000) for _ in vectors])
    together = propagate(MODEL, EPOCH, vectors, ends, identity(len(vectors)), track_mjd_tdb=[EPOCH + 99])
    for row in (0, random.randrange(len(vectors))):
        alone = propagate(MODEL, EPOCH, vectors[[row]], ends[row], identity(1), track_mjd_tdb=[EPOCH + 99])
        own = together.encounters.take(together.encounters.orbit == row)
        assert own.states.tobytes() == alone.encounters.states.tobytes()
        assert own.mjd_tdb.tobytes() == alone.encounters.mjd_tdb.tobytes()
        assert together.tracks[row].tobytes() == alone.tracks.tobytes()


def test_propagate__output_times_and_columns_change_nothing():
    vector = vector_of(ATEN)[None]
    bare = propagate(MODEL, EPOCH, vector, CENTURY).encounters
    busy = propagate(
        MODEL, EPOCH, vector, CENTURY, identity(1), track_mjd_tdb=np.arange(EPOCH, CENTURY, 7.3)
    ).encounters
    assert len(bare.orbit) > 10
    np.testing.assert_array_equal(bare.states[:, 0], busy.states[:, 0])


@given(orbits)
def test_states_at__out_and_back(elements):
    start = vector_of(elements)
    out = states_at(MODEL, EPOCH, start[None], np.array([EPOCH + 3000]))[0][0, 0]
    back = states_at(MODEL, EPOCH + 3000, heliocentric(out, EPOCH + 3000)[None], np.array([EPOCH]))[0][0, 0]
    assert np.linalg.norm(heliocentric(back, EPOCH)[:3] - start[:3]) * AU_KM < 0.01


def differences(model, vector, columns, steps, mjd_tdb):
    """Fourth-order central differences of the final state."""
    moves = np.eye(10)[columns] * np.array(steps)[:, None]
    ends = [states_at(model, EPOCH, vector + k * moves, np.array([mjd_tdb]))[0][:, 0] for k in (-2, -1, 1, 2)]
    return (ends[0] - 8 * ends[1] + 8 * ends[2] - ends[3]) / (12 * np.array(steps)[:, None])


def assert_partials(model, vector, columns, steps, mjd_tdb):
    partials = states_at(model, EPOCH, vector[None], np.array([mjd_tdb]), np.eye(10)[None, columns])[1][0, 0]
    expected = differences(model, vector, columns, steps, mjd_tdb)
    assert (np.linalg.norm(partials - expected, axis=1) < 1e-4 * np.linalg.norm(expected, axis=1)).all()


@pytest.mark.parametrize("elements", [ATEN, APOLLO, ICARUS])
def test_partials__match_differences_after_a_century(elements):
    assert_partials(MODEL, vector_of(elements), list(range(6)), [2e-8] * 3 + [4e-10] * 3, CENTURY)


def test_partials__match_differences_across_a_grazing_pass():
    """At this height J2's gradient is 0.4 % of the Earth's."""
    assert_partials(MODEL, flyby("Earth", 6700, 12), list(range(6)), [1e-9] * 6, EPOCH + 30)


@pytest.mark.parametrize(
    ("nongrav", "law"),
    [
        ((0, 0, 0, 0), DistanceLaw()),  # a parameter of zero still has a partial
        ((3e-9, -2e-9, 1e-9, 0.01), DistanceLaw()),
        ((3e-8, -2e-8, 1e-8, 0), DistanceLaw(0.1112620426, 2.808, 2.15, 5.093, 4.6142)),
    ],
)
def test_partials__cover_the_nongravitational_forces(nongrav, law):
    steps = [1e-7] * 3 + [1e-9] * 3 + [1e-11] * 3 + [1e-4]
    assert_partials(ForceModel(law=law), vector_of(APOLLO, nongrav), list(range(10)), steps, EPOCH + 7000)


def test_yarkovsky__drifts_as_gauss_equation_says():
    a, e, a2, span_d = 1.5, 0.3, -5e-13, 10000
    ends = states_at(
        MODEL,
        EPOCH,
        np.array([vector_of([a, e, 25, 0, 0, 0], (0, x, 0, 0)) for x in (0, a2)]),
        np.array([EPOCH + span_d]),
    )[0]
    states = np.array([heliocentric(end[0], EPOCH + span_d) for end in ends])
    axis = 1 / (2 / np.linalg.norm(states[:, :3], axis=1) - (states[:, 3:6] ** 2).sum(axis=1) / PLANETS[0].gm_au3_d2)
    mean_motion = np.sqrt(PLANETS[0].gm_au3_d2 / a**3)
    assert axis[1] - axis[0] == pytest.approx(2 * a2 * span_d / (mean_motion * a**2 * (1 - e**2)), rel=0.03)


@pytest.mark.parametrize("body", [EARTH, MOON])
def test_encounters__are_all_the_minima_of_a_fine_scan(body):
    vector, times = (
        near("Earth", [-2.95e6, -5.82e6, -2.53e6], [1.28, -0.92, 0.69]),
        np.arange(EPOCH, EPOCH + 1500, 0.02),
    )
    propagation = propagate(MODEL, EPOCH, vector[None], times[-1], track_mjd_tdb=times)
    distance = np.linalg.norm(
        (propagation.tracks[0, :, 0] - body_states(MODEL, PLANETS[body].name, times))[:, :3], axis=1
    )
    is_minimum = (distance[1:-1] < distance[:-2]) & (distance[1:-1] < distance[2:])
    expected = times[1:-1][is_minimum & (distance[1:-1] < (0.2 if body == EARTH else 0.0544))]
    assert len(expected) >= 2
    np.testing.assert_allclose(
        propagation.encounters.mjd_tdb[propagation.encounters.body == body], expected, atol=0.02, rtol=0
    )


@pytest.mark.parametrize(("body", "fate"), [(EARTH, Fate.HIT_EARTH), (MOON, Fate.HIT_MOON)])
def test_encounters__a_graze_one_km_inside_the_limb_is_an_impact(body, fate):
    name, radius_km = PLANETS[body].name, PLANETS[body].radius_km
    one, two = (flyby(name, radius_km + height_km, 25) for height_km in (1, 2))
    propagation = propagate(MODEL, EPOCH, np.array([one, one - 2 * (two - one)]), EPOCH + 400, identity(2))
    found = propagation.encounters.take(
        (propagation.encounters.body == body) & (propagation.encounters.mjd_tdb < EPOCH + 4)
    )
    plane = target_plane(found)
    assert propagation.fate.tolist() == [Fate.COMPLETED, fate]
    np.testing.assert_allclose(plane.distance_km - radius_km, [1, -1], atol=0.02)
    assert (np.hypot(*plane.trace.T) < plane.focused_radius).tolist() == [False, True]
    assert propagation.end_mjd_tdb[1] == found.mjd_tdb[1]


@pytest.mark.parametrize("engine", ["native", "rebound"])
def test_fates(engine):
    if engine == "rebound":
        pytest.importorskip("assist")
    vectors = {
        Fate.HIT_EARTH: near("Earth", [1e5, 0, 0], [-10, 0, 0]),  # dead centre
        Fate.HIT_SUN: vector_of([1.0, 0.999, 10, 0, 0, 300]),
        Fate.ESCAPED: vector_of([-0.2, 6.0, 40, 0, 0, 10]),
        Fate.COMPLETED: vector_of([1.0, 0.99, 10, 0, 0, 300]),  # two solar radii
        Fate.NO_ORBIT: np.full(10, np.nan),
    }
    propagation = propagate(
        ForceModel(engine=engine), EPOCH, np.array(list(vectors.values())), EPOCH + 1500, track_mjd_tdb=[EPOCH + 1499]
    )
    assert propagation.fate.tolist() == list(vectors)
    assert np.isfinite(propagation.tracks[:, 0, 0, 0]).tolist() == [fate == Fate.COMPLETED for fate in vectors]


@pytest.mark.slow
def test_fates__a_planet_is_solid_and_an_endless_capture_stalls():
    vectors = np.array([near("Jupiter", [1e6, 0, 0], [-20, 0, 0]), near("Earth", [7000, 0, 0], [0, 5.3, 5.3])])
    propagation = propagate(MODEL, EPOCH, vectors, CENTURY, watch_from_mjd_tdb=CENTURY)
    assert propagation.fate.tolist() == [Fate.HIT_PLANET, Fate.STALLED]


def test_encounters__a_capture_is_recorded_at_every_perigee():
    vector = near("Earth", [1e5, 0, 0], [0, 1.0, 1.0])
    found = propagate(MODEL, EPOCH, vector[None], EPOCH + 400, identity(1)).encounters
    found = found.take(found.body == EARTH)
    plane = target_plane(found)
    gm_km3_s2 = 398600.44
    period_d = 2 * np.pi * np.sqrt((1 / (2 / 1e5 - 2 / gm_km3_s2)) ** 3 / gm_km3_s2) / 86400
    assert len(found.orbit) == pytest.approx(400 / period_d, abs=2)
    assert (plane.v_infinity_km_s == 0).all()
    assert (np.hypot(*plane.trace.T) > plane.focused_radius).all()
    assert np.isfinite(plane.jacobian).all()


def test_encounters__the_time_is_located_inside_the_step():
    vector = flyby("Earth", 5e6, 9, days_before=41.37)
    found = propagate(MODEL, EPOCH, vector[None], EPOCH + 90).encounters

    def closing(mjd_tdb):
        state = (
            states_at(MODEL, EPOCH, vector[None], np.array([mjd_tdb]))[0][0] - body_states(MODEL, "Earth", [mjd_tdb])
        )[0]
        return state[:3] @ state[3:]

    assert brentq(closing, EPOCH + 30, EPOCH + 50) == pytest.approx(EPOCH + 41.37, abs=1e-7)
    assert found.mjd_tdb[found.body == EARTH] == pytest.approx([EPOCH + 41.37], abs=1e-7)
