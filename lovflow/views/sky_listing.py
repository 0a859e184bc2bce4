"""Formats an ephemeris as a text table."""

import erfa
import numpy as np

from lovflow.formats.text import printable
from lovflow.views.output import Column, table
from lovflow.views.records import Record

COLUMNS = (
    Column("time (UTC)", "time", ".19s"),
    Column("of", "subject"),
    Column("IP", "ip", ".1e"),
    Column("RA", "ra"),
    Column("Dec", "dec"),
    Column('"/min', "rate_arcsec_min", ".2f"),
    Column("PA", "direction_deg", ".0f"),
    Column("V", "v_mag", ".1f"),
    Column('sigma "', "sigma_major_arcsec", ",.1f"),
    Column("across", "sigma_minor_arcsec", ",.1f"),
    Column("axis", "axis_deg", ".0f"),
    Column('95 % within "', "radius_95_arcsec", ",.1f"),
    Column("99.7 %", "radius_997_arcsec", ",.1f"),
    Column("alt.", "altitude_deg", "+.0f"),
    Column("Sun", "sun_altitude_deg", "+.0f"),
    Column("flying", "flying", ".1%"),
)
_LEGEND = (
    "J2000. PA is the direction of motion, and axis that of the uncertainty, both from north through east. "
    "Alt. and Sun are altitudes.\nFlying is the share that has not hit yet."
)


def sexagesimal(row: Record) -> Record:
    if row["ra_deg"] is None:
        return {"ra": None, "dec": None}
    (_, ra), (sign, dec) = erfa.a2tf(2, np.radians(row["ra_deg"])), erfa.a2af(1, np.radians(row["dec_deg"]))
    return {
        "ra": f"{ra['h'] % 24:02d} {ra['m']:02d} {ra['s']:02d}.{ra['f']:02d}",
        "dec": f"{sign.decode()}{dec['h']:02d} {dec['m']:02d} {dec['s']:02d}.{dec['f']}",
    }


def subject_of(row: Record) -> str:
    return "object" if row["impactor"] < 0 else f"impactor {row['impactor']}"


def sky_listing(rows: list[Record], left_out: int) -> str:
    shown = [row | sexagesimal(row) | {"subject": subject_of(row)} for row in rows]
    more = [f"{left_out} less likely impactors are not shown; see --top."] if left_out else []
    title = f"{printable(rows[0]['object'])}, from station {rows[0]['station']}"
    return "\n".join([title, "", table(shown, COLUMNS), _LEGEND, *more])
