"""The whole way from the sweep to a probability, against a plain sum over the full space."""

import math

import numpy as np
import pytest
from hypothesis import Phase, assume, example, given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from lovflow.lov.sampling import uniform_grid
from lovflow.tables.codes import Integral
from tests.risk.worlds import GRID, World, fold, line

FEW = settings(max_examples=15, phases=[Phase.explicit, Phase.generate])  # shrinking would take minutes
places, offsets = st.floats(-2.5, 2.5), st.floats(-1.8, 1.8)


def decades(low, high):
    return st.floats(math.log10(low), math.log10(high)).map(lambda power: 10**power)


def for_examples(*strategies):
    """Like `given`, with five examples in the quick set and all of `FEW` in the slow one."""

    def decorate(check):
        @pytest.mark.parametrize("count", [5, pytest.param(FEW.max_examples, marks=pytest.mark.slow)])
        def test(count):
            settings(FEW, max_examples=count)(given(*strategies)(check))()

        return test

    return decorate


def assert_agrees(result, expected, share=0.03):
    """Within a share, and the interval that is stored."""
    impactors = result.impactors
    margin = np.nan_to_num(impactors["ip_high"] - impactors["ip_low"]).sum() / 2
    assert abs(result.ip - expected) <= share * expected + margin
    assert margin < 0.35 * expected
    assert not result.violations


@for_examples(places, decades(30, 1e5), st.floats(-3, 3), decades(1e-3, 10), st.floats(-1, 1), st.floats(-0.01, 0.01))
def test_a_straight_trace(at, stretching, offset_widths, width, shear, twist):
    offset = offset_widths * (0.6 + width)
    world = line(at, stretching, offset, width, shear=shear, twist=twist)
    result = world.search()
    assert len(result.impactors) == 1
    assert_agrees(result, world.brute_force(at - 2 / stretching, at + 2 / stretching))


@FEW
@example(3, 0.25, 0, 0.1, 0.5)  # the LOV misses, and is nearest to the rim where its distance has no minimum
@given(st.floats(1.1, 3), st.floats(0.2, 0.8), st.floats(-0.4, 0.4), decades(1e-3, 0.5), st.floats(-0.5, 0.5))
@pytest.mark.slow
def test_a_radius_that_changes_along_the_lov(distance, growth, drift, width, shear):
    """As on a short arc: the trace hardly moves, and it is the radius that decides."""
    world = World(
        lambda t, lateral: (distance + width * lateral[1] + drift * t, 0.3 * t + 0.1 * width * lateral[2]),
        radius=lambda t: 1 + np.exp(-growth * np.clip(t, -3, None)),
        shear=shear,
    )
    expected = world.brute_force(-7, 7)
    assume(expected > 1e-3)
    assert_agrees(world.search(uniform_grid(100, 5)), expected)


@pytest.mark.slow
@FEW
@example(0, 0, 1e5, 0, 1, 0, 0)  # at the tip the width lies along the tangent, and looks like a shear
@example(1.5, -2.7, 1.4e5, 1.45, 0.9, 0.85, 0)  # the tip stops short, and only a step sideways hits
@given(places, st.floats(-3, 30), decades(1e5, 1e7), offsets, decades(1e-3, 1), st.floats(0, 1), st.floats(-0.3, 0.3))
def test_a_fold(at, tip, bending, offset, width, tip_share, shear):
    at = 0.005 * (round(at / 0.005) + 0.4)  # with its tip on a virtual asteroid, a fold is left unresolved
    world = fold(tip, at, bending, offset, width, tip_share * width, shear=shear)
    half = math.sqrt((max(tip, 0) + 8) / bending)
    expected = world.brute_force(at - half, at + half)
    assume(expected > 1e-6)
    assert_agrees(world.search(uniform_grid(600, 3)), expected, share=0.05)


def test_a_thin_fold_whose_tip_moves_along_the_trace():
    """The width is nothing, and still the LOV's own two crossings are not the probability."""
    world = fold(6, tip_width=3)
    result, expected = world.search(), world.brute_force(0.505, 0.509)
    assert set(result.impactors["integral"]) == {Integral.IMPORTANCE_SAMPLING}
    assert_agrees(result, expected)
    assert abs(fold(6).search().ip / expected - 1) > 0.1


@for_examples(places, offsets, decades(0.01, 10), st.floats(-1, 1))
def test_a_trace_that_is_rough_with_rounding(at, offset, rounding_in_lengths, shear):
    world = line(at, 1e5, offset, shear=shear, rounding_sigma=4e-5 * rounding_in_lengths)
    result = world.search()
    assert len(result.impactors) == 1
    assert_agrees(result, world.brute_force(at - 2e-5, at + 2e-5))


@for_examples(st.floats(-0.9, 0.9), decades(1e-3, 0.5), st.sampled_from([-1, 1]), st.booleans())
def test_an_impactor_at_a_tip(share_beyond, width, side, does_curve_end):
    """It gets what hits, and not the whole tail. That includes what lies beyond the tip, if there are orbits there."""
    at, limits = side * (GRID[-1] + 0.05 * share_beyond), (GRID[0], GRID[-1]) if does_curve_end else (-16, 16)
    world = line(at, 40, 0, width, limits=limits)
    assert_agrees(world.search(), world.brute_force(at - 0.05, at + 0.05))


@pytest.mark.slow
@pytest.mark.parametrize("world", [fold(1, width=0.8, tip_width=0.5, shear=0.2), line(offset=2.5, width=0.5)])
def test_the_sampling_changes_nothing(world):
    coarse, fine = (world.search(uniform_grid(points, 3)).ip for points in (150, 1700))
    assert coarse == pytest.approx(fine, rel=0.03)


def test_a_thin_impactor_has_the_papers_integral_at_little_cost():
    world = line()
    (impactor,) = world.search().impactors
    half = math.sqrt(4 - 0.7**2) / 1e5
    assert impactor["integral"] == Integral.RIM_TO_RIM
    assert (impactor["sigma_in"], impactor["sigma_out"]) == pytest.approx((0.507 - half, 0.507 + half), abs=half / 1000)
    assert impactor["ip_low"] < impactor["ip"] < impactor["ip_high"] < 1.01 * impactor["ip_low"]
    assert impactor["ip"] == pytest.approx(2 * half * norm.pdf(0.507), rel=0.005)
    assert len(world.probes) < 15


def test_the_representative_beside_the_lov_is_near_the_likeliest_orbit_that_hits():
    (impactor,) = line(offset=3.5, width=0.5).search().impactors
    assert impactor["confirmed"]
    assert impactor["sigma_imp"] == pytest.approx(3, rel=1e-3)
    assert -3.6 < impactor["lateral"][1] < -3
    assert impactor["chi"] == pytest.approx(math.hypot(0.507, impactor["lateral"][1]), rel=1e-3)


@pytest.mark.parametrize("squeeze", [-0.04, 0.04])
def test_an_impactor_beside_the_lov_lies_where_it_really_does(squeeze):
    """The linear model at the LOV puts it at four widths, and the lateral step is not linear."""

    def trace(t, lateral):
        return 6 + lateral[1] + squeeze * lateral[1] ** 2, 1e6 * (t - 0.507)

    result, across = World(trace).search(uniform_grid(1000, 3)), np.linspace(-9, 0, 9001)
    half_chord = np.sqrt(np.maximum(0, 4 - trace(0, [0, across])[0] ** 2))
    expected = (np.exp(-(across**2 + 0.507**2) / 2) / (2 * np.pi) * 2 * half_chord / 1e6).sum() * 1e-3
    assert result.impactors["integral"].tolist() == [Integral.LINEARISED]
    assert result.ip == pytest.approx(expected, rel=0.25, abs=0)


def test_two_stretches_with_a_gap_are_counted_once_each():
    """The trace leaves the cross section by a little, and dips into it again, as the Moon can make it do."""
    world = World(lambda t, lateral: (1.7 + 0.5 * np.cos(3e3 * (t - 0.5)) + 1e-3 * lateral[1], 300 * (t - 0.5)))
    result = world.search(uniform_grid(6000, 3))
    assert len(result.impactors) > 2
    assert_agrees(result, world.brute_force(0.49, 0.51))


def test_a_wide_impactor_far_along_a_curved_surface_of_equal_time():
    """Two lateral sigmas lead to it, on which a straight step would miss the target plane a hundredfold."""
    world = World(lambda t, lateral: (100 + 50 * lateral[3], 1e7 * (t - 0.5)), twist=0.01)
    (found,) = world.search().impactors
    assert found["ip"] == pytest.approx(math.pi * 2**2 * norm.pdf(2) / 50 * norm.pdf(0.46) / 1e7, rel=0.05)
    assert found["sigma"] == pytest.approx(0.5, abs=1e-4)
