"""The three objects of Del Vigna, Guerra and Valsecchi (2020), with the paper's settings and beside its figures.

    python workflows/paper_objects.py 2017WT28 [--out FOLDER] [--scheduler ADDRESS]
    python workflows/paper_objects.py 2008JL3 [--out FOLDER] [--scheduler ADDRESS]
    python workflows/paper_objects.py 1950DA [--out FOLDER] [--scheduler ADDRESS]

The astrometry is fetched from ESA's NEOCC, unless files are given, and is cut to the arc that the paper had. For each
of the paper's impactors it draws the target plane, and the diagram if the return was densified. 1950DA needs the
extra `long`, or --ephemeris.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from _common import connected, new_parser, run_script

import lovflow

PAPER_DATE = "2019-06-01"
LAYERS = ("sweep", "densification", "adaptive")
MJD_ZERO = np.datetime64("1858-11-17")


class Case(NamedTuple):
    designation: str
    settings: lovflow.Settings
    impactors: list[tuple[str, float]]  # UTC date with the day's fraction, and probability
    remark: str
    arc: tuple[str, str] = ("1900-01-01", PAPER_DATE)


# Whether the paper's densification meets an impactor near IP* depends on where the virtual asteroids happen to fall.
# The adaptive one follows it, and `found_by` tells them apart.
SHORT_ARC = lovflow.Settings(
    as_of=PAPER_DATE, lov="nonlinear", yarkovsky="off", densify="adaptive", ip_star=1e-7, sigma_max=5, max_step=0.01
)
LONG_ARC = lovflow.Settings(
    as_of=PAPER_DATE,
    until="2881",
    ephemeris="de422",
    solve=("A2",),
    lov="linear",
    direction="weak",
    points_per_side=1200,
    sigma_max=3,
)
CASES = {
    "2017WT28": Case(
        "2017 WT28",
        SHORT_ARC,
        [("2112-11-23.98", 1.01e-7), ("2114-11-24.63", 8.37e-8), ("2114-11-24.75", 1.19e-7)],
        "201 impactors with densification and 181 without; those three need it",
    ),
    "2008JL3": Case(
        "2008 JL3",
        SHORT_ARC,
        [("2109-04-27.96", 2.6e-7)],
        "found only with densification, from an arc of four days",
        ("2008-05-05", PAPER_DATE),
    ),
    "1950DA": Case(
        "29075",
        LONG_ARC,
        [("2880-03-16.99", 1.4e-4)],  # the paper gives the year; the day is that of JPL's Sentry
        "the impactor spans sigma 1.9962 to 1.9988, with A2 = (-5.92 +/- 1.25)e-15 au/day^2",
        ("1900-01-01", "2019-01-01"),
    ),
}


def within(astrometry: Any, arc: tuple[str, str]) -> Any:
    first, last = (np.array(arc, "datetime64[D]") - MJD_ZERO).astype(int)
    kinds = {"records": astrometry.records, "radar": astrometry.radar}
    return replace(
        astrometry,
        **{kind: rows[(first <= rows["mjd_utc"]) & (rows["mjd_utc"] < last)] for kind, rows in kinds.items()},
    )


def describe(one: xr.Dataset) -> str:
    span = f"sigma {float(one.sigma_in):.4f} to {float(one.sigma_out):.4f}"
    return f"{str(one.time.values)[:16]}, IP {float(one.ip):.2e}, {span}, found by {one.found_by.item()}"


def draw(results: xr.DataTree, impactor: int, stem: Path) -> None:
    lovflow.plots.plane(results, impactor=impactor).savefig(f"{stem}-plane.png", dpi=110)
    if results["returns"].parent_id.values[int(results["impactors"].return_id[impactor])] >= 0:
        lovflow.plots.densification(results, impactor=impactor).savefig(f"{stem}-diagram.png", dpi=110)


def print_beside(case: Case, store: Path) -> None:
    results = lovflow.open_results(store)
    found, orbit = results["impactors"].to_dataset(), results["orbit"]
    is_earth = (found.body == "Earth").values
    without, added, adaptive = (np.sum(found.found_by.values[is_earth] == each) for each in LAYERS)
    print(f"The paper, for {case.designation}: {case.remark}.")
    print(
        f"lovflow, for {results.attrs['object']}: {without + added} Earth impactors with the paper's densification",
        end="",
    )
    print(f" and {without} without" + (f"; the adaptive one adds {adaptive}." if adaptive else "."))
    if orbit.attrs["solved"] == ["A2"]:
        a2, variance = float(orbit.vector[7]), float(orbit.covariance[6, 6])
        print(f"  A2 = ({1e15 * a2:.2f} +/- {1e15 * variance**0.5:.2f})e-15 au/day^2")
    for date, ip in case.impactors:
        moment = np.datetime64(date[:10], "ms") + np.timedelta64(round(float(date[10:]) * 86_400), "s")
        away_d = np.where(is_earth, abs(found.time.values - moment) / np.timedelta64(1, "D"), np.inf)
        ours = "none within a day"
        if (away_d < 1).any():
            ours = describe(found.isel(impactor=away_d.argmin()))
            draw(results, int(away_d.argmin()), store.with_name(f"{store.stem}-{date}"))
        print(f"  paper {date}, IP {ip:.2e} | lovflow {ours}")
    if is_earth.any():
        print(f"  lovflow's likeliest: {describe(found.isel(impactor=(found.ip.values * is_earth).argmax()))}")
    for note in results.attrs["notes"]:
        print(f"  warning: {note}")


def main() -> None:
    parser = new_parser(__doc__, out="paper_objects")
    parser.add_argument("case", choices=CASES)
    parser.add_argument("files", nargs="*", type=Path, help="astrometry or an orbit; for 1950DA, an orbit with A2")
    parser.add_argument("--until", help="another horizon than the paper's")
    parser.add_argument(
        "--points-per-side", type=int, help="fewer virtual asteroids than the paper's, for a quick look"
    )
    parser.add_argument("--ephemeris", help="a planetary SPK file")
    parser.add_argument("--asteroids", action="store_true", help="add the 16 asteroids even where they do not matter")
    options = parser.parse_args()

    case, store = CASES[options.case], options.out / f"{options.case}.zarr"
    given = {key: getattr(options, key) for key in ("until", "points_per_side", "ephemeris", "asteroids")}
    settings = replace(case.settings, **{key: value for key, value in given.items() if value})
    files = options.files or [
        lovflow.fetch(case.designation, options.out, source="esa", what="astrometry", overwrite=True)
    ]
    source = lovflow.read(*files)
    if not isinstance(source, lovflow.Orbit):
        source = within(source, case.arc)
    else:
        if settings.lov == "nonlinear":
            print("The input is an orbit, so the LOV is straight. The paper's curved one needs the astrometry.")
        settings = replace(settings, lov="linear", solve=())
    with connected(options.scheduler) as client:
        lovflow.run(source, store, settings, workers=options.workers, scheduler=client, progress=True)
    print_beside(case, store)


if __name__ == "__main__":
    run_script(main)
