"""Formats a corridor as a text table."""

import numpy as np
import xarray as xr

from lovflow.formats.text import printable
from lovflow.views.listings import ROTATION_CAVEAT
from lovflow.views.output import Column, table
from lovflow.views.records import Record

_PRINTED_ROWS = 25
COLUMNS = (
    Column("time (UTC)", "time", ".21s"),
    Column("latitude", "latitude_deg", "+.4f"),
    Column("longitude", "longitude_deg", "+.4f"),
    Column("km/s", "speed_km_s", ".2f"),
    Column("angle", "entry_angle_deg", ".1f"),
    Column("width km", "width_km", ".3g"),
    Column("IP", "ip", ".2e"),
)


def title(line: xr.Dataset) -> str:
    """Return a corridor's title, without the object's name: the impactor, its date and IP, and the body or height."""
    where = f"at a height of {line.height_km:g} km" if line.height_km else f"on the {line.body}"
    return f"impactor {line.impactor}, {line.date}, IP {line.impactor_ip:.2e}, {where}"


def thinned(rows: list[Record], count: int = _PRINTED_ROWS) -> list[Record]:
    """Keep at most `count` evenly spaced rows. A dropped row's probability is added to the nearest row that is kept."""
    kept = np.unique(np.linspace(0, len(rows) - 1, count).round().astype(int))
    ip = np.bincount(np.searchsorted((kept[1:] + kept[:-1]) / 2, range(len(rows))), [row["ip"] for row in rows])
    return [rows[number] | {"ip": each} for number, each in zip(kept, ip.tolist(), strict=True)]


def corridor_listing(line: xr.Dataset, rows: list[Record]) -> str:
    shown = thinned(rows)
    lines = [f"{printable(line.attrs['object'])}: corridor of {title(line)}", "", table(shown, COLUMNS)]
    lines += [
        "The angle is below the horizontal, and the width is one sigma across the line. The IPs sum to the whole."
    ]
    lines += ["--format csv has every point; geojson and kml have the outlines too."]
    return "\n".join(lines + [f"There is no air. {ROTATION_CAVEAT}"] * (line.body == "Earth"))
