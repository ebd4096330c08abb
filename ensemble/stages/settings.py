"""Each stage's table in a job file."""

from typing import Annotated, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeInt,
    model_validator,
)

from ensemble.catalog.durations import Span, Time, days_in
from ensemble.catalog.region import Region
from ensemble.settings import Cell, Magnitude, Table, TableSource, listed
from ensemble.stages.injection_settings import MOST_PLANS, PlanTable, TrafficLightTable

MOST_EVENTS_IN_A_CATALOG = 5_000_000
_MOST_QUESTIONS = 1000  # horizons, and likewise magnitudes
_SEQUENCE_CELLS = 0.005, 0.01, 0.02, 0.025, 0.04, 0.05, 0.1, 0.2, 0.25, 0.4, 0.5, 1.0, 2.0, 5.0
_CELLS_OF_A_SEQUENCE = 5000


def _shortest_first(spans: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(sorted({days_in(each): each for each in spans}.values(), key=days_in))


_Listed = BeforeValidator(listed), Field(min_length=1, max_length=_MOST_QUESTIONS)
Spans = Annotated[tuple[Span, ...], *_Listed, AfterValidator(_shortest_first)]
Magnitudes = Annotated[tuple[Magnitude, ...], *_Listed, AfterValidator(lambda each: tuple(sorted(set(each))))]


class ForecastTable(Table):
    """The values here are the usual ones. `job.defaults.forecast` replaces those that do not suit a catalog."""

    horizons: Spans = ("1d", "7d", "30d")
    magnitudes: Magnitudes | None = None
    cell: Cell = 0.1
    catalogs: int = Field(100_000, ge=1, le=10**9)
    keep_catalogs: NonNegativeInt = 10_000
    max_events: int = Field(100_000, ge=1, le=MOST_EVENTS_IN_A_CATALOG)
    injection: TableSource | None = None
    """The flow from the issue time on. By default it is that of `catalog.injection`."""
    plans: Annotated[dict[str, PlanTable], Field(min_length=1, max_length=MOST_PLANS)] | None = None
    traffic_light: TrafficLightTable | None = None


def sequence_cell(area: Region) -> float:
    """The default `cell` for the area of one sequence."""
    west, east, south, north = area.bounds
    return next(size for size in _SEQUENCE_CELLS if (east - west) * (north - south) / size**2 <= _CELLS_OF_A_SEQUENCE)


class ScoreTable(Table):
    end: Time
    magnitude: Magnitude | None = None
    """Only events of at least this are scored. Smaller ones still trigger."""


class MainshocksTable(Table):
    """A backtest that issues after each mainshock."""

    min_magnitude: Magnitude
    max_depth: float | None = None
    lags: Spans = ("1h", "6h", "1d", "7d")
    horizons: Spans = ("1d", "7d", "30d")


class BacktestTable(Table):
    end: Time
    horizon: Span = "1d"
    """Also the time from one issue to the next, so that no event is counted twice."""
    refit: Span | None = None
    magnitudes: Magnitudes | None = None
    cell: Cell = 0.1
    catalogs: int = Field(10_000, ge=100, le=1_000_000)
    csep_catalogs: NonNegativeInt = 0
    keep_maps: bool | None = None
    mainshocks: MainshocksTable | None = None

    @model_validator(mode="after")
    def _one_schedule(self) -> Self:
        if self.mainshocks and (self.horizon != "1d" or self.refit or self.csep_catalogs or self.keep_maps):
            raise ValueError(
                "with mainshocks, remove horizon, refit, csep_catalogs and keep_maps. Set mainshocks.horizons."
            )
        return self

    def forecast(self) -> ForecastTable:
        """Of one issue."""
        return ForecastTable(
            horizons=self.mainshocks.horizons if self.mainshocks else (self.horizon,),
            magnitudes=self.magnitudes,
            cell=self.cell,
            catalogs=self.catalogs,
            keep_catalogs=0,
        )
