"""The errors and the warning that lovflow raises on purpose."""


class LovflowError(Exception):
    """Base of every error whose message is meant for the user."""


class InputError(LovflowError, ValueError):
    """A file, option or date cannot be used. The message names the place and the cause."""


class NoModelError(InputError):
    """An orbit is sound, but was fitted with a force that lovflow does not have."""


class FitError(LovflowError):
    """The observations give no orbit."""


class StoreError(LovflowError):
    """A store is unfinished or damaged, or cannot be written."""


class LovflowWarning(UserWarning):
    """The result stands, but something about it deserves a look."""
