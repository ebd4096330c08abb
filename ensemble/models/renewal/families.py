"""The families of distributions for the time between events: their parameters, default priors and moments."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ensemble.inference.parameters import Parameter, Quantity, Range, Values
from ensemble.inference.priors import LogNormal, Normal
from ensemble.models.renewal.kernels.intervals import BPT, GAMMA, LOGNORMAL, WEIBULL, IntervalDistribution

PRIOR_MEDIAN = 100.0
"""Of the length of intervals, in the record's unit."""
PRIOR_SIGMA = 3.0
"""The standard deviation of its logarithm."""

_LOG_ROOT_TAU = math.log(math.tau) / 2
_MEAN = "mean time between events"
_APERIODICITY = "standard deviation of the intervals over their mean"


def _lognormal(mu: float, sigma: float) -> IntervalDistribution:
    return IntervalDistribution(LOGNORMAL, float(mu), -math.log(sigma) - _LOG_ROOT_TAU, square=1 / (sigma * sigma))


def _brownian_passage_time(mean: float, aperiodicity: float) -> IntervalDistribution:
    half = 0.5 / (aperiodicity * aperiodicity)
    constant = 2 * half - math.log(aperiodicity) - _LOG_ROOT_TAU
    return IntervalDistribution(BPT, math.log(mean), constant, linear=-0.5, rising=half, power=1.0, falling=half)


def _weibull(scale: float, shape: float = 1.0) -> IntervalDistribution:
    return IntervalDistribution(WEIBULL, math.log(scale), math.log(shape), float(shape), rising=1.0, power=float(shape))


def _gamma(mean: float, shape: float) -> IntervalDistribution:
    constant = shape * math.log(shape) - math.lgamma(shape)
    return IntervalDistribution(GAMMA, math.log(mean), constant, float(shape), rising=float(shape), power=1.0)


def _weibull_moments(scale: float, shape: float) -> tuple[float, float]:
    first, second = math.lgamma(1 + 1 / shape), math.lgamma(1 + 2 / shape)
    return scale * math.exp(first), math.sqrt(math.expm1(second - 2 * first))


def _lognormal_moments(mu: float, sigma: float) -> tuple[float, float]:
    return math.exp(mu + sigma * sigma / 2), math.sqrt(math.expm1(sigma * sigma))


class Family(NamedTuple):
    names: tuple[str, ...]
    make: Callable[..., IntervalDistribution]
    moments: Callable[..., tuple[float, float]]
    """The mean and the aperiodicity, from the parameters."""
    guess: Callable[[float, float], tuple[float, ...]]
    """Roughly the inverse of `moments`."""

    def distribution(self, values: Values) -> IntervalDistribution:
        return self.make(*(values[name] for name in self.names))

    def describe(self, values: Values) -> dict[str, float]:
        mean, aperiodicity = self.moments(*(values[name] for name in self.names))
        return {"mean_interval": mean, "aperiodicity": aperiodicity}

    def parameters(self, unit: str) -> list[Parameter]:
        """The priors do not depend on the data, and say about the same in every family, so evidences compare."""
        length = LogNormal(median=PRIOR_MEDIAN, sigma=PRIOR_SIGMA)
        length_range = Range(0.0)
        spread = LogNormal(median=0.5, sigma=0.7)
        spread_range = Range(0.001, 10.0)
        if self.make is _gamma:
            shape = LogNormal(median=4.0, sigma=1.4)
            shape_range = Range(0.05, 1e5)
        else:
            shape = LogNormal(median=2.0, sigma=0.75)
            shape_range = Range(0.1, 1000.0)
        centre = Normal(mean=math.log(PRIOR_MEDIAN), sd=PRIOR_SIGMA)
        every = [
            Parameter("mu", f"mean of ln(interval / {unit})", "1", centre),
            Parameter("sigma", "standard deviation of ln(interval)", "1", spread, spread_range),
            Parameter("mean_interval", _MEAN, unit, length, length_range),
            Parameter("aperiodicity", _APERIODICITY, "1", spread, spread_range),
            Parameter("scale", "scale of the intervals", unit, length, length_range),
            Parameter("shape", "shape of the law of intervals", "1", shape, shape_range),
        ]
        return [each for each in every if each.name in self.names]

    def derived(self, unit: str) -> list[Quantity]:
        both = Quantity("mean_interval", _MEAN, unit), Quantity("aperiodicity", _APERIODICITY, "1")
        return [each for each in both if each.name not in self.names]


FAMILIES = {
    "lognormal": Family(
        ("mu", "sigma"),
        _lognormal,
        _lognormal_moments,
        lambda mean, aperiodicity: (
            math.log(mean) - math.log1p(aperiodicity * aperiodicity) / 2,
            math.sqrt(math.log1p(aperiodicity * aperiodicity)),
        ),
    ),
    "bpt": Family(("mean_interval", "aperiodicity"), _brownian_passage_time, lambda *both: both, lambda *both: both),
    "weibull": Family(
        ("scale", "shape"), _weibull, _weibull_moments, lambda mean, aperiodicity: (mean, 1.1 / aperiodicity)
    ),
    "gamma": Family(
        ("mean_interval", "shape"),
        _gamma,
        lambda mean, shape: (mean, 1 / math.sqrt(shape)),
        lambda mean, aperiodicity: (mean, 1 / (aperiodicity * aperiodicity)),
    ),
    "exponential": Family(("mean_interval",), _weibull, lambda mean: (mean, 1.0), lambda mean, aperiodicity: (mean,)),
}
