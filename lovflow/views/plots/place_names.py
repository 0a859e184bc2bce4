"""Writes the names of countries and cities on a corridor's map, as many as fit without overlapping."""

from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation

from lovflow.orbits.constants import Floats
from lovflow.places.outlines import degrees_of
from lovflow.views.plots import basemap, gazetteer

_MOST_CITIES, _MOST_COUNTRIES = 12, 14
_CITY: dict[str, Any] = {"fontsize": 6.5, "color": "#222222"}
_COUNTRY: dict[str, Any] = {"fontsize": 6.5, "color": "#6B6250", "style": "italic"}
# Where a name may stand, as its offset in points and its alignment. The first that is free is taken.
_BESIDE = ((0, -4, "center", "top"), (4, 0, "left", "center"), (-4, 0, "right", "center"), (0, 4, "center", "bottom"))
_FARTHER = ((0, -13, "center", "top"), (0, 13, "center", "bottom"))
# On a map of the world, a name that stands so far off lies over another country. So a line leads to its own.
_LEADER = {"arrowstyle": "-", "color": _COUNTRY["color"], "linewidth": 0.5, "shrinkA": 0, "shrinkB": 0}


def write_names(figure: Figure, axes: Axes, line: xr.Dataset, reach_km: float) -> None:
    """Name the largest cities and the countries within `reach_km` of a corridor. Call it when the map is laid out."""
    figure.draw_without_rendering()
    frame, taken = axes.get_window_extent(), [text.get_window_extent() for text in axes.texts]

    def write(name: str, direction: Floats, positions: Any, look: dict[str, Any]) -> Any:
        """Write a name in the first free position, and return its spot on the map, or None if there is no room."""
        (spot,) = basemap.projected(axes, degrees_of(direction[None]))
        for east, north, across, upright in positions:
            outline = [withStroke(linewidth=1.6, foreground="white")]
            text = Annotation(
                name, tuple(spot), (east, north), textcoords="offset points", path_effects=outline, zorder=6, **look
            )
            text.set(ha=across, va=upright, parse_math=False, in_layout=False)
            box = axes.add_artist(text).get_window_extent().padded(1)
            if frame.contains(*box.min) and frame.contains(*box.max) and not box.count_overlaps(taken):
                taken.append(box)
                if positions is _FARTHER:
                    axes.annotate(
                        "", spot, (east, north), textcoords="offset points", arrowprops=_LEADER, in_layout=False
                    )
                return spot
            text.remove()
        return None

    countries, cities = list(gazetteer.countries_near(line, reach_km).items()), gazetteer.cities_near(line, reach_km)
    # They take turns, so that neither kind uses up the room.
    for rank in range(max(_MOST_CITIES, _MOST_COUNTRIES)):
        for city in cities[:_MOST_CITIES][rank : rank + 1]:
            if (spot := write(city.name, city.direction, _BESIDE, _CITY)) is not None:
                axes.plot(*spot, "s", color=_CITY["color"], markersize=2, zorder=6, scalex=False, scaley=False)
        for country, direction in countries[:_MOST_COUNTRIES][rank : rank + 1]:
            write(country, direction, _FARTHER, _COUNTRY)
