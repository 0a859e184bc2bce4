import pytest

import lovflow
from tests.ranging.arcs import bx1, ranged


@pytest.fixture(scope="session")
def tracklet():
    """The first three positions of 2024 BX1, by ranging."""
    return ranged(bx1(3))


@pytest.fixture(scope="session")
def jl3(reference_data, tmp_path_factory):
    store, settings = (
        tmp_path_factory.mktemp("jl3") / "s",
        lovflow.Settings(as_of="2026-12-31", until="2028", sampling="coarse"),
    )
    lovflow.run(reference_data / "astrometry/2008JL3.obs", store, settings, workers=1)
    return store
