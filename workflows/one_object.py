"""One object, stage by stage and in memory, from its file to its impactors.

    python workflows/one_object.py catalogs/2024YR4-2025-01.toml [UNTIL] [--scheduler ADDRESS]

It prints the impactors, and writes no file.
"""

from _common import connected, new_parser, run_script

import lovflow
from lovflow import stages


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("file", help="an orbit, or one object's observations")
    parser.add_argument("until", nargs="?", help="the horizon, as a year or a date (default: that of `lovflow run`)")
    options = parser.parse_intermixed_args()

    graph = stages.sample(lovflow.read(options.file), lovflow.Settings(until=options.until))
    graph = stages.assess(stages.search(stages.densify(stages.group(stages.sweep(graph)))))
    with connected(options.scheduler) as client:
        # Nothing has been computed before this line.
        results = graph.compute(scheduler=client) if client else graph.compute(num_workers=options.workers)
    impactors = results["impactors"].to_dataset()[["ip", "palermo"]].to_dataframe()
    print(impactors.to_string() if len(impactors) else "No impactor was found.")


if __name__ == "__main__":
    run_script(main)
