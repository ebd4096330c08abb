"""The keys of [forecast] that are about injection: its plans, and the traffic light."""

from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    Field,
    NonNegativeFloat,
    PlainSerializer,
    PositiveFloat,
    TypeAdapter,
    model_validator,
)

from ensemble.catalog.local import PlaceTable
from ensemble.settings import Magnitude, Table, TableSource
from ensemble.shaking.settings import checked_vs30

MOST_PLANS, MOST_SITES = 12, 200
LIGHTS = "amber", "red"


class PlanTable(Table):
    """By default the forecast's own flow. A number alone is the factor."""

    factor: Annotated[NonNegativeFloat, Field(le=100)] = 1.0
    injection: TableSource | None = None

    @model_validator(mode="before")
    @classmethod
    def _number_alone(cls, given: object) -> object:
        if isinstance(given, int | float):
            return {"factor": given}
        if not isinstance(given, dict | cls):
            raise ValueError('give a factor on the flow, such as 0.5, or a file, as in { injection = "plan.csv" }.')
        return given


USUAL_PLANS = {"go on": PlanTable(), "halve": PlanTable(factor=0.5), "shut in now": PlanTable(factor=0.0)}


class NearSiteTable(PlaceTable):
    name: str = Field(min_length=1, coerce_numbers_to_str=True)
    vs30: Annotated[float, AfterValidator(checked_vs30)] | None = None


_SITES: TypeAdapter[tuple[NearSiteTable, ...]] = TypeAdapter(
    Annotated[tuple[NearSiteTable, ...], Field(min_length=1, max_length=MOST_SITES)]
)
_SOURCE: TypeAdapter[Any] = TypeAdapter(TableSource | None)


def _sites(given: object) -> object:
    return (_SITES if isinstance(given, list | tuple) else _SOURCE).validate_python(given)


def _recorded_sites(sites: Any) -> object:
    return (_SITES if isinstance(sites, tuple) else _SOURCE).dump_python(sites, mode="json", exclude_none=True)


class TrafficLightTable(Table):
    amber: Magnitude | None = None
    red: Magnitude | None = None
    amber_pgv: PositiveFloat | None = None
    red_pgv: PositiveFloat | None = None
    """These two are in cm/s, at any of the sites."""
    sites: Annotated[Any, AfterValidator(_sites), PlainSerializer(_recorded_sites, when_used="json-unless-none")] = None
    """A list, or a file as for [shaking]."""
    depth: Annotated[float, Field(gt=0, le=50)] | None = None
    """Of the events, in km. By default the catalog's median."""

    @property
    def magnitudes(self) -> tuple[float | None, float | None]:
        return self.amber, self.red

    @property
    def velocities(self) -> tuple[float | None, float | None]:
        return self.amber_pgv, self.red_pgv

    @model_validator(mode="after")
    def _thresholds_agree(self) -> Self:
        has_pgv = self.velocities != (None, None)
        if not has_pgv and self.magnitudes == (None, None):
            raise ValueError("give the magnitudes amber and red, or amber_pgv and red_pgv in cm/s.")
        for amber, red in self.magnitudes, self.velocities:
            if amber is not None and red is not None and amber >= red:
                raise ValueError(f"amber at {amber:g} is not below red at {red:g}. Swap them.")
        if has_pgv != (self.sites is not None):
            raise ValueError("amber_pgv or red_pgv, and sites, go together. Give both, or neither.")
        return self
