"""A program that was written against a release keeps working.

`surface-0.1.0.json` and `surface-0.2.0.json` are what the functions of `surface.py` gave for the unchanged code of the
commits abc4e85 and 21ae268. Never edit them to make a test pass: add to the surface, and remove or rename nothing.
"""

import importlib.util
import json
from pathlib import Path

import pytest

from tests.released import surface
from tests.released.recipe import write_store, write_store_0_2
from tests.released.surface import breaks

RELEASED, RELEASED_0_2 = (
    json.loads(Path(__file__).with_name(f"surface-{version}.json").read_text(encoding="utf-8"))
    for version in ("0.1.0", "0.2.0")
)

# The asteroids now attract where they matter, which corrects a result. A default of None also lets a further run take
# the value of its store, so that one of the release keeps working: see `test_format_1.py`.
NEW_DEFAULTS = [
    "/Settings/arguments/asteroids/default: False became None",
    # The complete search lists impactors that the paper's left out. A store keeps its own mode.
    "/Settings/arguments/densify/default: 'paper' became 'adaptive'",
    "/stages/densify/arguments/mode/default: 'paper' became None",  # which follows the settings
    "/run/arguments/--densify/default: paper became None",
    "/fit/arguments/--asteroids/default: False became None",
    "/run/arguments/--asteroids/default: False became None",
]
# It takes the parts of an ephemeris. Where two files overlap the last counts, as the last option did before.
NOW_REPEATED = [f"/{command}/arguments/--ephemeris/repeats: False became True" for command in ("fit", "run")]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return write_store(tmp_path_factory.mktemp("surface") / "s")


def test_python_names_and_their_arguments():
    assert sorted(breaks(RELEASED["python"], surface.python())) == sorted(NEW_DEFAULTS[:3])


def test_commands_and_their_options():
    assert sorted(breaks(RELEASED["commands"], surface.commands())) == sorted(NEW_DEFAULTS[3:] + NOW_REPEATED)


@pytest.mark.parametrize("command", RELEASED["json"])
def test_json_fields(store, command):
    if command == "verify":
        pytest.importorskip("assist")
    assert breaks(RELEASED["json"][command], surface.json_fields(command, store)) == []


def test_tables_variables_and_label_codes(store):
    assert breaks(RELEASED["store"], surface.layout(store)) == []


def test_names_and_options_of_release_0_2():
    assert breaks(RELEASED_0_2["python"], surface.python()) == []
    assert breaks(RELEASED_0_2["commands"], surface.commands()) == []


@pytest.mark.slow
def test_json_fields_and_tables_of_release_0_2(tmp_path):
    store = write_store_0_2(tmp_path / "s")
    assert breaks(RELEASED_0_2["store"], surface.layout(store)) == []
    for command, fields in RELEASED_0_2["json"].items():
        if command != "verify" or importlib.util.find_spec("assist"):
            assert breaks(fields, surface.json_fields(command, store), command) == []


@pytest.mark.parametrize(
    ("later", "is_broken"),
    [
        (lambda a, b=1, *, c=2: 0, False),
        (lambda a=0, b=1, d=3, *, e=4, c=2: 0, False),
        (lambda a, b=1: 0, True),
        (lambda z, b=1, *, c=2: 0, True),
        (lambda a, d=3, b=1, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, b=5, *, c=2: 0, True),
        (lambda a, b, *, c=2: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
    ],
)
def test_breaks__allows_only_optional_new_arguments(later, is_broken):
    assert bool(breaks(surface._arguments(lambda a, b=1, *, c=2: 0), surface._arguments(later))) == is_broken


def test_breaks__allows_new_fields_and_labels_but_no_loss():
    released = {"fields": ["ip"], "codes": {"failed": 2}}
    assert breaks(released, {"fields": ["new", "ip"], "codes": {"failed": 2, "new": 3}, "more": []}) == []
    assert breaks(released, {"fields": ["p"], "codes": {"failed": 3}}) == [
        "/fields: ip is gone",
        "/codes/failed: 2 became 3",
    ]
