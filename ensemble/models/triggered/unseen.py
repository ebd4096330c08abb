"""Sources that are not in the catalog, of which each simulated catalog has at most one."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.arrays import exps, logs
from ensemble.kernels.coefficients import Coefficients
from ensemble.kernels.jit import Floats
from ensemble.kernels.sources import Sources


class UnseenSources(NamedTuple):
    sources: Sources
    """Of kind 0, and older than every observed source."""
    probability: Floats
    """What is left of 1 is that of none."""
    log_rate: Floats
    """Of each one's direct aftershocks at the issue time. The data tell this, so it holds under any parameters."""

    def under(self, coefficients: Coefficients, now: float) -> Sources:
        """With the weights that give them that rate."""
        return self.sources.scaled(exps(self.log_rate - log_rates(coefficients, self.sources, now)))

    def draw(self, coefficients: Coefficients, now: float, rng: np.random.Generator) -> Sources | None:
        picked = np.searchsorted(np.cumsum(self.probability), [rng.random()], side="right")
        return self.under(coefficients, now).take(picked) if picked[0] < self.sources.size else None


def log_rates(coefficients: Coefficients, sources: Sources, now: float) -> Floats:
    """Of the direct aftershocks, anywhere, of sources of kind 0 and weight 1."""
    age = now - sources.time
    log_decay = -coefficients.p * logs(age + math.exp(coefficients.log_c)) - coefficients.taper_rate * age
    return coefficients.log_k + coefficients.alpha * sources.excess + log_decay
