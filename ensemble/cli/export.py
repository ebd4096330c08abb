"""`ensemble export`: a store's forecast in a format that other programs read."""

from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from ensemble.cli.where import Profile, Scheduler, Workers


class WithFormats(TyperCommand):
    """Its help lists the formats. They are slow to import, so nothing else does."""

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        from ensemble.exports.registry import FORMATS

        with formatter.section("Formats"):
            formatter.write_dl([(each.name, f"NAME{each.suffix}: {each.help}") for each in FORMATS.values()])


def export(
    store: str,
    name: Annotated[str, typer.Option("--format", metavar="NAME", help="One of those below.")],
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
