"""A corridor on a map."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from lovflow.orbits.constants import EARTH_RADIUS_KM, MOON_RADIUS_KM, Floats
from lovflow.places.outlines import SHARES, Chart, degrees_of, directions
from lovflow.store.asking import ResultOrStore, SelectedImpactors, result_of, row_number
from lovflow.views.corridor_listing import title
from lovflow.views.geography import centre_line
from lovflow.views.plots import atlas, basemap
from lovflow.views.plots.gazetteer import NEAR_KM
from lovflow.views.plots.place_names import write_names
from lovflow.views.plots.style import GREY, ORANGE, RED, Panels, canvas, legend, name_of

_REGOLITH = "#ECECEC"
_REGIONAL_RAD = 0.75  # a corridor that reaches farther from its middle is drawn on the whole globe
_LEAST_RAD = 0.04  # the least half height of a regional map: 250 km, so that it usually shows a coast or a border
_VISIBLE_SHARE = 0.02  # outlines narrower than this share of the map's half height get a close-up panel
_NAMED_SHARE = 0.6  # a regional map names the places within this share of its half height from the corridor
_MARK_SHARE = 0.3  # the least distance between two time labels, as a share of the map's half height


class _View(NamedTuple):
    """The part of the globe that a map must show to hold a corridor."""

    middle: Floats
    own_rad: float  # how far the corridor reaches from `middle`
    radius_km: float

    @staticmethod
    def of(line: xr.Dataset) -> "_View":
        places = directions(line.latitude_deg.values, line.longitude_deg.values)
        way = np.cumsum(np.linalg.norm(np.diff(places, axis=0, prepend=places[:1]), axis=1))
        middle = places[abs(way - way[-1] / 2).argmin()]
        for region in line.outlines.values():
            places = np.vstack([places, directions(*shapely.get_coordinates(shapely.geometry.shape(region)).T[::-1])])
        own_rad = float(np.arccos(np.clip(places @ middle, -1, 1)).max())
        return _View(middle, own_rad, EARTH_RADIUS_KM if line.body == "Earth" else MOON_RADIUS_KM)

    @property
    def is_global(self) -> bool:
        return self.own_rad > _REGIONAL_RAD

    @property
    def reach_rad(self) -> float:
        return np.pi / 2 if self.is_global else max(1.15 * self.own_rad, _LEAST_RAD)


def _patch(region: Any, **look: Any) -> PathPatch:
    polygons = map(shapely.geometry.polygon.orient, shapely.get_parts(region))
    rings = (ring for polygon in polygons for ring in (polygon.exterior, *polygon.interiors))
    # Where Cartopy closes an outline along the edge of the map, its points have a height, which this leaves out.
    paths = (Path(shapely.get_coordinates(ring), closed=True) for ring in rings)
    return PathPatch(Path.make_compound_path(*paths), **look)


def _draw_corridor(axes: Axes, line: xr.Dataset, to_axes: Callable[[Any], Any]) -> None:
    """Draw the outlines and the centre line. `to_axes` converts a shape from degrees to the axes' coordinates."""
    for sigmas, opacity in ((3, 0.3), (1, 0.6)):
        if region := line.outlines.get(sigmas):
            label = f"{sigmas}σ: {SHARES[sigmas]:.1%} of its probability"
            axes.add_patch(
                _patch(to_axes(shapely.geometry.shape(region)), color=ORANGE, alpha=opacity, linewidth=0, label=label)
            )
    parts = [np.array(each.coords) for each in shapely.get_parts(to_axes(centre_line(line)))]
    axes.add_collection(LineCollection(parts, colors=RED, linewidths=1.3, label="centre line, with UTC", zorder=3))


def _mark_times(axes: Axes, line: xr.Dataset, view: _View) -> None:
    """Label well-separated points of the centre line with their UTC times. A short line gets one, in its middle."""
    places, rows = directions(line.latitude_deg.values, line.longitude_deg.values), [0]
    for row in range(len(places) - 1, 0, -1):
        if np.linalg.norm(places[rows] - places[row], axis=1).min() > _MARK_SHARE * view.reach_rad:
            rows.append(row)
    rows = rows if len(rows) > 1 else [int((places @ view.middle).argmax())]
    spots = basemap.projected(axes, degrees_of(places[rows]))
    axes.plot(*spots.T, "o", color=RED, markersize=3.5 if len(rows) > 1 else 6, zorder=4)
    for spot, time in zip(spots, line.time.values[rows], strict=True):
        axes.annotate(str(time)[11:16], spot, (0, 6), textcoords="offset points", fontsize=7.5, ha="center", zorder=5)


def _draw_close_up(axes: Axes, line: xr.Dataset, view: _View, half_km: float) -> None:
    """Draw the middle of the corridor enlarged, with axes in km."""
    chart, (longitude, latitude) = Chart.about(view.middle), degrees_of(view.middle)

    def in_km(shape: Any) -> Any:
        return shapely.transform(shape, lambda each: view.radius_km * chart.flat(directions(each[:, 1], each[:, 0])))

    _draw_corridor(axes, line, in_km)
    axes.set(xlim=(-half_km, half_km), ylim=(-half_km, half_km), aspect="equal")
    axes.set_title(f"km from {latitude:+.3f}°, {longitude:+.3f}°", fontsize=7.5)
    axes.tick_params(labelsize=7.5, direction="in", labelleft=False, labelright=True, right=True, top=True)


def _frame(axes: Any, view: _View) -> None:
    """Set the limits of the axes to the whole globe, or to the region around the corridor."""
    if view.is_global and hasattr(axes, "projection"):
        axes.set_global()
        return
    turns = np.linspace(0, 2 * np.pi, 17)
    circle = Chart.about(view.middle).round(view.reach_rad * np.column_stack([np.cos(turns), np.sin(turns)]))
    corners = np.array([(-180, -90), (180, 90)]) if view.is_global else basemap.projected(axes, degrees_of(circle))
    (west, south), (east, north) = corners.min(axis=0), corners.max(axis=0)
    axes.set(xlim=(west, east), ylim=(south, north))


def draw_corridor(line: xr.Dataset, name: str, ax: Panels = None) -> Figure:
    """Draw the map of `corridor` from `line`, a corridor that is already computed."""
    from cartopy import crs

    view = _View.of(line)
    globe = crs.Globe(semimajor_axis=1000 * view.radius_km, semiminor_axis=1000 * view.radius_km, ellipse=None)
    plain, (longitude, latitude) = crs.PlateCarree(globe=globe), degrees_of(view.middle)
    own = (
        crs.Robinson(round(longitude), globe=globe)
        if view.is_global
        else crs.Stereographic(latitude, longitude, globe=globe)
    )
    figure, (axes,) = canvas(f"{name}: {title(line)}", ax, 3.6 if view.is_global else 5, subplot_kw={"projection": own})
    projection: Any = getattr(axes, "projection", None)

    axes.set_facecolor(basemap.SEA if line.body == "Earth" else _REGOLITH)
    if line.body == "Earth" and view.is_global:
        basemap.draw_globe(axes, **({"transform": plain} if projection else {}))
    elif line.body == "Earth":
        basemap.draw_region(axes, view.middle, view.reach_rad)
    _draw_corridor(axes, line, lambda shape: projection.project_geometry(shape, plain) if projection else shape)
    _mark_times(axes, line, view)
    _frame(axes, view)
    if projection:
        labels = {
            "draw_labels": {"bottom": "x", "left": "y"},
            "x_inline": False,
            "y_inline": False,
            "rotate_labels": False,
        }
        grid = axes.gridlines(plain, color=GREY, linewidth=0.3, alpha=0.5, **labels)  # type: ignore[attr-defined]
        grid.xlabel_style = grid.ylabel_style = {"size": 7.5}

    width_km = 3 * float(line.width_km.fillna(0).median())
    if ax is None and line.outlines and 0 < width_km < _VISIBLE_SHARE * view.reach_rad * view.radius_km:
        cells = figure.add_gridspec(1, 2, width_ratios=(4.2 if view.is_global else 2, 1))
        axes.set_subplotspec(cells[0])
        is_spot = view.own_rad < _LEAST_RAD / 4
        _draw_close_up(
            figure.add_subplot(cells[1]), line, view, view.own_rad * view.radius_km if is_spot else 3 * width_km
        )
    legend(axes, ax)
    if line.body == "Earth":
        write_names(
            figure,
            axes,
            line,
            NEAR_KM if view.is_global else max(NEAR_KM, _NAMED_SHARE * view.reach_rad * view.radius_km),
        )
    return figure


def corridor(
    results: ResultOrStore,
    *,
    name: str | None = None,
    impactor: int | None = None,
    height_km: float = 0.0,
    ax: Panels = None,
) -> Figure:
    """Draw an impactor's corridor on a map. This needs the extra ``map``.

    Parameters
    ----------
    results
        An object's result, as `lovflow.open_results` or the computed `lovflow.stages` give it, or the path of a store.
    name
        The object in the store. It is not needed for a result, or for a store of one object.
    impactor
        The impactor's number, which the command line shows as #. The default is the likeliest.
    height_km
        The height above the ground, up to 150 km. Fireballs begin at about 100 km. It must be 0 for the Moon.
    ax
        The Matplotlib axes to draw in, which may have any of Cartopy's projections. On plain axes the coordinates are
        longitude and latitude. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the picture.

    Raises
    ------
    InputError
        If the extra is not installed, or if `lovflow.corridor` refuses the impactor or the height.

    Examples
    --------
    >>> import lovflow
    >>> figure = lovflow.plots.corridor("results.zarr", height_km=100)
    >>> print(figure.get_suptitle())
    2024YR4: impactor 0, 2032-12-22, IP 9...e-03, at a height of 100 km
    """
    # Imported late, since it propagates orbits and so loads the compiler, which most pictures do not need.
    from lovflow.analysis import corridors

    atlas.check_installed()
    impactor = row_number("impactor", impactor)
    results = result_of(results, name, corridors.TABLES, SelectedImpactors.RENUMBERED)
    return draw_corridor(corridors.corridor(results, impactor, height_km=height_km), name_of(results), ax)
