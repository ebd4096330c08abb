"""The [fit] table."""

from typing import Literal, Self

from pydantic import Field, model_validator

from ensemble.settings import File, Table

_MOST_DRAWS = 100_000_000


class FitTable(Table):
    method: Literal["mcmc", "mle"] = "mcmc"
    chains: int = Field(4, ge=1, le=100_000)
    draws: int = Field(1000, ge=10, le=10_000_000)
    evidence: bool = False
    start_from: File | None = None

    @model_validator(mode="after")
    def _not_too_many_draws(self) -> Self:
        if self.chains * self.draws > _MOST_DRAWS:
            raise ValueError(f"chains times draws is {self.chains * self.draws:,}, and the limit is {_MOST_DRAWS:,}.")
        return self
