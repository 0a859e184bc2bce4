"""The experiment that the paper leaves open: what does densification do for completeness?

    python workflows/completeness_experiment.py FILE... --out FOLDER

Each object is run with densification off, as in the paper, and adaptive, and once more with a tenfold denser
sampling as the reference for recall. It prints a table and draws the histogram. Run it again to resume.
"""

import argparse
import json
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

import lovflow

MODES = ("off", "paper", "adaptive")
RECALL_LEVELS = (3, 1)  # in units of IP*
# Rounding moves an impactor along the LOV by some 1e-9, which exceeds the width of the narrowest.
ROUNDING_SIGMA = 1e-8


def recalled(wanted: xr.Dataset, found: xr.Dataset) -> np.ndarray:
    """For each wanted impactor, whether one was found in the same encounter and on the same stretch of the LOV."""

    def overlaps(row: int) -> bool:
        same = (found.body_code.values == wanted.body_code.values[row]) & (
            abs(found.mjd_tdb.values - wanted.mjd_tdb.values[row]) < 5
        )
        after_start = found.sigma_out.values >= wanted.sigma_in.values[row] - ROUNDING_SIGMA
        return bool(
            (same & after_start & (found.sigma_in.values <= wanted.sigma_out.values[row] + ROUNDING_SIGMA)).any()
        )

    return np.array([overlaps(row) for row in range(wanted.sizes["impactor"])], bool)


def timed_run(file: Path, store: Path, settings: lovflow.Settings, workers: int | None) -> tuple[xr.DataTree, float]:
    """The results, and the CPU seconds that they took, which are kept beside the store."""
    cost, started_s = store.with_suffix(".json"), time.process_time()
    lovflow.run(file, store, settings, workers=workers, progress=True)
    if not cost.exists():
        cost.write_text(json.dumps(time.process_time() - started_s))
    return lovflow.open_results(store, lazy=True), json.loads(cost.read_text())


def measure(runs: dict[str, tuple[xr.DataTree, float]], ip_star: float) -> dict[str, float]:
    tables = {mode: results["impactors"].to_dataset().load() for mode, (results, _) in runs.items()}
    row: dict[str, float] = {mode: table.sizes["impactor"] for mode, table in tables.items()}
    row |= {f"{mode} s": cpu_s for mode, (_, cpu_s) in runs.items()}
    row["lost"] = (~recalled(tables["paper"], tables["adaptive"])).sum()
    for level in RECALL_LEVELS:
        wanted = tables["reference"].isel(impactor=(tables["reference"].ip > level * ip_star).values)
        row[f"reference {level}"] = wanted.sizes["impactor"]
        row |= {f"{mode} {level}": recalled(wanted, tables[mode]).sum() for mode in MODES}
    return row


def print_tables(rows: dict[str, dict[str, float]], ip_star: float) -> None:
    runs = (*MODES, "reference")
    total = {key: sum(row[key] for row in rows.values()) for key in next(iter(rows.values()))}
    print(f"| Object | {' | '.join(runs)} | CPU s: {' | '.join(runs)} |\n|---|{'--:|' * 8}")
    for name, row in (rows | {"all": total}).items():
        print(f"| {name} | {' | '.join(f'{row[key]:,.0f}' for key in (*runs, *(f'{run} s' for run in runs)))} |")
    print(f"\n| Recall above | reference | {' | '.join(MODES)} |\n|---|{'--:|' * 4}")
    for level in RECALL_LEVELS:
        wanted = total[f"reference {level}"]
        shares = (f"{total[f'{mode} {level}']} ({total[f'{mode} {level}'] / max(wanted, 1):.1%})" for mode in MODES)
        print(f"| {level * ip_star:.0e} | {wanted} | {' | '.join(shares)} |")
    print(f"\nImpactors of the paper's densification that the adaptive one loses: {total['lost']}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", nargs="+", type=Path, help="one orbit or set of observations in each")
    parser.add_argument("--out", type=Path, required=True, help="folder for the stores and completeness.png")
    parser.add_argument("--until", default="2120")
    parser.add_argument("--ip-star", type=float, default=1e-7)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()

    base = lovflow.Settings(until=options.until, ip_star=options.ip_star)
    settings = {mode: replace(base, densify=mode) for mode in MODES}
    settings["reference"] = replace(base, densify="adaptive", ip_star=options.ip_star / 10)
    options.out.mkdir(parents=True, exist_ok=True)
    runs = [
        {
            mode: timed_run(file, options.out / f"{file.name}-{mode}.zarr", own, options.workers)
            for mode, own in settings.items()
        }
        for file in options.files
    ]
    print_tables({each["off"][0].attrs["object"]: measure(each, options.ip_star) for each in runs}, options.ip_star)
    figure = lovflow.plots.completeness(
        *(each["adaptive"][0] for each in runs), reference=[each["reference"][0] for each in runs]
    )
    figure.savefig(options.out / "completeness.png", dpi=130)


if __name__ == "__main__":
    try:
        main()
    except lovflow.LovflowError as error:
        raise SystemExit(f"error: {error}") from None
