"""The picture of how an object's impact probability has changed from solution to solution."""

import os

import numpy as np
from matplotlib.dates import ConciseDateFormatter, DayLocator
from matplotlib.figure import Figure

from lovflow.errors import InputError
from lovflow.formats.text import some_names
from lovflow.risk.alerts import LIKELY_IP
from lovflow.store.history import log_of
from lovflow.store.reading import Store
from lovflow.views.plots.style import BLUE, GREY, ORANGE, RED, Panels, canvas, drawable, legend

_USUAL_FLOOR = 1e-7


def history(store: str | os.PathLike[str], name: str | None = None, *, ax: Panels = None) -> Figure:
    """Draw an object's impact probabilities on the Earth and the Moon, against the day on which each solution came.

    Parameters
    ----------
    store
        A monitored store, as a folder or an fsspec URL.
    name
        The object; not needed if the store's history has only one.
    ax
        The axes to draw in. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        A solution with no impactor on the Earth is a triangle at the probability down to which it is complete.

    Examples
    --------
    >>> import lovflow
    >>> settings = lovflow.Settings(until="2033")
    >>> report = lovflow.monitor("catalogs/2024YR4-2025-01.toml", "watch.zarr", settings, as_of="2025-02-01")
    >>> lovflow.plots.history("watch.zarr").savefig("history.png")
    """
    opened = Store(store)
    rows = log_of(opened, "history", name)
    if len(names := sorted(set(rows["object"]))) != 1:
        raise InputError(
            f"{opened.location.url} has the history of several objects; name one of {some_names(names)}"
            if names
            else f"{opened.location.url} has no solution{f' of {name}' if name else ''} to draw"
        )
    figure, (axes,) = canvas(f"{drawable(names[0])}: the impact probability, solution by solution", ax)
    days = rows["as_of"].astype("datetime64[ms]")
    for label, prefix, colour in (("Earth", "", BLUE), ("Moon", "moon_", ORANGE)):
        ip = rows[f"{prefix}ip"] - rows[f"{prefix}past_ip"]
        if (ip > 0).any():
            axes.plot(days, np.where(ip > 0, ip, np.nan), "o-", color=colour, markersize=3, linewidth=1, label=label)
    is_clear, is_complete = rows["ip"] == rows["past_ip"], ~np.isnan(rows["complete_ip"])
    if (shown := is_clear & is_complete).any():
        axes.plot(days[shown], rows["complete_ip"][shown], "v", color=BLUE, fillstyle="none", label="Earth: none above")
    if (shown := (rows["moon_ip"] == rows["moon_past_ip"]) & is_complete).any() and rows["moon_ip"].any():
        axes.plot(days[shown], rows["complete_ip"][shown], "1", color=ORANGE, markersize=9, label="Moon: none above")
    if (shown := is_clear & ~is_complete).any():
        axes.plot(days[shown], np.full(shown.sum(), _USUAL_FLOOR), "x", color=GREY, label="not complete")
    axes.axhline(LIKELY_IP, color=RED, linewidth=0.8, linestyle="--", label="1 %")
    axes.set(yscale="log", ylabel="cumulative impact probability", xlabel="day of the solution (UTC)")
    if 1 <= np.ptp(days) / np.timedelta64(1, "D") < 5:
        axes.xaxis.set_major_locator(DayLocator())  # matplotlib would mark the hours
    axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
    legend(axes, ax)
    return figure
