"""Progress of a run on standard error: bars on a terminal, and a line for each object elsewhere."""

import time
from collections import Counter
from typing import Any, NamedTuple

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn, TimeElapsedColumn

from lovflow.formats.text import printable
from lovflow.store.parts import Parts

_MOST_BARS = 8
# The usual shares of a run's time, by the performance page. One object's can differ severalfold.
_SHARES = {"sweep": 0.2, "scout": 0.2, "densify": 0.1, "refine": 0.18, "search": 0.2, "assess": 0.08, "integrate": 0.04}
_QUIET_S = 30.0  # between two lines on an unfinished object, where there are no bars


def time_left(spent_s: float, done: float, left: float) -> str:
    """From the time that some work has taken, in any unit of work."""
    if done <= 0 or left <= 0:
        return ""
    seconds = spent_s * left / done
    unit_s, unit = next(
        each for each in ((3600, "h"), (60, "min"), (1, "s")) if seconds >= 1.5 * each[0] or each[0] == 1
    )
    return f"about {max(1, round(seconds / unit_s))} {unit} left"


class _Active(NamedTuple):
    name: str
    chunks: int
    started_s: float
    task: TaskID
    resumed: float  # the share that was done before


class Bars:
    """It counts the chunks saved in the store, and so works alike for any scheduler."""

    def __init__(self, objects: int, steps: list[str], *, shown: bool) -> None:
        self.console, self.steps, self.objects = Console(stderr=True, quiet=not shown), steps, objects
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
        self.active: dict[Parts, _Active] = {}
        self.done, self.started_s, self.said_s = 0, time.monotonic(), time.monotonic()

    def __enter__(self) -> "Bars":
        if self.is_live:
            self.progress.start()
        return self

    def __exit__(self, *exception: Any) -> None:
        if self.is_live:
            self.progress.stop()

    def _share(self, saved: Counter[tuple[str, int]], chunks: int) -> float:
        """Of an object's work. A step before the latest is done, also if it had nothing to save."""
        shares, begun = [_SHARES.get(step, 0) for step in self.steps], [saved[step, chunks] for step in self.steps]
        latest = max((number for number, count in enumerate(begun) if count), default=0)
        is_lov = self.steps[latest] in _SHARES
        return is_lov * (sum(shares[:latest]) + shares[latest] * begun[latest] / chunks) / sum(shares)

    def _say(self, line: str) -> None:
        self.said_s = time.monotonic()
        self.console.print(line, markup=False, highlight=False, emoji=False)

    def begin(self, name: str, parts: Parts, chunks: int) -> None:
        task = self.progress.add_task(printable(name), total=chunks, visible=False, left="")
        resumed = self._share(parts.finished(), chunks) if self.is_shown else 0.0
        self.active[parts] = _Active(printable(name), chunks, time.monotonic(), task, resumed)

    def refresh(self) -> None:
        is_due = self.is_shown and time.monotonic() - self.said_s > _QUIET_S
        for parts, own in list(self.active.items())[: _MOST_BARS if self.is_live else int(is_due)]:
            saved = parts.finished()
            step = next((step for step in self.steps[::-1] if saved[step, own.chunks]), self.steps[0])
            share, count = self._share(saved, own.chunks), saved[step, own.chunks]
            left = time_left(time.monotonic() - own.started_s, share - own.resumed, 1 - share)
            self.progress.update(own.task, description=f"{own.name}: {step}", completed=count, visible=True, left=left)
            if not self.is_live:
                self._say(f"{own.name}: {step} {count}/{own.chunks}{', ' * bool(left)}{left}")

    def end(self, parts: Parts, *, failed: bool) -> None:
        own, now_s = self.active.pop(parts), time.monotonic()
        self.done += 1
        left = time_left(now_s - self.started_s, self.done, self.objects - self.done)
        self.progress.remove_task(own.task)
        self.progress.update(self.total, advance=1, left=left)
        verdict = f"{'failed' if failed else 'done'} in {now_s - own.started_s:.0f} s"
        self._say(f"[{self.done}/{self.objects}] {own.name}: {verdict}{'; ' * bool(left)}{left}")
