"""The `fetch` command."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from lovflow.cli.common import Contact, services_with, warn
from lovflow.wording import for_command_line


class Source(StrEnum):
    JPL = "jpl"
    ESA = "esa"
    MPC = "mpc"


def fetch(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME]...", help='Designations, like "2017 WT28" or 99942.', show_default=False),
    ] = None,
    source: Annotated[
        Source | None,
        typer.Option(case_sensitive=False, help="The centre to ask.", show_default="jpl; esa for astrometry"),
    ] = None,
    astrometry: Annotated[bool, typer.Option("--astrometry", help="Save observations, not the orbit.")] = False,
    risk_list: Annotated[
        bool,
        typer.Option(
            "--risk-list", help="Save every object of the centre's risk list. Run again to resume or refresh."
        ),
    ] = False,
    out: Annotated[Path, typer.Option(metavar="DIR", file_okay=False, help="The folder to save in.")] = Path("."),
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")] = False,
    debias: Annotated[bool, typer.Option("--debias", help="Save JPL's table of star-catalogue biases.")] = False,
    contact: Contact = None,
) -> None:
    """Save orbits or astrometry from JPL, ESA or the MPC, ready for `lovflow run`."""
    from lovflow.errors import InputError, LovflowError
    from lovflow.formats import services
    from lovflow.formats.downloads import warn_of_no_contact
    from lovflow.formats.reading import Failure

    def report(outcome: Path | Failure) -> None:
        if isinstance(outcome, Path):
            typer.echo(outcome)
        else:
            typer.echo(f"failed: {for_command_line(outcome.cause)}", err=True)

    if (names and risk_list) or not (names or risk_list or debias):
        raise InputError('give either a name, like "2017 WT28", or --risk-list; or --debias')
    if debias:
        report(services.fetch_bias_table(out, overwrite=overwrite, services=services_with(contact)))
    options: dict[str, Any] = {
        "source": (source or (Source.ESA if astrometry else Source.JPL)).value,
        "what": "astrometry" if astrometry else "orbit",
        "overwrite": overwrite,
        "services": services_with(contact),
    }
    if names:
        warn_of_no_contact(options["source"], options["services"])
    for name in _rejoined(names or []):
        report(services.fetch(name, out, **options))
        if astrometry and source == Source.MPC:
            _add_radar(name, out, options)
    if risk_list:
        result = services.fetch_risk_list(out, report=report, **options)
        summary = f"{len(result.saved)} saved, {len(result.skipped)} already there, {len(result.failures)} failed"
        if result.unmodelled:
            summary += f", {len(result.unmodelled)} left out for want of a force model"
        if result.failures:
            raise LovflowError(summary)
        typer.echo(summary, err=True)


def _add_radar(name: str, folder: Path, options: dict[str, Any]) -> None:
    """Save JPL's radar measurements of an object beside the MPC's astrometry, which lacks the recent ones."""
    from lovflow.errors import LovflowError
    from lovflow.formats import services
    from lovflow.formats.downloads import NoRadarError

    options = options | {"source": "jpl", "what": "radar"}
    try:
        typer.echo(services.fetch(name, folder, **options))
        typer.echo("The MPC lacks recent radar, so that comes from JPL. Give both files to the run.", err=True)
    except NoRadarError:
        pass
    except LovflowError as error:
        warn(name, [f"recent radar is only at JPL, and a fit will lack it: {for_command_line(str(error))}"])


def _rejoined(words: list[str]) -> list[str]:
    """Rejoin designations that the shell has split into two words.

    Without quotes, 2017 WT28 arrives as two words, and the first would fetch asteroid number 2017.
    """
    from lovflow.formats.designations import designation

    names: list[str] = []
    for word in words:
        if names and names[-1].isdigit() and not word.isdigit() and designation(f"{names[-1]} {word}"):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names
