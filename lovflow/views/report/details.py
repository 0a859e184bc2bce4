"""The parts of an object's page that need its larger tables: the close approaches and the account of the search."""

from typing import Any

import numpy as np
import xarray as xr

from lovflow.analysis.moid import earth_moid_au
from lovflow.errors import InputError
from lovflow.orbits.constants import EARTH_RADIUS_KM, MOON_RADIUS_KM
from lovflow.store.entries import Entry
from lovflow.store.reading import Reading, Store
from lovflow.views import listings, statements
from lovflow.views.output import Column
from lovflow.views.records import Record

_MOST_APPROACHES = 10
_LUNAR_DISTANCE_KM = 384_400
_APPROACHES = (
    Column("date", "time", ".10s"),
    listings.BODY,
    Column("distance in km", "distance_km", ",.0f"),
    Column("lunar distances", "lunar_distances", ".2f"),
    Column("spread in km", "spread_km", ",.0f"),
    Column("km/s", "v_infinity_km_s", ".1f", is_minor=True),
)


def _approaches(table: xr.Dataset, as_of: str) -> list[Record]:
    """Return the nominal orbit's closest approaches from `as_of` on, in order of time.

    Apart from the column `sigma`, only the nominal's rows are read.
    """
    table = table.isel(approach=np.flatnonzero(table.sigma.values == 0))
    keys = ("time", "body", "distance_km", "stretching", "v_infinity_km_s", "impact")
    columns = [np.datetime_as_string(table[key].values) if key == "time" else table[key].values for key in keys]
    rows = [dict(zip(keys, row, strict=True)) for row in zip(*(each.tolist() for each in columns), strict=True)]
    rows = sorted((row for row in rows if row["time"] >= as_of), key=lambda row: row["distance_km"])[:_MOST_APPROACHES]
    for row in rows:
        spread_km = row["stretching"] * (EARTH_RADIUS_KM if row["body"] == "Earth" else MOON_RADIUS_KM)
        row |= {
            "lunar_distances": row["distance_km"] / _LUNAR_DISTANCE_KM,
            "spread_km": spread_km if spread_km >= 0 else None,
        }
        row["body"] += ", hits" * row["impact"]
    return sorted(rows, key=lambda row: row["time"])


def details_of(store: Store, entry: Entry) -> dict[str, Any]:
    """Return an object's close approaches, its MOID, and the account of its search. It propagates nothing."""
    tree = store.tree(entry, ("orbit", "samples", "completeness"), reading=Reading.ON_USE)
    try:
        moid = f"{earth_moid_au(tree):.5f} au, the least distance between this orbit and the Earth's"
    except InputError:
        moid = "not computed: the epoch lies outside DE440"
    approaches = store.table(entry, "approaches", reading=Reading.LAZY)
    return {
        "moid": moid,
        "approaches": (_approaches(approaches, entry.attrs["settings"]["as_of"]), _APPROACHES),
        "account": (listings.account_rows(tree["completeness"].to_dataset()), listings.ACCOUNT),
        "fates": statements.fates_line(tree["samples"].to_dataset()),
    }
