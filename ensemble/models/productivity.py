"""The productivity k, and the branching ratio that says the same thing on a scale that priors can use.

k trades off against alpha, c and p along a curved ridge. The mean number of direct aftershocks hardly does,
and is known to be near 1. So that number is sampled, unless the job puts a prior on k itself.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from ensemble.catalog.observations import YEAR
from ensemble.core.gutenberg_richter import GutenbergRichter, log_mean_productivity
from ensemble.errors import InputError
from ensemble.inference.parameters import Parameter, Quantity, Range, Values
from ensemble.inference.priors import LogNormal, Normal, Prior
from ensemble.kernels.jit import jitable
from ensemble.kernels.omori import decay_integral
from ensemble.kernels.triggering_law import Coefficients

LIFETIME = 100 * YEAR
"""Aftershocks are counted over this many days; without a limit, p <= 1 would make them infinite."""

ALPHA_PARAMETER = Parameter(
    "alpha", "growth of productivity with magnitude", "1", Normal(mean=1.8, sd=0.5), Range(0, 10)
)
OMORI_PARAMETERS = (
    Parameter("c", "Omori-Utsu time offset", "day", LogNormal(median=0.01, sigma=1.5), Range(1e-9, 1e3)),
    Parameter("p", "Omori-Utsu exponent", "1", Normal(mean=1.1, sd=0.2), Range(0, 10), tame_at_upper_limit=True),
)
_K = Parameter("k", "productivity at the threshold", "day^(p-1)", LogNormal(median=0.02, sigma=2), Range(0))
_BRANCHING = Parameter(
    "branching_ratio", "mean number of direct aftershocks", "1", LogNormal(median=0.7, sigma=0.6), Range(0)
)
SUBCRITICAL = LogNormal(median=0.7, sigma=0.6, upper=1.0)
"""A prior for the branching ratio. Few events cannot rule out cascades that never end, and those swamp a forecast."""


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
        sampled = values[name]
        log_sampled = math.log(sampled) if sampled else -math.inf
        gradient = {name: 1 / sampled if sampled else 0.0}
        if name == _K.name:
            return log_sampled, gradient
        log_ratio, d_log_ratio = self._log_ratio(values)
        return log_sampled - log_ratio, gradient | {name: -each for name, each in d_log_ratio.items()}

    def derive(self, values: Values) -> Values:
        log_ratio = self._log_ratio(values)[0]
        factor = math.exp(log_ratio if self.parameter.name == _K.name else -log_ratio)
        return {self.other.name: values[self.parameter.name] * factor}

    def _log_ratio(self, values: Values) -> tuple[float, Values]:
        """log(branching_ratio / k), and its derivatives."""
        log_mean, d_alpha, d_b_value = log_mean_productivity(self.magnitudes, values["alpha"], values["b_value"])
        gradient = {"alpha": d_alpha, "b_value": d_b_value}
        if rate := values.get("decay_rate"):
            share = -math.expm1(-rate * LIFETIME)
            gradient["decay_rate"] = LIFETIME * (1 - share) / share - 1 / rate
            return log_mean + math.log(share / rate), gradient
        integral = log_lifetime_integral(values["c"], values["p"], 1 / values.get("tau", math.inf))
        return log_mean + integral.value, gradient | {"c": integral.d_c, "p": integral.d_p}


class LogDecayIntegral(NamedTuple):
    value: float
    d_c: float
    d_p: float
    d_taper_rate: float


@jitable
def log_lifetime_integral(c: float, p: float, taper_rate: float) -> LogDecayIntegral:
    """The log of the decay's integral over LIFETIME, and its derivatives."""
    integral, d_log_c, d_p, d_taper_rate = decay_integral(LIFETIME, float(c), float(p), taper_rate)
    if not integral > 0:
        return LogDecayIntegral(math.nan, math.nan, math.nan, math.nan)  # the decay is too steep to integrate
    return LogDecayIntegral(math.log(integral), d_log_c / (c * integral), d_p / integral, d_taper_rate / integral)


def share_later_than(lag: float, coefficients: Coefficients) -> float:
    """Of an event's direct aftershocks."""
    c, p, taper_rate = math.exp(coefficients.log_c), coefficients.p, coefficients.taper_rate
    earlier, whole = (decay_integral(days, c, float(p), taper_rate)[0] for days in (lag, LIFETIME))
    return 1 - earlier / whole
