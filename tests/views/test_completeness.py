"""What is called complete must be so, and the advice must be a command that lovflow accepts and that can help."""

import re

import pytest

from lovflow import Settings
from lovflow.lov.notes import NOT_STRAIGHT
from lovflow.risk.summary import with_complete_ip
from lovflow.store.upgrade import with_true_completeness
from lovflow.views.completeness import completeness_line
from lovflow.views.statements import headline
from tests.helpers import ROOT, lovflow_cli
from tests.store.runs import run


def line(floor, unresolved_ip=1e-12):
    summary = {"floor_ip": floor, "rare_ip": floor, "unresolved_intervals": 2, "unresolved_ip": unresolved_ip}
    summary |= {"scattered_probability": 0.0, "cut_probability": 5e-7}
    return completeness_line(
        {"summary": with_complete_ip(summary, [], 5.0), "settings": {"densify": "adaptive", "sigma_max": 5.0}}
    )


@pytest.mark.parametrize(("floor", "expected"), [(1e-7, 1e-8), (1e-9, 1e-10), (3e-10, 1e-10)])
def test_the_advised_floor_is_lower_and_accepted(floor, expected):
    advised = float(re.search(r"--ip-floor ([^`]+)`", line(floor))[1])
    assert Settings(ip_floor=advised).ip_floor == expected


@pytest.mark.parametrize("floor", [1e-10, 1e-11])
def test_no_floor_is_advised_below_the_lowest(floor):
    assert "--ip-floor" not in line(floor)
    assert "can look no deeper" in line(floor)


def test_a_count_is_advised_only_if_it_can_be_large_enough():
    assert "--samples 1e8" in line(1e-10, 1e-7)
    assert "montecarlo" not in line(1e-10, 5e-9)


def as_release_0_2_wrote(small, notes=(), **numbers):
    summary = {key: value for key, value in small.attrs["summary"].items() if key != "floor_ip"}
    return with_true_completeness(small.attrs | {"summary": summary | numbers, "notes": list(notes)})


@pytest.mark.parametrize(("unresolved_ip", "claimed"), [(0.0, 1e-6), (9e-7, 1e-6), (4.01e-5, 4.1e-5), (3e-6, 3e-6)])
def test_the_claim_covers_whatever_is_unresolved(small, unresolved_ip, claimed):
    attrs = as_release_0_2_wrote(small, unresolved_ip=unresolved_ip, unresolved_intervals=3)
    assert (attrs["summary"]["floor_ip"], attrs["summary"]["complete_ip"]) == (1e-6, claimed)
    for text in (headline(attrs), completeness_line(attrs)):
        assert list(map(float, re.findall(r"complete down to IP ([\d.]+e-\d+)", text))) == [claimed]
    assert "--ip-floor 1e-07" in completeness_line(attrs)


@pytest.mark.parametrize("fault", [{"notes": [f"{NOT_STRAIGHT}: at 5 sigma"]}, {"violations": 1}])
def test_nothing_is_claimed_of_a_lov_that_the_run_distrusts(small, fault):
    attrs = as_release_0_2_wrote(small, **fault)
    assert attrs["summary"]["complete_ip"] is None
    assert "but not complete, since the" in headline(attrs)
    assert "complete down to" not in headline(attrs) + completeness_line(attrs)


def test_a_run_on_a_long_straight_lov_claims_nothing(tmp_path):
    summary = run(ROOT / "catalogs/2008JL3.toml", tmp_path / "s")
    assert summary.floor_ip > 0
    assert summary.complete_ip.isnull()
    assert "complete down to" not in lovflow_cli("impactors", tmp_path / "s").stdout


@pytest.mark.parametrize(("unresolved_ip", "complete_ip"), [(0.0, 1e-7), (None, 0.007)], ids=["none", "release 0.1.0"])
def test_the_whole_probability_of_unresolved_pieces_counts_only_where_there_is_no_estimate(unresolved_ip, complete_ip):
    summary = {"floor_ip": 1e-7, "unresolved_ip": unresolved_ip, "unresolved_probability": 0.007}
    assert with_complete_ip(summary | {"cut_probability": 5e-7}, [], 5.0)["complete_ip"] == complete_ip
