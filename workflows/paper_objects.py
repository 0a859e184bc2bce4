"""The three objects of Del Vigna, Guerra and Valsecchi (2020), with the paper's settings and its figures.

    python workflows/paper_objects.py 2017WT28 --out FOLDER
    python workflows/paper_objects.py 2008JL3 --out FOLDER
    python workflows/paper_objects.py 1950DA --out FOLDER --ephemeris de441.bsp --asteroids

The data is fetched from ESA's NEOCC, unless files are given. The paper used the observations of June 2019, and
later ones change the result. Its figures have not been reproduced with lovflow.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

import lovflow


class Case(NamedTuple):
    designation: str
    data: Literal["orbit", "astrometry"]
    settings: lovflow.Settings
    impactors: list[tuple[str, float]]  # UTC date with the day's fraction, and probability
    remark: str


SHORT_ARC = lovflow.Settings(as_of="2019-06-01", lov="nonlinear", ip_star=1e-7, sigma_max=5, max_step=0.01)
CASES = {
    "2017WT28": Case(
        "2017 WT28",
        "astrometry",
        SHORT_ARC,
        [("2112-11-23.98", 1.01e-7), ("2114-11-24.63", 8.37e-8), ("2114-11-24.75", 1.19e-7)],
        "201 impactors with densification and 181 without; those three need it",
    ),
    "2008JL3": Case("2008 JL3", "astrometry", SHORT_ARC, [("2109-04-27.96", 2.6e-7)], "found only with densification"),
    "1950DA": Case(
        "29075",
        "orbit",
        lovflow.Settings(
            as_of="2019-06-01", until="2881", lov="linear", direction="weak", points_per_side=1200, sigma_max=3
        ),
        [("2880-03-16.99", 1.4e-4)],  # the paper gives the year; the day is that of JPL's Sentry
        "the impactor spans sigma 1.9962 to 1.9988, with A2 = (-5.92 +/- 1.25)e-15 au/day^2",
    ),
}


def print_beside(case: Case, store: Path) -> None:
    results = lovflow.open_results(store)
    found = results["impactors"].to_dataset()
    found = found.isel(impactor=(found.body == "Earth").values)
    count, without = found.sizes["impactor"], int((found.found_by == "sweep").sum())
    print(f"The paper, for {case.designation}: {case.remark}.")
    print(f"lovflow, for {results.attrs['object']}: {count} Earth impactors with densification and {without} without.")

    def describe(row: int) -> str:
        one = found.isel(impactor=row)
        span = f"sigma {float(one.sigma_in):.4f} to {float(one.sigma_out):.4f}"
        return f"{str(one.time.values)[:16]}, IP {float(one.ip):.2e}, {span}, found by {one.found_by.item()}"

    for date, ip in case.impactors:
        moment = np.datetime64(date[:10], "ms") + np.timedelta64(round(float(date[10:]) * 86_400), "s")
        away_d = abs(found.time.values - moment) / np.timedelta64(1, "D")
        ours = describe(away_d.argmin()) if (away_d < 1).any() else "none within a day"
        print(f"  paper {date}, IP {ip:.2e} | lovflow {ours}")
    if count:
        print(f"  lovflow's likeliest: {describe(found.ip.values.argmax())}")
    for note in results.attrs["notes"]:
        print(f"  warning: {note}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("files", nargs="*", type=Path, help="astrometry or an orbit; for 1950DA, an orbit with A2")
    parser.add_argument("--out", type=Path, required=True, help="folder for the data and the store")
    parser.add_argument("--until", help="another horizon than the paper's")
    parser.add_argument("--ephemeris", help="a planetary SPK file; 1950DA needs DE441")
    parser.add_argument("--asteroids", action="store_true", help="add the 16 perturbing asteroids")
    options = parser.parse_args()

    case, store = CASES[options.case], options.out / f"{options.case}.zarr"
    until = options.until or case.settings.until
    settings = replace(case.settings, until=until, ephemeris=options.ephemeris, asteroids=options.asteroids)
    files = options.files or [
        lovflow.fetch(case.designation, options.out, source="esa", what=case.data, overwrite=True)
    ]
    source = lovflow.read(*files)
    if isinstance(source, lovflow.Orbit) and settings.lov == "nonlinear":
        print("The input is an orbit, so the LOV is straight. The paper's curved one needs the astrometry.")
        settings = replace(settings, lov="linear")
    lovflow.run(source, store, settings, progress=True)
    print_beside(case, store)


if __name__ == "__main__":
    try:
        main()
    except lovflow.LovflowError as error:
        raise SystemExit(f"error: {error}") from None
