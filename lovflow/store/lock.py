"""One writer at a time, on any file system.

The lock is a numbered file that only one process can create. Its owner renews it. A lock whose process is gone, or
whose owner on another machine has stopped renewing it, is superseded by the next number. An owner that was only slow
finds that out before it next writes, and stops.
"""

import contextlib
import errno
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import psutil

from lovflow.errors import InputError, StoreError
from lovflow.store.location import WORK, Location

_RENEW_S = 10.0
EXPIRY_S = 60.0
_CREATION_S = 1.0


class ReadOnlyError(StoreError):
    """The lock cannot be made, and so nothing else."""


def _numbers(location: Location) -> list[int]:
    return [int(name[5:]) for name in location.children(WORK) if name.startswith("lock-") and name[5:].isdigit()]


def _process_table() -> str:
    """What tells apart containers or machines that share a host name, and whose process numbers mean other things."""
    try:
        with open("/proc/sys/kernel/random/boot_id", encoding="ascii") as boot:
            return f"{boot.read().strip()} {os.readlink('/proc/self/ns/pid')}"
    except OSError:  # not Linux
        return ""


def _identity(token: str) -> bytes:
    me = {"host": socket.gethostname(), "pid": os.getpid(), "started_s": psutil.Process().create_time()}
    return json.dumps(me | {"process_table": _process_table(), "token": token, "renewed_s": time.time()}).encode()


def _is_alive(owner: dict[str, Any]) -> bool:
    if owner["host"] != socket.gethostname() or owner.get("process_table", _process_table()) != _process_table():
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


@dataclass(frozen=True)
class Lock:
    location: Location
    token: str

    @property
    def is_held(self) -> bool:
        owner = self.location.read_json(f"{WORK}/lock-{max(_numbers(self.location), default=0)}")
        return isinstance(owner, dict) and owner.get("token") == self.token

    def check(self) -> None:
        if not self.is_held:
            raise StoreError(f"{self.location.url}: another writer has taken the store over, so this one has stopped")


@contextlib.contextmanager
def locked(location: Location) -> Iterator[Lock]:
    """Hold the lock, or raise `InputError`."""
    numbers, lock = _numbers(location), Lock(location, uuid.uuid4().hex)
    key = f"{WORK}/lock-{max(numbers, default=0) + 1}"
    owner = _owner(location, max(numbers)) if numbers else None
    if owner is None:
        try:
            location.create(key, _identity(lock.token))
        except FileExistsError:
            owner = "another process"
        except (OSError, NotImplementedError) as error:
            if isinstance(error, PermissionError | NotImplementedError) or error.errno == errno.EROFS:
                raise ReadOnlyError(f"{location.url} cannot be written: {error or 'it is read-only'}") from None
            raise
    if owner:
        raise InputError(f"{location.url} is being written by {owner}; wait for that run, or stop it")

    released = threading.Event()

    def renew() -> None:
        while not released.wait(_RENEW_S):
            with contextlib.suppress(OSError):
                if lock.is_held:
                    location.write(key, _identity(lock.token))

    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        yield lock
    finally:
        released.set()
        renewer.join()
        for name in [*(f"{WORK}/lock-{number}" for number in numbers), key] if lock.is_held else ():
            location.remove(name)
        if location.is_local:
            with contextlib.suppress(OSError):
                os.rmdir(location.path(WORK))
