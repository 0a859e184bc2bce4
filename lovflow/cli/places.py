"""The commands `corridor` and `keyholes`."""

from enum import StrEnum
from typing import Annotated

import typer

from lovflow.cli.common import (
    Format,
    FormatOption,
    ObjectOption,
    StoreArgument,
    check_format,
    complete_objects,
    emit,
    warn,
)

CorridorFormat = StrEnum("CorridorFormat", ["table", "json", "csv", "geojson", "kml", "parquet"])


def corridor(
    store: StoreArgument,
    impactor: Annotated[
        int | None, typer.Option(metavar="N", help="Its # in the table.", show_default="the likeliest")
    ] = None,
    height_km: Annotated[float, typer.Option(metavar="H", help="Above the ground; fireballs begin at 100.")] = 0.0,
    name: ObjectOption = None,
    form: Annotated[
        CorridorFormat,
        typer.Option("--format", case_sensitive=False, callback=check_format, help="The form of the output."),
    ] = CorridorFormat.table,
) -> None:
    """Give where an impactor would hit: its centre line from rim to rim, and its outlines."""
    from lovflow.analysis import corridors
    from lovflow.views import geography
    from lovflow.views.corridor_listing import corridor_listing
    from lovflow.views.records import records

    with complete_objects(store, name) as (opened, entries):
        if not entries:
            return  # `complete_objects` raises the reason on exit
        entry = opened.one(name)
        line = corridors.quiet_corridor(opened.tree(entry, corridors.TABLES), impactor, height_km)
        warn(entry.name, line.notes)
        rows = records(line, "corridor", object=entry.name, impactor=line.impactor, body=line.body)
        if form in ("geojson", "kml"):
            if line.body == "Moon":
                warn(entry.name, ["these are the Moon's coordinates, which a viewer may draw on the Earth"])
            typer.echo((geography.as_geojson if form == "geojson" else geography.as_kml)(line, rows))
        else:
            emit(rows, form, corridor_listing(line, rows))


def keyholes(
    store: StoreArgument,
    encounter: Annotated[
        str | None, typer.Option(metavar="DATE", help="Its date or its year.", show_default="that with the most")
    ] = None,
    name: ObjectOption = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """List where the later impactors cross the target plane of one encounter with the Earth."""
    from lovflow.analysis import keyholes as analysis
    from lovflow.tables.registry import TABLES
    from lovflow.views.keyhole_listing import keyhole_listing
    from lovflow.views.records import records

    with complete_objects(store, name) as (opened, entries):
        everything, texts = [], []
        for entry in [opened.one(name)] if entries and encounter else entries:
            found = analysis.keyholes(opened.tree(entry, analysis.TABLES), encounter)
            rows = records(found, "keyholes", object=entry.name, encounter=found.encounter)
            everything += rows
            texts.append(keyhole_listing(found, rows))
        if entries:
            emit(everything, form, "\n\n".join(texts), ("object", "encounter", *TABLES["keyholes"].variables))
