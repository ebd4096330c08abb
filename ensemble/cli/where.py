"""The options that say where a command runs."""

from typing import Annotated, NamedTuple

import typer

Workers = Annotated[
    int | None,
    typer.Option(help="Size of the local cluster; 1 works in this process. Default: one per core, once that pays."),
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use a running Dask scheduler.")]
Profile = Annotated[
    str | None, typer.Option("--cluster", metavar="PROFILE", help="A profile file, or a name such as slurm.")
]


class ClusterOptions(NamedTuple):
    scheduler: str | None
    workers: int | None
    profile: str | None
