"""The work that is saved where the region is far wider than the target, and the impactors that must survive it."""

import numpy as np
import pytest
from scipy.stats import norm

from lovflow.lov.sampling import uniform_grid
from lovflow.tables.codes import Attempt, Layer, Outcome
from tests.risk.worlds import World

GRID = uniform_grid(5, 0.15)


def shivering(width):
    """Search many returns that shiver at half a width from the target."""

    def trace(t, lateral):
        along = 6e3 * np.sin(15 * t) + 30 * np.sin(2e4 * t)
        return width * (0.5 + lateral[1]), along + width * lateral[2]

    return World(trace).search(GRID, densify="adaptive", ip_floor=3e-6)


def test_a_wide_region_is_refined_and_searched_far_less():
    thin, wide = shivering(10), shivering(2000)
    subdivisions = [np.sum(each.attempts["kind"] == Attempt.SUBDIVISION) for each in (thin, wide)]
    assert subdivisions[1] < subdivisions[0] / 3
    of_scouts = wide.minima[wide.minima["origin"] == Layer.ADAPTIVE]
    assert np.mean((of_scouts["outcome"] == Outcome.BELOW_FLOOR) & (of_scouts["trials"] == 0)) > 0.5


@pytest.mark.parametrize("width", [40, 400])
def test_a_wide_impactor_just_above_the_floor_is_still_found_by_the_scouts(width):
    radius, at, ip = 2, 0.3, 3e-7
    stretching = np.pi * radius**2 * norm.pdf(at) * norm.pdf(1) / (width * ip)

    def trace(t, lateral):
        return width * (1 + lateral[1]), stretching * (t - at) + 1e12 * (t - at) ** 7

    found = World(trace).search(uniform_grid(5, 3), densify="adaptive", ip_floor=1e-7)
    (row,) = found.impactors
    assert row["found_by"] == Layer.ADAPTIVE
    assert row["ip"] == pytest.approx(ip, rel=0.2)
