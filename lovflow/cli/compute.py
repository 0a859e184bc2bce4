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
    whole_number,
)
from lovflow.errors import InputError

Densify = StrEnum("Densify", ["paper", "adaptive", "off"])
Deeper = StrEnum("Deeper", ["paper", "adaptive"])
Engine = StrEnum("Engine", ["native", "rebound"])
Lov = StrEnum("Lov", ["auto", "linear", "nonlinear"])
Method = StrEnum("Method", ["auto", "lov", "ranging"])
Sampling = StrEnum("Sampling", ["paper", "coarse"])
Yarkovsky = StrEnum("Yarkovsky", ["auto", "prior", "off"])
Weights = StrEnum("Weights", ["standard", "stated"])

_DATE = "DATE"
_Inputs = Annotated[
    list[Path],
    typer.Argument(metavar="INPUT...", help="Files of orbits or astrometry, or folders of them. - is standard input."),
]
_Start = Annotated[Path | None, typer.Option("--orbit", metavar="FILE", help="An orbit from which to start the fit.")]
_Solve = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="Also fit A2, A1, A3 or AMRAT, with no prior. May be repeated.")
]
_Asteroids = Annotated[
    bool | None,
    typer.Option("--asteroids/--no-asteroids", help="The 16 perturbing asteroids.", show_default="where they matter"),
]
_AsteroidFile = Annotated[
    str | None,
    typer.Option(metavar="FILE|jpl", help="Their SPK file, or JPL's from the extra.", show_default="integrate them"),
]
_Ephemeris = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FILE|de422", help="A planetary SPK file, or DE422. Repeat it for a file's parts.", show_default="DE440"
    ),
]
_Yarkovsky = Annotated[
    Yarkovsky | None,
    typer.Option(
        case_sensitive=False,
        help="A2 under a prior from the size: where it matters, always or never.",
        show_default="auto",
    ),
]
_Weights = Annotated[
    Weights, typer.Option(case_sensitive=False, help="Stated takes a file's uncertainties as they are.")
]
_StationSigma = Annotated[
    list[str] | None,
    typer.Option(metavar="CODE=ARCSEC", help="The sigma of one station's observations, like 274=0.05. Repeatable."),
]
_ObservedUntil = Annotated[
    str | None, typer.Option(metavar=_DATE, help="Use only the observations before this. A day begins at 0 h UTC.")
]
_Diameter = Annotated[
    float | None, typer.Option(metavar="METRES", help="The measured diameter, for the energy and the Yarkovsky prior.")
]
_HMag = Annotated[float | None, typer.Option(metavar="H", help="The absolute magnitude, in place of the input's.")]
_Debias = Annotated[str | None, typer.Option(metavar="FILE", help="JPL's table of star-catalogue biases.")]
_Until = Annotated[
    str | None, typer.Option(metavar=_DATE, help="The horizon.", show_default="a century from the present")
]


def _solved(options: list[str] | None) -> tuple[str, ...]:
    """Split the values of `--solve`, each of which may hold several names, into one tuple of names."""
    return tuple(name for option in options or () for name in option.replace(",", " ").split())


def run(
    inputs: _Inputs,
    out: Annotated[str, typer.Option(metavar="STORE", help="The Zarr store to write: a folder or an fsspec URL.")],
    until: _Until = None,
    as_of: Annotated[
        str | None, typer.Option(metavar=_DATE, help="The present: earlier impactors are past.", show_default="today")
    ] = None,
    method: Annotated[
        Method | None,
        typer.Option(case_sensitive=False, help="Ranging serves arcs too short for a line.", show_default="auto"),
    ] = None,
    samples: Annotated[
        int, typer.Option(metavar="N", parser=whole_number, help="Ranging's orbits for after the first month.")
    ] = 20_000,
    sampling: Annotated[
        Sampling | None,
        typer.Option(case_sensitive=False, help="Coarse is far quicker where there is no risk.", show_default="paper"),
    ] = None,
    ip_star: Annotated[float, typer.Option(help="The generic completeness, which sets the sampling.")] = 1e-7,
    sigma_max: Annotated[float, typer.Option(help="The half length of the LOV.")] = 5.0,
    max_step: Annotated[float, typer.Option(help="The longest step in sigma.")] = 0.01,
    points_per_side: Annotated[
        int | None, typer.Option(metavar="N", help="Sample with equal steps in sigma instead.")
    ] = None,
    densify: Annotated[
        Densify | None,
        typer.Option(case_sensitive=False, help="The paper's is quicker, and finds less.", show_default="adaptive"),
    ] = None,
    delta: Annotated[float, typer.Option(help="The paper's safety factor for singletons.")] = 0.95,
    k_max: Annotated[int, typer.Option(help="The paper's most halvings in the second attempt.")] = 3,
    ip_floor: Annotated[
        float | None, typer.Option(help="Where adaptive densification stops.", show_default="--ip-star")
    ] = None,
    lov: Annotated[Lov, typer.Option(case_sensitive=False, help="A curved LOV needs astrometry.")] = Lov.auto,
    coordinates: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="Of the weak direction: auto, equinoctial, cartesian, keplerian, cometary or attributable.",
        ),
    ] = "auto",
    unscaled: Annotated[
        bool, typer.Option("--unscaled", help="Take the weak direction in au, days and radians.")
    ] = False,
    direction: Annotated[
        str,
        typer.Option(metavar="auto|weak|DATE", help="Of a linear LOV. DATE is that of a scattering encounter."),
    ] = "auto",
    start: _Start = None,
    solve: _Solve = None,
    engine: Annotated[
        Engine, typer.Option(case_sensitive=False, help="REBOUND is the slow reference.")
    ] = Engine.native,
    yarkovsky: _Yarkovsky = None,
    weights: _Weights = Weights.standard,
    debias: _Debias = None,
    asteroids: _Asteroids = None,
    asteroid_file: _AsteroidFile = None,
    ephemeris: _Ephemeris = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    chunk_size: ChunkSize = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Discard the store's results first.")] = False,
    quiet: Quiet = False,
    renew: Annotated[bool, typer.Option("--renew", help="Compute anew what an earlier release computed.")] = False,
    station_sigma: _StationSigma = None,
    observed_until: _ObservedUntil = None,
    diameter_m: _Diameter = None,
    h_mag: _HMag = None,
    budget: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            parser=whole_number,
            help="Propagations for each object. What needs more stays unresolved.",
            show_default="1.5e6 at the default floor",
        ),
    ] = None,
) -> None:
    """Find the virtual impactors of orbits or astrometry. Run it again to resume."""
    with interruptible("Finished chunks are saved; the same command resumes."):
        from lovflow.flow import runner
        from lovflow.prepare.settings import Settings

        settings: dict[str, Any] = {"lov": lov.value, "engine": engine.value}
        settings |= {"densify": densify.value} if densify else {}
        settings |= {"yarkovsky": yarkovsky and yarkovsky.value, "weights": weights.value}
        settings |= {"method": method and method.value, "samples": samples}
        settings |= {"sampling": sampling and sampling.value, "budget": budget}
        summary = runner.run(
            inputs,
            out,
            Settings(
                as_of=as_of,
                until=until,
                ip_star=ip_star,
                sigma_max=sigma_max,
                max_step=max_step,
                points_per_side=points_per_side,
                delta=delta,
                k_max=k_max,
                ip_floor=ip_floor,
                asteroids=asteroids,
                asteroid_file=asteroid_file,
                ephemeris=tuple(ephemeris or ()),
                debias=debias,
                coordinates=coordinates.lower(),
                scaled=not unscaled,
                direction=direction.lower(),
                solve=_solved(solve),
                station_sigma=tuple(station_sigma or ()),
                observed_until=observed_until,
                **settings,
            ),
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
    inputs: _Inputs,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="OEF for .eq0 and the like, otherwise TOML.", show_default="print TOML"),
    ] = None,
    start: _Start = None,
    solve: _Solve = None,
    yarkovsky: _Yarkovsky = None,
    weights: _Weights = Weights.standard,
    debias: _Debias = None,
    asteroids: _Asteroids = None,
    asteroid_file: _AsteroidFile = None,
    ephemeris: _Ephemeris = None,
    until: _Until = None,
    overwrite: Overwrite = False,
    station_sigma: _StationSigma = None,
    observed_until: _ObservedUntil = None,
    diameter_m: _Diameter = None,
    h_mag: _HMag = None,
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
    settings = dated(Settings(until=until, solve=_solved(solve), **chosen, **bodies))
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
