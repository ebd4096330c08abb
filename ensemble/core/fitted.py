"""A model with its draws, and all else that was estimated."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from ensemble.catalog.observations import Observations
from ensemble.core.model import ModelBase
from ensemble.inference.parameters import Values

M = TypeVar("M", bound=ModelBase)


@dataclass(frozen=True, eq=False)
class FittedModel(Generic[M]):
    """It is made from a fit's groups alone, and so is the same from memory as from a store."""

    model: M
    draws: Sequence[Values]
    """Of the posterior, one chain after another; or the maximum-likelihood estimate alone."""
    mle: Values | None
    converged: bool
    build: Callable[[Observations], M]
    """The same model with the same priors, unfitted, on other observations."""

    @property
    def medians(self) -> dict[str, float]:
        return self.model.medians(self.draws)
