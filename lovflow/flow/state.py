"""All that is known of one object between two steps."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import xarray as xr
from dask.sizeof import sizeof

from lovflow.errors import InputError
from lovflow.flow.partitions import Approaches, Partition, Partitioned
from lovflow.flow.requests import Request
from lovflow.prepare.settings import DensifyMode
from lovflow.probing.checkpoints import Checkpoints
from lovflow.probing.sampled_lov import SampledLov
from lovflow.ranging.sampling import PropagatedSamples, RangingProblem
from lovflow.risk.revision import Findings
from lovflow.tables.codes import Attempt
from lovflow.tables.rows import (
    ACCOUNT,
    ATTEMPT,
    IMPACTOR,
    MINIMUM,
    RETURN,
    AccountRows,
    AttemptRows,
    ImpactorRows,
    MinimumRows,
    ReturnRows,
    Rows,
    SampleRows,
)

Problem = TypeVar("Problem", SampledLov, RangingProblem)


class Stage(IntEnum):
    """The last stage that an object has passed. The names are those of `lovflow.stages`, and each has its steps."""

    SAMPLE = 0
    SWEEP = 1
    GROUP = 2  # which makes `returns`, and an empty `attempts`. Densification only adds rows, and stays at this stage
    SEARCH = 3
    ASSESS = 4


@dataclass(frozen=True, eq=False)
class Tables:
    """An object's tables, but for its approaches. A table of a stage that has not run yet is empty."""

    prepared: Mapping[str, xr.Dataset]  # `orbit`, `observations` and the others that the LOV's steps only read
    samples: SampleRows
    returns: ReturnRows = field(default_factory=lambda: np.zeros(0, RETURN))
    attempts: AttemptRows = field(default_factory=lambda: np.zeros(0, ATTEMPT))
    minima: MinimumRows = field(default_factory=lambda: np.zeros(0, MINIMUM))
    impactors: ImpactorRows = field(default_factory=lambda: np.zeros(0, IMPACTOR))
    completeness: AccountRows = field(default_factory=lambda: np.zeros(0, ACCOUNT))


class NewPoints(NamedTuple):
    """What a densification has computed and stored, and the next step is to insert into the approaches."""

    attempts: AttemptRows
    approaches: Approaches  # of the attempts that succeeded, in the partition whose task computed them


@dataclass(frozen=True, eq=False)
class Progress:
    """How far the work on an object has come, and what waits for a later step. A finished result has none of this."""

    stage: Stage = Stage.SAMPLE
    # The mode that the user chose. The attribute `settings` says what has been done, and so is "off" until densified.
    planned_densify: DensifyMode | None = None
    # What the densification steps are to do. The default follows the settings, and None asks for nothing.
    request: Request | None = field(default_factory=Request)
    pending: tuple[Request, ...] = ()  # the requests whose points are computed, but not yet searched and assessed
    earlier: Findings | None = None  # what a finished result had found before it was densified or searched again
    new_points: NewPoints | None = None
    to_weigh: Rows | None = None  # where the corrections in the full space have ended
    unresolved_ip: float = 0.0  # what the search of the full space has left unresolved, for the account
    ranged: PropagatedSamples | None = None  # ranging's samples so far, with only those approaches that hit


@dataclass(frozen=True, eq=False)
class State(Generic[Problem]):
    """An object between two steps. In a run it holds only handles to the approaches and the tracks, not their rows."""

    problem: Problem  # all that a worker needs to propagate any of the object's orbits
    attrs: Mapping[str, Any]  # the attributes of the result
    tables: Tables
    approaches: Approaches = field(default_factory=Partitioned)
    # The states of the sweep's and the scouts' orbits at the checkpoints. They only save time: see `Checkpoints`.
    tracks: tuple[Partitioned[Any], ...] = ()
    progress: Progress = field(default_factory=Progress)

    @property
    def partitions(self) -> list[Partition]:
        """Return the partitions into which the approaches are cut."""
        total = len(self.approaches.blocks)
        return [Partition.of(number, total, len(self.tables.samples)) for number in range(total)]

    def with_attrs(self, **attrs: Any) -> "State[Problem]":
        return replace(self, attrs={**self.attrs, **attrs})

    def without_attrs(self, *names: str) -> "State[Problem]":
        return replace(self, attrs={name: value for name, value in self.attrs.items() if name not in names})

    def with_request(self, request: Request | None) -> "State[Problem]":
        return replace(self, progress=replace(self.progress, request=request))

    def check_inserted(self) -> None:
        """Raise if new points still wait for their insertion. They would be lost, and nothing would show it."""
        if self.progress.new_points is not None:
            raise ValueError("a step that computes new points must be followed by an insertion")

    def require(self, stage: Stage, by: str) -> None:
        """Raise `InputError` unless the object has passed `stage`, which the stage named `by` builds on."""
        if self.progress.stage < stage:
            raise InputError(f"{by} needs the tables as {stage.name.lower()} leaves them")


LovState = State[SampledLov]
RangingState = State[RangingProblem]


def checkpoints_of(state: LovState, lov: SampledLov, partition: Partition) -> Checkpoints:
    """Return the checkpoints from which a partition's new points start, with all tracks that are known there.

    `lov` is the object's, perhaps with another floor or an earlier horizon. With an earlier horizon its checkpoints
    lie at other dates, and so it can use none of the tracks.
    """
    if lov.until_mjd_tdb != state.problem.until_mjd_tdb:
        return Checkpoints(lov)
    attempts = state.tables.attempts
    scouts = attempts["sigma"][attempts["kind"] == Attempt.SCOUT]
    return Checkpoints(lov, (tracks.window(partition).rows for tracks in state.tracks), scouts)


@sizeof.register(State)
def _state_bytes(state: State[Any]) -> int:
    """Tell Dask the size of a state. It would otherwise neither spill a large one nor avoid moving it."""
    tables = sum(each.nbytes for each in vars(state.tables).values() if isinstance(each, np.ndarray))
    return tables + sum(each.bytes_in_memory for each in (state.approaches, *state.tracks))
