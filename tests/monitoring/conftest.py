import shutil

import pytest

from lovflow.flow import runner
from tests.formats.mock_services import MockServices
from tests.monitoring.sky import Centre, harmless, monitor, put, risky


@pytest.fixture
def centre(monkeypatch):
    with MockServices() as mock:
        for variable, value in mock.environment.items():
            monkeypatch.setenv(variable, value)
        yield Centre(mock)


@pytest.fixture
def computed(monkeypatch):
    """The names of the objects that are computed, in order."""
    names, original = [], runner._whole_method
    monkeypatch.setattr(runner, "_whole_method", lambda *given: names.append(given[0].name) or original(*given))
    return names


@pytest.fixture(scope="session")
def _first_day(tmp_path_factory):
    place = tmp_path_factory.mktemp("first")
    monitor(put(place / "in", risky("2024YR4", 1), harmless("2025AA")), place / "s", "2025-02-01")
    return place


@pytest.fixture
def watched(_first_day, tmp_path):
    """A folder with 2024YR4 above 1 % and the harmless 2025AA, and its store as of 2025-02-01."""
    shutil.copytree(_first_day, tmp_path, dirs_exist_ok=True)
    return tmp_path / "in", tmp_path / "s"
