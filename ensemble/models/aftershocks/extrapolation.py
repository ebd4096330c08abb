"""Events below the threshold, by Gutenberg-Richter with b near 1."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.core.batch import Batch
from ensemble.core.gutenberg_richter import LN10
from ensemble.core.sequence import Extrapolation
from ensemble.inference.parameters import Values
from ensemble.kernels.arrays import exps
from ensemble.kernels.jit import Floats, Ints

_MOST = 1e9  # counts are stored in 32 bits


class PoissonExtrapolation(Extrapolation):
    """They are Poisson given a catalog's intensity. What they trigger is already part of that."""

    def __init__(self, observations: Observations, b_value: float, b_value_spread: float) -> None:
        self._threshold, self._step = observations.min_magnitude, observations.magnitude_step
        self._b_value, self._spread = b_value, b_value_spread

    @abstractmethod
    def expected(self, batch: Batch, draws: Sequence[tuple[Values, int]], edges: Floats) -> Floats:
        """The integral of each catalog's intensity over the zone between successive edges: (catalog, interval)."""

    def factors(self, levels: Floats) -> Floats:
        below = LN10 * self._below(levels)
        return exps(self._b_value * below + (self._spread * below) ** 2 / 2)

    def smaller_events(
        self, batch: Batch, draws: Sequence[tuple[Values, int]], edges: Floats, levels: Floats, rng: np.random.Generator
    ) -> Ints:
        below, catalogs = self._below(levels), len(batch.sizes)
        if not below.any():
            return np.zeros((catalogs, len(edges) - 1, len(levels)), np.int64)
        # Two streams, so that what is drawn for a catalog does not depend on how many come after it.
        for_slopes, for_counts = rng.spawn(2)
        b_values = (self._b_value + self._spread * for_slopes.standard_normal(catalogs)).clip(0.1)
        more = exps(np.outer(LN10 * b_values, below).ravel()).reshape(catalogs, -1) - 1
        in_band = -np.diff(more, axis=1, append=0.0)
        means = self.expected(batch, draws, edges)[:, :, None] * in_band[:, None, :]
        counts = for_counts.poisson(means.clip(0, _MOST / means[0].size))
        return counts.cumsum(axis=1)[:, :, ::-1].cumsum(axis=2)[:, :, ::-1]

    def _below(self, levels: Floats) -> Floats:
        below = np.maximum(self._threshold - levels, 0.0)
        return self._step * np.floor(below / self._step + 1e-6) if self._step else below
