"""Options and helper functions that the commands share."""

import contextlib
import importlib.util
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lovflow.errors import InputError, LovflowWarning

if TYPE_CHECKING:
    from lovflow.formats.transport import Services
    from lovflow.store.entries import Entry
    from lovflow.store.reading import Store


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"
    PARQUET = "parquet"


def check_format(form: str) -> str:
    """Refuse the Parquet format before any work starts, if pyarrow is missing or the output is a terminal."""
    if form == Format.PARQUET and importlib.util.find_spec("pyarrow") is None:
        raise InputError("Parquet needs pyarrow; in lovflow's folder run: pip install '.[parquet]'")
    if form == Format.PARQUET and sys.stdout.isatty():
        raise InputError("Parquet is not text; send it to a file, with > FILE")
    return form


StoreArgument = Annotated[str, typer.Argument(metavar="STORE", help="A folder or URL that `lovflow run` wrote.")]
ObjectOption = Annotated[str | None, typer.Option("--object", metavar="NAME", help="One object of the store.")]
FormatOption = Annotated[
    Format, typer.Option("--format", case_sensitive=False, callback=check_format, help="The form of the output.")
]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Local workers.", show_default="all cores")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on instead.")]
ChunkSize = Annotated[int | None, typer.Option(metavar="N", help="Virtual asteroids for each task.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")]


FieldOption = Annotated[
    tuple[float, float, float, float] | None,
    typer.Option(metavar="RA DEC WIDTH HEIGHT", help="A field: its centre in degrees, and its size in arcminutes."),
]
Contact = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Your address, which JPL asks for.", show_default="$LOVFLOW_CONTACT"),
]


def services_with(contact: str | None) -> "Services":
    """Return the usual settings for asking the centres, with the user's contact if one was given."""
    from lovflow.formats.transport import Services

    return Services() if contact is None else Services(contact=contact)


def whole_number(text: Any) -> int:
    """Parse a count as people write it: 100000, 100_000, 100,000 or 1e5."""
    plain = re.sub(r",(?=\d{3}(,|$))", "", str(text))
    with contextlib.suppress(ValueError):
        if float(plain).is_integer():
            return int(float(plain))
    raise typer.BadParameter(f"{text!r} is not a whole number, like 100000 or 1e5")


def warn(name: str, notes: Iterable[str]) -> None:
    from lovflow.formats.text import printable

    for note in notes:
        typer.echo(printable(f"warning: {name}: {note}"), err=True)


@contextlib.contextmanager
def complete_objects(
    store: str, name: str | None = None, *, deep: bool = False, is_listing: bool = False
) -> Iterator[tuple["Store", list["Entry"]]]:
    """Open a store, print its objects' warnings, and yield the store with the objects that can be shown.

    When the block ends, any missing or outdated object raises a `StoreError`, which gives exit status 1. An outdated
    result is shown only if it is the only one selected, so that its rows never mix with current ones. With
    `is_listing`, the caller needs no table but the impactors, and a monitored store answers from its catalogue.
    """
    from lovflow.errors import StoreError
    from lovflow.formats.text import some_names
    from lovflow.store.reading import OUTDATED_NOTE, Store
    from lovflow.tables.codes import Status

    opened = Store(store, deep=deep)
    entries = opened.select(name, is_listing=is_listing)
    shown = [entry for entry in entries if entry.status == Status.COMPLETE]
    for entry in entries:
        if entry.status == Status.OUTDATED and len(entries) == 1:
            shown.append(entry)
            warn(entry.name, [OUTDATED_NOTE])
        elif entry.status == Status.OUTDATED:
            warn(entry.name, ["outdated: to read the results of its earlier input, name it with --object"])
    for entry in shown:
        if notes := entry.attrs["notes"]:
            warn(entry.name, notes)
    until = opened.attrs["settings"]["until"]
    if behind := [entry.name for entry in shown if entry.attrs["settings"]["until"] < until]:
        warn(some_names(behind), [f"not yet searched up to the store's horizon, {until}"])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", f"(?s).*{OUTDATED_NOTE}", LovflowWarning)  # already printed above
        yield opened, shown
    if faults := opened.faults(entries):
        raise StoreError("\n".join(fault.replace("\n", " ") for fault in faults))


def emit(rows: list[dict[str, Any]], form: str, text: str, blank: Iterable[str] = ()) -> None:
    """Print records as JSON, CSV or Parquet, or else the text. `blank` names the columns where there are no rows."""
    from lovflow.views.output import as_csv, as_json, as_parquet, wrapped

    if form == Format.PARQUET:
        typer.echo(as_parquet(rows, dict.fromkeys(blank)), nl=False)
        return
    text = wrapped(text) if form == Format.TABLE else text
    typer.echo(
        as_json(rows) if form == Format.JSON else as_csv(rows, dict.fromkeys(blank)) if form == Format.CSV else text
    )


def check_output(path: Path, overwrite: bool) -> None:
    """Raise `InputError` if `path` is a folder, has no folder to go in, or exists and may not be overwritten."""
    if path.is_dir() or not path.absolute().parent.is_dir():
        raise InputError(f"{path}: " + ("it is a folder" if path.is_dir() else "its folder does not exist"))
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; choose another name, or pass --overwrite")


def save(path: Path, content: str | bytes, *, is_told: bool = True) -> None:
    """Write a file whole or not at all, and print its name unless standard output is in use for data."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    typer.echo(path, err=not is_told)


def orbit_text(orbit: Any, path: Path | None) -> str:
    """Return an orbit as OEF text if `path` has one of OrbFit's file endings, and otherwise as TOML."""
    from lovflow.formats.oef import write_oef
    from lovflow.formats.toml import write_toml

    is_oef = path is not None and path.suffix.lower() in (".eq0", ".eq1", ".ke0", ".ke1", ".oef", ".oel")
    return write_oef(orbit) if is_oef else write_toml(orbit)


@contextlib.contextmanager
def interruptible(advice: str = "") -> Iterator[None]:
    """Make Ctrl-C or SIGTERM exit at once, with the terminal restored, and without waiting for the workers' tasks."""
    cause = signal.SIGINT

    def terminate(*details: Any) -> None:
        nonlocal cause
        cause = signal.SIGTERM
        raise KeyboardInterrupt

    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():  # only it may handle signals
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, terminate))
        try:
            yield
        except KeyboardInterrupt:
            typer.echo(f"Interrupted. {advice}".strip(), err=True)
            sys.stdout.flush()
            os._exit(128 + cause)
