"""The errors and the warning that lovflow raises on purpose.

A message names a Python argument in backticks, and never an option.
`lovflow.wording` translates it for the command line.
"""


class LovflowError(Exception):
    """This is the base of every error that lovflow raises on purpose, with a message that is meant for the user.

    Catch it to handle `InputError`, `FitError` and `StoreError` alike.

    Examples
    --------
    >>> import lovflow
    >>> try:
    ...     lovflow.read("missing.json")
    ... except lovflow.LovflowError as error:
    ...     print(error)
    missing.json: there is no such file or folder
    """


class InputError(LovflowError, ValueError):
    """A file, an argument or a date cannot be used.

    The message names the place and the cause. This error is also a `ValueError`.

    Examples
    --------
    >>> import lovflow
    >>> lovflow.Settings(densify="more")
    Traceback (most recent call last):
        ...
    lovflow.errors.InputError: `densify` must be one of paper, adaptive, off, not 'more'
    """


class NoModelError(InputError):
    """An orbit is sound, but was fitted with a force that lovflow does not have."""


class FitError(LovflowError):
    """The observations give no orbit.

    The stages raise this error when they are computed. `lovflow.run` records it as the object's ``cause`` instead, and
    goes on with the other objects.

    Examples
    --------
    These positions jump back and forth by many degrees within minutes, as no asteroid does.

    >>> import lovflow
    >>> import pandas as pd
    >>> times = [f"2025-01-01T08:{minute}0:00Z" for minute in range(6)]
    >>> dec = [0.0, 20.0, 5.0, 30.0, -10.0, 12.0]
    >>> frame = pd.DataFrame({"trkSub": "zigzag", "stn": "G96", "obsTime": times, "ra": 100.0, "dec": dec})
    >>> lovflow.stages.sample(lovflow.read(frame)).compute()
    Traceback (most recent call last):
        ...
    lovflow.errors.FitError: zigzag: the fit does not converge: ...
    """


class StoreError(LovflowError):
    """A store is unfinished or damaged, or cannot be written.

    The message says how to go on. Usually the same call of `lovflow.run` repairs or finishes the store.

    Examples
    --------
    This copy of a store lacks the table of impactors.

    >>> import lovflow
    >>> import shutil
    >>> copy = shutil.copytree("results.zarr", "damaged.zarr", ignore=shutil.ignore_patterns("impactors"))
    >>> lovflow.open_results(copy)
    Traceback (most recent call last):
        ...
    lovflow.errors.StoreError: 2024YR4: damaged: 2024YR4/impactors/... is missing; ...
    """


class LovflowWarning(UserWarning):
    """The call succeeds, but something about its input or its result deserves a look.

    Doubts about a file come as this warning. Doubts about a computed result are kept in its attribute ``notes``.

    Examples
    --------
    These observations have two names, so lovflow warns that it takes them for two objects. A filter turns the warning
    into an error.

    >>> import lovflow
    >>> import warnings
    >>> import pandas as pd
    >>> times = ["2025-01-01T08:00:00Z", "2025-01-02T08:00:00Z"]
    >>> frame = pd.DataFrame({"trkSub": ["one", "two"], "stn": "G96", "obsTime": times, "ra": 100.0, "dec": 20.0})
    >>> with warnings.catch_warnings(action="error", category=lovflow.LovflowWarning):
    ...     lovflow.read(frame)
    Traceback (most recent call last):
        ...
    lovflow.errors.LovflowWarning: the DataFrame: one, two are read as separate objects. ...
    """
