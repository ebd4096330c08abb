"""Commands that start from a job."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ensemble.bundled import WATCHES, command_for, copy_example, examples
from ensemble.cli.results import print_summary
from ensemble.cli.where import ClusterOptions, Profile, Scheduler, Workers
from ensemble.errors import InputError
from ensemble.files import REPORT, check_replaceable

if TYPE_CHECKING:
    from ensemble.job.resolved import Resolved

Store = Annotated[
    Path | None,
    typer.Option("-o", "--output", metavar="STORE", help="A folder or an s3:// URL. Default: NAME.zarr, here."),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Replace a job key, as in fit.draws=2000. KEY= removes it."),
]
FitFrom = Annotated[
    Path | None,
    typer.Option(metavar="STORE", help="Copy the fit from this store. One beside the output is found without it."),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what the store holds.")]


def example(
    name: Annotated[str | None, typer.Argument(help="Leave out to list the examples.")] = None,
    folder: Annotated[Path, typer.Argument(metavar="[DIR]")] = Path(),
) -> None:
    """Copy a bundled job, with its data."""
    if name is None:
        for each, about in (examples() | examples(WATCHES)).items():
            print(f"{each:<20}{about}")
        return
    files = copy_example(name, folder)
    print(f"Wrote {', '.join(map(str, files))}. Next: {command_for(name, files[0])}")


def run(
    job: Annotated[Path, typer.Argument(metavar="JOB.toml")],
    output: Store = None,
    settings: Settings = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: Profile = None,
    fit_from: FitFrom = None,
    overwrite: Overwrite = False,
) -> None:
    """Run a job: write its store and its report, and print the summary."""
    from ensemble.job.load import load_job, parse_setting
    from ensemble.job.resolve import resolve
    from ensemble.job.writing import toml_value

    try:
        loaded = load_job(job, dict(map(parse_setting, settings or ())))
    except InputError as error:
        if job.suffix.lower() == ".toml" or not job.is_file():
            raise
        raise InputError(f"{error} If {job} is a catalog, use `ensemble forecast {job}`.") from None
    store = output or Path(f"{job.stem}.zarr")
    checked_report(store)
    resolved = resolve(loaded)
    for note in resolved.catalog.notes:
        typer.echo(f"Read as: {note}", err=True)
    for choice in resolved.choices:
        if not choice.is_implied and choice.reason not in resolved.warnings:
            typer.echo(f"Chosen: {choice.key} = {toml_value(choice.value)} ({choice.reason})", err=True)
    run_and_show(resolved, store, ClusterOptions(scheduler, workers, cluster), overwrite, fit_from)


def checked_report(store: Path) -> Path:
    """Where a store's report will go. Call before any work."""
    from ensemble.store.place import beside

    report = beside(store, ".html")
    check_replaceable(report, REPORT, "name another store with -o")
    return report


def run_and_show(
    resolved: "Resolved", store: Path, where: ClusterOptions, overwrite: bool, fit_from: Path | None = None
) -> "Resolved":
    """Returns the job that the store holds."""
    from ensemble.pipeline.result import Result, finished
    from ensemble.pipeline.staging import run_stages
    from ensemble.runtime.cluster import import_while_waiting, open_cluster
    from ensemble.store.place import shown

    report = checked_report(store)
    import_while_waiting("ensemble.report.page")
    try:
        with open_cluster(where.scheduler, workers=where.workers, profile=where.profile, as_needed=True) as cluster:
            resolved = run_stages(resolved, store, cluster, fit_from=fit_from, overwrite=overwrite)
        result = finished(Result(store), type(resolved.job.model))
    except KeyboardInterrupt:
        typer.echo("Stopped. What was finished is kept, and the same command continues from there.", err=True)
        raise typer.Exit(130) from None
    print_summary(result.summary())
    result.report(report)
    typer.echo(f"\nStore: {shown(store)}\nReport: {report}", err=True)
    return resolved


COMMANDS = example, run
