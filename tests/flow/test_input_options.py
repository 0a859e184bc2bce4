"""The options that change the input: a station's sigma, the object's size, and the end of the arc."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import lovflow
from lovflow.prepare.settings import digested, from_attrs, to_attrs
from tests.fit.synthetic import APOLLO, as_psv, nights, observe
from tests.formats.samples import write
from tests.helpers import MODEL, SMALL, YR4, lovflow_cli
from tests.ranging.arcs import bx1, month_of

QUICK = {"as_of": "2025-02-01", "until": "2033", "points_per_side": 20, "densify": "off", "asteroids": False}


@pytest.fixture(scope="module")
def arc():
    """Simulated with errors of 0.02 arcsec, from a station that is assumed to have 0.6."""
    return observe(APOLLO, MODEL, nights(0, 3, 6, 10, 15, 20), stations=("J95",), sigma_arcsec=0.02)


@pytest.fixture
def arc_file(arc, tmp_path):
    return write(tmp_path, as_psv(arc), "arc.psv")


def fit(*words):
    return lovflow_cli("fit", *words)


def test_fit_prints_residuals_beside_sigmas_and_warns_when_assumed_sigmas_decide(arc_file, tmp_path):
    assumed = fit(arc_file, "--out", tmp_path / "assumed.toml").stderr
    assert re.search(r"J95 +18 +18 +0\.0[12]\d +0\.60\d +the table of stations", assumed)
    assert "the weights, and not the data, decide" in assumed
    assert "--station-sigma J95=ARCSEC" in assumed
    given = fit(arc_file, "--station-sigma", "j95=0.06", "--out", tmp_path / "given.toml").stderr
    assert re.search(r"J95 +18 +18 +0\.0[12]\d +0\.0[67]\d +--station-sigma", given)
    assert "decide" not in given
    before, after = (lovflow.read(tmp_path / f"{name}.toml").covariance[0, 0] for name in ("assumed", "given"))
    assert np.sqrt(before / after) == pytest.approx(10, rel=0.2)


def test_usual_residuals_give_no_warning(tmp_path):
    arc = observe(APOLLO, MODEL, nights(0, 3, 6, 10, 15, 20), stations=("J95",), sigma_arcsec=0.2)
    assert "decide" not in fit(write(tmp_path, as_psv(arc))).stderr


def test_a_station_that_no_observation_has_gives_a_warning(arc_file, caplog):
    lovflow.stages.sample(lovflow.read(arc_file), lovflow.Settings(station_sigma={"J59": 0.1}))
    assert "`station_sigma` J59 has no effect" in caplog.text


def test_observed_until_gives_the_fit_of_the_shorter_file(arc, arc_file, tmp_path):
    shorter = write(tmp_path, as_psv(replace(arc, records=arc.records[:12])), "shorter.psv")
    cut = fit(arc_file, "--observed-until", "2023-03-12")  # the day of the fifth night
    assert cut.stdout == fit(shorter).stdout
    assert "6 after --observed-until 2023-03-12" in cut.stderr


def test_observations_after_as_of_give_a_warning_that_names_the_option(arc, tmp_path):
    settings = lovflow.Settings(**QUICK | {"as_of": "2023-03-08"})
    notes = lovflow.stages.sample(arc, settings).compute().attrs["notes"]
    assert any("6 observations, up to 2023-03-17" in note and "--observed-until 2023-03-08" in note for note in notes)
    lovflow.run(arc, tmp_path / "s", replace(settings, observed_until="2023-03-08"))
    results = lovflow.open_results(tmp_path / "s")
    assert results["observations"].used.size == 12
    assert not any("--observed-until" in note for note in results.attrs["notes"])


@pytest.mark.parametrize(
    ("source", "cause"), [(None, "too few observations.*18 after `observed_until"), (YR4, "needs the observations")]
)
def test_observed_until_is_refused_where_it_leaves_nothing_to_fit(arc, source, cause, tmp_path):
    with pytest.raises(lovflow.InputError, match=cause):
        lovflow.run(source or arc, tmp_path / "s", lovflow.Settings(**QUICK, observed_until="2020"))


@pytest.mark.slow
def test_a_diameter_reaches_the_energy_and_the_scales(tmp_path):
    found = []
    for diameter_m in (60, 120):  # the same store, so the second must replace the first
        lovflow.run(YR4, tmp_path / "s", lovflow.Settings(**QUICK), diameter_m=diameter_m)
        table = lovflow.read_table(tmp_path / "s", "impactors")
        found.append(table[table["body"] == "Earth"].iloc[0])
        assert lovflow.risk_list(tmp_path / "s").diameter_km.item() == diameter_m / 1000
    assert found[1].energy_mt / found[0].energy_mt == pytest.approx(8)
    assert found[1].palermo - found[0].palermo == pytest.approx(0.8 * np.log10(8))


@pytest.mark.slow
def test_a_size_reaches_the_fitted_orbit_and_the_yarkovsky_prior(arc_file, tmp_path):
    start = write(tmp_path, fit(arc_file, "--diameter-m", "100", "--h-mag", "22.5").stdout, "start.toml")
    assert (lovflow.read(start).diameter_km, lovflow.read(start).h_mag) == (0.1, 22.5)

    def prior_au_d2(*options):
        orbit = lovflow.read(write(tmp_path, fit(arc_file, "--yarkovsky", "prior", *options).stdout, "fitted.toml"))
        return np.sqrt(orbit.covariance[6, 6]), orbit.diameter_km

    of_start = prior_au_d2("--orbit", start)
    assert of_start == pytest.approx(prior_au_d2("--diameter-m", "100"), rel=1e-3, abs=0)
    assert prior_au_d2("--orbit", start, "--diameter-m", "50") == pytest.approx(
        (2 * of_start[0], 0.05), rel=1e-3, abs=0
    )
    assert prior_au_d2("--h-mag", "25")[0] / prior_au_d2("--h-mag", "20")[0] == pytest.approx(10, rel=1e-3)


@pytest.mark.slow
def test_a_diameter_reaches_the_energy_of_a_ranged_object(tmp_path):
    lovflow.run(bx1(7), tmp_path / "s", month_of(bx1(7), method="ranging"), diameter_m=10)
    impactor = lovflow.read_table(tmp_path / "s", "impactors").iloc[0]
    joules = np.pi / 6 * 10**3 * 2600 * (1000 * impactor.speed_km_s) ** 2 / 2
    assert impactor.energy_mt == pytest.approx(joules / 4.184e15, rel=0.01)
    lovflow_cli("report", tmp_path / "s", "--plots", 0, "--out", tmp_path / "r.html")
    assert "10 m, as the input gives it" in (tmp_path / "r.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("count", "size", "cause"),
    [(2, {"h_mag": 20}, "exactly one object"), (1, {"diameter_m": 0}, "between"), (1, {"h_mag": np.nan}, "between")],
)
def test_a_size_is_refused_before_any_work(count, size, cause, tmp_path):
    orbits = [replace(lovflow.read(YR4), name=f"clone {number}") for number in range(count)]
    with pytest.raises(lovflow.InputError, match=cause):
        lovflow.run(orbits, tmp_path / "s", lovflow.Settings(**SMALL), **size)
    assert not (tmp_path / "s").exists()


def test_settings_take_numbers_as_numpy_and_floats_give_them():
    plain = lovflow.Settings(points_per_side=3, k_max=3, asteroids=False, delta=0.5, station_sigma=("274=0.05",))
    given = lovflow.Settings(
        points_per_side=np.int64(3), k_max=3.0, asteroids=np.False_, delta=np.float32(0.5), station_sigma={274: 0.050}
    )
    assert json.dumps(digested(given)) == json.dumps(digested(plain))
    assert from_attrs(json.loads(json.dumps(to_attrs(given)))) == plain


@pytest.mark.parametrize(
    "wrong",
    [
        {"asteroids": "no"},
        {"scaled": None},
        {"k_max": 2.5},
        {"samples": "1000"},
        {"ip_star": None},
        {"points_per_side": np.inf},
        {"solve": 2},
        {"debias": 1},
        {"station_sigma": "274"},
        {"station_sigma": "274=0"},
        {"station_sigma": ["274=1", "274=2"]},
        {"observed_until": "yesterday"},
    ],
    ids=str,
)
def test_settings_refuse_what_they_cannot_convert(wrong):
    with pytest.raises(lovflow.InputError):
        lovflow.Settings(**wrong)
