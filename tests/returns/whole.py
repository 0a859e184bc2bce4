"""Helpers that apply the real steps to a state in memory, and read its approaches as one table."""

import dask
import numpy as np
import xarray as xr

from lovflow.flow.state import State, Tables
from lovflow.flow.step import apply
from lovflow.returns.table import Grouped
from lovflow.tables.rows import SAMPLE, make_rows

_ORBIT = xr.Dataset({"mass_kg": 2e8, "diameter_km": 0.055, "h_mag": 24.0, "epoch_mjd_tdb": 60700.0})


def first_state(lov, densify="off", budget=None):
    """Return the state of a LOV before its sweep, with only those attributes that the steps read."""
    attrs = {"object": "test", "notes": [], "settings": {"densify": densify, "as_of": "2025-02-01", "budget": budget}}
    samples = make_rows(SAMPLE, len(lov.grid), sigma=lov.grid, va_index=np.arange(len(lov.grid)) + 1)
    return State(lov, attrs, Tables({"orbit": _ORBIT}, samples))


def after(state, steps, partitions=1):
    """Return the state after some steps, computed in this thread and with no store."""
    return apply(dask.delayed(lambda: state)(), steps, partitions=partitions).compute(scheduler="synchronous")


def grouped(state):
    """Return the approaches of all partitions as one table, with their returns."""
    return Grouped(np.concatenate(list(state.approaches.each_block())), state.tables.returns)
