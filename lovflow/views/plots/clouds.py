"""Pictures of all the orbits that fit: on the sky, and by range and range rate."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from lovflow.errors import InputError
from lovflow.orbits.constants import Floats
from lovflow.orbits.timescales import utc_date
from lovflow.probing.point import PASSAGE_D
from lovflow.risk.dates import span_mjd_tdb
from lovflow.store.asking import ResultOrStore, SelectedImpactors, result_of, row_number
from lovflow.store.entries import is_ranged
from lovflow.tables.datasets import to_rows
from lovflow.tables.rows import APPROACH, IMPACTOR, NO_IMPACTOR, NODE, RANGED
from lovflow.views.plots.style import BLUE, GREEN, GREY, ORANGE, RED, Panels, canvas, legend, name_of, say

if TYPE_CHECKING:
    from lovflow.analysis.sky_view import View

_UNITS_ARCSEC = {"″": 1, "′": 60, "°": 3600}
_LEAST_FIELD_ARCSEC = 0.01  # for a cloud of a single orbit
_MOST_WIDENING = 10  # the close-up grows by at most this factor to take in a field
_DECADES = 6  # how many decades of probability density get colours
_PLANE_RADII = 12.0  # half the picture's width; enough for the cross section of any orbit faster than 1 km/s


def _box(offsets: Floats, share: float) -> Floats:
    """Return two corners of the box that leaves out the outermost 1 - `share` of the points along either axis."""
    return np.quantile(offsets, [(1 - share) / 2, (1 + share) / 2], axis=0)


def _draw_sky(axes: Axes, view: "View", corners: Floats) -> None:
    """Plot the orbits on the sky, in a square around the box that has the two `corners`, given in arcseconds.

    East is to the left, as on the sky.
    """
    fitting, hitting = view.fitting, view.hitting
    half = max(0.65 * np.ptp(corners, axis=0).max(), _LEAST_FIELD_ARCSEC)
    sign, unit = [each for each in _UNITS_ARCSEC.items() if each[1] == 1 or half > 2 * each[1]][-1]
    look: dict[str, Any] = {"alpha": 0.5, "linewidths": 0, "rasterized": True}
    axes.scatter(fitting[:, 0] / unit, fitting[:, 1] / unit, 5, color=BLUE, label="orbits that fit", **look)
    if len(hitting):
        label = "orbits that hit (far more than their share)"
        axes.scatter(hitting[:, 0] / unit, hitting[:, 1] / unit, 5, color=RED, label=label, **look)
    if len(view.field):
        axes.plot(*view.field.T / unit, color=GREEN, linewidth=1.2, label="field")
    east, north = (corners.mean(axis=0)[:, None] + [-half, half]) / unit
    axes.set(
        xlim=east[::-1], ylim=north, aspect="equal", xlabel=f"to the east ({sign})", ylabel=f"to the north ({sign})"
    )


def sky(
    results: ResultOrStore,
    station: str | None = None,
    time: str | None = None,
    *,
    name: str | None = None,
    ax: Panels = None,
    impactor: int | None = None,
    field: tuple[float, float, float, float] | None = None,
) -> Figure:
    """Draw the orbits that fit as a station sees them at one time, and mark those of the likeliest impactors.

    The points are drawn by probability, so a likelier impactor has more of them.

    Parameters
    ----------
    results
        An object's result, as `lovflow.open_results` or the computed `lovflow.stages` give it, or the path of a store.
    station
        The MPC's code of the observer. The default is the Earth's centre, and for ranging the last station.
    time
        The time in UTC, like ``"2024-01-20T22:30"``. The default is the run's ``as_of``, and for ranging an hour after
        the last observation.
    name
        The object in the store. It is not needed for a result, or for a store of one object.
    ax
        Two Matplotlib axes to draw in, or one to leave out the close-up of the orbits that hit.
        By default a new figure is made.
    impactor
        The number of one impactor to show alone, at the centre of the picture.
    field
        A field to outline: its right ascension and declination in degrees, and its width and height in arcminutes.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the picture.

    Raises
    ------
    InputError
        If the station is unknown or has no fixed site, or if the time is no date or lies outside the ephemeris.

    Examples
    --------
    >>> import lovflow
    >>> figure = lovflow.plots.sky("results.zarr", "G96", "2025-03-01T06:00")
    >>> figure.get_suptitle()
    '2024YR4: from station G96, 2025-03-01 06:00 UTC'
    """
    # Imported late, since it propagates orbits and so loads the compiler, which most pictures do not need.
    from lovflow.analysis.clouds import TABLES
    from lovflow.analysis.sky_view import view_of

    impactor = row_number("impactor", impactor)
    results = result_of(results, name, TABLES, SelectedImpactors.RENUMBERED)
    view = view_of(results, station, time, impactor, field)
    title = f"{name_of(results)}: from station {view.station}, {view.when} UTC"
    if not len(view.fitting):
        figure, (axes,) = canvas(title, ax)
        say(axes, "every orbit has hit by then")
        return figure
    frames = {"99 % of the orbits that fit": _box(view.fitting, 0.99)}
    if len(view.hitting):
        subject = f"impactor {impactor}" if impactor is not None else "those that hit"
        both, heading = np.vstack([view.close_up, view.field]), f"{100 * view.share:.0f} % of {subject}"
        own_size = max(np.ptp(each, axis=0).max() for each in (view.close_up, view.field) if len(each))
        is_far = np.ptp(both, axis=0).max() > _MOST_WIDENING * own_size
        frames[heading + "; the field lies outside" * bool(is_far)] = view.close_up if is_far else both
    elif len(view.field):
        frames["the field"] = view.field
    figure, panels = canvas(title, ax, height=4.6, ncols=len(frames))
    for axes, (heading, framed) in zip(panels, frames.items(), strict=False):
        _draw_sky(axes, view, np.array([framed.min(axis=0), framed.max(axis=0)]))
        axes.plot(0, 0, "+", color="black", markersize=6, label="RA {:.4f}°, Dec {:+.4f}°".format(*view.centre_deg))
        axes.set_title(f"{axes.get_title()}\n{heading}".strip(), fontsize=9, parse_math=False)
    legend(axes, ax, markerscale=2)
    return figure


def ranging(results: ResultOrStore, *, name: str | None = None, ax: Panels = None) -> Figure:
    r"""Draw the probability density over range and range rate, and mark the samples that hit.

    Parameters
    ----------
    results
        An object's result, as `lovflow.open_results` or the computed `lovflow.stages` give it, or the path of a store.
    name
        The object in the store. It is not needed for a result, or for a store of one object.
    ax
        The Matplotlib axes to draw in. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the picture.

    Raises
    ------
    InputError
        If the object was not computed by ranging.

    Examples
    --------
    These are the first three positions of 2024 BX1, which fell near Berlin three hours later.

    >>> import lovflow
    >>> from pathlib import Path
    >>> lines = [
    ...     "     K24B01X  C2024 01 20.90865 07 46 28.66 +45 23 28.3          18.0 GV     K88",
    ...     "     K24B01X  C2024 01 20.90990 07 46 27.75 +45 23 54.2          18.0 GV     K88",
    ...     "     K24B01X  C2024 01 20.91115 07 46 26.73 +45 24 20.2          18.1 GV     K88",
    ... ]
    >>> _ = Path("bx1.obs").write_text("\n".join(lines))
    >>> settings = lovflow.Settings(as_of="2024-01-20", until="2024-02-20")
    >>> results = lovflow.stages.ranging(lovflow.read("bx1.obs"), settings).compute()
    >>> lovflow.plots.ranging(results).get_suptitle()
    '2024BX1: the orbits that fit, by range and range rate'
    """
    results = result_of(results, name, ("surface", "ranging"))
    if not is_ranged(results.attrs):
        raise InputError(f'{results.attrs["object"]} was not computed by ranging; run it with `method="ranging"`')
    nodes = to_rows(results["surface"], NODE).reshape(-1, results["surface"].attrs["nodes_per_range"])
    samples = to_rows(results["ranging"], RANGED)
    figure, (axes,) = canvas(f"{name_of(results)}: the orbits that fit, by range and range rate", ax, height=4.8)
    # The density is per unit of area in this picture, whose range axis is logarithmic.
    score = np.where(nodes["allowed"], nodes["chi2"] - 2 * np.log(nodes["range_au"]), np.inf)
    density = np.ma.masked_less(np.exp(-(score - score.min()) / 2), 10.0**-_DECADES)
    levels = np.logspace(-_DECADES, 0, 2 * _DECADES + 1)
    shades = axes.contourf(nodes["range_au"], nodes["range_rate_km_s"], density, levels, norm=LogNorm(), cmap="Blues")
    figure.colorbar(shades, ax=axes, label="probability per area, relative to its peak", ticks=levels[::2])
    hits = samples["impactor"] != NO_IMPACTOR
    for label, rows, colour, size in (
        ("bound to the Earth", samples["satellite"], GREY, 2),
        ("hits within 30 days", hits & ~samples["late"], RED, 2),
        ("hits later", hits & samples["late"], ORANGE, 16),
    ):
        if rows.any():
            places = samples["range_au"][rows], samples["range_rate_km_s"][rows]
            axes.scatter(*places, size, color=colour, linewidths=0, label=label, rasterized=True)
    axes.set(xscale="log", xlabel="range (au)", ylabel="range rate (km/s)")
    legend(axes, ax, markerscale=3)
    return figure


def samples_on_plane(results: xr.DataTree, impactor: int | None, ax: Panels) -> Figure:
    """Draw ranging's samples on the target plane of an impactor's passage. `plane` calls this for ranging."""
    found, points = to_rows(results["impactors"], IMPACTOR), to_rows(results["approaches"], APPROACH)
    if impactor is not None and not 0 <= impactor < len(found):
        raise InputError(
            f"{results.attrs['object']} has {len(found)} impactors, numbered from 0, and no impactor {impactor}"
        )
    if not len(found):
        figure, (axes,) = canvas(f"{name_of(results)}: target plane", ax)
        say(axes, "no sample hits")
        return figure
    chosen = found[found["ip"].argmax() if impactor is None else impactor]
    first, last = span_mjd_tdb(chosen, PASSAGE_D)
    points = points[(points["body"] == chosen["body"]) & (first < points["mjd_tdb"]) & (points["mjd_tdb"] < last)]
    satellites = np.array(results["ranging"]["va_index"])[np.array(results["ranging"]["satellite"])]
    points = points[~np.isin(points["va_index"], satellites)]
    figure, (axes,) = canvas(
        f"{name_of(results)}: samples on the target plane, about {utc_date(chosen['mjd_tdb'])}", ax, height=5.4
    )
    for label, rows, colour in (("miss", ~points["impact"], BLUE), ("hit", points["impact"], RED)):
        axes.scatter(
            points["xi"][rows], points["zeta"][rows], 3, color=colour, linewidths=0, label=label, rasterized=True
        )
    axes.add_patch(
        Circle((0, 0), chosen["focused_radius"], fill=False, label="cross section; that of slower orbits is larger")
    )
    limits = -_PLANE_RADII, _PLANE_RADII
    axes.set(xlim=limits, ylim=limits, aspect="equal", xlabel="ξ (radii)", ylabel="ζ (radii)")
    legend(axes, ax, markerscale=3)
    return figure
