"""One writer at a time, on any file system.

The lock is a numbered file that only one process can create. Its owner renews it. A lock whose process is gone, or
whose owner on another machine has stopped renewing it, is superseded by the next number.
"""

import contextlib
import json
import os
import socket
import threading
import time
from collections.abc import Iterator
from typing import Any

import psutil

from lovflow.errors import InputError
from lovflow.store.location import WORK, Location

_RENEW_S = 10.0
EXPIRY_S = 60.0
_CREATION_S = 1.0


def _numbers(location: Location) -> list[int]:
    return [int(name[5:]) for name in location.children(WORK) if name.startswith("lock-") and name[5:].isdigit()]


def _identity() -> bytes:
    me = {"host": socket.gethostname(), "pid": os.getpid(), "started_s": psutil.Process().create_time()}
    return json.dumps(me | {"renewed_s": time.time()}).encode()


def _is_alive(owner: dict[str, Any]) -> bool:
    if owner["host"] != socket.gethostname():
        return bool(time.time() - owner["renewed_s"] < EXPIRY_S)
    try:
        process = psutil.Process(owner["pid"])
        return abs(process.create_time() - owner["started_s"]) < 5 and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _owner(location: Location, number: int) -> str | None:
    key = f"{WORK}/lock-{number}"
    if location.read(key) == b"":  # created, and not yet written
        time.sleep(_CREATION_S)
    owner = location.read_json(key)
    return f"process {owner['pid']} on {owner['host']}" if owner and _is_alive(owner) else None


def writer(location: Location) -> str | None:
    """Who is writing the store, if anyone is."""
    numbers = _numbers(location)
    return _owner(location, max(numbers)) if numbers else None


@contextlib.contextmanager
def locked(location: Location) -> Iterator[None]:
    """Hold the lock, or raise `InputError`."""
    numbers = _numbers(location)
    key = f"{WORK}/lock-{max(numbers, default=0) + 1}"
    owner = _owner(location, max(numbers)) if numbers else None
    if owner is None:
        try:
            location.create(key, _identity())
        except FileExistsError:
            owner = "another process"
    if owner:
        raise InputError(f"{location.url} is being written by {owner}; wait for that run, or stop it")

    released = threading.Event()

    def renew() -> None:
        while not released.wait(_RENEW_S):
            with contextlib.suppress(OSError):
                location.write(key, _identity())

    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        yield
    finally:
        released.set()
        renewer.join()
        for name in [*(f"{WORK}/lock-{number}" for number in numbers), key]:
            location.remove(name)
        if location.is_local:
            with contextlib.suppress(OSError):
                os.rmdir(location.path(WORK))
