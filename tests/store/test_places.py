"""Where a store may lie, and who may write it."""

import errno
import json
import os
import shutil
import socket

import pytest

import lovflow
from lovflow.probing import sweep
from lovflow.store import lock
from lovflow.store.location import Location
from tests.helpers import YR4, files_of
from tests.store.runs import run


def test_a_file_url_is_a_folder(tmp_path):
    run(YR4, f"file://{tmp_path}/s")
    assert lovflow.open_results(f"file://{tmp_path}/s").identical(lovflow.open_results(tmp_path / "s"))
    archive = shutil.make_archive(tmp_path / "packed", "zip", tmp_path / "s")
    for place, cause in ((archive, "unpack an archive"), (f"zip://::{archive}", "cannot be kept in zip")):
        with pytest.raises(lovflow.InputError, match=cause):
            lovflow.open_results(place)


def test_ftp_is_refused_without_a_connection():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(lovflow.InputError, match="cannot be kept in ftp"):
            run(YR4, f"ftp://127.0.0.1:{ours.getsockname()[1]}/s")


def test_a_read_only_store_is_done_if_it_is_complete(tmp_path, catalogs, monkeypatch):
    def create(*given):
        raise OSError(errno.EROFS, "Read-only file system")

    summary = run(YR4, tmp_path / "s")
    monkeypatch.setattr(Location, "create", create)
    assert run(YR4, tmp_path / "s").identical(summary)
    with pytest.raises(lovflow.StoreError, match=r"cannot be written: .*Read-only"):
        run(catalogs / "2023DZ2.toml", tmp_path / "s")


def test_a_writer_whose_lock_was_taken_over_stops(tmp_path, monkeypatch):
    store, seen = tmp_path / "s", {}

    def slow_sweep(*given, original=sweep.sweep):
        (store / ".work/lock-1").rename(store / ".work/lock-2")
        (store / ".work/lock-2").write_bytes(lock._identity("another"))
        seen.update(files_of(store))
        return original(*given)

    monkeypatch.setattr(sweep, "sweep", slow_sweep)
    with pytest.raises(lovflow.StoreError, match="another writer has taken the store over"):
        run(YR4, store)
    assert files_of(store) == seen


def test_a_writer_in_another_container_of_that_name_is_alive(tmp_path):
    location, owner = Location.of(tmp_path), json.loads(lock._identity("")) | {"pid": os.getpid(), "started_s": 0}
    for process_table, is_alive in (("another", True), (owner["process_table"], False)):
        location.write(".work/lock-1", json.dumps(owner | {"process_table": process_table}).encode())
        assert bool(lock.writer(location)) == is_alive


def test_notes_in_a_folder_of_input_are_skipped(tmp_path):
    (tmp_path / "in").mkdir()
    shutil.copy(YR4, tmp_path / "in")
    (tmp_path / "in/README.txt").write_text("Orbits for the review.")
    with pytest.warns(lovflow.LovflowWarning, match=r"README\.txt is skipped"):
        assert run(tmp_path / "in", tmp_path / "s").status.values.tolist() == ["complete"]
    with pytest.raises(lovflow.InputError, match="not recognised"):
        run(tmp_path / "in/README.txt", tmp_path / "s")


def test_removing_a_missing_file_leaves_the_folder_that_another_task_has_just_made(tmp_path):
    (tmp_path / ".work/object/digest").mkdir(parents=True)
    Location.of(tmp_path).remove(".work/object/digest/sweep-0-of-2/zarr.json")
    assert (tmp_path / ".work/object/digest").is_dir()
