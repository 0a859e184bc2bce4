"""Numba's options and its cache, in one place."""

import contextlib
import hashlib
import logging
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

_log = logging.getLogger("lovflow")

# Without the runtime there is no reference counting, and no allocation: callers bring every array.
_njit: Any = partial(numba.njit, error_model="numpy", _nrt=False, no_cfunc_wrapper=True)


@cache
def _source_digest() -> str:
    package = Path(__file__).parent.parent
    sources = sorted(path for folder in ("dynamics", "orbits") for path in (package / folder).glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


@cache
def _announce() -> None:
    _log.info("Compiling the kernel for this processor. This happens once and takes under a minute.")


class _Cache(FunctionCache):
    """Numba watches only the file of the cached function; this also watches what that function calls."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return super()._index_key(signature, codegen), _source_digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload(signature, context)
        except (AttributeError, ImportError):  # the index is an earlier release's, and names a class that has moved
            found = None
            with contextlib.suppress(OSError):
                self.flush()
        if found is None:
            _announce()
        return found

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs the next run a compilation, no more
            super().save_overload(signature, data)


def compiled(function: Callable[..., Any]) -> Any:
    """An entry point from Python. It releases the GIL, and is cached on disk where there is a writable place."""
    dispatcher: Any = _njit(nogil=True)(function)
    with contextlib.suppress(RuntimeError):
        dispatcher._cache = _Cache(function)
    return dispatcher


def internal(function: Callable[..., Any]) -> Any:
    """A function that only compiled code calls."""
    return _njit(no_cpython_wrapper=True)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Like `internal`, and merged into each caller, so that its values stay in registers."""
    return _njit(no_cpython_wrapper=True, forceinline=True)(function)
