"""Describes a result in sentences: what was searched, by which method, and on what data."""

from collections import Counter
from typing import Any

import xarray as xr

from lovflow.formats.text import printable
from lovflow.orbits.timescales import utc_date
from lovflow.risk.summary import distrust
from lovflow.store.entries import is_ranged

# A cut-off probability above this is mentioned. The tails beyond the usual five sigma hold a little less.
_NOTABLE_CUT = 1e-6
_FATES = {
    "not_computed": "were not computed",
    "completed": "reach the horizon",
    "hit_earth": "hit the Earth",
    "hit_moon": "hit the Moon",
    "hit_sun": "fall into the Sun",
    "hit_planet": "hit another planet",
    "escaped": "leave the solar system",
    "stalled": "could not be followed",
    "no_orbit": "are no orbit",
}


def scope(attrs: dict[str, Any]) -> str:
    """Return a phrase with the first and last dates of the search, and the probability down to which it is complete."""
    summary, settings = attrs["summary"], attrs["settings"]
    span, gaps = f"from {utc_date(summary['epoch_mjd_tdb'])} to {settings['until']}", []
    if summary["floor_ip"] is None:
        cause = "its surface is unresolved" if is_ranged(attrs) else "no line can stand for so short an arc"
        return f"{span}, not complete, since {cause}"
    if doubt := distrust(summary, attrs["notes"]):
        return f"{span}, searched down to IP {summary['floor_ip']:.2g} but not complete, since {doubt}"
    deeper = f", searched down to {summary['floor_ip']:.2g}" * (summary["floor_ip"] < summary["complete_ip"])
    if is_ranged(attrs):
        return f"{span}, by ranging, complete down to IP {summary['complete_ip']:.2g}{deeper}"
    if summary["scattered_probability"] and settings["densify"] != "adaptive":
        gaps.append("scattered")
    if summary["cut_probability"] > _NOTABLE_CUT:
        gaps.append("cut off")
    but = f" except where the LOV is {' or '.join(gaps)}" if gaps else ""
    return f"{span}, complete down to IP {summary['complete_ip']:.2g}{but}{deeper}"


def headline(attrs: dict[str, Any]) -> str:
    mark = " (outdated)" if attrs.get("outdated") else ""
    return f"{printable(attrs['object'])}{mark}, as of {attrs['settings']['as_of']}: impactors {scope(attrs)}"


def _counted(count: int, kind: str = "") -> str:
    return f"{count} {kind}impactor{'s' * (count > 1)}"


def _nothing(attrs: dict[str, Any], body: str) -> str:
    """Return the phrase for a body without impactors. For ranging it includes the upper bound on the Earth's IP."""
    if not is_ranged(attrs):
        return "no impactor found"
    if attrs["summary"]["complete_ip"] is None:
        return "no sample hits, which proves nothing, since the surface is unresolved"
    bound = f"IP is below {attrs['summary']['ip_high']:.2g}, at 95 % confidence"
    return f"no sample hits, so the {bound}" if body == "Earth" else "no sample hits"


def totals(attrs: dict[str, Any]) -> list[str]:
    """Return a line each for the Earth and the Moon, with the number of impactors and their cumulative IP.

    Past impactors are summed separately.
    """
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


def _bounded(ip: float, high: float | None) -> str:
    """Format a probability with its upper bound `high`, which is None if the result is unresolved."""
    if high is None:
        return f"unresolved, and {ip:.2e} among the orbits that were sampled" if ip else "unresolved"
    return f"{ip:.2e}, and at most {high:.2e}" if ip else f"below {high:.2e}"


def method_lines(attrs: dict[str, Any]) -> list[str]:
    """Return lines that say which method was chosen for an arc and why, and what ranging's figures depend on."""
    if "method_reason" not in attrs:
        return []
    summary, arc = attrs["summary"], attrs["arc"]
    lines = [f"Method: {'ranging' if is_ranged(attrs) else 'the LOV'}, {attrs['method_reason']}."]
    if is_ranged(attrs):
        surface = attrs["tables"]["surface"]
        month = f"Until {utc_date(surface['month_end_mjd_tdb'])}, the Earth's IP is"
        lines += [f"{month} {_bounded(summary['imminent_ip'], summary['imminent_ip_high'])}."]
        lines += [f"Prior: {surface['prior']}."]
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
    """Return lines that say how many records of astrometry were used, and why the others were left out.

    There are no lines if the input was an orbit, or if the store is from release 0.1.0, which did not record this.
    """
    if not (account := attrs.get("records")):
        return []
    lines = [f"Records: {account['read']} read, {account['used']} used, {account['read'] - account['used']} left out."]
    for each in account["left_out"]:
        places = "; ".join(each["places"]) + "; ..." * (each["records"] > len(each["places"]))
        lines.append(printable(f"  {each['records']} {each['reason']}: {places}"))
    return lines


def forces_lines(attrs: dict[str, Any]) -> list[str]:
    """Return lines that say how the small forces were treated, and why. A store from release 0.1.0 gives none."""
    if not (forces := attrs.get("forces")):
        return []
    subjects = {
        "yarkovsky_reason": "Yarkovsky effect",
        "demanded_reason": "Other non-gravitational forces",  # only a fit tests for these
        "asteroids_reason": "Perturbing asteroids",
    }
    return [f"{subject}: {forces[key]}." for key, subject in subjects.items() if key in forces]


def densified_lines(attrs: dict[str, Any]) -> list[str]:
    """Return a line for each later densification, which took the search deeper than the headline says."""
    lines = []
    for each in attrs.get("densified", ()):
        count = len(each["returns"] or ())
        which = f"return {each['returns'][0]}" if count == 1 else f"{count} returns" if count else "all returns"
        when = f" between {' and '.join(map(printable, each['between']))}" if each["between"] else ""
        lines.append(f"Densified further ({each['mode']}, down to IP {each['ip_floor']:g}): {which}{when}.")
    return lines


def _option(key: str, value: Any) -> str:
    name = key.replace("_", "-")
    if key == "scaled":
        return "" if value else "--unscaled"
    if isinstance(value, bool):
        return f"--{'no-' * (not value)}{name}"
    values = value if isinstance(value, list) else [] if value is None else [value]
    return " ".join(f"--{name} {each:g}" if isinstance(each, float) else f"--{name} {each}" for each in values)


def settings_line(settings: dict[str, Any]) -> str:
    """Return a line that gives the settings as options of `lovflow run`."""
    return printable("Settings: " + " ".join(filter(None, (_option(*each) for each in settings.items()))))


def lov_line(attrs: dict[str, Any]) -> str:
    """Return a line that gives the LOV's kind, dimension and direction, or says that ranging has no LOV."""
    orbit = attrs["tables"]["orbit"]
    if is_ranged(attrs):
        return "No LOV: the virtual asteroids are samples of unequal weight."
    direction = (
        "the weak direction"
        if orbit["direction"] == "weak"
        else f"the direction from the encounter of {orbit['direction']}"
    )
    return f"LOV: {orbit['lov']}, in {6 + len(orbit['solved'])} dimensions, along {direction}."


def fates_line(samples: xr.Dataset) -> str:
    """Return a line that counts the virtual asteroids by how their propagation ended."""
    fates = [f"{count:,} {_FATES[fate]}" for fate, count in Counter(samples.fate.values.tolist()).most_common()]
    captured = int((samples.captures > 0).sum())
    return f"Virtual asteroids: {', '.join(fates)}" + (f"; {captured} are captured for a time." if captured else ".")
