"""The `ephemeris` command."""

from typing import Annotated

import typer

from lovflow.cli.common import Format, FormatOption, ObjectOption, StoreArgument, complete_objects, emit


def ephemeris(
    store: StoreArgument,
    station: Annotated[str, typer.Option(metavar="CODE", help="The MPC's code; 500 is the Earth's centre.")],
    at: Annotated[list[str], typer.Option(metavar="TIME", help="In UTC, like 2024-01-20T22:30. More may follow.")],
    further: Annotated[list[str] | None, typer.Argument(metavar="[TIME]...", hidden=True)] = None,
    name: ObjectOption = None,
    top: Annotated[int, typer.Option(metavar="N", min=0, help="The likeliest impactors to show alone.")] = 50,
    form: FormatOption = Format.TABLE,
) -> None:
    """Give the place, motion, brightness and uncertainty on the sky, of the object and of each impactor."""
    from lovflow.analysis import sky
    from lovflow.views.records import records
    from lovflow.views.sky_listing import sky_listing

    with complete_objects(store, name) as (_, entries):
        everything, texts = [], []
        for entry in entries:
            places = sky.ephemeris(store, station, [*at, *(further or ())], entry.name, top=top)
            rows = records(places, "ephemeris", object=entry.name, station=places.station)
            everything += rows
            texts.append(sky_listing(rows, places.left_out))
        if entries:
            emit(everything, form, "\n\n".join(texts))
