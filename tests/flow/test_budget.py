"""The budget of propagations, in a world with many returns of different probabilities."""

import numpy as np
import pytest

import lovflow
from lovflow.flow.budget import REFINEMENT, least_affordable_ip
from lovflow.lov.sampling import uniform_grid
from lovflow.prepare.limits import budget_of
from lovflow.tables.codes import Attempt
from tests.helpers import SMALL, YR4, lovflow_cli
from tests.risk.worlds import World

GRID = uniform_grid(30, 3)


def searched(budget, partitions=1):
    """Search a trace that swings through the target 150 times, ever faster."""
    world = World(lambda t, lateral: (0.7 + 1e-4 * lateral[1], 2e4 * np.sin(5 * (t + 3.5) ** 2.4)))
    return world.search(GRID, densify="adaptive", ip_floor=1e-7, budget=budget, partitions=partitions), world


@pytest.fixture(scope="module")
def whole():
    return searched(None)[0]


@pytest.fixture(scope="module")
def cut():
    return searched(1000)


def test_the_default_cuts_nothing_here(whole):
    assert whole.account.budget_ip == 0


def test_a_small_budget_is_about_kept(whole, cut):
    found, world = cut
    assert len(whole.attempts) > 1500
    assert len(found.attempts) < 1000 > len(world.probes) / 2


def test_what_it_cuts_off_is_unresolved_and_under_the_limit_that_is_claimed(whole, cut):
    account, listed = cut[0].account, cut[0].impactors
    gap = abs(whole.impactors["sigma"][:, None] - listed["sigma"]).min(axis=1)
    missed = whole.impactors["ip"][gap > 1e-4]
    assert len(missed)
    assert missed.max() < account.budget_ip <= account.unresolved_ip <= account.complete_ip


def test_the_cut_does_not_depend_on_the_partitions(cut):
    assert searched(1000, partitions=4)[0].impactors.tobytes() == cut[0].impactors.tobytes()


def test_the_likeliest_jobs_are_taken():
    job_ip = np.array([3e-7, np.nan, 1e-5, 2e-9])
    assert [least_affordable_ip(job_ip, most) for most in (1, 2, 4)] == [3e-7, 2e-9, 0]


def test_the_default_grows_below_the_usual_floor():
    assert budget_of(None, 1e-9) == 100 * budget_of(None, 1e-7) == 100 * budget_of(None, 1e-5)
    assert budget_of(5000, 1e-9) == 5000


def test_a_result_says_which_option_lifts_the_budget(tmp_path):
    store, dates = tmp_path / "s", ("--as-of", SMALL["as_of"], "--until", "2045")
    said = lovflow_cli("run", YR4, "--out", store, *dates, "--sampling", "coarse", "--budget", "1000").stdout
    assert "`--budget 10000` does more" in " ".join(said.split())
    summary = lovflow.open_results(store).attrs["summary"]
    assert summary["complete_ip"] >= summary["budget_ip"] > summary["floor_ip"]


@pytest.mark.parametrize(("budget", "cause"), [(0, "between 1000"), (2000.5, "whole number"), ("a", "a number")])
def test_a_bad_budget_is_refused(budget, cause):
    with pytest.raises(lovflow.InputError, match=cause):
        lovflow.Settings(budget=budget)


def test_the_many_orbits_that_lead_to_one_certain_impact_do_not_use_up_the_budget(tmp_path, catalogs):
    settings = lovflow.Settings(
        as_of="2024-01-20", until="2024-02-01", sampling="coarse", budget=100_000, ip_floor=1e-5
    )
    row = lovflow.run(catalogs / "2024BX1.toml", tmp_path / "s", settings).isel(object=0)
    assert (row.impactors, row.budget_ip, row.complete_ip) == (1, 0, 1e-5)


def test_pieces_with_many_folds_keep_to_the_budget_too():
    """The trace shivers, so that each of its pieces takes several times the propagations that it is charged."""

    def refined(budget):
        world = World(lambda t, lateral: (100 + 20 * lateral[1], 6e3 * np.sin(60 * t) + 30 * np.sin(2e4 * t)))
        found = world.search(GRID, densify="adaptive", ip_floor=1e-6, budget=budget)
        return np.isin(found.attempts["kind"], (Attempt.SUBDIVISION, Attempt.RIM)).sum(), found.account.budget_ip

    allowed = REFINEMENT.fraction * 12_000
    (wanted, _), (spent, budget_ip) = refined(None), refined(12_000)
    assert spent < 1.5 * allowed < wanted
    assert budget_ip > 1e-6


def test_a_cut_in_a_wide_region_spares_the_near_misses_that_are_really_the_likeliest():
    """The many folds have the least stretching on the LOV, but the one straight return is far narrower."""

    def trace(t, lateral):
        folds = 1500 + 2000 * lateral[1], 2000 + 100 * np.sin(300 * t) + 3000 * lateral[2]
        straight = 12 + 9 * lateral[1], 1e4 * (t - 0.58)
        return tuple(np.where(t.real < 0, *pair) for pair in zip(folds, straight, strict=True))

    found = World(trace).search(uniform_grid(1500, 3), budget=1000)
    assert found.account.budget_ip > 0
    assert found.impactors["ip"].max() == pytest.approx(World(trace).brute_force(0.579, 0.581), rel=0.15)


def test_a_cut_spares_a_wide_fold_though_its_search_began_where_the_stretching_is_large():
    grid = uniform_grid(2500, 5)
    step = grid[1] - grid[0]
    at = grid[np.searchsorted(grid, 0.58) - 1] + 0.48 * step

    def trace(t, lateral):
        many = 30 + 40 * lateral[1], 3e6 * (t - (4 * np.round(t.real / (4 * step)) + 0.4) * step)
        fold = 40 * (0.3 + lateral[1]), 1 - 8000 * ((t - at) / step) ** 2
        return tuple(np.select([t.real > 0, t.real > -0.5], pair, 1e5) for pair in zip(fold, many, strict=True))

    found = World(trace).search(grid, budget=20_000)
    assert found.account.budget_ip > 0
    expected = World(trace).brute_force(at - step / 20, at + step / 20)
    assert found.impactors["ip"].max() == pytest.approx(expected, rel=0.15)
