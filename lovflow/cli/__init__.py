"""The command line. Each command imports what it needs only when it runs, so that `--help` is fast."""

import logging
import os
import sys
import warnings
from typing import Annotated, Any

import typer

from lovflow.cli import checks, compute, fetch, monitoring, observing, pictures, places, results
from lovflow.cli.run_help import GroupedCommand
from lovflow.errors import InputError, LovflowError, LovflowWarning
from lovflow.wording import for_command_line

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for _command in (
    *(fetch.fetch, compute.example, compute.run, compute.densify, compute.fit),
    *(monitoring.monitor, monitoring.history),
    *(results.status, results.risk_list, results.impactors, results.approaches, results.table),
    *(places.corridor, places.keyholes, results.export, results.reindex),
    *(observing.ephemeris, observing.windows, observing.rule_out, observing.priorities),
    *(pictures.plot, pictures.report, checks.compare, checks.montecarlo, checks.audit, checks.verify),
):
    app.command(cls=GroupedCommand if _command in (compute.run, monitoring.monitor) else None)(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"lovflow {version('lovflow')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Can an asteroid hit the Earth, when, and how likely is that?

    Exit status: 0 done, 1 an object failed or the store is incomplete, 2 bad input or options, 3 an alert.
    """


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    text = for_command_line(str(message)) if isinstance(message, LovflowWarning) else message
    typer.echo(f"warning: {text}", err=True)


class _LogFormatter(logging.Formatter):
    """Name the command line's options in a line of the log, and leave its traceback as it is."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        return for_command_line(super().formatMessage(record))


def main() -> None:
    """Run the command line, and turn lovflow's errors and `OSError` into a message and an exit status."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are tiny, and Dask already uses the cores
    warnings.showwarning = _show_warning
    log = logging.getLogger("lovflow")
    handler = logging.StreamHandler()
    handler.setFormatter(_LogFormatter())
    log.addHandler(handler)
    log.setLevel(os.environ.get("LOVFLOW_LOG", "INFO"))
    log.propagate = False
    try:
        app()
    except (LovflowError, OSError) as error:
        from lovflow.formats.text import printable

        for line in for_command_line(str(error)).split("\n"):
            typer.echo(f"error: {printable(line)}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
