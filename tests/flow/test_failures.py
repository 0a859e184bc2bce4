"""One object cannot stop a list, and a failure of the machines or the store is never stored as an object's."""

import shutil
import time
from dataclasses import replace

import fsspec
import pytest
from fsspec.implementations.memory import MemoryFileSystem

import lovflow
from lovflow.probing import sweep
from lovflow.store import lock
from lovflow.store.location import Location
from tests.helpers import YR4, files_of, wait_until
from tests.store.runs import run

GREEDY = "greedy"


def copies(*names):
    """Return copies of 2024 YR4. That named GREEDY has another epoch, by which a sweep can tell it."""
    orbit = lovflow.read(YR4)
    return [replace(orbit, name=name, epoch_mjd_tdb=orbit.epoch_mjd_tdb + (name == GREEDY)) for name in names]


def failing_sweep(error):
    """Return a sweep that raises `error` for the object GREEDY."""
    epoch_mjd_tdb = lovflow.read(YR4).epoch_mjd_tdb

    def sweep_or_fail(lov, samples, original=sweep.sweep):
        if lov.curve.epoch_mjd_tdb != epoch_mjd_tdb:
            raise error
        return original(lov, samples)

    return sweep_or_fail


def test_an_object_that_exhausts_the_memory_fails_alone(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(sweep, "sweep", failing_sweep(MemoryError()))
    summary = run(copies(GREEDY, "modest"), tmp_path / "s")
    assert summary.status.to_series().to_dict() == {"modest": "complete", GREEDY: "failed"}
    assert "ran out of memory, also with no other object running" in summary.cause.sel(object=GREEDY).item()
    assert "It is tried again last, alone" in caplog.text
    assert list((tmp_path / "s/.work" / GREEDY).glob("*/sample-*")), "its saved chunks are kept"
    monkeypatch.undo()
    assert set(run(copies(GREEDY), tmp_path / "s").status.values) == {"complete"}
    assert not (tmp_path / "s/.work").exists()


def test_an_object_that_only_shared_the_memory_succeeds_alone(tmp_path, monkeypatch):
    errors = [MemoryError()]

    def sweep_or_fail(lov, samples, original=sweep.sweep):
        if errors:
            raise errors.pop()
        return original(lov, samples)

    monkeypatch.setattr(sweep, "sweep", sweep_or_fail)
    assert set(run(copies("one", "other"), tmp_path / "s").status.values) == {"complete"}
    assert not errors


class Killed(BaseException):
    """It stands for the kernel's killing of the whole process, which no code gets to handle."""


def test_an_object_that_gets_the_run_killed_comes_last_when_it_is_resumed(tmp_path, monkeypatch):
    monkeypatch.setattr(sweep, "sweep", failing_sweep(Killed()))
    for _ in range(3):
        with pytest.raises(Killed):
            run(copies(GREEDY, "one", "other"), tmp_path / "s")
    for name in ("one", "other"):
        assert lovflow.open_results(tmp_path / "s", name).attrs["summary"]["ip"] > 0


def test_a_kept_check_leaves_an_interrupted_store_unfinished(tmp_path, tiny_store, monkeypatch):
    store = shutil.copytree(tiny_store, tmp_path / "s")
    with monkeypatch.context() as patch:
        patch.setattr(sweep, "sweep", failing_sweep(OSError()))
        with pytest.raises(lovflow.StoreError, match=r"the run stopped: OSError\. Nothing finished is lost"):
            run(copies(GREEDY), store)
    unfinished = files_of(store / ".work")
    lovflow.monte_carlo(store, "2024YR4", samples=100, workers=1, keep=True)
    assert "kept_montecarlo" in lovflow.open_results(store, "2024YR4")
    assert Location.of(store).read_json("zarr.json")["attributes"]["finished"] is False
    assert files_of(store / ".work") == unfinished != {}
    assert not (store / "2024YR4/outdated").exists()
    with pytest.raises(lovflow.StoreError, match="the store is incomplete"):
        lovflow.risk_list(store)


@pytest.mark.slow
def test_a_repaired_input_gets_its_result_back_even_if_that_run_is_interrupted(tmp_path, monkeypatch):
    file, store = tmp_path / "orbit.toml", tmp_path / "s"
    file.write_bytes(YR4.read_bytes())
    run(file, store)
    lovflow.monte_carlo(store, samples=100, workers=1, keep=True)
    before = files_of(store / "2024YR4")
    file.write_text("")
    with pytest.raises(lovflow.InputError, match="is now outdated"):
        run(file, store)
    file.write_bytes(YR4.read_bytes())
    monkeypatch.setattr(sweep, "sweep", failing_sweep(OSError()))
    with pytest.raises(lovflow.StoreError, match="the run stopped"):
        run([file, *copies(GREEDY)], store)
    assert before.items() <= files_of(store / "2024YR4").items()


class OutageError(Exception):
    """Like the errors of the clients of GCS and Azure, it is no `OSError`."""


class CloudFileSystem(MemoryFileSystem):
    """A file system in memory that can stop answering."""

    protocol, store, pseudo_dirs, cachable = "cloud", {}, [""], False
    is_down, refusals = False, 0

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(path.removeprefix("cloud://"))

    def _answer(self):
        if CloudFileSystem.is_down:
            CloudFileSystem.refusals += 1
            raise OutageError("503 Service Unavailable")

    def ls(self, *given, **options):
        self._answer()
        return super().ls(*given, **options)

    def cat_file(self, *given, **options):
        self._answer()
        return super().cat_file(*given, **options)


@pytest.fixture
def cloud(monkeypatch):
    fsspec.register_implementation("cloud", CloudFileSystem, clobber=True)
    monkeypatch.setattr(CloudFileSystem, "is_down", False)
    monkeypatch.setattr(CloudFileSystem, "refusals", 0)
    yield "cloud://bucket/s"
    CloudFileSystem.store.clear()


def test_an_outage_stops_the_run_which_then_resumes(cloud, tiny_store, monkeypatch):
    def sweep_into_outage(lov, samples, original=sweep.sweep):
        CloudFileSystem.is_down = True
        return original(lov, samples)

    with monkeypatch.context() as patch:
        patch.setattr(sweep, "sweep", sweep_into_outage)
        with pytest.raises(
            lovflow.StoreError, match=r"the run stopped: .*OutageError: 503.*run the same command again"
        ):
            run(YR4, cloud)
    CloudFileSystem.is_down = False
    with pytest.raises(lovflow.StoreError, match="2024YR4: incomplete"):
        lovflow.open_results(cloud)
    assert run(YR4, cloud).status.item() == "complete"
    assert lovflow.open_results(cloud).identical(lovflow.open_results(tiny_store))


def test_the_lock_is_renewed_again_after_a_network_error(cloud, monkeypatch):
    monkeypatch.setattr(lock, "_RENEW_S", 0.01)
    location = Location.of(cloud)
    with lock.locked(location):
        CloudFileSystem.is_down = True
        wait_until(lambda: CloudFileSystem.refusals, "the lock was never renewed", 10)
        CloudFileSystem.is_down, back_s = False, time.time()
        wait_until(lambda: location.read_json(".work/lock-1")["renewed_s"] > back_s, "the lock has lapsed", 10)
