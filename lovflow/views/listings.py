"""What the commands print for people: the columns of each table, and the lines around it."""

from collections import Counter
from typing import Any

import xarray as xr

from lovflow.formats.text import printable
from lovflow.views.output import Column, table
from lovflow.views.records import Record, records

_TIME, _BODY = Column("time (UTC)", "time", ".16s"), Column("body", "body")
IMPACTORS = (
    Column("#", "impactor", "d"),
    _BODY,
    _TIME,
    Column("sigma", "sigma", "+.4f"),
    Column("distance", "distance", ".2f"),
    Column("width", "width", ".3f"),
    Column("stretching", "stretching", ".2e"),
    Column("IP", "ip", ".2e"),
    Column("Palermo", "palermo", ".2f"),
    Column("Torino", "torino", "d"),
    Column("found by", "found_by"),
)
SITES = (
    *IMPACTORS[:2],
    Column("time (UTC)", "time", ".21s"),
    Column("IP", "ip", ".2e"),
    Column("latitude", "latitude_deg", "+.3f"),
    Column("longitude", "longitude_deg", "+.3f"),
    Column("km/s", "speed_km_s", ".2f"),
    Column("entry angle", "entry_angle_deg", ".1f"),
    Column("Mt", "energy_mt", ".3g"),
)
SITE_CAVEAT = (
    "Each site is that of one orbit of the impactor, without air. The Earth's future rotation is not known: expect "
    "about 0.1 degree of longitude after 20 years, 1 after a century and 10 or more after nine."
)
APPROACHES = (
    Column("object", "object"),
    _BODY,
    Column("time (UTC)", "time", ".19s"),
    Column("sigma", "sigma", "+.4f"),
    Column("distance km", "distance_km", ",.1f"),
    Column("U km/s", "v_infinity_km_s", ".2f"),
    Column("stretching", "stretching", ".2e"),
    Column("width", "width", ".2e"),
    Column("impact", "impact"),
)
RISK_LIST = (
    Column("object", "object"),
    Column("status", "status"),
    Column("km", "diameter_km", ".3f"),
    Column("impactors", "impactors", "d"),
    Column("likeliest", "time", ".10s"),
    Column("IP", "ip", ".2e"),
    Column("Palermo", "palermo", ".2f"),
    Column("Torino", "torino_max", "d"),
    Column("Moon IP", "moon_ip", ".2e"),
    Column("unresolved", "unresolved_probability", ".1e"),
    Column("cut", "cut_probability", ".1e"),
)
ACCOUNT = (
    _BODY,
    Column("outcome", "outcome"),
    Column("returns", "returns", ",d"),
    Column("intervals", "intervals", ",d"),
    Column("LOV probability", "probability", ".2e"),
)
MONTE_CARLO = (
    _BODY,
    Column("date (UTC)", "time", ".10s"),
    Column("hits", "hits", "d"),
    Column("count", "ip", ".2e"),
    Column("95 % from", "ip_low", ".2e"),
    Column("to", "ip_high", ".2e"),
    Column("LOV", "lov_ip", ".2e"),
    Column("impactors", "impactors", "d"),
    Column("verdict", "verdict"),
)
VERIFICATION = (
    *IMPACTORS[:3],
    Column("IP", "ip", ".2e"),
    Column("confirmed", "confirmed"),
    Column("shift in sigma", "sigma_shift", "+.1e"),
    Column("later by s", "time_shift_s", "+.1f"),
)
COMPARISON = (
    Column("match", "match"),
    Column("our time (UTC)", "time", ".16s"),
    Column("their time", "their_time", ".16s"),
    *(
        Column(f"{side}{heading}", f"{prefix}{key}", spec)
        for heading, key, spec in (
            ("IP", "ip", ".2e"),
            ("sigma", "sigma", "+.3f"),
            ("dist", "distance", ".2f"),
            ("width", "width", ".3f"),
            ("stretch", "stretching", ".2e"),
        )
        for side, prefix in (("", ""), ("their ", "their_"))
    ),
)


def headline(attrs: dict[str, Any]) -> str:
    settings = attrs["settings"]
    mark = " (outdated)" if attrs.get("outdated") else ""
    return f"{printable(attrs['object'])}{mark}: impactors to {settings['until']}, as of {settings['as_of']}"


def totals(attrs: dict[str, Any]) -> list[str]:
    """A line for each body."""
    summary, lines = attrs["summary"], []
    for body, prefix in (("Earth", ""), ("Moon", "moon_")):
        count = int(summary[f"{prefix}impactors"])
        line = (
            f"{count} impactor{'s' * (count > 1)}, cumulative IP {summary[f'{prefix}ip']:.2e}"
            if count
            else "no impactor found"
        )
        if body == "Earth" and summary["palermo"] is not None:
            line += f", cumulative Palermo {summary['palermo']:.2f}"
        lines.append(f"{body}: {line}.")
    return lines


def completeness_line(attrs: dict[str, Any]) -> str:
    summary, settings = attrs["summary"], attrs["settings"]
    floor = settings["ip_floor"] or settings["ip_star"]
    looked = f"scouted down to IP {floor:g}" if settings["densify"] == "adaptive" else "see --densify adaptive"
    scattered = summary["scattered_probability"]
    return (
        f"Completeness: of the LOV's probability, {summary['unresolved_probability']:.2g} is unresolved, "
        f"{summary['cut_probability']:.2g} cut off, {scattered:.2g} scattered" + (f" ({looked})." if scattered else ".")
    )


def impactor_listing(attrs: dict[str, Any], rows: list[Record], *, sites: bool = False) -> str:
    """One object's table. `rows` may be a selection: the totals are always those of all impactors."""
    left_out = int(attrs["summary"]["impactors"] + attrs["summary"]["moon_impactors"]) - len(rows)
    lines = [headline(attrs), ""]
    if rows:
        lines += [
            table(rows, SITES if sites else IMPACTORS),
            SITE_CAVEAT if sites else "Distance, width and stretching are in radii of the body.",
            "",
        ]
    if left_out:
        lines.append(f"{left_out} less likely impactors are not shown; `lovflow impactors` lists all.")
    return "\n".join([*lines, *totals(attrs), completeness_line(attrs)])


def settings_line(settings: dict[str, Any]) -> str:
    return "Settings: " + ", ".join(f"{key} {value}" for key, value in settings.items() if value not in (None, []))


def lov_line(attrs: dict[str, Any]) -> str:
    orbit = attrs["tables"]["orbit"]
    direction = (
        "the weak direction"
        if orbit["direction"] == "weak"
        else f"the direction from the encounter of {orbit['direction']}"
    )
    return f"LOV: {orbit['lov']}, in {6 + len(orbit['solved'])} dimensions, along {direction}."


def account_rows(completeness: xr.Dataset) -> list[Record]:
    return [row for row in records(completeness, "completeness") if row["returns"] or row["intervals"]]


def fates_line(samples: xr.Dataset) -> str:
    fates = [f"{count} {fate.replace('_', ' ')}" for fate, count in Counter(samples.fate.values.tolist()).most_common()]
    captured = int((samples.captures > 0).sum())
    return f"Virtual asteroids: {', '.join(fates)}" + (f"; {captured} are captured for a time." if captured else ".")


def monte_carlo_listing(rows: list[Record]) -> str:
    """The totals, and the dates that have hits or should have had some."""
    first = rows[0]
    shown = [
        row | {"time": row["time"] or "all"}
        for row in rows
        if row["hits"] or not row["time"] or row["verdict"] != "agrees"
    ]
    missing = [
        f"{row['time'][:10]} ({row['body']}, {row['hits']})"
        for row in rows
        if row["time"] and row["verdict"] == "missing"
    ]
    lacking = (
        f"The LOV search lacks these dates (with their hits): {', '.join(missing)}."
        if missing
        else "Every date with a hit has an impactor."
    )
    title = f"{printable(first['object'])}: {first['samples']:,} random orbits, seed {first['seed']}"
    return "\n".join([title, "", table(shown, MONTE_CARLO), "", lacking])


def verification_listing(name: str, rows: list[Record], unchecked: int) -> str:
    line = f"{printable(name)}: {sum(row['confirmed'] for row in rows)} of {len(rows)} impactors confirmed"
    line += f"; {unchecked} less likely ones were not checked (see --min-ip and --top)." if unchecked else "."
    return f"{table(rows, VERIFICATION)}\n\n{line}" if rows else line
