"""Densification through the real steps, on encounters given by a formula, against a plain sum over the full space."""

from functools import cache

import numpy as np
import pytest

from lovflow.tables.codes import Attempt, Layer
from tests.risk.worlds import World, fold, line

SWEEP, PAPER, ADAPTIVE = Layer.SWEEP, Layer.DENSIFICATION, Layer.ADAPTIVE


def zigzag(t, lateral):
    """Cross the target three times between the virtual asteroids at σ = 0.5 and 0.52."""
    return 0.7 + 1e-4 * lateral[1], 1e9 * (t - 0.502) * (t - 0.507) * (t - 0.516)


# Each world has the range of t in which it can hit.
WORLDS = {
    "zigzag": (World(zigzag), 0.5, 0.52),
    "tip": (fold(300, at=0.5), 0.494, 0.506),  # the tip lies on a virtual asteroid
    "hidden line": (line(stretching=2e6), 0.507 - 1e-6, 0.507 + 1e-6),  # no virtual asteroid is on the target plane
    "hidden fold": (fold(1000, at=0.51, bending=1e8), 0.5067, 0.5133),  # nor is one here
}


@cache
def searched(name, densify, ip_floor=3e-7, partitions=1):
    return WORLDS[name][0].search(densify=densify, ip_floor=ip_floor, partitions=partitions)


@cache
def true_ip(name):
    world, first_t, last_t = WORLDS[name]
    return pytest.approx(world.brute_force(first_t, last_t), rel=0.03, abs=0)


def found_by(result):
    return sorted(result.impactors["found_by"].tolist())


def assert_keeps_impactors(earlier, later):
    """Each earlier impactor must be listed once, with the same probability and the same credit."""
    assert len(earlier.impactors)
    for each in earlier.impactors:
        (same,) = later.impactors[abs(later.impactors["sigma"] - each["sigma"]) < 1e-4]
        assert (same["found_by"], same["ip"]) == (each["found_by"], pytest.approx(each["ip"], rel=0.01, abs=0))
    assert not later.violations


def assert_stored_once(result):
    """A world has one encounter, so each orbit has at most one approach. The table is in the order of σ."""
    assert (np.diff(result.approaches["sigma"]) > 0).all()
    scouts = result.attempts["sigma"][result.attempts["kind"] == Attempt.SCOUT]
    assert len(np.unique(scouts)) == len(scouts) > 0


@pytest.mark.parametrize(
    ("name", "too_shallow", "mode", "credits"),
    [
        ("zigzag", "off", "paper", [SWEEP, PAPER, PAPER]),
        ("zigzag", "off", "adaptive", [SWEEP, PAPER, PAPER]),
        ("tip", "paper", "adaptive", [SWEEP, ADAPTIVE]),
        ("hidden line", "paper", "adaptive", [ADAPTIVE]),
        ("hidden fold", "paper", "adaptive", [ADAPTIVE, ADAPTIVE]),
    ],
)
def test_densification_finds_what_a_shallower_search_misses(name, too_shallow, mode, credits):
    result = searched(name, mode)
    assert searched(name, too_shallow).ip < 0.6 * true_ip(name).expected
    assert result.ip == true_ip(name)
    assert found_by(result) == credits
    assert not result.violations


def test_refinement_resolves_a_fold_that_the_sweep_and_the_papers_points_leave_unresolved():
    unresolved = [searched("tip", mode).account.unresolved_probability for mode in ("off", "paper", "adaptive")]
    assert min(unresolved[:2]) > 1e-3
    assert unresolved[2] == 0


def test_refinement_goes_on_where_only_its_new_points_show_how_far_the_orbits_beside_the_lov_spread():
    """The stretching falls towards the tip, so that a lateral step there no longer passes for a shift of σ."""
    result = fold(-15, at=0.5026, bending=1e6, offset=3, shear=0.4).search(densify="adaptive")
    assert (len(result.impactors), result.account.unresolved_intervals) == (0, 0)


@pytest.mark.parametrize("name", ["zigzag", "tip"])
def test_each_layer_keeps_the_impactors_and_the_points_of_those_before_it(name):
    sweep, paper, adaptive = (searched(name, mode) for mode in ("off", "paper", "adaptive"))
    for earlier, later, layer in ((sweep, paper, PAPER), (paper, adaptive, ADAPTIVE)):
        assert_keeps_impactors(earlier, later)
        old = later.approaches[later.approaches["origin"] < layer]
        assert old[["sigma", "xi", "zeta"]].tolist() == earlier.approaches[["sigma", "xi", "zeta"]].tolist()
        assert len(later.approaches) > len(old)


@pytest.mark.parametrize("name", ["zigzag", "tip"])
def test_the_number_of_partitions_changes_nothing(name):
    whole, cut = (searched(name, "adaptive", partitions=count) for count in (1, 14))
    assert sum(len(block) > 0 for block in cut.state.approaches.each_block()) == 2  # a border runs through the return
    for table in ("approaches", "returns", "attempts", "minima", "impactors"):
        assert getattr(cut, table).tobytes() == getattr(whole, table).tobytes(), table
    assert cut.account == whole.account


@pytest.mark.parametrize("name", WORLDS)
def test_no_approach_is_stored_twice_though_a_second_densification_sends_the_same_scouts(name):
    first = searched(name, "adaptive")
    assert_stored_once(first)
    second = first.densified(ip_floor=1e-7)
    assert len(second.attempts) > len(first.attempts)
    assert_stored_once(second)
    assert_keeps_impactors(first, second)
    assert second.ip == true_ip(name)


def test_a_lower_floor_finds_an_impactor_that_was_under_the_first():
    shallow = searched("hidden line", "adaptive", ip_floor=1e-5)
    deeper = shallow.densified(ip_floor=3e-7)
    assert (found_by(shallow), found_by(deeper)) == ([], [ADAPTIVE])
    assert deeper.ip == true_ip("hidden line")


@pytest.mark.parametrize("name", ["zigzag", "tip"])
def test_a_finished_result_densified_layer_by_layer_has_the_impactors_of_one_run(name):
    result, direct = searched(name, "off").densified("paper").densified("adaptive"), searched(name, "adaptive")
    assert_keeps_impactors(direct, result)
    assert found_by(result) == found_by(direct)


def test_densifying_one_return_keeps_the_findings_of_another_whose_rows_move_down():
    def trace(t, lateral):
        xi, zeta = zigzag(t, lateral)
        return xi, np.where(t.real < 1, zeta, 1e5 * (t - 1.507))

    def starts(result):
        return result.approaches["sigma"][result.minima["approach"][result.minima["sigma"] > 1]].tolist()

    world = World(trace)
    first = world.search(partitions=2)
    second = first.densified("paper", returns=first.approaches["return_id"][:1].tolist())
    assert_keeps_impactors(first, second)
    assert found_by(second) == [SWEEP, SWEEP, PAPER, PAPER]
    assert second.ip == pytest.approx(world.brute_force(0.5, 0.52) + world.brute_force(1.5069, 1.5071), rel=0.03)
    assert starts(second) == starts(first) != []
