"""The kernel and a whole run beside other propagators, in about ten minutes. Keep the machine idle meanwhile.

python benchmarks/speed.py
"""

import tempfile
from functools import partial
from pathlib import Path

import kernels
import numpy as np
from runs import CATALOGS, whole_run

import lovflow
from lovflow.dynamics.propagation import launch_vectors
from lovflow.orbits.constants import Floats
from lovflow.prepare.lov_setup import sampled_lov


def assist_sweep_s(file: Path, until: str) -> Floats:
    """ASSIST's time for the sweep with partials, from 40 of its orbits: each alone, and four neighbours together."""
    lov = sampled_lov(lovflow.stages.sample(lovflow.read(file), lovflow.Settings(until=until)).compute())
    span, count = (lov.curve.epoch_mjd_tdb, lov.until_mjd_tdb), len(lov.grid)
    rows = np.add.outer(np.linspace(0.05 * count, 0.95 * count, 10).astype(int), range(4)).ravel()
    starts = launch_vectors(lov.model, span[0], *lov.curve.points(lov.grid[rows]))

    def sweep(groups: int) -> None:
        for group in np.split(starts, groups):
            kernels.assist(lov.model, group, *span)

    return np.array([kernels.cpu_ms(partial(sweep, groups), len(rows))[0] for groups in (40, 10)]) / 1000 * count


def main() -> None:
    tiny = CATALOGS / "2024BX1.toml", "2025"
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (whole_run(*tiny, NUMBA_CACHE_DIR=cache)["cpu_s"] for _ in range(2))
    whole_run(*tiny)
    print(f"Compilation: {cold - warm:.0f} s\n")

    print(
        "| Orbit | Columns | Asteroids | lovflow, ms | ASSIST alone, ms | ASSIST at best (orbits together) | Ratio",
        end="",
    )
    print(" | Error, km: lovflow | ASSIST |\n|---|--:|---|" + "--:|" * 6)
    for case in [
        *((name, 6, False) for name in kernels.ORBITS),
        ("Aten", 0, False),
        ("Aten", 6, True),
        ("Aten", 0, True),
    ]:
        print(kernels.against_assist(*case), flush=True)
    print("\n| Propagator | ms | Error, km |\n|---|--:|--:|", *kernels.against_others(), sep="\n")
    print(f"\nArithmetic: {kernels.against_peak()}\n", flush=True)

    sg344 = CATALOGS / "2000SG344-2002.toml", "2120"
    before_s, run, after_s = assist_sweep_s(*sg344), whole_run(*sg344, {"densify": "paper"}), assist_sweep_s(*sg344)
    for arrangement, assist_s in zip(("orbit by orbit", "four at a time"), (before_s + after_s) / 2, strict=True):
        ratio = assist_s / run["cpu_s"]
        print(f"\nASSIST's sweep of 2000 SG344, {arrangement}: {assist_s:.0f} s, {ratio:.1f} times the paper's search")


if __name__ == "__main__":
    main()
