"""WATCH.toml."""

import os
import re
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationError, ValidationInfo, field_validator, model_validator

from ensemble.catalog.durations import Span, days_in, parse_span
from ensemble.catalog.observations import as_timedelta
from ensemble.catalog.region import Region
from ensemble.errors import InputError
from ensemble.io.fdsn import SERVICES, query_url
from ensemble.io.options import ReadOptions
from ensemble.job.load import explain, load_job, read_tables
from ensemble.report.phrases import load_phrases
from ensemble.settings import PATH_KEYS, Table, listed
from ensemble.stages.settings import Spans

USGS_SCHEDULE = (
    *("10min", "30min", "50min", "2h", "4h", "6h", "12h", "18h"),
    *(f"{day}d" for day in (*range(1, 15), 16, 19, 22, 25, 28, *range(35, 365, 7))),
)
_WORLD_MAGNITUDE, _LOCAL_MAGNITUDE = 4.5, 2.5
_MOST_KIB, _LONGEST_PATH = 64, 4096
_LONGEST_SPAN, _LONGEST_POLL = "1000y", "1y"
_LEAST_STALE = np.timedelta64(15, "m")
_OF_THE_WATCH = {"catalog.path", "catalog.mainshock", "catalog.start", "catalog.end", "model.zone", "score", "backtest"}


def duration(span: str) -> np.timedelta64:
    return as_timedelta(days_in(span))


def _arguments(given: object) -> object:
    if isinstance(given, str):
        raise ValueError('give a list of arguments, such as ["./upload.sh", "{issue}"]. No shell reads it.')
    return given


def _four_edges(given: object) -> object:
    if not isinstance(given, list | tuple) or len(given) != 4:
        raise ValueError("give [west, east, south, north] in degrees.")
    return given


class ReadTable(Table, ReadOptions):
    """How to read a source that is a file."""


class WatchSettings(Table):
    source: str = Field(min_length=1, max_length=_LONGEST_PATH)
    folder: Path
    trigger_magnitude: float = Field(ge=2, le=10)
    region: Annotated[tuple[float, float, float, float], BeforeValidator(_four_edges)] | None = None
    job: Path | None = None
    template: Path | None = None
    min_magnitude: float | None = Field(None, ge=-10, le=10)
    history: Span | None = None
    schedule: Spans = USGS_SCHEDULE
    reissue: Span | None = None
    """Of the job. By default at each midnight; or, if it has a flow, every five minutes."""
    sequences: bool | None = None
    """Whether a trigger starts the forecasts of an aftershock sequence. By default, unless the job has a flow."""
    poll: Span = "1min"
    stale_after: Span | None = None
    thin_after: Span | None = None
    after_issue: Annotated[tuple[str, ...], BeforeValidator(_arguments)] = ()
    read: ReadTable = ReadTable()
    set: dict[str, Any] = Field(default_factory=dict)

    @field_validator("history", "schedule", "reissue", "poll", "stale_after", "thin_after", mode="before")
    @classmethod
    def _not_too_long(cls, given: object, field: ValidationInfo) -> object:
        longest = _LONGEST_POLL if field.field_name == "poll" else _LONGEST_SPAN
        for span in () if given is None else listed(given):
            days = span if isinstance(span, int | float) else days_in(parse_span(span))
            if abs(days) > days_in(longest):
                raise ValueError(f"this is longer than the limit of {longest}. Shorten it.")
        return given

    @field_validator("source", "folder", "job", "template", "after_issue")
    @classmethod
    def _fits_a_path(cls, given: object) -> object:
        for text in map(str, listed(given)):
            if "\0" in text:
                raise ValueError("this holds a NUL character. Remove it.")
        if isinstance(given, Path) and len(str(given)) > _LONGEST_PATH:
            raise ValueError(f"this is longer than the limit of {_LONGEST_PATH:,} characters. Shorten it.")
        return given

    @field_validator("set")
    @classmethod
    def _by_dotted_key(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """As `--set` gives them. TOML has no null, so `false` removes a table."""
        keys: dict[str, Any] = {}
        for name, value in given.items():
            if isinstance(value, dict) and "." not in name:
                keys |= {f"{name}.{key}": each for key, each in value.items()}
            else:
                keys[name] = None if value is False and "." not in name else value
        for key in keys:
            if key in _OF_THE_WATCH or key.partition(".")[0] in _OF_THE_WATCH or key == "forecast":
                raise ValueError(f"the watcher decides {key} for each issue. Remove it.")
            if key in ("catalog.min_depth", "catalog.max_depth"):
                raise ValueError(f"{key} could leave a sequence without its mainshock. It suits only the regional job.")
            if key.removeprefix("catalog.") in (*ReadOptions.model_fields, "adjust_magnitudes"):
                raise ValueError(f"{key} does not apply to an archived catalog. [read] says how to read a file.")
        return keys

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.region is not None:
            Region.box(*self.region)
        if self.read.time_unit or self.read.keep_non_earthquakes:
            raise ValueError(
                "[read]: a watch needs dates, and earthquakes only. Remove time_unit and keep_non_earthquakes."
            )
        if self.is_service:
            query_url(self.source)
        only_for_a_file, only_for_a_service = {"read"}, {"history", "min_magnitude"}
        for key in self.model_fields_set & (only_for_a_file if self.is_service else only_for_a_service):
            raise ValueError(f"{key} does not apply to a source that is a {self.kind}. Remove it.")
        if self.least_magnitude > self.trigger_magnitude:
            raise ValueError("min_magnitude is above trigger_magnitude, so triggers would be missed. Lower it.")
        if self.poll_interval < np.timedelta64(1, "s"):
            raise ValueError(f"poll = {self.poll!r} is under a second. Raise it.")
        if self.job is None and (self.reissue or self.sequences is False):
            raise ValueError("reissue and sequences = false are for a watch that has a job. Name one, or remove them.")
        if self.reissue and duration(self.reissue) < self.poll_interval:
            raise ValueError("reissue is shorter than poll, so there would be nothing new to issue. Raise it.")
        if self.stale_limit <= self.poll_interval:
            raise ValueError("stale_after is not longer than poll, so the data would be stale between polls. Raise it.")
        return self

    @property
    def is_service(self) -> bool:
        return self.source.lower() in SERVICES or bool(re.match(r"\w+://", self.source))

    @property
    def kind(self) -> str:
        return "service" if self.is_service else "file"

    @property
    def least_magnitude(self) -> float:
        """Of the events that a service is asked for."""
        if self.min_magnitude is not None:
            return self.min_magnitude
        return min(_WORLD_MAGNITUDE if self.region is None else _LOCAL_MAGNITUDE, self.trigger_magnitude)

    @property
    def history_span(self) -> np.timedelta64:
        """A world network needs decades to tell of a place; a local one has enough in a few years."""
        return duration(self.history or ("20y" if self.least_magnitude > _WORLD_MAGNITUDE - 0.25 else "3y"))

    @property
    def poll_interval(self) -> np.timedelta64:
        return duration(self.poll)

    @property
    def stale_limit(self) -> np.timedelta64:
        return duration(self.stale_after) if self.stale_after else max(_LEAST_STALE, 3 * self.poll_interval)


def load_settings(path: Path) -> WatchSettings:
    """Checked as far as can be before the first earthquake. Paths in the file are relative to it."""
    home = path.resolve().parent
    if not path.is_file():
        raise InputError(f"{path}: no such file. Check the path, or get one with `ensemble example ridgecrest-watch`.")
    try:
        settings = WatchSettings.model_validate(read_tables(path.resolve(), _MOST_KIB))
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error)}") from None
    located: dict[str, object] = {"folder": home / settings.folder.expanduser()}
    if settings.template is not None:
        located["template"] = home / settings.template.expanduser()
    if not settings.is_service:
        file = home / Path(settings.source).expanduser()
        if not os.path.exists(file) and re.fullmatch(r"\w+", settings.source):
            raise InputError(
                f"{path}: source = {settings.source!r} is neither a file nor a known service. Give a file, an http(s) "
                f"URL, or one of {', '.join(SERVICES)}."
            )
        located["source"] = str(file)
    if settings.after_issue:
        program = settings.after_issue[0]
        if shutil.which(home / program if Path(program).name != program else program) is None:
            raise InputError(
                f"{path}: after_issue: {program!r} is no program that can be run. Check its path and mode."
            )
    located["set"] = {
        key: home / value if key.rpartition(".")[2] in PATH_KEYS and isinstance(value, str) else value
        for key, value in settings.set.items()
    }
    settings = settings.model_copy(update=located)
    _check_sequence_keys(settings, path)
    load_phrases(settings.template)
    return settings


def _check_sequence_keys(settings: WatchSettings, path: Path) -> None:
    try:
        job = load_job({"model": {"name": "aftershocks"}, "forecast": {}}, settings.set)
        job.recorded()  # this reads the files that it names
    except InputError as error:
        raise InputError(f"{path}: [set]: {str(error).removeprefix('job: ')}") from None
    if not job.model.is_of_one_sequence:
        raise InputError(f"{path}: [set]: {job.model.name} is not a model of one sequence. Name it in a regional job.")
    threshold = job.catalog.min_magnitude
    if threshold is not None and threshold > settings.trigger_magnitude:
        raise InputError(f"{path}: [set]: catalog.min_magnitude is above trigger_magnitude. Lower it.")
    if threshold is not None and settings.is_service and threshold < settings.least_magnitude:
        raise InputError(
            f"{path}: [set]: catalog.min_magnitude = {threshold:g}, but events are downloaded only from "
            f"M {settings.least_magnitude:g}. Lower min_magnitude."
        )
