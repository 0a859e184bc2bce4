"""One run in this process, on one worker, with its cost by stage as JSON.

    python benchmarks/whole_run.py FILE '{"until": "2120"}' [STORE]

It works with the packages of earlier commits too, so that they can be compared.
"""

import json
import sys
import tempfile
import time
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

from dask.callbacks import Callback
from runs import STAGES

import lovflow
from lovflow.dynamics import native

STAGE_OF_TASK = {"correct": "beside", "weigh": "beside", "count": "beside", "read": "save", "commit": "save"}


class StageMeter(Callback):
    """With one worker, the CPU time between the ends of two tasks belongs to the second."""

    def __init__(self) -> None:
        self.stages: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self.cpu_s, self.tally = time.process_time(), native.tally.copy()

    def _posttask(self, key: Any, *details: Any) -> None:
        name = str(key).rpartition("-")[0]
        name = STAGE_OF_TASK.get(name, name)
        stage = self.stages[name if name in STAGES else "tables"]
        stage.update(native.tally - self.tally, total_us=round(1e6 * (time.process_time() - self.cpu_s)))
        self.cpu_s, self.tally = time.process_time(), native.tally.copy()


def peak_mb() -> float:
    """From Linux's own record, since `getrusage` would include the parent process."""
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return int(status["VmHWM"].split()[0]) / 1024


def main(file: str, settings_json: str, store: str | None = None) -> None:
    run, settings = lovflow.run, lovflow.Settings(**json.loads(settings_json))
    imports_s = time.process_time()
    with tempfile.TemporaryDirectory() as folder, StageMeter() as meter:
        summary = run(file, store or f"{folder}/store", settings, workers=1)
    result = {
        "object": summary.object.item(),
        "impactors": int(summary.impactors.item() + summary.moon_impactors.item()),
        "ip": summary.ip.item(),
        "cpu_s": time.process_time(),
        "imports_s": imports_s,
        "peak_mb": peak_mb(),
        "kernel": native.tally,
        "stages": meter.stages,
    }
    print(json.dumps(result))


if __name__ == "__main__":
    main(*sys.argv[1:])
