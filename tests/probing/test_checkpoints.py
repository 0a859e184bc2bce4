"""The shortcuts to a point of the LOV, against its propagation from the epoch."""

import numpy as np
import pytest

import lovflow
from lovflow.dynamics import native
from lovflow.orbits.fate import Fate
from lovflow.prepare.lov_setup import sampled_lov
from lovflow.probing.checkpoints import Checkpoints
from lovflow.probing.tracks import track_rows
from lovflow.probing.trails import trails_of
from tests.helpers import YR4


def lov_of(file, until):
    settings = lovflow.Settings(until=until, asteroids=False, yarkovsky="off")
    return sampled_lov(lovflow.stages.sample(lovflow.read(file), settings).compute())


@pytest.fixture(scope="module")
def lov():
    return lov_of(YR4.with_name("2000SG344-2002.toml"), "2110")


def propagated(checkpoints, sigma, trails=None):
    """To the last checkpoint: the tracks, how many checkpoints were skipped, and the error in σ at the end."""
    lov = checkpoints.lov
    start = np.full(len(sigma), lov.curve.epoch_mjd_tdb + lov.checkpoint_d[-1])
    tracks = checkpoints.from_latest(sigma, start, np.inf, 1, trails or [None] * len(sigma)).tracks
    exact = lov.from_epoch(sigma, columns=1, tracked=True).tracks[:, -1, :, :3]
    error = np.linalg.norm(tracks[:, -1, 0, :3] - exact[:, 0], axis=1) / np.linalg.norm(exact[:, 1], axis=1)
    return tracks, np.isfinite(tracks[:, :, 0, 0]).argmax(axis=1), np.nanmax(error)


def scouts_in(lov, first, last):
    sigma = lov.grid[first : last + 1]
    for _ in range(3):
        sigma = np.union1d(sigma, (sigma[:-1] + sigma[1:]) / 2)
    return sigma


def test_the_shortcut_is_as_good_as_propagating_from_the_epoch(lov):
    _, skipped, error = propagated(Checkpoints(lov), np.linspace(-2.9, 2.9, 100))
    assert skipped.min() > 10
    assert error < 3e-8


def test_between_scouts_it_is_shorter_and_as_good(lov):
    sigma = np.linspace(*lov.grid[[2400, 2410]], 42)[1:-1]
    before = propagated(Checkpoints(lov), sigma)[1]
    _, skipped, error = propagated(Checkpoints(lov, scouts=scouts_in(lov, 2400, 2410)), sigma)
    assert (skipped >= before).all()
    assert skipped.mean() > before.mean() + 1
    assert error < 3e-8


def test_an_interval_is_cut_at_a_scout_which_flies_only_its_last_years(lov):
    scouts = np.setdiff1d(scouts_in(lov, 2400, 2403), lov.grid)
    checkpoints, step = Checkpoints(lov, scouts=scouts), scouts[1] - scouts[0]
    assert checkpoints.middle(scouts[3] + 2.2 * step, scouts[3] - 2 * step) == scouts[3]
    assert checkpoints.middle(scouts[3], scouts[4]) == (scouts[3] + scouts[4]) / 2
    tracks, skipped, error = propagated(checkpoints, scouts)
    assert (skipped[np.isfinite(tracks[:, -1, 0, 0])] == len(lov.checkpoint_d) - 2).all()
    assert error < 3e-8


def test_between_a_searchs_own_points_it_is_shorter_and_as_good(lov):
    checkpoints, sigma = Checkpoints(lov), np.linspace(*lov.grid[[2400, 2410]], 42)[1:-1]
    limit, ends = np.full(len(sigma), len(lov.checkpoint_d)), (sigma - 1e-7, sigma + 3e-7)
    pairs = list(zip(*(trails_of(end, propagated(checkpoints, end)[0], limit) for end in ends), strict=True))
    _, skipped, error = propagated(checkpoints, sigma, pairs)
    assert skipped.mean() > propagated(checkpoints, sigma)[1].mean() + 3
    assert error < 3e-8


def test_tracks_that_are_handed_on_save_flights_and_change_no_bit(lov):
    nodes, scouts = lov.grid[2398:2406], np.setdiff1d(scouts_in(lov, 2400, 2403), lov.grid)
    scouted = Checkpoints(lov, scouts=scouts).scouted(scouts)[0]
    known = [(nodes, lov.from_epoch(nodes, tracked=True)), (scouts, scouted)]
    rows = np.concatenate([track_rows(lov, sigma, propagation.tracks) for sigma, propagation in known])
    sigma = np.linspace(*lov.grid[[2400, 2403]], 18)[1:-1]
    anew, before = propagated(Checkpoints(lov, scouts=scouts), sigma)[0], native.tally["propagations"]
    assert np.array_equal(propagated(Checkpoints(lov, [rows], scouts), sigma)[0], anew, equal_nan=True)
    assert native.tally["propagations"] - before == 2 * len(sigma)  # each by the shortcut, and from the epoch


def test_probes_that_share_a_flight_get_what_they_would_alone():
    """One orbit hits in December 2032, and the windows end before, at and after that."""
    checkpoints = Checkpoints(lov_of(YR4, "2060"))
    sigma, start = np.repeat([1.0625, 0.8133], 4), np.tile([62000.0, 63500, 66000, 70000], 2)
    together = checkpoints.from_latest(sigma, start, start + 3000 * (start > 66000) + 1000, 1)
    assert together.fate.tolist()[:4] == [Fate.COMPLETED, *[Fate.HIT_EARTH] * 3]
    for row, first in enumerate(start):
        alone = checkpoints.from_latest(sigma[[row]], start[[row]], first + 3000 * (first > 66000) + 1000, 1)
        own = together.encounters.take(together.encounters.orbit == row)
        assert (together.fate[row], together.end_mjd_tdb[row]) == (alone.fate[0], alone.end_mjd_tdb[0])
        assert np.array_equal(own.states, alone.encounters.states)
