"""Builds the report: one self-contained HTML page for a store."""

import base64
import io
from collections.abc import Callable
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from lovflow.analysis import corridors, keyholes
from lovflow.errors import LovflowError
from lovflow.formats.names import full_name
from lovflow.orbits.constants import EARTH_RADIUS_KM, MOON_RADIUS_KM
from lovflow.orbits.timescales import utc_date
from lovflow.store.entries import Entry, is_ranged
from lovflow.store.reading import Reading, Store, summarise, without_tables
from lovflow.tables.codes import Status
from lovflow.views import briefing, corridor_listing, keyhole_listing, listings, plots, statements
from lovflow.views.completeness import command, completeness_line
from lovflow.views.output import Column
from lovflow.views.plots import atlas
from lovflow.views.plots.encounters import draw_keyholes
from lovflow.views.plots.maps import draw_corridor
from lovflow.views.plots.style import name_of
from lovflow.views.records import Record, impactor_records, records
from lovflow.wording import for_command_line

MOST_ROWS, MOST_ROWS_UNILLUSTRATED = 200, 20  # the most impactors listed for an object with and without pictures
_MOST_APPROACHES, _MOST_KEYHOLES, _CORRIDOR_ROWS = 10, 20, 7
# With more objects than this, each object's section is kept as text until the reader asks for it, so that the risk list
# opens at once.
_MOST_SHOWN = 20
_LUNAR_DISTANCE_KM = 384_400
_TABLES = ("orbit", "observations", "radar", "ranging", "impactors", "completeness", "samples")
_APPROACHES = (
    listings.TIME,
    listings.BODY,
    Column("distance km", "distance_km", ",.0f"),
    Column("lunar distances", "lunar_distances", ".2f"),
    Column("1σ km", "spread_km", ",.0f"),
    Column("km/s", "v_infinity_km_s", ".1f"),
)


def _png(figure: Figure) -> str:
    """Return a figure as a base64-encoded PNG."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130)
    return base64.b64encode(picture.getvalue()).decode()


def _pictures(tree: xr.DataTree) -> dict[str, str]:
    """Draw the pictures that apply to this object, and return them as base64-encoded PNGs by caption."""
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


def _approaches(table: xr.Dataset, as_of: str) -> list[Record]:
    """Return the nominal orbit's closest approaches from `as_of` on, in order of time.

    The table may be lazy. Apart from the column `sigma`, only the nominal's rows are read.
    """
    table = table.isel(approach=np.flatnonzero(table.sigma.values == 0))
    keys = ("time", "body", "distance_km", "stretching", "v_infinity_km_s", "impact")
    columns = [np.datetime_as_string(table[key].values) if key == "time" else table[key].values for key in keys]
    rows = [dict(zip(keys, row, strict=True)) for row in zip(*(each.tolist() for each in columns), strict=True)]
    rows = sorted((row for row in rows if row["time"] >= as_of), key=lambda row: row["distance_km"])[:_MOST_APPROACHES]
    for row in rows:
        spread_km = row["stretching"] * (EARTH_RADIUS_KM if row["body"] == "Earth" else MOON_RADIUS_KM)
        row |= {
            "lunar_distances": row["distance_km"] / _LUNAR_DISTANCE_KM,
            "spread_km": spread_km if spread_km >= 0 else None,
        }
        row["body"] += ", hits" * row["impact"]
    return sorted(rows, key=lambda row: row["time"])


def _corridor(tree: xr.DataTree, impactor: int) -> dict[str, Any]:
    line = corridors.quiet_corridor(tree, impactor, 0.0)
    return {
        "title": corridor_listing.title(line),
        "rows": corridor_listing.thinned(records(line, "corridor"), _CORRIDOR_ROWS),
        "picture": _png(draw_corridor(line, name_of(tree))) if atlas.is_installed() else None,
        "notes": line.notes + [atlas.INSTALL] * (not atlas.is_installed()),
        "is_on_earth": line.body == "Earth",
    }


def _keyholes(tree: xr.DataTree) -> dict[str, Any]:
    found = keyholes.keyholes(tree)
    rows = sorted(keyhole_listing.for_people(records(found, "keyholes")), key=lambda row: -row["ip"])
    picture = _png(draw_keyholes(tree, found)) if rows else None
    return {"date": found.encounter, "rows": rows[:_MOST_KEYHOLES], "count": len(rows), "picture": picture}


def _tried(part: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    """Build a part of the page, or return the error's message for the page to show instead.

    A part that needs new propagations can fail, for example if the run's ephemeris is no longer available.
    """
    try:
        return part(*arguments)
    except LovflowError as error:
        return {"error": for_command_line(str(error))}


def _section(store: Store, entry: Entry, place: str, *, illustrated: bool) -> dict[str, Any]:
    """Gather all that the template shows of one object. An object without results gets only its entry and name."""
    if entry.status not in (Status.COMPLETE, Status.OUTDATED):
        return {"entry": entry, "name": full_name(entry.name)}
    if entry.is_recorded:
        said = [
            *statements.totals(entry.attrs),
            f"Searched {statements.scope(entry.attrs)}.",
            f"{without_tables(entry.name)}.",
        ]
        return {"entry": entry, "name": full_name(entry.name), "row": " ".join(said)}
    tree, attrs = store.tree(entry, None if illustrated else _TABLES), entry.attrs
    rows = sorted(impactor_records(entry.name, tree["impactors"].to_dataset()), key=lambda row: -row["ip"])
    earth, past, moon = briefing.by_kind(rows)
    leading = next(iter(earth or [row for row in past if row["ip"] >= 0.5] or moon), None)
    data, shown = briefing.Data.of(tree), rows[: MOST_ROWS if illustrated else MOST_ROWS_UNILLUSTRATED]
    name = entry.name if len(store.attrs["objects"]) > 1 else None
    approaches = (
        tree["approaches"].to_dataset() if illustrated else store.table(entry, "approaches", reading=Reading.LAZY)
    )
    return {
        "entry": entry,
        "name": full_name(entry.name),
        "opening": briefing.opening(attrs, rows, data),
        "data": data,
        "age": data.warning(attrs["settings"]["as_of"]),
        "physical": briefing.physical_facts(tree, leading),
        "orbit": briefing.orbit_facts(tree),
        "approaches": _approaches(approaches, attrs["settings"]["as_of"]),
        "totals": " ".join(statements.totals(attrs)),
        "method": " ".join(statements.method_lines(attrs)),
        "impactors": [row | {"odds": briefing.odds(row["ip"]) if row["ip"] else None} for row in shown],
        "left_out": len(rows) - len(shown),
        "corridor": _tried(_corridor, tree, leading["impactor"]) if illustrated and leading else None,
        "keyholes": _tried(_keyholes, tree) if illustrated and rows else None,
        "commands": [command(verb, place, name) for verb in ("corridor", "keyholes")]
        if rows and not illustrated
        else None,
        "account": listings.account_rows(tree["completeness"].to_dataset()),
        "lines": [
            statements.lov_line(attrs),
            *statements.records_lines(attrs),
            *statements.forces_lines(attrs),
            *statements.densified_lines(attrs),
            statements.fates_line(tree["samples"].to_dataset()),
        ],
        "completeness": completeness_line(attrs, place, is_named=name is not None),
        "pictures": _pictures(tree) if illustrated else {},
    }


def _title(store: Store, sections: list[dict[str, Any]]) -> str:
    if len(sections) == 1:
        (only,) = sections
        return f"Impact risk of {only['name']}" + (f", from {only['data'].label}" if "data" in only else "")
    horizons = [each["entry"].attrs.get("settings", store.attrs["settings"])["until"] for each in sections]
    return f"Impact risk of {len(sections):,} objects, up to {min(horizons, default=store.attrs['settings']['until'])}"


def sections_of(store: Store, *, illustrated: int) -> tuple[list[Record], list[dict[str, Any]]]:
    """Return the risk list and the section of each object in it. Only the first `illustrated` objects get pictures."""
    risk_list, entries = records(summarise(store.entries), "summary"), {entry.group: entry for entry in store.entries}
    # Only the store's name, since a report gets shared and the whole path may be private.
    place = store.location.url.rstrip("/").rpartition("/")[2]
    sections = [
        _section(store, entries[row["group"]], place, illustrated=rank < illustrated)
        for rank, row in enumerate(risk_list)
    ]
    return risk_list, sections


def page(store: Store, risk_list: list[Record], sections: list[dict[str, Any]]) -> str:
    """Fill the HTML template with the risk list and the sections from `sections_of`."""
    rows, columns = listings.risk_list_view(risk_list)
    for row, section in zip(rows, sections, strict=True):
        row |= {"object": section["name"], "dated": utc_date(section["data"].mjd_tdb) if "data" in section else None}
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string(files("lovflow.views").joinpath("report.html").read_text(encoding="utf-8"))
    return template.render(
        title=_title(store, sections),
        store=store.attrs,
        faults=store.faults(store.entries),
        risk_list=(rows, (*columns, Column("data of", "dated"))),
        sections=sections,
        waits=len(sections) > _MOST_SHOWN,
        columns={"approaches": _APPROACHES, "corridor": corridor_listing.COLUMNS, "keyholes": keyhole_listing.COLUMNS},
        odds=Column("chance", "odds", ">", sort_key="ip"),
        keyhole_legend=keyhole_listing.LEGEND,
        listings=listings,
        statements=statements,
    )


def render(store: Store, *, illustrated: int) -> str:
    """Return a store's report as HTML, with pictures for the first `illustrated` objects of the risk list."""
    return page(store, *sections_of(store, illustrated=illustrated))
