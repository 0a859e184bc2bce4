"""Whole runs in a process of their own, for the benchmarks that compare them."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent
CATALOGS = ROOT / "catalogs"


def whole_run(file: Path, until: str, settings: dict[str, Any] | None = None, **env: str) -> dict[str, Any]:
    """What `whole_run.py` measures."""
    words = [
        sys.executable,
        Path(__file__).with_name("whole_run.py"),
        file,
        json.dumps({"until": until} | (settings or {})),
    ]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"} | env
    return dict(json.loads(subprocess.run(words, stdout=subprocess.PIPE, check=True, env=environment).stdout))
