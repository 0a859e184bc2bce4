import pytest

from lovflow.store import writing


@pytest.fixture(params=["indexed", "too large for an index"])
def any_size(request, monkeypatch):
    """Run a test with both forms of the root."""
    if request.param != "indexed":
        monkeypatch.setattr(writing, "MOST_INDEXED", 0)
