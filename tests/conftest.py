from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("lovflow", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("lovflow")


def pytest_addoption(parser):
    parser.addoption(
        "--reference-data", metavar="DIR", help="folder with orbits/, astrometry/ and published/"
    )


@pytest.fixture(scope="session")
def reference_data(request):
    folder = request.config.getoption("--reference-data")
    if folder is None:
        pytest.skip("needs --reference-data DIR")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def catalogs():
    return Path(__file__).parent.parent / "catalogs"
