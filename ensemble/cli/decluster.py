"""`ensemble decluster`: a store's catalog, with each event's probability of being background and its cluster."""

from pathlib import Path
from typing import Annotated

import typer

from ensemble.cli.where import Profile, Scheduler, Workers


def decluster(
    store: str,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FILE.csv", help="The catalog to write.")],
    versions: Annotated[int, typer.Option(metavar="N", help="Random declustered versions, as columns of 0 and 1.")] = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: Profile = None,
) -> None:
    """Write a store's catalog with each event's probability of being background, its parent and its cluster."""
    from ensemble.exports.declustered import DECLUSTERED, write_declustered
    from ensemble.files import check_replaceable
    from ensemble.pipeline.result import open

    check_replaceable(output, DECLUSTERED)
    events = open(store).decluster(versions, client=scheduler, workers=workers, cluster=cluster)
    write_declustered(events, output)
    probability = events["background_probability"]
    typer.echo(
        f"{output}: {events.sizes['event']:,} events. Of the {int(probability.count()):,} fitted ones, "
        f"{float(probability.sum()):,.0f} are expected to be background."
    )
