"""Priors that stand for a sample, such as an earlier period's posterior (Fan and Kuo, 2004)."""

import math
from collections.abc import Callable

import numpy as np

from ensemble.inference.priors import Gamma, Normal
from ensemble.kernels.jit import Floats

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_GOLDEN = (math.sqrt(5) - 1) / 2


def matched(sample: Floats, *, positive: bool) -> Gamma | Normal:
    """The gamma distribution, or else the normal one, with the sample's mean and the closest quantiles."""
    mean = float(sample.mean())
    sd = float(sample.std())
    quantiles = np.quantile(sample, LEVELS).tolist()

    def candidate(log_width: float) -> Gamma | Normal:
        width = sd * math.exp(log_width)
        if positive:
            return Gamma(shape=_rounded((mean / width) ** 2), rate=_rounded(mean / width**2))
        return Normal(mean=_rounded(mean), sd=_rounded(width))

    def misfit(log_width: float) -> float:
        trial = candidate(log_width)
        return sum((trial.quantile(level) - each) ** 2 for level, each in zip(LEVELS, quantiles, strict=True))

    # A gamma much wider than its mean has all its quantiles near 0, which is a second, false minimum.
    return candidate(_golden_section(misfit, -4.0, min(1.0, math.log(2.5 * mean / sd)) if positive else 1.0))


def _golden_section(function: Callable[[float], float], low: float, high: float) -> float:
    while high - low > 1e-4:
        left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
        low, high = (low, right) if function(left) < function(right) else (left, high)
    return (low + high) / 2


def _rounded(value: float) -> float:
    return float(f"{value:.8g}")
