"""`ensemble export`: a store's forecast in a format that other programs read."""

from typing import Annotated

import typer

_FORMATS = "csep-catalogs, csep-grid, usgs-json, netcdf, geojson, csv, event-set or floatcsep."


def export(
    store: str,
    name: Annotated[str, typer.Option("--format", metavar="NAME", help=_FORMATS)],
    output: Annotated[str, typer.Option("-o", "--output", metavar="FILE", help="For floatcsep, a folder.")],
    horizon: Annotated[
        str | None,
        typer.Option(metavar="H", help="Such as 7d. Default: all that the format can hold, or else the longest."),
    ] = None,
) -> None:
    """Write a store's forecast in a format that other programs read."""
    from ensemble.pipeline.result import open

    open(store).export(name, output, horizon=horizon)
