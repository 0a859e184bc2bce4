"""Observing windows, against a plain ephemeris and against real observations."""

import json
from dataclasses import replace

import erfa
import numpy as np
import pandas as pd
import pytest

import lovflow
from lovflow.orbits.timescales import mjd_to_datetime, utc_date
from tests.helpers import cli_json, lovflow_cli

DAY = np.timedelta64(24 * 60, "m")


def apart_arcmin(place, ra_deg, dec_deg):
    return erfa.DR2AS / 60 * erfa.seps(*np.radians([float(place.ra_deg), float(place.dec_deg), ra_deg, dec_deg]))


@pytest.mark.parametrize(("first", "last"), [("2025-02-03", "2025-02-13"), ("2024-12-30", "2024-12-20")])
def test_a_window_spans_the_times_at_which_the_ephemeris_meets_the_limits(small, first, last):
    found = lovflow.windows(small, first, last, 23.2, station="G96", top=0, min_altitude_deg=40)
    places = lovflow.ephemeris(small, "G96", pd.date_range(*sorted((first, last)), freq="30min"), top=0)
    is_met = (
        (places.v_mag <= 23.2)
        & (places.elongation_deg >= 45)
        & (places.altitude_deg >= 40)
        & (places.sun_altitude_deg <= -12)
    )
    times = places.time.values[is_met.values]
    assert 0 < len(times) < places.sizes["place"] / 2
    (window,) = (found.isel(window=each) for each in range(found.sizes["window"]))
    assert abs(window.start.values - times[0]) < DAY / 48
    assert abs(window.end.values - times[-1]) < DAY / 48
    assert window.nights == len(np.unique(times.astype("datetime64[D]"))) < 10
    assert window.start <= window.time <= window.end
    assert (window.v_mag <= 23.2) & (window.altitude_deg >= 40) & (window.sun_altitude_deg <= -12)


def test_a_window_of_hours_before_an_impact_is_found(tracklet):
    found = lovflow.windows(tracklet, "2024-01-20T22:00", "2024-01-30", 18, station="K88", top=1)
    own = found.isel(window=(found.impactor == 0).values).isel(window=0)
    assert np.datetime64("2024-01-20T22:00") <= own.start.values < own.end.values < np.datetime64("2024-01-21T06:00")
    assert own.flying > 0.9, "the best time is before it may have hit"


def test_the_command_and_its_file_for_an_archive(small_store, small, tmp_path):
    words = "windows", small_store, "--from", "2024-11-01", "--to", "2024-12-01", "--limit-mag", 25, "--top", 1
    rows = cli_json(*words, "--archive", tmp_path / "a.txt")
    assert [(row["impactor"], row["start"] < row["end"]) for row in rows] == [(-1, True), (0, True)]
    lines = [line.split() for line in (tmp_path / "a.txt").read_text().splitlines()]
    assert [line[0] for line in lines] == sorted({line[0] for line in lines})
    place = lovflow.ephemeris(small, "500", lines[3][0], top=0).isel(place=0)
    assert apart_arcmin(place, *map(float, lines[3][1:])) < 1e-3
    assert "cannot be observed" in lovflow_cli(*words[:-3], 10).stdout
    steps = cli_json(
        "ephemeris",
        small_store,
        "--station",
        500,
        "--from",
        "2025-03-01",
        "--to",
        "2025-03-02",
        "--step",
        "12h",
        "--top",
        0,
    )
    assert [row["time"][8:13] for row in steps] == ["01T00", "01T12", "02T00"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("windows --from 2025 --to 2026", "give --limit-mag"),
        ("windows --from 2025 --limit-mag 20", "both --from and --to"),
        ("windows --from 2025 --to 2026 --limit-mag 20 --station QQQ", "not on the MPC's list"),
        ("windows --from 2025 --to 2700 --limit-mag 20", "--to: the time 2700-01-01 is outside the ephemeris"),
        ("windows --from 2025 --to 2026 --limit-mag nan", "--limit-mag must lie"),
        ("ephemeris --station 500 --from 2025 --to 2030", "the limit is 500; take a longer --step"),
        ("ephemeris --station 500 --from 2025 --to 2026 --step soon", "like 30s"),
        ("rule-out --station G96 --at 2025 --field 1 2 3 4", "no limiting magnitude"),
        ("rule-out --station QQQ --at 2025 --field 1 2 3 4 --limit-mag 20", "not on the MPC's list"),
        ("rule-out --station G96 --at 2700 --field 1 2 3 4 --limit-mag 20", "outside the ephemeris"),
        ("rule-out --station G96 --at 2025 --field 1 92 3 4 --limit-mag 20", "dec_deg must lie"),
        ("priorities --night 2700", "outside the ephemeris"),
    ],
)
def test_bad_input(tiny_store, words, cause):
    verb, *options = words.split()
    assert cause in lovflow_cli(verb, tiny_store, *options, status=2).stderr


@pytest.mark.slow
def test_2008_jl3(jl3):
    """lovflow 0.2.0's ephemeris gave V = 24.6 on 2027-03-19, at 92° from the Sun, and within 10″."""
    number = int(lovflow.open_results(jl3)["impactors"].ip.idxmax())
    rows = [
        row
        for row in cli_json("windows", jl3, "--from", 2027, "--to", 2028, "--limit-mag", 24.6, "--top", 1)
        if row["impactor"] == number
    ]
    assert rows[-1]["start"][:10] <= "2027-03-22" < "2027-04-25" < rows[-1]["end"] < "2027-05-02"
    assert rows[-1]["field_arcmin"] < 10
    then = lovflow.windows(jl3, time="2027-03-19T04:00", station="G96", top=1).isel(window=1)
    assert (float(then.v_mag), float(then.elongation_deg)) == pytest.approx((24.6, 92), abs=0.3)
    assert float(then.radius_997_arcsec) == pytest.approx(10, abs=2)
    at = "--station", "G96", "--at", "2027-03-19T04:00", "--field", float(then.ra_deg), float(then.dec_deg), 5, 5
    deep, shallow = (cli_json("rule-out", jl3, *at, "--limit-mag", limit)[number] for limit in (28, 20))
    assert deep["ip_after"] / deep["ip"] < 0.05 < 0.95 < shallow["ip_after"] / shallow["ip"]
    assert set(lovflow.windows(jl3, "2027-05-05", "2027-05-25", 25, top=1).impactor.values) == {-1}, (
        "it has hit by then"
    )
    past = lovflow.windows(jl3, "2007", "2009", 25, top=0)
    assert [str(past[key].values[0])[:7] for key in ("start", "end")] == ["2008-01", "2008-07"]
    (first,) = json.loads(lovflow_cli("priorities", jl3, "--night", "2027-04-20", "--format", "json").stdout)
    assert first["impactor"] == number, "the object is lost, so its impactor's field is the target"


def fitted(astrometry, store):
    last = astrometry.records["mjd_utc"][-1]
    settings = lovflow.Settings(as_of=utc_date(last + 1), until=utc_date(last + 40), points_per_side=4, densify="off")
    lovflow.run(astrometry, store, settings, workers=1)
    return store


def assert_is_foreseen(store, record, limit_mag):
    """There is a window on the night of an observation, whose field holds the observed position."""
    time, station = mjd_to_datetime(record["mjd_utc"]), str(record["station"])
    limits = {"station": station, "top": 0, "min_altitude_deg": 15}
    found = lovflow.windows(store, time - 20 * DAY, time + 20 * DAY, limit_mag, **limits)
    assert ((found.start.values - DAY / 24 <= time) & (time <= found.end.values + DAY / 24)).any()
    then = lovflow.windows(store, time=time, **limits).isel(window=0)
    assert apart_arcmin(then, record["ra_deg"], record["dec_deg"]) < then.field_arcmin / 2 + 3 / 60  # and its own error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "early_d", "limit_mag"),
    [
        ("2024YR4.rwo", 3, 22),
        ("2008JL3.obs", 1.5, 22),
        ("2015RN35.rwo", 20, 24),
        ("2024PT5.obs", 10, 23),
        ("2009FD.rwo", 400, 23),
    ],
)
def test_the_next_real_observation_is_in_a_window_and_in_its_field(reference_data, tmp_path, file, early_d, limit_mag):
    whole = lovflow.read(reference_data / "astrometry" / file)
    is_early = whole.records["mjd_utc"] < whole.records["mjd_utc"][0] + early_d
    early = replace(whole, records=whole.records[is_early], radar=whole.radar[:0])
    assert_is_foreseen(fitted(early, tmp_path / "s"), whole.records[~is_early][0], limit_mag)


@pytest.mark.slow
def test_the_precovery_of_1997_xf11(reference_data, tmp_path):
    arc, precovery = (
        lovflow.read(reference_data / f"astrometry/1997XF11_{part}.obs") for part in ("1997_1998", "1990_precovery")
    )
    store = fitted(arc, tmp_path / "s")
    found = lovflow.windows(store, "1997", "1985", 19.5, station="675", top=0)
    time = mjd_to_datetime(precovery.records["mjd_utc"][0])
    assert ((found.start.values < time) & (time < found.end.values)).sum() == 1
    assert (found.end.values - found.start.values).sum() < 12 * 365 * DAY / 4, "it is mostly out of reach"
    assert_is_foreseen(store, precovery.records[0], 19.5)
