"""`ensemble watch`."""

from pathlib import Path
from typing import Annotated

import typer

from ensemble.cli.fetch import time_of


def watch(
    file: Annotated[Path, typer.Argument(metavar="WATCH.toml")],
    once: Annotated[bool, typer.Option("--once", help="Poll, issue what is due, and stop. For cron.")] = False,
    replay: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="START END", help="Rehearse on the source's past events, with a simulated clock."),
    ] = None,
) -> None:
    """Keep forecasting unattended, and keep score on a static site."""
    from ensemble.errors import InputError
    from ensemble.store.damage import explained
    from ensemble.watch import running
    from ensemble.watch.interrupts import insistent_interrupts

    if once and replay:
        raise InputError("--once and --replay exclude each other. Give one of them.")
    try:
        with (
            insistent_interrupts(),
            explained(file, "its folder cannot be written ({}). Mend that, and run the same command again."),
        ):
            if replay:
                went_well = running.replay(file, *(time_of(each, "--replay") for each in replay))
            else:
                went_well = running.watch(file, once=once)
    except KeyboardInterrupt:
        typer.echo("Stopped. The same command continues from here.", err=True)
        raise typer.Exit(130) from None
    if not went_well:
        raise typer.Exit(1)
