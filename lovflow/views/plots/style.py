"""The colours, figure layout and helper functions that all pictures share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lovflow.errors import InputError
from lovflow.formats.text import printable
from lovflow.orbits.constants import YEAR_D

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#7F7F7F"
LAYER_COLOURS = {"sweep": BLUE, "densification": ORANGE, "adaptive": GREEN}
CROSS_SECTION: dict[str, Any] = {"color": "#56B4E9", "alpha": 0.35, "linewidth": 0, "label": "cross section"}
_LONGEST_NAME = 40


def drawable(name: str) -> str:
    """Return a name that is short enough for a title, in characters that every font has."""
    name = printable(name).encode("latin-1", "backslashreplace").decode("latin-1")
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 3] + "..."


def name_of(results: xr.DataTree) -> str:
    """Return the object's name for a title.

    A remark is added if the results are outdated or failed their own check.
    """
    name = drawable(results.attrs["object"])
    marks = ["outdated"] if results.attrs.get("outdated") else []
    marks += ["failed its own check"] if results.attrs.get("summary", {}).get("violations") else []
    return f"{name} ({', '.join(marks)})" if marks else name


Panels = Axes | Sequence[Axes] | None  # the caller's own axes to draw in


def canvas(title: str, ax: Panels = None, height: float = 4.2, **grid: Any) -> tuple[Figure, list[Axes]]:
    """Return a titled figure and its panels, using the caller's axes `ax` if there are any.

    Otherwise make a figure that belongs to no window and is as wide as a journal's page. `grid` goes to `subplots`.
    """
    if ax is None:
        figure = Figure(figsize=(7.2, height), layout="constrained")
        figure.suptitle(title, fontsize=11, parse_math=False)
        panels = list(figure.subplots(squeeze=False, **grid).ravel())
        for each in panels:
            each.tick_params(which="both", direction="in", top=True, right=True, labelsize=9)
        return figure, panels
    panels, most = list(np.ravel(np.array(ax, object))), grid.get("nrows", 1) * grid.get("ncols", 1)
    if len(panels) not in (1, most):
        raise InputError(f"ax needs one axes{f' or {most}' * (most > 1)} for this picture, and has {len(panels)}")
    panels[0].set_title(title, fontsize=10, parse_math=False)
    figure = panels[0].figure
    while not isinstance(figure, Figure):  # a subfigure
        figure = figure.figure
    return figure, panels


def legend(axes: Axes, ax: Panels, markerscale: float = 1) -> None:
    """Add the legend of `axes`: below the figure if lovflow made it, or inside the axes if the caller gave `ax`."""
    handles, labels = axes.get_legend_handles_labels()
    options: dict[str, Any] = {"fontsize": 8.5, "handletextpad": 0.4, "columnspacing": 1.2, "markerscale": markerscale}
    if handles and ax is None:
        axes.figure.legend(
            handles, labels, loc="outside lower center", ncols=min(len(handles), 4), frameon=False, **options
        )
    elif handles:
        axes.legend(loc="upper left", **options)


def say(axes: Axes, text: str) -> None:
    """Write a message in the middle of a panel that has nothing to show."""
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=GREY, fontsize=12)


def year(mjd_tdb: Any) -> Any:
    """Convert an MJD to a decimal year, for a time axis."""
    return 2000 + (np.asarray(mjd_tdb) - 51_544.5) / YEAR_D
