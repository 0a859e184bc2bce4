"""The options and the error handling that the scripts of this folder share."""

import argparse
import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import lovflow

OUTPUT = Path("output")  # the scripts write below this folder, unless they are given another place
CONNECT_TIMEOUT_S = 10


def _worker_count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number of at least 1, and is {text}")
    return int(text)


def new_parser(description: str | None, *, out: str | None = None) -> argparse.ArgumentParser:
    """Return a parser with --workers and --scheduler, and with --out if `out` names a default folder in `OUTPUT`."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    if out:
        parser.add_argument("--out", type=Path, default=OUTPUT / out, help="where to write (default: %(default)s)")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=_worker_count, help="workers on this machine (default: one for each core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to run on instead")
    return parser


@contextlib.contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """Yield a client of the Dask scheduler at `address`, or None if there is no address and the work stays local."""
    if address is None:
        yield None
        return
    from distributed import Client

    try:
        client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise lovflow.InputError(f"cannot reach the Dask scheduler {address}: {error}") from None
    with client:
        yield client


def run_script(main: Callable[[], None]) -> None:
    """Call a script's `main`. An error that the user can put right ends it with a message and the status 1."""
    try:
        main()
    except (lovflow.LovflowError, OSError) as error:
        raise SystemExit(f"error: {error}") from None
