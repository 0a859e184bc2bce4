"""What all pictures share."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lovflow.formats.text import printable
from lovflow.orbits.constants import YEAR_D

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#7F7F7F"
LAYER_COLOURS = {"sweep": BLUE, "densification": ORANGE, "adaptive": GREEN}
_LONGEST_NAME = 40


def name_of(results: xr.DataTree) -> str:
    """The name in characters that every font has, with a mark if the results are not to be trusted."""
    name = printable(results.attrs["object"]).encode("latin-1", "backslashreplace").decode("latin-1")
    name = name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 3] + "..."
    marks = ["outdated"] if results.attrs.get("outdated") else []
    marks += ["failed its own check"] if results.attrs.get("summary", {}).get("violations") else []
    return f"{name} ({', '.join(marks)})" if marks else name


def canvas(title: str, height: float = 4.2, **grid: Any) -> tuple[Figure, Any]:
    """A figure that belongs to no window, as wide as a journal's page."""
    figure = Figure(figsize=(7.2, height), layout="constrained")
    figure.suptitle(title, fontsize=11, parse_math=False)
    axes = figure.subplots(**grid)
    for each in np.ravel(axes):
        each.tick_params(which="both", direction="in", top=True, right=True, labelsize=9)
    return figure, axes


def legend(figure: Figure, axes: Axes, markerscale: float = 1) -> None:
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        options: dict[str, Any] = {"frameon": False, "fontsize": 8.5, "handletextpad": 0.4, "columnspacing": 1.2}
        figure.legend(
            handles, labels, loc="outside lower center", ncols=min(len(handles), 4), markerscale=markerscale, **options
        )


def say(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=GREY, fontsize=12)


def year(mjd_tdb: Any) -> Any:
    return 2000 + (np.asarray(mjd_tdb) - 51_544.5) / YEAR_D
