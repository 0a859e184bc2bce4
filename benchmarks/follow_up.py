"""The CPU time of the commands for observers, beside that of a default century of 2024 YR4.

python benchmarks/follow_up.py
"""

import tempfile
from pathlib import Path

from runs import CATALOGS, command_cpu_s

_YEARS = "--from", 2025, "--to", 2035, "--station", "G96"


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        yr4, eros, run = Path(scratch, "yr4"), Path(scratch, "eros"), ("--as-of", "2025-02-01", "--workers", 1)
        command_cpu_s("run", CATALOGS / "Eros.toml", "--out", eros, *run, "--until", 2026, "--sampling", "coarse")
        field = "--station", "G96", "--at", "2025-03-01T06:00", "--field", 122.07, 13.7, 5, 5, "--limit-mag", 26
        commands = {
            "a default century of 2024 YR4": ("run", CATALOGS / "2024YR4-2025-01.toml", "--out", yr4, *run),
            "ten years of windows for it and its impactors": ("windows", yr4, *_YEARS, "--limit-mag", 25),
            "the same for Eros, which is bright enough every night": ("windows", eros, *_YEARS, "--limit-mag", 25),
            "`rule-out` with one field": ("rule-out", yr4, *field),
        }
        print("| Command | CPU s |\n|---|--:|")
        for title, words in commands.items():
            print(f"| {title} | {command_cpu_s(*words):.1f} |", flush=True)


if __name__ == "__main__":
    main()
