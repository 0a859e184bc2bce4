"""The priority list follows its stated rule, and its places are those of the ephemeris."""

from dataclasses import replace

import numpy as np
import pytest

import lovflow
from tests.helpers import lovflow_cli
from tests.monitoring.sky import QUICK, harmless, monitor, risky


@pytest.mark.slow
def test_the_rule_and_the_places(tmp_path):
    objects = [
        risky("bright", h_mag=20.0),
        risky("fading"),
        risky("known", 1.06, 0.001),
        risky("faint", h_mag=27.0),
        harmless("safe"),
    ]
    lovflow.run(objects, tmp_path / "s", replace(QUICK, as_of="2025-02-10", sampling="coarse"), workers=1)
    listed = lovflow.priorities(tmp_path / "s", station="G96")
    rows = listed.lov.to_dataframe().set_index("object")
    assert set(rows.index) == {"bright", "fading", "known"}
    assert rows.priority.is_monotonic_decreasing
    np.testing.assert_allclose(rows.priority, rows.palermo + np.log10(rows.benefit * rows.urgency))
    assert rows.urgency["bright"] < 0.2 < 0.8 < rows.urgency["fading"]
    assert rows.benefit["known"] < rows.benefit["fading"] / 100
    own = rows.loc["fading"]
    place = lovflow.ephemeris(tmp_path / "s", "G96", own.time, "fading", top=0).isel(place=0)
    assert (own.ra_deg, own.dec_deg, own.v_mag) == pytest.approx(
        [float(place[key]) for key in ("ra_deg", "dec_deg", "v_mag")], abs=1e-4
    )
    assert own.uncertainty_arcsec == pytest.approx(
        float(np.hypot(place.sigma_major_arcsec, place.sigma_minor_arcsec)), rel=0.05
    )
    assert (place.sun_altitude_deg < -12) & (place.altitude_deg > 65)
    fades = lovflow.windows(tmp_path / "s", "2025-02-10", "2025-06-01", 24, name="fading", top=0).end.values[0]
    assert (fades - own.time.to_datetime64()) / np.timedelta64(1, "D") == pytest.approx(own.days_left, abs=1.5)

    report = monitor(objects, tmp_path / "s", "2025-02-10", station="G96")
    assert report["priorities"].priority.values == pytest.approx(rows.priority.values)
    assert "The priority is the Palermo value" in lovflow_cli("priorities", tmp_path / "s").stdout
