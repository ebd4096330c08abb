"""Priors that stand for a sample, such as an earlier period's posterior (Fan and Kuo, 2004)."""

import math

import numpy as np

from ensemble.inference.optimisers import GOLDEN, golden_section
from ensemble.inference.priors import Gamma, Normal
from ensemble.kernels.jit import Floats

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_TOLERANCE = 1e-4  # of the logarithm of the width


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
    lower, upper = -4.0, min(1.0, math.log(2.5 * mean / sd)) if positive else 1.0
    steps = math.ceil(math.log(_TOLERANCE / (upper - lower), GOLDEN))
    return candidate(golden_section(lambda log_width: -misfit(log_width), lower, upper, steps).middle)


def _rounded(value: float) -> float:
    return float(f"{value:.8g}")
