"""The options that several computing commands share, and above all those that are a run's `Settings`."""

import functools
import inspect
from collections.abc import Callable
from enum import Enum, StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from lovflow.cli.common import whole_number

Densify = StrEnum("Densify", ["paper", "adaptive", "off"])
Engine = StrEnum("Engine", ["native", "rebound"])
Lov = StrEnum("Lov", ["auto", "linear", "nonlinear"])
Method = StrEnum("Method", ["auto", "lov", "ranging"])
Sampling = StrEnum("Sampling", ["paper", "coarse"])
Yarkovsky = StrEnum("Yarkovsky", ["auto", "prior", "off"])
Weights = StrEnum("Weights", ["standard", "stated"])

_DATE = "DATE"
Out = Annotated[str, typer.Option(metavar="STORE", help="The Zarr store to write: a folder or an fsspec URL.")]
Renew = Annotated[bool, typer.Option("--renew", help="Compute anew what an earlier release computed.")]
InputFiles = Annotated[
    list[Path],
    typer.Argument(metavar="INPUT...", help="Files of orbits or astrometry, or folders of them. - is standard input."),
]
Start = Annotated[Path | None, typer.Option("--orbit", metavar="FILE", help="An orbit from which to start the fit.")]
Solve = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="Also fit A2, A1, A3 or AMRAT, with no prior. May be repeated.")
]
Asteroids = Annotated[
    bool | None,
    typer.Option("--asteroids/--no-asteroids", help="The 16 perturbing asteroids.", show_default="where they matter"),
]
AsteroidFile = Annotated[
    str | None,
    typer.Option(metavar="FILE|jpl", help="Their SPK file, or JPL's from the extra.", show_default="integrate them"),
]
Ephemeris = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FILE|de422", help="A planetary SPK file, or DE422. Repeat it for a file's parts.", show_default="DE440"
    ),
]
YarkovskyOption = Annotated[
    Yarkovsky | None,
    typer.Option(
        case_sensitive=False,
        help="A2 under a prior from the size: where it matters, always or never.",
        show_default="auto",
    ),
]
WeightsOption = Annotated[
    Weights, typer.Option(case_sensitive=False, help="Stated takes a file's uncertainties as they are.")
]
StationSigma = Annotated[
    list[str] | None,
    typer.Option(metavar="CODE=ARCSEC", help="The sigma of one station's observations, like 274=0.05. Repeatable."),
]
ObservedUntil = Annotated[
    str | None, typer.Option(metavar=_DATE, help="Use only the observations before this. A day begins at 0 h UTC.")
]
Diameter = Annotated[
    float | None, typer.Option(metavar="METRES", help="The measured diameter, for the energy and the Yarkovsky prior.")
]
HMag = Annotated[float | None, typer.Option(metavar="H", help="The absolute magnitude, in place of the input's.")]
Debias = Annotated[str | None, typer.Option(metavar="FILE", help="JPL's table of star-catalogue biases.")]
Until = Annotated[
    str | None, typer.Option(metavar=_DATE, help="The horizon.", show_default="a century from the present")
]


def solved(options: list[str] | None) -> tuple[str, ...]:
    """Split the values of `--solve`, each of which may hold several names, into one tuple of names."""
    return tuple(name for option in options or () for name in option.replace(",", " ").split())


def _settings_options(
    until: Until = None,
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
    solve: Solve = None,
    engine: Annotated[
        Engine, typer.Option(case_sensitive=False, help="REBOUND is the slow reference.")
    ] = Engine.native,
    yarkovsky: YarkovskyOption = None,
    weights: WeightsOption = Weights.standard,
    debias: Debias = None,
    asteroids: Asteroids = None,
    asteroid_file: AsteroidFile = None,
    ephemeris: Ephemeris = None,
    station_sigma: StationSigma = None,
    observed_until: ObservedUntil = None,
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
    """Declare an option for each setting. Only the signature is used."""


def _as_settings(options: dict[str, Any]) -> dict[str, Any]:
    """Return the values of options as the arguments of `Settings`."""
    values = {name: value.value if isinstance(value, Enum) else value for name, value in options.items()}
    if "unscaled" in values:
        values["scaled"] = not values.pop("unscaled")
    conversions: dict[str, Callable[[Any], Any]] = {
        "coordinates": str.lower,
        "direction": str.lower,
        "solve": solved,
        "ephemeris": tuple,
        "station_sigma": tuple,
    }
    return {name: conversions[name](value) if name in conversions else value for name, value in values.items()}


def with_settings_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command an option for each setting. Its argument `settings` gets those that the user has given."""
    shared = inspect.signature(_settings_options).parameters
    own = [each for each in inspect.signature(command).parameters.values() if each.name != "settings"]
    context = inspect.Parameter("context", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context)
    parameters = [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in (*own, *shared.values(), context)]

    @functools.wraps(command)
    def with_options(context: Any, **options: Any) -> None:
        given = {name: options[name] for name in shared if context.get_parameter_source(name).name != "DEFAULT"}
        command(**{each.name: options[each.name] for each in own}, settings=_as_settings(given))

    with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_options.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_options
