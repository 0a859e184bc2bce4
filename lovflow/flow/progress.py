"""Progress of a run on standard error: bars on a terminal, and a line for each object elsewhere."""

import time
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn, TimeElapsedColumn

from lovflow.formats.text import printable
from lovflow.store.parts import Parts

_MOST_BARS = 8


class Bars:
    """It counts the chunks saved in the store, and so works alike for any scheduler."""

    def __init__(self, objects: int, steps: list[str], *, shown: bool) -> None:
        self.console, self.steps, self.objects, self.done = (
            Console(stderr=True, quiet=not shown),
            steps,
            objects,
            0,
        )
        self.is_live = shown and self.console.is_terminal
        columns = (
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
        )
        self.progress = Progress(*columns, console=self.console, transient=True, disable=not self.is_live)
        self.total = self.progress.add_task("objects", total=objects, visible=objects > 1)
        self.active: dict[Parts, tuple[str, int, float, TaskID]] = {}

    def __enter__(self) -> "Bars":
        if self.is_live:
            self.progress.start()
        return self

    def __exit__(self, *exception: Any) -> None:
        if self.is_live:
            self.progress.stop()

    def begin(self, name: str, parts: Parts, chunks: int) -> None:
        task = self.progress.add_task(printable(name), total=chunks, visible=False)
        self.active[parts] = printable(name), chunks, time.monotonic(), task

    def refresh(self) -> None:
        for parts, (name, chunks, _, task) in list(self.active.items())[: _MOST_BARS if self.is_live else 0]:
            saved = parts.finished()
            step = next((step for step in self.steps[::-1] if saved[step, chunks]), self.steps[0])
            self.progress.update(
                task,
                description=f"{name}: {step}",
                completed=saved[step, chunks],
                visible=True,
            )

    def end(self, parts: Parts, *, failed: bool) -> None:
        name, _, started_s, task = self.active.pop(parts)
        self.done += 1
        self.progress.remove_task(task)
        self.progress.advance(self.total)
        verdict = f"{'failed' if failed else 'done'} in {time.monotonic() - started_s:.0f} s"
        line = f"[{self.done}/{self.objects}] {name}: {verdict}"
        self.console.print(line, markup=False, highlight=False, emoji=False)
