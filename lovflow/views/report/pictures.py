"""The parts of an object's page that need a propagation or a figure: maps, keyholes, observing windows and plots."""

import base64
import io
from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from lovflow.analysis import corridors, keyholes
from lovflow.analysis.windows import windows
from lovflow.errors import LovflowError
from lovflow.places.priorities import DEFAULT_LIMIT_MAG
from lovflow.store.entries import Entry, is_ranged
from lovflow.store.reading import Store
from lovflow.store.writing import MONITORING
from lovflow.tables.rows import NO_IMPACTOR
from lovflow.views import briefing, corridor_listing, keyhole_listing, plots
from lovflow.views.plots import atlas, gazetteer
from lovflow.views.plots.encounters import draw_keyholes
from lovflow.views.plots.maps import draw_corridor
from lovflow.views.plots.style import name_of
from lovflow.views.records import records
from lovflow.wording import for_command_line

_MOST_KEYHOLES, _CORRIDOR_ROWS, _MOST_CITIES = 20, 7, 8
_WINDOW_YEARS = 10


def _png(figure: Figure) -> str:
    """Return a figure as a base64-encoded PNG."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130)
    return base64.b64encode(picture.getvalue()).decode()


def _of_search(tree: xr.DataTree) -> dict[str, str]:
    """Draw the technical pictures that apply to this object, and return them by caption."""
    by_ranging = is_ranged(tree.attrs)
    wanted: dict[str, tuple[Callable[[xr.DataTree], Figure], Any]] = {
        "The orbits that fit, by range and range rate": (plots.ranging, by_ranging),
        "The orbits that fit, on the sky": (plots.sky, by_ranging),
        "Virtual impactors in time": (plots.impactors, tree["impactors"].sizes["impactor"]),
        "Close approaches": (plots.approaches, True),
        "A return on its target plane": (plots.plane, tree["returns"].sizes["return"]),
        "The points that a densification tried": (plots.densification, tree["attempts"].sizes["attempt"]),
        "Residuals of the fit": (plots.residuals, "observations" in tree.children),
    }
    return {text: _png(draw(tree)) for text, (draw, has_content) in wanted.items() if has_content}


def _corridor(tree: xr.DataTree, impactor: int) -> dict[str, Any]:
    line = corridors.quiet_corridor(tree, impactor, 0.0)
    cities = gazetteer.cities_near(line)[:_MOST_CITIES] if line.body == "Earth" else []
    return {
        "title": corridor_listing.title(line),
        "table": (corridor_listing.thinned(records(line, "corridor"), _CORRIDOR_ROWS), corridor_listing.COLUMNS),
        "picture": _png(draw_corridor(line, name_of(tree))) if atlas.is_installed() else None,
        "cities": ", ".join(f"{city.name} ({city.country})" for city in cities),
        "near_km": gazetteer.NEAR_KM,
        "notes": line.notes,
        "advice": "" if atlas.is_installed() else atlas.INSTALL,
    }


def _keyholes(tree: xr.DataTree) -> dict[str, Any]:
    found = keyholes.keyholes(tree)
    rows = sorted(keyhole_listing.for_people(records(found, "keyholes")), key=lambda row: -row["ip"])
    return {
        "date": found.encounter,
        "is_past": found.encounter < tree.attrs["settings"]["as_of"][:10],
        "table": (rows[:_MOST_KEYHOLES], keyhole_listing.columns_for(rows)),
        "count": len(rows),
        "legend": keyhole_listing.LEGEND,
        "picture": _png(draw_keyholes(tree, found)) if rows else None,
    }


def _next_windows(tree: xr.DataTree, observer: Mapping[str, Any]) -> dict[str, Any]:
    """Return sentences on the next window of the object, and of its likeliest impactor if the object is lost."""
    as_of, limit_mag = tree.attrs["settings"]["as_of"], observer.get("limit_mag", DEFAULT_LIMIT_MAG)
    end = str(int(as_of[:4]) + _WINDOW_YEARS + 1)
    rows = records(windows(tree, as_of, end, limit_mag, station=observer.get("station", "500"), top=1), "windows")
    whole = next((row for row in rows if row["impactor"] == NO_IMPACTOR), None)
    own = next((row for row in rows if row["impactor"] != NO_IMPACTOR), None)
    return {"sentences": briefing.window_sentences(whole, own, limit_mag, end)}


def _tried(part: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    """Build a part of the page, or return the error's message for the page to show instead.

    A part that needs new propagations can fail, for example if the run's ephemeris is no longer available.
    """
    try:
        return part(*arguments)
    except LovflowError as error:
        return {"error": for_command_line(str(error))}


def pictures_of(store: Store, entry: Entry, risks: Mapping[str, briefing.Risk], *, has_history: bool) -> dict[str, Any]:
    """Return an object's map for each body, its keyholes, its next windows, and its plots."""
    tree = store.tree(entry)
    return {
        "corridors": {body: _tried(_corridor, tree, risk.impactor) for body, risk in risks.items()},
        "keyholes": _tried(_keyholes, tree) if tree["impactors"].sizes["impactor"] else None,
        "windows": _tried(_next_windows, tree, store.attrs.get(MONITORING, {})),
        "history": _png(plots.history(store.location.url, entry.name)) if has_history else None,
        "search": _of_search(tree),
    }
