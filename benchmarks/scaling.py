"""How a run's time and memory grow with workers, objects and virtual asteroids. Keep the machine idle meanwhile.

python benchmarks/scaling.py
"""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from runs import CATALOGS

import lovflow
from lovflow.formats.toml import write_toml

YR4 = CATALOGS / "2024YR4-2025-01.toml"


def run(title: str, source: Path, *options: object) -> float:
    """Print the wall time of the command, and the peak memory of its largest process."""
    with tempfile.TemporaryDirectory() as folder:
        words = [sys.executable, "-m", "lovflow", "run", source, "--out", f"{folder}/s", "--quiet", *options]
        started_s = time.monotonic()
        process = subprocess.Popen(list(map(str, words)), stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode, wall_s = os.waitstatus_to_exitcode(status), time.monotonic() - started_s
    if process.returncode:
        raise SystemExit(f"{title}: the run failed")
    print(f"| {title} | {wall_s:.1f} | {usage.ru_maxrss / 1024:.0f} |", flush=True)
    return wall_s


def main() -> None:
    print("| Run | Wall time, s | Peak memory, MB |\n|---|--:|--:|")
    run("2024 BX1, which warms the cache", CATALOGS / "2024BX1.toml")
    jl3 = CATALOGS / "2008JL3.toml", "--until", 2120
    one, two = (
        run(f"2008 JL3, {workers} worker{'s' * (workers > 1)}", *jl3, "--workers", workers) for workers in (1, 2)
    )
    with tempfile.TemporaryDirectory() as folder:
        orbit, objects = lovflow.read(YR4), []
        for count, workers in ((48, 1), (48, 2), (16, 2)):
            for number in range(count):
                Path(folder, f"{number}.toml").write_text(write_toml(replace(orbit, name=f"copy {number}")))
            title = f"{count} copies of 2024 YR4 to 2080, {workers} worker{'s' * (workers > 1)}"
            objects.append(run(title, Path(folder), "--until", 2080, "--workers", workers))
    sparse, dense = (
        run(f"2024 YR4, {count} virtual asteroids", YR4, "--until", 2125, "--ip-star", ip_star, "--workers", 2)
        for count, ip_star in (("4,719", 1e-7), ("42,943", 1e-8))
    )
    print(f"\nTwo workers: {one / two:.2f} times as fast on one object, {objects[0] / objects[1]:.2f} on the list.")
    print(f"Three times the objects: {objects[1] / objects[2]:.1f} times as long.")
    print(f"9.1 times the virtual asteroids: {dense / sparse:.1f} times as long.")


if __name__ == "__main__":
    main()
