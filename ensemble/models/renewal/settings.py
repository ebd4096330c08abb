"""The options of the renewal model."""

from typing import Literal, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from ensemble.io.chronology import Era
from ensemble.settings import Table


class RenewalSettings(Table):
    distribution: Literal["lognormal", "bpt", "weibull", "gamma", "exponential"] = "lognormal"
    error: Literal["gaussian", "uniform", "triangular", "tabulated"] = "gaussian"
    error_sigmas: PositiveFloat = 2.0
    """Standard deviations in a stated Gaussian error, or in half a stated range."""
    era: Era | None = None
    """What the file's years count from, where its header does not say."""
    filter: Literal["osir", "osis", "ssis", "bootstrap"] = "osir"
    particles: int = Field(10_000, ge=10, le=10_000_000)
    open_interval: bool = True
    event_size: str | None = None
    """What the record's events have in common, in words, such as "about M 6"."""

    @field_validator("distribution", "error", "filter", "era", mode="before")
    @classmethod
    def _any_case(cls, given: object) -> object:
        if not isinstance(given, str):
            return given
        name = given.lower().replace("_", "-").replace(" ", "-")
        return {"brownian-passage-time": "bpt", "bp": "BP", "ce": "CE", "ad": "CE"}.get(name, name)

    @model_validator(mode="after")
    def _sigmas_apply(self) -> Self:
        if self.error != "gaussian" and self.error_sigmas != 2:
            raise ValueError(f'with error = "{self.error}" the stated range is the whole window. Remove error_sigmas.')
        return self
