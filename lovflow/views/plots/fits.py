"""The residuals of a fit."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lovflow.errors import InputError
from lovflow.orbits.constants import Floats, Mask
from lovflow.store.asking import ResultOrStore, result_of
from lovflow.views.plots.style import BLUE, GREEN, GREY, ORANGE, Panels, canvas, legend, name_of, year

_SHORT_ARC_D = 1000  # up to this length, time is shown in days
_LEAST_RADAR_SIGMAS = 3.5  # the least half height of the radar panel


def _rejected(axes: Axes, time: Floats, values: Floats, used: Mask, limit: float) -> None:
    """Draw the zero line, mark the rejected observations, and limit the panel to ±`limit`."""
    axes.axhline(0, color=GREY, linewidth=0.6)
    if not used.all():
        clipped = np.clip(values[~used], -0.97 * limit, 0.97 * limit)
        axes.plot(time[~used], clipped, "x", markersize=4, color=ORANGE, label="rejected (at the edge if beyond it)")
    axes.set_ylim(-limit, limit)


def _radar(axes: Axes, time: Floats, radar: xr.Dataset) -> None:
    """Plot the radar residuals in units of their sigmas.

    Raw residuals could not share a panel: delays and Doppler shifts have different units, and span two decades.
    """
    used, is_delay = radar.used.values, radar.is_delay.values
    sigmas = np.where(is_delay, radar.residual_km / radar.sigma_km, radar.residual_km_d / radar.sigma_km_d)
    for label, rows, marker in (("delay", used & is_delay, "o"), ("Doppler", used & ~is_delay, "^")):
        if rows.any():
            axes.plot(time[rows], sigmas[rows], marker, markersize=4, color=BLUE, fillstyle="none", label=label)
    _rejected(axes, time, sigmas, used, max(_LEAST_RADAR_SIGMAS, 1.15 * np.abs(sigmas[used]).max(initial=0)))
    axes.set_ylabel("radar (σ)")
    if used.any():
        axes.legend(
            *(each[: len(set(is_delay[used]))] for each in axes.get_legend_handles_labels()), ncols=2, fontsize="small"
        )


def residuals(results: ResultOrStore, *, name: str | None = None, ax: Panels = None) -> Figure:
    r"""Draw the fit's residuals in right ascension, in declination, and of any radar measurements.

    Parameters
    ----------
    results
        An object's result, as `lovflow.open_results` or the computed `lovflow.stages` give it, or the path of a store.
        The first stage, `lovflow.stages.sample`, is enough for this picture.
    name
        The object in the store. It is not needed for a result, or for a store of one object.
    ax
        Two Matplotlib axes to draw in, or three if there is radar. In a single axes the two angles share the panel, and
        the radar is left out. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the picture.

    Raises
    ------
    InputError
        If the object was run from an orbit, and so has no observations.

    Examples
    --------
    This fits the first six positions of 2024 BX1.

    >>> import lovflow
    >>> from pathlib import Path
    >>> lines = [
    ...     "     K24B01X  C2024 01 20.90865 07 46 28.66 +45 23 28.3          18.0 GV     K88",
    ...     "     K24B01X  C2024 01 20.90990 07 46 27.75 +45 23 54.2          18.0 GV     K88",
    ...     "     K24B01X  C2024 01 20.91115 07 46 26.73 +45 24 20.2          18.1 GV     K88",
    ...     "     K24B01X  C2024 01 20.92280 07 46 15.97 +45 28 33.3          17.7 GV     K88",
    ...     "     K24B01X  C2024 01 20.92409 07 46 14.62 +45 29 02.5          17.8 GV     K88",
    ...     "     K24B01X  C2024 01 20.92538 07 46 13.17 +45 29 32.4          17.8 GV     K88",
    ... ]
    >>> _ = Path("bx1.obs").write_text("\n".join(lines))
    >>> settings = lovflow.Settings(as_of="2024-01-20", until="2024-02-20")
    >>> fitted = lovflow.stages.sample(lovflow.read("bx1.obs"), settings).compute()
    >>> lovflow.plots.residuals(fitted).get_suptitle()
    '2024BX1: residuals, normalised RMS 0...'
    """
    results = result_of(results, name, ("observations", "radar"))
    if "observations" not in results.children:
        raise InputError(f"{results.attrs['object']} was run from an orbit, so there are no residuals")
    table, has_radar = results["observations"].to_dataset(), "radar" in results.children
    title = f"{name_of(results)}: residuals, normalised RMS {table.normalised_rms:.2f}"
    figure, panels = canvas(title, ax, nrows=2 + has_radar, sharex=True)
    used, mjd_tdb = table.used.values, table.mjd_tdb.values
    is_short = np.ptp(mjd_tdb) < _SHORT_ARC_D

    def shown(times: Floats) -> Floats:
        return times - np.floor(mjd_tdb[0]) if is_short else year(times)

    time, residual_arcsec, sigma_arcsec = shown(mjd_tdb), table.residual_arcsec.values, table.sigma_arcsec.values
    limit = 1.15 * np.abs(residual_arcsec[used]).max() + np.median(sigma_arcsec[used])
    look: dict[str, Any] = {"fmt": ".", "markersize": 4, "color": BLUE, "ecolor": "#0072B233", "label": "used, ±1σ"}
    for axis, label in enumerate(("Δα cos δ (″)", "Δδ (″)")):
        axes, is_shared = panels[axis % len(panels)], len(panels) == 1
        own = look | {"color": (BLUE, GREEN)[axis], "label": label} if is_shared else look
        axes.errorbar(time[used], residual_arcsec[used, axis], sigma_arcsec[used, axis], **own)
        _rejected(axes, time, residual_arcsec[:, axis], used, limit)
        axes.set_ylabel("residual (″)" if is_shared else label)
    if has_radar and len(panels) > 1:
        _radar(panels[2], shown(results["radar"].mjd_tdb.values), results["radar"].to_dataset())
    panels[-1].set_xlabel(f"days from {str(table.time.values[0])[:10]}" if is_short else "year")
    legend(panels[0], ax)
    return figure
