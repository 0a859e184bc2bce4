"""The three index diagrams of Del Vigna, Guerra and Valsecchi (2020), and the rules behind them."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lovflow.densify.paper import densify_return, first_attempt, tabulate
from lovflow.dynamics.model import TARGET_PLANE_RADII
from lovflow.flow.partitions import Block, Partitioned
from lovflow.flow.state import NewPoints, Progress, Stage
from lovflow.flow.steps.grouping import GROUP
from lovflow.flow.steps.insertion import INSERT_DENSIFIED
from lovflow.lov.sampling import index_at, probability_grid, sigma_at
from lovflow.probing.point import Point
from lovflow.tables.codes import Attempt, Layer, Outcome
from lovflow.tables.rows import APPROACH
from tests.returns.whole import after, first_state, grouped
from tests.traces import Trace

GRID = probability_grid(1e-7, 5, 0.01)


def densified(trace, indices, delta=0.95, k_max=3):
    """The attempts, and the indices of each resulting return."""
    points = [trace(GRID[index - 1]) for index in indices]
    nodes = np.array([point.detail for point in points], APPROACH)
    nodes["va_index"], nodes["origin"] = indices, Layer.SWEEP
    tried = trace.run(densify_return(points, GRID[indices[0] - 2], GRID[indices[-1]], delta, k_max))
    attempts, added = tabulate(np.array([0]), [tried], Layer.DENSIFICATION, GRID)
    added["va_index"] = index_at(GRID, added["sigma"])
    progress = Progress(Stage.SWEEP)
    state = replace(
        first_state(SimpleNamespace(grid=GRID)), approaches=Partitioned((Block.of(nodes),)), progress=progress
    )
    state, new_points = after(state, [GROUP]), NewPoints(attempts, Partitioned((Block.of(added),)))
    state = replace(state, progress=replace(state.progress, new_points=new_points))
    approaches, returns = grouped(after(state, [INSERT_DENSIFIED]))
    assert returns["outcome"][0] == Outcome.DENSIFIED
    assert (returns["parent_id"][1:] == 0).all()
    return attempts, [
        approaches["va_index"][approaches["return_id"] == each].tolist() for each in returns["return_id"][1:]
    ]


def listed(attempts, kind):
    return [(round(row["va_index"], 4), int(row["k"]), bool(row["success"])) for row in attempts if row["kind"] == kind]


def far_trace(on_plane=lambda index: True):
    return Trace(lambda sigma: 100, lambda sigma: 1000 * sigma, lambda sigma: on_plane(index_at(GRID, sigma)))


def test_diagram__2017_wt28_in_2112():
    """A singleton with f < 0, whose tangent leaves the plane 0.2477 of an index ahead and 0.0936 behind."""
    ahead, behind = sigma_at(GRID, [2788.2477, 2787.9064])
    trace = Trace(lambda sigma: 0, lambda sigma: TARGET_PLANE_RADII * (2 * (sigma - behind) / (ahead - behind) - 1))
    attempts, returns = densified(trace, [2788])
    assert listed(attempts, Attempt.FIRST) == [
        (2787.9532, 0, True),
        (2788.0826, 0, True),
        (2788.1651, 0, True),
        (2788.2477, 0, False),
    ]
    assert listed(attempts, Attempt.SECOND) == [(2788.2064, 1, True)]
    assert returns == [pytest.approx([2787.9532, 2788, 2788.0826, 2788.1651, 2788.2064], abs=1e-4)]


def test_diagram__2017_wt28_in_2114():
    attempts, returns = densified(far_trace(), [4011, 4012])
    assert listed(attempts, Attempt.SECOND) == []
    assert returns == [pytest.approx([4011, 4011.25, 4011.5, 4011.75, 4012])]


def test_diagram__2008_jl3_in_2109():
    attempts, returns = densified(far_trace(lambda index: not 359.05 < index < 359.6), [359, 360])
    assert listed(attempts, Attempt.FIRST) == [(359.25, 0, False), (359.5, 0, False), (359.75, 0, True)]
    assert listed(attempts, Attempt.SECOND) == [
        (359.125, 1, False),
        (359.0625, 2, False),
        pytest.approx((359.03125, 3, True), abs=1e-4),
        (359.625, 1, True),
    ]
    assert returns == [pytest.approx([359, 359.03125]), pytest.approx([359.625, 359.75, 360])]


def test_tripleton__reaches_seven_points_and_k_max_is_a_setting():
    trace = far_trace(lambda index: abs(index % 1 - 0.5) > 0.1)
    assert [len(each) for each in densified(trace, [100, 101, 102])[1]] == [2, 3, 2]
    assert densified(trace, [100, 101, 102], k_max=0)[1] == [[100], [101], [102]]


def test_singleton__is_clipped_by_delta_and_has_three_points_downhill():
    attempts, _ = densified(far_trace(), [3000], delta=0.6)  # f > 0 here
    assert attempts["va_index"] == pytest.approx([2999.4, 2999.6, 2999.8, 3000.3])


def test_chord__has_the_lengths_of_the_papers_figure():
    point = Point(0, 0, -3.25, 1.75, np.sin(np.pi / 3), np.cos(np.pi / 3), 1, 1, False, 1)
    assert [point.to_circle(5, side) for side in (1, -1)] == pytest.approx([5.830, 1.951], abs=1e-3)


@given(st.floats(-3000, 3000), st.floats(-3000, 3000), st.floats(0, 2 * np.pi), st.floats(0, 10))
def test_singleton__stays_between_its_neighbours_and_on_the_plane(xi, zeta, angle, decades):
    tangent = 10**decades * np.array([np.sin(angle), np.cos(angle)])
    sigmas = np.array(first_attempt([Point(0.0, 0, xi, zeta, *tangent, 1, 1, False, 1)], -1e-3, 2e-3, 0.95))
    assert len(sigmas) == 4
    assert -1e-3 < sigmas.min() < 0 < sigmas.max() < 2e-3
    assert (np.hypot(*(np.outer(sigmas, tangent) + np.array([xi, zeta])).T) <= TARGET_PLANE_RADII * (1 + 1e-9)).all()
