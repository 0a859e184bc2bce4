"""The commands for observers: `ephemeris`, `windows`, `rule-out` and `priorities`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from lovflow.cli.common import (
    FieldOption,
    Format,
    FormatOption,
    ObjectOption,
    Overwrite,
    StoreArgument,
    check_output,
    complete_objects,
    emit,
    save,
    warn,
)
from lovflow.errors import InputError

_STATION = "The MPC's code; 500 is the Earth's centre."
_From = Annotated[str | None, typer.Option("--from", metavar="DATE", help="The start of a range of times, in UTC.")]
_To = Annotated[str | None, typer.Option("--to", metavar="DATE", help="Its end. A day begins at 0 h.")]
_Elongation = Annotated[float, typer.Option(metavar="DEGREES", help="The least angle from the Sun.")]
_Altitude = Annotated[float, typer.Option(metavar="DEGREES", help="The least altitude.")]
_Twilight = Annotated[float, typer.Option(metavar="DEGREES", help="It is night while the Sun is lower than this.")]
_Top = Annotated[int, typer.Option(metavar="N", min=0, help="The likeliest impactors to show alone.")]


def ephemeris(
    store: StoreArgument,
    station: Annotated[str, typer.Option(metavar="CODE", help=_STATION)],
    at: Annotated[
        list[str] | None, typer.Option(metavar="TIME", help="In UTC, like 2024-01-20T22:30. More may follow.")
    ] = None,
    further: Annotated[list[str] | None, typer.Argument(metavar="[TIME]...", hidden=True)] = None,
    name: ObjectOption = None,
    top: _Top = 50,
    form: FormatOption = Format.TABLE,
    start: _From = None,
    end: _To = None,
    step: Annotated[
        str, typer.Option(metavar="TIME", help="Between the times of the range, like 10m, 2h or 1d.")
    ] = "1d",
) -> None:
    """Give the place, motion, brightness and uncertainty on the sky, of the object and of each impactor."""
    from lovflow.analysis import sky
    from lovflow.views.records import records
    from lovflow.views.sky_listing import sky_listing

    if bool(start) != bool(end) or not (at or start):
        raise InputError("give the times with --at, or a range with both --from and --to")
    times = [*(at or ()), *(further or ()), *(sky.time_range(start, end, step) if start and end else ())]
    with complete_objects(store, name) as (opened, entries):
        everything, texts = [], []
        for entry in opened.with_tables(entries):
            places = sky.ephemeris(store, station, times, entry.name, top=top)
            rows = records(places, "ephemeris", object=entry.name, station=places.station)
            everything += rows
            texts.append(sky_listing(rows, places.left_out))
        if entries:
            emit(everything, form, "\n\n".join(texts))


def windows(
    store: StoreArgument,
    start: _From = None,
    end: _To = None,
    limit_mag: Annotated[float | None, typer.Option(metavar="M", help="The faintest V that you can detect.")] = None,
    station: Annotated[str, typer.Option(metavar="CODE", help=_STATION)] = "500",
    name: ObjectOption = None,
    top: _Top = 10,
    min_elongation: _Elongation = 45,
    min_altitude: _Altitude = 20,
    max_sun_altitude: _Twilight = -12,
    at: Annotated[str | None, typer.Option(metavar="TIME", help="The time of a planned measurement.")] = None,
    accuracy: Annotated[
        float | None,
        typer.Option(metavar="ARCSEC", help="Its error. Tell the chance that it would remove each impactor."),
    ] = None,
    archive: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the object's path in its windows, for SSOIS.")
    ] = None,
    overwrite: Overwrite = False,
    form: FormatOption = Format.TABLE,
) -> None:
    """Find when the object, and each likely impactor alone, can be observed. Past dates serve for precoveries."""
    import numpy as np

    from lovflow.analysis.windows import windows as find
    from lovflow.tables.registry import TABLES
    from lovflow.views.follow_up import window_listing
    from lovflow.views.records import records

    if archive:
        check_output(archive, overwrite)
    asked: dict[str, Any] = {"station": station, "top": top, "time": at, "accuracy_arcsec": accuracy}
    asked |= {"min_elongation_deg": min_elongation, "min_altitude_deg": min_altitude, "archive": bool(archive)}
    with complete_objects(store, name) as (opened, entries):
        everything, texts = [], []
        for entry in [opened.with_result(name)] if archive else opened.with_tables(entries):
            if len(entries) > 1 and np.isnan(opened.table(entry, "orbit")["h_mag"]):
                warn(entry.name, ["it has no H, so its brightness is unknown, and it is left out"])
                continue
            found = find(store, start, end, limit_mag, name=entry.name, max_sun_altitude_deg=max_sun_altitude, **asked)
            rows = records(found, "windows", object=entry.name, station=found.station)
            everything += rows
            texts.append(window_listing(rows, found.attrs))
        if entries:
            emit(everything, form, "\n\n".join(texts), ("object", "station", *TABLES["windows"].variables))
        if archive and not found.attrs["archive"]:
            typer.echo(f"warning: the object has no window, so {archive} is not written", err=True)
        elif archive:
            save(archive, found.attrs["archive"], is_told=form == Format.TABLE)


def rule_out(
    store: StoreArgument,
    station: Annotated[str | None, typer.Option(metavar="CODE", help=_STATION)] = None,
    at: Annotated[str | None, typer.Option(metavar="TIME", help="The middle of the exposure, in UTC.")] = None,
    field: FieldOption = None,
    limit_mag: Annotated[
        float | None, typer.Option(metavar="M", help="The V at which half of all point sources are detected.")
    ] = None,
    fields: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A CSV of many fields. The options fill in what it lacks.")
    ] = None,
    name: ObjectOption = None,
    exposure: Annotated[
        float, typer.Option(metavar="SECONDS", help="Of one image, for the trailing; 0 if it followed the motion.")
    ] = 60,
    seeing: Annotated[float, typer.Option(metavar="ARCSEC", help="The width of a star's image.")] = 1,
    fill: Annotated[
        float, typer.Option(metavar="SHARE", help="The share of a field not lost to gaps and stars.")
    ] = 0.97,
    h_sigma: Annotated[float, typer.Option(metavar="MAG", help="The uncertainty of H.")] = 0.5,
    light_curve: Annotated[float, typer.Option(metavar="MAG", help="The scatter from the object's rotation.")] = 0.5,
    form: FormatOption = Format.TABLE,
) -> None:
    """Tell what is left of each impactor if some fields do not show the object. No stored result changes."""
    from lovflow.analysis.ruling_out import rule_out as weigh
    from lovflow.tables.registry import TABLES
    from lovflow.views.follow_up import ruled_out_listing
    from lovflow.views.output import wrapped
    from lovflow.views.records import records

    model: dict[str, Any] = {"exposure_s": exposure, "seeing_arcsec": seeing, "fill": fill}
    model |= {"h_sigma_mag": h_sigma, "light_curve_mag": light_curve}
    with complete_objects(store, name) as (opened, _):
        entry = opened.with_result(name)
        left = weigh(store, station, at, field, limit_mag, fields=fields, name=entry.name, **model)
        rows = records(left, "ruled_out", object=entry.name)
        emit(rows, form, ruled_out_listing(rows, left.attrs), ("object", *TABLES["ruled_out"].variables))
        if form != Format.TABLE:
            typer.echo(wrapped(left.attrs["assumptions"]), err=True)


def priorities(
    store: StoreArgument,
    night: Annotated[
        str | None, typer.Option(metavar="DATE", help="The day on which it begins.", show_default="the store's present")
    ] = None,
    station: Annotated[str, typer.Option(metavar="CODE", help=_STATION)] = "500",
    limit_mag: Annotated[float, typer.Option(metavar="M", help="The faintest V that you can detect.")] = 24,
    min_elongation: _Elongation = 45,
    min_altitude: _Altitude = 20,
    max_sun_altitude: _Twilight = -12,
    form: FormatOption = Format.TABLE,
) -> None:
    """List the objects to observe on one night, by their risk, the benefit and the end of their visibility."""
    from lovflow.analysis.priorities import priorities_of
    from lovflow.places.visibility import Limits
    from lovflow.tables.registry import TABLES
    from lovflow.views.follow_up import priority_listing
    from lovflow.views.records import records

    limits = Limits(limit_mag, min_elongation, min_altitude, max_sun_altitude)
    with complete_objects(store, is_listing=True) as (opened, _):
        found = priorities_of(opened, night, station, limits)
        rows = records(found, "priorities")
        emit(rows, form, priority_listing(rows, found.attrs), TABLES["priorities"].variables)
