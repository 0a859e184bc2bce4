"""Impactors beside the LOV, in worlds given by a formula, against a plain sum over the full space."""

import numpy as np
import pytest
from scipy.stats import norm

from lovflow.flow.steps.full_space import CORRECT
from lovflow.lov.sampling import uniform_grid
from lovflow.risk.near_misses import orbits_to_draw
from lovflow.tables.codes import Layer
from tests.risk.worlds import World, fold, line

GRID = uniform_grid(30, 5)
FLOOR = 1e-6


def searched(world, **more):
    return world.search(GRID, densify="adaptive", ip_floor=FLOOR, **more)


def of_full_space(found):
    return found.impactors[found.impactors["found_by"] == Layer.FULL_SPACE]


def slanted(at=0.507, stretching=5e3, edge=1.0):
    """A straight return that only the orbits beyond `edge` sigmas beside the LOV have. It hits at two sigmas."""

    def trace(t, lateral):
        is_there = (lateral[1].real > edge) * 1.0
        return 8 * (lateral[1] - 2) + 1e4 * (1 - is_there), stretching * (t - at)

    # The LOV needs an approach of its own, by which the region is seen to be wide.
    def with_distant_return(t, lateral):
        xi, zeta = trace(t, lateral)
        is_distant = (t.real < -1) * 1.0
        return is_distant * 50 + (1 - is_distant) * xi, is_distant * 1e3 * (t + 2) + (1 - is_distant) * zeta

    return World(with_distant_return, shear=0.4)


@pytest.fixture(scope="module")
def found():
    return searched(slanted())


def test_an_impactor_that_the_lov_never_meets_is_listed_once(found):
    (row,) = found.impactors
    expected = slanted().brute_force(0.506, 0.508)
    assert (row["found_by"], row["confirmed"], row["return_id"]) == (Layer.FULL_SPACE, True, -1)
    assert row["ip"] == pytest.approx(expected, rel=0.15)
    assert row["ip_low"] < expected < row["ip_high"]
    assert not found.violations


@pytest.mark.parametrize("at", [-0.4, -0.1, 0.2])
def test_a_likely_impactor_is_found_though_most_orbits_at_its_sigma_lack_its_return(at):
    """Its stretching is so low that all the orbits that are expected near it would lie within a few radii."""
    world = slanted(at, stretching=5e2, edge=1.6)
    assert searched(world).ip == pytest.approx(world.brute_force(at - 0.01, at + 0.01), rel=0.2)


def test_both_arms_of_a_fold_beside_the_lov_are_listed():
    beside = slanted().trace

    def trace(t, lateral):
        xi, zeta = beside(t, lateral)
        return xi, np.where(t.real < -1, zeta, 300 - 5e4 * (t - 0.507) ** 2)

    world = World(trace, shear=0.4)
    found = searched(world)
    assert len(of_full_space(found)) == 2
    assert found.ip == pytest.approx(world.brute_force(0.428, 0.431) + world.brute_force(0.583, 0.586), rel=0.2)


def test_a_slow_object_gets_more_random_orbits_or_says_that_the_budget_forbids_them():
    """With the same probability, an impactor on a larger cross section has a shorter return."""
    (fast, _), (slow, cut_ip) = (orbits_to_draw(1e-7, radius, most=10**6) for radius in (1.0, 5.0))
    assert (slow / fast, cut_ip) == (pytest.approx(5, rel=0.001), 0)
    assert orbits_to_draw(1e-7, 5.0, most=fast) == (fast, pytest.approx(5e-7, rel=0.001))


def test_a_wide_region_gets_random_orbits_though_only_scouts_come_close():
    world = line(at=0.58, stretching=1e5, offset=12.0, width=9.0)
    found = searched(world)
    assert not (found.approaches["origin"] == Layer.SWEEP).any()
    assert found.ip == pytest.approx(world.brute_force(0.5799, 0.5801), rel=0.15)
    assert CORRECT.plan(found.state).jobs["orbits"].max() > 0


def test_the_papers_method_does_not_search_the_full_space():
    assert len(slanted().search(GRID, densify="paper", ip_floor=FLOOR).impactors) == 0


def test_it_does_not_depend_on_the_partitions(found):
    assert searched(slanted(), partitions=5).impactors.tobytes() == found.impactors.tobytes()


def test_a_deeper_densification_does_not_list_it_again(found):
    assert found.densified(ip_floor=FLOOR / 2).impactors["found_by"].tolist() == [Layer.FULL_SPACE]


@pytest.mark.parametrize(
    "world",
    [
        line(stretching=1e4, offset=12.0, width=9.0, shear=0.4),
        line(stretching=1e4, width=0.01, shear=0.4, twist=0.01),
        fold(30.0, bending=1e6, width=5.0, shear=0.4),
        fold(0.5, bending=1e6, tip_width=3.0, shear=0.4),
    ],
    ids=["wide", "thin and sheared", "two arms", "tip"],
)
def test_what_the_lov_has_found_is_not_counted_twice(world):
    found = searched(world)
    assert len(of_full_space(found)) == 0
    assert found.ip == pytest.approx(world.brute_force(0.497, 0.517), rel=0.15)


@pytest.mark.parametrize(
    "xi",
    [
        lambda lateral: 3 * (lateral[1] - 1.5) + 1.5 * lateral[2] ** 2,
        lambda lateral: 4 * (lateral[1] ** 2 - 0.3) + 0.3 * lateral[1],
        lambda lateral: 4 * (lateral[1] ** 2 + lateral[2] ** 2 - 1) + 0.3 * lateral[1] + 0.01 * lateral[4],
    ],
    ids=["parabola", "two lobes", "ring"],
)
def test_an_impactor_that_is_curved_across_the_lov_is_counted_once(xi):
    world = World(lambda t, lateral: (xi(lateral), 5e3 * (t - 0.507)), shear=0.4)
    assert searched(world).ip == pytest.approx(world.brute_force(0.506, 0.508), rel=0.25)


def test_two_lobes_on_a_surface_that_is_bent_like_an_s_are_counted_once():
    def shift(across):
        return 0.15 * np.tanh(3 * (across - 0.75))

    def trace(t, lateral):
        return 8 * lateral[1] * (lateral[1] - 1.5), 5e3 * (t - 0.507 - shift(lateral[1]))

    shear, across = np.random.default_rng(0).normal(size=(2, 200_000))
    chord_sigma = 2 * np.sqrt(np.maximum(0, 4 - (8 * across * (across - 1.5)) ** 2)) / 5e3
    expected = np.mean(chord_sigma * norm.pdf(0.507 + shift(across) - 0.4 * shear))
    assert searched(World(trace, shear=0.4)).ip == pytest.approx(expected, rel=0.25)


@pytest.mark.parametrize("half_width", [0.01, 0.3, 1.0])
def test_stalls_beside_the_lov_leave_the_impactor_listed_or_unresolved(found, half_width):
    world = slanted()
    world.stalls = lambda sigma, lateral: abs(lateral[1] - 1.97) < half_width
    stalled = searched(world)
    assert stalled.account.unresolved_ip > 0
    assert stalled.ip + stalled.account.unresolved_ip > 0.8 * found.ip
    assert found.account.unresolved_ip == 0


def test_a_fold_that_stops_short_of_the_target_gives_no_false_alarm():
    assert len(searched(fold(-6.0, bending=1e5, shear=0.4)).impactors) == 0


def test_a_thin_region_gets_no_random_orbits():
    world = line()
    searched(world)
    assert all(each.lateral is None or not each.lateral.any() for each in world.probes)
