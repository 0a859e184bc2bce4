import pytest

from lovflow.formats.toml import write_toml
from lovflow.formats.updating import Update
from tests.monitoring.sky import harmless, monitor, put, risky

HOSTILE = '=1+1"<script>document.title="owned"</script><img src=x>$\\frac{$[bold]{{7*7}}\x1b[2J'


@pytest.fixture(scope="session")
def varied_store(tmp_path_factory):
    """Two days of monitoring simulated objects: with high and low risks, with none, failed, outdated and renamed."""
    place = tmp_path_factory.mktemp("varied")
    folder, store = place / "in", place / "s"
    put(
        folder,
        risky("2024YR4", observations=200),
        risky("2025AA", -3, h_mag=28.0),
        harmless("2025AB"),
        risky("2025AC"),
        harmless("2004MN4"),
    )
    (folder / "hostile.toml").write_text(write_toml(risky(HOSTILE, -2, credit=HOSTILE)))
    monitor(folder, store, "2025-02-01")
    put(folder, risky("2024YR4", 1, observations=230))
    (folder / "2025AC.toml").write_text((folder / "2025AC.toml").read_text()[:-200])
    (folder / "unreadable.toml").write_text("no orbit")
    (folder / "2004MN4.toml").unlink()
    with pytest.MonkeyPatch.context() as patch:  # as if JPL had said that this object has been numbered
        patch.setattr(
            "lovflow.flow.monitoring._Day._fetch", lambda *_: Update([], {}, {str(folder / "99942.toml"): ["2004MN4"]})
        )
        monitor(put(folder, harmless("99942")), store, "2025-02-02")
    return store
