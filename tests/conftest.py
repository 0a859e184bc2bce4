import gc
import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

import lovflow
from tests.helpers import SMALL, YR4
from tests.store import runs

settings.register_profile("lovflow", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("lovflow")
# Hypothesis also draws numbers that it finds in the modules loaded so far, which would make its examples depend on the
# order of the tests. It has no setting against that.
if hasattr(providers, "_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants


def pytest_configure(config):
    """Keep the quick tests' stores in memory, where Linux has room. Their many small files cost a fifth of the time."""
    memory = Path("/dev/shm")
    has_room = memory.is_dir() and os.access(memory, os.W_OK) and shutil.disk_usage(memory).free > 2e9
    if has_room and config.getoption("markexpr") == "not slow":
        os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", str(memory))


def pytest_collection_finish():
    """Keep the garbage collector from walking the imported libraries again and again, which slows every test."""
    gc.freeze()
    gc.set_threshold(20_000)


def pytest_addoption(parser):
    parser.addoption("--reference-data", metavar="DIR", help="folder with orbits/, astrometry/ and published/")


@pytest.fixture(scope="session")
def reference_data(request):
    folder = request.config.getoption("--reference-data")
    if folder is None:
        pytest.skip("needs --reference-data DIR")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def catalogs():
    return Path(__file__).parent.parent / "catalogs"


@pytest.fixture(scope="session")
def small_store(tmp_path_factory):
    """2024 YR4 to 2050, with adaptive densification. Tests only read it."""
    store = tmp_path_factory.mktemp("small") / "yr4.zarr"
    lovflow.run(YR4, store, lovflow.Settings(**SMALL | {"densify": "adaptive"}))
    return store


@pytest.fixture(scope="session")
def tiny_store(tmp_path_factory):
    """2024 YR4 to 2033, with 21 virtual asteroids. Tests only read or copy it."""
    store = tmp_path_factory.mktemp("tiny") / "s"
    runs.run(YR4, store)
    return store


@pytest.fixture(scope="session")
def small(small_store):
    return lovflow.open_results(small_store)


@pytest.fixture(scope="session")
def yr4_corridor(small):
    return lovflow.corridor(small, 0)


@pytest.fixture(scope="session")
def harmless_store(tmp_path_factory, catalogs):
    """Eros over years in which it comes nowhere near: no impactor and no approach."""
    store = tmp_path_factory.mktemp("harmless") / "eros.zarr"
    lovflow.run(catalogs / "Eros.toml", store, lovflow.Settings(**SMALL | {"until": "2011", "as_of": "2010"}))
    return store
