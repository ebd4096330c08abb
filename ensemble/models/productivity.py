"""The productivity k, and the branching ratio that says the same thing on a scale that priors can use.

k trades off against alpha, c and p along a curved ridge. The mean number of direct aftershocks hardly does,
and is known to be near 1. So that number is sampled, unless the job puts a prior on k itself.
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ensemble.catalog.observations import YEAR
from ensemble.core.gutenberg_richter import GutenbergRichter
from ensemble.errors import InputError
from ensemble.inference.parameters import Parameter, Quantity, Range, Values
from ensemble.inference.priors import LogNormal, Normal, Prior
from ensemble.kernels.omori import decay_integrals

LIFETIME = 100 * YEAR
"""Aftershocks are counted over this many days; without a limit, p <= 1 would make them infinite."""

ALPHA_PARAMETER = Parameter(
    "alpha", "growth of productivity with magnitude", "1", Normal(mean=1.8, sd=0.5), Range(0, 10)
)
OMORI_PARAMETERS = (
    Parameter("c", "Omori-Utsu time offset", "day", LogNormal(median=0.01, sigma=1.5), Range(1e-9, 1e3)),
    Parameter("p", "Omori-Utsu exponent", "1", Normal(mean=1.1, sd=0.2), Range(0, 10)),
)
_K = Parameter("k", "productivity at the threshold", "day^(p-1)", LogNormal(median=0.02, sigma=2), Range(0))
_BRANCHING = Parameter(
    "branching_ratio", "mean number of direct aftershocks", "1", LogNormal(median=0.7, sigma=0.6), Range(0)
)
SUBCRITICAL = LogNormal(median=0.7, sigma=0.6, upper=1.0)
"""A prior for the branching ratio. Few events cannot rule out cascades that never end, and those swamp a forecast."""
_WINDOW = np.zeros(1), np.full(1, LIFETIME)


@dataclass(frozen=True)
class Productivity:
    """branching_ratio = k E[e^(alpha m)] times the integral of the decay."""

    parameter: Parameter
    other: Quantity
    magnitudes: GutenbergRichter

    @classmethod
    def chosen_by(cls, priors: Mapping[str, Prior], magnitudes: GutenbergRichter, *, omori: bool = True) -> Self:
        """Without `omori` the decay is e^(-decay_rate t)."""
        if _K.name in priors and _BRANCHING.name in priors:
            raise InputError("[priors]: k and branching_ratio determine each other. Give one of them.")
        k = _K if omori else replace(_K, units="1/day")
        sampled, other = (k, _BRANCHING) if k.name in priors else (_BRANCHING, k)
        return cls(sampled, Quantity(other.name, other.long_name, other.units), magnitudes)

    def log_k(self, values: Values) -> tuple[float, Values]:
        """log k, and its derivatives by the parameters."""
        name = self.parameter.name
        own = math.log(values[name]) if values[name] else -math.inf
        slope = {name: 1 / values[name] if values[name] else 0.0}
        if name == _K.name:
            return own, slope
        log_yield, slopes = self._log_yield(values)
        return own - log_yield, slope | {name: -each for name, each in slopes.items()}

    def derive(self, values: Values) -> Values:
        log_yield = self._log_yield(values)[0]
        factor = math.exp(log_yield if self.parameter.name == _K.name else -log_yield)
        return {self.other.name: values[self.parameter.name] * factor}

    def _log_yield(self, values: Values) -> tuple[float, Values]:
        """log(branching_ratio / k), and its derivatives."""
        sizes, by_alpha, by_b = self.magnitudes.log_mean_productivity(values["alpha"], values["b_value"])
        by_size = {"alpha": by_alpha, "b_value": by_b}
        if rate := values.get("decay_rate"):
            share = -math.expm1(-rate * LIFETIME)
            return sizes + math.log(share / rate), by_size | {"decay_rate": LIFETIME * (1 - share) / share - 1 / rate}
        c, fade = values["c"], 1 / values.get("tau", math.inf)
        log_area, by_c, by_p, by_fade = log_lifetime_area(c, values["p"], fade)
        return sizes + log_area, {"c": by_c / c, "p": by_p, "tau": -by_fade * fade**2} | by_size


@functools.lru_cache(maxsize=8)
def log_lifetime_area(c: float, p: float, fade: float) -> tuple[float, ...]:
    """The log of the decay's integral, and its derivatives by log c, p and fade."""
    area, *slopes = decay_integrals(*_WINDOW, c, p, fade)[:, 0].tolist()
    if not area > 0:
        raise OverflowError("the decay is too steep to integrate")
    return math.log(area), *(slope / area for slope in slopes)
