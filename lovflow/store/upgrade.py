"""Results of earlier releases lack the variables that were added since. They get them as they are read.

The store itself is not changed. What cannot be told from the stored values is NaN. A new variable that is no float
has no NaN, and so needs a value in `_known`.
"""

from typing import Any

import numpy as np
import xarray as xr

from lovflow.orbits.timescales import parse_date
from lovflow.risk.summary import floor_ip, impactor_totals, of_orbit, plain_numbers, with_complete_ip
from lovflow.store.entries import is_ranged
from lovflow.tables.codes import Outcome
from lovflow.tables.datasets import described, to_rows
from lovflow.tables.registry import TABLES
from lovflow.tables.rows import IMPACTOR, NO_IMPACTOR

SUMMARY_SOURCES = ("orbit", "samples", "impactors")


def is_older(attrs: dict[str, Any]) -> bool:
    """Tell whether an object's result was written before impactors were marked as past."""
    return "summary" in attrs and "past_ip" not in attrs["summary"]


def _known(name: str, table: xr.Dataset, as_of_mjd_tdb: float) -> dict[str, Any]:
    """Return the values of those missing variables that follow from the stored ones."""
    if name == "impactors":
        times = table["mjd_tdb"].data
        known = {"impactor": np.arange(len(times)), "confirmed": True, "past": times < as_of_mjd_tdb}
        return known | {"in_mjd_tdb": times, "out_mjd_tdb": times}
    if name == "minima":
        gave_up = table["outcome_code"].data == Outcome.UNRESOLVED
        return {"impactor": NO_IMPACTOR, "impact": ~np.isnan(table["sigma_in"].data), "gave_up": gave_up}
    return {"impactor": NO_IMPACTOR, "gave_up": False}


def upgraded_table(name: str, table: xr.Dataset, settings: dict[str, Any]) -> xr.Dataset:
    """Return a table of an earlier release with every variable that it lacks filled in."""
    known, declared = _known(name, table, parse_date(settings["as_of"])), TABLES[name]
    for key, variable in declared.variables.items():
        if key not in table.variables:
            values = known.get(key, np.nan) + np.zeros(table.sizes[declared.dim], variable.kind)
            table[key] = described(name, key, values.astype(variable.kind))
    if name == "impactors":  # release 0.1.0 gave a Torino value to the past too
        table["torino"] = table["torino"].where(~table["past"])
    return table


def with_true_completeness(attrs: dict[str, Any]) -> dict[str, Any]:
    """Return a result's attributes with today's `complete_ip`. Up to release 0.2.0 that was only the search's floor."""
    if "summary" not in attrs or {"complete_ip", "floor_ip"} <= set(attrs["summary"]):
        return attrs
    summary = {"floor_ip": attrs["summary"].get("complete_ip")} | attrs["summary"]
    sigma_max = None if is_ranged(attrs) else attrs["settings"]["sigma_max"]
    return attrs | {"summary": with_complete_ip(summary, attrs["notes"], sigma_max)}


def upgraded_summary(tree: xr.DataTree) -> dict[str, float | None]:
    """Return an old result's numbers for the risk list, from a tree with its upgraded tables `SUMMARY_SOURCES`."""
    settings, grid = tree.attrs["settings"], np.array(tree["samples"]["sigma"].values)
    numbers = impactor_totals(to_rows(tree["impactors"], IMPACTOR)) | {
        **of_orbit(tree["orbit"]),
        "floor_ip": floor_ip(settings["densify"], settings["ip_floor"] or settings["ip_star"], grid),
    }
    return dict.fromkeys(("violations", "unresolved_intervals")) | tree.attrs["summary"] | plain_numbers(numbers)
