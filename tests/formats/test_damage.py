"""Seeded damage to every form of input."""

import json
import re
import warnings
from pathlib import Path
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lovflow.errors import InputError, LovflowWarning
from lovflow.fit.determination import check_astrometry, fit_orbit
from lovflow.fit.selection import eligible_of
from lovflow.fit.weights import covariance_arcsec2
from lovflow.formats import bias_table, risk_tables
from lovflow.formats.reading import parse
from lovflow.formats.text import decode
from tests.formats import forms, samples
from tests.formats.forms import ades, obs80
from tests.helpers import MODEL

PATH = Path("input.txt")
CLEAN = parse(obs80(), PATH)[0]
OPTIONAL = st.sets(st.sampled_from(["mode", "mag", "band"]))


def fitted_on(astrometry):
    """All that a fit takes from the records. Equal values give an equal orbit."""
    records = astrometry.records[eligible_of(astrometry)]
    numbers = [records[key] for key in ("mjd_utc", "ra_deg", "dec_deg")] + [covariance_arcsec2(records).ravel()]
    return (astrometry.name, *records["station"]), np.concatenate(numbers)


def is_clean(astrometry):
    (names, numbers), (clean_names, clean_numbers) = fitted_on(astrometry), fitted_on(CLEAN)
    return names == clean_names and np.allclose(numbers, clean_numbers, rtol=0, atol=1e-8)


def written(form, dropped):
    if form == "obs80":
        rows = [(*row[:3], "    " if "mag" in dropped else row[3]) for row in forms.BX1]
        return obs80(rows, technique=" " if "mode" in dropped else "C")
    # The band comes last, and stays there if empty: a line cut within a last number would still be a valid line.
    return forms.ADES_FORMS[form](ades(**{key: "" if key == "band" else None for key in dropped}))


@pytest.mark.parametrize("form", ["obs80", *forms.ADES_FORMS])
def test_every_form_gives_one_orbit(form):
    found, expected = (
        fit_orbit(each, MODEL).orbit for each in (parse(decode(written(form, {"mode"}).encode()), PATH)[0], CLEAN)
    )
    assert np.abs((found.elements - expected.elements) / np.sqrt(np.diag(expected.covariance))).max() < 1e-3


@pytest.mark.parametrize("form", ["obs80", *forms.ADES_FORMS])
@settings(max_examples=120)
@given(OPTIONAL, st.randoms(use_true_random=True), st.booleans())
def test_a_damaged_line_gives_the_same_orbit_or_is_named(form, dropped, random, is_zipped):
    lines = written(form, dropped).splitlines()
    row = random.choice([row for row, line in enumerate(lines) if "2024" in line])
    line, junk = lines[row], random.choice("?~$@é\ufffd")
    at = random.randrange(len(line) - len(line.lstrip()) + 1, len(line))
    end = line[min(at, len(line) - 9) :]  # with less, it could be an empty row, which is like no row
    lines[row] = random.choice([line[:at], line[:at] + junk + line[at:], line[:at] + junk + line[at + 1 :], end])
    content = "\n".join(lines) + "\n"
    try:
        with warnings.catch_warnings(action="ignore", category=LovflowWarning):  # of two objects, met below
            objects = parse(decode(forms.zipped(content) if is_zipped else content.encode()), PATH)
        for each in objects:
            check_astrometry(each)
    except InputError as error:
        said = str(error)
    else:
        if len(objects) == 1 and is_clean(objects[0]):
            return
        said = " ".join(note for each in objects for note in each.notes)
    assert re.search(rf"line {row + 1}\b", said), (lines[row], said)


MARKED = """COD XXX
COM Long. 19 53 37 E, Lat. 47 55 02 N, Alt. 950m
#Posn sigma 3 2
#toffset 1.5
#Weight 2
#Sigmas 1x2,0.5 t:1
"""
SEEDS = samples.FILES | {
    **{form: writer(ades(sigRA="1", sigDec="1", selAst="A")) for form, writer in forms.ADES_FORMS.items()},
    **{form: forms.reply(form) for form in forms.REPLIES},
    "marks": MARKED + obs80(station="XXX", remark="1 2m", date=lambda day: f"K2401{day}"),
    "occultation": samples.psv([samples.ades_record(raStar="10", decStar="20", dist="1", pa="3")]),
    "site": samples.psv([samples.ades_record(**samples.observer("ITRF", 10, 5000, 3900))]),
    "radar": samples.RADAR_TABLE + samples.mpc80(),
    "radar reply": json.dumps(
        {
            "fields": ["des", "epoch", "value", "sigma", "units", "freq", "rcvr", "xmit", "bp"],
            "data": [samples.RADAR_TABLE.strip().split("\t")],
        }
    ),
    "horizons": samples.horizons(),
    "calendar": samples.oef(keyword="COT").replace("MJD 61000.0", "CAL 2025/11/21 06:00:00") + " MAS 1E-20\n",
}
WORDS = [
    "",
    "0",
    "-1",
    "1e308",
    "-1e999",
    "1e-320",
    "9" * 400,
    "nan",
    "null",
    "[]",
    "{}",
    "true",
    '"',
    "²",
    "٣",
    "\n",
    "\t",
]
WORDS += ["|", ",", "<", "#", "=", ".", " " * 3000, "1 " * 2000, "[" * 3000]


def fuzzed(text, random):
    for _ in range(random.randint(1, 3)):
        pieces = re.split(random.choice([r"([-+.\w]+)", r"(\n)", r"(.)", r'("[^"]*")']), text)
        at = random.randrange(len(pieces))
        pieces[at] = random.choice([random.choice(WORDS), random.choice(WORDS), random.choice(pieces), pieces[at] * 2])
        text = "".join(pieces[: at + 1] if random.random() < 0.1 else pieces)
    return text


def assert_only_input_errors(parser, text, count=250):
    random, refused = Random(text), 0
    for _ in range(count):
        damaged = fuzzed(text, random)
        try:
            with warnings.catch_warnings(action="ignore", category=LovflowWarning):
                parser(decode(damaged.encode()))
        except InputError:
            refused += 1
        except Exception as error:
            error.add_note(repr(damaged[:3000]))
            raise
    assert refused


@pytest.mark.parametrize("form", SEEDS)
def test_fuzz__orbits_and_astrometry(form):
    assert_only_input_errors(lambda text: parse(text, PATH), SEEDS[form])


def test_fuzz__tables(tmp_path):
    assert_only_input_errors(lambda text: risk_tables.read_risk_tables(samples.write(tmp_path, text)), samples.RISK)
    assert_only_input_errors(risk_tables.risk_list_rows, '{"data": [{"des": "2031 AB12"}, {"des": "433"}]}')
    assert_only_input_errors(bias_table.parse_bias_table, "! NSIDE= 1\n" + 12 * ("0.1 " * 104 + "\n"))
