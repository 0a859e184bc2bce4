"""A reader gets one whole result, the old or the new, or a `StoreError`. A missing chunk never reads as no risk."""

import shutil

import pytest

import lovflow
from lovflow.store import reading
from tests.helpers import ROOT, YR4, cli_json, lovflow_cli
from tests.released.recipe import unfit
from tests.store.runs import run

JUNE = ROOT / "catalogs/2024YR4-2025-06.toml"  # the same object, which then could hit only the Moon


@pytest.fixture
def store(tmp_path, tiny_store):
    return shutil.copytree(tiny_store, tmp_path / "s")


def lazy_impactors(store):
    return lovflow.open_table(store, "impactors"), lovflow.open_results(store, lazy=True)["impactors"]


def test_a_lazy_table_gives_the_earlier_result_when_its_replacement_fails(store):
    tables, ip = lazy_impactors(store), lovflow.read_table(store, "impactors").ip.sum()
    assert run(unfit("2024YR4"), store).status.item() == "outdated"
    assert [float(table.ip.sum()) for table in tables] == [ip, ip]
    assert ip > 0.01


def test_a_lazy_table_raises_once_its_result_is_replaced(store):
    tables = lazy_impactors(store)
    run(JUNE, store)
    for table in tables:
        with pytest.raises(lovflow.StoreError, match=r"2024YR4: its result .* has changed since it was opened"):
            table.ip.sum().compute()


@pytest.mark.parametrize("spoil", [lambda path: path.unlink(), lambda path: path.write_bytes(b"")])
def test_a_lazy_table_raises_for_a_chunk_that_is_lost_later(store, spoil):
    tables = lazy_impactors(store)
    spoil(store / "2024YR4/impactors/ip/c/0")
    for table in tables:
        with pytest.raises(lovflow.StoreError, match="damaged: 2024YR4/impactors/ip/c/0"):
            table.ip.sum().compute()


@pytest.fixture(scope="module")
def june_store(tmp_path_factory):
    store = tmp_path_factory.mktemp("june") / "s"
    run(JUNE, store)
    return store


@pytest.mark.parametrize(
    "words", [["impactors"], ["table", "impactors"], ["status"], ["report", "--plots", 0, "--out", "r.html"]]
)
def test_a_command_never_mixes_two_results(tmp_path, store, june_store, monkeypatch, words):
    """The new result arrives after the command has looked the object up, and before it reads a table."""

    def open_table(*given, original=reading._open_table, **options):
        shutil.rmtree(store)
        shutil.copytree(june_store, store)
        return original(*given, **options)

    monkeypatch.setattr(reading, "_open_table", open_table)
    done = lovflow_cli(words[0], store, *words[1:], status=1, cwd=tmp_path)
    assert "has changed since it was opened; read it again" in done.stderr
    assert ("Earth" in done.stdout) == ("Moon" in done.stdout)  # what `status` has printed is of the old result
    assert not (tmp_path / "r.html").exists()
    monkeypatch.undo()
    assert [row["body"] for row in cli_json("impactors", store)] == ["Moon"]


def test_a_root_that_has_changed_meanwhile_is_named_as_the_cause(store, june_store):
    opened = reading.Store(store)
    shutil.rmtree(store)
    shutil.copytree(june_store, store)
    assert "read it again" in opened.faults(opened.entries)[-1]
    assert run(YR4, store).status.item() == "complete"
