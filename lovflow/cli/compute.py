"""The commands that compute results or provide their input: `run`, `densify`, `fit` and `example`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from lovflow.cli import results
from lovflow.cli.common import (
    ChunkSize,
    ObjectOption,
    Overwrite,
    Quiet,
    Scheduler,
    StoreArgument,
    Workers,
    check_output,
    interruptible,
    orbit_text,
    save,
    warn,
)
from lovflow.cli.options import (
    AsteroidFile,
    Asteroids,
    Debias,
    Diameter,
    Ephemeris,
    HMag,
    InputFiles,
    ObservedUntil,
    Out,
    Renew,
    Solve,
    Start,
    StationSigma,
    Until,
    Weights,
    WeightsOption,
    YarkovskyOption,
    solved,
    with_settings_options,
)
from lovflow.errors import InputError

Deeper = StrEnum("Deeper", ["paper", "adaptive"])


@with_settings_options
def run(
    inputs: InputFiles,
    out: Out,
    settings: dict[str, Any],
    start: Start = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    chunk_size: ChunkSize = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Discard the store's results first.")] = False,
    quiet: Quiet = False,
    renew: Renew = False,
    diameter_m: Diameter = None,
    h_mag: HMag = None,
) -> None:
    """Find the virtual impactors of orbits or astrometry. Run it again to resume."""
    with interruptible("Finished chunks are saved; the same command resumes."):
        from lovflow.flow import runner
        from lovflow.prepare.settings import Settings

        summary = runner.run(
            inputs,
            out,
            Settings(**settings),
            start=start,
            workers=workers,
            scheduler=scheduler,
            processes=True,
            chunk_size=chunk_size,
            overwrite=overwrite,
            progress=not quiet,
            renew=renew,
            diameter_m=diameter_m,
            h_mag=h_mag,
        )
    _show(out, summary)


def _show(store: str, summary: Any, name: str | None = None) -> None:
    """Print the impactors if one object was named or computed, and otherwise the risk list."""
    if name or summary.sizes["object"] == 1:
        results.impactors(store, name, top=results.ROWS_AFTER_RUN)
    else:
        results.risk_list(store)


def densify(
    store: StoreArgument,
    name: ObjectOption = None,
    mode: Annotated[
        Deeper, typer.Option("--densify", case_sensitive=False, help="The paper's densification, or more.")
    ] = Deeper.adaptive,
    ip_floor: Annotated[
        float | None, typer.Option(metavar="P", help="Look down to this probability.", show_default="the result's own")
    ] = None,
    returns: Annotated[
        list[int] | None, typer.Option("--return", metavar="ID", help="Only this return. May be repeated.")
    ] = None,
    between: Annotated[
        tuple[str, str] | None, typer.Option(metavar="DATE DATE", help="Only between two dates.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    chunk_size: ChunkSize = None,
    quiet: Quiet = False,
) -> None:
    """Add points to stored results and update their impactors, with no new sweep. Run it again to resume."""
    with interruptible("The earlier results stay, and finished chunks are saved; the same command resumes."):
        from lovflow.flow.revising import densify_store

        wanted: dict[str, Any] = {
            "mode": mode.value,
            "ip_floor": ip_floor,
            "returns": returns or None,
            "between": between,
        }
        where: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "chunk_size": chunk_size}
        summary = densify_store(store, name, **wanted, **where, processes=True, progress=not quiet)
    _show(store, summary, name)


def fit(
    inputs: InputFiles,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="OEF for .eq0 and the like, otherwise TOML.", show_default="print TOML"),
    ] = None,
    start: Start = None,
    solve: Solve = None,
    yarkovsky: YarkovskyOption = None,
    weights: WeightsOption = Weights.standard,
    debias: Debias = None,
    asteroids: Asteroids = None,
    asteroid_file: AsteroidFile = None,
    ephemeris: Ephemeris = None,
    until: Until = None,
    overwrite: Overwrite = False,
    station_sigma: StationSigma = None,
    observed_until: ObservedUntil = None,
    diameter_m: Diameter = None,
    h_mag: HMag = None,
) -> None:
    """Fit an orbit to one object's astrometry."""
    from lovflow.fit.determination import check_astrometry
    from lovflow.formats.starts import read_start
    from lovflow.orbits.observations import Astrometry
    from lovflow.prepare.debiasing import debiased
    from lovflow.prepare.forces import fit_astrometry
    from lovflow.prepare.input_options import until_date, warn_of_absent_stations, with_size
    from lovflow.prepare.inputs import read
    from lovflow.prepare.settings import Settings, dated, weighting_of
    from lovflow.views.fit_summary import fit_lines

    if out:
        check_output(out, overwrite)
    chosen: dict[str, Any] = {"yarkovsky": yarkovsky and yarkovsky.value, "weights": weights.value, "debias": debias}
    bodies: dict[str, Any] = {"asteroids": asteroids, "asteroid_file": asteroid_file, "ephemeris": ephemeris}
    chosen |= {"station_sigma": tuple(station_sigma or ()), "observed_until": observed_until}
    settings = dated(Settings(until=until, solve=solved(solve), **chosen, **bodies))
    sources = with_size([until_date(read(*inputs), settings)], diameter_m, h_mag)
    (astrometry,) = debiased(sources, settings.debias)
    if not isinstance(astrometry, Astrometry):
        raise InputError(f"{inputs[0]}: the file holds an orbit, where observations are needed")
    check_astrometry(astrometry, settings.solve)  # before its dates are read, since --observed-until can leave none
    warn_of_absent_stations(sources, settings)
    result = fit_astrometry(astrometry, settings, read_start(start) if start else None)
    typer.echo("\n".join(fit_lines(result, weighting_of(settings))), err=True)
    warn(astrometry.name, result.notes)
    if out:
        save(out, orbit_text(result.orbit, out))
    else:
        typer.echo(orbit_text(result.orbit, None), nl=False)


def example(
    name: Annotated[str | None, typer.Argument(help="Which one to copy. Without it, they are listed.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Copy one of the bundled orbit solutions into this folder."""
    package = Path(__file__).parent.parent
    folder = package / "catalogs" if (package / "catalogs").is_dir() else package.parent / "catalogs"
    bundled = {path.stem: path for path in sorted(folder.glob("*.toml"))}
    if name is None:
        typer.echo("\n".join(bundled))
    elif path := bundled.get(name.removesuffix(".toml")):
        check_output(Path(path.name), overwrite)
        save(Path(path.name), path.read_bytes())
    else:
        raise InputError(f"there is no example {name!r}; there are {', '.join(bundled)}")
