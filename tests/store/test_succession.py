"""One object has one current result, whatever its designations, file names or letter case."""

import json
import shutil
from dataclasses import replace

import pytest
import xarray as xr

import lovflow
from lovflow.dynamics import native
from lovflow.flow import first_state
from lovflow.formats.toml import write_toml
from lovflow.prepare.inputs import gather
from lovflow.prepare.settings import dated
from lovflow.prepare.sources import input_sha256
from lovflow.store.ledger import Ledger
from lovflow.store.location import Location
from lovflow.store.succession import enter, reconcile
from tests.formats import forms
from tests.formats.samples import mpc80, oef, rwo, sbdb, write
from tests.helpers import YR4, files_of

QUICK = lovflow.Settings(as_of="2025-02-01", until="2026", points_per_side=2, densify="off")
NAME = "2024YR4"


def orbit_text(**changes):
    return write_toml(replace(lovflow.read(YR4), **changes))


def statuses(inputs, store):
    summary = lovflow.run(inputs, store, QUICK, workers=1)
    return dict(zip(summary.object.values, summary.status.values, strict=True))


def forget_origins(store):
    """Make the root like that of release 0.2.0, which recorded neither files nor designations."""
    root = json.loads((store / "zarr.json").read_text())
    for row in root["attributes"]["objects"].values():
        del row["files"], row["designations"]
    (store / "zarr.json").write_text(json.dumps(root))


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    write(tmp_path / "in", orbit_text(), "jan.toml")
    return tmp_path / "in"


@pytest.fixture
def store(tmp_path, folder):
    statuses(folder, tmp_path / "s")
    return tmp_path / "s"


@pytest.mark.parametrize("is_released", [False, True])
def test_a_truncated_file_makes_its_object_outdated(folder, store, is_released):
    if is_released:
        forget_origins(store)
    write(folder, orbit_text(name="other"), "other.toml")
    write(folder, orbit_text()[:300] if is_released else "", "jan.toml")
    assert statuses(folder, store) == {NAME: "outdated", "other": "complete"}
    with pytest.raises(lovflow.StoreError, match=r"outdated: new run failed: .*jan\.toml"):
        lovflow.open_results(store, NAME)
    (folder / "jan.toml").unlink()
    assert statuses(folder, store)[NAME] == "outdated"
    assert lovflow.open_results(store, NAME, outdated=True)["samples"].sizes["sample"] == 5


def test_the_only_file_is_truncated_and_then_repaired(folder, store):
    before, calls = files_of(store), native.tally["calls"]
    write(folder, orbit_text()[:300], "jan.toml")
    with pytest.raises(lovflow.InputError, match=rf"(?s)jan\.toml.*{NAME} is now outdated"):
        statuses(folder, store)
    assert lovflow.risk_list(store).status.values.tolist() == ["outdated"]
    write(folder, orbit_text(), "jan.toml")
    assert statuses(folder, store) == {NAME: "complete"}
    assert (files_of(store), native.tally["calls"]) == (before, calls)


@pytest.mark.slow
def test_a_second_file_of_an_object_leaves_no_stale_row(tmp_path, folder, store):
    write(folder, orbit_text(h_mag=20.0), "feb.toml")
    assert statuses(folder, store) == {f"{NAME}_jan.toml": "complete", f"{NAME}_feb.toml": "complete"}
    assert not (store / NAME).exists()
    (folder / "jan.toml").unlink()
    assert statuses(folder, store) == statuses(folder, tmp_path / "clean") == {NAME: "complete"}
    assert files_of(store) == files_of(tmp_path / "clean")


def test_a_result_stays_as_outdated_until_its_successors_are_whole(folder, store, monkeypatch):
    write(folder, orbit_text(h_mag=20.0), "feb.toml")
    with monkeypatch.context() as patch:
        patch.setattr(first_state, "prepare", lambda *_: 1 / 0)
        assert statuses(folder, store)[NAME] == "outdated"
    assert f"now runs as {NAME}_jan.toml, {NAME}_feb.toml" in lovflow.risk_list(store).sel(object=NAME).cause.item()
    assert NAME not in statuses(folder, store)


def test_a_corrected_last_observed_is_stored_without_computing(tmp_path, folder, store):
    calls = native.tally["calls"]
    write(folder, orbit_text(last_observed="2025-01-02"), "jan.toml")
    statuses(folder, store)
    assert native.tally["calls"] == calls
    assert xr.open_zarr(store, group=f"{NAME}/orbit").last_observed == "2025-01-02"
    statuses(folder, tmp_path / "clean")
    assert files_of(store) == files_of(tmp_path / "clean")


@pytest.mark.slow
def test_names_that_differ_in_case_get_folders_that_differ_in_more(tmp_path):
    store, names = tmp_path / "s", ["P22aXy", "P22axy"]
    orbits = [replace(lovflow.read(YR4), name=name) for name in names]
    statuses(orbits, store)
    before = files_of(store)
    assert len({path.name.lower() for path in store.glob("P22*")}) == 2
    assert [lovflow.open_results(store, name).attrs["object"] for name in names] == names
    statuses(orbits[::-1], store)
    assert files_of(store) == before
    (store / "zarr.json").unlink()
    lovflow.run(orbits[1], store, QUICK, workers=1, overwrite=True)
    assert [path.name for path in store.glob("P22*")] == ["P22axy"]


def withdrawn_by(tmp_path, *runs):
    """Enter the files of each run in turn, with no computing, and return what the last run withdraws and runs."""
    ledger = Ledger(Location.of(tmp_path / "s"), None, dated(QUICK))
    for files in runs:
        shutil.rmtree(tmp_path / "in", ignore_errors=True)
        (tmp_path / "in").mkdir()
        paths = [write(tmp_path / "in", content, name) for name, content in files.items()]
        inputs, withdrawn = reconcile(ledger, gather([*paths, replace(lovflow.read(YR4), name="always")]))
        for source in inputs.sources:
            enter(ledger, source, None, inputs)
    return [ledger.objects[workspace.group]["name"] for workspace, _ in withdrawn], [
        each.name for each in inputs.sources[1:]
    ]


OLD, NEW = forms.obs80(forms.BX1[:3]), forms.obs80(forms.BX1[3:])
TEMPORARY = forms.obs80(forms.BX1[:3], name="     Sar2736")
# The files of successive runs; then the objects that the last run withdraws, and those that it runs.
SUCCESSIONS = {
    "it gets a number": ([{"a": mpc80()}, {"b": mpc80("00433K31A12B")}], ["2031AB12"], ["433"]),
    "its orbit lacks the number": ([{"a": mpc80("00433K31A12B")}, {"b": oef()}], ["433"], ["2031AB12"]),
    "it gets a designation": ([{"a": TEMPORARY}, {"b": OLD + NEW}], ["Sar2736"], ["2024BX1"]),
    "another gets a designation": ([{"a": TEMPORARY}, {"b": NEW}], [], ["2024BX1"]),
    "its name for its number": ([{"a": oef("Apophis")}, {"b": oef("99942")}], ["Apophis"], ["99942"]),
    "a variant of the user's": ([{"a": oef("433_v1.toml")}, {"b": oef("433")}], [], ["433"]),
    "one of its nights is damaged": ([{"a": OLD, "b": NEW}, {"a": OLD, "b": NEW[:-30]}], ["2024BX1"], []),
    "one of its nights is removed": ([{"a": OLD, "b": NEW}, {"a": OLD}], [], ["2024BX1"]),
    "one orbit is damaged": ([{"a": oef("433"), "b": oef("433")}, {"a": oef("433"), "b": ""}], ["433_b"], ["433_a"]),
    "a good file takes over": ([{"a": oef("433")}, {"a": "", "b": oef("433")}], [], ["433"]),
    "its new file is damaged": ([{"a": oef("433")}, {"b": oef("433")[:200]}], ["433"], []),
    "its new astrometry is damaged": ([{"a": OLD}, {"b": NEW[:-30]}], ["2024BX1"], []),
    "its new weights are damaged": ([{"a": oef()}, {"b": rwo()[:200]}], ["2031AB12"], []),
    "its new file is empty": ([{"a": oef()}, {"2031AB12_feb.eq0": ""}], ["2031AB12"], []),
    "a file of two is damaged": ([{"a": oef() + oef("433")}, {"a": ""}], ["2031AB12", "433"], []),
    "one of two is damaged": ([{"a": oef() + oef("433")}, {"a": oef() + oef("433")[:-60]}], ["433"], ["2031AB12"]),
    "its file went on to another": ([{"a": oef()}, {"a": oef("433")}, {"a": ""}], ["433"], []),
    "another file is damaged": ([{"a": oef()}, {"b": ""}], [], []),
}  # fmt: skip


@pytest.mark.parametrize("case", SUCCESSIONS)
def test_what_a_run_withdraws(tmp_path, case):
    runs, withdrawn, running = SUCCESSIONS[case]
    assert withdrawn_by(tmp_path, *runs) == (withdrawn, running)


def test_an_input_that_cannot_run_makes_its_object_outdated(folder, store):
    write(folder, orbit_text(epoch_mjd_tdb=70000.0), "jan.toml")
    write(folder, orbit_text(name="other"), "other.toml")
    assert statuses(folder, store) == {NAME: "outdated", "other": "complete"}


def test_the_precision_of_times_counts_except_against_a_released_result(tmp_path):
    ledger = Ledger(Location.of(tmp_path / "s"), None, dated(QUICK))
    fine, coarse = (gather(write(tmp_path, mpc80(day=day))) for day in ("05.25000", "05.25"))

    def digest(inputs):
        return enter(ledger, inputs.sources[0], None, inputs).digest

    assert digest(fine) != digest(coarse)
    released = ledger.expect("2031AB12", input_sha256(fine.sources[0])).digest
    assert digest(fine) == released


def test_a_numbered_orbit_replaces_the_result_under_its_provisional_designation(tmp_path, caplog):
    earlier, numbered = sbdb(), sbdb(des="900001")
    numbered["object"]["fullname"] = "900001 Example (2031 AB12)"
    assert statuses(write(tmp_path, json.dumps(earlier), "a.json"), tmp_path / "s") == {"2031AB12": "complete"}
    assert statuses(write(tmp_path, json.dumps(numbered), "b.json"), tmp_path / "s") == {"900001": "complete"}
    assert "2031AB12 is removed from the store, and replaced by 900001" in caplog.text
