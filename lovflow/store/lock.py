"""The lock that allows one writer at a time, on any file system.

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
_released: set[str] = set()  # the tokens of this process's former locks, whose files an outage may have left behind


class ReadOnlyError(StoreError):
    """The lock cannot be created, so the store cannot be written at all."""


def _numbers(location: Location) -> list[int]:
    return [int(name[5:]) for name in location.children(WORK) if name.startswith("lock-") and name[5:].isdigit()]


def _process_table() -> str:
    """Return an identifier of this process table. Containers can share a host name and yet number processes apart."""
    try:
        with open("/proc/sys/kernel/random/boot_id", encoding="ascii") as boot:
            return f"{boot.read().strip()} {os.readlink('/proc/self/ns/pid')}"
    except OSError:  # not Linux
        return ""


def _identity(token: str) -> bytes:
    me = {"host": socket.gethostname(), "pid": os.getpid(), "started_s": psutil.Process().create_time()}
    return json.dumps(me | {"process_table": _process_table(), "token": token, "renewed_s": time.time()}).encode()


def _is_alive(owner: dict[str, Any]) -> bool:
    """Tell whether a lock's owner still runs. Of one on another machine, only its last renewal is known."""
    if owner.get("token") in _released:
        return False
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
    """Return the process and host that are writing the store, or None if there is no writer."""
    numbers = _numbers(location)
    return _owner(location, max(numbers)) if numbers else None


@dataclass(frozen=True)
class Lock:
    """A writer's proof that it may write. Tasks carry it to the workers, which check it before they write."""

    location: Location
    token: str

    @property
    def is_held(self) -> bool:
        """Tell whether the store's newest lock is still this one."""
        owner = self.location.read_json(f"{WORK}/lock-{max(_numbers(self.location), default=0)}")
        return isinstance(owner, dict) and owner.get("token") == self.token

    def check(self) -> None:
        """Raise `StoreError` unless this process sees the lock in the store, and so may write to it."""
        if self.is_held:
            return
        if not _numbers(self.location):
            raise StoreError(
                f"a worker cannot see {self.location.url}, or its lock was removed; "
                "all workers need the store at that address"
            )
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
            with contextlib.suppress(OSError):  # the store did not answer, and may well do so next time
                if lock.is_held:
                    location.write(key, _identity(lock.token))

    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        yield lock
    finally:
        _released.add(lock.token)
        released.set()
        renewer.join()
        for name in [*(f"{WORK}/lock-{number}" for number in numbers), key] if lock.is_held else ():
            location.remove(name)
        if location.is_local:
            with contextlib.suppress(OSError):
                os.rmdir(location.path(WORK))
