import itertools
import json
import re

import numpy as np
import pytest

from lovflow.fit import photometry
from lovflow.fit.station_weights import tabulated_arcsec
from lovflow.fit.weights import covariance_arcsec2
from lovflow.orbits.observations import blank_observations
from lovflow.orbits.timescales import datetime_to_mjd


def records(count=1, **fields):
    made = blank_observations(count)
    for name, value in {"mjd_utc": 60000, "station": "123", "technique": "C", **fields}.items():
        made[name] = value
    return made


@pytest.mark.parametrize(
    ("fields", "sigma_arcsec"),
    [
        ({}, 1.0),
        ({"catalog": "V"}, 0.6),
        ({"technique": "B", "catalog": "X"}, 0.6),
        ({"station": "F51"}, 0.2),
        ({"station": "703"}, 0.8),
        ({"station": "703", "mjd_utc": 56000}, 1.0),
        ({"station": "H01", "catalog": "L"}, 0.3),
        ({"station": "691", "technique": "A", "mjd_utc": 44000}, 2.5),
        ({"technique": "", "mjd_utc": 30000}, 5.0),
        ({"technique": "P", "mjd_utc": 10000}, 10.0),
        ({"technique": ""}, 1.0),
        ({"technique": "", "mjd_utc": 49000}, 2.5),
        ({"technique": "", "mjd_utc": 49000, "station": "691"}, 0.6),
        ({"technique": "", "mjd_utc": 51000, "catalog": "c"}, 1.0),
        ({"technique": "S", "station": "249", "geocentric_km": 1e6}, 60.0),
        ({"technique": "M"}, 3.0),
        ({"technique": "S", "station": "C57", "geocentric_km": 1e5}, 1.5),
        ({"technique": "S", "station": "C51", "geocentric_km": 4e3}, 1.0),
        ({"technique": "A", "resolution_arcsec": 60}, 30.0),
        ({"reported_rms_arcsec": 0.35}, 0.35),
        ({"reported_rms_arcsec": 0.013}, 0.2),
        ({"reported_rms_arcsec": 0.013, "station": "T12"}, 0.1),
    ],
)
def test_covariance__lone_observation(fields, sigma_arcsec):
    np.testing.assert_allclose(covariance_arcsec2(records(**fields))[0], sigma_arcsec**2 * np.eye(2))


def test_covariance__same_night():
    night = 60000 + np.arange(12) / 100
    made = records(17, mjd_utc=[*night, *night[:4], 60001], station=12 * ["123"] + 4 * ["456"] + ["123"])
    np.testing.assert_allclose(covariance_arcsec2(made)[:, 0, 0], 12 * [3] + 5 * [1])


def test_covariance__excluded_observations_do_not_weaken_their_night():
    made = records(12, mjd_utc=60000 + np.arange(12) / 100, selection=8 * [-1] + 4 * [0])
    np.testing.assert_allclose(covariance_arcsec2(made)[:8, 0, 0], 2)


def test_covariance__own_sigmas_are_final():
    made = records(12, sigma_arcsec=[0.05, 4.33], reported_rms_arcsec=1)
    np.testing.assert_allclose(covariance_arcsec2(made), 12 * [np.diag([0.05**2, 4.33**2])])


def test_covariance__reported_correlation():
    made = records(reported_rms_arcsec=[0.1, 0.5], reported_correlation=-0.6)
    np.testing.assert_allclose(covariance_arcsec2(made)[0], [[0.04, -0.03], [-0.03, 0.25]])


def test_covariance__as_stated_has_no_floor_and_no_factor_for_the_night():
    night = {"mjd_utc": 60000 + np.arange(12) / 100, "resolution_arcsec": 1}
    made = records(12, reported_rms_arcsec=[0.01, 0.05], **night)
    made["reported_rms_arcsec"][-1] = np.nan
    covariance = covariance_arcsec2(made, np.ones((12, 2)), as_stated=True)
    np.testing.assert_allclose(covariance[:-1], 11 * [np.diag([0.01**2, 0.05**2])])
    np.testing.assert_allclose(covariance[-1], covariance_arcsec2(made, np.ones((12, 2)))[-1])


@pytest.mark.parametrize(
    ("fields", "clock_s"),
    [({}, 1), ({"reported_time_rms_s": 10}, 10), ({"reported_time_rms_s": 0}, 0), ({"sigma_arcsec": 1}, 0)],
)
def test_covariance__a_clock_errs_along_the_track_alone(fields, clock_s):
    along, across = np.array([0.6, 0.8]), np.array([0.8, -0.6])
    (covariance,) = covariance_arcsec2(records(**fields), 5 * along[None])
    assert (along @ covariance @ along, across @ covariance @ across) == pytest.approx((1 + (5 * clock_s) ** 2, 1))


def test_every_rule_of_orbfits_table(reference_data):
    form = r"(\w+) +t=(\S+) +c=(\S+) +p=(\S*) +> +([-\d]*) +< +([-\d]*) +@ +([\d.]+)"
    rules = re.findall(form, (reference_data / "published" / "vfcc17.rules").read_text())
    assert len(rules) > 70
    for station, techniques, catalogs, programs, after, before, sigma in rules:
        mjd_utc = datetime_to_mjd(before) - 1 if before else datetime_to_mjd(after) + 1 if after else 60000
        for technique, catalog in itertools.product(techniques.replace("*", "S"), catalogs.replace("*", "z")):
            made = records(
                station=station, technique=technique, catalog=catalog, program=programs[-1:], mjd_utc=mjd_utc
            )
            assert tabulated_arcsec(made) == float(sigma), (station, technique, catalog)


def test_band_corrections_are_the_mpcs(reference_data):
    table = json.loads((reference_data / "published" / "mpc_mag_band_2026-05.json").read_text())["response"]
    stated = {row["band"]: row["v_conversion"] for row in table if row["v_conversion"] is not None}
    assert len(stated) > 20
    np.testing.assert_allclose(
        photometry.v_mag(records(len(stated), band=list(stated), magnitude=0)), [*stated.values()]
    )


def test_an_unknown_band_is_not_ultraviolet():
    np.testing.assert_allclose(photometry.v_mag(records(2, band=["UNK", "U"], magnitude=20)), [np.nan, 18.7])
    assert photometry.v_mag(records(band="UNK", magnitude=20)) == 20
