"""How a run's time and memory grow with workers and virtual asteroids. Keep the machine idle meanwhile.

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


def run(title: str, sources: list[Path], *options: object) -> float:
    """Print the wall time of one command for each source, all at once, and the peak memory of the largest process."""
    with tempfile.TemporaryDirectory() as folder:
        started_s, peak_kb = time.monotonic(), 0
        commands = (["run", each, "--out", f"{folder}/{each.name}", "--quiet", *options] for each in sources)
        starts = [[sys.executable, "-m", "lovflow", *map(str, words)] for words in commands]
        for process in [subprocess.Popen(words, stdout=subprocess.DEVNULL) for words in starts]:
            _, status, usage = os.wait4(process.pid, 0)
            process.returncode, peak_kb = os.waitstatus_to_exitcode(status), max(peak_kb, usage.ru_maxrss)
            if process.returncode:
                raise SystemExit(f"{title}: the run failed")
        wall_s = time.monotonic() - started_s
    print(f"| {title} | {wall_s:.1f} | {peak_kb / 1024:.0f} |", flush=True)
    return wall_s


def copies(folder: Path, count: int) -> Path:
    folder.mkdir()
    for number in range(count):
        (folder / f"{number}.toml").write_text(write_toml(replace(lovflow.read(YR4), name=f"copy {number}")))
    return folder


def on_a_list() -> str:
    """Two runs that share nothing show what the machine's second core is worth."""
    with tempfile.TemporaryDirectory() as folder:
        whole, *halves = (copies(Path(folder, name), count) for name, count in (("all", 24), ("a", 12), ("b", 12)))
        two = run("24 copies of 2024 YR4 to 2080, 2 workers", [whole], "--until", 2080, "--workers", 2)
        one = run("the same, 1 worker", [whole], "--until", 2080, "--workers", 1)
        apart = run("the same as two separate runs at once", halves, "--until", 2080, "--workers", 1)
    return (
        f"On the list, two workers are {one / two:.2f} times as fast as one, and two separate runs {one / apart:.2f}."
    )


def main() -> None:
    print("| Run | Wall time, s | Peak memory, MB |\n|---|--:|--:|")
    run("2024 BX1, which warms the cache", [CATALOGS / "2024BX1.toml"])
    jl3 = [CATALOGS / "2008JL3.toml"], "--until", 2120
    one, two = (run(f"2008 JL3, {count} worker{'s' * (count > 1)}", *jl3, "--workers", count) for count in (1, 2))
    listed = on_a_list()
    sparse, dense = (
        run(f"2024 YR4, {count} virtual asteroids", [YR4], "--until", 2125, "--ip-star", ip_star, "--workers", 2)
        for count, ip_star in (("4,719", 1e-7), ("42,943", 1e-8))
    )
    print(f"\nTwo workers are {one / two:.2f} times as fast on one object. {listed}")
    print(f"9.1 times the virtual asteroids: {dense / sparse:.1f} times as long.")


if __name__ == "__main__":
    main()
