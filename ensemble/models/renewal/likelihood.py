"""The marginal likelihood as the general search and sampler see it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ensemble.inference.density import Likelihood
from ensemble.inference.parameters import Parameter, Values
from ensemble.models.renewal.families import Family
from ensemble.models.renewal.filters import DatedRecord, log_likelihood
from ensemble.streams import Stream

_NOISE = 0.2  # standard deviation of the log-likelihood that chains hardly feel


@dataclass(frozen=True, eq=False)
class MarginalLikelihood(Likelihood):
    family: Family
    record: DatedRecord
    parameters: Sequence[Parameter]
    particles: int
    stream: Stream
    common_random_numbers: bool = True
    """Whether all parameter values share their random numbers, as a search needs.

    Otherwise the values' own bits seed the filter. Each proposal of a chain then gets an independent unbiased
    estimate and the current point keeps its own, which is particle marginal Metropolis-Hastings (Andrieu, Doucet
    and Holenstein, 2010) with a density that is a pure function.
    """

    def log_likelihood(self, values: Values) -> tuple[float, None]:
        stream = self.stream
        if not self.common_random_numbers:
            point = np.array([values[name] for name in self.family.names], float)
            for bits in point.view(np.uint64).tolist():
                stream /= bits
        particles = self.particles if self.record.spread.any() else 1
        return log_likelihood(self.family.distribution(values), self.record, particles, stream.generator()), None

    def for_chains(self, values: Values, most: int) -> tuple[Self, float]:
        """With the fewest particles that keep the noise small at these values; and that noise."""
        particles = min(64, most)
        while True:
            trials = [replace(self, particles=particles, stream=self.stream / n) for n in range(24)]
            estimates = np.array([each.log_likelihood(values)[0] for each in trials])
            noise = float(estimates.std(ddof=1)) if np.isfinite(estimates).all() else math.inf
            if noise <= _NOISE or particles == most:
                return replace(self, particles=particles, common_random_numbers=False), noise
            particles = min(2 * particles, most)
