"""The coarse sampling's results for some objects of a list, against brute force.

    python benchmarks/list_checks.py INPUT... --out FOLDER [--check montecarlo|audit] [--longest-arc-d 2]

It takes the first objects whose arcs are short enough, runs them, and keeps each one's check in its store, so the same
command resumes. A check of 100,000 orbits takes a minute or two of a core.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import lovflow
from lovflow.formats.reading import read_inputs
from lovflow.risk.counts import count_interval


def print_counts(results: dict[str, Any]) -> None:
    print("| Object | Method | Expected hits | Hits | Dates with hits that are not listed |\n|---|---|--:|--:|---|")
    expected = hits = samples = 0
    for name, result in results.items():
        count = result["kept_montecarlo"].to_dataset()
        totals, dates = (count.isel(date=(count.mjd_tdb.isnull() == each).values) for each in (True, False))
        missing = dates.isel(date=(dates.verdict == "missing").values)
        unlisted = (f"{str(time)[:10]} ({n})" for time, n in zip(missing.time.values, missing.hits.values, strict=True))
        samples = count.attrs["samples"]
        own_expected, own_hits = samples * float(totals.lov_ip.sum()), int(totals.hits.sum())
        method = result.attrs.get("method", "lov")
        print(f"| {name} | {method} | {own_expected:.1f} | {own_hits} | {', '.join(unlisted)} |")
        expected, hits = expected + own_expected, hits + own_hits
    low, high = (samples * float(each) for each in count_interval(hits, samples))
    print(f"| all | | {expected:.1f} | {hits}, or {low:.0f} to {high:.0f} at 95 % | |")


def print_recall(results: dict[str, Any]) -> None:
    recalls = [result["kept_recall"].to_dataset() for result in results.values()]
    print("| Above | Met by the audit | Listed |\n|---|--:|--:|")
    for threshold in recalls[0].threshold.values:
        met, listed = (
            sum(int(each[name].sel(threshold=threshold)) for each in recalls) for name in ("stretches", "listed")
        )
        print(f"| {threshold:g} | {met} | {listed} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("inputs", nargs="+", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--check", choices=("montecarlo", "audit"), default="montecarlo")
    parser.add_argument("--objects", type=int, default=10)
    parser.add_argument("--names", nargs="+", help="take these objects instead")
    parser.add_argument("--longest-arc-d", type=float, default=np.inf)
    parser.add_argument("--samples", type=int, default=200_000)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--as-of", default="2026-02-03")
    parser.add_argument("--until", default="2125")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    sources = [each for each in read_inputs(options.inputs).objects if not options.names or each.name in options.names]
    sources = [each for each in sources if np.ptp(each.records["mjd_utc"]) <= options.longest_arc_d]
    settings, results = lovflow.Settings(as_of=options.as_of, until=options.until, sampling="coarse"), {}
    is_count = options.check == "montecarlo"
    for source in sources[: options.objects]:
        store = options.out / f"{source.name}.zarr"
        lovflow.run(source, store, settings, workers=options.workers)
        if ("kept_montecarlo" if is_count else "kept_recall") not in lovflow.open_results(store).children:
            check = lovflow.monte_carlo if is_count else lovflow.audit
            check(store, samples=options.samples, workers=options.workers, keep=True)
        results[source.name] = lovflow.open_results(store)
    (print_counts if is_count else print_recall)(results)


if __name__ == "__main__":
    main()
