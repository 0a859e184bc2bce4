import numpy as np
import pytest

import lovflow
from lovflow.analysis.moid import earth_moid_au
from lovflow.dynamics.target_plane import target_plane
from lovflow.orbits.constants import EARTH_RADIUS_KM, GM_SUN_AU3_D2
from lovflow.orbits.elements import to_icrf
from lovflow.orbits.timescales import parse_date
from lovflow.places.moid import moid_au
from lovflow.prepare.lov_setup import sampled_lov
from tests.helpers import EPOCH, ROOT, SMALL, cli_json, lovflow_cli


def test_a_keyhole_lies_between_the_traces_of_its_ends(small):
    found, lov = lovflow.keyholes(small), sampled_lov(small)
    assert (found.encounter, [date[:4] for date, _ in found.encounters]) == ("2032-12-22", ["2032", "2028"])
    later = small["impactors"].to_dataset().isel(impactor=found.impactor.values)
    assert later.sizes["impactor"] == (small["impactors"].time.dt.year > 2032).sum()
    for row in range(found.sizes["keyhole"]):
        ends = np.array([later.sigma_in[row], later.sigma_out[row]])
        passes = lov.from_epoch(ends, start_mjd_tdb=parse_date("2032-12-01"), end_mjd_tdb=parse_date("2033")).encounters
        traces_km = target_plane(passes.take(passes.body == 1)).trace * EARTH_RADIUS_KM
        assert found.width_km[row] == pytest.approx(np.linalg.norm(np.diff(traces_km, axis=0)), rel=0.01)
        assert [found.xi_km[row], found.zeta_km[row]] == pytest.approx(traces_km.mean(axis=0), abs=1)
    assert dict(zip(found.time.dt.year.values, found.resonance.values, strict=True))[2039] == "2:7"


def test_the_command(small_store, harmless_store):
    rows = cli_json("keyholes", small_store, "--encounter", 2028)
    assert (rows[0]["time"][:10], rows[0]["resonance"], rows[0]["encounter"]) == ("2032-12-22", "1:4", "2028-12-17")
    assert rows[2]["via_mjd_tdb"] == pytest.approx(parse_date("2032-12-22"), abs=1)
    assert "try 2032-12-22" in lovflow_cli("keyholes", small_store, "--encounter", "2030-01-01", status=2).stderr
    assert lovflow.keyholes(lovflow.open_results(harmless_store)).sizes["keyhole"] == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::lovflow.LovflowWarning")
def test_apophis_in_2036(reference_data, tmp_path):
    """Farnocchia et al. (2013) give 616 m."""
    lines = (reference_data / "astrometry/99942_2004_2020.obs").read_text().splitlines()
    (tmp_path / "a.obs").write_text("\n".join(line for line in lines if line[15:19] < "2006"))
    lovflow.run(tmp_path / "a.obs", tmp_path / "s", lovflow.Settings(as_of="2006", until="2037"))
    found = lovflow.keyholes(lovflow.open_results(tmp_path / "s", "Apophis"), "2029")
    own = found.isel(keyhole=int(found.ip.where(found.time.dt.year == 2036).argmax("keyhole")))
    assert (own.width_km.item(), own.resonance.item()) == (pytest.approx(0.616, rel=0.1), "6:7")


@pytest.mark.parametrize(("file", "jpl_au"), [("1979XB", 0.0238628), ("2024YR4-2025-06", 0.00280259)])
def test_moid_against_jpl(file, jpl_au):
    """JPL's is for its own epoch, years from that of the covariance in the first case."""
    settings = lovflow.Settings(
        **SMALL | {"until": "2026", "asteroids": False, "yarkovsky": "off", "direction": "weak"}
    )
    tree = lovflow.stages.sample(lovflow.read(ROOT / f"catalogs/{file}.toml"), settings).compute()
    assert earth_moid_au(tree) == pytest.approx(jpl_au, rel=0.1)


@pytest.mark.parametrize(("q_au", "e"), [(1.3, 0.4), (1.05, 2.0), (0.5, 0.0)])
def test_moid_from_a_circle_at_a_node_in_the_apse(q_au, e):
    circle = to_icrf("cartesian", np.array([1, 0, 0, 0, GM_SUN_AU3_D2**0.5, 0]), EPOCH)
    state = to_icrf("cometary", np.array([q_au, e, 35, 70, 0, EPOCH - 50]), EPOCH)
    assert moid_au(state, circle) == pytest.approx(abs(q_au - 1), rel=1e-7)
