"""Which small forces a run takes, and what it says of them."""

from dataclasses import replace

import numpy as np
import pytest

import lovflow
from lovflow.fit.yarkovsky import prior_au_d2
from lovflow.formats.toml import write_toml
from lovflow.prepare.lov_setup import sampled_lov
from lovflow.prepare.settings import continuing, digested, to_attrs
from lovflow.views.statements import forces_lines
from tests.fit.synthetic import observe, vector_at
from tests.helpers import MODEL, YR4, lovflow_cli

# A body of 8 m on the orbit of 2024 YR4, seen in three apparitions: long enough to fix the orbit, and not A2.
DRIFTING = replace(lovflow.read(YR4), h_mag=28.0, nongrav={"A2": 1.5e-12})
TWO_APPARITIONS = np.add.outer([60670.3, 60680.3, 60700.3, 60740.3, 62100.3, 62120.3], np.arange(4) / 48).ravel()


def prepared(source, start=None, **settings):
    settings = lovflow.Settings(**{"as_of": "2025-02-01", "until": "2033", "points_per_side": 2} | settings)
    return lovflow.stages.sample(source, settings, start=start).compute()


def sigmas_off(tree, truth):
    """How far the true orbit is from the solution, in the stored covariance."""
    lov = sampled_lov(tree)
    (vector,), (steps,) = lov.curve.points(np.zeros(1))
    slots = [*range(6), 7][: lov.curve.dimension]
    offset = vector_at(truth, MODEL, lov.curve.epoch_mjd_tdb) - vector
    return np.linalg.norm(np.linalg.solve(steps[:, slots].T, offset[slots]))


@pytest.fixture(scope="module")
def observed():
    return observe(DRIFTING, MODEL, TWO_APPARITIONS, sigma_arcsec=0.1)


@pytest.mark.parametrize(
    ("h_mag", "measured"),
    [(20.6, 4.6e-14), (19.1, 2.9e-14), (16.1, 3.5e-15), (17.2, 5.9e-15), (28.2, 1.16e-12)],
    ids=["Bennu", "Apophis", "Apollo", "1950 DA", "2009 BD"],
)
def test_the_prior_has_the_size_of_measured_values(h_mag, measured):
    assert 0.5 < measured / prior_au_d2(h_mag) < 1.5


def test_the_prior_goes_with_area_over_mass():
    assert prior_au_d2(10, 0.49, 7.76e10) == pytest.approx(4.6e-14, rel=0.01)
    assert prior_au_d2(None, 0.1) == pytest.approx(10 * prior_au_d2(None, 1))
    assert prior_au_d2(None, None, 1e6) == pytest.approx(10 * prior_au_d2(None, None, 1e9))
    assert prior_au_d2(None) is None


def test_auto_solves_for_a2_where_it_matters_and_then_holds_the_truth(observed):
    start = replace(DRIFTING, nongrav={})
    auto, off = (prepared(observed, start, yarkovsky=mode, asteroids=False, until="2060") for mode in (None, "off"))
    assert (auto["orbit"].solved, off["orbit"].solved) == (["A2"], [])
    assert sigmas_off(auto, DRIFTING) < 4.5 < sigmas_off(off, DRIFTING)
    assert float(auto["orbit"].covariance[6, 6]) ** 0.5 < 1.2 * auto.attrs["forces"]["a2_prior_au_d2"]
    assert "since that moves an encounter by" in forces_lines(auto.attrs)[0]
    assert "--yarkovsky off" in forces_lines(off.attrs)[0]


def test_auto_stays_in_six_dimensions_on_a_short_arc_and_solve_has_no_prior(observed):
    short, start = replace(observed, records=observed.records[:12]), replace(DRIFTING, nongrav={})
    assert prepared(short, start).attrs["forces"]["yarkovsky"] == "negligible"
    assert prepared(short, start)["orbit"].solved == []
    free, bound = prepared(short, start, solve="A2"), prepared(short, start, yarkovsky="prior")
    assert float(free["orbit"].covariance[6, 6]) > 1e4 * float(bound["orbit"].covariance[6, 6])
    assert float(bound["orbit"].covariance[6, 6]) ** 0.5 == pytest.approx(prior_au_d2(28), rel=0.3)
    # The LOV follows what the observations leave open, and not the A2 that changes nothing.
    assert abs(sampled_lov(bound).curve.points(np.zeros(1)).variations[0, 0, 7]) < 0.1 * prior_au_d2(28)


@pytest.mark.slow
def test_without_h_it_says_so(observed):
    tree = prepared(observed, until="2060")
    assert tree.attrs["forces"]["yarkovsky"] == "left_out"
    assert any("Yarkovsky effect is left out, since the input gives no H" in note for note in tree.attrs["notes"])
    for source in (observed, replace(lovflow.read(YR4), h_mag=None)):
        with pytest.raises(lovflow.InputError, match="needs the object's size, and the input gives no H"):
            prepared(source, yarkovsky="prior")


def test_a_published_orbit_is_run_as_it_is_with_a_warning_unless_the_prior_is_asked_for(tmp_path, catalogs):
    bennu = lovflow.read(catalogs / "Bennu.toml")
    without = replace(bennu, covariance=bennu.covariance[:6, :6], solved=(), nongrav={})
    (tmp_path / "b.toml").write_text(write_toml(without))
    done = lovflow_cli("run", tmp_path / "b.toml", "--out", tmp_path / "s", "--until", 2055, "--points-per-side", 2)
    assert "warning: 101955: the orbit's covariance has no A2" in done.stderr
    assert "Yarkovsky effect: not in the orbit's covariance" in done.stdout
    assert lovflow.open_results(tmp_path / "s")["orbit"].solved == []

    added = prepared(without, yarkovsky="prior", until="2055")
    assert (added["orbit"].solved, added.attrs["notes"]) == (["A2"], [])
    np.testing.assert_array_equal(added["orbit"].covariance[:6, :6], without.covariance)
    assert not prepared(lovflow.read(YR4)).attrs["notes"]
    assert prepared(bennu, yarkovsky="prior", until="2055").attrs["forces"]["yarkovsky"] == "solved"


@pytest.mark.parametrize(
    ("name", "asked", "count"),
    [("Apophis-2021", None, 16), ("Apophis-2021", False, 0), (YR4.stem, None, 0), (YR4.stem, True, 16)],
)
def test_the_asteroids_attract_where_they_matter_unless_told_otherwise(catalogs, name, asked, count):
    tree = prepared(lovflow.read(catalogs / f"{name}.toml"), asteroids=asked)
    model = sampled_lov(tree).model
    assert (len(model.asteroids), model.asteroid_file, tree.attrs["forces"]["asteroids"]) == (count, None, bool(count))
    assert ("asteroids" in tree.attrs["force_model"]) == bool(count)


@pytest.mark.parametrize("had_asteroids", [False, True])
def test_a_store_of_the_first_release_keeps_its_forces_and_its_digests(had_asteroids):
    stored = to_attrs(lovflow.Settings(as_of="2025", until="2030", asteroids=had_asteroids))
    added = "asteroid_file", "yarkovsky", "weights", "debias", "method", "samples", "station_sigma", "observed_until"
    stored = {key: value for key, value in stored.items() if key not in (*added, "budget")}
    for given in (lovflow.Settings(), lovflow.Settings(asteroids=had_asteroids)):
        settings = continuing(given, stored, "s")
        assert (settings.yarkovsky, settings.asteroid_file) == ("off", "jpl" if had_asteroids else None)
        assert settings.method == "lov"
        assert digested(settings) == stored
    for other in ({"yarkovsky": "auto"}, {"asteroids": not had_asteroids}):
        with pytest.raises(lovflow.InputError, match="made with other settings"):
            continuing(lovflow.Settings(**other), stored, "s")
