"""Numba's options and its cache, in one place."""

import contextlib
import hashlib
import logging
import pickle
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_log = logging.getLogger("lovflow")

# Numba's runtime is off, so compiled code counts no references and cannot allocate: callers must pass in every array.
_njit: Any = partial(numba.njit, error_model="numpy", _nrt=False, no_cfunc_wrapper=True)


@cache
def _source_digest() -> str:
    """Return a hash of the source files in `dynamics` and `orbits`, so that any edit there invalidates the cache."""
    package = Path(__file__).parent.parent
    sources = sorted(path for folder in ("dynamics", "orbits") for path in (package / folder).glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


@cache
def _announce() -> None:
    _log.info("Compiling the kernel for this processor. This happens once and takes under a minute.")


class _Sealed:
    """A wrapper of Numba's cache files that stores a hash of key and code with each entry, and checks it on loading.

    Numba writes the index before the code. If the second write fails, the index points to code that was compiled from
    an older source, and the hash detects that.
    """

    def __init__(self, files: Any) -> None:
        self._files, self.flush = files, files.flush

    @staticmethod
    def _seal(key: Any, code: bytes) -> bytes:
        return hashlib.sha256(repr((numba.__version__, key)).encode() + code).digest()

    def save(self, key: Any, data: Any) -> None:
        code = dumps(data)
        self._files.save(key, (self._seal(key, code), code))

    def load(self, key: Any) -> Any:
        found = self._files.load(key)
        return pickle.loads(found[1]) if found and len(found) == 2 and found[0] == self._seal(key, found[1]) else None


class _Cache(FunctionCache):
    """A Numba cache that is also invalidated when the source of a called function changes.

    Numba's own cache watches only the file of the cached function.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: Any = _Sealed(self._cache_file)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return super()._index_key(signature, codegen), _source_digest(), self._impl.locator.get_source_stamp()

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload(signature, context)
        except Exception:  # a damaged pickle raises anything, and an earlier release's may name a class that has moved
            found = None
            with contextlib.suppress(OSError):
                self.flush()
        if found is None:
            _announce()
        return found

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # if the disk is full, the next run simply compiles again
            super().save_overload(signature, data)


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL, and is cached on disk if there is a writable place."""
    dispatcher: Any = _njit(nogil=True)(function)
    with contextlib.suppress(RuntimeError):
        dispatcher._cache = _Cache(function)
    return dispatcher


def internal(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls."""
    return _njit(no_cpython_wrapper=True)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a function like `internal`, and inline it into each caller so that its values stay in registers."""
    return _njit(no_cpython_wrapper=True, forceinline=True)(function)
