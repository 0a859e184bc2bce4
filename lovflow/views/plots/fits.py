"""The residuals of a fit."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lovflow.errors import InputError
from lovflow.orbits.constants import Floats, Mask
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


def residuals(results: xr.DataTree, *, ax: Panels = None) -> Figure:
    """Draw the fit's residuals in right ascension, in declination, and of any radar measurements.

    If `ax` is a single axes, the first two share it and the radar is left out.
    """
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
