"""Probabilities, means and quantiles of the counts, from sums that take little memory.

All the sums are of integers, so they are the same in whatever order blocks are added.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from ensemble.forecast.blocks import GROUP
from ensemble.kernels.jit import Floats, Ints
from ensemble.variables import Variable, variable

QUANTILES = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)
_PER_QUESTION = 1 << 32  # more than any count


class Counts(NamedTuple):
    """A question is one horizon with one magnitude."""

    outcomes: Ints
    frequency: Ints
    """Each distinct `question * _PER_QUESTION + count`, ascending, and the catalogs that have it."""
    group_size: int
    groups: int
    """The independent units: whole groups of catalogs that share their parameters, or single catalogs."""
    moments: np.ndarray
    """Over the groups: (sum or sum of squares, of catalogs with an event or of events, horizon, magnitude).

    They are Python's integers, which cannot overflow.
    """

    @classmethod
    def of(cls, count: np.ndarray, *, grouped: bool) -> Self:
        """`count` is shaped (catalog, horizon, magnitude), and starts at the start of a group."""
        by_question = count.reshape(len(count), -1).T
        outcomes, frequency = np.unique(by_question + _first_outcomes(len(by_question))[:, None], return_counts=True)
        size = GROUP if grouped else 1
        groups = len(count) // size
        whole = count[: groups * size].reshape(groups, size, *count.shape[1:])
        totals = np.array([(whole > 0).sum(axis=1), whole.sum(axis=1, dtype=np.int64)])
        if int(totals.max(initial=0)) ** 2 * groups > np.iinfo(np.int64).max:
            totals = totals.astype(object)
        moments = np.array([totals.sum(axis=1), (totals * totals).sum(axis=1)]).astype(object)
        return cls(outcomes, frequency, size, groups, moments)

    @classmethod
    def total(cls, parts: Sequence[Self]) -> Self:
        outcomes, index = np.unique(np.concatenate([each.outcomes for each in parts]), return_inverse=True)
        frequency = np.zeros(len(outcomes), np.int64)
        np.add.at(frequency, index, np.concatenate([each.frequency for each in parts]))
        moments = np.sum([each.moments for each in parts], axis=0)
        return cls(outcomes, frequency, parts[0].group_size, sum(each.groups for each in parts), moments)

    def arrays(self) -> dict[str, np.ndarray]:
        """For a checkpoint."""
        return {name: np.asarray(each) for name, each in self._asdict().items()} | {"moments": self.moments.astype(str)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        moments = np.frompyfunc(int, 1, 1)(arrays["moments"])
        return cls(arrays["outcomes"], arrays["frequency"], int(arrays["group_size"]), int(arrays["groups"]), moments)

    def variables(self) -> dict[str, Variable]:
        shape = self.moments.shape[2:]
        starts = np.searchsorted(self.outcomes, _first_outcomes(shape[0] * shape[1]))[1:]
        counts, frequencies = np.split(self.outcomes % _PER_QUESTION, starts), np.split(self.frequency, starts)
        catalogs = int(frequencies[0].sum())
        probability, mean, quantiles = [], [], []
        for count, frequency in zip(counts, frequencies, strict=True):
            probability.append(frequency[count > 0].sum() / catalogs)
            mean.append((count * frequency).sum() / catalogs)
            quantiles.append(count[np.searchsorted(frequency.cumsum(), np.array(QUANTILES) * catalogs - 1e-6)])
        any_error, mean_error = self._errors(catalogs)
        dims = "horizon", "magnitude"
        return {
            "probability": variable(dims, np.reshape(probability, shape), "chance of one or more"),
            "probability_error": variable(dims, any_error, "Monte Carlo standard error of probability"),
            "expected_count": variable(dims, np.reshape(mean, shape), "mean number of events"),
            "expected_count_error": variable(dims, mean_error, "Monte Carlo standard error of expected_count"),
            "count_quantile": variable(
                (*dims, "quantile"), np.reshape(quantiles, (*shape, -1)), "quantile of the number"
            ),
            "quantile": variable("quantile", np.array(QUANTILES), "probability level"),
        }

    def _errors(self, catalogs: int) -> Floats:
        sums, squares = self.moments.astype(float)
        if self.groups < 2:
            return np.full(sums.shape, np.nan)
        variance = (squares - sums * sums / self.groups).clip(0) / (self.groups - 1)
        return np.sqrt(variance / (self.group_size * catalogs))


def _first_outcomes(questions: int) -> Ints:
    return np.arange(questions, dtype=np.int64) * _PER_QUESTION
