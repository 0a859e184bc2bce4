"""Read the inputs of a run, and sort them into objects that can start and inputs that have failed."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import pandas as pd

from lovflow.errors import InputError
from lovflow.formats.reading import Failure, Origin, read_inputs
from lovflow.formats.text import STANDARD_INPUT
from lovflow.orbits.observations import Astrometry
from lovflow.orbits.solution import Orbit
from lovflow.prepare.settings import Settings
from lovflow.prepare.sources import Source, check_source

Input: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Source


class Gathered(NamedTuple):
    """The inputs of a run after reading: the objects that can start, the failures, and where each came from."""

    sources: list[Source]
    failures: list[Failure]
    paths: list[str]  # the files and folders that were given, as absolute paths
    origins: dict[str, Origin]  # of each source and failure, by its name
    unmatched_radar: tuple[Origin, ...] = ()  # of each object that has only radar measurements


class NoUsableInputError(InputError):
    """No input can be run. `gathered` holds the failures, which may still make a store's results outdated."""

    gathered: Gathered


def as_list(inputs: Input | Iterable[Input]) -> list[Input]:
    return [inputs] if isinstance(inputs, str | os.PathLike | pd.DataFrame | Orbit | Astrometry) else list(inputs)


def paths_among(given: list[Input]) -> list[Path]:
    return [Path(each) for each in given if not isinstance(each, pd.DataFrame | Orbit | Astrometry)]


def gather(inputs: Input | Iterable[Input], only: Sequence[Path] | None = None) -> Gathered:
    """Read any mix of paths, DataFrames, orbits and astrometry. Raise `NoUsableInputError` if none gives an object.

    If `only` is given, just those of the paths' files are read.
    """
    given = as_list(inputs)
    frames = [each for each in given if isinstance(each, pd.DataFrame)]
    paths, unmatched_radar = paths_among(given), tuple[Origin, ...]()
    sources: list[Source] = [each for each in given if isinstance(each, Orbit | Astrometry)]
    failures: list[Failure] = []
    origins = {source.name: Origin((), frozenset([source.name])) for source in sources}
    if paths or frames:
        read = read_inputs(paths, frames, only)
        sources, failures = sources + read.objects, read.failures
        origins, unmatched_radar = read.origins | origins, read.unmatched_radar
    names = [source.name for source in sources]
    if len(set(names)) < len(names):
        raise InputError(f"two inputs are named {next(name for name in names if names.count(name) > 1)}")
    absolute = [os.path.abspath(path) for path in paths if path != STANDARD_INPUT]
    return _or_refuse(Gathered(sources, failures, absolute, origins, unmatched_radar))


def screen(gathered: Gathered, settings: Settings, start: Orbit | None) -> Gathered:
    """Return the inputs with each object that cannot run with these settings moved to the failures."""
    if start is not None and not (len(gathered.sources) == 1 and isinstance(gathered.sources[0], Astrometry)):
        raise InputError("`start` needs the observations of exactly one object as the input")
    sources, failures = [], list(gathered.failures)
    for source in gathered.sources:
        try:
            check_source(source, settings)
            sources.append(source)
        except InputError as error:
            failures.append(Failure(source.name, str(error)))
    return _or_refuse(gathered._replace(sources=sources, failures=failures))


def _or_refuse(gathered: Gathered) -> Gathered:
    """Return `gathered` unchanged, or raise `NoUsableInputError` if it has no object left."""
    if not gathered.sources:
        error = NoUsableInputError("\n".join(failure.cause for failure in gathered.failures) or "there is no input")
        error.gathered = gathered
        raise error
    return gathered


def read(*paths: str | os.PathLike[str] | pd.DataFrame) -> Source:
    """Read one object's orbit from a file, or its astrometry from files and DataFrames.

    A file's format is recognised from its content, whatever its name.

    Parameters
    ----------
    *paths
        Files, folders of files, or DataFrames with ADES's columns. The observations of several are merged.

    Returns
    -------
    Orbit or Astrometry
        The object, which `lovflow.run` and `lovflow.stages.sample` take as their input.

    Raises
    ------
    InputError
        If an input is unusable, or if the inputs hold more than one object.

    Examples
    --------
    >>> import lovflow
    >>> orbit = lovflow.read("catalogs/2024YR4-2025-01.toml")
    >>> orbit.name, orbit.element_set, orbit.h_mag
    ('2024YR4', 'keplerian', 23.876)
    """
    (source, *others), failures, *_ = gather(paths)
    if failures:
        raise InputError("\n".join(failure.cause for failure in failures))
    if others:
        raise InputError(
            f"one object is needed, and the input holds {', '.join(each.name for each in (source, *others)[:8])}"
        )
    return source
