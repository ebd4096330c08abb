"""Particle filters and a smoother for a renewal process with uncertain dates (Werner, Ide and Sornette, 2011)."""

import math

import numpy as np

from ensemble.kernels.elementary import exp, log
from ensemble.kernels.jit import Floats, kernel, piece
from ensemble.kernels.normal import quantile
from ensemble.models.renewal.kernels.dating import density_at, tabulated_quantiles
from ensemble.models.renewal.kernels.intervals import LOGNORMAL, IntervalDistribution, log_density, log_tails, uniform
from ensemble.models.renewal.kernels.proposals import (
    exact_date_proposal,
    laplace_proposal,
    lognormal_draws,
    lognormal_masses,
    prior_proposal,
    truncated_proposal,
)

NEVER, BELOW_A_THIRD, IN_ORDER = range(3)
"""When to resample. IN_ORDER sorts and resamples at every event, and spreads the uniform numbers evenly
(Gerber and Chopin, 2015): the likelihood is still unbiased, far less noisy, and nearly smooth in the parameters."""

LOG_PREDICTIVE, EFFECTIVE_SIZE, MEAN, SD = range(4)
"""The columns of the row that each event gets."""
DATE, WEIGHT = range(2)
"""Along the second axis of a history."""

_GOLDEN = (math.sqrt(5) - 1) / 2
_NEGLIGIBLE = 1e-250  # smaller weights become 0, since subnormal numbers are slow


@kernel
def run_filter(
    distribution: IntervalDistribution,
    observed: Floats,
    spread: Floats,
    gaussian: bool,
    knots: Floats,
    heights: Floats,
    optimal: bool,
    resampling: int,
    first: int,
    dates: Floats,
    weights: Floats,
    history: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Assimilate the events from `first` on into `dates` and `weights`, which are updated in place.

    Each event has a row: its log predictive density, the effective sample size, and the mean and standard
    deviation of its date. Where every weight vanishes the row starts with -inf and 0, and later rows are NaN.
    `history`, unless empty, receives dates and weights as (event, 2, particle). But for IN_ORDER, an event uses
    exactly one random number more than there are particles.

    `knots` and `heights`, unless empty, have a row for each event: the density of its true date less the stated one,
    as in `models.renewal.kernels.dating`. `spread` is then half the width of that row.
    """
    count = len(dates)
    rows = np.full((len(observed) - first, 4), np.nan)
    levels = np.empty(count)
    factor = np.empty(count)
    scratch = np.empty(count)
    effective = _weighted_statistics(dates, weights, 0.0)[0]
    for event in range(first, len(observed)):
        date = observed[event]
        error = spread[event]
        offset = uniform(rng)
        if event and (resampling == IN_ORDER or (resampling == BELOW_A_THIRD and 3 * effective < count)):
            if resampling == IN_ORDER:
                _sort(dates, weights, factor, scratch)
            resample(dates, weights, offset, scratch)
        _fill_levels(levels, resampling == IN_ORDER, rng)
        tabulated = len(knots) > 0 and error > 0
        if event == 0:
            _initialise(date, error, gaussian, levels, dates, weights)
            if tabulated:
                offsets = tabulated_quantiles(knots[0], heights[0], levels)
                for i in range(count):
                    dates[i] = date + offsets[i]
            evidence = 0.0
        elif tabulated:
            # A step under a uniform error of the same range; the weights then correct for the density's shape.
            middle = date + knots[event, 0] + error
            evidence = _step(distribution, middle, error, False, optimal, levels, dates, weights, factor, scratch)
            if evidence > -math.inf:
                for i in range(count):
                    ratio = 2 * error * density_at(knots[event], heights[event], dates[i] - date)
                    factor[i] = math.log(ratio) if ratio > 0 else -math.inf
                evidence += _reweight(weights, factor)
        else:
            evidence = _step(distribution, date, error, gaussian, optimal, levels, dates, weights, factor, scratch)
        row = rows[event - first]
        if not evidence > -math.inf:
            row[LOG_PREDICTIVE] = -math.inf
            row[EFFECTIVE_SIZE] = 0.0
            break
        effective, row[MEAN], row[SD] = _weighted_statistics(dates, weights, date)
        row[LOG_PREDICTIVE], row[EFFECTIVE_SIZE] = evidence, effective
        if len(history):
            for i in range(count):
                history[event, DATE, i], history[event, WEIGHT, i] = dates[i], weights[i]
    return rows


@piece
def _fill_levels(levels: Floats, evenly: bool, rng: np.random.Generator) -> None:
    if evenly:
        shift = uniform(rng)
        for i in range(len(levels)):
            level = shift + i * _GOLDEN
            levels[i] = max(level - np.floor(level), 1e-17)
    else:
        for i in range(len(levels)):
            levels[i] = uniform(rng)


@piece
def _initialise(date: float, spread: float, gaussian: bool, levels: Floats, dates: Floats, weights: Floats) -> None:
    """The first event is known from its dating alone."""
    for i in range(len(dates)):
        dates[i] = date + spread * (quantile(levels[i]) if gaussian else 2.0 * levels[i] - 1.0)
        weights[i] = 1 / len(dates)


@piece
def _step(
    distribution: IntervalDistribution,
    date: float,
    spread: float,
    gaussian: bool,
    optimal: bool,
    levels: Floats,
    dates: Floats,
    weights: Floats,
    factor: Floats,
    scratch: Floats,
) -> float:
    if spread == 0:
        exact_date_proposal(distribution, date, dates, factor)
    elif not optimal:
        prior_proposal(distribution, date, spread, gaussian, levels, dates, factor)
    elif gaussian:
        laplace_proposal(distribution, date, spread, levels, dates, factor, scratch)
    else:
        if distribution.kind == LOGNORMAL:
            lognormal_masses(distribution, date, spread, dates, factor, scratch)
            total = 0.0
            for i in range(len(dates)):
                total += weights[i] * factor[i]
            if total > 1e-12:
                lognormal_draws(distribution, date, spread, levels, dates, factor, scratch)
                inverse = 1 / total
                for i in range(len(dates)):
                    weight = weights[i] * factor[i] * inverse
                    weights[i] = weight if weight > _NEGLIGIBLE else 0.0
                return math.log(total / (2 * spread))
        truncated_proposal(distribution, date, spread, levels, dates, factor)
    return _reweight(weights, factor)


@piece
def _reweight(weights: Floats, log_factor: Floats) -> float:
    """Multiply and normalise the weights, and return the logarithm of their sum. `log_factor` is used up."""
    for i in range(len(weights)):
        value = log_factor[i] + log(max(weights[i], _NEGLIGIBLE))
        log_factor[i] = value if weights[i] > 0 else -math.inf
    top = -math.inf
    total = 0.0
    for i in range(len(weights)):
        top = log_factor[i] if log_factor[i] > top else top
    if top == -math.inf:
        return top
    for i in range(len(weights)):
        weight = exp(log_factor[i] - top)
        weights[i] = weight if weight > _NEGLIGIBLE else 0.0
    for i in range(len(weights)):
        total += weights[i]
    for i in range(len(weights)):
        weights[i] /= total
    return top + math.log(total)


@piece
def _weighted_statistics(dates: Floats, weights: Floats, near: float) -> tuple[float, float, float]:
    """The effective sample size, and the dates' mean and standard deviation."""
    squares = mean = variance = 0.0
    for i in range(len(dates)):
        weight = weights[i]
        shift = dates[i] - near
        squares += weight * weight
        mean += weight * shift
        variance += weight * shift * shift
    return 1 / squares, near + mean, math.sqrt(max(0.0, variance - mean * mean))


@kernel
def resample(dates: Floats, weights: Floats, offset: float, scratch: Floats) -> None:
    """Systematic resampling: copy j is the particle whose cumulative weight first exceeds (j + offset) / N."""
    count = len(dates)
    # Marking where each particle's copies begin, and then filling forwards, leaves no branch to mispredict.
    parent = np.zeros(count + 1, np.int64)
    reached = 0.0
    last = 0
    for i in range(count):
        last = i if weights[i] > 0 else last
        parent[min(count, math.ceil(reached * count - offset))] = last
        reached += weights[i]
        scratch[i] = dates[i]
    last = 0
    for j in range(count):
        last = max(last, parent[j])
        dates[j] = scratch[last]
        weights[j] = 1 / count


@piece
def _sort(dates: Floats, weights: Floats, spare_dates: Floats, spare_weights: Floats) -> None:
    """Into as many equal bins as there are particles, which takes linear time and is near enough to sorted."""
    count = len(dates)
    low = math.inf
    high = -math.inf
    for i in range(count):
        spare_dates[i], spare_weights[i] = dates[i], weights[i]
        if weights[i] * count > 1e-6:
            low, high = min(low, dates[i]), max(high, dates[i])
    if not high > low:
        return
    bins = np.empty(count, np.int64)
    starts = np.zeros(count + 1, np.int64)
    scale = count / (high - low)
    for i in range(count):
        bins[i] = int(max(0.0, min(count - 1.0, (dates[i] - low) * scale)))
        starts[bins[i] + 1] += 1
    for i in range(count):
        starts[i + 1] += starts[i]
    for i in range(count):
        place = starts[bins[i]]
        starts[bins[i]] = place + 1
        dates[place], weights[place] = spare_dates[i], spare_weights[i]


@kernel
def condition_on_survival(distribution: IntervalDistribution, until: float, dates: Floats, weights: Floats) -> float:
    """Weigh in that no further event came before `until`, and return the log probability of that."""
    log_factor = np.empty(len(dates))
    for i in range(len(dates)):
        same = i > 0 and dates[i] == dates[i - 1]
        log_factor[i] = log_factor[i - 1] if same else log_tails(distribution, until - dates[i])[1]
    return _reweight(weights, log_factor)


@kernel
def sample_paths(
    distribution: IntervalDistribution, history: Floats, last_weights: Floats, paths: int, rng: np.random.Generator
) -> Floats:
    """Whole sequences of true dates, (path, event), by backward simulation (Godsill, Doucet and West, 2004)."""
    events, _, count = history.shape
    result = np.empty((paths, events))
    weights = np.empty(count)
    log_factor = np.zeros(count)
    for path in range(paths):
        for event in range(events - 1, -1, -1):
            dates = history[event, DATE]
            final = event == events - 1
            for i in range(count):
                weights[i] = last_weights[i] if final else history[event, WEIGHT, i]
            if not final:
                following = result[path, event + 1]
                for i in range(count):
                    # An interval too short for the dates' precision must still count as possible.
                    log_factor[i] = log_density(distribution, following - dates[i] + 1e-16 * abs(following))
                _reweight(weights, log_factor)
            level = uniform(rng)
            chosen = 0
            for i in range(count):
                if weights[i] > 0 and level > 0:
                    chosen = i
                    level = level - weights[i]
            result[path, event] = dates[chosen]
    return result
