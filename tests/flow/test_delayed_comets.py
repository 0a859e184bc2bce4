"""A comet with JPL's parameter DT, from its file to a store and back."""

from dataclasses import replace

import numpy as np
import pytest

import lovflow
from lovflow.formats.toml import parse_toml, write_toml
from lovflow.orbits.solution import WATER_ICE_LAW, distance_law
from lovflow.prepare.lov_setup import sampled_lov
from lovflow.prepare.sources import input_sha256
from tests.formats import samples
from tests.helpers import SMALL, YR4


def test_an_orbit_without_a_delay_keeps_the_hash_of_release_0_2():
    comet = samples.orbit(covariance=np.eye(6), nongrav={"A1": 1e-9}, law=WATER_ICE_LAW)
    assert input_sha256(comet) == "5ad6e07683c3e8e6786c3aa3b515c9c1b53226f4a5d1b6d2a935d1362f6aea08"
    assert input_sha256(replace(comet, law=distance_law(*WATER_ICE_LAW, delay_d=30.0))) != input_sha256(comet)


@pytest.mark.slow
def test_the_delay_is_stored_and_exported(tmp_path):
    law = distance_law(*WATER_ICE_LAW, delay_d=35.0)
    comet = replace(lovflow.read(YR4), nongrav={"A1": 1e-12}, law=law)
    lovflow.run(
        samples.write(tmp_path, write_toml(comet)), tmp_path / "s", lovflow.Settings(**SMALL | {"until": "2033"})
    )
    results = lovflow.open_results(tmp_path / "s")
    assert sampled_lov(results).model.law == law
    assert parse_toml(write_toml(lovflow.representative(results))).law == law
    pytest.importorskip("assist")
    with pytest.raises(lovflow.InputError, match="no delayed outgassing"):
        lovflow.verify(tmp_path / "s", top=1, workers=1)
