"""What a step is, and the one function that turns a list of steps into a Dask graph."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from dask.delayed import Delayed

from lovflow.flow.graph import node
from lovflow.flow.partitions import Block, Partition
from lovflow.flow.state import Problem, State
from lovflow.store.stored_rows import StoredRows
from lovflow.store.workspace import EDGE, Workspace
from lovflow.tables.rows import Rows

Shared = TypeVar("Shared")
Out = TypeVar("Out", bound=tuple[Any, ...])
_FIRST_EDGE, _LAST_EDGE = f"_first{EDGE}", f"_last{EDGE}"


@dataclass(frozen=True, kw_only=True)
class Step(Generic[Problem, Shared, Out]):
    """A step of the method: a task that plans, a task for each partition that works, and a task that merges.

    None of its functions changes its arguments or writes to the store. `apply` saves what `work` returns.

    Attributes
    ----------
    name
        The name of its tasks and of its saved chunks. It has only letters, digits and underscores, and no other
        step of the list has it.
    begin
        An optional change of the state before the step, such as taking up a request. It may refuse the state.
    plan
        Return what all partitions share, or None if the step has nothing to do. `work` and `merge` are then skipped.
        A step that always works, and has nothing to share, takes `always`.
    work
        Return the output of one partition. It must be the same whenever it is computed.
    output
        The NamedTuple that `work` returns. Each field is a `Block`, or a NumPy array with at least one dimension. In
        a run, `merge` gets the arrays themselves, and each `Block` as a handle to its saved rows.
    merge
        Return the next state, given the outputs of all partitions in their order.
    """

    name: str
    begin: Callable[[State[Problem]], State[Problem]] | None = None
    plan: Callable[[State[Problem]], Shared | None]
    work: Callable[[State[Problem], Shared, Partition], Out]
    output: type[Out]
    merge: Callable[[State[Problem], Shared, Sequence[Out]], State[Problem]]


def always(state: State[Any]) -> bool:
    """Return the plan of a step that is never skipped, and whose partitions share nothing but the state."""
    return True


_AnyStep = Step[Any, Any, Any]


class _Planned(NamedTuple):
    state: State[Any]
    shared: Any


def _to_arrays(output: Any) -> dict[str, Rows]:
    """Return the fields of a step's output as named arrays, with three arrays for each `Block`."""
    arrays = {}
    for name, value in output._asdict().items():
        if isinstance(value, Block):
            arrays[name] = value.rows.read()
            arrays |= {name + _FIRST_EDGE: value.first_edge.read(), name + _LAST_EDGE: value.last_edge.read()}
        elif isinstance(value, np.ndarray) and value.ndim:
            arrays[name] = value
        else:
            raise TypeError(f"{type(output).__name__}.{name} must be a Block or an array with at least one dimension")
    return arrays


def _from_saved(output: Any, saved: Mapping[str, StoredRows]) -> Any:
    """Rebuild a step's output, of the type `output`, from its saved arrays. Its blocks stay in the store."""
    return output._make(
        Block(saved[name], saved[name + _FIRST_EDGE], saved[name + _LAST_EDGE])
        if name + _FIRST_EDGE in saved
        else saved[name].read()
        for name in output._fields
    )


def _plan(step: _AnyStep, state: State[Any]) -> _Planned:
    state = step.begin(state) if step.begin else state
    return _Planned(state, step.plan(state))


def _work(step: _AnyStep, number: int, total: int, workspace: Workspace | None, planned: _Planned) -> Any:
    state, shared = planned
    if shared is None:
        return None
    compute = partial(step.work, state, shared, Partition.of(number, total, len(state.tables.samples)))
    if workspace is None:
        return compute()
    return _from_saved(step.output, workspace.cached(step.name, number, total, lambda: _to_arrays(compute())))


def _merge(step: _AnyStep, planned: _Planned, *outputs: Any) -> State[Any]:
    return planned.state if planned.shared is None else step.merge(planned.state, planned.shared, outputs)


def apply(
    state: Delayed, steps: Sequence[Step[Problem, Any, Any]], *, partitions: int, workspace: Workspace | None = None
) -> Delayed:
    """Return the lazy `State` after some steps, given the lazy state before them. Nothing is computed.

    With a workspace, each partition's output is saved in the store, and is taken from there if it is saved already.
    Without one, the rows stay in memory.
    """
    names = ["sample", *(step.name for step in steps)]  # a run saves the first state under that name
    if len(set(names)) < len(names) or not all(name.isidentifier() for name in names):
        raise ValueError(
            f"each step needs a name of its own for its saved chunks, and these are {', '.join(names[1:])}"
        )
    for step in steps:
        planned = node(f"plan_{step.name}", partial(_plan, step), state)
        outputs = [
            node(step.name, partial(_work, step, number, partitions, workspace), planned)
            for number in range(partitions)
        ]
        state = node(f"merge_{step.name}", partial(_merge, step), planned, *outputs)
    return state
