"""`ensemble forecast`: from a catalog to a forecast, with no job file."""

import os
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ensemble.cli import catalog as reading
from ensemble.cli.run import Overwrite, Settings, Store, checked_report, run_and_show
from ensemble.cli.where import Profile, Scheduler, Workers
from ensemble.errors import EnsembleWarning, FitError, InputError
from ensemble.files import JOB, whole

if TYPE_CHECKING:
    from ensemble.job.automatic import Choice

ISSUE_TIME = "Issue time, in UTC unless it names a zone."
_TIME_WITHOUT_ZONE = re.compile(r"\d{4}-\d\d-\d\d([T ][\d:.]+)?")


def forecast(
    files: reading.Files,
    output: Store = None,
    min_magnitude: Annotated[float | None, typer.Option(help="Default: the magnitude of completeness.")] = None,
    end: Annotated[
        str | None, typer.Option(metavar="TIME", help=f"{ISSUE_TIME} Default: after the last event.")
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
    from ensemble.job.automatic import simpler
    from ensemble.job.load import load_job
    from ensemble.store.place import beside

    refuse_jobs(files)
    from_flags = reading.as_keys(time_unit, column, date_order, swap_coordinates, keep_non_earthquakes, time_zone)
    given = given_keys(from_flags | {"min_magnitude": min_magnitude}, end, settings)
    store = checked_store(output or Path(f"{stem_of(files[0])}.zarr"))
    path = beside(store, ".toml")
    try:
        choices = _choices(files, given, path.parent)
    except InputError as error:
        raise reading.with_option_names(error) from None
    while True:
        save_job(choices, path, overwrite)
        try:
            run_and_show(load_job(path), store, client=scheduler, workers=workers, cluster=cluster, overwrite=overwrite)
            return
        except FitError as error:
            # A model that the user had a say in is not replaced.
            next_choices = simpler(choices, str(error))
            if next_choices is None or any(key.startswith(("model", "priors", "fit.method")) for key in given):
                raise
            warnings.warn(f"{error} A simpler model is tried.", EnsembleWarning, stacklevel=1)
            choices, overwrite = next_choices, True  # the job and the store are this command's own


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


def save_job(choices: Mapping[str, "Choice"], path: Path, overwrite: bool) -> None:
    from ensemble.job.automatic import as_toml

    text = as_toml([each for each in choices.values() if each.value is not None])
    try:
        if path.exists() and path.read_text(encoding="utf-8", errors="replace") != text and not overwrite:
            raise InputError(
                f"{path} exists, and is not the job that would be chosen now. For a new forecast, name another store "
                f"with -o, or replace the old one with --overwrite. To run the old job, use `ensemble run {path}`."
            )
        path.parent.mkdir(parents=True, exist_ok=True)
        with whole(path, JOB) as partial:
            partial.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot write the job ({error.strerror}). Choose another place with -o.") from None
    print(f"These settings are saved as {path}. Edit it, and use `ensemble run` to try others.\n\n{text}")


def _choices(files: list[Path], given: Mapping[str, object], folder: Path) -> dict[str, "Choice"]:
    from ensemble.catalog.mainshocks import young_sequence
    from ensemble.job.automatic import choose
    from ensemble.job.load import load_job
    from ensemble.job.resolve import read_events

    job = load_job({}, given)
    events = read_events(job, files)
    for note in events.notes:
        print(f"Read as: {note}")
    choices = {each.key: each for each in choose(events, job.catalog)}
    if given.get("model.name", choices["model.name"].value) != choices["model.name"].value:
        choices = {key: each for key, each in choices.items() if not key.startswith(("model.", "priors."))}
    if "priors.k" in given:
        choices.pop("priors.branching_ratio", None)
    if young := young_sequence(events, job.catalog.end):
        print(
            f"This is one young sequence, after an M {young.magnitude:g}. `ensemble aftershocks` is made for that: "
            "it knows how such sequences go, and is better while there are few events."
        )
    return with_given(choices, files, given, folder)


def with_given(
    choices: dict[str, "Choice"], files: list[Path], given: Mapping[str, object], folder: Path
) -> dict[str, "Choice"]:
    """With the files and the user's own keys, as a job in this folder names them."""
    from ensemble.job.automatic import Choice
    from ensemble.settings import PATH_KEYS

    paths = [os.path.relpath(file, folder) for file in files]
    choices = {"catalog.path": Choice("catalog.path", paths if len(paths) > 1 else paths[0], "")} | choices
    for key, value in given.items():
        if key.rpartition(".")[2] in PATH_KEYS and isinstance(value, str):
            value = os.path.relpath(value, folder)
        is_utc = "catalog.time_zone" in given and _TIME_WITHOUT_ZONE.fullmatch(str(value))
        choices[key] = Choice(key, value, "as given, in UTC: time_zone is the file's alone" if is_utc else "as given")
    return choices
