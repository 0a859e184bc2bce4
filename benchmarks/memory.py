"""The peak memory of one object's densest run: 2000 SG344, adaptive at IP* = 1e-8.

python benchmarks/memory.py STORE [WORKERS]

The workers are threads, so the figure is that of all of them together. It takes up to an hour of one core.
"""

import json
import sys
import time

from runs import CATALOGS
from whole_run import peak_mb

import lovflow


def main(store: str, workers: str = "2") -> None:
    settings = lovflow.Settings(as_of="2026-01-01", until="2120", ip_star=1e-8, densify="adaptive")
    lovflow.run(CATALOGS / "2000SG344-2002.toml", store, settings, workers=int(workers))
    result = {"cpu_s": time.process_time(), "peak_mb": peak_mb()}
    tables = lovflow.open_results(store, lazy=True).children
    print(json.dumps(result | {name: max(table.sizes.values()) for name, table in tables.items()}))


if __name__ == "__main__":
    main(*sys.argv[1:])
