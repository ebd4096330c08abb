"""The [model] table of `renewal`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.chronology import Era, read_chronology
from ensemble.catalog.observations import Observations
from ensemble.inference.priors import Prior
from ensemble.models.options import ModelOptions

if TYPE_CHECKING:
    from ensemble.models.renewal.model import Renewal


class RenewalOptions(ModelOptions):
    distribution: Literal["lognormal", "bpt", "weibull", "gamma", "exponential"] = "lognormal"
    error: Literal["gaussian", "uniform"] = "gaussian"
    error_sigmas: PositiveFloat = 2.0
    """Standard deviations in a stated Gaussian error, or in half a stated range."""
    era: Era | None = None
    """What the file's years count from, where its header does not say."""
    filter: Literal["osir", "osis", "ssis", "bootstrap"] = "osir"
    particles: int = Field(10_000, ge=10, le=10_000_000)
    open_interval: bool = True

    @field_validator("distribution", "error", "filter", "era", mode="before")
    @classmethod
    def _any_case(cls, given: Any) -> Any:
        if not isinstance(given, str):
            return given
        name = given.lower().replace("_", "-").replace(" ", "-")
        return {"brownian-passage-time": "bpt", "bp": "BP", "ce": "CE", "ad": "CE"}.get(name, name)

    @model_validator(mode="after")
    def _sigmas_apply(self) -> Self:
        if self.error == "uniform" and self.error_sigmas != 2:
            raise ValueError('with error = "uniform" the stated range is the whole window. Remove error_sigmas.')
        return self

    def read(self, source: Any, options: Mapping[str, Any]) -> Catalog:
        return read_chronology(source, options, self.era, self.error_sigmas if self.error == "gaussian" else None)

    def build(self, observations: Observations, priors: Mapping[str, Prior]) -> "Renewal":
        from ensemble.models.renewal.model import Renewal

        return Renewal.of(observations, self, priors)
