"""An error names the argument in Python, and the option on the command line and in a store."""

import dataclasses
import re

import pytest
import typer.main

import lovflow
from lovflow import Settings
from lovflow.cli import app
from lovflow.prepare.settings import continuing, dated, to_attrs
from lovflow.wording import OPTIONS, for_command_line
from tests.helpers import YR4, files_of, lovflow_cli

DATES = {"as_of": "2025-02-01", "until": "2026"}
DATE_OPTIONS = ("--as-of", "2025-02-01", "--until", "2026")


def error_of(call, *arguments, **keywords):
    with pytest.raises(lovflow.InputError) as caught:
        call(*arguments, **keywords)
    return str(caught.value)


def assert_same_error(message, named, *words):
    """Check that Python's message names the argument, and that the command prints it with the option instead."""
    assert named in message
    assert "--" not in message
    printed = lovflow_cli(*words, status=2).stderr
    assert printed == f"error: {for_command_line(message)}\n"
    assert "`" not in printed
    assert "--" in printed


@pytest.mark.parametrize(
    ("settings", "arguments", "named", "options"),
    [
        ({"ip_star": 5}, {}, "`ip_star` must lie", "--ip-star 5"),
        ({"until": "soon"}, {}, "`until`: 'soon'", "--until soon"),
        ({"solve": "A9"}, {}, "`solve`: A9", "--solve A9"),
        ({"station_sigma": "G96"}, {}, "`station_sigma`: 'G96'", "--station-sigma G96"),
        ({"asteroids": False, "asteroid_file": "jpl"}, {}, "`asteroids=False`", "--no-asteroids --asteroid-file jpl"),
        ({"method": "ranging", "lov": "linear"}, {}, '`lov="linear"`', "--method ranging --lov linear"),
        ({"method": "ranging"}, {}, '`method="ranging"` needs the observations', "--method ranging"),
        ({"until": "2900"}, {}, '`ephemeris="de422"`', "--until 2900"),
        ({}, {"workers": 0}, "`workers` must lie", "--workers 0"),
        ({}, {"chunk_size": 0}, "`chunk_size` must", "--chunk-size 0"),
        ({}, {"h_mag": 99}, "`h_mag` must lie", "--h-mag 99"),
    ],
)
def test_run(tmp_path, settings, arguments, named, options):
    store = tmp_path / "s"
    message = error_of(lambda: lovflow.run(YR4, store, Settings(**DATES | settings), **arguments))
    assert_same_error(message, named, "run", YR4, "--out", store, *DATE_OPTIONS, *options.split())


def test_arguments_whose_option_has_another_name(tmp_path):
    store, file = tmp_path / "s", tmp_path / "file"
    file.touch()
    assert_same_error(error_of(lovflow.run, YR4, file), "another `store`", "run", YR4, "--out", file)
    message = error_of(lovflow.run, YR4, store, start=YR4)
    assert_same_error(message, "`start` needs", "run", YR4, "--out", store, "--orbit", YR4)
    message = error_of(lovflow.densify_store, store, between=("2040", "2030"))
    assert_same_error(message, "`between` needs", "densify", store, "--between", "2040", "2030")
    assert error_of(lovflow.densify_store, store, mode="more").startswith("`mode` must be one of")


@pytest.mark.parametrize("name", [field.name for field in dataclasses.fields(Settings)])
def test_a_setting_of_the_wrong_kind_is_named(name):
    assert error_of(Settings, **{name: object()}).startswith(f"`{name}`")
    assert name in OPTIONS or f"{name}=False" in OPTIONS


def test_other_settings_than_the_stores():
    stored = to_attrs(dated(Settings(**DATES)))
    message = error_of(continuing, Settings(k_max=2, scaled=False), stored, "s")
    assert for_command_line(message) == (
        "s was made with other settings: --k-max 3 (now 2), no --unscaled (now --unscaled). "
        "Use the same settings, another store, or --overwrite"
    )


def test_a_store_keeps_a_cause_in_the_command_lines_wording(tmp_path):
    """The first input is refused as it is read, and the second fails in its first task."""
    no_covariance, no_size = tmp_path / "a.toml", tmp_path / "b.toml"
    no_covariance.write_text(YR4.read_text().partition("[covariance]")[0].replace("2024YR4", "2024AA"))
    no_size.write_text(re.sub(r"h_mag = .*", "", YR4.read_text()))
    inputs, settings = [no_covariance, no_size], Settings(**DATES, yarkovsky="prior", asteroids=False)
    causes = " ".join(lovflow.run(inputs, tmp_path / "python", settings, workers=1)["cause"].values)
    assert "can still serve as --orbit" in causes
    assert "--yarkovsky prior needs the object's size" in causes
    assert "`" not in causes
    options = (*DATE_OPTIONS, "--yarkovsky", "prior", "--no-asteroids", "--workers", 1)
    lovflow_cli("run", *inputs, "--out", tmp_path / "command", *options, status=1)
    assert files_of(tmp_path / "python") == files_of(tmp_path / "command")


def test_the_log_names_the_option(tmp_path):
    options = (*DATE_OPTIONS, "--station-sigma", "J59=1", "--workers", 0)
    printed = lovflow_cli("run", YR4, "--out", tmp_path / "s", *options, status=2).stderr
    assert "--station-sigma J59 has no effect" in printed


@pytest.mark.parametrize(
    ("message", "translated"),
    [
        ("`ip_star` and `times`: (`name`)", "--ip-star and --at: (--object)"),
        (
            "the object's `method=\"lov\"`, or the asteroids' `top=3`.",
            "the object's --method lov, or the asteroids' --top 3.",
        ),
        ("`overwrite=True` or `asteroids=False`", "--overwrite or --no-asteroids"),
        ("anew, with `run(overwrite=True)`", "anew, with run --overwrite"),
    ],
)
def test_for_command_line(message, translated):
    assert for_command_line(message) == translated
    assert for_command_line(translated) == translated


@pytest.mark.parametrize(
    "message",
    [
        "`lovflow fetch --debias` gets it",
        "the row of `impactors`",
        "the stages need the table `returns` whole, and the table `samples`",
        "'the `top` one' is not a date",
        "data/`top`: cannot be read, nor can `top`.json",
        "`keep=False`",
    ],
)
def test_for_command_line__leaves_other_words(message):
    assert for_command_line(message) == message


def test_every_option_of_the_translation_exists():
    commands = typer.main.get_command(app).commands.values()
    existing = {name for command in commands for each in command.params for name in (*each.opts, *each.secondary_opts)}
    assert {words.split()[-1] for words in OPTIONS.values()} <= existing
