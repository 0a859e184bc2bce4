import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lovflow.densify import refinement
from lovflow.densify.paper import tabulate
from lovflow.densify.refinement import Rules, follow, subdivide
from lovflow.probing.lockstep import run
from lovflow.probing.point import Point
from lovflow.returns.classification import classify
from lovflow.returns.geometry import is_clear, lateral_reach, may_come_close
from lovflow.returns.prospects import is_improbable, line_probability
from lovflow.search.minima import Piece, SearchLimits, bracketed, newton, search_piece
from lovflow.search.rims import rim_crossing
from lovflow.tables.codes import Layer, Method, Outcome, Shape
from lovflow.tables.rows import APPROACH, make_rows
from tests.traces import RADIUS, Trace

LIMITS = SearchLimits(margin=0.0, least_ip=1e-12)
STEP = 1e-3
GRID = STEP * np.arange(-2000, 2001)


def shape_of(a, b):
    return Shape(classify(*(Point.many(np.array([end.detail], APPROACH)) for end in (a, b)))[0])


def searched(trace, a, b=None, limit=math.nan, layer=Layer.SWEEP):
    a, b = trace(a), trace(a if b is None else b)
    shape = Shape.SINGLETON if a == b else shape_of(a, b)
    return trace.run(search_piece(Piece(shape, layer, a, b, a, limit, LIMITS), GRID, (-5, 5)))


def sigma_intervals(found):
    return sorted(each.sigma_interval[:2] for each in found if each.point.impact)


def line(xi=1.0, at=0.37 * STEP):
    return Trace(lambda sigma: xi, lambda sigma: 3e6 * (sigma - at))


def fold(tip_zeta, at=0.45 * STEP):
    return Trace(lambda sigma: 1 + 100 * sigma, lambda sigma: tip_zeta - 5e9 * (sigma - at) ** 2)


@pytest.mark.parametrize(
    ("trace", "shape"),
    [
        (line(), Shape.SIMPLE_MINIMUM),
        (line(at=-0.2 * STEP), Shape.NO_EXTREMUM),
        (fold(300), Shape.INTERRUPTED_MINIMUM),
        (fold(3000), Shape.INTERRUPTED_MAXIMUM),
        (fold(1200), Shape.INTERRUPTED_FAILED),
        (Trace(lambda sigma: 3 + 2e6 * sigma**2 * (3 - 2e3 * sigma), lambda sigma: 3e3 * sigma), Shape.ENTANGLED),
        (
            Trace(lambda sigma: 900 - 1e9 * (sigma - STEP / 2) ** 2, lambda sigma: 1.05e6 * (sigma - STEP / 2)),
            Shape.SIMPLE_MAXIMUM,
        ),
    ],
)
def test_classify(trace, shape):
    assert shape_of(trace(0), trace(STEP)) == shape


@pytest.mark.parametrize(
    ("layer", "method"), [(Layer.SWEEP, Method.REGULA_FALSI), (Layer.DENSIFICATION, Method.BISECTION)]
)
def test_interval__is_searched_by_the_papers_method_out_to_both_rims(layer, method):
    (found,) = searched(line(), 0, STEP, layer=layer)
    half = math.sqrt(RADIUS**2 - 1) / 3e6
    assert (found.method, found.outcome) == (method, Outcome.CANDIDATE)
    assert found.sigma_interval[:2] == pytest.approx((0.37 * STEP - half, 0.37 * STEP + half), abs=half / 100)


def test_regula_falsi__is_not_held_up_by_a_stale_end():
    trace = Trace(lambda sigma: 1, lambda sigma: 10 * (np.exp(6e3 * sigma) - 3))
    (found,) = trace.run(bracketed(trace(0), trace(STEP), LIMITS, Method.REGULA_FALSI))
    assert found.point.impact


def test_bracket__that_is_simple_needs_one_trial_to_see_that_its_minimum_is_far():
    trace = Trace(lambda sigma: 20 + 2e8 * (sigma - 0.4 * STEP) ** 2, lambda sigma: 3e6 * (sigma - 0.4 * STEP))
    (found,) = searched(trace, 0, STEP, layer=Layer.ADAPTIVE)
    assert (found.outcome, found.trials, found.point.distance) == (Outcome.TOO_FAR, 1, pytest.approx(20))


@given(st.floats(-30, 30), st.floats(0.02, 0.98), st.floats(-300, 300), st.floats(-1, 1), st.sampled_from([0, 100]))
def test_bracket__ends_at_the_true_minimum_unless_that_is_too_far(offset, at, sagitta, growth, margin):
    """The trace is bent, and its stretching changes, so that no cubic is exact."""

    def along(sigma):
        return (sigma / STEP - at) * np.exp(growth * (sigma / STEP - at))

    trace = Trace(lambda sigma: offset + sagitta * along(sigma) ** 2, lambda sigma: 1500 * along(sigma))
    (found,) = trace.run(bracketed(trace(0), trace(STEP), LIMITS._replace(margin=margin), Method.REGULA_FALSI))
    assert found.point.impact == (abs(offset) < RADIUS) or abs(abs(offset) - RADIUS) < 0.003
    if found.outcome == Outcome.MISS:
        assert found.point.distance == pytest.approx(abs(offset), abs=0.003)
    assert found.outcome != Outcome.TOO_FAR or abs(offset) > RADIUS + margin


@given(st.floats(5, 500), st.floats(0.3, 0.7))
def test_fold__has_both_crossings_found(tip_zeta, at):
    crossings = [(at * STEP + side * math.sqrt(tip_zeta / 5e9)) for side in (-1, 1)]
    trace = fold(tip_zeta, at * STEP)
    if shape_of(trace(0), trace(STEP)) == Shape.INTERRUPTED_MINIMUM:
        found = sigma_intervals(searched(trace, 0, STEP))
        assert all(any(low < sigma < high for low, high in found) for sigma in crossings)


def test_fold__that_turns_back_short_is_no_impactor():
    found = searched(fold(-3.2), 0, STEP)
    assert not sigma_intervals(found)
    assert min(each.point.distance for each in found) == pytest.approx(math.hypot(3.2, 1.045), abs=0.05)


def test_fold__whose_tip_is_inside_is_one_stretch():
    half = math.sqrt(math.sqrt(RADIUS**2 - 1.045**2) / 5e9)
    assert sigma_intervals(searched(fold(0), 0, STEP))[0] == pytest.approx(
        (0.45 * STEP - half, 0.45 * STEP + half), abs=half / 100
    )


def test_newton__finds_an_impactor_from_a_singleton_and_keeps_its_bounds():
    trace = Trace(lambda sigma: 1, lambda sigma: 2000 * np.sinh(2e3 * (sigma - 0.6 * STEP)))
    assert len(sigma_intervals(searched(trace, 0, limit=STEP))) == 1
    assert all(0 < sigma < STEP for sigma in trace.asked)


def test_newton__goes_on_to_the_limit_of_a_return_that_comes_nearer_all_the_way():
    trace = Trace(lambda sigma: 1, lambda sigma: 30 - 2e4 * sigma)
    (found,) = trace.run(newton(trace(0), STEP, SearchLimits(margin=100.0, least_ip=1e-12)))
    assert (found.outcome, found.point.sigma, found.trials) == (Outcome.MISS, STEP, 4)


def test_bracket__that_loses_the_plane_goes_on_from_both_ends():
    trace = Trace(
        lambda sigma: 1,
        lambda sigma: -1000 * np.cos(2.6 * np.pi * sigma / STEP + 0.6),
        lambda sigma: not 0.25 < sigma / STEP < 0.75,
    )
    found = trace.run(bracketed(trace(0), trace(STEP), LIMITS, Method.BISECTION))
    assert [each.point.impact for each in found] == [True, True]


def test_rim__is_the_end_of_the_curve_when_the_whole_lov_hits():
    trace = Trace(lambda sigma: 1, lambda sigma: 1e-3 * sigma)
    hits = Piece(Shape.IMPACTING_RUN, Layer.SWEEP, trace(-2), trace(2), trace(0), math.nan, LIMITS)
    (found,) = trace.run(search_piece(hits, GRID, (-5, 5)))
    assert found.sigma_interval[:2] == (-5, 5)


@given(st.floats(-3, 3), st.floats(0.05, 2), st.floats(0, 0.3), st.integers(0, 99))
def test_rim__is_bracketed_whatever_the_tangents_say(slope, crossing, noise, seed):
    """The trace is at rest, the radius falls, and noise and false tangents are added."""
    asked = []

    def point(sigma):
        radius = 2 + crossing - sigma + noise * np.random.default_rng([seed, int(sigma * 1e15)]).uniform(-1, 1)
        asked.append(Point(sigma, 9e4, 2.0, 0.0, slope, 0.1, radius, 4.5, radius > 2 or sigma == 0, 1))
        return asked[-1]

    (end,) = run([rim_crossing(point(0.0), 1, 5.0, 0.01)], lambda probes: [point(each.sigma) for each in probes])
    assert end.is_on_rim
    assert end.last_hit.impact
    assert any(not each.impact and 0 < each.sigma - end.last_hit.sigma <= 2.01e-4 for each in asked)
    assert end.sigma == pytest.approx(crossing, abs=noise + 3e-4)
    assert end.trials < 100


def thin(ip_floor):
    return Rules(ip_floor, margin=lambda point: 0, share=lambda point: 1)


def test_fold__is_not_dismissed_for_the_stretching_at_its_ends():
    """Its ends are too stretched for the floor, and its tip lies on the target with 20 times that."""
    step = 2e-4
    trace = Trace(lambda sigma: 1, lambda sigma: -3.8e11 * (sigma - 0.45 * step) ** 2)
    a, b = trace(0), trace(step)
    assert max(line_probability(a), line_probability(b)) < 1e-7
    assert not is_improbable(a, b, 1e-7)
    assert min(each.point.distance for each in trace.run(subdivide(a, b, thin(1e-7)))) < 100
    straight = Trace(lambda sigma: 1, lambda sigma: 3e7 * (sigma - 0.45 * step))
    assert is_improbable(straight(0), straight(step), 1e-7)


@pytest.mark.parametrize(("moid", "is_near"), [(55, True), (70, False), (math.nan, True)])
def test_a_point_may_come_close_within_orbfits_60_radii(moid, is_near):
    fields = {"zeta": 1000, "dzeta_dsigma": 1e4, "stretching": 1e4, "focused_radius": 1.1, "v_infinity_km_s": 25}
    assert may_come_close(make_rows(APPROACH, 1, moid=moid, body=1, **fields), 5).tolist() == [is_near]


@pytest.mark.parametrize(
    ("own", "stretching", "sigma", "reach"),
    [(8e3, 1e4, 0, 20), (8e3, 1e4, 4.5, 20 + 6 * 6e3), (6e3, 1e4, 0, 20 + 6 * 8e3), (10, 10, 4.9, 20)],
    ids=["a shift of sigma", "near the end of the LOV", "near a fold", "all on the LOV"],
)
def test_the_spread_along_the_trace_counts_unless_the_lov_goes_there_itself(own, stretching, sigma, reach):
    rows = make_rows(APPROACH, 1, dzeta_dsigma=own, stretching=stretching, sigma=sigma, width=2)
    assert lateral_reach(rows, 5) == pytest.approx(reach)


def test_follow__says_that_it_met_its_cap(monkeypatch):
    monkeypatch.setattr(refinement, "_MOST_STEPS", 1)
    trace = Trace(lambda sigma: 20, lambda sigma: 300 + 1e6 * np.sin(3e3 * sigma) / 3e3)
    tried = trace.run(follow(trace(0), STEP, thin(1e-8), missed=True))
    assert tabulate(np.zeros(1), [tried], Layer.ADAPTIVE, GRID)[0]["gave_up"].any()


@given(st.lists(st.floats(-1000, 1000), min_size=6, max_size=6), st.floats(0, 1))
def test_is_clear__never_dismisses_a_cubic_that_hits(terms, at):
    xi, zeta = (np.polynomial.Polynomial([0, *each]) for each in (terms[:3], terms[3:]))
    trace = Trace(lambda sigma: xi(sigma) - xi(at), lambda sigma: zeta(sigma) - zeta(at))
    assert not (trace(0) and trace(1) and is_clear(trace(0), trace(1), 0))


def test_subdivide__uncovers_a_double_fold_that_passes_for_no_extremum():
    trace = Trace(lambda sigma: 1, lambda sigma: 600 + 1e5 * sigma + 700 * np.sin(2 * np.pi * sigma / STEP))
    assert shape_of(trace(0), trace(STEP)) == Shape.NO_EXTREMUM
    sigmas = sorted([0, STEP, *(each.sigma for each in trace.run(subdivide(trace(0), trace(STEP), thin(1e-7))))])
    zetas = np.array([trace(sigma).zeta for sigma in sigmas])
    assert np.count_nonzero(np.diff(np.sign(zetas))) == 2
    assert trace.run(subdivide(trace(0), trace(STEP), thin(1e-3))) == []  # too improbable for such a floor


@pytest.mark.parametrize(("gap", "is_spared"), [(2000, True), (0, False)])
def test_subdivide__spares_a_very_wide_region_only_where_the_lov_surely_misses(gap, is_spared):
    trace = Trace(lambda sigma: gap, lambda sigma: 30 * np.sin(200 * sigma / STEP))
    wide = Rules(1e-7, margin=lambda point: 1e4, share=lambda point: 0.1)
    trials = len(trace.run(subdivide(trace(0), trace(STEP), wide)))
    unspared = len(trace.run(subdivide(trace(0), trace(STEP), wide._replace(share=lambda point: 1))))
    assert (trials < unspared / 2) if is_spared else (trials > 0.9 * unspared > 50)


def test_follow__reaches_the_rim_of_the_plane():
    trace = Trace(lambda sigma: 20, lambda sigma: 300 + 1e7 * sigma)
    tried = trace.run(follow(trace(0), STEP, thin(1e-8)))
    assert max(each.point.distance for each in tried if each.point) > 3000
