"""Short runs, and runs that die at a chosen point of their writing."""

import itertools
import shutil

import lovflow
from lovflow.store.location import Location

TINY = lovflow.Settings(as_of="2025-02-01", until="2033", points_per_side=10, densify="off")


def run(inputs, store, **options):
    return lovflow.run(inputs, store, TINY, workers=1, **options)


def moments(monkeypatch, store, action):
    """Do `action`, and return copies of the store as a kill would have left it, at each step of the writing.

    Saved chunks are not counted as steps. Files that are written together are also caught halfway.
    """
    copies = []

    def keep():
        # The lock is this process's, and would be that of a dead one.
        copy = store.with_name(f"{store.name}-{len(copies)}")
        copies.append(shutil.copytree(store, copy, ignore=shutil.ignore_patterns("lock-*")))

    def write(self, key, data, original=Location.write):
        original(self, key, data)
        if not key.startswith(".work"):
            keep()

    def write_many(self, files, original=Location.write_many):
        if files and not next(iter(files)).startswith(".work"):
            original(self, dict(itertools.islice(files.items(), len(files) // 2)))
            keep()
        original(self, files)

    def remove(self, key, original=Location.remove):
        was_there = self.fs.exists(self.path(key))
        original(self, key)
        if was_there and key.endswith("zarr.json") and (key.count("/") == 1 or "outdated/zarr" in key):
            keep()

    with monkeypatch.context() as patch:
        for each in (write, write_many, remove):
            patch.setattr(Location, each.__name__, each)
        action()
    return copies
