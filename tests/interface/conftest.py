import dask
import pytest

from tests.helpers import ROOT, YR4
from tests.store.runs import run


def _refuse(*graph, **options):
    raise AssertionError("something was computed")


@pytest.fixture(scope="session")
def forbidding():
    """A context in which Dask refuses to compute."""
    return lambda: dask.config.set(scheduler=_refuse)


@pytest.fixture(scope="session")
def several(tmp_path_factory):
    """A store of two objects that can hit and one that cannot. Tests only read it."""
    store = tmp_path_factory.mktemp("several") / "s"
    run([YR4, ROOT / "catalogs/2008JL3.toml", ROOT / "catalogs/Eros.toml"], store)
    return store
