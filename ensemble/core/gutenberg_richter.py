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
    bend: float = math.inf
    upper_b_value: float = 1.0
    """From the bend on, the law has this b-value instead. `events` and `total` then count only what lies below it."""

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
        excess = max(0.0, magnitude - self.threshold)
        if self.step:
            excess = math.ceil(excess / self.step - 1e-6) * self.step
        reaching, beyond = (e_folds(self, b_value * LN10, each) for each in (excess, self.span))
        return max(0.0, (math.exp(-reaching) - math.exp(-beyond)) / -math.expm1(-beyond))


def default_max_magnitude(observations: Observations) -> float:
    return max(8.0, float(observations.events.magnitude.max(initial=observations.min_magnitude)) + 0.5)


@jitable
def e_folds(law: GutenbergRichter, beta: float, excess: float) -> float:
    """Minus the log of the share of events from so far above the threshold, were the law not truncated."""
    return beta * min(excess, law.bend) + law.upper_b_value * LN10 * max(excess - law.bend, 0.0)


@jitable
def excess_at(law: GutenbergRichter, beta: float, folds: float) -> float:
    """The inverse of `e_folds`."""
    lower = folds * (1 / beta)
    return lower if lower < law.bend else law.bend + (folds - beta * law.bend) * (1 / (law.upper_b_value * LN10))


@jitable
def log_likelihood(law: GutenbergRichter, b_value: float) -> tuple[float, float]:
    """Of the targets' magnitudes, as a density per unit of magnitude; and its derivative by b.

    With a bend, those above it count only as having reached it.
    """
    beta = b_value * LN10
    if law.bend < law.span:
        log_density, slope = _log_first_density(law.step, beta)
    else:
        log_density, slope = -_log_sum(law.span, law.step, beta), _mean(law.span, law.step, beta)
    return law.events * log_density - beta * law.total, LN10 * (law.events * slope - law.total)


@jitable
def log_mean_productivity(law: GutenbergRichter, alpha: float, b_value: float) -> tuple[float, float, float]:
    """log E[e^(alpha m)], and its derivatives by alpha and by b."""
    beta, upper_beta, step = b_value * LN10, law.upper_b_value * LN10, law.step
    bend = min(law.bend, law.span)
    log_density, slope = _log_first_density(step, beta)
    lower, upper = math.exp(log_density + _log_sum(bend, step, beta - alpha)), 0.0
    lower_mean, upper_mean = _mean(bend, step, beta - alpha), bend + _mean(law.span - bend, step, upper_beta - alpha)
    if bend < law.span:
        log_upper = _log_first_density(step, upper_beta)[0] + _log_sum(law.span - bend, step, upper_beta - alpha)
        upper = math.exp((alpha - beta) * bend + log_upper)
    total, beyond = lower + upper, e_folds(law, beta, law.span)
    d_beta = (lower * (slope - lower_mean) - upper * bend) / total - bend / math.expm1(beyond)
    return math.log(total / -math.expm1(-beyond)), (lower * lower_mean + upper * upper_mean) / total, LN10 * d_beta


@jitable
def _log_first_density(step: float, beta: float) -> tuple[float, float]:
    """At the threshold, of a law that is not truncated; and its derivative by beta."""
    return math.log(beta * _exprel(-beta * step)), 1 / beta - step * _unit_mean(beta * step)


@jitable
def _log_sum(span: float, step: float, rate: float) -> float:
    """log of step * sum(e^(-rate m)) over the grid below the span."""
    return math.log(span * _exprel(-rate * span) / _exprel(-rate * step))


@jitable
def _mean(span: float, step: float, rate: float) -> float:
    """The mean of those m under probabilities proportional to e^(-rate m)."""
    return span * _unit_mean(rate * span) - step * _unit_mean(rate * step)


@jitable
def _exprel(x: float) -> float:
    return math.expm1(x) / x if x else 1.0


@jitable
def _unit_mean(rate: float) -> float:
    """The mean of an exponential distribution cut off at 1."""
    return 0.5 - rate / 12 if abs(rate) < 1e-4 else 1 / rate - 1 / math.expm1(rate)
