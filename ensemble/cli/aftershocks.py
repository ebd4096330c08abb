"""`ensemble aftershocks` and `ensemble learn`."""

from pathlib import Path
from typing import Annotated

import typer

from ensemble.cli import catalog as reading
from ensemble.cli.forecast import ISSUE_TIME, Threshold, checked_store, given_keys, refuse_jobs, save_and_run, stem_of
from ensemble.cli.run import Overwrite, Settings
from ensemble.cli.where import ClusterOptions, Profile, Scheduler, Workers
from ensemble.errors import InputError
from ensemble.files import CATALOG, check_replaceable


def aftershocks(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="Catalog files in any format; or none, with --service."),
    ] = None,
    mainshock: Annotated[
        str | None,
        typer.Option(metavar="ID_OR_TIME", help="Default: the recent event with the most aftershocks to come."),
    ] = None,
    end: Annotated[
        str | None,
        typer.Option(metavar="TIME", help=f"{ISSUE_TIME} Default: after the last event; with --service, now."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "-o", "--output", metavar="STORE", help="A folder or an s3:// URL. Default: NAME-aftershocks.zarr."
        ),
    ] = None,
    service: Annotated[
        str | None, typer.Option(metavar="NAME_OR_URL", help="Download the events from this FDSN service.")
    ] = None,
    min_magnitude: Threshold = None,
    settings: Settings = None,
    time_unit: reading.TimeUnit = None,
    column: reading.Columns = None,
    date_order: reading.DateOrder = None,
    swap_coordinates: reading.Swap = False,
    keep_non_earthquakes: reading.Keep = False,
    time_zone: reading.TimeZone = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: Profile = None,
    overwrite: Overwrite = False,
) -> None:
    """Forecast the aftershocks of one earthquake, from its first minutes on."""
    from ensemble.job.sequence import resolve_sequence
    from ensemble.store.place import beside

    if bool(files) == bool(service):
        raise InputError("give either catalog files, or --service with --mainshock.")
    refuse_jobs(files or [])
    from_flags = reading.as_keys(time_unit, column, date_order, swap_coordinates, keep_non_earthquakes, time_zone)
    given = given_keys(from_flags | {"min_magnitude": min_magnitude, "mainshock": mainshock}, end, settings)
    name = stem_of(Path(files[0].name.removesuffix(".xz"))) if files else _plain(mainshock or "")
    store = checked_store(output or Path(f"{name}-aftershocks.zarr"))
    if service is not None:
        files = [beside(store, ".csv")]
        given = _downloaded(service, given, files[0], overwrite)
    try:
        keys, resolved = resolve_sequence({"catalog.path": files} | given)
    except InputError as error:
        raise reading.with_option_names(error) from None
    save_and_run(resolved, keys, store, ClusterOptions(scheduler, workers, cluster), overwrite)


def _plain(text: str) -> str:
    return "".join(each if each.isalnum() else "-" for each in text).strip("-")[-60:]


def _downloaded(service: str, given: dict[str, object], file: Path, overwrite: bool) -> dict[str, object]:
    """The keys for the file that this writes."""
    from ensemble.job.sequence import download_sequence

    if "catalog.mainshock" not in given:
        raise InputError("--service needs --mainshock: the event's id at that service, or its time.")
    check_replaceable(file, CATALOG, "write elsewhere with -o")
    if file.exists() and not overwrite:
        raise InputError(f"{file} exists. Forecast from it, write elsewhere with -o, or replace it with --overwrite.")
    return dict(given) | download_sequence(service, given, file, lambda message: typer.echo(message, err=True))


def learn(
    files: reading.Files,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="PRIORS.zarr", help="The store to write.")],
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Use only the events before this time.")] = None,
    min_magnitude: Threshold = None,
    min_mainshock: Annotated[float | None, typer.Option(help="Default: 1.5 above --min-magnitude.")] = None,
    from_scratch: Annotated[
        bool, typer.Option("--from-scratch", help="Do not start from the bundled priors, whatever the file's years.")
    ] = False,
    column: reading.Columns = None,
    date_order: reading.DateOrder = None,
    swap_coordinates: reading.Swap = False,
    keep_non_earthquakes: reading.Keep = False,
    time_zone: reading.TimeZone = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: Profile = None,
    overwrite: Overwrite = False,
) -> None:
    """Learn priors for `aftershocks` from a catalog's past sequences."""
    from ensemble.job.load import load_job
    from ensemble.pipeline.learning import learn_priors
    from ensemble.runtime.cluster import open_cluster

    from_flags = reading.as_keys(None, column, date_order, swap_coordinates, keep_non_earthquakes, time_zone)
    given = given_keys(from_flags | {"min_magnitude": min_magnitude, "path": files}, end, None)
    try:
        with open_cluster(scheduler, workers=workers, profile=cluster, as_needed=True) as opened:
            job = load_job({}, given)
            print(learn_priors(job, output, opened, min_mainshock, from_scratch=from_scratch, overwrite=overwrite))
    except InputError as error:
        raise reading.with_option_names(error) from None
    print(f"Use them with: ensemble aftershocks FILE --set model.learned={output}")


COMMANDS = aftershocks, learn
