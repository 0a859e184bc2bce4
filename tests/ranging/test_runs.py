"""Ranging as its users meet it."""

import json
import logging
from dataclasses import replace

import erfa
import numpy as np
import pytest

import lovflow
from lovflow.cli.pictures import Kind
from lovflow.dynamics.propagation import propagate
from lovflow.fit.weights import covariance_arcsec2
from lovflow.orbits.timescales import mjd_to_datetime
from tests.fit.synthetic import APOLLO, nights, observe
from tests.formats import forms
from tests.formats.samples import read_risk_table, write
from tests.helpers import MODEL, YR4
from tests.ranging.arcs import begun, bx1, first, month_of, ranged
from tests.released.recipe import output_of


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("ranging") / "s"
    lovflow.run(bx1(3), path, lovflow.Settings(as_of="2024-01-20.92", until="2027", samples=1000))
    return path


def test_the_first_tracklet_of_2024_bx1_can_hit(store):
    listing = output_of("impactors", store)
    for words in ("Method: ranging, since", "Prior: uniform in range", "is not significant", "Counted apart"):
        assert words in listing
    (row,) = json.loads(output_of("impactors", store, "--format", "json"))
    assert row["ip_low"] < row["ip"] < row["ip_high"] < 1.1 * row["ip"]
    assert 0.0033 / 2 < row["ip"] < 0.0033 * 2  # from a plain grid of 100 × 100
    assert row["time"].startswith("2024-01-21")  # it fell at 00:33
    samples = lovflow.open_results(store)["ranging"].to_dataset()
    assert float(samples.weight[samples.impactor == 0].sum()) == pytest.approx(row["ip"])
    assert samples.weight.groupby(samples.late).sum().values == pytest.approx([1, 1])


@pytest.mark.slow
def test_every_reader_and_export_works(store, tmp_path):
    assert "No LOV" in output_of("status", store)
    assert json.loads(output_of("risk-list", store, "--format", "json"))[0]["method"] == "ranging"
    assert len(json.loads(output_of("approaches", store, "--format", "json"))) > 1000
    assert len(lovflow.read_table(store, "ranging")) == len(lovflow.read_table(store, "samples"))
    risk = write(tmp_path, output_of("impactors", store, "--format", "risk"))
    assert len(read_risk_table(risk).rows) == 1
    assert "1 matched" in output_of("compare", store, risk)
    output_of("report", store, "--out", tmp_path / "r.html")
    assert (tmp_path / "r.html").read_text().count("<img") == 6
    results = lovflow.open_results(store)
    assert all(getattr(lovflow.plots, kind)(results).axes for kind in Kind if kind not in ("map", "history"))


def test_the_representative_hits_at_its_time(store):
    results = lovflow.open_results(store)
    orbit = lovflow.representative(results)
    propagation = propagate(MODEL, orbit.epoch_mjd_tdb, orbit.vector[None], orbit.epoch_mjd_tdb + 1)
    assert (propagation.fate[0], propagation.end_mjd_tdb[0]) == (
        2,
        pytest.approx(results["impactors"].mjd_tdb.item(), abs=1e-4),
    )
    assert orbit.h_mag > results["orbit"].h_mag + 5  # those that hit are near, and so are small


def test_the_checks_agree(store):
    count = lovflow.monte_carlo(store, samples=10_000)
    assert count.hits[0] > 15
    assert count.verdict[0] == "agrees"
    audit = lovflow.audit(store, samples=5000)
    assert (audit["stretches"].impactor[0], audit["recounts"].verdict.item()) == (0, "agrees")
    pytest.importorskip("assist")
    assert lovflow.verify(store).confirmed.all()


def test_the_stages_of_the_lov_say_that_there_is_none(store, caplog):
    with pytest.raises(lovflow.InputError, match="computed by ranging"):
        lovflow.stages.search(lovflow.open_results(store)).compute()
    with caplog.at_level(logging.INFO, "lovflow"):
        assert lovflow.densify_store(store).status.item() == "complete"
    assert "no LOV to densify" in caplog.text


@pytest.mark.slow
def test_the_choice_of_method():
    def method(astrometry, **settings):
        return begun(astrometry, **settings).attrs["method"]

    assert [method(bx1(4)), method(bx1(4), lov="linear"), method(bx1(4), method="lov")] == ["ranging", "lov", "lov"]
    assert method(observe(APOLLO, MODEL, nights(0, 5, 10, 20))) == "lov"
    with pytest.raises(lovflow.InputError, match='contradicts `lov="linear"`'):
        lovflow.Settings(method="ranging", lov="linear")
    with pytest.raises(lovflow.InputError, match="needs the observations"):
        lovflow.stages.ranging(lovflow.read(YR4))


@pytest.mark.slow
def test_both_methods_agree_on_a_likely_impact(tmp_path):
    by_line = lovflow.run(bx1(7), tmp_path / "s", month_of(bx1(7), method="lov")).ip.item()
    assert ranged(bx1(7)).attrs["summary"]["ip"] == pytest.approx(by_line, rel=0.02)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [(forms.BX1[:2], "needs 3 optical ones"), ([(day, *forms.BX1[0][1:]) for day, *_ in forms.BX1], "show no motion")],
)
def test_what_is_no_tracklet_is_refused(tmp_path, rows, cause):
    with pytest.raises(lovflow.InputError, match=cause):
        lovflow.run(write(tmp_path, forms.obs80(rows)), tmp_path / "s")


@pytest.mark.slow
def test_a_nights_list_is_ranked(tmp_path):
    def slower(factor):
        return [(f"{20.9 + factor * (float(day) - 20.9):.5f}", *rest) for day, *rest in forms.BX1[:3]]

    tracklets = {"slow": slower(40), "first3": forms.BX1[:3], "pair": forms.BX1[:2], "first4": forms.BX1[:4]}
    night = write(tmp_path, "".join(forms.obs80(rows, name=f"     {name}") for name, rows in tracklets.items()))
    listed = lovflow.run(night, tmp_path / "s", month_of(bx1(3)))
    assert listed.object.values.tolist() == ["first4", "first3", "slow", "pair"]
    assert listed.status.values.tolist() == 3 * ["complete"] + ["failed"]
    assert 0 == listed.ip[2] < listed.ip_high[2] < 1e-3
    assert "no sample hits, so the IP is below" in output_of("impactors", tmp_path / "s", "--object", "slow")
    assert "30-day IP" in output_of("risk-list", tmp_path / "s", error="pair")


def apart_arcsec(place, record):
    return erfa.DR2AS * erfa.seps(*np.radians([place.ra_deg, place.dec_deg, record["ra_deg"], record["dec_deg"]]))


def test_ephemeris__the_impactors_part_of_the_sky_holds_the_next_position(store):
    record = bx1(4).records[3]
    whole, hitting = (
        lovflow.ephemeris(store, "k88", mjd_to_datetime(record["mjd_utc"])).isel(place=at) for at in (0, 1)
    )
    assert (whole.impactor, hitting.impactor) == (-1, 0)
    assert apart_arcsec(hitting, record) < min(hitting.radius_95_arcsec, apart_arcsec(whole, record))
    assert float(hitting.v_mag) == pytest.approx(record["magnitude"] + 0.28, abs=0.4)  # from G to V
    assert whole.altitude_deg > 80 > 0 > whole.sun_altitude_deg


def test_ephemeris__command(store):
    words = "ephemeris", store, "--station", "500", "--at", "2024-01-20T22:30", "2024-02-01"
    assert output_of(*words).count("impactor 0") == 2
    after = json.loads(output_of(*words, "--format", "json"))[-1]
    assert (after["flying"], after["ra_deg"]) == (0, None)
    for station, time, cause in (("C51", "2024", "no fixed site"), ("K88", "noon", "`times`: 'noon' is not")):
        with pytest.raises(lovflow.InputError, match=cause):
            lovflow.ephemeris(store, station, time)


def test_ephemeris__of_a_lov_is_the_nominals_with_the_linear_uncertainty(small_store):
    orbit, mjd_utc = lovflow.read(YR4), np.array([60720.2, 60720.2 + 1 / 1440])
    places = lovflow.ephemeris(small_store, "G96", mjd_to_datetime(mjd_utc[0]))
    now, later = observe(orbit, MODEL, mjd_utc, seed=None).records
    whole = places.isel(place=0)
    assert apart_arcsec(whole, now) < 0.01
    assert float(whole.rate_arcsec_min) == pytest.approx(apart_arcsec(whole, later), rel=0.02)
    steps = orbit.elements + np.linalg.cholesky(orbit.covariance).T
    moved = [observe(replace(orbit, elements=each), MODEL, mjd_utc[:1], seed=None).records[0] for each in steps]
    total_arcsec = np.linalg.norm([apart_arcsec(whole, each) for each in moved])
    assert float(np.hypot(whole.sigma_major_arcsec, whole.sigma_minor_arcsec)) == pytest.approx(total_arcsec, rel=0.05)
    assert (places.sigma_major_arcsec[1:] < whole.sigma_major_arcsec).all()


IMPACTORS = ["2008TC3.obs", "2024BX1.obs", "2019MO.obs", "2023CX1_first32.psv", "2024XA1.psv"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "count", "ip"),
    [
        *(("2008TC3.obs", count, ip) for count, ip in ((4, 0.036), (6, 0.975), (8, 0.987))),
        *(("2019MO.obs", count, ip) for count, ip in ((-4, 0.0013), (7, 1))),
        ("neocp_CEKWD72.obs", 99, 6e-5),
    ],
)
def test_real_arcs_against_a_plain_grid(reference_data, file, count, ip):
    whole = lovflow.read(reference_data / "astrometry" / file)
    arc = first(whole, count) if count > 0 else replace(whole, records=whole.records[whole.records["station"] == "T08"])
    assert ranged(arc).attrs["summary"]["imminent_ip"] == pytest.approx(ip, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("file", IMPACTORS)
def test_an_impactor_is_found_early_and_its_next_position_is_foreseen(reference_data, tmp_path, file):
    whole = lovflow.read(reference_data / "astrometry" / file)
    for count in (3, 4, 6):
        store, following = tmp_path / str(count), whole.records[count]
        assert lovflow.run(first(whole, count), store, month_of(first(whole, count))).ip.item() > 0
        places = lovflow.ephemeris(store, following["station"], mjd_to_datetime(following["mjd_utc"]))
        own_arcsec = 3 * np.sqrt(covariance_arcsec2(whole.records)[count].trace())
        assert any(
            apart_arcsec(place := places.isel(place=at), following) < np.hypot(place.radius_997_arcsec, own_arcsec)
            for at in range(places.sizes["place"])
        )


@pytest.mark.slow
def test_main_belt_tracklets_raise_no_alarm(reference_data, tmp_path):
    night = reference_data / "astrometry" / "digest2_tracklets.obs"
    listed = lovflow.run(night, tmp_path / "s", lovflow.Settings(as_of="2021", until="2040", samples=5000))
    assert listed.sizes["object"] == 10
    assert (listed.ip < 1e-3).all()
