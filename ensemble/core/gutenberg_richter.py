"""The truncated Gutenberg-Richter distribution, on the catalog's own grid of magnitudes."""

import math
from typing import NamedTuple

from ensemble.catalog.observations import Observations
from ensemble.errors import InputError, SettingError
from ensemble.inference.parameters import Parameter, Range
from ensemble.inference.priors import Normal
from ensemble.kernels.jit import jitable

LN10 = math.log(10)
B_VALUE = Parameter("b_value", "Gutenberg-Richter b-value", "1", Normal(mean=1.0, sd=0.2), Range(0.05, 5.0))
_HIGHEST = 12  # far beyond it, the sums over magnitudes overflow


class GutenbergRichter(NamedTuple):
    """Magnitudes above the threshold, m = 0, step, 2 step, ... below `span`, with probabilities as 10^(-b m).

    A step of 0 makes it continuous.
    """

    threshold: float
    step: float
    span: float
    events: int
    total: float
    """The number of targets, and the sum of their m."""

    @classmethod
    def of(cls, observations: Observations, max_magnitude: float | None) -> "GutenbergRichter":
        threshold, step = observations.min_magnitude, observations.magnitude_step
        if math.isnan(threshold):
            raise SettingError("this model needs magnitudes. Name their column in [catalog.columns].", "columns")
        largest = float(observations.events.magnitude.max(initial=threshold))
        limit = default_max_magnitude(observations) if max_magnitude is None else max_magnitude
        if limit < largest or limit <= threshold:
            raise InputError(
                f"[model]: max_magnitude = {limit:g} is not above the catalog, whose largest event is "
                f"M {largest:g}. Raise it, or remove it."
            )
        if max_magnitude is not None and max_magnitude > _HIGHEST:
            raise InputError(f"[model]: max_magnitude = {limit:g} is beyond any earthquake. Give {_HIGHEST} or less.")
        span = (math.floor((limit - threshold) / step + 1e-6) + 1) * step if step else limit - threshold
        excess = observations.excess[observations.first_target :]
        return cls(float(threshold), float(step), float(span), len(excess), float(excess.sum()))

    @property
    def max_magnitude(self) -> float:
        return round(self.threshold + self.span - self.step, 9)

    def log_likelihood(self, b_value: float) -> tuple[float, float]:
        return log_likelihood(self, b_value)

    def share_above(self, magnitude: float, b_value: float) -> float:
        """The probability that an event's magnitude is at least the given one."""
        excess, beta = max(0.0, magnitude - self.threshold), b_value * LN10
        if self.step:
            excess = math.ceil(excess / self.step - 1e-6) * self.step
        return max(0.0, (math.exp(-beta * excess) - math.exp(-beta * self.span)) / -math.expm1(-beta * self.span))


def default_max_magnitude(observations: Observations) -> float:
    return max(8.0, float(observations.events.magnitude.max(initial=observations.min_magnitude)) + 0.5)


@jitable
def log_likelihood(law: GutenbergRichter, b_value: float) -> tuple[float, float]:
    """Of the targets' magnitudes, as a density per unit of magnitude; and its derivative by b."""
    beta = b_value * LN10
    d_b_value = LN10 * (law.events * _mean(law, beta) - law.total)
    return -beta * law.total - law.events * _log_sum(law, beta), d_b_value


@jitable
def log_mean_productivity(law: GutenbergRichter, alpha: float, b_value: float) -> tuple[float, float, float]:
    """log E[e^(alpha m)], and its derivatives by alpha and by b."""
    beta = b_value * LN10
    weighted_mean = _mean(law, beta - alpha)
    return _log_sum(law, beta - alpha) - _log_sum(law, beta), weighted_mean, LN10 * (_mean(law, beta) - weighted_mean)


@jitable
def _log_sum(law: GutenbergRichter, rate: float) -> float:
    """log of step * sum(e^(-rate m)) over the grid."""
    return math.log(law.span * _exprel(-rate * law.span) / _exprel(-rate * law.step))


@jitable
def _mean(law: GutenbergRichter, rate: float) -> float:
    """The mean of m under probabilities proportional to e^(-rate m)."""
    return law.span * _unit_mean(rate * law.span) - law.step * _unit_mean(rate * law.step)


@jitable
def _exprel(x: float) -> float:
    return math.expm1(x) / x if x else 1.0


@jitable
def _unit_mean(rate: float) -> float:
    """The mean of an exponential distribution cut off at 1."""
    return 0.5 - rate / 12 if abs(rate) < 1e-4 else 1 / rate - 1 / math.expm1(rate)
