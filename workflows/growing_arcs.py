"""The impact probability as an arc grows, beside a Monte Carlo count about the same LOV.

    python workflows/growing_arcs.py FILE... [--out FOLDER] [--scheduler ADDRESS]

Each file holds the astrometry of an object that was about to hit. Its first n observations are run for the next 30
days, for every n from 3 to --every, and then for lengths that grow by a half. The exit status is 1 if one differs.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from _common import connected, new_parser, run_script

import lovflow

HORIZON_D = 30
SHORTEST_ARC = 3  # observations
AGREEMENT = 0.05  # of the count, or else its 95 % interval


def lengths(count: int, every: int) -> list[int]:
    chosen = list(range(SHORTEST_ARC, min(count, every) + 1))
    while chosen[-1] < count:
        chosen.append(min(count, chosen[-1] * 3 // 2))
    return chosen


def read_astrometry(file: Path) -> Any:
    """Return the astrometry in a file, which must have enough observations for the shortest arc."""
    source = lovflow.read(file)
    if isinstance(source, lovflow.Orbit):
        raise lovflow.InputError(f"{file} holds an orbit, and this script needs observations")
    if (count := len(source.records)) < SHORTEST_ARC:
        raise lovflow.InputError(f"this script needs at least {SHORTEST_ARC} observations, and {file} has {count}")
    return source


def check(file: Path, whole: Any, length: int, options: argparse.Namespace, client: Any) -> bool:
    """Run the first observations of a file's astrometry, print their row, and return whether it is in order."""
    store = options.out / f"{file.name}-{length}.zarr"
    first = np.datetime64("1858-11-17") + int(whole.records["mjd_utc"][0])
    settings = lovflow.Settings(as_of=str(first), until=str(first + HORIZON_D + 1), method="lov", densify="paper")
    where = {"workers": options.workers, "scheduler": client}
    row = lovflow.run(replace(whole, records=whole.records[:length]), store, settings, **where)
    if row.status.item() != "complete":
        print(f"| {whole.name} | {length} | | | | {row.cause.item()} |")
        return False
    count = lovflow.monte_carlo(store, samples=options.samples, **where).isel(date=0)
    ip, counted, low, high = (float(each) for each in (row.ip.item(), count.ip, count.ip_low, count.ip_high))
    agrees = abs(ip - counted) <= AGREEMENT * counted or low <= ip <= high
    verdict = "fails its own check" if row.violations.item() else "agrees" if agrees else "differs"
    print(f"| {whole.name} | {length} | {ip:.4g} | {counted:.4g} | {low:.4g} to {high:.4g} | {verdict} |", flush=True)
    return verdict == "agrees"


def main() -> None:
    parser = new_parser(__doc__, out="growing_arcs")
    parser.add_argument("files", nargs="+", type=Path, help="one object's observations in each")
    parser.add_argument("--every", type=int, default=20, help="up to this length, try each one")
    parser.add_argument("--samples", type=int, default=20_000, help="random orbits for each count")
    options = parser.parse_args()
    arcs = {file: read_astrometry(file) for file in options.files}
    with connected(options.scheduler) as client:
        print("| Object | Observations | LOV | Count | 95 % interval | Verdict |\n|---|--:|--:|--:|---|---|")
        results = [
            check(file, whole, length, options, client)
            for file, whole in arcs.items()
            for length in lengths(len(whole.records), max(SHORTEST_ARC, options.every))
        ]
    raise SystemExit(0 if all(results) else 1)


if __name__ == "__main__":
    run_script(main)
