"""Orbits without a covariance: a fit can start from one, and a run refuses it."""

import json
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lovflow.errors import InputError, LovflowWarning
from lovflow.formats.reading import parse, read_file
from lovflow.formats.starts import read_start
from lovflow.formats.toml import parse_toml, write_toml
from lovflow.orbits.constants import AU_D_KM_S, AU_KM, GM_EARTH_AU3_D2, GM_SUN_AU3_D2
from lovflow.orbits.solution import WATER_ICE_LAW
from tests.formats import forms, samples
from tests.formats.samples import KEPLERIAN, ORBITS, essence, write
from tests.formats.test_damage import PATH, assert_only_input_errors
from tests.helpers import near
from tests.released.recipe import output_of

# The orbit `KEPLERIAN` at MJD 61000, which is 2025 November 21, and the same by its perihelion.
MEAN_MOTION_DEG_D = math.degrees(math.sqrt(GM_SUN_AU3_D2 / 1.5**3))
PERIHELION_JD = 2461000.5 - 20 / MEAN_MOTION_DEG_D
MPCORB = (
    "K31A12B 22.50  0.15 K25BL  20.00000  134.00000  271.00000    3.50000  0.4000000  0.53649672   1.5000000  5 "
    "MPO000000   100   1   30 days 0.30 M-v 3Ek MPCLINUX   0803          2031 AB12          20310203\n"
)
COMET = (
    "    CK31A010  2025 10 14.7211  0.900000  0.400000  134.0000  271.0000    3.5000  20251121  11.0  4.0  "
    "C/2031 A1 (Example)\n"
)
ONE_LINE_OEF = (
    "format = 'OEF2.0'\nrectype = '1L'\nelem = 'KEP'\nrefsys = ECLM J2000\nEND_OF_HEADER\n! Name, epoch, elements\n"
    "'2031AB12'  61000.0  1.5 0.4 3.5 271.0 134.0 20.0  22.5 0.15 0\n"
)


def find_orb(**changes):
    elements = {"central body": "Sun", "frame": "J2000 ecliptic", "epoch": 2461000.5, "M": 20, "a": 1.5, "e": 0.4}
    elements |= {"q": 0.9, "q sigma": 1e-6, "Q": 2.1, "Q sigma": 3e-6, "i": 3.5, "arg_per": 134, "asc_node": 271}
    elements |= {"Tp": PERIHELION_JD, "H": 22.5, **changes}
    elements = {key: value for key, value in elements.items() if value is not None}
    return {"num": 1, "ids": ["2031 AB12"], "objects": {"2031 AB12": {"elements": elements}}}


def without(document, block):
    del document[block]["covariance"]
    return document


SBDB = {"parameters": [("A1", 1e-9, 1e-10)], "fixed": [("DT", 30)]}
SIZED = write_toml(samples.orbit(diameter_km=0.12, mass_kg=2e9, nongrav={"A2": 1e-13}))
HORIZONS = samples.horizons("JPL/HORIZONS      (2031 AB12)       2031-Feb-01 10:00:00\n")
# Each format whole, and without its covariance.
PAIRS = {
    "toml": (SIZED, SIZED.partition("[covariance]")[0]),
    "oef": (ORBITS["oef"], ORBITS["oef"].partition(" COV")[0]),
    "oef on one line": (samples.oef(), ONE_LINE_OEF),
    "sbdb": (samples.sbdb(**SBDB), without(samples.sbdb(**SBDB), "orbit")),
    "mpc_orb": (samples.mpc_orb(), without(samples.mpc_orb(), "CAR")),
    "horizons": (HORIZONS, HORIZONS.partition("   SRC=")[0] + HORIZONS.partition("EST= A2")[2]),
    "mpcorb": (samples.oef(), MPCORB),
    "mpcorb respaced": (samples.oef(), "A title\n" + " ".join(MPCORB.split())),
    "find_orb": (samples.oef(), find_orb()),
}


@pytest.mark.parametrize("form", PAIRS)
def test_a_start_has_all_but_the_covariance(tmp_path, form):
    whole, bare = PAIRS[form]
    expected = samples.read(tmp_path, whole)
    assert essence(read_start(write(tmp_path, whole))) == essence(expected)
    ignored = ("covariance", "solved")
    assert essence(read_start(write(tmp_path, bare)), ignored) == essence(expected, ignored)


@pytest.mark.parametrize("form", PAIRS)
def test_a_run_refuses_it_and_names_the_option(tmp_path, form):
    with pytest.raises(InputError, match=r"input\.txt: 2031AB12: .*covariance.* can still serve as `start`"):
        read_file(write(tmp_path, PAIRS[form][1]))


@pytest.mark.parametrize(("content", "atol_au"), [(find_orb(M=None), 1e-10), (COMET, 2e-6)], ids=["find_orb", "comet"])
def test_elements_by_the_perihelion(tmp_path, content, atol_au):
    start, expected = read_start(write(tmp_path, content)), samples.read(tmp_path, samples.oef())
    assert (start.element_set, start.epoch_mjd_tdb) == ("cometary", expected.epoch_mjd_tdb)
    assert_allclose(start.vector, expected.vector, rtol=0, atol=atol_au)


def test_mpcorb__without_h(tmp_path):
    start = read_start(write(tmp_path, MPCORB.replace("22.50", "     ")))
    assert (start.h_mag, start.elements.tolist()) == (None, KEPLERIAN)


def test_horizons__typed_elements_have_the_law_of_water_ice(tmp_path):
    assert read_start(write(tmp_path, HORIZONS.partition("   SRC=")[0] + "A1= 1E-9")).law == WATER_ICE_LAW


@pytest.mark.parametrize("phase", [{"M": 90}, {"M": None}])
def test_find_orb__about_the_earth_and_its_equator(tmp_path, phase):
    """A quarter of a turn along a circle in the equator, compared with DE440's Earth."""
    radius_au = 0.002
    speed_au_d = math.sqrt(GM_EARTH_AU3_D2 / radius_au)
    circle = {"central body": "Earth", "frame": "J2000 equator", "a": radius_au, "q": radius_au, "e": 0, "i": 0}
    circle |= {"arg_per": 0, "asc_node": 0, "Tp": 2461000.5 - math.pi / 2 * radius_au / speed_au_d}
    start = read_start(write(tmp_path, find_orb(**circle, **phase)))
    error = start.vector - near("Earth", [0, radius_au * AU_KM, 0], [-speed_au_d * AU_D_KM_S, 0, 0], 61000.0)
    assert np.linalg.norm(error[:3]) * AU_KM < 12
    assert np.linalg.norm(error[3:]) * AU_D_KM_S < 1e-5


def test_find_orb__forces_are_left_out_with_a_warning(tmp_path):
    with pytest.warns(LovflowWarning, match="non-gravitational parameters are left out"):
        assert read_start(write(tmp_path, find_orb(A1=1e-9))).nongrav == {}


REFUSALS = {
    "2031AB12: Find_Orb's elements lack i, asc_node, M;": find_orb(i=None, asc_node=None, M=None, Tp=None),
    "central body is 'Jupiter'": find_orb(**{"central body": "Jupiter"}),
    "frame is 'body frame'": find_orb(frame="body frame"),
    "describe no orbit": find_orb(e=1.2),
    "Find_Orb's .* holds 2 orbits": {"objects": dict.fromkeys("ab", find_orb()["objects"]["2031 AB12"])},
    "one-line orbits .* holds 2 orbits": MPCORB + COMET,
    "holds 2 orbits, where one": PAIRS["oef"][1] * 2,
    "line 1: the line ends before e": MPCORB[:69],
    "line 1: node_deg is '271,00000'": MPCORB.replace("271.", "271,"),
    "holds observations": samples.MPC80,
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_refusals(tmp_path, cause):
    with pytest.raises(InputError, match=rf"input\.txt: .*{cause}"):
        read_start(write(tmp_path, REFUSALS[cause]))


@pytest.mark.parametrize(
    "text",
    [MPCORB, COMET, ONE_LINE_OEF, json.dumps(find_orb()), json.dumps(find_orb(**{"central body": "Earth"}))],
    ids=["mpcorb", "comet", "oef", "find_orb", "geocentric"],
)
def test_fuzz(text):
    assert_only_input_errors(lambda damaged: parse(damaged, PATH), text)


def test_fit__takes_its_own_orbit_without_the_covariance(tmp_path):
    observations = write(tmp_path, forms.obs80(), "bx1.obs")
    first = output_of("fit", observations)
    again = parse_toml(output_of("fit", observations, "--orbit", write(tmp_path, first.partition("[covariance]")[0])))
    expected = parse_toml(first)
    assert np.abs((again.elements - expected.elements) / np.sqrt(np.diag(expected.covariance))).max() < 0.05
