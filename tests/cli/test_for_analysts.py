"""What the commands tell a person, and whether their advice works."""

import os
import pty
import re
import shlex
import signal
import subprocess

import pytest

import lovflow
from lovflow.flow.progress import time_left
from lovflow.views import output
from tests.helpers import ROOT, SMALL, YR4, command, lovflow_cli
from tests.released.recipe import output_of


def advice(text):
    return [shlex.split(each)[1:] for each in re.findall(r"`(lovflow [^`]*)`", text.splitlines()[-1])]


@pytest.mark.slow
def test_following_the_advice_on_completeness_settles_what_was_open(tmp_path, harmless_store):
    store = tmp_path / "my store"
    lovflow.run(YR4, store, lovflow.Settings(**SMALL | {"until": "2065"}))
    before, text = lovflow.risk_list(store), output_of("impactors", store)
    assert 0 < before.unresolved_ip.item() < before.unresolved_probability.item() / 50
    assert f"could hide an IP of up to about {before.unresolved_ip.item():.1g}" in text
    (words,) = advice(text)
    text, after = output_of(*words, "--quiet"), lovflow.risk_list(store)
    assert after.unresolved_ip.item() < before.unresolved_ip.item() / 10
    assert after.ip.item() - before.ip.item() <= (before.unresolved_ip + before.rare_ip).item()
    assert "complete down to IP 1e-07" in output_of(*advice(text)[0], "--quiet")
    assert "Nothing stays unresolved" in output_of("impactors", harmless_store)


@pytest.mark.parametrize("name", ["Eros", "eros", "433 Eros", "(433)"])
def test_an_object_is_found_by_its_name(harmless_store, name):
    assert output_of("impactors", harmless_store, "--object", name).startswith("433, as of")


@pytest.mark.parametrize(
    "words", [["impactors"], ["impactors", "--sites"], ["risk-list"], ["status"], ["approaches", "--nominal"]]
)
def test_nothing_is_wider_than_the_terminal(small_store, monkeypatch, words):
    monkeypatch.setenv("COLUMNS", "40")  # which counts only on a terminal
    wide = output_of(words[0], small_store, *words[1:])
    monkeypatch.setattr(output, "_terminal_width", lambda: 80)
    narrow = output_of(words[0], small_store, *words[1:])
    assert max(len(line) for line in narrow.splitlines() if "`" not in line) <= 80
    assert "wider" not in wide
    lost = set(wide.split()) - set(narrow.split())
    assert not lost or "A wider terminal also shows" in narrow


def test_words_in_place_of_codes(small_store):
    assert "_" not in output_of("status", small_store).split("Completeness")[0]
    assert re.search(r"size m.*\n.* ~57 ", output_of("risk-list", small_store))


def test_a_count_may_have_an_exponent(small_store):
    assert "100 random orbits" in output_of("montecarlo", small_store, "--samples", "1e2")
    assert "not a whole number" in lovflow_cli("montecarlo", small_store, "--samples", "1.5", status=2).stderr


def test_the_help_of_run_has_examples_and_groups():
    text = output_of("run", "--help")
    assert text.index("Examples:") < text.index("--until DATE") < text.index("Forces:") < text.index("--workers N")


def test_time_left():
    assert [time_left(60, 1, left) for left in (0, 0.5, 9, 200)] == [
        "",
        "about 30 s left",
        "about 9 min left",
        "about 3 h left",
    ]


@pytest.mark.slow
def test_sigterm_shows_the_cursor_again(tmp_path):
    ours, theirs = pty.openpty()
    words = command("run", ROOT / "catalogs/2000SG344-2002.toml", "--out", tmp_path / "s")
    with subprocess.Popen(words, stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        shown = b""
        while b"2000SG344" not in shown or b"\x1b[?25l" not in shown:
            shown += os.read(ours, 4096)
        process.send_signal(signal.SIGTERM)
        while b"Interrupted" not in shown:
            shown += os.read(ours, 4096)
        assert process.wait() == 143
    os.close(ours)
    assert shown.rindex(b"\x1b[?25h") > shown.rindex(b"\x1b[?25l")
