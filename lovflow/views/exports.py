"""Results in other programs' forms: ESA's .risk layout, and a representative as an orbit."""

import numpy as np
import xarray as xr

from lovflow.errors import InputError
from lovflow.formats.text import printable
from lovflow.orbits.solution import NONGRAV_NAMES, Orbit
from lovflow.orbits.timescales import mjd_to_datetime, tdb_to_utc, utc_date
from lovflow.store.reading import is_ranged
from lovflow.views.completeness import completeness_line
from lovflow.views.records import Record
from lovflow.views.statements import method_lines, scope, totals

_CAPTION = (
    "    date             MJD        sigma   sigimp   dist +/- width  stretch     p_RE      exp. en.    PS    TS",
    "YYYY/MM/DD.ddd                                       (RE)          (RE)      (RE)        (MT)",
    "-" * 108,
)


def _short(value: float | None) -> str:
    """ESA's exponent form, like 2.86E-7."""
    if value is None:
        return "n/a"
    mantissa, exponent = f"{value:.2E}".split("E")
    return f"{mantissa}E{int(exponent)}"


def _fixed(value: float | None, spec: str) -> str:
    return "n/a" if value is None else format(value, spec)


def _risk_row(row: Record) -> str:
    mjd_utc = round(float(tdb_to_utc(row["mjd_tdb"])), 3)
    date = f"{mjd_to_datetime(mjd_utc).astype('datetime64[D]')}{f'{mjd_utc % 1:.3f}'[1:]}"
    palermo, torino = _fixed(row["palermo"], ".2f"), _fixed(row["torino"], "d")
    sigma = _fixed(row["sigma"], ".3f")
    return (
        f" {date} {mjd_utc:12.3f} {sigma:>8} {row['sigma_imp'] or 0:8.3f} {row['distance']:6.2f} +/- "
        f"{_fixed(row['width'], '5.3f')} {_short(row['stretching']):>8} {_short(row['ip']):>10} "
        f"{_short(row['energy_mt']):>10} {palermo:>8} {torino:>3}"
    )


def risk_layout(attrs: Record, rows: list[Record]) -> str:
    """The Earth impactors of one object, laid out as ESA's NEOCC does."""
    earth, settings = [row for row in rows if row["body"] == "Earth"], attrs["settings"]
    lines = [f"Object: {printable(attrs['object'])}", "", *_CAPTION, *map(_risk_row, earth), ""]
    lines += ["Target plane coordinates, in Earth radii."]
    if radii := [row["focused_radius"] for row in earth]:
        lines += [f"The radius of the impact cross section is {min(radii):.2f} to {max(radii):.2f}."]
    lines += [
        *(totals(attrs)[:1] + method_lines(attrs) if is_ranged(attrs) else ()),
        completeness_line(attrs),
        f"lovflow {attrs['lovflow_version']}, as of {settings['as_of']}, {scope(attrs)}",
    ]
    if past := sum(row["past"] for row in earth):
        lines += [f"Past: the first {past} of these impactors, which have no hazard scales."]
    lines += [f"Warning: {printable(note)}" for note in attrs["notes"]]
    if attrs.get("outdated"):
        lines += ["Outdated: these results are those of an earlier input."]
    return "\n".join(lines)


def impactor_number(results: xr.DataTree, impactor: int | None) -> int:
    """A row of `impactors` that exists: the one asked for, or the likeliest."""
    ip = np.array(results["impactors"]["ip"])
    if not 0 <= (impactor or 0) < len(ip):
        has = f"the impactors 0 to {len(ip) - 1}, and no {impactor}" if len(ip) else "no impactor"
        raise InputError(f"{results.attrs['object']} has {has}")
    return int(ip.argmax() if impactor is None else impactor)


def representative(results: xr.DataTree, impactor: int | None = None) -> Orbit:
    """The orbit that stands for an impactor (a row of `impactors`; default: the likeliest), exactly as it hits.

    That of an impactor which is not `confirmed` is the LOV's orbit there, and rounding makes it miss.

    It carries the solution's covariance at its place on the LOV, or that of ranging's samples. A run on it treats it
    as the best fit, so the probabilities of that run are not the object's.
    """
    from lovflow.flow.lov_setup import sampled_lov

    name, row = (
        results.attrs["object"],
        results["impactors"].to_dataset().isel(impactor=impactor_number(results, impactor)),
    )
    lov, solved = sampled_lov(results), tuple(results["orbit"].attrs["solved"])
    axes = lov.curve.points(np.array([float(row.representative_sigma)])).variations[0]
    axes = axes[:, [*range(6), *(6 + NONGRAV_NAMES.index(each) for each in solved)]]
    date = utc_date(float(row.mjd_tdb))
    verb = "hits" if row.confirmed else "but for rounding would hit"
    size: Record = {key: float(results["orbit"][key]) for key in ("h_mag", "diameter_km", "mass_kg")}
    if is_ranged(results.attrs):  # each sample has a size of its own
        samples = results["ranging"].to_dataset()
        size = {"h_mag": float(samples.h_mag[np.searchsorted(samples.va_index.values, float(row.va_index))])}
    return Orbit(
        name,
        float(row.epoch_mjd_tdb),
        "icrf",
        row.state.values,
        axes.T @ axes,
        solved,
        {
            key: value
            for key, value in zip(NONGRAV_NAMES, row.nongrav.values.tolist(), strict=True)
            if value or key in solved
        },
        lov.model.law,
        credit=f"Not a best fit: one of its orbits, which {verb} the {row.body.item()} on {date}",
        **{key: value for key, value in size.items() if np.isfinite(value)},
    )
