"""The laws of the time between events: their parameters, default priors and moments."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ensemble.inference.parameters import Parameter, Quantity, Range, Values
from ensemble.inference.priors import LogNormal, Normal
from ensemble.kernels.intervals import GAMMA, LOGNORMAL, PASSAGE, WEIBULL, Law

TYPICAL, BREADTH = 100.0, 3.0
"""The prior on the length of intervals: its median in the record's unit, and the deviation of its logarithm."""

_LOG_ROOT_TAU = math.log(math.tau) / 2
_MEAN, _APERIODICITY = "mean time between events", "standard deviation of the intervals over their mean"


def _lognormal(mu: float, sigma: float) -> Law:
    return Law(LOGNORMAL, float(mu), -math.log(sigma) - _LOG_ROOT_TAU, square=1 / (sigma * sigma))


def _passage(mean: float, aperiodicity: float) -> Law:
    half = 0.5 / (aperiodicity * aperiodicity)
    return Law(PASSAGE, math.log(mean), 2 * half - math.log(aperiodicity) - _LOG_ROOT_TAU, -0.5, 0.0, half, 1.0, half)


def _weibull(scale: float, shape: float = 1.0) -> Law:
    return Law(WEIBULL, math.log(scale), math.log(shape), float(shape), rising=1.0, power=float(shape))


def _gamma(mean: float, shape: float) -> Law:
    constant = shape * math.log(shape) - math.lgamma(shape)
    return Law(GAMMA, math.log(mean), constant, float(shape), rising=float(shape), power=1.0)


def _weibull_moments(scale: float, shape: float) -> tuple[float, float]:
    first, second = math.lgamma(1 + 1 / shape), math.lgamma(1 + 2 / shape)
    return scale * math.exp(first), math.sqrt(math.expm1(second - 2 * first))


def _lognormal_moments(mu: float, sigma: float) -> tuple[float, float]:
    return math.exp(mu + sigma * sigma / 2), math.sqrt(math.expm1(sigma * sigma))


class Family(NamedTuple):
    names: tuple[str, ...]
    make: Callable[..., Law]
    moments: Callable[..., tuple[float, float]]
    """The mean and the aperiodicity, from the parameters."""
    guess: Callable[[float, float], tuple[float, ...]]
    """Roughly the inverse of `moments`."""

    def law(self, values: Values) -> Law:
        return self.make(*(values[name] for name in self.names))

    def describe(self, values: Values) -> dict[str, float]:
        mean, aperiodicity = self.moments(*(values[name] for name in self.names))
        return {"mean_interval": mean, "aperiodicity": aperiodicity}

    def parameters(self, unit: str) -> list[Parameter]:
        """The priors do not depend on the data, and say about the same under every law, so evidences compare."""
        length, lengths = LogNormal(median=TYPICAL, sigma=BREADTH), Range(0.0)
        spread, spreads = LogNormal(median=0.5, sigma=0.7), Range(0.001, 10.0)
        if self.make is _gamma:
            shape, shapes = LogNormal(median=4.0, sigma=1.4), Range(0.05, 1e5)
        else:
            shape, shapes = LogNormal(median=2.0, sigma=0.75), Range(0.1, 1000.0)
        centre = Normal(mean=math.log(TYPICAL), sd=BREADTH)
        every = [
            Parameter("mu", f"mean of ln(interval / {unit})", "1", centre),
            Parameter("sigma", "standard deviation of ln(interval)", "1", spread, spreads),
            Parameter("mean_interval", _MEAN, unit, length, lengths),
            Parameter("aperiodicity", _APERIODICITY, "1", spread, spreads),
            Parameter("scale", "scale of the intervals", unit, length, lengths),
            Parameter("shape", "shape of the law of intervals", "1", shape, shapes),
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
        lambda mean, ratio: (math.log(mean) - math.log1p(ratio * ratio) / 2, math.sqrt(math.log1p(ratio * ratio))),
    ),
    "bpt": Family(("mean_interval", "aperiodicity"), _passage, lambda *both: both, lambda *both: both),
    "weibull": Family(("scale", "shape"), _weibull, _weibull_moments, lambda mean, ratio: (mean, 1.1 / ratio)),
    "gamma": Family(
        ("mean_interval", "shape"),
        _gamma,
        lambda mean, shape: (mean, 1 / math.sqrt(shape)),
        lambda mean, ratio: (mean, 1 / (ratio * ratio)),
    ),
    "exponential": Family(("mean_interval",), _weibull, lambda mean: (mean, 1.0), lambda mean, ratio: (mean,)),
}
