"""A record of uncertain dates, and the particle filters that assimilate it."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.filtering import BELOW_A_THIRD, IN_ORDER, NEVER, run_filter, stay_quiet
from ensemble.kernels.intervals import Law, log_densities
from ensemble.kernels.jit import Floats

FILTERS = {
    "osir": (True, BELOW_A_THIRD),
    "osis": (True, NEVER),
    "ssis": (False, NEVER),
    "bootstrap": (False, BELOW_A_THIRD),
    "ordered": (True, IN_ORDER),
}
"""Whether each uses the optimal proposal, and when it resamples. The last serves searches, chains and forecasts."""

_NO_HISTORY = np.empty((0, 2, 0))


class Record(NamedTuple):
    """Events in the order in which they happened, which overlapping dates need not follow."""

    dates: Floats
    spread: Floats
    """The standard deviation of a Gaussian error, or the half-width of a uniform one; 0 for an exact date."""
    gaussian: bool
    quiet_until: float | None = None
    """The end of the open interval."""

    def part(self, events: slice) -> "Record":
        return self._replace(dates=self.dates[events], spread=self.spread[events])


class Filtered(NamedTuple):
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

    def quiet(self, law: Law, until: float | None) -> tuple[float, Floats]:
        """The log probability that no further event came before a time, and the weights given that."""
        if until is None:
            return 0.0, self.weights
        weights = self.weights.copy()
        return stay_quiet(law, until, self.dates, weights), weights

    def log_likelihood(self, law: Law, until: float | None) -> float:
        if self.collapsed_at is not None:
            return -math.inf
        return float(self.log_predictive.sum()) + self.quiet(law, until)[0]


def assimilate(
    law: Law,
    record: Record,
    particles: int,
    rng: np.random.Generator,
    method: str = "ordered",
    *,
    earlier: Filtered | None = None,
    history: Floats = _NO_HISTORY,
) -> Filtered:
    """Filter the record; or, given the result for its first events, only the rest."""
    if earlier is None:
        done, dates, weights = np.empty((0, 4)), np.zeros(particles), np.ones(particles)
    elif earlier.collapsed_at is not None:
        rest = np.full(len(record.dates) - len(earlier.mean), np.nan)
        predictive, size, mean, sd = (np.append(column, rest) for column in earlier[:4])
        return Filtered(predictive, size, mean, sd, earlier.dates, earlier.weights)
    else:
        done, dates, weights = np.column_stack(earlier[:4]), earlier.dates.copy(), earlier.weights.copy()
    optimal, resampling = FILTERS[method]
    rows = run_filter(law, *record[:3], optimal, resampling, len(done), dates, weights, history, rng)
    predictive, size, mean, sd = (rows if earlier is None else np.concatenate([done, rows])).T
    return Filtered(predictive, size, mean, sd, dates, weights)


def log_likelihood(law: Law, record: Record, particles: int, rng: np.random.Generator) -> float:
    """The logarithm of an unbiased estimate of the marginal likelihood, given the first event."""
    return assimilate(law, record, particles, rng).log_likelihood(law, record.quiet_until)


def benchmark(law: Law, record: Record) -> Floats:
    """Each event's log density if the stated dates were exact. It is 0 for the first, and -inf out of order."""
    return np.append(0.0, log_densities(law, np.diff(record.dates)))
