"""An object's Earth impactors in the layout of ESA's .risk files.

ESA's readers find each part by counting lines or paragraphs, so the footer always has the same number of both.
"""

import numpy as np
import xarray as xr

from lovflow.formats.text import printable
from lovflow.orbits.timescales import mjd_to_datetime, parse_date, tdb_to_utc
from lovflow.store.entries import is_ranged
from lovflow.views.completeness import completeness_line
from lovflow.views.records import Record
from lovflow.views.statements import method_lines, scope, totals

_CAPTION = (
    "    date             MJD        sigma   sigimp   dist +/- width  stretch     p_RE      exp. en.    PS    TS",
    "YYYY/MM/DD.ddd                                       (RE)          (RE)      (RE)        (MT)",
    "-" * 108,
)


def _short(value: float | None) -> str:
    """Return a number in ESA's exponent form, like 2.86E-7."""
    if value is None:
        return "n/a"
    mantissa, exponent = f"{value:.2E}".split("E")
    return f"{mantissa}E{int(exponent)}"


def _fixed(value: float | None, spec: str) -> str:
    return "n/a" if value is None else format(value, spec)


def _decimal_date(mjd_tdb: float) -> tuple[str, float]:
    """Return the UTC date as YYYY-MM-DD.ddd, and its MJD to the same three decimals."""
    mjd_utc = round(float(tdb_to_utc(mjd_tdb)), 3)
    return f"{mjd_to_datetime(mjd_utc).astype('datetime64[D]')}{f'{mjd_utc % 1:.3f}'[1:]}", mjd_utc


def _risk_row(row: Record) -> str:
    date, mjd_utc = _decimal_date(row["mjd_tdb"])
    palermo, torino = _fixed(row["palermo"], ".2f"), _fixed(row["torino"], "d")
    sigma = _fixed(row["sigma"], ".3f")
    return (
        f" {date} {mjd_utc:12.3f} {sigma:>8} {row['sigma_imp'] or 0:8.3f} {row['distance']:6.2f} +/- "
        f"{_fixed(row['width'], '5.3f')} {_short(row['stretching']):>8} {_short(row['ip']):>10} "
        f"{_short(row['energy_mt']):>10} {palermo:>8} {torino:>3}"
    )


def _arc(attrs: Record, results: xr.DataTree) -> tuple[str, str]:
    """Return the two lines that count and date the observations, and any remark that those lines have no room for."""
    if "observations" in results:
        used, mjd_tdb = (np.array(results["observations"][key]) for key in ("used", "mjd_tdb"))
        count, rejected, ends_mjd_tdb, remark = len(used), (~used).sum(), (mjd_tdb.min(), mjd_tdb.max()), ""
    else:
        count, rejected, ends_mjd_tdb = 0, 0, (attrs["summary"]["epoch_mjd_tdb"],) * 2
        remark = " The input was an orbit, so no observation is counted above, and both dates are its epoch."
    if "radar" in results:
        used = np.array(results["radar"]["used"])
        remark = f" The fit also has {len(used)} radar measurements (of which {(~used).sum()} are rejected)."
    first, last = (_decimal_date(each)[0].replace("-", "/") for each in ends_mjd_tdb)
    counts = f"Based on {count:5d} optical observations (of which {rejected:4d} are rejected as outliers)"
    return f"{counts}\nfrom {first} to {last}.", remark


def _method(attrs: Record, earth: list[Record]) -> str:
    """Return the footer's line on the cross section and, for ranging, on the Earth's total and the method."""
    radii = [row["focused_radius"] for row in earth]
    said = [f"The radius of the impact cross section is {min(radii):.2f} to {max(radii):.2f}."] if radii else []
    said += totals(attrs)[:1] + method_lines(attrs) if is_ranged(attrs) else []
    return " ".join(said) or "The table has no impactor."


def _caveats(attrs: Record, earth: list[Record]) -> str:
    """Return the footer's line on the scope of the search, past impactors, warnings and outdated results."""
    said = [f"As of {attrs['settings']['as_of']}, {scope(attrs)}."]
    if past := sum(row["past"] for row in earth):
        said.append(f"Past: the first {past} of these impactors, which have no hazard scales.")
    said += [f"Warning: {printable(note)}." for note in attrs["notes"]]
    if attrs.get("outdated"):
        said.append("Outdated: these results are those of an earlier input.")
    return " ".join(said)


def risk_layout(attrs: Record, results: xr.DataTree, rows: list[Record]) -> str:
    """Return the Earth impactors among `rows` as a .risk file. `results` needs any `observations` and `radar`.

    A store does not record when it was computed, so the date of computation is the as-of date.
    """
    earth = [row for row in rows if row["body"] == "Earth"]
    arc, remark = _arc(attrs, results)
    as_of = mjd_to_datetime(tdb_to_utc(parse_date(attrs["settings"]["as_of"]))).item()
    paragraphs = [
        f"Object: {printable(attrs['object'])}",
        "\n".join([*_CAPTION, *map(_risk_row, earth)]),
        arc,
        f"Coordinates are on the target plane, in Earth radii.{remark}",
        f"{_method(attrs, earth)}\n{completeness_line(attrs)}",
        _caveats(attrs, earth),
        f"lovflow version= {attrs['lovflow_version']}, Date of computation={as_of:%Y%m%d %H%M%S}.000 UTC",
    ]
    return "\n\n".join(paragraphs) + "\n"
