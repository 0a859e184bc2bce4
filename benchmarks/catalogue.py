"""What a monitored store costs: the space of a harmless object, and the time of a listing and of a day with no change.

    python benchmarks/catalogue.py [--sizes 4000 40000] [--harmless FILE]

The large stores hold copies of two results. One object in twenty is 2024 YR4, with its tables and its impactors, which
is about the share of the risk list. The others are harmless. The space is measured on objects that are really computed:
simulated ones, or the first of a file.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from runs import ROOT, command_cpu_s, copy_group

import lovflow
from lovflow.formats.reading import read_inputs
from lovflow.formats.toml import write_toml
from lovflow.prepare.inputs import Gathered
from lovflow.prepare.settings import from_attrs
from lovflow.prepare.sources import input_sha256
from lovflow.store.location import Location
from lovflow.store.lock import locked
from lovflow.store.monitored import MonitoredLedger
from lovflow.store.reading import read_root
from lovflow.store.succession import path_key
from lovflow.store.watched_files import WatchedFiles

YR4 = ROOT / "catalogs/2024YR4-2025-01.toml"
AS_OF, ONE_RISKY_IN = "2025-02-01", 20


def harmless(number: int) -> lovflow.Orbit:
    """Return a simulated orbit: that of Eros, at another place along it."""
    eros = lovflow.read(ROOT / "catalogs/Eros.toml")
    return replace(eros, name=f"harmless{number}", elements=eros.elements + np.eye(6)[5] * number)


def space(store: Path) -> np.ndarray:
    sizes = [path.stat().st_size for path in store.rglob("*") if path.is_file()]
    return np.array([sum(sizes) / 1000, len(sizes)])


def print_space(scratch: Path, file: Path | None, count: int) -> None:
    objects = read_inputs([file]).objects[: count + 1] if file else [harmless(each) for each in range(count + 1)]
    lovflow.monitor(objects[:1], scratch / "space", as_of="2026-02-03", workers=1)
    before = space(scratch / "space")
    lovflow.monitor(objects, scratch / "space", as_of="2026-02-03", workers=1)
    kilobytes, files = (space(scratch / "space") - before) / count
    print(f"Each of {count} harmless objects adds {kilobytes:.1f} kB and {files:.2f} files.")


def fill_with_copies(folder: Path, store: Path, originals: list[lovflow.Orbit], count: int) -> None:
    """Add copies of a store's two objects to it and to its folder of inputs, as if they had been computed."""
    kinds = np.array([number % ONE_RISKY_IN > 0 for number in range(count - 2)], int)
    copies = [replace(originals[kind], name=f"copy{number:06d}") for number, kind in enumerate(kinds)]
    for orbit in copies:
        (folder / f"{orbit.name}.toml").write_text(write_toml(orbit))
    location = Location.of(store)
    with locked(location) as lock:
        ledger = MonitoredLedger(location, lock, from_attrs(read_root(location)["settings"]), None)
        digests = []
        for orbit, kind in zip(copies, kinds, strict=True):
            known = {"designations": [orbit.name], "files": [path_key(str(folder / f"{orbit.name}.toml"))]}
            digests.append(ledger.expect(orbit.name, input_sha256(orbit), **known).digest)
            if kind == 0:
                copy_group(store, originals[0].name, orbit.name, digests[-1])
        WatchedFiles([folder], {}, None).note_contents(list(ledger.objects.values()), Gathered([], [], [], {}))

        tables, names = dict(ledger.recording.tables), np.array([orbit.name for orbit in copies], object)
        objects = tables["objects"][kinds]
        history = tables["history"][objects["solution"]]
        objects["object"] = objects["group"] = history["object"] = history["name"] = names
        objects["digest"], objects["solution"] = digests, np.arange(2, count)
        history["solution"] = objects["solution"]
        added = {"objects": objects, "history": history}
        for table, column, values in (
            ("all_impactors", "object", names),
            ("history_impactors", "solution", objects["solution"]),
        ):
            added[table] = np.tile(tables[table], (kinds == 0).sum())
            added[table][column] = np.repeat(values[kinds == 0], len(tables[table]))
        ledger.catalogue.write(tables | {name: np.concatenate([tables[name], rows]) for name, rows in added.items()})
        ledger.begin([], is_run=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sizes", type=int, nargs="+", default=[4000, 40_000])
    parser.add_argument("--harmless", type=Path, help="a file with many harmless objects")
    parser.add_argument("--computed", type=int, default=20, help="how many of them to compute")
    parser.add_argument("--keep", type=Path, help="build the stores in this new folder, and leave them there")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        scratch, originals = options.keep or Path(temporary), [lovflow.read(YR4), harmless(0)]
        print_space(scratch, options.harmless, options.computed)
        century_s = command_cpu_s("run", YR4, "--out", scratch / "one", "--as-of", AS_OF, "--workers", 1)
        listing_s = command_cpu_s("risk-list", scratch / "one")
        print(f"CPU s of a default century of 2024 YR4: {century_s:.1f}. Of its risk list: {listing_s:.1f}.\n")
        print("| Objects | `risk-list` | `table impactors` | A day with no change | MB of the catalogue and the root |")
        print("|--:|--:|--:|--:|--:|")
        for count in options.sizes:
            (folder := scratch / f"in{count}").mkdir()
            store = scratch / f"store{count}"
            for orbit in originals:
                (folder / f"{orbit.name}.toml").write_text(write_toml(orbit))
            lovflow.monitor(folder, store, as_of=AS_OF, workers=1)
            fill_with_copies(folder, store, originals, count)
            if (report := lovflow.monitor(folder, store, as_of=AS_OF))["changes"].sizes["entry"]:
                raise SystemExit(f"the copies were not taken for computed: {report['changes']}")
            day_s = command_cpu_s("monitor", folder, "--out", store, "--as-of", "2025-02-02")
            listings_s = command_cpu_s("risk-list", store), command_cpu_s("table", store, "impactors")
            megabytes = space(store / "catalogue")[0] / 1000 + (store / "zarr.json").stat().st_size / 1e6
            print(
                f"| {count:,} | {listings_s[0]:.1f} | {listings_s[1]:.1f} | {day_s:.1f} | {megabytes:.0f} |", flush=True
            )


if __name__ == "__main__":
    main()
