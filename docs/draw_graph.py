"""Draw docs/graph.png: the tasks of `lovflow.stages.densify` on three partitions, as Dask has them.

python docs/draw_graph.py STORE
"""

import sys
from graphlib import TopologicalSorter
from pathlib import Path

from matplotlib.figure import Figure

import lovflow

PARTITIONS = 3
COSTLY = ("densify", "scout", "refine")


def main(store: str) -> None:
    graph = lovflow.stages.densify(lovflow.open_results(store, lazy=True), chunks=PARTITIONS).dask
    needs, depth = graph.dependencies, dict[str, int]()
    for key in TopologicalSorter(needs).static_order():
        depth[key] = 1 + max((depth[each] for each in needs[key]), default=-1)
    alike: dict[tuple[int, str], list[str]] = {}
    for key in graph.layers:  # in the order in which they were made, and so by partition
        alike.setdefault((depth[key], key.rpartition("-")[0]), []).append(key)

    figure = Figure((11, 3.6), layout="constrained")
    axes, places, columns = figure.subplots(), {}, sorted(alike)
    for x, column in enumerate(columns):
        places |= {key: (x, -row) for row, key in enumerate(alike[column], len(alike[column]) > 1)}
    for key, (x, y) in places.items():
        for each in needs[key]:
            axes.plot([places[each][0], x], [places[each][1], y], color="0.75", linewidth=0.4, zorder=0)
        is_costly = key.rpartition("-")[0] in COSTLY
        axes.plot(x, y, "o", color="#D55E00" if is_costly else "#0072B2", markersize=10 if is_costly else 5)
    axes.set_xticks(range(len(columns)), [name for _, name in columns], rotation=90)
    axes.set_yticks(range(0, -PARTITIONS - 1, -1), ["shared", *(f"partition {k}" for k in range(PARTITIONS))])
    axes.set_title("Orange tasks propagate orbits; blue ones plan, insert and merge")
    figure.savefig(Path(__file__).with_name("graph.png"), dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
