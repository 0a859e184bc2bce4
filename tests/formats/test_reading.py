from pathlib import Path

import pytest

from lovflow.errors import InputError
from lovflow.formats import text
from lovflow.formats.reading import read_file, read_inputs, read_orbit
from tests.formats import samples
from tests.formats.samples import ASTROMETRY, MPC80, RADAR_TABLE, mpc80, oef, write


def folder_of(folder, files):
    folder.mkdir(exist_ok=True)
    for name, content in files.items():
        write(folder, content, name)
    return folder


def test_read_inputs__a_bad_file_fails_alone(tmp_path):
    files = {
        "b": oef("433"),
        "a": oef(),
        "bad": samples.sbdb([("RHO", 1, 1)]),
        ".hidden": "",
        "other": "hello",
    }
    (folder_of(tmp_path, files) / "subfolder").mkdir()
    (tmp_path / "link").symlink_to("nowhere")
    inputs = read_inputs([tmp_path, tmp_path / "a"])
    assert [each.name for each in inputs.objects] == ["2031AB12", "433"]
    assert [failure.name for failure in inputs.failures] == ["bad", "link", "other"]
    for failure, cause in zip(inputs.failures, ["RHO", "cannot be read", "not recognised"], strict=True):
        assert cause in failure.cause


def test_read_inputs__a_bad_object_fails_alone(tmp_path):
    inputs = read_inputs([write(tmp_path, oef("433", nongrav=" LSP 2 4 6") + oef(), "two.oef")])
    assert [each.name for each in inputs.objects] == ["2031AB12"]
    assert [failure.name for failure in inputs.failures] == ["433_two.oef"]


def test_read_inputs__every_input_of_an_object_is_kept(tmp_path):
    first = folder_of(tmp_path / "first", {"a.ke0": oef(), "b.obs": MPC80, "c.rwo": samples.rwo()})
    second = folder_of(tmp_path / "second", {"a.ke0": oef()})
    names = [each.name for each in read_inputs([first, second]).objects]
    assert names == ["2031AB12_a.ke0", "2031AB12_a.ke0_2", "2031AB12_b.obs"]


def test_read_inputs__astrometry_and_radar_are_merged(tmp_path):
    reply = {
        "fields": ["des", "epoch", "value", "sigma", "units", "freq", "rcvr", "xmit", "bp"],
        "data": [["433", "2031-02-01 00:00:00", "71249152", "1", "us", "2380", "-1", "-1", "C"]],
    }
    stray = RADAR_TABLE.replace("(2031 AB12)", "4179 Toutatis")
    files = {"a": RADAR_TABLE, "b": MPC80, "c": mpc80("00433K31A12B", day="20.5"), "d": reply, "e": stray}
    inputs = read_inputs([folder_of(tmp_path, files)])
    assert [(each.name, len(each.records), each.radar_count) for each in inputs.objects] == [("433", 4, 4)]
    ((name, cause),) = inputs.failures
    assert name == "e"
    assert "4179 has only radar" in cause


@pytest.mark.parametrize(("name", "cause"), [("missing", "no such file or folder"), (".", "holds no files")])
def test_read_inputs__nothing_to_read(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        read_inputs([tmp_path / name])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (MPC80, "holds observations"),
        (oef() + oef("433"), "holds 2 orbits"),
        (" \n", "is empty"),
        (b"\x1f\x8b\x08\x00", "gzip file is truncated"),
        (b"\x89PNG\x00\x01\x02\x03", "not text"),
        ("<!DOCTYPE html><p>Sign in</p>", "web page.*Sign in"),
        ({"message": "not found"}, "answered 'not found'"),
        ('{"a":' * 100_000, "truncated or damaged"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_read_orbit__other_content(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read_orbit(write(tmp_path, content))


def test_limits__file_size(tmp_path):
    with Path(tmp_path / "large").open("wb") as file:
        file.truncate(text.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 128 MiB"):
        read_file(tmp_path / "large")


def test_limits__lines(tmp_path):
    with pytest.raises(InputError, match="limit of 5,000,000 lines"):
        read_file(write(tmp_path, MPC80 + "\n" * text.MAX_LINES))


@pytest.mark.parametrize("key", ASTROMETRY)
def test_limits__records_are_counted_before_they_are_parsed(tmp_path, monkeypatch, key):
    monkeypatch.setattr(text, "MAX_RECORDS", 5)
    with pytest.raises(InputError, match="limit of 5 observation records"):
        read_file(write(tmp_path, ASTROMETRY[key].replace("F51", "???")))
