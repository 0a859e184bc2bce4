"""The commands that check a result: `compare`, `montecarlo`, `audit` and `verify`."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from lovflow.cli.common import (
    Format,
    FormatOption,
    ObjectOption,
    Scheduler,
    StoreArgument,
    Workers,
    complete_objects,
    emit,
    interruptible,
    warn,
    whole_number,
)
from lovflow.errors import InputError, LovflowError

_Keep = Annotated[bool, typer.Option("--keep", help="Also keep the result in the store.")]


@contextlib.contextmanager
def _checking(store: str, name: str | None, workers: int | None, scheduler: str | None) -> Iterator[tuple[Any, Any]]:
    """Yield the objects to check and one executor for all of them, with Ctrl-C handled by `interruptible`."""
    from lovflow.flow.executor import executor

    with (
        complete_objects(store, name) as (_, entries),
        interruptible(),
        executor(workers, scheduler, processes=True) as on,
    ):
        yield entries, on


def compare(
    store: StoreArgument,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="ESA's or Sentry's impactors, of one object or of all.")],
    name: ObjectOption = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Set the Earth impactors beside a published table."""
    from lovflow.analysis import comparison
    from lovflow.formats.risk_tables import read_risk_tables
    from lovflow.store.reading import Store
    from lovflow.views.check_listings import COMPARISON, comparison_listing
    from lovflow.views.records import impactor_records

    tables = read_risk_tables(file)
    only = next(iter(tables.values())) if len(tables) == 1 else None
    name = name or (only.name if only and len(Store(store).attrs["objects"]) > 1 else None)
    with complete_objects(store, name) as (opened, entries):
        everything, texts = [], []
        for entry in entries:
            published = tables.get(entry.name.partition("_")[0])
            if not published:
                warn(entry.name, [f"{file} is the table of {only.name}" if only else f"{file} has no row of it"])
            if published := published or only:
                ours = impactor_records(entry.name, opened.table(entry, "impactors"))
                rows = comparison.compare(entry.attrs, ours, published)
                everything += rows
                texts.append(comparison_listing(None if only else entry.name, published.source, rows))
        if entries and not texts:
            raise InputError(f"{file} has none of the objects of {store}")
        if entries:
            emit(everything, form, "\n\n".join(texts), (each.key for each in COMPARISON))


def montecarlo(
    store: StoreArgument,
    name: ObjectOption = None,
    samples: Annotated[
        int, typer.Option(metavar="N", parser=whole_number, help="Random orbits for each object.")
    ] = 100_000,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same count.")] = 0,
    form: FormatOption = Format.TABLE,
    workers: Workers = None,
    scheduler: Scheduler = None,
    keep: _Keep = False,
) -> None:
    """Count impacts among random orbits, and set the counts beside the listed probabilities."""
    from lovflow.checks.montecarlo import monte_carlo
    from lovflow.views.check_listings import monte_carlo_listing
    from lovflow.views.records import records

    with _checking(store, name, workers, scheduler) as (entries, on):
        everything, texts = [], []
        for entry in entries:
            typer.echo(f"Propagating {samples:,} random orbits ...", err=True)
            count = monte_carlo(store, entry.name, samples=samples, seed=seed, scheduler=on, keep=keep)
            if count.lost:
                warn(
                    entry.name,
                    [f"{count.lost} of the random orbits could not be followed, and count as misses"],
                )
            rows = records(count, "montecarlo", ["body", "time"], object=entry.name, samples=samples, seed=seed)
            everything += rows
            texts.append(monte_carlo_listing(rows))
        if entries:
            emit(everything, form, "\n\n".join(texts))


def audit(
    store: StoreArgument,
    name: ObjectOption = None,
    samples: Annotated[
        int, typer.Option(metavar="N", parser=whole_number, help="Orbits on the LOV of each object.")
    ] = 100_000,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same audit.")] = 0,
    min_ip: Annotated[float | None, typer.Option(help="Count anew all that are at least this likely.")] = None,
    top: Annotated[int | None, typer.Option(metavar="N", help="Count anew the likeliest.", show_default="10")] = None,
    form: FormatOption = Format.TABLE,
    workers: Workers = None,
    scheduler: Scheduler = None,
    keep: _Keep = False,
) -> None:
    """Measure by brute force which share of the impactors is listed, and count the likeliest anew."""
    from lovflow.checks.audit import running
    from lovflow.views.check_listings import audit_listing
    from lovflow.views.records import STRETCH_KEYS, records

    with _checking(store, name, workers, scheduler) as (entries, on):
        results: list[dict[str, Any]] = []
        for entry in entries:
            typer.echo(f"Propagating {samples:,} orbits ...", err=True)
            options: dict[str, Any] = {"samples": samples, "seed": seed, "min_ip": min_ip, "top": top}
            tree = running.audit(store, entry.name, **options, scheduler=on, keep=keep)
            if lost := tree.attrs["lost"]:
                warn(entry.name, [f"{lost} of the audit's orbits could not be followed, and count as misses"])
            tables = {key: records(each.to_dataset(), key) for key, each in tree.children.items()}
            results.append({str(key): value for key, value in tree.attrs.items()} | tables)
        stretches = [{"object": result["object"]} | row for result in results for row in result["stretches"]]
        if entries:
            text = "\n\n".join(map(audit_listing, results))
            emit(stretches if form in (Format.CSV, Format.PARQUET) else results, form, text, STRETCH_KEYS)


def verify(
    store: StoreArgument,
    name: ObjectOption = None,
    min_ip: Annotated[float | None, typer.Option(help="Check all that are at least this likely.")] = None,
    top: Annotated[int | None, typer.Option(metavar="N", help="Check the likeliest.", show_default="50")] = None,
    form: FormatOption = Format.TABLE,
    workers: Workers = None,
    scheduler: Scheduler = None,
    keep: _Keep = False,
) -> None:
    """Confirm impactors with REBOUND and ASSIST. The exit status is 1 if one is not confirmed."""
    from lovflow.checks import verification
    from lovflow.views.check_listings import VERIFICATION, verification_listing
    from lovflow.views.records import records

    with _checking(store, name, workers, scheduler) as (entries, on):
        everything, texts = [], []
        for entry in entries:
            checked = verification.verify(store, entry.name, min_ip=min_ip, top=top, scheduler=on, keep=keep)
            rows = records(checked, "verification", object=entry.name)
            everything += rows
            texts.append(verification_listing(entry.name, rows, checked.unchecked))
        if entries:
            emit(everything, form, "\n\n".join(texts), (each.key for each in VERIFICATION))
    if unconfirmed := sum(not row["confirmed"] for row in everything):
        raise LovflowError(f"{unconfirmed} of {len(everything)} impactors were not confirmed")
