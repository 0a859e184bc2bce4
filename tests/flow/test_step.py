"""The mistakes that are easy to make in a new step are refused, since they would lose points in silence."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest

from lovflow.flow.graph import node
from lovflow.flow.requests import Request
from lovflow.flow.step import Step, always, apply
from lovflow.flow.steps.densification import DENSIFY, REFINE
from lovflow.flow.steps.insertion import INSERT_DENSIFIED
from lovflow.flow.steps.partitioning import PARTITION
from lovflow.flow.steps.search import SEARCH
from lovflow.flow.trees import from_tree
from lovflow.store.location import Location
from lovflow.store.workspace import Workspace


@pytest.fixture
def state(small):
    return node("open", lambda: from_tree(small).with_request(Request(ip_floor=3e-7)))


class Closest(NamedTuple):
    distance_km: np.ndarray


def closest(reduce):
    return Step(
        name="closest",
        plan=always,
        work=lambda state, plan, partition: Closest(reduce(state.approaches.read(partition)["distance_km"])),
        output=Closest,
        merge=lambda state, plan, outputs: state.with_attrs(closest_km=min(each.distance_km[0] for each in outputs)),
    )


def test_a_new_step_is_saved_and_is_not_computed_again(tmp_path, state, small):
    options = {"partitions": 3, "workspace": Workspace(Location.of(tmp_path), "object", 16 * "0")}
    for reduce in (lambda values: values.min(keepdims=True), lambda values: 1 / 0):
        after = apply(state, [PARTITION, closest(reduce)], **options).compute()
        assert after.attrs["closest_km"] == small["approaches"].distance_km.min()


def test_a_single_number_as_an_output_is_refused_by_name(tmp_path, state):
    workspace = Workspace(Location.of(tmp_path), "object", 16 * "0")
    with pytest.raises(TypeError, match=r"Closest\.distance_km must be"):
        apply(state, [closest(np.min)], partitions=1, workspace=workspace).compute()


@pytest.mark.parametrize("steps", [[INSERT_DENSIFIED, INSERT_DENSIFIED], [replace(SEARCH, name="my-search")]])
def test_each_step_needs_a_name_of_its_own(state, steps):
    with pytest.raises(ValueError, match="a name of its own"):
        apply(state, steps, partitions=1)


def test_new_points_must_be_inserted(state):
    with pytest.raises(ValueError, match="must be followed by an insertion"):
        apply(state, [PARTITION, DENSIFY, INSERT_DENSIFIED, REFINE, SEARCH], partitions=1).compute()
