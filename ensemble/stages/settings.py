"""Each stage's table in a job file."""

from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeInt,
    PositiveInt,
    field_validator,
    model_validator,
)

from ensemble.catalog.durations import Span, Time, days_in
from ensemble.catalog.region import Region
from ensemble.settings import File, Table, listed

_SEQUENCE_CELLS = 0.005, 0.01, 0.02, 0.025, 0.04, 0.05, 0.1, 0.2, 0.25, 0.4, 0.5, 1.0, 2.0, 5.0
_CELLS_OF_A_SEQUENCE = 5000


def _shortest_first(spans: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(sorted({days_in(each): each for each in spans}.values(), key=days_in))


Spans = Annotated[tuple[Span, ...], BeforeValidator(listed), Field(min_length=1), AfterValidator(_shortest_first)]


class FitTable(Table):
    method: Literal["mcmc", "mle"] = "mcmc"
    chains: PositiveInt = 4
    draws: int = Field(1000, ge=10)
    evidence: bool = False
    start_from: File | None = None


class ForecastTable(Table):
    horizons: Spans = ("1d", "7d", "30d")
    magnitudes: Annotated[tuple[float, ...], BeforeValidator(listed), Field(min_length=1)] | None = None
    cell: float = Field(0.1, gt=0, le=30)
    catalogs: int = Field(100_000, ge=1, le=10**12)
    keep_catalogs: NonNegativeInt = 10_000
    max_events: int = Field(100_000, ge=1, le=5_000_000)

    @field_validator("magnitudes")
    @classmethod
    def _smallest_first(cls, magnitudes: tuple[float, ...] | None) -> tuple[float, ...] | None:
        return magnitudes and tuple(sorted(set(magnitudes)))


def sequence_cell(area: Region) -> float:
    """The default `cell` for the area of one sequence."""
    west, east, south, north = area.bounds
    return next(size for size in _SEQUENCE_CELLS if (east - west) * (north - south) / size**2 <= _CELLS_OF_A_SEQUENCE)


class ScoreTable(Table):
    end: Time


class MainshocksTable(Table):
    """A backtest that issues after each mainshock."""

    min_magnitude: float
    max_depth: float | None = None
    lags: Spans = ("1h", "6h", "1d", "7d")
    horizons: Spans = ("1d", "7d", "30d")


class BacktestTable(Table):
    end: Time
    horizon: Span = "1d"
    """Also the time from one issue to the next, so that no event is counted twice."""
    refit: Span | None = None
    magnitudes: Annotated[tuple[float, ...], BeforeValidator(listed), Field(min_length=1)] | None = None
    cell: float = Field(0.1, gt=0, le=30)
    catalogs: int = Field(10_000, ge=100, le=1_000_000)
    csep_catalogs: NonNegativeInt = 0
    mainshocks: MainshocksTable | None = None

    @model_validator(mode="after")
    def _one_schedule(self) -> Self:
        if self.mainshocks and (self.horizon != "1d" or self.refit or self.csep_catalogs):
            raise ValueError("with mainshocks, remove horizon, refit and csep_catalogs. Set mainshocks.horizons.")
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
