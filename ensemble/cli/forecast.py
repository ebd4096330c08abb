"""`ensemble forecast`: from a catalog to a forecast, with no job file."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ensemble.cli import catalog as reading
from ensemble.cli.run import Overwrite, Settings, Store, checked_report, run_and_show
from ensemble.cli.where import ClusterOptions, Profile, Scheduler, Workers
from ensemble.errors import InputError

if TYPE_CHECKING:
    from ensemble.job.resolved import Resolved

ISSUE_TIME = "Issue time, in UTC unless it names a zone."
Threshold = Annotated[float | None, typer.Option(help="Default: the magnitude of completeness.")]


def forecast(
    files: reading.Files,
    output: Store = None,
    min_magnitude: Threshold = None,
    end: Annotated[
        str | None, typer.Option(metavar="TIME", help=f"{ISSUE_TIME} Default: after the last event.")
    ] = None,
    injection: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The wells' flow. After the issue time it is the plan.")
    ] = None,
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
    """Forecast from a catalog: choose settings, save them as a job beside the store, and run it."""
    from ensemble.catalog.mainshocks import young_sequence
    from ensemble.job.load import load_job
    from ensemble.job.resolve import read_events, resolve_on

    refuse_jobs(files)
    from_flags = reading.as_keys(time_unit, column, date_order, swap_coordinates, keep_non_earthquakes, time_zone)
    from_flags |= {"path": files, "min_magnitude": min_magnitude, "injection": injection}
    keys = {"forecast": {}} | given_keys(from_flags, end, settings)
    store = checked_store(output or Path(f"{stem_of(files[0])}.zarr"))
    try:
        job = load_job({}, keys)
        events = read_events(job)
        is_regional = not job.model.is_of_one_sequence and job.catalog.injection is None
        if is_regional and (young := young_sequence(events, job.catalog.end)):
            print(
                f"This is one young sequence, after an M {young.magnitude:g}. `ensemble aftershocks` is made for that: "
                "it knows how such sequences go, and is better while there are few events."
            )
        resolved = resolve_on(job, events)
    except InputError as error:
        raise reading.with_option_names(error) from None
    save_and_run(resolved, keys, store, ClusterOptions(scheduler, workers, cluster), overwrite)


def save_and_run(
    resolved: "Resolved", keys: Mapping[str, object], store: Path, where: ClusterOptions, overwrite: bool
) -> None:
    """`keys` are those that the command stated. The job goes beside the store, with all that was chosen."""
    from ensemble.job.writing import job_text
    from ensemble.pipeline.saved_job import save_job
    from ensemble.pipeline.staging import as_held
    from ensemble.store.place import beside

    flow = resolved.observations.injection
    for note in (*resolved.catalog.notes, *(flow.notes if flow else ())):
        print(f"Read as: {note}")
    path = beside(store, ".toml")
    resolved = resolved if overwrite else as_held(resolved, store)
    save_job(job_text(keys, resolved.choices, path.parent), path, overwrite)
    held = run_and_show(resolved, store, where, overwrite)
    if held.failures != resolved.failures:
        save_job(job_text(keys, held.choices, path.parent), path, overwrite=True)


def refuse_jobs(files: list[Path]) -> None:
    for file in files:
        if file.suffix.lower() == ".toml":
            raise InputError(f"{file} is a job, and this command takes a catalog. Use `ensemble run {file}`.")


def given_keys(catalog: Mapping[str, object], end: str | None, settings: list[str] | None) -> dict[str, object]:
    """The job keys that flags stand for. `catalog` has those of that table, with None for a flag that was not given."""
    from ensemble.job.load import parse_setting

    flags = {**catalog, "end": end and parse_setting(f"end={end}")[1]}
    given = {f"catalog.{key}": value for key, value in flags.items() if value is not None}
    return given | dict(map(parse_setting, settings or ()))


def stem_of(file: Path) -> str:
    return file.name.removesuffix(".gz").rsplit(".", 1)[0]


def checked_store(store: Path) -> Path:
    if store.name in ("", ".."):
        raise InputError(f"-o {store} gives the store no name. Add one, as in -o {store / 'forecast.zarr'}.")
    checked_report(store)
    return store
