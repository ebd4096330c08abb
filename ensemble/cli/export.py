"""`ensemble export`: a store's forecast in a format that other programs read."""

from typing import Annotated

import typer

from ensemble.cli.where import Profile, Scheduler, Workers

_FORMATS = "csep-catalogs, csep-grid, usgs-json, netcdf, geojson, csv, event-set or floatcsep."


def export(
    store: str,
    name: Annotated[str, typer.Option("--format", metavar="NAME", help=_FORMATS)],
    output: Annotated[str, typer.Option("-o", "--output", metavar="FILE", help="For floatcsep, a folder.")],
    horizon: Annotated[
        str | None,
        typer.Option(metavar="H", help="Such as 7d. Default: all that the format can hold, or else the longest."),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: Profile = None,
) -> None:
    """Write a store's forecast in a format that other programs read."""
    from ensemble.pipeline.result import open

    open(store).export(name, output, horizon=horizon, client=scheduler, workers=workers, cluster=cluster)
