"""Formats a result as text for the commands: the columns of each table, and the listing of one object."""

from typing import Any

import xarray as xr

from lovflow.orbits.timescales import mjd_to_datetime, tdb_to_utc
from lovflow.risk.summary import unresolved_ip
from lovflow.views.output import Column, table
from lovflow.views.records import Record, records
from lovflow.views.statements import (
    densified_lines,
    forces_lines,
    headline,
    method_lines,
    records_lines,
    totals,
)

TIME, BODY = Column("time (UTC)", "time", ".16s"), Column("body", "body")
IMPACTORS = (
    Column("#", "impactor", "d"),
    BODY,
    TIME,
    Column("sigma", "sigma", "+.4f"),
    Column("distance", "distance", ".2f", is_minor=True),
    Column("width", "width", ".3f", is_minor=True),
    Column("stretching", "stretching", ".2e", is_minor=True),
    Column("IP", "ip", ".2e"),
    Column("Palermo", "palermo", ".2f"),
    Column("Torino", "torino", "d"),
    Column("found by", "found_by"),
)
RANGED_IMPACTORS = (
    *IMPACTORS[:3],
    Column("IP", "ip", ".2e"),
    Column("95 % from", "ip_low", ".2e"),
    Column("to", "ip_high", ".2e"),
    Column("Mt", "energy_mt", ".2g"),
    *IMPACTORS[-3:],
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
ROTATION_CAVEAT = (
    "The Earth's future rotation is not known: expect about 0.1 degree of longitude after 20 years, 1 after a century "
    "and 10 or more after nine centuries."
)
SITE_CAVEAT = f"Each site is that of one orbit, without air; `lovflow corridor` shows them all. {ROTATION_CAVEAT}"
APPROACHES = (
    Column("object", "object"),
    BODY,
    Column("time (UTC)", "time", ".19s"),
    Column("sigma", "sigma", "+.4f"),
    Column("distance km", "distance_km", ",.1f"),
    Column("U km/s", "v_infinity_km_s", ".2f"),
    Column("stretching", "stretching", ".2e"),
    Column("width", "width", ".2e"),
    Column("impact", "impact"),
)
RISK_COLUMNS = (  # what the risk list and the history both say of an object
    Column("impactors", "impactors", "d"),
    Column("likeliest", "time", ".10s"),
    Column("IP", "ip", ".2e"),
    Column("Palermo", "palermo", ".2f"),
    Column("Torino", "torino_max", "d"),
    Column("Moon IP", "moon_ip", ".2e"),
)
RISK_LIST = (
    Column("object", "object"),
    Column("status", "status_words"),
    Column("size m (~ guess)", "diameter_m", ",.0f", prefix_key="guess"),
    *RISK_COLUMNS,
    Column("could hide", "hidden_ip", ".0e"),
)
_PAST_IP = (Column("past IP", "past_ip", ".2e"), Column("past Moon IP", "moon_past_ip", ".2e"))
_SHORT_ARCS = (
    Column("method", "method"),
    Column("30-day IP", "imminent_ip", ".2e"),
    Column("IP at most", "ip_high", ".1e"),
    Column("significant", "significant"),
)
RISK_LEGEND = (
    "A size with ~ is guessed from the brightness, and may be off by a factor of 2. IP and Palermo are sums, for the "
    'Earth, without the past. "Could hide" is the IP that may lie where the search did not look or did not finish.'
)
_OUTCOMES = {
    "too_far": "passes far away",
    "no_minimum": "has no closest point",
    "miss": "comes close, and misses",
    "below_floor": "too improbable to follow",
    "spurious": "no plausible orbit hits",
    "unresolved": "left unresolved",
    "duplicate": "hits, as a listed impactor",
    "impactor": "hits",
    "densified": "replaced by denser returns",
}
_LOV_LEGEND = "Distance, width and stretching are in radii of the body."
_RANGED_LEGEND = "Time and energy are those of a typical orbit that hits. The interval is the error of sampling alone."
_REMARK = Column("remark", "remark")
_UNCONFIRMED = (
    "An unconfirmed impactor is narrower than the integrator's rounding: the search has hit it, but no orbit that "
    "starts at the epoch has."
)
ACCOUNT = (
    BODY,
    Column("outcome", "outcome"),
    Column("returns", "returns", ",d"),
    Column("intervals", "intervals", ",d"),
    Column("LOV probability", "probability", ".2e"),
)


def hidden_ip(summary: Record) -> float | None:
    """Return the probability that may lie where a search did not look or did not finish, or None if it has no bound."""
    if summary["complete_ip"] is None:
        return None
    return float(min(1.0, unresolved_ip(summary) + (summary.get("rare_ip") or 0) + summary["cut_probability"]))


def risk_list_view(rows: list[Record]) -> tuple[list[Record], tuple[Column, ...]]:
    """Return the rows and columns of the risk list for display.

    Past impactors are subtracted from the counts and probabilities. The columns for past impacts and for short arcs
    appear only if some object needs them, and that for the horizon only if the objects differ in it.
    """

    def coming(row: Record) -> Record:
        size = {
            "diameter_m": row["diameter_km"] and 1000 * row["diameter_km"],
            "guess": "~" * (row["diameter_guessed"] != 0),
        }
        row = row | size | {"status_words": row["status"].replace("_", " "), "hidden_ip": None}
        if row["ip"] is None:
            return row
        row["hidden_ip"] = hidden_ip(row)
        mjd_tdb = row["coming_mjd_tdb"]
        rest = {key: row[key] - row[past] for key, past in (("ip", "past_ip"), ("moon_ip", "moon_past_ip"))}
        time = mjd_tdb and str(mjd_to_datetime(tdb_to_utc(mjd_tdb)))
        rest["significant"] = None if row["significant"] is None else bool(row["significant"])
        return row | rest | {"impactors": row["impactors"] - row["past_impactors"], "time": time}

    short_arcs = _SHORT_ARCS if any(row["method"] == "ranging" or row["imminent_ip"] for row in rows) else ()
    horizon = [Column("searched to", "until", ".10s")] * (len({row["until"] for row in rows} - {""}) > 1)
    past = (each for each in _PAST_IP if any(row[each.key] for row in rows))
    return list(map(coming, rows)), (*RISK_LIST, *horizon, *past, *short_arcs)


def _are_ranged(rows: list[Record]) -> bool:
    return any(row["found_by"] == "ranging" for row in rows)


def impactor_view(
    rows: list[Record], columns: tuple[Column, ...] = IMPACTORS
) -> tuple[list[Record], tuple[Column, ...]]:
    """Return the rows and columns of impactors for display, with a remark on those that are past or unconfirmed."""
    columns = RANGED_IMPACTORS if columns is IMPACTORS and _are_ranged(rows) else columns
    remarks = [", ".join(["past"] * row["past"] + ["unconfirmed"] * (not row["confirmed"])) for row in rows]
    marked = [row | {"remark": remark} for row, remark in zip(rows, remarks, strict=True)]
    return marked, (*columns, _REMARK) if any(remarks) else columns


def impactor_legend(rows: list[Record], first: str | None = None) -> str:
    """Return the legend for a table of impactors, explaining "unconfirmed" if needed. `first` replaces its start."""
    first = first or (_RANGED_LEGEND if _are_ranged(rows) else _LOV_LEGEND)
    return first if all(row["confirmed"] for row in rows) else f"{first}\n{_UNCONFIRMED}"


def impactor_listing(attrs: dict[str, Any], rows: list[Record], *, sites: bool = False) -> str:
    """Format one object's headline, table of impactors and totals, and the notes on how they were computed.

    `rows` may be a selection, but the totals are always those of all impactors.
    """
    left_out = int(attrs["summary"]["impactors"] + attrs["summary"]["moon_impactors"]) - len(rows)
    lines = [headline(attrs), ""]
    if rows:
        legend = impactor_legend(rows, SITE_CAVEAT) if sites else impactor_legend(rows)
        lines += [table(*impactor_view(rows, SITES if sites else IMPACTORS)), legend, ""]
    if left_out:
        lines.append(f"{left_out} less likely impactors are not shown; `lovflow impactors` lists all.")
    lines += [
        *totals(attrs),
        *method_lines(attrs),
        *records_lines(attrs),
        *forces_lines(attrs),
        *densified_lines(attrs),
    ]
    return "\n".join(lines)


def account_rows(completeness: xr.Dataset) -> list[Record]:
    """Return the non-empty rows of the table `completeness`, with each outcome in plain words."""
    rows = (row for row in records(completeness, "completeness") if row["returns"] or row["intervals"])
    return [row | {"outcome": _OUTCOMES[row["outcome"]]} for row in rows]
