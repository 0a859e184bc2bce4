"""Progress of a run on standard error: bars on a terminal, and a line for each object elsewhere."""

import time
from collections import Counter
from typing import Any, NamedTuple

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn, TimeElapsedColumn

from lovflow.flow.method import LOV_STEPS, RANGING_STEPS
from lovflow.formats.text import printable
from lovflow.store.workspace import Workspace

_MOST_BARS = 8
# The usual shares of a run's time, by the performance page. One object's can differ severalfold.
_SHARES = {"sweep": 0.2, "scout": 0.2, "densify": 0.1, "refine": 0.18, "search": 0.2, "assess": 0.08, "integrate": 0.04}
_LOV_STEPS = [step.name for step in LOV_STEPS]
_STEPS = _LOV_STEPS + [step.name for step in RANGING_STEPS]
_QUIET_S = 30.0  # between two lines on an unfinished object, where there are no bars


def time_left(spent_s: float, done: float, left: float) -> str:
    """Return a phrase like "about 3 min left", given the work that is done and left in any one unit."""
    if done <= 0 or left <= 0:
        return ""
    seconds = spent_s * left / done
    unit_s, unit = next(
        each for each in ((3600, "h"), (60, "min"), (1, "s")) if seconds >= 1.5 * each[0] or each[0] == 1
    )
    return f"about {max(1, round(seconds / unit_s))} {unit} left"


class _Active(NamedTuple):
    name: str
    partitions: int
    started_s: float
    task: TaskID
    resumed: float  # the share that was done before


class Bars:
    """A run's progress bars. They count the chunks saved in the store, and so work alike for any scheduler."""

    def __init__(self, objects: int, *, shown: bool) -> None:
        self.console, self.objects = Console(stderr=True, quiet=not shown), objects
        self.is_shown, self.is_live = shown, shown and self.console.is_terminal
        columns = (
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.fields[left]}"),
        )
        self.progress = Progress(*columns, console=self.console, transient=True, disable=not self.is_live)
        self.total = self.progress.add_task("objects", total=objects, visible=objects > 1, left="")
        self.active: dict[Workspace, _Active] = {}
        self.done, self.started_s, self.said_s = 0, time.monotonic(), time.monotonic()

    def __enter__(self) -> "Bars":
        if self.is_live:
            self.progress.start()
        return self

    def __exit__(self, *exception: Any) -> None:
        if self.is_live:
            self.progress.stop()

    def _share(self, saved: Counter[tuple[str, int]], partitions: int) -> float:
        """Estimate the share of an object's work that is done. Steps before the latest count, even if skipped."""
        shares, begun = [_SHARES.get(step, 0) for step in _STEPS], [saved[step, partitions] for step in _STEPS]
        latest = max((number for number, count in enumerate(begun) if count), default=0)
        is_lov = _STEPS[latest] in _LOV_STEPS
        return is_lov * (sum(shares[:latest]) + shares[latest] * begun[latest] / partitions) / sum(shares)

    def _say(self, line: str) -> None:
        self.said_s = time.monotonic()
        self.console.print(line, markup=False, highlight=False, emoji=False)

    def begin(self, name: str, workspace: Workspace, partitions: int) -> None:
        task = self.progress.add_task(printable(name), total=partitions, visible=False, left="")
        resumed = self._share(workspace.finished(), partitions) if self.is_shown else 0.0
        self.active[workspace] = _Active(printable(name), partitions, time.monotonic(), task, resumed)

    def refresh(self) -> None:
        is_due = self.is_shown and time.monotonic() - self.said_s > _QUIET_S
        for workspace, own in list(self.active.items())[: _MOST_BARS if self.is_live else int(is_due)]:
            saved = workspace.finished()
            partitions = max([own.partitions, *(total for _, total in saved)])  # a large coarse object is cut further
            step = next((step for step in _STEPS[::-1] if saved[step, partitions]), _STEPS[0])
            share, count = self._share(saved, partitions), saved[step, partitions]
            left = time_left(time.monotonic() - own.started_s, share - own.resumed, 1 - share)
            shown: dict[str, Any] = {
                "description": f"{own.name}: {step}",
                "completed": count,
                "total": partitions,
                "left": left,
            }
            self.progress.update(own.task, visible=True, **shown)
            if not self.is_live:
                self._say(f"{own.name}: {step} {count}/{partitions}{', ' * bool(left)}{left}")

    def postpone(self, workspace: Workspace) -> None:
        """Remove the bar of an object that will be begun again later."""
        self.progress.remove_task(self.active.pop(workspace).task)

    def end(self, workspace: Workspace, *, failed: bool) -> None:
        own, now_s = self.active.pop(workspace), time.monotonic()
        self.done += 1
        left = time_left(now_s - self.started_s, self.done, self.objects - self.done)
        self.progress.remove_task(own.task)
        self.progress.update(self.total, advance=1, left=left)
        verdict = f"{'failed' if failed else 'done'} in {now_s - own.started_s:.0f} s"
        self._say(f"[{self.done}/{self.objects}] {own.name}: {verdict}{'; ' * bool(left)}{left}")
