"""A record of uncertain dates, and the particle filters that assimilate it."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.arrays import normal_quantiles
from ensemble.kernels.jit import Floats
from ensemble.models.renewal.kernels.dating import tabulated_quantiles
from ensemble.models.renewal.kernels.filtering import BELOW_A_THIRD, IN_ORDER, NEVER, condition_on_survival, run_filter
from ensemble.models.renewal.kernels.intervals import IntervalDistribution, log_densities


class FilterMethod(NamedTuple):
    optimal_proposal: bool
    resampling: int


FILTERS = {
    "osir": FilterMethod(optimal_proposal=True, resampling=BELOW_A_THIRD),
    "osis": FilterMethod(optimal_proposal=True, resampling=NEVER),
    "ssis": FilterMethod(optimal_proposal=False, resampling=NEVER),
    "bootstrap": FilterMethod(optimal_proposal=False, resampling=BELOW_A_THIRD),
    "ordered": FilterMethod(optimal_proposal=True, resampling=IN_ORDER),
}
"""The last serves searches, chains and forecasts."""

_NO_HISTORY = np.empty((0, 2, 0))
_NO_TABLE = np.empty((0, 0))


class DatedRecord(NamedTuple):
    """Events in the order in which they happened, which overlapping dates need not follow."""

    dates: Floats
    spread: Floats
    """The standard deviation of a Gaussian error, or half the range of any other; 0 for an exact date."""
    gaussian: bool
    censored_at: float | None = None
    """The end of the open interval."""
    knots: Floats = _NO_TABLE
    heights: Floats = _NO_TABLE
    """For errors that are neither Gaussian nor uniform, each event's density of its true date less the stated one."""

    def part(self, events: slice) -> "DatedRecord":
        return self._replace(
            dates=self.dates[events], spread=self.spread[events], knots=self.knots[events], heights=self.heights[events]
        )

    def error_quantiles(self, event: int, levels: Floats) -> Floats:
        """Of the true date less the stated one, from the dating alone."""
        if len(self.knots) and self.spread[event]:
            return tabulated_quantiles(self.knots[event], self.heights[event], levels)
        return self.spread[event] * (normal_quantiles(levels) if self.gaussian else 2 * levels - 1)


class FilterState(NamedTuple):
    """The first four have a value for each event."""

    log_predictive: Floats
    effective_size: Floats
    mean: Floats
    sd: Floats
    dates: Floats
    weights: Floats
    """The particles of the last event, before the open interval is weighed in."""

    @property
    def collapsed_at(self) -> int | None:
        """The event, counted from 0, at which every weight vanished."""
        return int(np.argmax(self.effective_size == 0)) if not self.effective_size[-1] > 0 else None

    @property
    def by_event(self) -> tuple[Floats, Floats, Floats, Floats]:
        return self.log_predictive, self.effective_size, self.mean, self.sd

    def log_survival(self, distribution: IntervalDistribution, until: float | None) -> float:
        """The log probability that no further event came before a time."""
        return 0.0 if until is None else condition_on_survival(distribution, until, self.dates, self.weights.copy())

    def surviving_weights(self, distribution: IntervalDistribution, until: float | None) -> Floats:
        """The weights, given that no further event came before a time."""
        weights = self.weights.copy()
        if until is not None:
            condition_on_survival(distribution, until, self.dates, weights)
        return weights

    def log_likelihood(self, distribution: IntervalDistribution, until: float | None) -> float:
        if self.collapsed_at is not None:
            return -math.inf
        return float(self.log_predictive.sum()) + self.log_survival(distribution, until)


def assimilate(
    distribution: IntervalDistribution,
    record: DatedRecord,
    particles: int,
    rng: np.random.Generator,
    method: str = "ordered",
    *,
    earlier: FilterState | None = None,
    history: Floats = _NO_HISTORY,
) -> FilterState:
    """Filter the record; or, given the result for its first events, only the rest."""
    if earlier is None:
        done = np.empty((0, 4))
        dates = np.zeros(particles)
        weights = np.ones(particles)
    elif earlier.collapsed_at is not None:
        rest = np.full(len(record.dates) - len(earlier.mean), np.nan)
        predictive, size, mean, sd = (np.append(column, rest) for column in earlier.by_event)
        return FilterState(predictive, size, mean, sd, earlier.dates, earlier.weights)
    else:
        done = np.column_stack(earlier.by_event)
        dates = earlier.dates.copy()
        weights = earlier.weights.copy()
    optimal, resampling = FILTERS[method]
    rows = run_filter(
        distribution,
        record.dates,
        record.spread,
        record.gaussian,
        record.knots,
        record.heights,
        optimal,
        resampling,
        len(done),
        dates,
        weights,
        history,
        rng,
    )
    predictive, size, mean, sd = (rows if earlier is None else np.concatenate([done, rows])).T
    return FilterState(predictive, size, mean, sd, dates, weights)


def log_likelihood(
    distribution: IntervalDistribution, record: DatedRecord, particles: int, rng: np.random.Generator
) -> float:
    """The logarithm of an unbiased estimate of the marginal likelihood, given the first event."""
    return assimilate(distribution, record, particles, rng).log_likelihood(distribution, record.censored_at)


def benchmark(distribution: IntervalDistribution, record: DatedRecord) -> Floats:
    """Each event's log density if the stated dates were exact. It is 0 for the first, and -inf out of order."""
    return np.append(0.0, log_densities(distribution, np.diff(record.dates)))
