"""Files as JPL, ESA, NEODyS and the MPC publish them."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lovflow.fit.station_weights import likely_techniques
from lovflow.formats.reading import read_file, read_inputs, read_orbit
from lovflow.formats.risk_tables import risk_list_rows
from lovflow.orbits.constants import AU_KM
from tests.formats.samples import essence, read, read_risk_table


def test_every_orbit_is_read_or_refused_by_parameter(reference_data):
    inputs = read_inputs([reference_data / "orbits"])
    causes = dict(inputs.failures)
    assert "RHO has no model" in causes.pop("101955_Bennu_jpl118.json")
    assert not causes
    assert len({each.name for each in inputs.objects}) == len(list((reference_data / "orbits").iterdir())) - 1


@pytest.mark.slow
def test_all_astrometry_is_read_or_is_radar_alone(reference_data):
    inputs = read_inputs([reference_data / "astrometry"])
    causes = dict(inputs.failures)
    assert list(causes) == [f"4179_radar.{end}" for end in ("mpc", "psv", "xml")]
    assert all("only radar measurements here (56)" in cause for cause in causes.values())
    counts = {each.name: (len(each.records), each.radar_count) for each in inputs.objects}
    expected = {
        "433": (17_019, 0),  # less one that is superseded
        "SYNTH": (390, 0),  # two of them from a spacecraft that the MPC's list lacks
        "1685": (4467, 9),
        "101955": (293 + 287, 23 + 6),
        "410777": (303, 1),  # one of its files has only the provisional designation
        "1997XF11": (98 + 4, 0),
        "2008TC3": (883, 0),
        "2020NB1": (44, 0),  # two designations
        "2024YR4": (511, 0),  # from two files that overlap
    }
    assert {name: counts[name] for name in expected} == expected


@pytest.mark.parametrize("names", [("1862.obs", "1862.rwo"), ("2020QA4.obs", "2020QA4.xml")])
def test_two_formats_of_the_same_observations(reference_data, names):
    first, second = (read_file(reference_data / "astrometry" / name)[0].records for name in names)
    first, second = (np.sort(records, order=["mjd_utc", "station", "ra_deg"]) for records in (first, second))
    for field, tolerance in {"mjd_utc": 1e-6, "ra_deg": 5e-6, "dec_deg": 5e-6, "geocentric_km": 1e-3}.items():
        assert_allclose(first[field], second[field], rtol=0, atol=tolerance)
    assert first["station"].tolist() == second["station"].tolist()
    assert likely_techniques(first).tolist() == likely_techniques(second).tolist()


@pytest.mark.parametrize(("name", "rms"), [("1979XB", 0.449806), ("2020BX12", 0.599030), ("2024YR4", 0.495376)])
def test_rwo_selection_gives_the_rms_of_the_header(reference_data, name, rms):
    records = read_file(reference_data / "astrometry" / f"{name}.rwo")[0].records
    used = records[records["selection"] == 1]
    assert np.sqrt(np.mean((used["residual_arcsec"] / used["sigma_arcsec"]) ** 2)) == pytest.approx(rms, rel=0.015)


@pytest.mark.parametrize("name", ["2020AB.json", "2012HN13_yarkovsky.json", "2062_Aten_v07.json"])
def test_mpc_state_and_cometary_elements_agree(reference_data, tmp_path, name):
    document = json.loads((reference_data / "orbits" / name).read_text())
    cartesian, cometary = read(tmp_path, document), read(tmp_path, document | {"CAR": None})
    assert cometary.element_set == "cometary"
    assert np.linalg.norm(cartesian.vector[:3] - cometary.vector[:3]) * AU_KM < 0.02
    assert_allclose(np.diag(cometary.converted("cartesian").covariance), np.diag(cartesian.covariance), rtol=1e-3)


@pytest.mark.parametrize(
    ("catalog", "published"),
    [
        ("2024YR4-2025-01", "2024YR4_neocc_2025-01.ke0"),
        ("2024YR4-2025-06", "2024YR4_jpl78.json"),
        ("Apophis-2021", "99942_Apophis_neocc_2021.eq1"),
        ("2022OB5", "2022OB5_jpl16.json"),
    ],
)
def test_catalogs_equal_the_published_solutions(reference_data, catalogs, catalog, published):
    ours, theirs = read_orbit(catalogs / f"{catalog}.toml"), read_orbit(reference_data / "orbits" / published)
    assert essence(ours, ["credit"]) == essence(theirs, ["credit"])


@pytest.mark.parametrize(
    ("file", "name", "count", "total"),
    [
        ("1979XB_2019-08-08.risk", "1979XB", 8, 8.98e-7),
        ("99942_Apophis_2021-01-19.risk", "99942", 8, 1.83e-6),
        ("99942_Apophis_2016-03-25_LOV.json", "99942", 12, 8.85e-6),
        ("2000SG344_2021-12_IOBS.json", "2000SG344", 330, 2.805e-3),
        ("101955_Bennu_2021-07_summary_plus3rows.json", "101955", 3, 3e-7),
    ],
)
def test_risk_tables(reference_data, file, name, count, total):
    table = read_risk_table(reference_data / "published" / file)
    assert (table.name, len(table.rows)) == (name, count)
    assert sum(row.ip for row in table.rows) == pytest.approx(total, rel=0.01)


def test_risk_lists(reference_data):
    def text(name):
        return (reference_data / "published" / name).read_text()

    assert list(risk_list_rows(text("esa_special_risk_list_2022-08-19.txt"))) == ["101955", "29075"]
    assert len(risk_list_rows(text("summary_2020-01-06.json"))) == 974
    esa = text("esa_risk_list_2020-12-18.txt")
    assert len(set(risk_list_rows(esa))) == len(esa.strip().splitlines()) - 4
