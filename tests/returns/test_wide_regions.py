"""Refinement does less where the region is far wider than the target. These impactors must survive that."""

import numpy as np
import pytest
from scipy.stats import norm

from lovflow.lov.sampling import uniform_grid
from lovflow.tables.codes import Layer
from tests.risk.worlds import World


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


@pytest.mark.parametrize("at", [0.3031, 0.4239])
def test_an_impactor_is_found_where_a_wide_region_pinches_at_the_target(at):
    stretching = 4 * norm.pdf(at) / 4e-7

    def trace(t, lateral):
        along = stretching * (t - at) + 1e12 * (t - at) ** 7
        return 0.3 + 0.9 * along * lateral[1], along

    found = World(trace).search(uniform_grid(8, 5), densify="adaptive", ip_floor=1e-7)
    assert found.ip == pytest.approx(World(trace).brute_force(at - 3 / stretching, at + 3 / stretching), rel=0.1)
