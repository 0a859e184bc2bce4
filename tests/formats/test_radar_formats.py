import numpy as np
import pytest

from lovflow.errors import InputError
from lovflow.formats.reading import read_inputs
from tests.formats import samples
from tests.formats.samples import write

OPTICAL = samples.psv(samples.ADES[:1])
WHEN, NAME = "2031-01-09 22:20:00", "2031 AB12"
ADES = {"provID": NAME, "trx": "253", "rcv": "252", "obsTime": "2031-01-09T22:20:00Z", "com": "0"}
RECORDS = [
    ADES | {"delay": "71.249152", "rmsDelay": "0.5"},
    ADES | {"doppler": "-613910.6", "rmsDoppler": "2", "frq": "8560"},
]
JPL = [
    [NAME, WHEN, "71249152", "0.5", "us", "8560", "-13", "-14", "P"],
    [NAME, WHEN, "-613910.6", "2", "Hz", "8560", "-13", "-14", "P"],
]
FORMS = {
    "psv": samples.psv(RECORDS),
    "xml": samples.xml(RECORDS),
    "json": {"fields": ["des", "epoch", "value", "sigma", "units", "freq", "rcvr", "xmit", "bp"], "data": JPL},
    "tsv": "".join("\t".join([f"({NAME})", *row[1:6], "252", "253", "P"]) + "\n" for row in JPL),
    "rad": "".join(
        f"       {NAME}  {WHEN} {row[2]:>13} {row[3]:>7} {row[4]} PP   8560 DSS 14    DSS 13\n" for row in JPL
    ),
    "obs": (
        "     K31A12B  R2031 01 09.930556   71249152    -    6139106    8560 253 JPLRS252\n"
        "     K31A12B  r2031 01 09.930556S         05             2          253 JPLRS252\n"
    ),
    "rwo": (
        "version = 3\nerrmod = 'vfcc17'\nEND_OF_HEADER\n"
        " 2031AB12  R s   2031 01 09 22:20:00  10679979.20425  0.07495  0.07495 F  0.00000  0.01 -14 -13 0.13 1\n"
        " 2031AB12  V s   2031 01 09 22:20:00    928829.10835  3.02594  3.02594 F  0.00000  0.01 -14 -13 0.00 1\n"
    ),
}


def radar_of(tmp_path, *contents):
    paths = [write(tmp_path, content, f"{index}.txt") for index, content in enumerate([OPTICAL, *contents])]
    inputs = read_inputs(paths)
    if inputs.failures:
        raise InputError(inputs.failures[0].cause)
    return inputs.objects[0].radar


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_measurements(tmp_path, form):
    doppler, delay = radar_of(tmp_path, FORMS[form])
    assert (delay["is_delay"], doppler["is_delay"]) == (True, False)
    assert delay["value"] == pytest.approx(71.249152 * 299_792.458 / 2, abs=1e-4)
    assert doppler["value"] == pytest.approx(613_910.6 / 8560e6 * 299_792.458 / 2 * 86400, abs=1e-2)
    assert (delay["sigma"], doppler["sigma"]) == pytest.approx((0.07495, 3.02594), rel=1e-4)
    for record in (delay, doppler):
        assert record[["transmitter", "receiver", "is_surface"]].tolist() == ("253", "252", True)
        assert record["mjd_utc"] == pytest.approx(62875 + 80400 / 86400, abs=1e-9)


def test_a_measurement_in_several_files_counts_once(tmp_path):
    radar = radar_of(tmp_path, *FORMS.values())
    assert radar["selection"].tolist() == [1, 1]  # the .rwo's


def test_a_doppler_shift_that_a_converter_has_lost_cannot_be_fitted(tmp_path):
    (lost,) = radar_of(tmp_path, samples.psv([ADES | {"doppler": "0.00", "rmsDoppler": "0.000", "frq": "0.0"}]))
    assert np.isnan(lost["value"])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (FORMS["tsv"][:-8], "line 2: .* is it truncated"),
        (FORMS["rad"].replace("0.5", "O.5"), "line 1: the sigma is 'O.5'"),
        (FORMS["obs"].replace("71249152", "7124x152"), "line 1: the delay is"),
        (FORMS["rwo"][:-20], "line 5: the radar record lacks"),
        (FORMS["psv"].replace("0.5", "-0.5"), "must not be negative"),
    ],
)
def test_damage_is_refused_by_its_line(tmp_path, content, cause):
    with pytest.raises(InputError, match=rf"1\.txt: .*{cause}"):
        radar_of(tmp_path, content)


@pytest.mark.parametrize(
    "names",
    [
        ("1862.rwo", "1862.obs"),
        ("1862.rwo", "1862.rad"),
        ("99942_2005_2013.jpl.tsv", "99942_2005_2013.sb_radar.json"),
        ("4179_radar.mpc", "4179_radar.psv"),
        ("4179_radar.mpc", "4179_radar.xml"),
    ],
)
def test_the_publishers_forms_agree(tmp_path, reference_data, names):
    optical = write(tmp_path, OPTICAL.replace("provID", "permID").replace(NAME, names[0].split(".")[0].split("_")[0]))
    one, other = (read_inputs([optical, reference_data / "astrometry" / name]).objects[0].radar for name in names)
    assert len(one) == len(other) > 10
    keys = ["is_delay", "transmitter", "receiver", "is_surface"]
    assert one[keys].tolist() == other[keys].tolist()
    for key, tolerance in (("mjd_utc", 1e-9), ("value", 1e-4), ("sigma", 1e-4)):
        np.testing.assert_allclose(one[key], other[key], atol=tolerance, rtol=0)
