"""What the commands print of a result for people: the columns of each table, and the lines around it."""

from collections import Counter
from typing import Any

import xarray as xr

from lovflow.formats.text import printable
from lovflow.orbits.timescales import mjd_to_datetime, tdb_to_utc, utc_date
from lovflow.store.reading import is_ranged
from lovflow.views.output import Column, table
from lovflow.views.records import Record, records

TIME, BODY = Column("time (UTC)", "time", ".16s"), Column("body", "body")
IMPACTORS = (
    Column("#", "impactor", "d"),
    BODY,
    TIME,
    Column("sigma", "sigma", "+.4f"),
    Column("distance", "distance", ".2f"),
    Column("width", "width", ".3f"),
    Column("stretching", "stretching", ".2e"),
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
SITE_CAVEAT = (
    "Each site is that of one orbit of the impactor, without air. The Earth's future rotation is not known: expect "
    "about 0.1 degree of longitude after 20 years, 1 after a century and 10 or more after nine."
)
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
_PAST_IP = (Column("past IP", "past_ip", ".2e"), Column("past Moon IP", "moon_past_ip", ".2e"))
_SHORT_ARCS = (
    Column("method", "method"),
    Column("30-day IP", "imminent_ip", ".2e"),
    Column("IP at most", "ip_high", ".1e"),
    Column("significant", "significant"),
)
_LOV_LEGEND = "Distance, width and stretching are in radii of the body."
_RANGED_LEGEND = "Time and energy are those of a typical orbit that hits. The interval is the error of sampling alone."
_REMARK = Column("remark", "remark")
_UNCONFIRMED = (
    "An unconfirmed impactor is narrower than the integrator's rounding: the search has hit it, but no orbit that "
    "starts at the epoch has."
)
_NOTABLE_CUT = 1e-6  # of the probability. The tails beyond the usual five sigma hold a little less
ACCOUNT = (
    BODY,
    Column("outcome", "outcome"),
    Column("returns", "returns", ",d"),
    Column("intervals", "intervals", ",d"),
    Column("LOV probability", "probability", ".2e"),
)


def scope(attrs: dict[str, Any]) -> str:
    """Both ends of the search, and the probability down to which it is complete."""
    summary, settings = attrs["summary"], attrs["settings"]
    span, gaps = f"from {utc_date(summary['epoch_mjd_tdb'])} to {settings['until']}", []
    if summary["complete_ip"] is None:
        cause = "its surface is unresolved" if is_ranged(attrs) else "no line can stand for so short an arc"
        return f"{span}, not complete, since {cause}"
    if is_ranged(attrs):
        return f"{span}, by ranging, complete down to IP {summary['complete_ip']:.2g}"
    if summary["scattered_probability"] and settings["densify"] != "adaptive":
        gaps.append("scattered")
    if summary["cut_probability"] > _NOTABLE_CUT:
        gaps.append("cut off")
    but = f" except where the LOV is {' or '.join(gaps)}" if gaps else ""
    return f"{span}, complete down to IP {summary['complete_ip']:.2g}{but}"


def headline(attrs: dict[str, Any]) -> str:
    mark = " (outdated)" if attrs.get("outdated") else ""
    return f"{printable(attrs['object'])}{mark}, as of {attrs['settings']['as_of']}: impactors {scope(attrs)}"


def _counted(count: int, kind: str = "") -> str:
    return f"{count} {kind}impactor{'s' * (count > 1)}"


def _nothing(attrs: dict[str, Any], body: str) -> str:
    if not is_ranged(attrs):
        return "no impactor found"
    if attrs["summary"]["complete_ip"] is None:
        return "no sample hits, which proves nothing, since the surface is unresolved"
    bound = f"IP is below {attrs['summary']['ip_high']:.2g}, at 95 % confidence"
    return f"no sample hits, so the {bound}" if body == "Earth" else "no sample hits"


def totals(attrs: dict[str, Any]) -> list[str]:
    """A line for each body. What is past is summed apart."""
    summary, as_of, lines = attrs["summary"], attrs["settings"]["as_of"], []
    for body, prefix in (("Earth", ""), ("Moon", "moon_")):
        past, past_ip = int(summary[f"{prefix}past_impactors"]), summary[f"{prefix}past_ip"]
        coming, parts = int(summary[f"{prefix}impactors"]) - past, []
        if coming:
            parts.append(f"{_counted(coming)}, cumulative IP {summary[f'{prefix}ip'] - past_ip:.2e}")
            if body == "Earth" and summary["palermo"] is not None:
                parts[0] += f", cumulative Palermo {summary['palermo']:.2f}"
        if past:
            parts.append(f"{_counted(past, 'past ')} before {as_of}, with IP {past_ip:.2e}")
        if past and not coming:
            parts.append("none later")
        lines.append(f"{body}: {'; '.join(parts) or _nothing(attrs, body)}.")
    return lines


def risk_list_view(rows: list[Record]) -> tuple[list[Record], tuple[Column, ...]]:
    """The rows and columns of the risk list for people, in which the past stands apart."""

    def coming(row: Record) -> Record:
        if row["ip"] is None:
            return row
        mjd_tdb = row["coming_mjd_tdb"]
        rest = {key: row[key] - row[past] for key, past in (("ip", "past_ip"), ("moon_ip", "moon_past_ip"))}
        time = mjd_tdb and str(mjd_to_datetime(tdb_to_utc(mjd_tdb)))
        rest["significant"] = None if row["significant"] is None else bool(row["significant"])
        return row | rest | {"impactors": row["impactors"] - row["past_impactors"], "time": time}

    short_arcs = _SHORT_ARCS if any(row["method"] == "ranging" or row["imminent_ip"] for row in rows) else ()
    past = (each for each in _PAST_IP if any(row[each.key] for row in rows))
    return list(map(coming, rows)), (*RISK_LIST, *past, *short_arcs)


def _are_ranged(rows: list[Record]) -> bool:
    return any(row["found_by"] == "ranging" for row in rows)


def impactor_view(
    rows: list[Record], columns: tuple[Column, ...] = IMPACTORS
) -> tuple[list[Record], tuple[Column, ...]]:
    """The rows and columns of impactors for people, with a remark on those that are past or unconfirmed."""
    columns = RANGED_IMPACTORS if columns is IMPACTORS and _are_ranged(rows) else columns
    remarks = [", ".join(["past"] * row["past"] + ["unconfirmed"] * (not row["confirmed"])) for row in rows]
    marked = [row | {"remark": remark} for row, remark in zip(rows, remarks, strict=True)]
    return marked, (*columns, _REMARK) if any(remarks) else columns


def impactor_legend(rows: list[Record], first: str | None = None) -> str:
    first = first or (_RANGED_LEGEND if _are_ranged(rows) else _LOV_LEGEND)
    return first if all(row["confirmed"] for row in rows) else f"{first}\n{_UNCONFIRMED}"


def completeness_line(attrs: dict[str, Any]) -> str:
    summary, settings = attrs["summary"], attrs["settings"]
    if is_ranged(attrs):
        unresolved = (
            "an unknown share" if summary["complete_ip"] is None else f"{summary['unresolved_probability']:.2g}"
        )
        cut = summary["cut_probability"]
        return f"Completeness: of the probability, {unresolved} is unresolved and {cut:.2g} cut off."
    floor, count = settings["ip_floor"] or settings["ip_star"], summary["unresolved_intervals"]
    where = f" (in {count:,.0f} interval{'s' * (count > 1)})" if count else ""
    looked = f"scouted down to IP {floor:g}" if settings["densify"] == "adaptive" else "see --densify adaptive"
    scattered = summary["scattered_probability"]
    return (
        f"Completeness: of the LOV's probability, {summary['unresolved_probability']:.2g} is unresolved{where}, "
        f"{summary['cut_probability']:.2g} cut off, {scattered:.2g} scattered" + (f" ({looked})." if scattered else ".")
    )


def method_lines(attrs: dict[str, Any]) -> list[str]:
    """Which method an arc got and why, and what ranging's figures rest on."""
    if "method_reason" not in attrs:
        return []
    summary, arc = attrs["summary"], attrs["arc"]
    lines = [f"Method: {'ranging' if is_ranged(attrs) else 'the LOV'}, {attrs['method_reason']}."]
    if is_ranged(attrs):
        surface = attrs["tables"]["surface"]
        month = f"Until {utc_date(surface['month_end_mjd_tdb'])}, the Earth's IP is"
        found = f"{summary['imminent_ip']:.2e}, and at most" if summary["imminent_ip"] else "below"
        lines += [f"{month} {found} {summary['imminent_ip_high']:.2e}.", f"Prior: {surface['prior']}."]
        if summary["satellite_probability"]:
            lines.append(
                f"Counted apart: bound to the Earth with a probability of {summary['satellite_probability']:.2g}, and "
                f"bound and falling with {summary['satellite_ip']:.2g}."
            )
    if is_ranged(attrs) or not arc["significant"]:
        length = f"{arc['minutes']:.0f} minutes" if arc["minutes"] < 1440 else f"{arc['minutes'] / 1440:.1f} days"
        verdict = "significant" if arc["significant"] else "not significant, so the prior decides these figures"
        lines.append(
            f"The arc, of {length} and with a curvature of chi-square {arc['curvature_chi2']:.1f}, is {verdict}."
        )
    return lines


def records_lines(attrs: dict[str, Any]) -> list[str]:
    """What became of the records of astrometry. An orbit has none, and release 0.1.0 kept no account."""
    if not (account := attrs.get("records")):
        return []
    lines = [f"Records: {account['read']} read, {account['used']} used, {account['read'] - account['used']} left out."]
    for each in account["left_out"]:
        places = "; ".join(each["places"]) + "; ..." * (each["records"] > len(each["places"]))
        lines.append(printable(f"  {each['records']} {each['reason']}: {places}"))
    return lines


def forces_lines(attrs: dict[str, Any]) -> list[str]:
    """How the small forces were treated, and why. Release 0.1.0 did not record that."""
    if not (forces := attrs.get("forces")):
        return []
    return [f"Yarkovsky effect: {forces['yarkovsky_reason']}.", f"Perturbing asteroids: {forces['asteroids_reason']}."]


def densified_lines(attrs: dict[str, Any]) -> list[str]:
    """Where the search went deeper than the headline says."""
    lines = []
    for each in attrs.get("densified", ()):
        count = len(each["returns"] or ())
        which = f"return {each['returns'][0]}" if count == 1 else f"{count} returns" if count else "all returns"
        when = f" between {' and '.join(map(printable, each['between']))}" if each["between"] else ""
        lines.append(f"Densified further ({each['mode']}, down to IP {each['ip_floor']:g}): {which}{when}.")
    return lines


def impactor_listing(attrs: dict[str, Any], rows: list[Record], *, sites: bool = False) -> str:
    """One object's table. `rows` may be a selection: the totals are always those of all impactors."""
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
    return "\n".join([*lines, completeness_line(attrs)])


def settings_line(settings: dict[str, Any]) -> str:
    return "Settings: " + ", ".join(f"{key} {value}" for key, value in settings.items() if value not in (None, []))


def lov_line(attrs: dict[str, Any]) -> str:
    orbit = attrs["tables"]["orbit"]
    if is_ranged(attrs):
        return "No LOV: the virtual asteroids are samples of unequal weight."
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
