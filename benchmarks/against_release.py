"""Whole runs of this checkout beside those of release 0.1.0, on the same forces and settings.

    python benchmarks/against_release.py [--astrometry DIR] [--only NAME ...] [--mode paper|adaptive] [--commit HASH]

With --commit the comparison is with that commit instead, and both run at the default settings.
It needs the git history and two idle cores, and takes half an hour or more. Steps are those of the
kernel, for eight orbits each; unlike the times, they are the same on every machine.
"""

import argparse
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from runs import CATALOGS, ROOT, package_at, print_stages, whole_run

RELEASE = "abc4e85"
AS_RELEASED = {"asteroids": False, "yarkovsky": "off", "method": "lov"}  # the settings that do what it did
ORBITS = {
    "2000SG344-2002.toml": "2120",
    "2008JL3.toml": "2120",
    "2013RZ53.toml": "2120",
    "2023DZ2.toml": "2120",
    "2024YR4-2025-01.toml": "2125",
    "Bennu.toml": "2200",
}
ASTROMETRY = {"2018XQ2.psv": "2120", "2005TM173.obs": "2120"}


def costs(old: dict[str, Any], new: dict[str, Any]) -> dict[str, float]:
    steps = {"old_steps": old["kernel"]["block_steps"], "new_steps": new["kernel"]["block_steps"]}
    return {"old_s": old["cpu_s"], "new_s": new["cpu_s"], **steps}


def print_row(title: str, cost: dict[str, Any], peak_mb: str = "", impactors: str = "") -> None:
    times = f"{cost['old_s']:.0f} | {cost['new_s']:.0f} | {cost['old_s'] / cost['new_s']:.2f}"
    print(f"| {title} | {times} | {cost['old_steps'] / cost['new_steps']:.2f} | {peak_mb} | {impactors} |", flush=True)


def print_pairs(mode: str, pairs: list[tuple[dict[str, Any], dict[str, Any]]]) -> None:
    print(f"\n| `--densify {mode}` | CPU s: then | now | Ratio | Ratio of steps | Peak MB | Impactors |")
    print("|---|" + "--:|" * 6)
    total = Counter[str]()
    for old, new in pairs:
        both = (f"{old[key]:,.0f}, {new[key]:,.0f}" for key in ("peak_mb", "impactors"))
        print_row(new["object"], costs(old, new), *both)
        total.update(costs(old, new))
    print_row("in all", total)
    print()
    print_stages([new for _, new in pairs])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--astrometry", type=Path, help=f"a folder with {' and '.join(ASTROMETRY)}")
    parser.add_argument("--only", nargs="+", default=[""], help="the files whose names begin so")
    parser.add_argument("--mode", choices=("paper", "adaptive"), help="by default both")
    parser.add_argument("--commit", default=RELEASE, help="a later commit to compare with")
    options = parser.parse_args()
    files = {CATALOGS / name: until for name, until in ORBITS.items()}
    files |= {options.astrometry / name: until for name, until in ASTROMETRY.items() if options.astrometry}
    files = {file: until for file, until in files.items() if file.name.startswith(tuple(options.only))}
    if not files:
        parser.error("--only matches no file")
    modes = [options.mode] if options.mode else ["adaptive", "paper"]

    with package_at(options.commit) as release, ExitStack() as stack:
        packages = {str(release): {}, str(ROOT): AS_RELEASED if options.commit == RELEASE else {}}
        cores = ThreadPoolExecutor(2)
        stack.callback(cores.shutdown, cancel_futures=True)
        for package in packages:  # which compiles the kernel
            whole_run(CATALOGS / "2024YR4-2025-01.toml", "2040", PYTHONPATH=package)
        # The two runs of a pair start one after the other, so they meet about the same load on the host.
        started = {
            mode: [
                [
                    cores.submit(whole_run, file, until, own | {"densify": mode}, PYTHONPATH=package)
                    for package, own in packages.items()
                ]
                for file, until in files.items()
            ]
            for mode in modes
        }
        for mode, pairs in started.items():
            print_pairs(mode, [(old.result(), new.result()) for old, new in pairs])


if __name__ == "__main__":
    main()
