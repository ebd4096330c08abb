"""`ensemble fetch`: download a catalog from an FDSN event service."""

from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ensemble.errors import InputError
from ensemble.files import CATALOG, check_replaceable

if TYPE_CHECKING:
    import numpy as np


def fetch(
    service: Annotated[str, typer.Argument(help="A name such as usgs, emsc, isc, ingv or geonet, or a URL.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The CSV file to write.")],
    start: Annotated[str, typer.Option(help="A date or time, such as 2019-07-06 or 2019-07-06T03:20; UTC.")],
    end: Annotated[str | None, typer.Option(help="Events before this time.", show_default="now")] = None,
    region: Annotated[
        str | None, typer.Option(metavar="W,E,S,N", help="West, east, south and north, in degrees.")
    ] = None,
    min_magnitude: Annotated[float | None, typer.Option(help="The smallest magnitude to ask for.")] = None,
) -> None:
    """Download a catalog from an FDSN event service."""
    from ensemble.io.fdsn import download

    if output.is_dir() or not output.parent.is_dir():
        raise InputError(f"{output}: cannot be written. Name a file in a folder that exists.")
    check_replaceable(output, CATALOG)
    events = download(
        service,
        time_of(start, "--start"),
        time_of(end or datetime.now(UTC).isoformat(timespec="seconds"), "--end"),
        region=_edges(region) if region else None,
        min_magnitude=min_magnitude,
        progress=lambda message: typer.echo(message, err=True),
    )
    events.write(output)
    typer.echo(f"{len(events):,} events written to {output}")


def time_of(text: str, option: str) -> "np.datetime64":
    import numpy as np

    from ensemble.catalog.durations import parse_timestamp

    try:
        return np.datetime64(str(parse_timestamp(text)), "us")
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def _edges(text: str) -> list[float]:
    try:
        west, east, south, north = map(float, text.strip("[]").replace(",", " ").split())
    except ValueError:
        raise InputError(f"--region {text}: give four numbers, as in --region=-120,-115,31,36.") from None
    return [west, east, south, north]
