"""The land, shores and borders under a map."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.path import Path

from lovflow.orbits.constants import Floats
from lovflow.places.outlines import degrees_of, directions
from lovflow.views.plots import atlas

SEA, _LAND, _SHORE, _BORDER = "#DCEBF5", "#F6F2E6", "#5F7480", "#A39C8A"
_FINE_RAD = 0.15  # a map that reaches less far from its middle gets the finer shores
_SMALLEST_LOOP = 5  # points; at the crude detail, a shore with fewer is a speck


def projected(axes: Any, corners: Floats) -> Floats:
    """Longitudes and latitudes in the coordinates of Cartopy's axes. Plain axes take them as they are."""
    if not hasattr(axes, "projection"):
        return corners
    return np.array(axes.projection.transform_points(axes.projection.as_geodetic(), *corners.T)[:, :2])


def _coasts(corners: Floats) -> list[Floats]:
    """A shore without the cuts along a meridian or a pole by which its continent was fitted into the data."""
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
    """`how` may hold the `transform` from longitudes and latitudes."""
    shores = [each for each in atlas.lines("gshhs", "c") if len(each[1]) >= _SMALLEST_LOOP]
    _draw(axes, shores, [corners for _, corners in atlas.lines("countries", "c")], np.asarray, **how)


def draw_region(axes: Any, middle: Floats, reach_rad: float) -> None:
    """What lies about a place. Its points are projected one by one, which is far quicker than Cartopy's way."""

    def is_near(corners: Floats) -> bool:
        return bool((directions(corners[:, 1], corners[:, 0]) @ middle).max() > np.cos(2 * reach_rad))

    def holds(corners: Floats, place: Floats) -> bool:
        return Path(corners).contains_point(degrees_of(place).tolist())

    # Land about the antipode would be turned inside out, and is never in sight.
    shores = atlas.lines("gshhs", "l" if reach_rad > _FINE_RAD else "i")
    seen = [
        (level, each) for level, each in shores if (is_near(each) or holds(each, middle)) and not holds(each, -middle)
    ]
    borders = [corners for _, corners in atlas.lines("countries", "i") if is_near(corners)]
    _draw(axes, seen, borders, lambda corners: projected(axes, corners))
