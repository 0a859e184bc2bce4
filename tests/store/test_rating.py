"""A later present rates a store's results anew, to the same values as a fresh run gives."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import lovflow
from lovflow.prepare.date_notes import hindsight, late_start, redated
from tests.helpers import YR4, files_of
from tests.store.runs import TINY


@pytest.mark.parametrize("as_of", ["2030-05-05", "2032-12-24", "2034-01-01"])
def test_a_later_present_equals_a_fresh_run(tiny_store, tmp_path, as_of):
    store, settings = shutil.copytree(tiny_store, tmp_path / "s"), replace(TINY, as_of=as_of)
    moved, fresh = (lovflow.run(YR4, place, settings, workers=1) for place in (store, tmp_path / "fresh"))
    xr.testing.assert_identical(moved, fresh)
    assert files_of(store / "2024YR4") == files_of(tiny_store / "2024YR4")
    for lazy in (False, True):
        rated, computed = (lovflow.open_results(place, lazy=lazy) for place in (store, tmp_path / "fresh"))
        xr.testing.assert_identical(rated["impactors"].to_dataset(), computed["impactors"].to_dataset())
        assert rated.attrs | {"digest": ""} == computed.attrs | {"digest": ""}
    assert moved.palermo.item() != lovflow.risk_list(tiny_store).palermo.item()


def test_an_earlier_present_is_refused(tiny_store):
    with pytest.raises(lovflow.InputError, match="`as_of` 2025-02-01"):
        lovflow.run(YR4, tiny_store, replace(TINY, as_of="2025-01-31"))


def test_warnings_about_dates_end_when_their_cause_does():
    notes = ["other", *hindsight(np.array([60710.5]), "2025-01-01"), *late_start(60720.0, "2025-01-01")]
    counts = [len(redated(notes, 60720.0, "2040-01-01", day)) for day in ("2025-02-01", "2025-02-05", "2025-03-01")]
    assert counts == [3, 2, 1]
    assert "says nothing of the future" in redated(notes, 60720.0, "2040-01-01", "2041-01-01")[-1]
