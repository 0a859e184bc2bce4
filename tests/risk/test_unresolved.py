"""No cap, stalled probe or NaN passes for a result, and nothing that was hit is dropped."""

import numpy as np
import pytest

from lovflow.lov.sampling import probability_between, uniform_grid
from lovflow.risk import assessment, integration, lines, outline
from lovflow.risk.probability import linearised_probability
from lovflow.search import minima
from lovflow.tables.codes import Integral, Layer, Outcome, Shape
from tests.risk.worlds import GRID, World, line

INTERVAL = float(probability_between(0.5, 0.52))  # between the two virtual asteroids about the worlds' impactors


def assert_unresolved(result):
    assert result.minima["gave_up"].any()
    assert result.account.unresolved_intervals > 0
    assert result.account.unresolved_probability >= 0.99 * INTERVAL


def test_a_plain_miss_is_resolved():
    result = line(offset=2.3).search()
    assert (len(result.impactors), result.account.unresolved_intervals) == (0, 0)
    assert result.account.unresolved_probability == 0


def test_a_stalled_probe_of_the_search():
    result = line(stalls=lambda sigma, lateral: 0.5 < sigma < 0.52).search()
    assert set(result.minima["outcome"]) == {Outcome.UNRESOLVED}
    assert result.returns["outcome"].tolist() == [Outcome.UNRESOLVED]
    assert result.account.unresolved_probability == pytest.approx(INTERVAL)
    assert_unresolved(result)


@pytest.mark.parametrize("densify", ["off", "adaptive"])
def test_a_result_is_not_complete_below_the_probability_of_virtual_asteroids_that_stalled(densify):
    result = line(stalls=lambda sigma, lateral: abs(sigma - 0.507) < 0.1).search(uniform_grid(150, 5), densify=densify)
    assert len(result.impactors) == 0
    assert result.account.complete_ip >= probability_between(0.407, 0.607)


def test_a_stalled_probe_at_the_rim_leaves_the_impactor_listed():
    result = line(stalls=lambda sigma, lateral: 0.50701 < sigma < 0.51).search()
    assert len(result.impactors) == 1
    assert_unresolved(result)


def test_a_stalled_probe_beside_the_lov():
    result = line(offset=3, width=1, stalls=lambda sigma, lateral: lateral.any()).search()
    assert result.minima["outcome"].tolist() == [Outcome.UNRESOLVED]
    assert_unresolved(result)


@pytest.mark.parametrize(("offset", "width"), [(3, 1), (3, 30), (0.5, 0.3)])
def test_what_an_unresolved_minimum_could_hide_is_above_the_truth_and_not_far(offset, width):
    world = line(offset=offset, width=width, stalls=lambda sigma, lateral: lateral.any())
    truth = world.brute_force(0.5069, 0.5071)
    assert truth < world.search().account.unresolved_ip < 50 * truth


def test_a_vague_sampling_could_hide_a_few_times_its_bound_and_not_a_whole_crossing(monkeypatch):
    monkeypatch.setattr(integration, "_USEFUL_RATIO", 1)  # no sampling is that precise
    world = line(offset=2.6, width=0.3)
    result, truth = world.search(), world.brute_force(0.5069, 0.5071)
    assert_unresolved(result)
    assert truth < result.account.unresolved_ip < 10 * truth


def test_a_sampling_that_stalls_where_most_hits_lie_gives_no_upper_bound():
    world = line(offset=2.6, width=0.3, stalls=lambda sigma, lateral: lateral[1] < -2.6)
    result = world.search()
    assert result.impactors["integral"].tolist() == [Integral.IMPORTANCE_SAMPLING]
    assert np.isnan(result.impactors["ip_high"]).all()
    assert result.account.unresolved_ip > world.brute_force(0.5069, 0.5071)


@pytest.mark.parametrize(("densify", "is_counted"), [("off", True), ("adaptive", False)])
def test_an_unresolved_point_near_the_rim_counts_until_densification_divides_its_piece(densify, is_counted):
    """The trace comes nearer at every virtual asteroid, so no interval of the sweep brackets its minima."""

    def wave(t, lateral):
        return 0.7 + 50 * lateral[1], 300 + 1e6 * (t - 0.5) ** 2 - 200 * np.sin(2 * np.pi * (t - 0.5) / 0.02)

    result = World(wave, stalls=lambda sigma, lateral: lateral.any()).search(densify=densify)
    (piece,) = result.minima[(result.minima["shape"] == Shape.NEAR_RIM) & (result.minima["origin"] == Layer.SWEEP)]
    assert piece["outcome"] == Outcome.UNRESOLVED
    assert (result.account.unresolved_probability >= 0.99 * probability_between(0.48, 0.52)) == is_counted
    assert result.account.unresolved_probability > 0  # the minimum itself stays unresolved


def test_a_near_miss_that_cannot_be_had_from_the_epoch(monkeypatch):
    monkeypatch.setattr(
        World, "tracer", lambda self, rough, own=World.tracer: absent if rough else own(self, rough=False)
    )
    assert line(offset=3, width=1).search().minima["outcome"].tolist() == [Outcome.UNRESOLVED]


def absent(lov):
    return lambda probes: [None] * len(probes)


def test_a_hit_that_cannot_be_had_from_the_epoch_is_listed_as_unconfirmed(monkeypatch):
    expected = line().search().ip
    monkeypatch.setattr(
        World, "tracer", lambda self, rough, own=World.tracer: absent if rough else own(self, rough=False)
    )
    result = line().search()
    assert (result.impactors["confirmed"].tolist(), result.ip) == ([False], pytest.approx(expected))
    assert result.minima["outcome"].tolist() == [Outcome.IMPACTOR]


def test_a_hit_far_narrower_than_the_rounding_is_listed_as_unconfirmed():
    world = line(0.50001, stretching=1e8, rounding_sigma=1e-4)
    (impactor,) = world.search().impactors
    assert not impactor["confirmed"]
    assert impactor["ip"] == pytest.approx(world.brute_force(0.50001 - 2e-8, 0.50001 + 2e-8), rel=0.01)


def test_a_hit_is_listed_however_improbable():
    world = line(at=6.9, stretching=1e4)
    result = world.search(uniform_grid(700, 7))
    assert 0 < result.ip < 1e-13
    assert result.ip == pytest.approx(world.brute_force(6.9 - 2e-4, 6.9 + 2e-4), rel=0.01, abs=0)


@pytest.mark.parametrize(
    ("module", "cap", "world"),
    [
        (minima, "_BRACKET_TRIALS", World(lambda t, lateral: (0.7, 300 * (np.exp(150 * (t - 0.507)) - 1)))),
        (assessment, "MANY_CORRECTIONS", World(lambda t, lateral: (2 + 3 * np.exp(lateral[1]), 1e4 * (t - 0.507)))),
        (outline, "_MOST_STEPS", line(width=1)),
        (lines, "_HOMING_TRIALS", line(width=1, twist=0.01)),
    ],
)
def test_a_cap(monkeypatch, module, cap, world):
    monkeypatch.setattr(module, cap, 1)
    assert_unresolved(world.search())


def test_an_impactor_whose_lines_are_all_lost_keeps_its_first_figure(monkeypatch):
    expected = line(width=1).search().ip
    monkeypatch.setattr(lines, "_HOMING_TRIALS", 0)
    (impactor,) = line(width=1).search().impactors
    assert (impactor["integral"], impactor["ip"]) == (Integral.LINEARISED, pytest.approx(expected, rel=0.03))


@pytest.mark.parametrize("name", ["xi", "dzeta_dsigma", "width"])
def test_a_nan_in_a_stored_point(name):
    def spoil(approaches):
        approaches[name][approaches["sigma"] == GRID[175]] = np.nan

    result = line(offset=30).search(spoil=spoil)
    assert result.account.unresolved_probability == pytest.approx(float(probability_between(GRID[174], GRID[176])))
    assert result.returns["outcome"].tolist() == [Outcome.UNRESOLVED]


def test_a_nan_is_no_probability():
    assert np.isnan(linearised_probability(np.array([np.nan, 0]), np.eye(2), 2.0))
