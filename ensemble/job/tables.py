"""The tables of a job file."""

from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    SerializeAsAny,
    field_validator,
    model_validator,
)

from ensemble.catalog.moments import Time, days_in
from ensemble.catalog.observations import show
from ensemble.catalog.options import ReadOptions
from ensemble.inference.priors import Prior
from ensemble.models import MODELS, options_of
from ensemble.models.options import ModelOptions
from ensemble.settings import Earlier, File, Table, unknown

OTHERS = "others"
"""In [priors], every parameter that is not named."""


def _span(given: Any) -> str:
    text = f"{given:g}d" if isinstance(given, int | float) else str(given).replace(" ", "").lower()
    days_in(text)
    return text


def _region(given: Any) -> tuple[float, ...] | Path | dict[str, Any]:
    if isinstance(given, str | Path | dict):
        return given if isinstance(given, dict) else Path(given)
    if isinstance(given, list | tuple) and len(given) == 4 and all(isinstance(x, int | float) for x in given):
        return tuple(map(float, given))
    raise ValueError("give [west, east, south, north] in degrees, or the path of a GeoJSON polygon.")


def _listed(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


Span = Annotated[str, BeforeValidator(_span)]


class Adjustment(Table):
    """Magnitudes become slope * magnitude + intercept, before they are rounded and selected."""

    slope: PositiveFloat = 1.0
    intercept: float = 0.0


class CatalogTable(Table, ReadOptions):
    path: Annotated[tuple[File, ...], BeforeValidator(_listed)] = ()
    """Empty only when Python hands the events over."""
    min_magnitude: Annotated[float | None, BeforeValidator(lambda x: None if x == "auto" else x)] = None
    magnitude_step: Annotated[NonNegativeFloat, Field(le=1)] | None = None
    adjust_magnitudes: Adjustment | None = None
    region: Annotated[Any, AfterValidator(lambda x: x if x is None else _region(x))] = None
    history_start: Time | None = None
    start: Time | None = None
    end: Time | None = None


class FitTable(Table):
    method: Literal["mcmc", "mle"] = "mcmc"
    chains: PositiveInt = 4
    draws: int = Field(1000, ge=10)
    evidence: bool = False
    start_from: File | None = None


class ForecastTable(Table):
    horizons: Annotated[tuple[Span, ...], BeforeValidator(_listed), Field(min_length=1)] = ("1d", "7d", "30d")
    magnitudes: Annotated[tuple[float, ...], BeforeValidator(_listed), Field(min_length=1)] | None = None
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
    magnitudes: Annotated[tuple[float, ...], BeforeValidator(_listed), Field(min_length=1)] | None = None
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


class Job(Table):
    """A job file's content, checked. Make one with `load_job`."""

    seed: NonNegativeInt = 1
    catalog: CatalogTable = CatalogTable()
    model: SerializeAsAny[ModelOptions] = Field(default_factory=lambda: options_of("etas")(name="etas"))
    priors: dict[str, Prior] = Field(default_factory=dict)
    earlier_priors: dict[str, Earlier] = Field(default_factory=dict)
    """The entries of [priors] that name a store or a job. A run adds what it makes of them to `priors`."""
    fit: FitTable = FitTable()
    forecast: ForecastTable | None = None
    score: ScoreTable | None = None
    backtest: BacktestTable | None = None

    @model_validator(mode="before")
    @classmethod
    def _earlier_apart(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not isinstance(priors := given.get("priors"), dict):
            return given
        for key in Earlier.model_fields.keys() & priors.keys():
            raise ValueError(f'priors.{key}: say which priors come from it, as in {OTHERS} = {{ {key} = "PATH" }}.')
        earlier = {
            name: each for name, each in priors.items() if isinstance(each, dict) and each.keys() & {"store", "job"}
        }
        stated = {name: each for name, each in priors.items() if name not in earlier}
        return given | {"priors": stated, "earlier_priors": given.get("earlier_priors", {}) | earlier}

    @field_validator("model", mode="before")
    @classmethod
    def _named_model(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        name = given.get("name", "etas")
        if not isinstance(name, str) or name not in MODELS:
            raise ValueError(unknown("model", name, list(MODELS)))
        return options_of(name).model_validate(given | {"name": name})

    @model_validator(mode="after")
    def _times_agree(self) -> Self:
        times = {f"catalog.{key}": getattr(self.catalog, key) for key in ("history_start", "start", "end")}
        self._check_order(times)
        for name, test in (("score", self.score), ("backtest", self.backtest)):
            if test is not None:
                if self.catalog.end is None:
                    raise ValueError(f"[{name}] tests what happened after catalog.end, which is not set. Set it.")
                self._check_order({"catalog.end": self.catalog.end, f"{name}.end": test.end})
        return self

    def _check_order(self, times: dict[str, Any]) -> None:
        given = [(key, time) for key, time in times.items() if time is not None]
        for key, time in given:
            if isinstance(time, float) and self.catalog.time_unit is None:
                raise ValueError(
                    f"{key} = {time:g} is a plain number. Write a date such as 2019-07-07, or set "
                    "catalog.time_unit if the catalog's times are numbers."
                )
            if not isinstance(time, float) and self.catalog.time_unit is not None:
                raise ValueError(f"{key} is a date, but with catalog.time_unit set, times are plain numbers.")
        for (early_key, early), (late_key, late) in pairwise(given):
            if late < early or (late == early and late_key != "catalog.start"):
                raise ValueError(
                    f"{late_key} = {show(late)} is not after {early_key} = {show(early)}. The order is "
                    "history_start, start, end, then the end of a test."
                )

    @property
    def stages(self) -> list[str]:
        return ["fit", *(name for name in ("forecast", "score", "backtest") if getattr(self, name) is not None)]
