"""lovflow beside ESA and JPL, and those beside each other.

    python workflows/scoreboard.py FOLDER... --esa TABLE --sentry TABLE [--out FOLDER] [--scheduler ADDRESS]

The tables hold each centre's impactors of all objects. Every object in them is run for which a folder has input, in
files whose names begin with its designation. Astrometry is preferred to an orbit. Run it again to resume.

A date is a chain of one list's impactors with gaps of at most a day, and another list has it if that has an impactor
within a day. The centres' horizons differ, so two lists are compared up to the earlier of their ends.
"""

import argparse
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from _common import connected, new_parser, run_script

import lovflow
from lovflow.formats.risk_tables import RiskTable, read_risk_tables

SAME_DATE_D = 1.0
LIKELY_IP = 3e-7  # down to which JPL states Sentry-II to be complete
DE440_END = np.datetime64("2649-12-01")
MJD_ZERO = np.datetime64("1858-11-17")


class Risk(NamedTuple):
    """A list's Earth impactors in time order, and the end of its search."""

    mjd: np.ndarray
    ip: np.ndarray
    end_mjd: float

    def until(self, end_mjd: float) -> "Risk":
        return Risk(self.mjd[self.mjd <= end_mjd], self.ip[self.mjd <= end_mjd], end_mjd)

    def dates(self) -> list["Risk"]:
        groups = np.split(np.arange(len(self.mjd)), np.flatnonzero(np.diff(self.mjd) > SAME_DATE_D) + 1)
        return [Risk(self.mjd[rows], self.ip[rows], self.end_mjd) for rows in groups if len(rows)]

    def on(self, date: "Risk") -> float:
        """The probability that this list has on another's date."""
        return float(self.ip[(self.mjd >= date.mjd[0] - SAME_DATE_D) & (self.mjd <= date.mjd[-1] + SAME_DATE_D)].sum())


class Entry(NamedTuple):
    """An object of the scoreboard, with its input and the list of each centre that has one."""

    name: str
    source: object
    esa: Risk | None
    jpl: Risk | None


def published(table: RiskTable | None) -> Risk | None:
    """A table does not say where its search ended. The end of the year of its last impactor stands for that."""
    if table is None:
        return None
    mjd, ip = np.array([row[:2] for row in table.rows]).T
    next_year = (MJD_ZERO + int(mjd[-1])).astype("datetime64[Y]") + 1
    return Risk(mjd, ip, float((next_year - MJD_ZERO).astype(int)))


def source_of(name: str, folders: list[Path]) -> object | None:
    """All of an object's astrometry, or else the orbit with the latest epoch."""
    files = sorted(
        file for folder in folders for file in folder.iterdir() if re.match(rf"{re.escape(name)}[._-]", file.name)
    )
    orbits, observed = [], []
    for file in files:
        try:
            with warnings.catch_warnings(action="ignore"):
                found = lovflow.read(file)
        except lovflow.InputError as error:
            observed += [file] * ("only radar" in str(error))
            continue
        orbits.append(found) if isinstance(found, lovflow.Orbit) else observed.append(file)
    return lovflow.read(*observed) if observed else max(orbits, key=lambda orbit: orbit.epoch_mjd_tdb, default=None)


def ours(source: object, store: Path, settings: lovflow.Settings, where: dict[str, Any]) -> tuple[Risk, str]:
    """Our list from --as-of on, and how the Yarkovsky effect was treated."""
    lovflow.run(source, store, settings, progress=True, **where)
    results = lovflow.open_results(store, lazy=True)
    table = results["impactors"].to_dataset()[["mjd_tdb", "ip", "past"]].load()
    rows = ((table.body == "Earth") & ~table.past).values
    end_mjd = float((np.datetime64(settings.until) - MJD_ZERO).astype(int))
    return Risk(table.mjd_tdb.values[rows], table.ip.values[rows], end_mjd), results.attrs["forces"]["yarkovsky"]


def shared(one: Risk | None, other: Risk | None, end_mjd: float) -> tuple[int, int, float]:
    """The number of dates of `other` up to an end, those of them that `one` has, and the ratio of their totals."""
    if one is None or other is None:
        return 0, 0, np.nan
    one, other = one.until(end_mjd), other.until(end_mjd)
    ratio = one.ip.sum() / other.ip.sum() if len(other.ip) else np.nan
    return len(other.dates()), sum(one.on(date) > 0 for date in other.dates()), ratio


def score(us: Risk, esa: Risk | None, jpl: Risk | None) -> tuple[np.ndarray, list[float]]:
    """The counts and the ratios of a row of the scoreboard."""
    end_mjd = min(each.end_mjd for each in (us, esa, jpl) if each)
    (of_esa, we_esa, to_esa), (of_jpl, we_jpl, to_jpl) = (shared(us, each, end_mjd) for each in (esa, jpl))
    (_, jpl_esa, _), (_, esa_jpl, esa_to_jpl) = shared(jpl, esa, end_mjd), shared(esa, jpl, end_mjd)
    likely = (
        [date for date in esa.until(end_mjd).dates() if min(date.ip.sum(), jpl.on(date)) > LIKELY_IP]
        if esa and jpl
        else []
    )
    counts = [len(likely), sum(us.on(date) > 0 for date in likely), of_esa, we_esa, jpl_esa, of_jpl, we_jpl, esa_jpl]
    return np.array(counts), [to_esa, to_jpl, esa_to_jpl]


def print_row(title: str, counts: np.ndarray, ratios: list[float], *, has_both: bool = True) -> None:
    is_shown = np.repeat([has_both, counts[2] > 0, has_both, counts[5] > 0, has_both], [2, 2, 1, 2, 1])
    cells = [str(count) if shown else "" for count, shown in zip(counts, is_shown, strict=True)]
    print(
        f"| {title} | {' | '.join([*cells, *('' if np.isnan(each) else f'{each:.2f}' for each in ratios)])} |",
        flush=True,
    )


def print_scoreboard(entries: list[Entry], options: argparse.Namespace, where: dict[str, Any]) -> None:
    """Run each object and print its row, and then the totals. `where` holds the `workers` and `scheduler` of a run."""
    print(
        "| Object | Likely dates of both | we have | ESA's dates | we have | JPL has | JPL's dates | we have | ESA has",
        end="",
    )
    print(f" | IP: we / ESA | we / JPL | ESA / JPL |\n|---|{'--:|' * 11}")
    total = np.zeros(8, int)
    for name, source, esa, jpl in entries:
        until = MJD_ZERO + int(min(each.end_mjd for each in (esa, jpl) if each))
        ephemeris = "de422" if until > DE440_END else None
        settings = lovflow.Settings(as_of=options.as_of, until=str(until), densify=options.densify, ephemeris=ephemeris)
        us, treatment = ours(source, options.out / f"{name}.zarr", settings, where)
        counts, ratios = score(us, esa, jpl)
        total += counts * bool(esa and jpl)
        print_row(name, counts, ratios, has_both=bool(esa and jpl))
        if options.without_prior and treatment == "prior":
            us, _ = ours(source, options.out / f"{name}-off.zarr", replace(settings, yarkovsky="off"), where)
            print_row("the same, `--yarkovsky off`", *score(us, esa, jpl), has_both=bool(esa and jpl))
    print_row("all that both list", total, [np.nan] * 3)


def main() -> None:
    parser = new_parser(__doc__, out="scoreboard")
    parser.add_argument("folders", nargs="+", type=Path, help="of astrometry and orbits")
    parser.add_argument("--esa", type=Path, required=True, help="ESA's table of impactors")
    parser.add_argument("--sentry", type=Path, required=True, help="JPL's table of impactors")
    parser.add_argument("--as-of", default="2026-02-01", help="the date of the tables")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="run these objects alone")
    parser.add_argument("--skip", nargs="+", metavar="NAME", default=[], help="leave these objects out")
    parser.add_argument("--densify", default=lovflow.Settings().densify, choices=["paper", "adaptive", "off"])
    parser.add_argument("--without-prior", action="store_true", help="where A2 has its prior, also run without it")
    options = parser.parse_args()
    esa_tables, jpl_tables = read_risk_tables(options.esa), read_risk_tables(options.sentry)
    entries = [
        Entry(name, source, published(esa_tables.get(name)), published(jpl_tables.get(name)))
        for name in options.only or sorted({*esa_tables, *jpl_tables} - set(options.skip))
        if (name in esa_tables or name in jpl_tables) and (source := source_of(name, options.folders)) is not None
    ]
    if not entries:
        folders = ", ".join(map(str, options.folders))
        raise lovflow.InputError(f"no chosen object of the tables has a readable file in {folders}")
    with connected(options.scheduler) as client:
        print_scoreboard(entries, options, {"workers": options.workers, "scheduler": client})


if __name__ == "__main__":
    run_script(main)
