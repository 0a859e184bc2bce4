"""Files as observers write them give the records of a clean file, or a message that names the line."""

import json
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lovflow
from lovflow.errors import InputError, LovflowWarning
from lovflow.fit.arc import Arc
from lovflow.fit.observers import terrestrial_km
from lovflow.fit.weights import covariance_arcsec2
from lovflow.formats import text
from lovflow.formats.designations import normalise
from lovflow.formats.reading import read_file, read_inputs
from lovflow.orbits.constants import AU_KM
from tests.formats import forms, samples
from tests.formats.forms import BX1, WRONG, ades, obs80, table
from tests.formats.samples import read, write
from tests.helpers import MODEL


@pytest.fixture
def assert_clean(tmp_path):
    clean = read(tmp_path, obs80(), "clean.obs").records

    def check(found):
        records = found.records[found.records["selection"] != 0]
        assert (found.name, len(records)) == ("2024BX1", 7)
        for field in ("mjd_utc", "ra_deg", "dec_deg"):
            assert_allclose(records[field], clean[field], rtol=0, atol=1e-8)
        assert_allclose(covariance_arcsec2(records), covariance_arcsec2(clean))

    return check


def dated(date):
    return obs80(BX1[:4], date=date) + obs80(BX1[4:])


def clock(day):
    return re.sub(r"\D", "", ades([(day, "0", "0", "")])[0]["obsTime"][11:])


SAME = {
    "no mode": table(ades(mode=None)),
    "mode UNK": table(ades(mode="UNK")),
    "no technique": obs80(technique=" "),
    "dashed dates": dated(lambda day: f"2024-01-{day}"),
    "MJDs": dated(lambda day: f"M060329{day[2:]}"),
    "Julian Dates": dated(lambda day: f"{2460309.5 + float(day):.5f}"),
    "packed dates": dated(lambda day: f"K2401{day}"),
    "packed times": dated(lambda day: f"K240120:{clock(day)}"),
    "selAst": table(ades(selAst="A") + ades(WRONG, selAst="d")),
    "x in column 65": obs80() + obs80(WRONG, remark="x"),
    "suppress_obs": "#suppress_obs\n" + obs80(WRONG) + "#include_obs\n" + obs80(),
    "ignore obs": obs80() + "COM ignore obs\n" + obs80(WRONG) + "COM end ignore obs\n",
    "suppress_obs in a table": table(ades()) + "# suppress_obs\n" + table(ades(WRONG)),
    "commented out": obs80() + obs80(WRONG, name="#    K24B01X") + obs80(WRONG, name="COM  K24B01X"),
    "toffset": "#toffset -864\n" + obs80(date=lambda day: f"2024 01 {float(day) + 0.01:.5f}"),
    "biasTime": table(ades([(f"{float(day) + 0.01:.5f}", *rest) for day, *rest in BX1], biasTime="864")),
    "zeros for a number": obs80(name="00000K24B01X"),
    "empty cells": table(ades(permID="nan", prog="NaN", rmsRA="None", rmsDec="<NA>", deprecated="NULL")),
    "the catalogue in the header": "COD K88\nNET Gaia-DR2\n" + obs80().replace(" GV ", " G  "),
    "a saved page": f"<html><body>\n<pre>{obs80()[:-1]}</pre>\n</body></html>\n",
    "gzip": forms.zipped(obs80()),
    "a list of objects": json.dumps(ades()),
    **{f"the MPC's {form}": forms.reply(form) for form in forms.REPLIES},
    **{form: writer(ades()) for form, writer in forms.ADES_FORMS.items()},
}


@pytest.mark.parametrize("case", SAME)
def test_the_same_records_and_weights_as_a_clean_file(tmp_path, assert_clean, case):
    found = read(tmp_path, SAME[case])
    assert_clean(found)
    assert not found.notes


def test_a_dataframe(assert_clean):
    frame = forms.frame(ades(permID="", rmsRA=""))
    assert_clean(lovflow.read(frame))
    assert_clean(lovflow.read(frame.set_index("obsTime")))
    frame.loc[2, "dec"] = 95
    with pytest.raises(InputError, match=r"the DataFrame: row 3: .* not a place on the sky"):
        lovflow.read(frame)


def test_lost_last_zeros_do_not_lower_the_weight(tmp_path):
    records = ades()
    records[0] |= {"ra": "116.62", "dec": "45.4"}
    assert read(tmp_path, table(records, ",")).records["resolution_arcsec"].max() < 0.01


def test_gzip_is_bounded_after_unpacking(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 2**20)
    with pytest.raises(InputError, match="unpacked, the file is larger than the limit of 1 MiB"):
        read(tmp_path, forms.zipped(obs80() * 2000))


REPORTED = {
    "line 1 and 1 more: text above the first record": "My observations\nof 2024-01-20\n" + obs80(),
    "line 1: text above": "From the log\n" + table(ades()),
    "line 1: the mark 'Posn sigma large' is not understood": "#Posn sigma large\n" + obs80(),
    "line 8: the mark 'time 2460330.41' is not understood": obs80() + "#time 2460330.41\n",
    "line 1: 'sigma_ra' is not a field of ADES": table(ades(sigma_ra="3")),
    "line 4 and 6 more: 'weight' is not a field": samples.xml(ades(weight="3")),
    "line 1 and 6 more: the technique '?' in column 15": obs80(technique="?"),
    "line 1 and 6 more: columns 57-65": obs80(remark="cloudy"),
    "line 2 and 6 more: the mode 'CDD'": table(ades(mode="CDD")),
    "line 1: this site is not used": "#Long. 19 E, Lat. 47 N, Alt. 950m\n" + obs80(),
    "line 8: 2024BX2 has only records that are superseded": obs80() + obs80(WRONG, "     K24B02X", "X"),
}


@pytest.mark.parametrize("note", REPORTED)
def test_what_has_no_effect_is_reported(tmp_path, assert_clean, note):
    found = read(tmp_path, REPORTED[note])
    assert_clean(found)
    (only,) = found.notes
    assert f"input.txt, {note}" in only


REFUSED = {
    "line 1: .* not an 80-column": obs80(BX1[:4], date=lambda day: f"24/01/{day}") + obs80(BX1[4:]),
    "line 1: .* stands above the row": table(ades()).splitlines(True)[1] + table(ades()),
    "line 1: .* is not a .rwo record": samples.rwo_line()[12:] + samples.rwo(),
    "line 1: .* is not a radar measurement": "2031-01-10 06:40\t29329.8125\n" + samples.RADAR_TABLE,
    "line 1: the positions below are for the equinox '1950'": "#coord epoch 1950\n" + obs80(),
    "line 1: the position is marked 'Apparent'": obs80(remark="Apparent"),
    "line 2: selAst is 'no'": table(ades(selAst="no")),
    "line 1: no column is named obsTime": table(ades()).replace("obsTime", "time"),
    "line 1: the column ra is given twice": table(ades(RA="1")),
    "line 2: there are 10 fields under a header of 9": table(ades(), ",").replace("18.0", "18,0"),
    "line 2: the record has no permID": table(ades(provID="0")),
    "reply holds no observation": '[{"XML": ""}, 200]',
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_honoured_is_refused(tmp_path, cause):
    with pytest.raises(InputError, match=rf"input\.txt: .*{cause}"):
        read(tmp_path, REFUSED[cause])


@pytest.mark.parametrize(
    ("content", "sigmas_arcsec"),
    [
        ("COM Posn sigma 3\n" + obs80(BX1[:2]), [[3, 3], [3, 3]]),
        ("#Posn sigma 3 2\n" + obs80(BX1[:1]) + "#override_sigma\n" + obs80(BX1[1:2]), [[3, 2], [0.6, 0.6]]),
        ("#Weight 0.25\n" + obs80(BX1[:1]), [[4, 4]]),
        ("#Sigmas 2x0.5 m:0.1 t:1\n" + obs80(BX1[:2]), [[2, 0.5], [0.6, 0.6]]),
        (obs80(BX1[:1], remark="2.5 800m"), [[2.5, 0.8]]),
        (table(ades(BX1[:1], rmsRA="1", rmsDec="1", sigRA="0.05", sigDec="7")), [[0.05, 7]]),
        ("# Posn sigma 3\n" + table(ades(BX1[:1])), [[3, 3]]),
    ],
)
def test_sigmas_are_honoured(tmp_path, content, sigmas_arcsec):
    covariance = covariance_arcsec2(read(tmp_path, content).records)
    assert_allclose(np.sqrt(np.diagonal(covariance, axis1=1, axis2=2)), sigmas_arcsec)


def test_an_orbit_computers_correlation_clock_and_radar_selection(tmp_path):
    optical = ades(BX1[:1], rmsCorr="0.9", rmsTime="9", sigRA="1", sigDec="2", sigCorr="-0.5", sigTime="3")
    found = read(tmp_path, samples.psv([*optical, samples.ADES[4] | {"provID": "2024 BX1", "selDelay": "D"}]))
    assert_allclose(covariance_arcsec2(found.records, np.array([[1.0, 0]]))[0], [[1 + 9, -1], [-1, 4]])
    assert found.radar["selection"].tolist() == [0]


def test_an_exclusion_survives_a_merge_with_a_copy(tmp_path):
    files = write(tmp_path, table(ades(BX1 + WRONG, rmsRA="1")), "a"), write(tmp_path, obs80(WRONG, remark="x"), "b")
    found = lovflow.read(*files)
    assert found.records["selection"].tolist() == 7 * [-1] + 3 * [0]
    assert [each[:2] for each in found.left_out] == [("given twice", 3)]


@pytest.mark.parametrize("placeholder", ["0", "0.0", "-1", "nan", "None", "unnumbered"])
def test_a_placeholder_links_nothing(tmp_path, placeholder):
    records = ades(BX1[::2], permID=placeholder) + ades(BX1[1::2], permID=placeholder, provID="2020 CV1")
    assert [each.name for each in read_file(write(tmp_path, table(records)))] == ["2024BX1", "2020CV1"]


def test_numbers_that_a_spreadsheet_has_changed(tmp_path):
    found = read(tmp_path, table(ades(provID=None, permID="1862.0", stn="33.0", prog="4.0"), ","))
    assert (found.name, *found.records[["station", "program"]][0]) == ("1862", "033", "4")
    assert "the station is read as 033" in found.notes[0]


@pytest.mark.parametrize(
    ("packed", "written"),
    [
        ("0003I       ", "3I"),
        ("0001P       ", "1P/Halley"),
        ("0073P      b", "73P-B"),
        ("    CK25N010", "C/2025 N1"),
        ("    AK17U010", "A/2017 U1"),
        ("     J04O00A", "A904 OA"),
        ("     J04O00A", "1904 OA"),
    ],
)
def test_one_object_has_one_name(tmp_path, packed, written):
    write(tmp_path, obs80(BX1[:3], name=packed), "a.obs")
    write(tmp_path, table(ades(BX1[3:], provID=written)), "b.psv")
    (only,) = read_inputs([tmp_path]).objects
    assert (only.name, len(only.records)) == (normalise(written), 7)


def test_a_temporary_name_joins_the_designation_that_it_got(tmp_path):
    write(tmp_path, obs80(BX1[:3], name="     Sar2736"), "a.obs")
    write(tmp_path, table(ades(BX1[3:], trkSub="Sar2736")), "b.psv")
    assert [(each.name, len(each.records)) for each in read_inputs([tmp_path]).objects] == [("2024BX1", 7)]
    write(tmp_path, obs80(BX1[:3], name="     Sar2736").replace("2024 01", "2023 01"), "a.obs")
    assert [each.name for each in read_inputs([tmp_path]).objects] == ["Sar2736", "2024BX1"]


def test_a_reused_temporary_name_links_no_designations(tmp_path):
    records = ades(BX1[::2], trkSub="obj1") + ades(BX1[1::2], trkSub="obj1", provID="2020 CV1")
    assert len(read_file(write(tmp_path, table(records)))) == 2


@pytest.mark.parametrize(("second", "file"), [("Sar2737", "night.obs"), ("a-b c", "n.obs.gz"), ("K24B01X", "night")])
def test_the_advice_on_a_files_name_works(tmp_path, second, file):
    content = obs80(BX1[:3], name="     Sar2736") + obs80(BX1[3:], name=f"     {second}")
    with pytest.warns(LovflowWarning, match="separate objects") as caught:
        assert len(read_file(write(tmp_path, content, file))) == 2
    assert len(read(tmp_path, content, str(caught[0].message).partition(", like ")[2]).records) == 7


@pytest.mark.parametrize("content", [obs80(station="ZZ0"), table(ades(stn="ZZ0"))], ids=["obs80", "psv"])
def test_the_advice_on_an_unknown_station_works(tmp_path, content):
    with pytest.raises(InputError, match="unknown station") as caught:
        terrestrial_km(read(tmp_path, content))
    line_number, site = re.search(r"line (\d+).*like '(.*?)'", str(caught.value)).groups()
    lines = content.splitlines()
    lines.insert(int(line_number) - 1, site)
    # The example is Piszkéstető, which is K88.
    assert_allclose(terrestrial_km(read(tmp_path, "\n".join(lines))), terrestrial_km(read(tmp_path, obs80())), atol=0.3)


@pytest.mark.parametrize(
    ("site", "geodetic"),
    [
        ("19 53 37 E, Lat. 47 55 02 N, Alt. 950m, Google Earth", [19.89361, 47.91722, 950]),
        ("70.5 W, Lat. 0 30 S, Alt. -3.5 m", [-70.5, -0.5, -3.5]),
    ],
)
def test_a_new_site_in_the_header(tmp_path, site, geodetic):
    found = read(tmp_path, f"COD XXX\nCOM Long. {site}\n{obs80(BX1[:3], station='XXX')}{obs80(BX1[3:])}")
    assert_allclose(found.records["geodetic"], 3 * [geodetic] + 4 * [[np.nan] * 3], atol=1e-5)


def test_a_position_from_the_sun_under_any_code(tmp_path):
    def arc(**position):
        return Arc.of(read(tmp_path, table(ades(BX1[:1], stn="S_C", **position))), MODEL)

    from_earth = arc(**samples.observer("ICRF_KM", 1e6, 2e6, 3e6))
    heliocentric_au = (from_earth.observer_au - from_earth.sun_au)[0]
    from_sun = arc(**samples.observer("ICRF_AU", *heliocentric_au) | {"ctr": "10"})
    assert_allclose(from_sun.observer_au, from_earth.observer_au, rtol=0, atol=1e-3 / AU_KM)


def test_the_mpcs_letters_for_converted_records(tmp_path):
    converted = re.sub(
        r"(?m)(?<=^.{14})[SsVvRr]", lambda old: old[0].translate(str.maketrans("SsVvRr", "TtWwQq")), samples.MPC80
    )
    assert converted != samples.MPC80
    assert samples.essence(read(tmp_path, converted)) == samples.essence(read(tmp_path, samples.MPC80))
    found = read(tmp_path, "".join(obs80([row], technique=letter) for row, letter in zip(BX1, "TZD", strict=False)))
    assert found.records["technique"].tolist() == ["T", "P", "C"]


def test_rwo__seconds_of_minus_zero(tmp_path):
    found = read(tmp_path, samples.rwo().replace("-00 30 00.00", "-03 18 -0.00"))
    assert_allclose(found.records["dec_deg"], -3.3)
