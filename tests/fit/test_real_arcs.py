"""The weights and the test for forces on real astrometry. `test_every_optical_file` counts false detections."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import lovflow
from benchmarks.honest_weights import FILES, distance, distances
from lovflow.prepare.forces import fit_astrometry
from lovflow.prepare.input_options import until_date
from lovflow.prepare.settings import dated

pytestmark = pytest.mark.slow
SETTINGS = dated(lovflow.Settings(as_of="2026-04-01"))


@pytest.fixture
def cases(reference_data):
    if not (folder := reference_data.parent / "cases").is_dir():
        pytest.skip("needs the folder cases beside the reference data")
    return folder


def impacts_of_2032(path, store, **settings):
    lovflow.run(
        path, store, lovflow.Settings(as_of="2026-04-01", until="2033", densify="paper", ip_star=1e-6, **settings)
    )
    table = lovflow.read_table(store, "impactors")
    return {body: table.ip[table["body"] == body].sum() for body in ("Earth", "Moon")}


def test_early_orbits_are_as_far_from_the_whole_arcs_as_chance_allows(reference_data):
    found = [each for name in FILES for each in distances(reference_data / "astrometry" / name)]
    for level in (0.5, 0.1, 0.01):
        beyond = sum(each.chance < level for each in found)
        assert stats.binom.sf(beyond - 1, len(found), level) > 0.05, level


def test_a_dark_comet_is_found_where_it_was_seen_later(cases):
    early = fit_astrometry(lovflow.read(cases / "dark-comet-2003RM.obs"), SETTINGS, None)
    assert early.orbit.nongrav["A2"] == pytest.approx(2.2e-12, rel=0.1, abs=0)
    whole = fit_astrometry(lovflow.read(*cases.glob("dark-comet-2003RM*.obs")), SETTINGS, None)
    assert whole.used.mean() > 0.95
    assert distance(early, whole).chance > 0.05


def test_the_mpcs_file_of_2024_yr4_clears_the_earth(reference_data, tmp_path):
    path = reference_data / "astrometry" / "2024YR4_to_2025-05.obs"
    assert impacts_of_2032(path, tmp_path / "may")["Earth"] < 1e-6
    before, after = (impacts_of_2032(path, tmp_path / day, observed_until=day) for day in ("2025-02-18", "2025-02-21"))
    assert after["Earth"] < 0.01 < before["Earth"]  # the threshold of Torino 3


@pytest.mark.parametrize(
    ("day", "body", "low", "high"),
    [
        ("2025-02-07", "Earth", 0.01, 0.05),
        ("2025-02-18", "Earth", 0.01, 0.05),
        ("2025-02-24", "Earth", 0, 1.5e-4),
        ("2026-01-01", "Moon", 0.025, 0.06),
    ],
)
def test_2024_yr4_with_stated_sigmas_follows_the_centres(cases, tmp_path, day, body, low, high):
    assert low <= impacts_of_2032(cases / "2024YR4-stated.psv", tmp_path / "s", observed_until=day)[body] < high


def test_the_orbit_of_2026_lies_within_each_earlier_days_uncertainty(cases, tmp_path):
    astrometry = lovflow.read(cases / "2024YR4-stated.psv")
    whole = fit_astrometry(astrometry, SETTINGS, None)
    for day in ("2025-01-28", "2025-02-07", "2025-02-18", "2025-02-24", "2026-01-01"):
        early = fit_astrometry(until_date(astrometry, replace(SETTINGS, observed_until=day)), SETTINGS, None)
        assert distance(early, whole).chance > 0.01, day

    lovflow.run(astrometry, tmp_path / "s", replace(SETTINGS, until="2033", points_per_side=5, densify="off"))
    approaches = lovflow.read_table(tmp_path / "s", "approaches")
    lunar = approaches[(approaches["body"] == "Moon") & (approaches.mjd_tdb > 63000)]
    sigma_km, nominal_km = np.polyfit(lunar.sigma, lunar.distance_km, 1)
    assert abs(sigma_km) < 1400
    assert nominal_km == pytest.approx(22_900, abs=2 * 800)  # arXiv 2605.20498
