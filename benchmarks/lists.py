"""The coarse sampling beside the paper's on a list of objects: their cost, and which impactors the coarse one lists.

    python benchmarks/lists.py INPUT... --out FOLDER [--objects 40] [--commit HASH] [--as-of DATE] [--until DATE]

The inputs are files or folders with the astrometry or orbits of many objects. The paper's sampling is that of this
checkout, or of an earlier commit. The two run at the same time, each in one process on one core. A risk object takes
a minute on average. Each object's figures are saved in the folder, so the same command resumes.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from runs import ROOT, package_at

COLUMNS = ("body_code", "mjd_tdb", "sigma_in", "sigma_out", "sigma", "ip")
KEPT = (*COLUMNS, "found_by")
THRESHOLDS = (1e-5, 1e-6, 3e-7, 1e-7)
SAME_PASSAGE_D = 3.0  # two runs give one impactor times that differ by hours, where its representative differs
SAME_SIGMA = 1e-4  # rounding and the interpolation of starts move an impactor along the LOV by less than this


def measure(options: argparse.Namespace) -> None:
    """Run the objects one by one with the sampling `options.measure`, and save the figures of each."""
    import lovflow
    from lovflow.formats.reading import read_inputs

    warnings.simplefilter("ignore")
    coarse = {"sampling": "coarse"} if options.measure == "coarse" else {}  # earlier commits have no such setting
    dates = {"as_of": options.as_of, "until": options.until}
    sources = read_inputs(list(map(Path, options.inputs))).objects[: options.objects]
    (folder := options.out / options.measure).mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        # This compiles the kernel and loads the ephemeris, which a long list pays for only once.
        lovflow.run(sources[0], scratch, lovflow.Settings(**dates, points_per_side=4, densify="off"), workers=1)
    for source in (each for each in sources if not (folder / f"{each.name}.json").exists()):
        with tempfile.TemporaryDirectory() as store:
            start_s = time.process_time()
            summary = lovflow.run(source, store, lovflow.Settings(**dates, **coarse), workers=1)
            figures: dict[str, Any] = {"cpu_s": time.process_time() - start_s, "status": summary.status.item()}
            figures["peak_gb"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # of all objects so far
            if figures["status"] == "complete":
                results = lovflow.open_results(store)
                figures["summary"], figures["arc"] = results.attrs["summary"], results.attrs.get("arc")
                figures["impactors"] = {name: np.array(results["impactors"][name]).tolist() for name in KEPT}
        (folder / f"{source.name}.json").write_text(json.dumps(figures))


def is_listed(wanted: dict[str, Any], listed: dict[str, Any]) -> np.ndarray:
    """Return which of the `wanted` impactors meet a `listed` one: on the same body and passage, and in σ."""

    def columns(table: dict[str, Any]) -> np.ndarray:
        body, mjd_tdb, sigma_in, sigma_out, sigma, _ = (np.array(table[name], float) for name in COLUMNS)
        return np.array([body, mjd_tdb, np.fmin(sigma_in, sigma), np.fmax(sigma_out, sigma)])

    body, mjd_tdb, low, high = columns(wanted)[:, :, None]
    other_body, other_mjd_tdb, other_low, other_high = columns(listed)
    is_apart = (low > other_high + SAME_SIGMA) | (high < other_low - SAME_SIGMA)  # never so for ranging, which has no σ
    return ((body == other_body) & (abs(mjd_tdb - other_mjd_tdb) < SAME_PASSAGE_D) & ~is_apart).any(axis=1)


def report(out: Path) -> None:
    names = sorted({file.name for file in out.glob("paper/*.json")} & {file.name for file in out.glob("coarse/*.json")})
    paper, coarse = ([json.loads((out / kind / name).read_text()) for name in names] for kind in ("paper", "coarse"))
    paper_s, coarse_s = (np.array([each["cpu_s"] for each in runs]) for runs in (paper, coarse))
    print(f"{len(names)} objects. Mean CPU s: paper {paper_s.mean():.1f}, coarse {coarse_s.mean():.1f}.")
    print(f"Ratio: {paper_s.sum() / coarse_s.sum():.2f} in all, {np.median(paper_s / coarse_s):.2f} in the median.")
    for kind, runs in (("paper", paper), ("coarse", coarse)):
        summaries = [each["summary"] for each in runs if each["status"] == "complete"]
        settled = sum(each["unresolved_ip"] < max(1e-6, each["ip"] / 10) for each in summaries)
        print(f"{kind}: {len(runs) - len(summaries)} failed; {settled} leave unresolved under 1e-6 or 10 % of the IP.")
    found = [
        (ip, is_met, name)
        for name, a, b in zip(names, paper, coarse, strict=True)
        if a["status"] == b["status"] == "complete"
        for ip, is_met in zip(a["impactors"]["ip"], is_listed(a["impactors"], b["impactors"]), strict=True)
    ]
    print("\n| Above | Listed by the paper's sampling | Also by the coarse one | Likeliest missed |\n|---|--:|--:|---|")
    for threshold in THRESHOLDS:
        above = [each for each in found if each[0] > threshold]
        missed = [(ip, name.removesuffix(".json")) for ip, is_met, name in above if not is_met]
        worst = "{:.1e}, of {}".format(*max(missed)) if missed else ""
        print(f"| {threshold:g} | {len(above)} | {len(above) - len(missed)} | {worst} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("inputs", nargs="+")
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--objects", type=int, default=40, help="take only the first so many")
    parser.add_argument("--commit", help="whose paper's sampling to compare with")
    parser.add_argument("--as-of", default="2026-02-03")
    parser.add_argument("--until", default="2125")
    parser.add_argument("--measure", choices=("paper", "coarse"), help="do only this half, and print nothing")
    options = parser.parse_args()
    if options.measure:
        return measure(options)
    with package_at(options.commit) if options.commit else nullcontext(ROOT) as compared:
        halves = [
            subprocess.Popen(
                [sys.executable, *sys.argv, "--measure", kind],
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(package)},
            )
            for kind, package in (("paper", compared), ("coarse", ROOT))
        ]
        statuses = [half.wait() for half in halves]
        if any(statuses):
            raise SystemExit("a run has stopped; the same command resumes")
    return report(options.out)


if __name__ == "__main__":
    main()
