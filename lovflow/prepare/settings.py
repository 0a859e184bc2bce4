"""The settings of a run."""

import datetime
import importlib
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, Literal, cast

from lovflow.dynamics import de422
from lovflow.dynamics.model import ASTEROIDS, JPL_ASTEROIDS, ForceModel
from lovflow.dynamics.table import check_dates
from lovflow.errors import InputError
from lovflow.fit.weights import Weighting
from lovflow.lov.coordinates import COORDINATES
from lovflow.lov.sampling import probability_grid, uniform_grid
from lovflow.orbits.constants import Floats
from lovflow.orbits.solution import NONGRAV_NAMES, DistanceLaw, Law
from lovflow.orbits.timescales import mjd_to_datetime, parse_date, tdb_to_utc
from lovflow.prepare.limits import RANGES
from lovflow.prepare.setting_values import check_choice, check_range, flag, real, station_sigmas, texts, whole

DensifyMode = Literal["paper", "adaptive", "off"]

_CHOICES = {
    "densify": ("paper", "adaptive", "off"),
    "engine": ("native", "rebound"),
    "lov": ("auto", "linear", "nonlinear"),
    "coordinates": ("auto", *COORDINATES),
    "yarkovsky": ("auto", "prior", "off"),
    "weights": ("standard", "stated"),
    "method": ("auto", "lov", "ranging"),
    "sampling": ("paper", "coarse"),
}
# Stores of release 0.1.0 lack these settings, and these values reproduce what it did. It took its `asteroids` from
# JPL's file; see `_as_before`.
_BEFORE: dict[str, Any] = {
    "yarkovsky": "off",
    "weights": "standard",
    "debias": None,
    "method": "lov",
    "samples": 20_000,
    "station_sigma": [],  # release 0.2.0 lacks these last four as well
    "observed_until": None,
    "sampling": "paper",
    "budget": None,
}
# A further run on a store takes the store's value of each of these settings, unless the user gives one.
_INHERITED = ("as_of", "until", "asteroids", "asteroid_file", "yarkovsky", "method", "sampling", "budget")
# The 61 virtual asteroids of a coarse sampling fill eight of the kernel's blocks of eight orbits.
_COARSE_POINTS_PER_SIDE = 30
_WHOLE_NUMBERS = ("points_per_side", "k_max", "samples", "budget")
_MAY_BE_NONE = ("points_per_side", "ip_floor", "asteroids", "budget")


class _Unchosen(str):
    """A string that marks a setting as left at its default, so that an existing store's value may replace it.

    In every other way it behaves as the plain string.
    """


_ADAPTIVE_UNLESS_STORED = cast(DensifyMode, _Unchosen("adaptive"))


def _canonical(date: Any, name: str) -> str:
    """Return a date in the one spelling that settings use, so that equal dates compare equal."""
    try:
        moment = mjd_to_datetime(tdb_to_utc(parse_date(str(date))))
    except InputError as error:
        raise InputError(f"`{name}`: {error}") from None
    return str(moment).removesuffix(".000").removesuffix("T00:00:00")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The settings hold everything but the input that decides a result.

    Their names are those of the options of ``lovflow run``. They are checked when they are made, and cannot be changed
    afterwards. Where `as_of`, `until`, `asteroids`, `asteroid_file`, `yarkovsky`, `method`, `sampling` or `budget` is
    None, a run on an existing store takes the store's value.

    Parameters
    ----------
    as_of, until
        UTC dates, like ``"2120"`` or ``"2120-06-30"``. `as_of` is the present, by default today: the Palermo scale
        counts from it, and an impactor before it is past. On an existing store it may be later than the store's, which
        rates the stored results anew. `until` is the horizon, by default 100 years after `as_of`.
    ip_star, sigma_max, max_step
        The parameters of the sampling that is uniform in probability: the generic completeness ``IP*``, the LOV's
        half length in σ, and the longest step in σ.
    points_per_side
        If given, the LOV is sampled with equal steps in σ instead, with this many points on each side of the nominal.
    densify, delta, k_max
        The mode of densification, which is ``"adaptive"``, ``"paper"`` or ``"off"``, and the paper's two constants for
        it. By default the mode is ``"adaptive"``, but a run on an existing store keeps the store's mode.
    ip_floor
        Adaptive densification stops where no impactor above this probability can lie. The default is `ip_star`.
    engine
        The integrator: ``"native"``, or ``"rebound"``, which is the slow reference.
    asteroids, asteroid_file
        Whether the forces include 16 perturbing asteroids. By default they do for each object where that matters.
        lovflow integrates their paths itself, unless `asteroid_file` is their SPK file, or is ``"jpl"`` for the file
        that the package extra ``asteroids`` installs.
    ephemeris
        A planetary SPK file to use in place of DE440, several that follow one another, or ``"de422"``.
    lov, coordinates, scaled
        The kind of LOV, the coordinates in which its weak direction is found, and whether those are scaled.
        ``coordinates="auto"`` takes equinoctial elements, unless a nonlinear LOV in those ends early.
    direction
        The direction of a linear LOV: ``"weak"``, ``"auto"``, or the date of a scattering encounter.
    solve
        Non-gravitational parameters to fit to astrometry, with no prior.
    yarkovsky
        ``"auto"``, the default, fits A2 under a prior where that matters, and only warns for a published orbit.
        ``"prior"`` always adds it, and ``"off"`` never. Unless it is ``"off"`` or `solve` is given, a fit also solves
        for any non-gravitational parameter that the observations demand.
    weights
        ``"stated"`` takes the observers' uncertainties as they are.
    debias
        The file of JPL's table of star-catalogue biases.
    method
        ``"lov"``, ``"ranging"``, or ``"auto"``, the default, which takes ranging where a LOV cannot represent the
        orbits that fit an arc.
    samples
        The number of orbits that ranging samples for the time after the first month. Its search is complete down to
        a probability of about 4 / `samples`.
    station_sigma
        The sigma in arcsec of a station's observations, as ``("274=0.05",)`` or ``{"274": 0.05}``. It replaces both the
        tabulated sigma and what the file states.
    observed_until
        A UTC date or time. Only the observations before it are fitted.
    sampling
        ``"paper"``, the default, takes the paper's thousands of virtual asteroids. ``"coarse"`` starts from 61, or from
        `points_per_side`, and leaves it to adaptive densification to add more where the object can reach the Earth.
    budget
        About how many propagations the search along one object's LOV may take after the sweep. If it needs more, the
        likeliest work is done, and the rest counts as unresolved. The default is 1.5 million, and grows in
        proportion where the floor is under 1e-7.

    Raises
    ------
    InputError
        If a value is of the wrong kind or out of range, or if two settings contradict each other.

    Examples
    --------
    Each value is converted to one standard form, so that equal settings compare equal.

    >>> import lovflow
    >>> settings = lovflow.Settings(until="2050", ip_star=1e-6, solve="a2")
    >>> settings.until, settings.solve
    ('2050-01-01', ('A2',))
    >>> settings == lovflow.Settings(until="2050-01-01", ip_star=1e-6, solve=["A2"])
    True
    """

    as_of: str | None = None
    until: str | None = None
    ip_star: float = 1e-7
    sigma_max: float = 5.0
    max_step: float = 0.01
    points_per_side: int | None = None
    densify: DensifyMode = _ADAPTIVE_UNLESS_STORED
    delta: float = 0.95
    k_max: int = 3
    ip_floor: float | None = None
    engine: Literal["native", "rebound"] = "native"
    asteroids: bool | None = None
    ephemeris: str | tuple[str, ...] | None = None
    lov: Literal["auto", "linear", "nonlinear"] = "auto"
    coordinates: str = "auto"
    scaled: bool = True
    direction: str = "auto"
    solve: tuple[str, ...] = ()
    asteroid_file: str | None = None
    yarkovsky: Literal["auto", "prior", "off"] | None = None
    weights: Literal["standard", "stated"] = "standard"
    debias: str | None = None
    method: Literal["auto", "lov", "ranging"] | None = None
    samples: int = 20_000
    station_sigma: tuple[str, ...] | Mapping[str, float] = ()
    observed_until: str | None = None
    sampling: Literal["paper", "coarse"] | None = None
    budget: int | None = None

    def __post_init__(self) -> None:
        """Check every setting and convert it to its one standard form, so that equal settings compare equal."""
        for name in (*RANGES, "asteroids", "scaled"):
            convert = whole if name in _WHOLE_NUMBERS else real if name in RANGES else flag
            if (value := getattr(self, name)) is not None or name not in _MAY_BE_NONE:
                object.__setattr__(self, name, convert(value, name))
        for name, allowed in _CHOICES.items():
            if (value := getattr(self, name)) is not None or name not in _INHERITED:
                check_choice(value, name, allowed)
        for name, (low, high) in RANGES.items():
            if (value := getattr(self, name)) is not None:
                check_range(value, name, low, high)
        tidy: dict[str, Any] = {
            name: _canonical(value, name)
            for name in ("as_of", "until", "direction", "observed_until")
            if (value := getattr(self, name)) is not None and not (name == "direction" and value in ("auto", "weak"))
        }
        solve = {name.upper() for name in texts(self.solve, "solve")}
        if unknown := solve - set(NONGRAV_NAMES):
            raise InputError(f"`solve`: {', '.join(sorted(unknown))} has no model; use {', '.join(NONGRAV_NAMES)}")
        tidy["solve"] = tuple(sorted(solve))
        sigmas = sorted(station_sigmas(self.station_sigma).items())
        tidy["station_sigma"] = tuple(f"{code}={sigma_arcsec!r}" for code, sigma_arcsec in sigmas)
        for name, keyword in (("asteroid_file", JPL_ASTEROIDS), ("debias", None)):
            if (path := getattr(self, name)) is not None:
                tidy[name] = _absolute(path, name, keyword)
        tidy["ephemeris"] = _ephemeris(self.ephemeris)
        if self.asteroid_file is not None:
            if self.asteroids is False:
                raise InputError("`asteroid_file` contradicts `asteroids=False`")
            tidy["asteroids"] = True
        if self.lov == "nonlinear" and "direction" in tidy:
            raise InputError("`direction=DATE` needs a linear LOV")
        for name, value in tidy.items():
            object.__setattr__(self, name, value)
        if self.method == "ranging" and (other := line_option(self)):
            raise InputError(f'`method="ranging"` contradicts {other}, which needs the LOV')


def line_option(settings: Settings) -> str | None:
    """Return the first setting that requires the LOV method, as a message names it, or None if there is none."""
    asked = {
        '`method="lov"`': settings.method == "lov",
        f'`lov="{settings.lov}"`': settings.lov != "auto",
        "`direction`": settings.direction != "auto",
        "`solve`": bool(settings.solve),
        '`yarkovsky="prior"`': settings.yarkovsky == "prior",
    }
    return next((name for name, is_asked in asked.items() if is_asked), None)


def _absolute(path: Any, name: str, keyword: str | None) -> str:
    """Return a file's absolute path, or `keyword` if that word was given in place of a path."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"`{name}` needs the name of a file in place of {path!r}")
    return keyword if keyword and str(path).lower() == keyword else os.path.abspath(path)


def _ephemeris(given: Any) -> str | tuple[str, ...] | None:
    """Return the setting `ephemeris` as None, one path or name, or a tuple of several paths.

    A single file becomes a string even if it is given in a list, so that equal settings compare equal.
    """
    paths = given if isinstance(given, list | tuple) else [given] * (given is not None)
    parts = tuple(dict.fromkeys(_absolute(path, "ephemeris", de422.NAME) for path in paths))
    if de422.NAME in parts:  # DE422 is not joined with other files, so only the last one given counts
        return parts[-1]
    return parts if len(parts) > 1 else next(iter(parts), None)


def today() -> str:
    """Return the present day in UTC."""
    return datetime.datetime.now(datetime.UTC).date().isoformat()


def century_after(date: str) -> str:
    """Return the date that is 100 years after one in the settings' spelling."""
    return f"{int(date[:4]) + 100:04d}{date[4:]}".replace("-02-29", "-02-28")


def dated(settings: Settings) -> Settings:
    """Return the settings with their dates and modes filled in, where neither the user nor a store gave them."""
    as_of = settings.as_of or today()
    automatic: dict[str, Any] = {name: getattr(settings, name) or "auto" for name in ("yarkovsky", "method")}
    automatic["sampling"] = settings.sampling or "paper"
    automatic["densify"] = str(settings.densify)  # a plain str, which no longer counts as `_Unchosen`
    return replace(settings, as_of=as_of, until=settings.until or century_after(as_of), **automatic)


def to_attrs(settings: Settings) -> dict[str, Any]:
    """Return the settings as a dictionary for a store's attributes, with lists in place of tuples."""
    return {name: list(value) if isinstance(value, tuple) else value for name, value in asdict(settings).items()}


def _as_before(asteroids: bool | None) -> dict[str, Any]:
    """Return the values that reproduce release 0.1.0, for the settings that its stores lack."""
    return _BEFORE | {"asteroid_file": JPL_ASTEROIDS if asteroids else None}


def from_attrs(stored: dict[str, Any]) -> Settings:
    """Rebuild the settings from a store's attributes. Any that an older store lacks get that release's behaviour."""
    return Settings(**_as_before(stored["asteroids"]) | stored)


def digested(settings: Settings) -> dict[str, Any]:
    """Return the settings that go into an object's digest.

    A setting that was added after release 0.1.0 is left out while it has the value that reproduces that release, so
    that its stores keep their digests.
    """
    before = _as_before(settings.asteroids)
    return {name: value for name, value in to_attrs(settings).items() if name not in before or before[name] != value}


def _shown(value: Any) -> str:
    """Return a setting's value for a message."""
    if value is None or value == ():
        return "not given"
    return ", ".join(value) if isinstance(value, tuple) else str(value)


def _change(name: str, earlier: Any, now: Any) -> str:
    """Describe for a message how a setting differs from the store's."""
    if name == "scaled":  # its option says the opposite, so only the name with its value can be translated
        return f"`scaled={earlier}` (now `scaled={now}`)"
    return f"`{name}` {_shown(earlier)} (now {_shown(now)})"


def continuing(
    settings: Settings, stored: dict[str, Any], store: str, *, may_extend: bool = False, has_history: bool = False
) -> Settings:
    """Return the settings for a further run on a store, taking the store's value for inherited ones that are unset.

    Raises `InputError` if any setting then differs from the store's. Only `as_of` may be later, and with `may_extend`
    also `until`. Monitoring may also go back to today, which mends a mistyped date. If the store `has_history`, the
    message does not propose to overwrite it.
    """
    earlier = from_attrs(stored)
    unset = [name for name in _INHERITED if getattr(settings, name) is None]
    unset += ["densify"] * isinstance(settings.densify, _Unchosen)
    if settings.asteroids is False and "asteroid_file" in unset:
        unset.remove("asteroid_file")
    settings = replace(settings, **{name: getattr(earlier, name) for name in unset})
    for name in ("as_of", "until") if may_extend else ("as_of",):
        if parse_date(getattr(settings, name)) > parse_date(getattr(earlier, name)):
            earlier = replace(earlier, **{name: getattr(settings, name)})
    if may_extend and settings.as_of == today():
        earlier = replace(earlier, as_of=settings.as_of)
    changes = [
        _change(name, getattr(earlier, name), getattr(settings, name))
        for name in (field.name for field in fields(Settings))
        if getattr(earlier, name) != getattr(settings, name)
    ]
    if changes:
        remedy = " or another store" if may_extend or has_history else ", another store, or `overwrite=True`"
        raise InputError(f"{store} was made with other settings: {', '.join(changes)}. Use the same settings{remedy}")
    return settings


def grid(settings: Settings) -> Floats:
    """Return the σ of the virtual asteroids, uniform in σ if the sampling is coarse or has `points_per_side`.

    Otherwise they are uniform in probability, as in the paper.
    """
    if settings.points_per_side is not None or settings.sampling == "coarse":
        return uniform_grid(settings.points_per_side or _COARSE_POINTS_PER_SIDE, settings.sigma_max)
    return probability_grid(settings.ip_star, settings.sigma_max, settings.max_step)


def weighting_of(settings: Settings) -> Weighting:
    """Return the settings that decide the weights of observations."""
    return Weighting(settings.weights == "stated", tuple(station_sigmas(settings.station_sigma).items()))


def force_model(settings: Settings, name: str = "", law: Law | None = None) -> ForceModel:
    """Return the force model for the named object, with the perturbing asteroids only if the settings ask for them.

    If the object is itself one of those asteroids, it is removed from them.
    """
    itself = name.partition("_")[0].lower()
    asteroids = tuple(
        number
        for number, body in ASTEROIDS.items()
        if settings.asteroids and itself not in (str(number), body.name.lower())
    )
    return ForceModel(settings.ephemeris, asteroids, law or DistanceLaw(), settings.engine, settings.asteroid_file)


def check_run(settings: Settings) -> None:
    """Raise `InputError` if the settings cannot work for any object. They must have passed through `dated`."""
    grid(settings)
    check_dates(force_model(settings), horizon=parse_date(str(settings.until)))
    if settings.engine == "rebound":
        importlib.import_module("lovflow.dynamics.rebound_engine")
