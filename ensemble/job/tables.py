"""The tables of a job file."""

from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    FiniteFloat,
    NonNegativeFloat,
    NonNegativeInt,
    SerializeAsAny,
    field_validator,
    model_validator,
)

from ensemble.catalog.durations import Time, TimeOrId
from ensemble.catalog.observations import Timestamp, isoformat
from ensemble.inference.priors import Prior
from ensemble.inference.settings import FitTable
from ensemble.io.options import ReadOptions
from ensemble.models.registry import table_of
from ensemble.models.table import ModelTable
from ensemble.settings import Earlier, File, Magnitude, Table, TableSource, listed
from ensemble.shaking.settings import ShakingTable
from ensemble.stages.models import roles_of
from ensemble.stages.settings import BacktestTable, ForecastTable, ScoreTable
from ensemble.store.identity import LATER_STAGES

_ORDER = "The order is history_start, start, end, then the end of a test."
OTHERS = "others"
"""In [priors], every parameter that is not named."""


def _region(given: object) -> tuple[float, ...] | Path | dict[str, object]:
    given = getattr(given, "__geo_interface__", given)
    given = given.tolist() if hasattr(given, "tolist") else given
    if isinstance(given, str | Path | dict):
        return given if isinstance(given, dict) else Path(given)
    if isinstance(given, list | tuple) and len(given) == 4 and all(isinstance(x, int | float) for x in given):
        return tuple(map(float, given))
    raise ValueError("give [west, east, south, north] in degrees, or the path of a GeoJSON polygon.")


class Adjustment(Table):
    """Magnitudes become slope * magnitude + intercept, before they are rounded and selected."""

    slope: float = Field(1.0, ge=0.1, le=10)
    intercept: Magnitude = 0.0


class GapTable(Table):
    """A time in which the catalog recorded nothing."""

    start: Time
    end: Time


class CatalogTable(Table, ReadOptions):
    path: Annotated[tuple[File, ...], BeforeValidator(listed)] = ()
    """Empty only when Python hands the events over."""
    min_magnitude: Annotated[Magnitude | None, BeforeValidator(lambda x: None if x == "auto" else x)] = None
    magnitude_step: Annotated[NonNegativeFloat, Field(le=1)] | None = None
    adjust_magnitudes: Adjustment | None = None
    region: Annotated[Any, AfterValidator(lambda x: x if x is None else _region(x))] = None
    min_depth: FiniteFloat | None = None
    max_depth: FiniteFloat | None = None
    """These two are in km. Events without a depth stay."""
    history_start: Time | None = None
    start: Time | None = None
    end: Time | None = None
    mainshock: TimeOrId | None = None
    """For a model of one sequence. By default it is that of the most active sequence."""
    gaps: Annotated[tuple[GapTable, ...] | None, BeforeValidator(lambda x: None if x == "auto" else x)] = None
    """By default they are looked for."""
    injection: TableSource | None = None
    hold_flow: bool | None = None
    """Whether the last rates of the flow, and of any plan, go on."""

    @model_validator(mode="after")
    def _depths_agree(self) -> Self:
        if self.min_depth is not None and self.max_depth is not None and self.min_depth > self.max_depth:
            raise ValueError(f"min_depth = {self.min_depth:g} is more than max_depth = {self.max_depth:g}. Swap them.")
        return self


class Job(Table):
    """A job file's content, checked. Make one with `load_job`."""

    seed: NonNegativeInt = 1
    catalog: CatalogTable = CatalogTable()
    model: SerializeAsAny[ModelTable] = Field(default_factory=lambda: table_of("etas")(name="etas"))
    """If it is not given, a run chooses another where the catalog does not suit this one."""
    priors: dict[str, Prior] = Field(default_factory=dict)
    earlier_priors: dict[str, Earlier] = Field(default_factory=dict)
    """The entries of [priors] that name a store or a job. A run adds what it makes of them to `priors`."""
    fit: FitTable = FitTable()
    forecast: ForecastTable | None = None
    shaking: ShakingTable | None = None
    score: ScoreTable | None = None
    backtest: BacktestTable | None = None

    def recorded(self) -> dict[str, Any]:
        """As a store holds it, which knows the files that the model reads by their checksums."""
        tables = self.model_dump(mode="json", exclude_none=True)
        tables["model"] |= roles_of(self.model, self.priors).fitter.fingerprints()
        return tables

    @model_validator(mode="before")
    @classmethod
    def _without_an_empty_model(cls, given: object) -> object:
        """It states nothing, so the model is still to be chosen."""
        if isinstance(given, dict) and given.get("model") == {}:
            return {name: table for name, table in given.items() if name != "model"}
        return given

    @model_validator(mode="before")
    @classmethod
    def _earlier_apart(cls, given: object) -> object:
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
    def _named_model(cls, given: object) -> object:
        if not isinstance(given, dict):
            return given
        name = given.get("name", "etas")
        return table_of(name).model_validate(given | {"name": name})

    @model_validator(mode="after")
    def _times_agree(self) -> Self:
        return self.with_checked_times()

    def with_checked_times(self) -> Self:
        times = {f"catalog.{key}": getattr(self.catalog, key) for key in ("history_start", "start", "end")}
        self._check_order(times)
        edges: dict[str, Timestamp] = {}
        for number, gap in enumerate(self.catalog.gaps or (), 1):
            edges |= {f"the start of gap {number}": gap.start, f"the end of gap {number}": gap.end}
        self._check_order(edges, "List the gaps oldest first, and join any that touch.")
        for name, test in self.tests.items():
            if self.catalog.end is None:
                raise ValueError(f"[{name}] tests what happened after catalog.end, which is not set. Set it.")
            self._check_order({"catalog.end": self.catalog.end, f"{name}.end": test.end})
        return self

    @model_validator(mode="after")
    def _shaking_has_a_forecast(self) -> Self:
        if self.shaking is not None and self.forecast is None:
            raise ValueError("[shaking] reads the catalogs that [forecast] simulates. Add [forecast].")
        return self

    def _check_order(self, times: Mapping[str, Timestamp | None], remedy: str = _ORDER) -> None:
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
                    f"{late_key} = {isoformat(late)} is not after {early_key} = {isoformat(early)}. {remedy}"
                )

    def __repr__(self) -> str:
        files = ", ".join(path.name for path in self.catalog.path) or "events from Python"
        return f"<Job: {self.model.name} on {files}; {', '.join(self.stages)}>"

    __str__ = __repr__

    def states(self, key: str) -> bool:
        """Whether a dotted key was given a value."""
        name, _, field = key.partition(".")
        table = getattr(self, name)
        if isinstance(table, dict):
            return field in table
        return name in self.model_fields_set and field in table.model_fields_set and getattr(table, field) is not None

    @property
    def allows_gaps(self) -> str:
        """As the model's table says; but the injection's term allows for any."""
        return self.model.allows_gaps if self.catalog.injection is None else "anywhere"

    @property
    def tests(self) -> dict[str, ScoreTable | BacktestTable]:
        """The tables that read the events after `catalog.end`, by name."""
        tables: dict[str, ScoreTable | BacktestTable | None] = {"score": self.score, "backtest": self.backtest}
        return {name: table for name, table in tables.items() if table is not None}

    @property
    def stages(self) -> list[str]:
        return ["fit", *(name for name in LATER_STAGES if getattr(self, name) is not None)]
