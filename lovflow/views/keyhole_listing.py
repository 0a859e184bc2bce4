"""Formats the keyholes of one encounter as a text table."""

import xarray as xr

from lovflow.analysis.keyholes import MOST_DATES
from lovflow.formats.text import printable
from lovflow.orbits.timescales import utc_date
from lovflow.views.listings import BODY
from lovflow.views.output import Column, table
from lovflow.views.records import Record

_COLUMNS = (
    Column("#", "impactor", "d"),
    BODY,
    Column("impact", "time", ".10s"),
    Column("IP", "ip", ".2e"),
    Column("xi km", "xi_km", ",.1f"),
    Column("zeta km", "zeta_km", ",.1f"),
    Column("width km", "width_km", ".3g"),
    Column("resonance", "resonance"),
    Column("via", "via", ".4s"),
)
LEGEND = (
    "A resonance h:k brings the asteroid back after h revolutions in k years: to the impact, or to the pass in the "
    "year under via."
)


def for_people(rows: list[Record]) -> list[Record]:
    """Add to each row the key `via`, which is `via_mjd_tdb` as a UTC date, and a remark if its impact is past."""
    return [
        row | {"via": row["via_mjd_tdb"] and utc_date(row["via_mjd_tdb"]), "remark": "past" * row["past"]}
        for row in rows
    ]


def columns_for(rows: list[Record]) -> tuple[Column, ...]:
    """Return the table's columns, with one for the remark beside the date if some impact is past."""
    remark = [Column("remark", "remark")] * any(row["past"] for row in rows)
    return (*_COLUMNS[:3], *remark, *_COLUMNS[3:])


def keyhole_listing(found: xr.Dataset, rows: list[Record]) -> str:
    name = printable(found.attrs["object"])
    if not rows:
        return f"{name}: no keyhole, since no listed impactor passes within 0.2 au of the Earth before it hits."
    lines = [f"{name}: keyholes at the encounter with the Earth of {found.encounter}", ""]
    lines += [table(for_people(rows), columns_for(rows)), LEGEND]
    if len(found.encounters) > 1:
        dates = ", ".join(f"{date} ({count})" for date, count in found.encounters[:MOST_DATES])
        lines.append(f"For --encounter, with the number of impactors that pass closest then: {dates}.")
    return "\n".join(lines)
