"""The CPU time of a report with no pictures, beside that of an earlier release.

    python benchmarks/report.py [--objects 300] [--commit HASH]

The release computes 2024 YR4, and the store is filled with copies of that result. Both versions then report on the
same store. It needs the git history, and takes some ten minutes.
"""

import argparse
import json
import tempfile
from pathlib import Path

from runs import CATALOGS, ROOT, command_cpu_s, copy_group, package_at


def fill_with_copies(store: Path, count: int) -> None:
    """Copy the only result of a store until it has `count` of them, and enter the copies in its root."""
    root = json.loads((store / "zarr.json").read_text())
    objects = root["attributes"]["objects"]
    ((original, entry),) = objects.items()
    for number in range(1, count):
        name = f"copy{number:04d}"
        copy_group(store, original, name, entry["digest"])
        objects[name] = {"name": name, "digest": entry["digest"]}
    (store / "zarr.json").write_text(json.dumps(root))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--objects", type=int, default=300)
    parser.add_argument("--commit", default="21ae268")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, package_at(options.commit) as release:
        store, page = Path(scratch, "store"), Path(scratch, "report.html")
        report = "report", store, "--out", page, "--plots", 0, "--overwrite"
        run = "run", CATALOGS / "2024YR4-2025-01.toml", "--out", store, "--as-of", "2025-02-01", "--until", 2060
        command_cpu_s(*run, package=release)
        command_cpu_s(*report, package=release)  # this compiles whatever the release's report needs
        fill_with_copies(store, options.objects)
        command_cpu_s("reindex", store, package=release)
        release_s, checkout_s = (command_cpu_s(*report, package=each) for each in (release, ROOT))
        if f"copy{options.objects - 1:04d}" not in page.read_text("utf-8"):
            raise SystemExit("the report does not show the copies")
    print(f"CPU s for {options.objects} objects: {release_s:.1f} at {options.commit}, and {checkout_s:.1f} here.")
    print(f"Ratio: {release_s / checkout_s:.1f}.")


if __name__ == "__main__":
    main()
