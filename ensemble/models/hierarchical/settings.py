"""The options of the hierarchical model."""

from typing import Literal

from pydantic import Field, PositiveFloat, PositiveInt, field_validator

from ensemble.catalog.durations import Period
from ensemble.settings import Cell, Earlier, Table


class HierarchicalSettings(Table):
    cell: Cell | None = None
    """Degrees. By default a round size that gives at most 25 cells a side."""
    step: PositiveFloat | None = None
    """Days. By default a month, if that gives 50 to 600 steps."""
    depths: tuple[float, ...] = ()
    """Km: the boundaries between layers of cells."""
    completeness: tuple[Period, ...] = ()
    background: Literal["field", "uniform"] = "field"
    short_term: bool = True
    stable: bool = True
    """Whether the short-term weights are scaled so that the term cannot run away. The paper's are not."""
    strain: bool = True
    cycle: PositiveFloat | tuple[tuple[PositiveFloat, ...], ...] | None = None
    """The long-term period in days: one, or a row for each latitude from the south."""
    earlier: Earlier | None = None
    warmup: int = Field(200, ge=20, le=1_000_000)
    thin: PositiveInt = 100
    antithetic: bool = False

    @field_validator("depths")
    @classmethod
    def _shallowest_first(cls, depths: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(set(depths)))
