"""Runs that are really interrupted, and stores that are really damaged."""

import os
import resource
import shutil
import signal
import subprocess

import pytest
import xarray as xr

import lovflow
from tests.helpers import SMALL_OPTIONS, YR4, command, files_of, lovflow_cli, lovflow_process, wait_until

pytestmark = pytest.mark.slow
RUN = ("run", YR4, *SMALL_OPTIONS, "--densify", "adaptive", "--workers", 1, "--chunk-size", 200, "--out")


def saved(store, pattern="*"):
    try:
        return list(store.glob(f".work/*/*/{pattern}/zarr.json"))
    except FileNotFoundError:
        return []


def started(store, condition):
    def heed_ctrl_c():  # which a shell turns off for what it runs in the background
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(command(*RUN, store), preexec_fn=heed_ctrl_c, **quiet)
    wait_until(lambda: condition() or process.poll() is not None, "the run never got there")
    assert process.poll() is None
    return process


def assert_reported(store, word, readers=(["status"], ["impactors", "--format", "json"])):
    for reader in readers:
        done = lovflow_cli(reader[0], store, *reader[1:], status=1)
        assert word in done.stderr
        assert "no impactor" not in done.stdout
        assert "[]" not in done.stdout
    for read in (lovflow.open_results, lovflow.risk_list):
        with pytest.raises(lovflow.StoreError, match=word):
            read(store)


def assert_resumes(store, clean):
    lovflow_cli(*RUN, store)
    assert files_of(store) == files_of(clean)


@pytest.mark.parametrize(
    ("how", "moment"),
    [
        (signal.SIGKILL, "sweep-3-*"),
        (signal.SIGKILL, "search-1-*"),
        (signal.SIGINT, "densify-2-*"),
    ],
)
def test_interrupted__resumes_without_redoing_chunks(tmp_path, small_store, how, moment):
    store = tmp_path / "s"
    process = started(store, lambda: saved(store, moment))
    process.send_signal(how)
    assert process.wait() == (130 if how == signal.SIGINT else -how)
    assert_reported(store, "incomplete")
    with pytest.raises(KeyError):
        xr.open_zarr(store, group="2024YR4/impactors")
    assert "--ip-star" in lovflow_cli(*RUN, store, "--ip-star", 1e-5, status=2).stderr

    kept = {path: path.stat().st_mtime_ns for path in saved(store)}
    process = started(store, lambda: saved(store, "assess-*"))
    process.kill()
    process.wait()
    assert {path: path.stat().st_mtime_ns for path in kept} == kept
    assert_resumes(store, small_store)


@pytest.mark.parametrize("sign", [".work/lock-1", "2024YR4"])
def test_killed__while_the_store_is_begun_or_written(tmp_path, small_store, sign):
    store = tmp_path / "s"
    process = started(store, (store / sign).exists)
    process.kill()
    process.wait()
    lovflow_cli("status", store, status=1)
    assert_resumes(store, small_store)


def test_a_killed_densify_keeps_the_result_and_resumes(tmp_path, small_store):
    store = tmp_path / "s"
    lovflow_cli(*RUN, store, "--densify", "off")
    before, words = files_of(store / "2024YR4"), ("densify", store, "--workers", 1, "--chunk-size", 200)
    process = subprocess.Popen(command(*words), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    wait_until(lambda: saved(store, "scout-*"), "the run never got there")
    process.kill()
    process.wait()
    assert files_of(store / "2024YR4") == before
    assert "To look there, run `lovflow densify" in lovflow_cli("impactors", store).stdout
    lovflow_cli(*words)
    assert not (store / ".work").exists()
    for table in ("approaches", "impactors"):
        assert files_of(store / "2024YR4" / table) == files_of(small_store / "2024YR4" / table)


def test_a_torn_chunk_is_computed_again(tmp_path, small_store):
    store = tmp_path / "s"
    process = started(store, lambda: saved(store, "densify-*"))
    process.kill()
    process.wait()
    one, other, third = (each.parent for each in saved(store, "sweep-*")[:3])
    assert xr.open_zarr(one / "approaches", consolidated=False).distance_km.min() > 0
    (one / "approaches/xi/c/0").write_bytes((one / "approaches/xi/c/0").read_bytes()[:500])
    (other / "approaches/zeta/c/0").unlink()
    (third / "zarr.json").write_text("{")
    assert_resumes(store, small_store)


def test_a_second_writer_is_refused(tmp_path, small_store):
    store = tmp_path / "s"
    process = started(store, lambda: saved(store))
    process.send_signal(signal.SIGSTOP)
    try:
        for more in ([], ["--overwrite"]):
            assert f"being written by process {process.pid}" in lovflow_cli(*RUN, store, *more, status=2).stderr
        assert f"process {process.pid}" in lovflow_cli("status", store, status=1).stderr
    finally:
        process.send_signal(signal.SIGCONT)
    assert process.wait() == 0
    assert files_of(store) == files_of(small_store)


def test_a_full_disk(tmp_path, small_store):
    disk = tmp_path / "disk"
    disk.mkdir()
    if (
        not shutil.which("mount")
        or subprocess.run(["mount", "-t", "tmpfs", "-o", "size=6m", "tmpfs", disk], capture_output=True).returncode
    ):
        pytest.skip("needs the right to mount a small disk")
    try:
        assert "No space left" in lovflow_cli(*RUN, disk / "s", status=1).stderr
        assert saved(disk / "s", "sweep-*")
        assert_reported(disk / "s", "incomplete")
        subprocess.run(["mount", "-o", "remount,size=80m", disk], check=True)
        assert_resumes(disk / "s", small_store)

        deeper = "densify", disk / "s", "--ip-floor", 5e-7, "--workers", 1
        (disk / "ballast").write_bytes(bytes(shutil.disk_usage(disk).free - 900_000))
        assert "No space left" in lovflow_cli(*deeper, status=1).stderr
        assert files_of(disk / "s/2024YR4") == files_of(small_store / "2024YR4")
        (disk / "ballast").unlink()
        assert "complete down to IP 5e-07" in lovflow_cli(*deeper).stdout
    finally:
        subprocess.run(["umount", disk], check=True)


def test_a_quota_on_file_size(tmp_path, small_store):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))

    assert "File too large" in lovflow_process(*RUN, tmp_path / "s", status=1, preexec_fn=limit).stderr
    assert_resumes(tmp_path / "s", small_store)


def test_a_deleted_chunk_is_reported_by_every_reader(tmp_path, small_store):
    store = shutil.copytree(small_store, tmp_path / "s")
    os.remove(store / "2024YR4/impactors/ip/c/0")
    published = tmp_path / "t.risk"
    published.write_text(lovflow_cli("impactors", small_store, "--format", "risk").stdout)
    readers = [
        ["status"],
        ["impactors"],
        ["approaches", "--nominal"],
        ["risk-list"],
        ["export"],
        ["montecarlo"],
        ["verify"],
    ]
    readers += [["compare", published], ["plot", "--out", tmp_path / "p.png"], ["report", "--out", tmp_path / "r.html"]]
    assert_reported(store, "damaged", readers)
    assert "2024YR4/impactors/ip/c/0 is missing" in (tmp_path / "r.html").read_text()
    assert_resumes(store, small_store)


@pytest.mark.parametrize("lost", ["2024YR4/zarr.json", "2024YR4/samples/zarr.json", "summary/ip/c/0"])
def test_other_lost_files_are_noticed_and_mended(tmp_path, small_store, lost):
    store = shutil.copytree(small_store, tmp_path / "s")
    os.remove(store / lost)
    lovflow_cli("impactors", store, status=1)
    assert_resumes(store, small_store)


def test_a_flipped_bit_is_noticed_and_mended(tmp_path, small_store):
    store = shutil.copytree(small_store, tmp_path / "s")
    chunk = bytearray((store / "2024YR4/impactors/ip/c/0").read_bytes())
    chunk[-9] ^= 1
    (store / "2024YR4/impactors/ip/c/0").write_bytes(chunk)
    for reader in ("status", "impactors"):
        assert "damaged" in lovflow_cli(reader, store, status=1).stderr
    assert_resumes(store, small_store)
