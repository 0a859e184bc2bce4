"""When a store's present moves on, its results are rated anew as they are read. Their files do not change.

Only the hazard scales, and what counts as past, depend on the present. They follow from the stored impactors.
"""

from typing import Any

import xarray as xr

from lovflow.orbits.timescales import parse_date
from lovflow.prepare.date_notes import redated
from lovflow.risk.consequences import RATINGS, rated
from lovflow.risk.summary import plain_numbers, rated_totals
from lovflow.tables.datasets import described, to_rows
from lovflow.tables.rows import IMPACTOR, Rows, dtype_of_columns

RATED_FROM = dtype_of_columns(IMPACTOR, ("body", "mjd_tdb", "ip", "energy_mt", *RATINGS))


def rated_table(impactors: xr.Dataset, as_of: str) -> xr.Dataset:
    """Return a table of impactors with the ratings of another present."""
    rows = rated(to_rows(impactors, RATED_FROM), parse_date(as_of))
    return impactors.assign({name: described("impactors", name, rows[name].copy()) for name in RATINGS})


def rated_attrs(attrs: dict[str, Any], impactors: Rows, as_of: str) -> dict[str, Any]:
    """Return a result's attributes for a later present, given its impactors with the columns `RATED_FROM`."""
    rows = rated(impactors, parse_date(as_of))
    summary, settings = attrs["summary"] | plain_numbers(rated_totals(rows)), attrs["settings"] | {"as_of": as_of}
    notes = redated(attrs["notes"], summary["epoch_mjd_tdb"], settings["until"], as_of)
    return attrs | {"summary": summary, "settings": settings, "notes": notes}
