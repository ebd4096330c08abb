"""The `ensemble` command. Heavy imports wait inside each command, so that --help is instant."""

import gc
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from ensemble._version import __version__
from ensemble.cli import aftershocks, catalog, fetch, forecast, results, run, watch
from ensemble.cli.export import WithFormats, export
from ensemble.errors import EnsembleWarning, InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
_FORECASTS = forecast.forecast, *aftershocks.COMMANDS, watch.watch
for each in (*_FORECASTS, *run.COMMANDS, *results.COMMANDS, catalog.catalog, fetch.fetch):
    app.command(cls=WithFormats if each is export else None)(each)


def _print_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """An earthquake catalog goes in, a tested probabilistic forecast comes out."""


def main(arguments: list[str] | None = None) -> None:
    """A user's mistake exits with 2 and a message, never a traceback."""
    usual = warnings.showwarning

    def show(message: Any, category: type[Warning], *rest: Any, **named: Any) -> None:
        if issubclass(category, EnsembleWarning):
            typer.secho(f"WARNING: {message}", err=True, fg="red", bold=True)
        else:
            usual(message, category, *rest, **named)

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    with warnings.catch_warnings(), _termination_as_interrupt():
        warnings.simplefilter("always", EnsembleWarning)
        warnings.showwarning = show
        try:
            app(arguments, prog_name="ensemble")
        except InputError as error:
            typer.echo(f"error: {error}", err=True)
            sys.exit(2)


def command() -> None:
    """`main` as a process of its own. Most of its objects are modules, which the collector need not go through."""
    gc.set_threshold(100_000)
    try:
        main()
    finally:
        gc.freeze()


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """A batch system's SIGTERM then stops the workers and their jobs as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, usual)
