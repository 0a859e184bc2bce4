"""The coarse sampling, and the MOID by which it leaves out scouts."""

import gzip
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import lovflow
from lovflow import stages
from lovflow.dynamics.ephemeris import body_states
from lovflow.dynamics.model import ForceModel
from lovflow.flow.partitions import Partition
from lovflow.flow.steps import partitioning
from lovflow.lov.linear import linear_curve
from lovflow.lov.sampling import uniform_grid
from lovflow.orbits.solution import Orbit
from lovflow.places.moid import moid_au
from lovflow.probing.checkpoints import Checkpoints
from lovflow.probing.sampled_lov import SampledLov
from tests.helpers import EPOCH, SMALL, YR4, files_of, lovflow_cli

COARSE = lovflow.Settings(**SMALL | {"densify": "adaptive", "sampling": "coarse"})
INTERVALS = np.arange(10)


def lov_of(elements, sigmas, years=20):
    """A LOV along the first element that has a sigma above 1e-6. The elements are a, e, i, node, perihelion and M."""
    orbit = Orbit("x", EPOCH, "keplerian", np.array(elements, float), np.diag(np.maximum(sigmas, 1e-9) ** 2))
    curve = linear_curve(orbit, np.eye(6)[np.argmax(np.greater(sigmas, 1e-6))])
    return SampledLov(curve, ForceModel(), uniform_grid(5, 5.0), EPOCH + 365.25 * years, scouts_only_in_reach=True)


def to_scout(*arguments, **options):
    checkpoints = Checkpoints(lov_of(*arguments, **options))
    return checkpoints.to_scout(INTERVALS) / len(checkpoints.lov.checkpoint_d)


# The perihelion is at the node, at 1.08 au, where the Earth is 0.983 au from the Sun.
OUTSIDE = [1.8, 0.4, 10, 103, 0, 50]


def test_an_orbit_that_stays_outside_is_never_scouted():
    assert (to_scout(OUTSIDE, [1e-4, 0, 0, 0, 0, 0]) == 0).all()


@pytest.mark.parametrize(
    ("elements", "sigmas"),
    [
        ([0.983 / 0.6, 0.4, 10, 103, 0, 50], [1e-4, 0, 0, 0, 0, 0]),
        (OUTSIDE, [1e-4, 0.012, 0, 0, 0, 0]),
        ([2.9, 1 - 1.08 / 2.9, 10, 103, 0, 50], [1e-4, 0, 0, 0, 0, 0]),
    ],
    ids=["touches the Earth's orbit", "does so beside the LOV", "meets Jupiter"],
)
def test_what_can_hit_is_scouted_to_the_horizon(elements, sigmas):
    assert (to_scout(elements, sigmas) == 1).all()


def test_scouts_go_only_where_the_path_crosses_although_no_virtual_asteroid_is_there():
    lov = lov_of(OUTSIDE, [0.045, 0, 0, 0, 0, 0], years=4)
    earth = (body_states(lov.model, "Earth", [EPOCH]) - body_states(lov.model, "Sun", [EPOCH]))[0]
    moids = np.array([moid_au(each[:6], earth) for each in lov.curve.points(lov.grid).vectors])
    middles = np.array([moid_au(each[:6], earth) for each in lov.curve.points(lov.grid[1:] - 0.5).vectors])
    is_scouted = Checkpoints(lov).to_scout(INTERVALS) > 0
    assert is_scouted[middles.argmin()]
    assert not is_scouted[np.minimum(moids[1:], moids[:-1]) > 0.15].any()
    assert not is_scouted.all()


@pytest.fixture(scope="module")
def coarse(tmp_path_factory):
    lovflow.run(YR4, store := tmp_path_factory.mktemp("coarse") / "s", COARSE, workers=1)
    return store


def test_it_lists_what_the_papers_sampling_lists(coarse, small):
    results = lovflow.open_results(coarse)
    assert results["samples"].sizes["sample"] == 61
    found, expected = (each["impactors"].lov.to_dataframe().query("ip > 1e-6") for each in (results, small))
    assert len(found) == len(expected) >= 3
    np.testing.assert_allclose(found.mjd_tdb, expected.mjd_tdb, rtol=0, atol=0.01)
    np.testing.assert_allclose(found.ip, expected.ip, rtol=0.02)


def test_a_store_keeps_its_sampling(coarse):
    assert "--sampling coarse" in lovflow_cli("status", coarse).stdout
    assert lovflow.run(YR4, coarse, replace(COARSE, sampling=None)).status.item() == "complete"
    with pytest.raises(lovflow.InputError, match=r"`sampling` coarse \(now paper\)"):
        lovflow.run(YR4, coarse, replace(COARSE, sampling="paper"))


@pytest.mark.slow
def test_the_result_is_the_same_from_stored_tables_and_with_other_partitions(coarse):
    expected = lovflow.open_results(coarse)
    again = stages.assess(stages.search(stages.densify(stages.group(expected), chunks=5).compute(), chunks=2)).compute()
    for name in ("attempts", "approaches", "impactors"):
        xr.testing.assert_identical(again[name].to_dataset(), expected[name].to_dataset())


@pytest.mark.slow
def test_a_large_object_is_cut_into_partitions_with_the_same_result(coarse, tmp_path, monkeypatch):
    chosen = []
    monkeypatch.setattr(partitioning, "_LARGE_TRIAL_BYTES", -1)
    monkeypatch.setattr(Partition, "of", lambda *given, own=Partition.of: chosen.append(given[1]) or own(*given))
    lovflow.run(YR4, tmp_path / "s", COARSE, workers=1)
    assert max(chosen) == 16
    assert files_of(tmp_path / "s") == files_of(coarse)


@pytest.mark.slow
def test_2008_ct1_has_the_impactor_beside_its_lov(tmp_path, reference_data):
    """ESA gives 2.3e-6 for 2101-02-05, from the real astrometry. This is simulated, and has another covariance."""
    lines = gzip.decompress((reference_data / "lists/simulated_risk.psv.gz").read_bytes()).decode().splitlines()
    (file := tmp_path / "ct1.psv").write_text("\n".join([lines[0], *(x for x in lines if x.startswith("2008 CT1|"))]))
    settings = lovflow.Settings(as_of="2026-02-03", until="2102", sampling="coarse", ip_floor=1e-6)
    lovflow.run(file, tmp_path / "s", settings, workers=1)
    impactors = lovflow.open_results(tmp_path / "s")["impactors"].to_dataset()
    is_then = (impactors.time.dt.date.astype(str) == "2101-02-05") & (impactors.body == "Earth")
    assert 1e-6 < impactors.ip[is_then].sum() < 5e-6
