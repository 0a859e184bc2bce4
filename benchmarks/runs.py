"""Whole runs in a process of their own, for the benchmarks that compare them."""

import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent
CATALOGS = ROOT / "catalogs"
STAGES = ("sample", "sweep", "densify", "scout", "refine", "search", "assess", "integrate", "beside", "tables", "save")
TITLES = {
    "beside": "the search beside the LOV",
    "tables": "Dask, plans, insertions and merges",
    "save": "writing the result",
}


def whole_run(file: Path, until: str, settings: dict[str, Any] | None = None, **env: str) -> dict[str, Any]:
    """What `whole_run.py` measures."""
    words = [
        sys.executable,
        Path(__file__).with_name("whole_run.py"),
        file,
        json.dumps({"until": until} | (settings or {})),
    ]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"} | env
    return dict(json.loads(subprocess.run(words, stdout=subprocess.PIPE, check=True, env=environment).stdout))


@contextmanager
def package_at(commit: str) -> Iterator[Path]:
    """Yield a temporary folder that holds the package `lovflow` as it was at a commit."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "lovflow"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        yield Path(folder)


def copy_group(store: Path, original: str, name: str, digest: str) -> None:
    """Copy a stored result under another name. The files of its arrays are linked, and so take no space."""
    shutil.copytree(store / original, store / name, copy_function=os.link)
    document = json.loads((store / name / "zarr.json").read_text())
    document["attributes"] |= {"object": name, "digest": digest}
    (store / name / "zarr.json").unlink()
    (store / name / "zarr.json").write_text(json.dumps(document))


def command_cpu_s(*words: object, package: Path = ROOT) -> float:
    """Return the CPU time of a command, its start included. `package` is the folder from which lovflow is imported."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, "-P", "-m", "lovflow", *map(str, words)]  # -P ignores a package in the current folder
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PYTHONPATH": str(package)})
    if done.returncode not in (0, 3):
        raise SystemExit(done.stderr[-2000:])
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def print_stages(runs: list[dict[str, Any]]) -> None:
    def row(title: str, cells: Any) -> None:
        print(f"| {title} | {' | '.join(map(cells, runs))} |")

    row("", lambda run: run["object"])
    print("|---|" + "--:|" * len(runs))
    row("CPU s in all", lambda run: f"{run['cpu_s']:.0f}")
    row("start-up", lambda run: f"{run['imports_s']:.0f}")
    for stage in STAGES:

        def cell(run: dict[str, Any], stage: str = stage) -> str:
            return f"{run['stages'].get(stage, {}).get('total_us', 0) / 1e6:.0f}"

        row(TITLES.get(stage, stage), cell)
    row("outside the kernel", lambda run: f"{1 - run['kernel']['cpu_us'] / 1e6 / run['cpu_s']:.0%}")
    row("lanes in use", lambda run: f"{run['kernel']['orbit_steps'] / 8 / run['kernel']['block_steps']:.0%}")
    row("peak memory, MB", lambda run: f"{run['peak_mb']:.0f}")
