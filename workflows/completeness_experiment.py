"""The experiment that the paper leaves open: what does densification do for completeness?

    python workflows/completeness_experiment.py FILE... [--out FOLDER] [--scheduler ADDRESS]

Each object is run with adaptive densification, and audited by brute force. An impactor's `found_by` tells whether the
run would have listed it with less densification. It prints tables and draws the histogram. Run it again to resume.
"""

from pathlib import Path

import numpy as np
import xarray as xr
from _common import connected, new_parser, run_script
from scipy.stats import binomtest

import lovflow

LAYERS = {"off": ["sweep"], "paper": ["sweep", "densification"]}
LAYERS["adaptive"] = [*LAYERS["paper"], "adaptive", "full_space"]
THRESHOLDS = (1e-6, 3e-7, 1e-7)
OFF_SHARE, OFF_ERRORS = 0.1, 2  # a probability is off beyond this share plus so many standard errors of its recount


def stretches_of(results: xr.DataTree, audit: xr.DataTree) -> xr.Dataset:
    """The audit's stretches, with the layer that found each, and the number of stretches that each stands for."""
    table = audit["stretches"].to_dataset()
    found_by = np.append(results["impactors"].found_by.values, "none")[table.impactor.values]
    stands_for = 1 / np.minimum(1, audit.attrs["samples"] * table.probability)
    return table.assign(found_by=("stretch", found_by), stands_for=stands_for)


def print_objects(runs: list[tuple[xr.DataTree, xr.DataTree]]) -> None:
    print(f"| Object | Impactors: {' | '.join(LAYERS)} | Orbits | Above 1e-7: met | listed |\n|---|{'--:|' * 6}")
    rows = {}
    for results, audit in runs:
        above = audit["recall"].sel(threshold=1e-7)
        counts = [np.isin(results["impactors"].found_by, layers).sum() for layers in LAYERS.values()]
        rows[results.attrs["object"]] = [*counts, audit.attrs["samples"], int(above.stretches), int(above.listed)]
    for name, row in (rows | {"all": np.sum(list(rows.values()), axis=0)}).items():
        print(f"| {name} | {' | '.join(f'{number:,}' for number in row)} |")


def print_recall(stretches: xr.Dataset) -> None:
    print(
        f"\n| Above | Met | {' | '.join(LAYERS)} | 95 % interval | Weighted: {' | '.join(LAYERS)} |\n|---|{'--:|' * 8}"
    )
    for threshold in THRESHOLDS:
        met = stretches.isel(stretch=(stretches.probability > threshold).values)
        if count := met.sizes["stretch"]:
            listed = [np.isin(met.found_by, layers) for layers in LAYERS.values()]
            low, high = binomtest(int(listed[-1].sum()), count).proportion_ci()
            shares = " | ".join(f"{each.sum()} ({each.mean():.1%})" for each in listed)
            weighted = " | ".join(f"{np.average(each, weights=met.stands_for):.1%}" for each in listed)
            print(f"| {threshold:g} | {count} | {shares} | {low:.1%} to {high:.1%} | {weighted} |")


def print_recounts(recounts: xr.Dataset) -> None:
    gap, is_open = abs(recounts.listed_ip - recounts.ip), recounts.ip_error.isnull()
    is_off = gap > OFF_SHARE * recounts.ip + OFF_ERRORS * recounts.ip_error
    print(f"\nCounted anew: {gap.size}, of which {int(is_off.sum())} are off and {int(is_open.sum())} unresolved.")
    if (~is_open).any():
        share, error = ((values / recounts.ip)[~is_open.values] for values in (gap, recounts.ip_error))
        print(f"They differ by {share.median():.1%} in the median and {share.max():.1%} at most;", end=" ")
        print(f"the count's standard error is {error.median():.1%} and {error.max():.1%}.")


def report(runs: list[tuple[xr.DataTree, xr.DataTree]], folder: Path) -> None:
    print_objects(runs)
    print_recall(xr.concat([stretches_of(*run) for run in runs], "stretch"))
    print_recounts(xr.concat([audit["recounts"].to_dataset() for _, audit in runs], "impactor"))
    lovflow.plots.completeness(*(results for results, _ in runs)).savefig(folder / "completeness.png", dpi=130)


def main() -> None:
    parser = new_parser(__doc__, out="completeness_experiment")
    parser.add_argument("files", nargs="+", type=Path, help="one orbit or set of observations in each")
    parser.add_argument("--until", nargs="+", default=["2120"], help="one horizon, or one for each file")
    parser.add_argument("--samples", nargs="+", type=int, default=[200_000], help="the audit's orbits, likewise")
    parser.add_argument("--ip-star", type=float, default=1e-7)
    parser.add_argument("--min-ip", type=float, default=1e-6, help="count anew all impactors above this")
    options = parser.parse_args()
    if {len(options.until), len(options.samples)} - {1, len(options.files)}:
        parser.error("--until and --samples take one value, or one for each file")

    runs, count = [], len(options.files)
    each = (np.resize(values, count).tolist() for values in (options.until, options.samples))
    for file in options.files:
        lovflow.read(file)  # a bad file is reported now, and not after hours of work on the others
    with connected(options.scheduler) as client:
        where = {"workers": options.workers, "scheduler": client}
        for file, until, samples in zip(options.files, *each, strict=True):
            store = options.out / f"{file.name}-adaptive.zarr"
            settings = lovflow.Settings(until=until, ip_star=options.ip_star, densify="adaptive")
            lovflow.run(file, store, settings, progress=True, **where)
            audit = lovflow.audit(store, samples=samples, min_ip=options.min_ip, **where)
            runs.append((lovflow.open_results(store, lazy=True), audit))
    report(runs, options.out)


if __name__ == "__main__":
    run_script(main)
