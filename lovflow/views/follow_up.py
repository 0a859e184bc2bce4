"""Formats observing windows, ruled-out impactors and the priority list as text."""

from collections.abc import Mapping
from typing import Any

from lovflow.formats.text import printable, some_names
from lovflow.views.output import Column, table
from lovflow.views.records import Record
from lovflow.views.sky_listing import sexagesimal, subject_of

_MOST_ROWS = 50  # of the impactors in the text of `rule-out`
_PLACE = (
    Column("RA", "ra"),
    Column("Dec", "dec"),
    Column("V", "v_mag", ".1f"),
    Column('"/min', "rate_arcsec_min", ".2f"),
)
WINDOWS = (
    Column("of", "subject"),
    Column("IP", "ip", ".1e"),
    Column("from", "start", ".16s"),
    Column("to", "end", ".16s"),
    Column("nights", "nights", "d"),
    Column("best time (UTC)", "time", ".16s"),
    *_PLACE,
    Column("field '", "field_arcmin", ",.2f"),
    Column("from Sun", "elongation_deg", ".0f", is_minor=True),
)
_RULED_OUT = (
    Column("#", "impactor", "d"),
    Column("body", "body"),
    Column("time (UTC)", "time", ".16s"),
    Column("IP", "ip", ".2e"),
    Column("in field", "in_field", ".1%"),
    Column("would be seen", "seen", ".1%"),
    Column("IP after", "ip_after", ".2e"),
    Column("orbits", "orbits", ",d", is_minor=True),
)
PRIORITIES = (
    Column("object", "object"),
    Column("point at", "subject"),
    Column("priority", "priority", ".1f"),
    Column("Palermo", "palermo", ".1f"),
    Column("benefit", "benefit", ".2f"),
    Column("days left", "days_left", ".0f"),
    Column("time (UTC)", "time", ".16s"),
    *_PLACE,
    Column("object's sigma \"", "uncertainty_arcsec", ",.1f"),
)
PRIORITY_RULE = (
    "The priority is the Palermo value plus the logarithms of the benefit and the urgency. The benefit is the share "
    "of the uncertainty on the sky that a measurement of 0.3 arcsec would remove, times the chance to find the object "
    "in a 10' field. For a lost object, the field of its worst impactor is the target instead. The urgency is 7 "
    "divided by the days left, and at most 1."
)


def for_people(rows: list[Record]) -> list[Record]:
    """Return rows with their places in hours and degrees, and with words for what they are of."""
    return [row | sexagesimal(row) | {"subject": subject_of(row)} for row in rows]


def window_listing(rows: list[Record], attrs: Mapping[Any, Any]) -> str:
    first, last = (attrs[key][:16].replace("T", " ") for key in ("first", "last"))
    when = f"at {first}" if first == last else f"from {first} to {last}, down to V = {attrs['limit_mag']:g}"
    lines, columns = [f"{printable(attrs['object'])}, from station {attrs['station']}, {when}", ""], WINDOWS
    legend = "The place (J2000), V, motion and field are for the best time. The field holds 99.7 % of the probability."
    if "accuracy_arcsec" in attrs:
        columns = (*columns, Column("removed", "removal_chance", ".1%"))  # type: ignore[assignment]
        legend += (
            f"\nRemoved is the chance that a measurement of the object to {attrs['accuracy_arcsec']:g} arcsec, at "
            f"{printable(attrs['planned']) or 'the best time'}, would remove the impactor. In the object's row it is "
            "the chance that it would remove all that are considered here."
        )
    lines += [table(for_people(rows), columns), legend] if rows else []
    observable = {row["impactor"] for row in rows if row["nights"]}
    if -1 not in observable:
        lines.append(
            "The object as a whole cannot be observed then: on its nominal or middle orbit it is too faint, too near "
            "the Sun, or too low at night."
        )
    if hidden := [str(number) for number in attrs["considered"] if number not in observable]:
        lines.append(f"These impactors cannot be observed then: {some_names(hidden)}.")
    if attrs["left_out"]:
        lines.append(f"{attrs['left_out']:,} less likely impactors were not considered; see --top.")
    return "\n".join(lines)


def ruled_out_listing(rows: list[Record], attrs: Mapping[Any, Any]) -> str:
    fields = "the field is" if attrs["fields"] == 1 else f"all {attrs['fields']:,} fields are"
    lines = [f"{printable(attrs['object'])}, if {fields} empty", ""]
    shown = sorted(rows, key=lambda row: -max(row["ip"], row["ip_after"]))[:_MOST_ROWS]
    lines += (
        [table(sorted(shown, key=lambda row: row["impactor"]), _RULED_OUT), ""] if rows else ["It has no impactor."]
    )
    if len(rows) > len(shown):
        lines.append(f"{len(rows) - len(shown):,} less likely impactors are not shown; --format csv has all.")
    for body in ("Earth", "Moon"):
        if own := [row for row in rows if row["body"] == body]:
            before, after = (min(1.0, sum(row[key] for row in own)) for key in ("ip", "ip_after"))
            lines.append(f"{body}: cumulative IP {before:.2e} before, and {after:.2e} after.")
    lines.append(
        f"Of all orbits that fit, {attrs['object_in_field']:.1%} lie in a field, and {attrs['object_seen']:.1%} would "
        "have been seen. The stored result is unchanged."
    )
    return "\n".join([*lines, attrs["assumptions"]])


def priority_table(rows: list[Record]) -> str:
    return table(for_people(rows), PRIORITIES)


def priority_listing(rows: list[Record], attrs: Mapping[Any, Any]) -> str:
    lines = [
        printable(
            f"The night of {attrs['night']}, from station {attrs['station']}, down to V = {attrs['limit_mag']:g}"
        ),
        "",
    ]
    lines += [priority_table(rows), PRIORITY_RULE] if rows else ["No object with a risk to the Earth can be observed."]
    if attrs["moon_only"]:
        lines.append(printable(f"These can hit only the Moon, and are not ranked: {some_names(attrs['moon_only'])}."))
    if attrs["unrated"]:
        lines.append(printable(f"These have a risk but no H, and so no priority: {some_names(attrs['unrated'])}."))
    return "\n".join(lines)
