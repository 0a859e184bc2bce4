"""The commands of daily operation: `monitor` and `history`."""

import sys
from enum import StrEnum
from typing import Annotated, Any

import typer

from lovflow.cli.common import (
    ChunkSize,
    Contact,
    Format,
    FormatOption,
    ObjectOption,
    Quiet,
    Scheduler,
    StoreArgument,
    Workers,
    emit,
    interruptible,
    services_with,
    whole_number,
)
from lovflow.cli.options import InputFiles, Out, Renew, with_settings_options

Feed = StrEnum("Feed", ["jpl", "esa", "scout"])
Only = StrEnum("Only", {"risk_list": "risk-list"})
ReportFormat = StrEnum("ReportFormat", ["table", "json"])
_ALERT_STATUS = 3


@with_settings_options
def monitor(
    inputs: InputFiles,
    out: Out,
    settings: dict[str, Any],
    source: Annotated[
        Feed | None, typer.Option(case_sensitive=False, help="Bring the first input, a folder, up to date from there.")
    ] = None,
    only: Annotated[
        Only | None, typer.Option(case_sensitive=False, help="Only what is or was on the centre's risk list.")
    ] = None,
    astrometry: Annotated[bool, typer.Option("--astrometry", help="ESA's observations, not its orbits.")] = False,
    max_requests: Annotated[
        int | None,
        typer.Option(metavar="N", parser=whole_number, help="The most objects to fetch in a day.", show_default="2000"),
    ] = None,
    contact: Contact = None,
    replay: Annotated[
        tuple[str, str] | None, typer.Option(metavar="FROM TO", help="Rebuild these days from astrometry.")
    ] = None,
    alert_palermo: Annotated[
        float | None, typer.Option(metavar="VALUE", help="Alert when this is crossed.", show_default="-2")
    ] = None,
    station: Annotated[
        str | None, typer.Option(metavar="CODE", help="For the priority list: the observer.", show_default="500")
    ] = None,
    limit_mag: Annotated[
        float | None, typer.Option(metavar="M", help="For the priority list: the faintest V.", show_default="24")
    ] = None,
    keep_tables: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Keep this object's tables, even with no risk. Repeatable.")
    ] = None,
    prune: Annotated[bool, typer.Option("--prune", help="Remove every object that is not among the inputs.")] = False,
    form: Annotated[
        ReportFormat, typer.Option("--format", case_sensitive=False, help="The form of the report.")
    ] = ReportFormat.table,
    workers: Workers = None,
    scheduler: Scheduler = None,
    chunk_size: ChunkSize = None,
    quiet: Quiet = False,
    renew: Renew = False,
) -> None:
    """Compute what is new or changed, keep a history, and print alerts and changes. Run it every day.

    The settings default to the store's own. A new store has the coarse sampling, and a horizon that moves on.

    Exit status: 3 an alert, 1 an object without a result or stale data, 2 bad input or options, and otherwise 0.
    """
    with interruptible("Nothing finished is lost; the same command resumes, and tells what has changed."):
        from dataclasses import replace

        from lovflow.flow import agenda, monitoring
        from lovflow.store.location import Location
        from lovflow.store.reading import read_root
        from lovflow.views import changes
        from lovflow.views.output import wrapped

        def show(report: Any) -> None:
            typer.echo(changes.report_json(report) if form == "json" else wrapped(changes.report_text(report)))
            sys.stdout.flush()

        fetching: dict[str, Any] = {"source": source and source.value, "only": only and only.value}
        fetching |= {"what": "astrometry" if astrometry else None, "max_requests": max_requests}
        report = monitoring.monitor(
            inputs,
            out,
            replace(agenda.standing_settings(read_root(Location.of(out))), **settings),
            **fetching,
            services=services_with(contact),
            replay=replay,
            alert_palermo=alert_palermo,
            station=station,
            limit_mag=limit_mag,
            keep_tables=keep_tables or (),
            prune=prune,
            renew=renew,
            deliver=show,
            workers=workers,
            scheduler=scheduler,
            processes=True,
            chunk_size=chunk_size,
            progress=not quiet,
        )
    if report["alerts"].sizes["entry"]:
        raise typer.Exit(_ALERT_STATUS)
    if report.attrs["failed"] or report.attrs["stale"]:
        raise typer.Exit(1)


def history(store: StoreArgument, name: ObjectOption = None, form: FormatOption = Format.TABLE) -> None:
    """List every solution that a monitored store has had, the earliest first."""
    from lovflow.store.history import log_of
    from lovflow.store.reading import Store
    from lovflow.tables.columns import columns_of
    from lovflow.tables.datasets import to_dataset
    from lovflow.views.changes import HISTORY
    from lovflow.views.output import table
    from lovflow.views.records import column_records

    columns = columns_of(to_dataset("history", log_of(Store(store), "history", name)))
    rows = column_records(columns)
    emit(rows, form, table(rows, HISTORY) if form == Format.TABLE else "", columns)
