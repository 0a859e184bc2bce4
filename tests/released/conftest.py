import tarfile
from pathlib import Path

import pytest

from tests.helpers import files_of


def unpacked(archive_name, store):
    with tarfile.open(Path(__file__).with_name(archive_name)) as archive:
        for member in archive:
            path = store / member.name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(archive.extractfile(member).read())
    return store


@pytest.fixture(scope="module")
def frozen(tmp_path_factory):
    """The store that release 0.1.0 wrote, for the tests that only read it."""
    store = unpacked("format-1.tar.xz", tmp_path_factory.mktemp("frozen") / "released.zarr")
    before = files_of(store)
    yield store
    assert files_of(store) == before


@pytest.fixture
def released(tmp_path):
    """A fresh copy of the store that release 0.1.0 wrote."""
    return unpacked("format-1.tar.xz", tmp_path / "released.zarr")


@pytest.fixture
def released_0_2(tmp_path):
    """A fresh copy of the store that release 0.2.0 wrote."""
    return unpacked("release-0.2.0.tar.xz", tmp_path / "released.zarr")
