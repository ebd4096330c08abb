"""Each stage's table in a job file."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, NonNegativeInt, PositiveInt, field_validator

from ensemble.catalog.durations import Span, Time, days_in
from ensemble.settings import File, Table, listed


class FitTable(Table):
    method: Literal["mcmc", "mle"] = "mcmc"
    chains: PositiveInt = 4
    draws: int = Field(1000, ge=10)
    evidence: bool = False
    start_from: File | None = None


class ForecastTable(Table):
    horizons: Annotated[tuple[Span, ...], BeforeValidator(listed), Field(min_length=1)] = ("1d", "7d", "30d")
    magnitudes: Annotated[tuple[float, ...], BeforeValidator(listed), Field(min_length=1)] | None = None
    cell: float = Field(0.1, gt=0, le=30)
    catalogs: PositiveInt = 100_000
    keep_catalogs: NonNegativeInt = 10_000
    max_events: int = Field(100_000, ge=1, le=5_000_000)

    @field_validator("horizons")
    @classmethod
    def _shortest_first(cls, horizons: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(sorted({days_in(each): each for each in horizons}.values(), key=days_in))

    @field_validator("magnitudes")
    @classmethod
    def _smallest_first(cls, magnitudes: tuple[float, ...] | None) -> tuple[float, ...] | None:
        return magnitudes and tuple(sorted(set(magnitudes)))


class ScoreTable(Table):
    end: Time


class BacktestTable(Table):
    end: Time
    horizon: Span = "1d"
    """Also the time from one issue to the next, so that no event is counted twice."""
    refit: Span | None = None
    magnitudes: Annotated[tuple[float, ...], BeforeValidator(listed), Field(min_length=1)] | None = None
    cell: float = Field(0.1, gt=0, le=30)
    catalogs: int = Field(10_000, ge=100, le=1_000_000)
    csep_catalogs: NonNegativeInt = 0

    def forecast(self) -> ForecastTable:
        """Of one issue."""
        return ForecastTable(
            horizons=(self.horizon,),
            magnitudes=self.magnitudes,
            cell=self.cell,
            catalogs=self.catalogs,
            keep_catalogs=0,
        )
