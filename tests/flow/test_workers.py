"""Real workers that spill, pause, die, expire or cannot see the store. All are started here, on loopback."""

import contextlib
import os
import re
import shutil
from dataclasses import replace
from unittest import mock

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster
from distributed.protocol import deserialize_bytes, serialize_bytes

import lovflow
from lovflow.flow import executor
from lovflow.prepare.lov_setup import sampled_lov
from lovflow.store.location import Location
from tests.flow.test_failures import GREEDY, copies
from tests.helpers import ROOT, SMALL, YR4, files_of
from tests.store.runs import TINY

ADAPTIVE = lovflow.Settings(**SMALL | {"densify": "adaptive"})


@contextlib.contextmanager
def workers(count, config=None, **options):
    """Yield a client of worker processes with one thread each, whose nannies start them again if they die."""
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        dask.config.set({f"distributed.{key}": value for key, value in (config or {}).items()}),
        LocalCluster(n_workers=count, threads_per_worker=1, **local, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("padding", range(8))
def test_a_curve_that_dask_has_spilled_gives_the_same_points(small, padding):
    """Dask writes all buffers one after the other, so an array comes back at any alignment."""
    curve, sigma = sampled_lov(small).curve, np.linspace(-1, 1, 5)
    expected = curve.points(sigma).vectors
    spilled = deserialize_bytes(bytearray(serialize_bytes({"padding": b"x" * padding, "curve": curve})))["curve"]
    np.testing.assert_array_equal(spilled.points(sigma).vectors, expected)


@pytest.mark.slow
def test_a_worker_that_spills_everything_gives_the_same_store(tmp_path, small_store):
    with workers(1, {"worker.memory.target": 1e-12}, memory_limit="4GB") as client:
        lovflow.run(YR4, tmp_path / "s", ADAPTIVE, scheduler=client)
        (spilled,) = client.run(lambda dask_worker: dask_worker.data.cumulative_metrics).values()
    assert any("disk-read" in key for key in spilled)
    assert files_of(tmp_path / "s") == files_of(small_store)


@pytest.mark.slow
def test_a_paused_worker_is_named_and_stops_the_run_in_the_end(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(executor, "_PAUSED_FOR_GOOD_S", 1.0)
    with (
        workers(1, {"worker.memory.terminate": False}, memory_limit="200MB") as client,
        pytest.raises(lovflow.StoreError, match=r"its workers stay paused for lack of memory\. Give each worker 2 GB"),
    ):
        lovflow.run(YR4, tmp_path / "s", ADAPTIVE, scheduler=client)
    assert "Dask has paused the worker tcp://127.0.0.1" in caplog.text


@pytest.mark.parametrize(
    ("is_busy", "has_tasks", "stops"), [(False, True, True), (True, True, False), (False, False, False)]
)
def test_one_paused_worker_stops_the_run_only_if_it_holds_up_all_work(monkeypatch, is_busy, has_tasks, stops):
    monkeypatch.setattr(executor, "_PAUSED_FOR_GOOD_S", -1.0)
    roll_call = [
        executor._WorkerStatus("a", 1, True, has_tasks, False),
        executor._WorkerStatus("b", 1, False, False, is_busy),
    ]
    on = executor._Cluster(mock.Mock(run_on_scheduler=lambda function: roll_call))
    with pytest.raises(lovflow.StoreError, match="stay paused") if stops else contextlib.nullcontext():
        assert on.slots() == 2


KILLER = """
import os
from lovflow.probing import sweep

def sweep_or_die(lov, samples, original=sweep.sweep):
    return original(lov, samples) if lov.curve.epoch_mjd_tdb == {epoch_mjd_tdb!r} else os._exit(9)

sweep.sweep = sweep_or_die
"""


@pytest.mark.slow
def test_an_object_that_kills_its_workers_fails_alone(tmp_path):
    preload = KILLER.format(epoch_mjd_tdb=lovflow.read(YR4).epoch_mjd_tdb)
    with workers(2, {"scheduler.allowed-failures": 1}, preload=[preload]) as client:
        summary = lovflow.run(copies("one", GREEDY, "other"), tmp_path / "s", TINY, scheduler=client)
    assert summary.status.to_series().to_dict() == {"one": "complete", "other": "complete", GREEDY: "failed"}
    assert "it lost several workers" in summary.cause.sel(object=GREEDY).item()


def _hide():
    """Make this worker look for the store in a folder that does not exist, as one on another machine would."""
    Location.path = lambda self, key="": f"{os.devnull}/{key}"


def _forbid():
    """Make this worker lack the right to read the store, as one without credentials would."""
    Location.path = mock.Mock(side_effect=PermissionError("no credentials"))


@pytest.mark.slow
def test_one_worker_that_cannot_see_the_store_is_found_before_anything_changes(tmp_path, tiny_store):
    store = shutil.copytree(tiny_store, tmp_path / "s")
    with workers(2) as client:
        for blind in (_hide, _forbid):
            client.run(blind, workers=list(client.nthreads())[:1])
            for _ in range(3):  # whichever worker gets the first task
                with pytest.raises(lovflow.StoreError, match="a worker cannot see"):
                    lovflow.run(ROOT / "catalogs/2024YR4-2025-06.toml", store, TINY, scheduler=client)
                assert files_of(store) == files_of(tiny_store)


@pytest.mark.slow
def test_a_run_outlives_workers_that_expire_as_in_the_slurm_recipe(tmp_path, tiny_store):
    recipe = re.search(r"from dask_jobqueue.*?```", (ROOT / "docs/clusters.md").read_text("utf-8"), re.DOTALL)[0]
    assert "--lifetime" in recipe
    assert "cluster.adapt(" in recipe
    objects = [replace(lovflow.read(YR4), name=f"copy {number}") for number in range(4)]
    with workers(0, lifetime="8s", lifetime_stagger="1s") as client:
        client.cluster.adapt(minimum=1, maximum=1)
        for number in range(30):  # one run follows another until the first worker has been replaced
            summary = lovflow.run(objects, tmp_path / str(number), TINY, scheduler=client)
            assert set(summary.ip.values) == {lovflow.risk_list(tiny_store).ip.item()}
            joined = [event for _, event in client.get_events("all") if event.get("action") == "add-worker"]
            if len(joined) > 1:
                break
    assert len(joined) > 1
