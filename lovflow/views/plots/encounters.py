"""The target plane of one encounter, with its keyholes."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from lovflow.orbits.constants import EARTH_RADIUS_KM
from lovflow.probing.point import TINY, Point
from lovflow.returns.prospects import density
from lovflow.returns.showers import SHOWER_SPAN_D
from lovflow.store.asking import ResultOrStore, SelectedImpactors, result_of
from lovflow.tables.codes import Layer, Target
from lovflow.tables.datasets import to_rows
from lovflow.tables.rows import APPROACH, ApproachRows
from lovflow.views.plots.style import BLUE, CROSS_SECTION, RED, Panels, canvas, legend, name_of, say

_MOST_LABELS = 8
_LEAST_DECADES = 3  # the second panel shows at least this many decades of density
_CORE_SIGMA = 3.0  # the LOV is shown out to this σ, within the limit of `_LONGEST_SPREAD`
_LONGEST_SPREAD = 5  # the view reaches at most this many times the keyholes' span beyond them


def _trace(results: xr.DataTree, mjd_tdb: float) -> ApproachRows:
    """Return each virtual asteroid's closest Earth approach at the encounter near a date, in order along the LOV."""
    table = results["approaches"].to_dataset()
    rows = to_rows(table.isel(approach=abs(table.mjd_tdb.values - mjd_tdb) <= SHOWER_SPAN_D / 2), APPROACH)
    rows = rows[(rows["body"] == Target.EARTH) & (rows["origin"] == Layer.SWEEP)]
    rows = rows[np.lexsort((rows["distance_km"], rows["va_index"]))]
    return rows[np.unique(rows["va_index"], return_index=True)[1]]


def _limits(keyholes_km: np.ndarray, core_km: np.ndarray) -> tuple[float, float]:
    """Return the range of ζ to show, in km: all keyholes, and as much of the LOV's core as lies near enough to them."""
    low, high = keyholes_km.min(), keyholes_km.max()
    spread = _LONGEST_SPREAD * max(high - low, abs(low) / 2, 1.0)
    both = np.append(np.clip(core_km, low - spread, high + spread), keyholes_km)
    margin = 0.08 * max(np.ptp(both), 1.0)
    return both.min() - margin, both.max() + margin


def _label(axes: Axes, found: xr.Dataset) -> None:
    """Label the likeliest keyholes, in a column that has the same order as they have on the plane."""
    rows = np.argsort(-found.ip.values)[:_MOST_LABELS]
    for place, row in enumerate(rows[np.argsort(found.zeta_km.values[rows])]):
        own = found.isel(keyhole=row)
        text = f"{str(own.time.values)[:4]}{' Moon' * (own.body == 'Moon').item()}: IP {own.ip.item():.1e}"
        text += f", {own.resonance.item()}" * (own.resonance.item() != "none")
        leader = {"arrowstyle": "-", "color": RED, "linewidth": 0.4, "relpos": (0, 0.5)}
        spot, beside = (own.xi_km.item(), own.zeta_km.item()), (0.6, (place + 1) / (len(rows) + 1))
        axes.annotate(text, spot, beside, textcoords="axes fraction", fontsize=7.5, color=RED, arrowprops=leader)


def draw_keyholes(results: xr.DataTree, found: xr.Dataset, ax: Panels = None) -> Figure:
    """Draw the picture of `keyholes` from `found`, a table of keyholes that is already computed."""
    has_rows, when = bool(found.sizes["keyhole"]), f" at the encounter of {found.encounter}" * bool(found.encounter)
    has_lov = has_rows and bool(np.isfinite(found.sigma).all())
    grid = {"ncols": 2, "sharey": True, "width_ratios": (2.2, 1)} if has_lov else {}
    figure, (axes, *beside) = canvas(f"{name_of(results)}: keyholes{when}", ax, 4.8, **grid)
    if not has_rows:
        say(axes, "no keyhole")
        return figure
    rows = _trace(results, float(found.encounter_mjd_tdb.median()))
    gaps = np.flatnonzero(np.diff(rows["va_index"]) > 1) + 1 if has_lov else np.zeros(0, int)
    xi_km, zeta_km = (np.insert(rows[name] * EARTH_RADIUS_KM, gaps, np.nan) for name in ("xi", "zeta"))
    if has_lov:
        axes.plot(xi_km, zeta_km, color=BLUE, linewidth=1, label="LOV")
    else:
        axes.scatter(xi_km, zeta_km, 2, BLUE, linewidths=0, label="samples", rasterized=True)
    for nominal in rows[rows["sigma"] == 0]:
        axes.plot(
            nominal["xi"] * EARTH_RADIUS_KM, nominal["zeta"] * EARTH_RADIUS_KM, "kD", markersize=5, label="nominal"
        )
    if len(rows):
        radius = rows["focused_radius"][rows["distance_km"].argmin()]
        axes.add_patch(Circle((0, 0), radius * EARTH_RADIUS_KM, **CROSS_SECTION))
    axes.plot(0, 0, "+", color="black", label="the Earth")
    axes.scatter(found.xi_km, found.zeta_km, 90, RED, marker="_", linewidths=1, label="keyhole", zorder=4)
    _label(axes, found)
    low, high = _limits(found.zeta_km.values, rows["zeta"][~(abs(rows["sigma"]) > _CORE_SIGMA)] * EARTH_RADIUS_KM)
    middle, half = float(found.xi_km.median()), max((high - low) / 2, np.ptp(found.xi_km.values))
    axes.set(xlim=(middle - 0.7 * half, middle + 1.3 * half), ylim=(low, high), xlabel="ξ (km)", ylabel="ζ (km)")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(axis="x", nbins=4)
    for other in beside:
        per_km = density(rows["sigma"]) / (Point.many(rows).lov_stretching * EARTH_RADIUS_KM + TINY)
        other.plot(np.insert(per_km, gaps, np.nan), zeta_km, color=BLUE, linewidth=1)
        own = np.interp(found.sigma, rows["sigma"], per_km) if len(rows) else found.ip.values / found.width_km.values
        other.scatter(own, found.zeta_km, 12, RED, linewidths=0, zorder=4)
        most = per_km[(low < rows["zeta"] * EARTH_RADIUS_KM) & (rows["zeta"] * EARTH_RADIUS_KM < high)].max(
            initial=own.max()
        )
        other.set(xscale="log", xlim=(min(own.min() / 2, most / 10**_LEAST_DECADES), 2 * most), ylim=(low, high))
        other.set_xlabel("probability per km of LOV")
    legend(axes, ax)
    return figure


def keyholes(
    results: ResultOrStore, *, name: str | None = None, encounter: str | None = None, ax: Panels = None
) -> Figure:
    """Draw an encounter's target plane with the later impactors' keyholes, and the LOV's density beside it.

    Parameters
    ----------
    results
        An object's result, as `lovflow.open_results` or the computed `lovflow.stages` give it, or the path of a store.
    name
        The object in the store. It is not needed for a result, or for a store of one object.
    encounter
        A year, or a UTC date within 45 days of the encounter. By default it is the one at which the most impactors
        have their closest earlier pass.
    ax
        Two Matplotlib axes to draw in, or one for the plane alone.
        By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the picture.

    Raises
    ------
    InputError
        If `encounter` is no date, or if the impactors pass the Earth only at other dates.

    Examples
    --------
    >>> import lovflow
    >>> figure = lovflow.plots.keyholes("results.zarr", encounter="2032")
    >>> figure.get_suptitle()
    '2024YR4: keyholes at the encounter of 2032-12-22'
    """
    from lovflow.analysis import keyholes as analysis

    results = result_of(results, name, (*analysis.TABLES, "approaches"), SelectedImpactors.RENUMBERED)
    return draw_keyholes(results, analysis.keyholes(results, encounter), ax)
