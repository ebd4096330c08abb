"""What a watcher writes down, as JSON."""

from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, Field

from ensemble.catalog.durations import Time
from ensemble.watch.clocks import as_name

REGIONAL = "regional"
Status = Literal["active", "taken over", "withdrawn", "finished"]


class Quake(BaseModel, frozen=True):
    time: Time
    longitude: float
    latitude: float
    magnitude: float
    id: str = ""
    place: str = ""


class Target(BaseModel):
    """The events that a forecast is scored by."""

    magnitude: float
    magnitude_step: float
    slope: float = 1.0
    intercept: float = 0.0
    """These two are the job's adjustment of magnitudes."""
    zone: tuple[float, float, float] | None = None
    """Longitude, latitude and radius in km."""
    region: list[float] | dict[str, Any] | None = None


class Outlook(BaseModel):
    """The forecast for one horizon."""

    horizon: str
    expires: Time
    chances: dict[float, float]
    """Of one or more events, by their least magnitude."""
    larger: float | None = None
    """The chance of an event at least as large as the mainshock."""
    counts: tuple[int, int, int] | None = None
    """The 2.5%, 50% and 97.5% quantiles of the number of target events."""


class IssueRecord(BaseModel):
    """issue.json."""

    time: Time
    reason: str
    mainshock: Quake | None
    triggers: list[Time]
    """The origin times of those that it knew."""
    model: str
    catalogs: int
    min_magnitude: float | None = None
    """Of the events that it was fitted to."""
    advisory: list[str]
    shaking: str = ""
    warnings: list[str]
    exports: list[str] = Field(default_factory=list)
    """The names of the exports that it has beside the USGS JSON."""
    target: Target | None
    outlooks: list[Outlook]

    @property
    def name(self) -> str:
        return as_name(self.time)


class CountTable(BaseModel):
    """The distinct numbers of target events, and how many simulated catalogs have each."""

    values: list[int]
    catalogs: list[int]

    def expanded(self) -> np.ndarray:
        return np.repeat(self.values, self.catalogs)


class IssuedCounts(BaseModel):
    """counts.json, by horizon."""

    model: dict[str, CountTable] = Field(default_factory=dict)
    baseline: dict[str, CountTable] = Field(default_factory=dict)


class Verdict(BaseModel):
    """How one model's forecast of a count did."""

    log_score: float
    crps: float
    in_95_range: float
    """From 0 to 1, by the randomised probability integral transform."""


class ScoredOutlook(BaseModel):
    observed: int
    larger_observed: int
    model: Verdict
    baseline: Verdict | None


class Note(BaseModel):
    time: Time
    text: str
    see: str | None = None
    """The name of another series."""


class Failure(BaseModel):
    """Its cause is for the log alone, since it may name what is private."""

    time: Time


class ForecastSeries(BaseModel):
    """series.json: the forecasts after one mainshock, or those of the regional job."""

    name: str
    mainshock: Quake | None
    status: Status = "active"
    notes: list[Note] = Field(default_factory=list)
    ending: Note | None = None
    """Why it is not active."""
    next_due: Time | None = None
    attempts: int = 0
    """Of the issue that is due. One that killed the watcher is counted too."""
    failure: Failure | None = None
    thinned: list[str] = Field(default_factory=list)
    scores: dict[str, dict[str, ScoredOutlook]] = Field(default_factory=dict)
    """By issue and horizon."""
    issues: list[IssueRecord] = Field(default_factory=list, exclude=True)
    """Oldest first. Each is in a folder of its own, and is issued once that folder is there."""

    @property
    def latest(self) -> IssueRecord | None:
        return self.issues[-1] if self.issues else None


class Doubt(BaseModel):
    """A sign that a file is not whole, as the polls have seen it."""

    mark: str
    since: Time
    modified: int
    """Of the file at the last poll."""
    is_settled: bool = False


class FileState(BaseModel):
    """What a watcher remembers of a file: of its last version, and of the last that it believed."""

    options: str = ""
    """How it was read."""
    modified: int = 0
    size: int = -1
    written: Time = None
    """By the watcher's clock."""
    doubts: dict[str, Doubt] = Field(default_factory=dict)
    is_closed: bool = False
    """Whether it ended with a line break."""
    first_event: Time | None = None
    last_row: Time | None = None
    other_unreadable: int = 0
    """The unreadable rows that stood for no known event."""


class SourceState(BaseModel):
    query: str = ""
    """What the local catalog is a copy of."""
    since: Time | None = None
    heard: Time | None = None
    """The catalog is known until then."""
    observed_until: Time | None = None
    """Forecasts are scored until then. For a file it is the last event, which alone shows that the record goes on."""
    changes_since: Time | None = None
    audited: Time | None = None
    file: FileState | None = None


class Announcement(BaseModel):
    """What `after_issue` has last been run for, of one series or of the site as a whole."""

    issue: Time | None = None
    is_withdrawn: bool = False
    digest: str = ""
    time: Time | None = None
    failures: int = 0
    failed: Time | None = None


class WatchState(BaseModel):
    replay: tuple[Time, Time] | None = None
    clock: Time | None = None
    """The time of the last round."""
    source: SourceState = SourceState()
    fault: Failure | None = None
    """Since when the data are stale."""
    held_since: Time | None = None
    announcements: dict[str, Announcement] | None = None


class SiteRecord(BaseModel):
    """site.json, which stays with the site wherever its state is."""

    replay: tuple[Time, Time] | None
