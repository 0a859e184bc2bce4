"""The commands that print what a store holds."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from lovflow.cli.common import (
    Format,
    FormatOption,
    ObjectOption,
    Overwrite,
    StoreArgument,
    check_format,
    check_output,
    complete_objects,
    emit,
    orbit_text,
    save,
)

ImpactorFormat = StrEnum("ImpactorFormat", ["table", "json", "csv", "risk", "parquet"])
TableFormat = StrEnum("TableFormat", ["csv", "json", "parquet"])
ROWS_AFTER_RUN = 50


def impactors(
    store: StoreArgument,
    name: ObjectOption = None,
    form: Annotated[
        ImpactorFormat,
        typer.Option(
            "--format", case_sensitive=False, callback=check_format, help="`risk` is ESA's layout, for the Earth."
        ),
    ] = ImpactorFormat.table,
    top: Annotated[int | None, typer.Option(metavar="N", min=1, help="Only the likeliest of each object.")] = None,
    min_ip: Annotated[float, typer.Option(help="Only those at least this likely.")] = 0.0,
    sites: Annotated[bool, typer.Option("--sites", help="Show where they hit, in the table.")] = False,
) -> None:
    """List the virtual impactors."""
    from lovflow.formats.text import printable
    from lovflow.store.reading import without_tables
    from lovflow.views.completeness import completeness_line
    from lovflow.views.listings import impactor_listing
    from lovflow.views.records import IMPACTOR_KEYS, impactors_by_object
    from lovflow.views.risk_layout import risk_layout

    with complete_objects(store, name, is_listing=form != "risk") as (opened, entries):
        entries = opened.with_tables(entries) if form == "risk" else entries
        everything, texts, by_object = [], [], impactors_by_object(opened, entries)
        for entry in entries:
            rows = sorted(by_object[entry.name], key=lambda row: -row["ip"])
            rows = sorted((row for row in rows[:top] if row["ip"] >= min_ip), key=lambda row: row["impactor"])
            everything += rows
            if form == "risk":
                texts.append(risk_layout(entry.attrs, opened.tree(entry, ("observations", "radar")), rows))
            elif form == "table":
                completeness = completeness_line(entry.attrs, store, is_named=len(opened.attrs["objects"]) > 1)
                texts.append(f"{impactor_listing(entry.attrs, rows, sites=sites)}\n{completeness}")
        if len(entries) == 1 and entries[0].is_recorded and (name or len(opened.attrs["objects"]) == 1):
            texts.append(f"{printable(without_tables(entries[0].name))}.")
        if entries:  # an empty list would read as "no impactor"
            emit(everything, form, "\n\n".join(texts), IMPACTOR_KEYS)


def approaches(
    store: StoreArgument,
    name: ObjectOption = None,
    nominal: Annotated[bool, typer.Option("--nominal", help="Only those of the nominal orbit.")] = False,
    form: FormatOption = Format.TABLE,
) -> None:
    """List close approaches to the Earth and the Moon."""
    from lovflow.views.listings import APPROACHES
    from lovflow.views.output import table
    from lovflow.views.records import APPROACH_KEYS, approach_records

    with complete_objects(store, name) as (opened, entries):
        rows = [
            row
            for entry in opened.with_tables(entries)
            for row in approach_records(entry.name, opened.table(entry, "approaches"), nominal=nominal)
        ]
        if entries:
            text = table(rows, APPROACHES) if rows and form == Format.TABLE else "No close approach."
            emit(rows, form, text, APPROACH_KEYS)


def risk_list(store: StoreArgument, form: FormatOption = Format.TABLE) -> None:
    """List the objects by their risk: imminent ones first, and then by the Palermo scale."""
    _summary(store, None, form)


def _summary(store: str, name: str | None, form: Format) -> None:
    """Print the risk list's row of the named object, or the rows of all."""
    from lovflow.store.reading import summarise
    from lovflow.views.listings import RISK_LEGEND, risk_list_view
    from lovflow.views.output import table, wrapped
    from lovflow.views.records import records

    with complete_objects(store, name, is_listing=True) as (opened, _):
        rows = records(summarise(opened.select(name, is_listing=True)), "summary", ["object", "status"])
        emit(rows, form, table(*risk_list_view(rows)) if form == Format.TABLE else "")
        if form == Format.TABLE:  # standard output keeps one line for each object
            typer.echo(wrapped(RISK_LEGEND), err=True)


def table(
    store: StoreArgument,
    which: Annotated[str, typer.Argument(metavar="TABLE", help="impactors, approaches, returns, minima, orbit, ...")],
    name: ObjectOption = None,
    form: Annotated[
        TableFormat,
        typer.Option("--format", case_sensitive=False, callback=check_format, help="The form of the output."),
    ] = TableFormat.csv,
) -> None:
    """Write any table of all objects, with a row for each of its rows."""
    from lovflow.store.across import joined
    from lovflow.store.history import LOGS, log_of
    from lovflow.store.reading import Reading, Store
    from lovflow.tables.columns import columns_of, flattened, to_frame
    from lovflow.tables.datasets import to_dataset
    from lovflow.views.records import column_records

    def write(whole: Any) -> None:
        if form == Format.PARQUET:
            typer.echo(to_frame(whole).to_parquet(index=False), nl=False)
        else:
            columns = flattened(columns_of(whole))
            emit(column_records(columns), form, "", columns)

    if which == "summary":
        return _summary(store, name, Format(form))
    if which in LOGS:
        return write(to_dataset(which, log_of(Store(store), which, name)))
    with complete_objects(store, name, is_listing=which == "impactors") as (opened, entries):
        if entries:
            write(joined(opened, entries, which, Reading.LAZY))


def reindex(store: StoreArgument) -> None:
    """Write a store's index anew, so that plain xarray reads one from release 0.1.0 under any Zarr."""
    from lovflow.flow import revising

    revising.reindex(store)
    typer.echo(store)


def status(store: StoreArgument, name: ObjectOption = None) -> None:
    """Check a store to the last byte, and show its settings and the completeness of its search."""
    from importlib.metadata import version

    from lovflow.formats.text import printable
    from lovflow.store.entries import is_ranged
    from lovflow.store.reading import without_tables
    from lovflow.tables.registry import label
    from lovflow.views import listings, statements
    from lovflow.views.completeness import completeness_line
    from lovflow.views.output import table, wrapped

    with complete_objects(store, name, deep=True) as (opened, entries):
        attrs, selected = opened.attrs, opened.select(name)
        if opened.catalogue:
            opened.catalogue.check()
        forces = f"Forces: {attrs['force_model']}. Ephemeris: {attrs['ephemeris']}."
        typer.echo(wrapped(f"Store format {attrs['lovflow_format']}. {forces}"))
        typer.echo(wrapped(statements.settings_line(attrs["settings"])))
        shown, this_release = {entry.group for entry in entries}, version("lovflow")
        for entry in selected:
            found = " ".join(statements.totals(entry.attrs)) if entry.group in shown else entry.cause
            if (release := entry.attrs.get("lovflow_version")) not in (None, this_release):
                found += f" Computed by lovflow {release}."
            typer.echo(wrapped(printable(f"{entry.name}: {label(entry.status).replace('_', ' ')}. {found}")))
        if len(selected) == len(entries) == 1 and entries[0].is_recorded:
            completeness = completeness_line(entries[0].attrs, store, is_named=len(attrs["objects"]) > 1)
            lines = [
                "",
                statements.headline(entries[0].attrs),
                completeness,
                printable(f"{without_tables(entries[0].name)}."),
            ]
            typer.echo(wrapped("\n".join(lines)))
        elif len(selected) == len(entries) == 1:
            account = listings.account_rows(opened.table(entries[0], "completeness"))
            fates = statements.fates_line(opened.table(entries[0], "samples"))
            lines = [
                "",
                statements.headline(entries[0].attrs),
                statements.lov_line(entries[0].attrs),
                *statements.method_lines(entries[0].attrs),
                *statements.records_lines(entries[0].attrs),
                *statements.forces_lines(entries[0].attrs),
                *statements.densified_lines(entries[0].attrs),
                fates,
            ]
            if not is_ranged(entries[0].attrs):
                lines.append(table(account, listings.ACCOUNT) if account else "No close approach.")
            lines.append(completeness_line(entries[0].attrs, store, is_named=len(attrs["objects"]) > 1))
            typer.echo(wrapped("\n".join(lines)))


def export(
    store: StoreArgument,
    name: ObjectOption = None,
    impactor: Annotated[
        int | None, typer.Option(metavar="N", help="Its # in the table.", show_default="the likeliest")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="OEF for .eq0 and the like, otherwise TOML.", show_default="print TOML"),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write the orbit that represents an impactor."""
    from lovflow.analysis.exports import representative

    if out:
        check_output(out, overwrite)
    with complete_objects(store, name) as (opened, _):
        text = orbit_text(
            representative(opened.tree(opened.one(name), ("orbit", "samples", "ranging", "impactors")), impactor), out
        )
        if out:
            save(out, text)
        else:
            typer.echo(text, nl=False)
