"""Scouting on a coarse LOV of 2024 YR4, which the encounter of 2032 scatters."""

from dataclasses import replace

import numpy as np
import pytest

import lovflow
from lovflow.densify import scouting
from lovflow.flow.steps.grouping import GROUP
from lovflow.flow.steps.sweep import SWEEP
from lovflow.lov.sampling import probability_between
from lovflow.orbits.timescales import parse_date
from lovflow.prepare.lov_setup import sampled_lov
from lovflow.probing.checkpoints import Checkpoints
from lovflow.tables.codes import Layer, Target
from tests.helpers import YR4
from tests.returns.whole import after, first_state, grouped

FLOOR = 1e-6


@pytest.fixture(scope="module")
def lov():
    settings = lovflow.Settings(as_of="2025-02-01", until="2045", points_per_side=10, ip_floor=FLOOR, asteroids=False)
    return sampled_lov(lovflow.stages.sample(lovflow.read(YR4), settings).compute(scheduler="synchronous"))


def swept(lov, sigma):
    return lov.approaches(sigma, lov.from_epoch(sigma).encounters, Layer.SWEEP)


def jobs_of(lov):
    known = grouped(after(first_state(lov), [SWEEP, GROUP]))
    return scouting.intervals_to_scout(lov, known, scouting.usual_radius(scouting.depths(known.approaches)))


@pytest.fixture(scope="module")
def scouted(lov):
    attempts, approaches, _ = scouting.scout(Checkpoints(lov), jobs_of(lov))
    return attempts, approaches


def test_no_scout_is_sent_before_the_lov_is_scattered(lov):
    early = replace(lov, until_mjd_tdb=parse_date("2028"))
    attempts, approaches, _ = scouting.scout(Checkpoints(early), jobs_of(early))
    assert len(attempts) == len(approaches) == 0


def test_scouts_find_the_deep_approaches_that_a_dense_sweep_has_and_the_coarse_one_lacks(lov, scouted):
    def deep_years(rows, radii):
        is_deep = (rows["body"] == Target.EARTH) & (np.hypot(rows["xi"], rows["zeta"]) < radii)
        return set(np.round((rows["mjd_tdb"][is_deep] - parse_date("2032-12-22")) / 365.25).tolist())

    dense = deep_years(swept(lov, np.linspace(-3, 3, 6001)), radii=100)
    coarse, found = (deep_years(rows, radii=np.inf) for rows in (swept(lov, lov.grid), scouted[1]))
    assert dense - coarse
    assert dense <= coarse | found


def test_each_scout_is_sent_once_and_only_into_an_interval_that_could_hide_an_impactor(lov, scouted):
    attempts, approaches = scouted
    sigma = np.concatenate([lov.grid, attempts["sigma"]])
    assert len(np.unique(sigma)) == len(sigma) > 2 * len(lov.grid)
    interval = np.searchsorted(lov.grid, attempts["sigma"])
    assert (probability_between(lov.grid[interval - 1], lov.grid[interval]) > FLOOR).all()
    assert set(approaches["sigma"]) == set(attempts["sigma"][attempts["success"]])


def test_a_higher_floor_sends_only_some_of_the_same_scouts(lov, scouted):
    shallow = replace(lov, ip_floor=30 * FLOOR)
    attempts = scouting.scout(Checkpoints(shallow), jobs_of(shallow))[0]
    assert set() < set(attempts["sigma"]) < set(scouted[0]["sigma"])


def test_the_scouts_do_not_depend_on_how_the_intervals_are_shared_out(lov, scouted):
    jobs = jobs_of(lov)
    halves = [scouting.scout(Checkpoints(lov), jobs[(jobs["va_index"] > 11) == side]) for side in (False, True)]
    for whole, parts in zip(scouted, zip(*halves, strict=True), strict=False):
        assert np.concatenate(parts).tobytes() == whole.tobytes()
