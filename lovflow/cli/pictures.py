"""The commands that draw: `plot` and `report`."""

import io
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from lovflow.cli.common import FieldOption, ObjectOption, Overwrite, StoreArgument, check_output, complete_objects, save
from lovflow.errors import InputError

Kind = StrEnum(
    "Kind",
    [
        "impactors",
        "approaches",
        "plane",
        "densification",
        "residuals",
        "completeness",
        "sky",
        "ranging",
        "corridor",
        "map",
        "keyholes",
        "history",
    ],
)
_PICTURE_ENDINGS = ("png", "pdf", "svg")
# These options apply only to some pictures. Each maps to its argument in `lovflow.plots`, and to those pictures.
_OPTIONS = {
    "--impactor": ("impactor", ("plane", "densification", "corridor", "sky")),
    "--return": ("return_id", ("plane", "densification")),
    "--station": ("station", ("sky",)),
    "--at": ("time", ("sky",)),
    "--height-km": ("height_km", ("corridor",)),
    "--encounter": ("encounter", ("keyholes",)),
    "--field": ("field", ("sky",)),
}


def plot(
    store: StoreArgument,
    kind: Annotated[Kind, typer.Argument(case_sensitive=False, help="What to draw; map is corridor.")] = Kind.impactors,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .png, .pdf or .svg.", show_default="KIND.png")
    ] = None,
    name: ObjectOption = None,
    impactor: Annotated[
        int | None, typer.Option(metavar="N", help="For plane, densification, corridor and sky: its # in the table.")
    ] = None,
    return_id: Annotated[
        int | None, typer.Option("--return", metavar="ID", help="For plane and densification: this return.")
    ] = None,
    overwrite: Overwrite = False,
    station: Annotated[str | None, typer.Option(metavar="CODE", help="For sky: the observer.")] = None,
    at: Annotated[str | None, typer.Option(metavar="TIME", help="For sky: the time, in UTC.")] = None,
    height_km: Annotated[float | None, typer.Option(metavar="H", help="For corridor: above the ground.")] = None,
    encounter: Annotated[str | None, typer.Option(metavar="DATE", help="For keyholes: its date or year.")] = None,
    field: FieldOption = None,
) -> None:
    """Draw a picture of an object's results. `completeness` takes all objects, unless one is named."""
    from lovflow.views import plots

    out = out or Path(f"{kind}.png")
    if (ending := out.suffix[1:].lower()) not in _PICTURE_ENDINGS:
        raise InputError(f"{out}: the name must end in {', '.join('.' + each for each in _PICTURE_ENDINGS)}")
    drawn, which = "corridor" if kind == "map" else kind.value, dict[str, Any]()
    for option, value in zip(_OPTIONS, (impactor, return_id, station, at, height_km, encounter, field), strict=True):
        argument, pictures = _OPTIONS[option]
        if value is not None and drawn not in pictures:
            raise InputError(f"{option} belongs to the plot{'s' * (len(pictures) > 1)} {', '.join(pictures)}")
        which |= {} if value is None else {argument: value}
    check_output(out, overwrite)

    def save_picture(figure: Any) -> None:
        picture = io.BytesIO()
        figure.savefig(picture, format=ending, dpi=200)
        save(out, picture.getvalue())

    if kind == Kind.history:  # which an object has even if it has failed or left
        return save_picture(plots.history(store, name))
    with complete_objects(store, name) as (opened, entries):
        if not entries:
            return  # `complete_objects` raises the reason on exit
        if kind == Kind.completeness:
            figure = plots.completeness(*(opened.tree(entry, ("impactors",)) for entry in opened.with_tables(entries)))
        else:
            figure = getattr(plots, drawn)(opened.tree(opened.one(name)), **which)
        save_picture(figure)


def report(
    store: StoreArgument,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The page to write.")] = Path("report.html"),
    plots: Annotated[
        int, typer.Option(metavar="N", min=0, help="Draw pictures for the first N of the risk list.")
    ] = 50,
    overwrite: Overwrite = False,
) -> None:
    """Write one HTML page with the risk list and every object's results. It needs no network."""
    from lovflow.views.report import render

    check_output(out, overwrite)
    with complete_objects(store) as (opened, _):
        save(out, render(opened, illustrated=plots))
