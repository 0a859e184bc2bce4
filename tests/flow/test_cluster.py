"""Real schedulers, workers and an S3 mock, all started here and on loopback."""

import contextlib
import json
import os
import pickle
import socket
import subprocess
import sys
from dataclasses import replace

import pytest
from distributed import Client, Security

import lovflow
from lovflow import stages
from lovflow.flow.executor import local_cluster
from tests.flow.test_recovery import saved
from tests.helpers import ROOT, SMALL, SMALL_OPTIONS, YR4, command, files_of, lovflow_cli, lovflow_process, wait_until
from tests.ranging.arcs import bx1
from tests.released.recipe import unfit
from tests.store.runs import TINY

RUN = ("run", YR4, *SMALL_OPTIONS, "--densify", "adaptive", "--chunk-size", 100, "--out")
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextlib.contextmanager
def running(*words, **options):
    process = subprocess.Popen([sys.executable, "-m", *map(str, words)], **QUIET, **options)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@contextlib.contextmanager
def cluster(folder, env=None):
    """A `dask scheduler` and two `dask worker` processes, started in a folder of their own."""
    folder.mkdir()
    local = (
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        "scheduler.json",
    )
    worker = ("dask", "worker", *local, "--no-nanny", "--nthreads", 1)
    options = {"cwd": folder, "env": os.environ | (env or {})}
    with (
        running("dask", "scheduler", *local, "--port", 0, **options),
        running(*worker, **options) as one,
        running(*worker, **options) as two,
    ):
        file = folder / "scheduler.json"
        wait_until(lambda: file.exists() and file.read_text().endswith("}"), "the scheduler did not start")
        with Client(json.loads(file.read_text())["address"], set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, (one, two)


@pytest.mark.slow
def test_cold_workers_compile_together_and_one_may_be_killed(tmp_path, small_store):
    cache, store = tmp_path / "cache", tmp_path / "s"
    with cluster(tmp_path / "cluster", {"NUMBA_CACHE_DIR": str(cache)}) as (client, workers):
        process = subprocess.Popen(command(*RUN, store, "--scheduler", client.scheduler.address), **QUIET)
        wait_until(lambda: saved(store, "scout-*") or process.poll() is not None, "the run never got there", 600)
        assert process.poll() is None
        assert all(client.run(lambda: sys.modules["lovflow.dynamics.native"].tally["calls"]).values())
        workers[0].kill()
        assert process.wait() == 0
    assert list(cache.rglob("*integrate*.nbc"))
    assert files_of(store) == files_of(small_store)


@pytest.mark.slow
def test_a_client_and_the_risk_list_workflow(tmp_path, small_store, catalogs):
    with cluster(tmp_path / "cluster") as (client, _):
        lovflow.run(YR4, tmp_path / "s", lovflow.Settings(**SMALL | {"densify": "adaptive"}), scheduler=client)
        counts = [
            lovflow.monte_carlo(small_store, samples=3000, **on).hits.values.tolist()
            for on in ({"scheduler": client}, {"workers": 1})
        ]
        words = ROOT / "workflows/risk_list.py", catalogs / "2024BX1.toml", tmp_path / "list", client.scheduler.address
        assert "2024BX1" in subprocess.run([sys.executable, *words], capture_output=True, text=True, check=True).stdout
    assert counts[0] == counts[1]
    assert files_of(tmp_path / "s") == files_of(small_store)


@pytest.mark.slow
def test_many_local_workers_are_processes(tmp_path, small_store):
    lovflow_process(*RUN, tmp_path / "s", "--workers", 5)
    assert files_of(tmp_path / "s") == files_of(small_store)


@pytest.mark.slow
def test_a_long_list_goes_to_processes_and_gives_the_same_store(tmp_path, caplog):
    objects = [*(replace(lovflow.read(YR4), name=f"copy {number}") for number in range(6)), bx1(3), unfit("unfit")]
    settings = lovflow.Settings(**SMALL | {"as_of": "2024-01-20", "until": "2034"})
    lovflow.run(objects, tmp_path / "threads", settings, workers=2)
    caplog.clear()
    with caplog.at_level("INFO", "lovflow"):
        summary = lovflow.run(objects, tmp_path / "processes", settings, workers=2, processes=True)
    (early,) = (record for record in caplog.records if "The later years follow" in record.getMessage())
    assert early.process != os.getpid()
    assert summary.status.values.tolist() == 7 * ["complete"] + ["failed"]
    assert files_of(tmp_path / "processes") == files_of(tmp_path / "threads")


def test_the_ephemeris_is_not_in_the_graph():
    graph = stages.sweep(stages.sample(lovflow.read(YR4), lovflow.Settings(**SMALL)))
    cloudpickle = pytest.importorskip("cloudpickle")
    assert len(cloudpickle.dumps(dict(graph.dask), pickle.HIGHEST_PROTOCOL)) < 50_000


@pytest.mark.slow
def test_a_scheduler_that_does_not_answer(tmp_path):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        done = lovflow_cli(*RUN, tmp_path / "s", "--scheduler", f"tcp://127.0.0.1:{ours.getsockname()[1]}", status=2)
    assert "cannot reach the Dask scheduler" in done.stderr
    assert not (tmp_path / "s").exists()


@pytest.mark.slow
def test_a_store_on_s3(tmp_path, tiny_store):
    pytest.importorskip("s3fs")
    pytest.importorskip("moto")
    port = free_port()
    env = {
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_DEFAULT_REGION": "us-east-1",
        "no_proxy": "127.0.0.1",
    }
    env |= {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}", "AWS_EC2_METADATA_DISABLED": "true"}

    def python(code):
        return subprocess.run(
            [sys.executable, "-c", f"import s3fs; s3 = s3fs.S3FileSystem(); {code}"], env=os.environ | env, check=True
        )

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    store = "s3://results/yr4.zarr"
    with (
        running("moto.server", "--host", "127.0.0.1", "--port", port),
        cluster(tmp_path / "cluster", env) as (client, _),
    ):
        wait_until(listens, "the S3 mock did not start")
        python("s3.mkdir('results')")
        # The mock is slow, and each step on each partition makes hundreds of requests. So this run has only one.
        settings = "--as-of", TINY.as_of, "--until", TINY.until, "--points-per-side", 10, "--densify", "off"
        words = "run", YR4, *settings, "--out", store
        lovflow_process(*words, "--scheduler", client.scheduler.address, env=env)
        python(f"import xarray; assert xarray.open_zarr('{store}', group='2024YR4/impactors').ip.max() > 9e-3")
        python("s3.rm_file('results/yr4.zarr/2024YR4/impactors/ip/c/0')")
        assert "damaged" in lovflow_process("impactors", store, status=1, env=env).stderr
        lovflow_process(*words, env=env)
        python(f"s3.get('results/yr4.zarr', {str(tmp_path / 's')!r}, recursive=True)")
    assert files_of(tmp_path / "s") == files_of(tiny_store)


@pytest.mark.slow
def test_densify_outlives_a_worker_and_says_when_all_are_gone(tmp_path, small_store):
    store, log = tmp_path / "s", tmp_path / "log"
    lovflow.run(YR4, store, lovflow.Settings(**SMALL | {"densify": "off"}))
    with cluster(tmp_path / "cluster") as (client, workers), log.open("w") as errors:
        words = "densify", store, "--chunk-size", 50, "--scheduler", client.scheduler.address
        process = subprocess.Popen(command(*words), stdout=subprocess.DEVNULL, stderr=errors)
        for worker, step in zip(workers, ("densify-*", "scout-*"), strict=True):
            wait_until(lambda step=step: saved(store, step), "the run never got there")
            worker.kill()
        wait_until(lambda: "The cluster has no worker" in log.read_text(), "it waits in silence")
        assert lovflow.open_results(store).attrs["settings"]["densify"] == "off"
        local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--no-nanny"
        with running("dask", "worker", client.scheduler.address, *local):
            assert process.wait() == 0
    assert files_of(store / "2024YR4/impactors") == files_of(small_store / "2024YR4/impactors")


@pytest.mark.slow
def test_a_local_cluster_takes_only_its_own_certificate():
    with local_cluster(1) as ours:
        assert ours.scheduler_address.startswith("tls://127.0.0.1:")
        assert ours.scheduler.http_server.port != 8787
        for address, security in (
            (ours.scheduler_address, Security.temporary()),
            (ours.scheduler_address.replace("tls", "tcp"), None),
        ):
            with pytest.raises((OSError, RuntimeError)):
                Client(address, security=security, timeout=2, set_as_default=False)
