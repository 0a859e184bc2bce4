"""Draws the land, shores and borders that form the background of a map."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.path import Path

from lovflow.orbits.constants import Floats
from lovflow.places.outlines import degrees_of, directions
from lovflow.views.plots import atlas

SEA, _LAND, _SHORE, _BORDER = "#DCEBF5", "#F6F2E6", "#5F7480", "#A39C8A"
_FINE_RAD = 0.15  # a map that reaches less far from its middle gets the finer shores
_SMALLEST_LOOP = 5  # at the crude resolution, a shore with fewer points is a speck and is not drawn


def projected(axes: Any, corners: Floats) -> Floats:
    """Convert longitudes and latitudes to the coordinates of Cartopy axes. For plain axes, return them unchanged."""
    if not hasattr(axes, "projection"):
        return corners
    return np.array(axes.projection.transform_points(axes.projection.as_geodetic(), *corners.T)[:, :2])


def _coasts(corners: Floats) -> list[Floats]:
    """Split a shore into its real coasts, dropping the edges where the data cut a continent at a meridian or pole."""
    steps = abs(np.diff(corners, axis=0))
    is_cut = (steps[:, 0] == 0) & np.isin(abs(corners[1:, 0]), (0, 180)) | (corners[1:, 1] == -90)
    return [each for each in np.split(corners, np.flatnonzero(is_cut) + 1) if len(each) > 1]


def _draw(axes: Any, shores: list[tuple[int, Floats]], borders: list[Floats], place: Any, **how: Any) -> None:
    land, colours = [place(corners) for _, corners in shores], [_LAND if level % 2 else SEA for level, _ in shores]
    coasts = [place(each) for _, corners in shores for each in _coasts(corners)]
    for collection in (
        PolyCollection(land, facecolors=colours, linewidths=0, zorder=0.5, **how),
        LineCollection(coasts, colors=_SHORE, linewidths=0.35, zorder=0.6, label="_coasts", **how),
        LineCollection(list(map(place, borders)), colors=_BORDER, linewidths=0.3, zorder=0.6, label="_borders", **how),
    ):
        axes.add_collection(collection, autolim=False)


def draw_globe(axes: Any, **how: Any) -> None:
    """Draw the whole Earth at crude resolution. `how` may hold the `transform` from longitudes and latitudes."""
    shores = [each for each in atlas.lines("gshhs", "c") if len(each[1]) >= _SMALLEST_LOOP]
    _draw(axes, shores, [corners for _, corners in atlas.lines("countries", "c")], np.asarray, **how)


def draw_region(axes: Any, middle: Floats, reach_rad: float) -> None:
    """Draw the land and borders around the unit vector `middle`, for a map that reaches `reach_rad` from it.

    The points are projected directly, which is far quicker than having Cartopy project the shapes.
    """

    def is_near(corners: Floats) -> bool:
        return bool((directions(corners[:, 1], corners[:, 0]) @ middle).max() > np.cos(2 * reach_rad))

    def holds(corners: Floats, place: Floats) -> bool:
        return Path(corners).contains_point(degrees_of(place).tolist())

    # Skip land that contains the antipode: the projection would turn it inside out, and it is never in sight.
    shores = atlas.lines("gshhs", "l" if reach_rad > _FINE_RAD else "i")
    seen = [
        (level, each) for level, each in shores if (is_near(each) or holds(each, middle)) and not holds(each, -middle)
    ]
    borders = [corners for _, corners in atlas.lines("countries", "i") if is_near(corners)]
    _draw(axes, seen, borders, lambda corners: projected(axes, corners))
