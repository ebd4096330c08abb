"""Probabilities, means and quantiles of the counts, gathered block by block in fixed memory."""

import numpy as np

from ensemble.forecast.blocks import GROUP
from ensemble.kernels.jit import Floats
from ensemble.store.variables import Variable, variable

QUANTILES = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)


class Counts:
    def __init__(self, shape: tuple[int, int], *, grouped: bool) -> None:
        """`grouped` says that groups of catalogs differ in their parameters, and so are the independent units."""
        self._shape = shape
        self._group = GROUP if grouped else 1
        self._histogram = np.zeros((shape[0] * shape[1], 1), np.int64)
        # Over groups, of two totals: the catalogs that have an event, and the events.
        self._sums = np.zeros((2, *shape))
        self._squares = np.zeros((2, *shape))
        self._groups = 0

    def add(self, count: np.ndarray) -> None:
        """`count` is shaped (catalog, horizon, magnitude), and starts at the start of a group."""
        length = max(self._histogram.shape[1], int(count.max()) + 1)
        self._histogram = np.pad(self._histogram, ((0, 0), (0, length - self._histogram.shape[1])))
        for row, column in zip(self._histogram, count.reshape(len(count), -1).T, strict=True):
            row += np.bincount(column, minlength=length)
        groups = len(count) // self._group
        whole = count[: groups * self._group].reshape(groups, self._group, *self._shape)
        totals = np.array([(whole > 0).sum(axis=1), whole.sum(axis=1)], dtype=float)
        self._sums += totals.sum(axis=1)
        self._squares += (totals * totals).sum(axis=1)
        self._groups += groups

    def variables(self) -> dict[str, Variable]:
        histogram = self._histogram.reshape(*self._shape, -1)
        catalogs = int(self._histogram[0].sum())
        below = histogram.cumsum(axis=-1)
        quantiles = [(below < level * catalogs - 1e-6).sum(axis=-1) for level in QUANTILES]
        mean = (histogram * np.arange(histogram.shape[-1])).sum(axis=-1) / catalogs
        any_error, mean_error = self._errors(catalogs)
        dims = "horizon", "magnitude"
        return {
            "probability": variable(dims, histogram[..., 1:].sum(axis=-1) / catalogs, "chance of one or more"),
            "probability_error": variable(dims, any_error, "Monte Carlo standard error of probability"),
            "expected_count": variable(dims, mean, "mean number of events"),
            "expected_count_error": variable(dims, mean_error, "Monte Carlo standard error of expected_count"),
            "count_quantile": variable((*dims, "quantile"), np.stack(quantiles, -1), "quantile of the number"),
            "quantile": variable("quantile", np.array(QUANTILES), "probability level"),
        }

    def _errors(self, catalogs: int) -> Floats:
        if self._groups < 2:
            return np.full((2, *self._shape), np.nan)
        variance = (self._squares - self._sums * self._sums / self._groups).clip(0) / (self._groups - 1)
        return np.sqrt(variance / (self._group * catalogs))
