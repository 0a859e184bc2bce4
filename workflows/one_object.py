"""One object, stage by stage and in memory, from its file to its impactors.

python workflows/one_object.py catalogs/2024YR4-2025-01.toml 2050
"""

import sys

import lovflow
from lovflow import stages


def main(file: str, until: str) -> None:
    graph = stages.sample(lovflow.read(file), lovflow.Settings(until=until))
    graph = stages.assess(stages.search(stages.densify(stages.group(stages.sweep(graph)))))
    results = graph.compute()  # nothing has been computed before this line
    print(results["impactors"].to_dataset()[["ip", "palermo"]].to_dataframe().to_string())


if __name__ == "__main__":
    if len(sys.argv) != 3:
        raise SystemExit(__doc__)
    main(*sys.argv[1:])
