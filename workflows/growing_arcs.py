"""The impact probability as an arc grows, beside a Monte Carlo count about the same LOV.

    python workflows/growing_arcs.py FILE... --out FOLDER

Each file holds the astrometry of an object that was about to hit. Its first n observations are run for the next 30
days, for every n from 3 to --every, and then for lengths that grow by a half. The exit status is 1 if one differs.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

import lovflow

HORIZON_D = 30
AGREEMENT = 0.05  # of the count, or else its 95 % interval


def lengths(count: int, every: int) -> list[int]:
    chosen = list(range(3, min(count, every) + 1))
    while chosen[-1] < count:
        chosen.append(min(count, chosen[-1] * 3 // 2))
    return chosen


def check(file: Path, length: int, options: argparse.Namespace) -> bool:
    """Print one row, and return whether it is in order."""
    whole, store = lovflow.read(file), options.out / f"{file.name}-{length}.zarr"
    first = np.datetime64("1858-11-17") + int(whole.records["mjd_utc"][0])
    settings = lovflow.Settings(as_of=str(first), until=str(first + HORIZON_D + 1), method="lov", densify="paper")
    row = lovflow.run(replace(whole, records=whole.records[:length]), store, settings, workers=options.workers)
    if row.status.item() != "complete":
        print(f"| {whole.name} | {length} | | | | {row.cause.item()} |")
        return False
    count = lovflow.monte_carlo(store, samples=options.samples, workers=options.workers).isel(date=0)
    ip, counted, low, high = (float(each) for each in (row.ip.item(), count.ip, count.ip_low, count.ip_high))
    agrees = abs(ip - counted) <= AGREEMENT * counted or low <= ip <= high
    verdict = "fails its own check" if row.violations.item() else "agrees" if agrees else "differs"
    print(f"| {whole.name} | {length} | {ip:.4g} | {counted:.4g} | {low:.4g} to {high:.4g} | {verdict} |", flush=True)
    return verdict == "agrees"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", nargs="+", type=Path, help="one object's observations in each")
    parser.add_argument("--out", type=Path, required=True, help="folder for the stores")
    parser.add_argument("--every", type=int, default=20, help="up to this length, try each one")
    parser.add_argument("--samples", type=int, default=20_000, help="random orbits for each count")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    print("| Object | Observations | LOV | Count | 95 % interval | Verdict |\n|---|--:|--:|--:|---|---|")
    results = [
        check(file, length, options)
        for file in options.files
        for length in lengths(len(lovflow.read(file).records), max(3, options.every))
    ]
    raise SystemExit(0 if all(results) else 1)


if __name__ == "__main__":
    try:
        main()
    except lovflow.LovflowError as error:
        raise SystemExit(f"error: {error}") from None
