"""Particle filters and a smoother for a renewal process with uncertain dates (Werner, Ide and Sornette, 2011)."""

import math

import numpy as np

from ensemble.kernels.elementary import exp, log
from ensemble.kernels.intervals import LOGNORMAL, Law, log_density, log_tails, uniform
from ensemble.kernels.jit import Floats, kernel
from ensemble.kernels.normal import quantile
from ensemble.kernels.proposals import (
    from_prior,
    into_window,
    lognormal_draws,
    lognormal_masses,
    to_exact_date,
    towards_gaussian,
)

NEVER, BELOW_A_THIRD, IN_ORDER = range(3)
"""When to resample. IN_ORDER sorts and resamples at every event, and spreads the uniform numbers evenly
(Gerber and Chopin, 2015): the likelihood is still unbiased, far less noisy, and nearly smooth in the parameters."""

_GOLDEN = (math.sqrt(5) - 1) / 2
_NEGLIGIBLE = 1e-250  # smaller weights become 0, since subnormal numbers are slow


@kernel
def run_filter(
    law: Law,
    observed: Floats,
    spread: Floats,
    gaussian: bool,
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
    """
    count = len(dates)
    rows = np.full((len(observed) - first, 4), np.nan)
    levels, factor, scratch = np.empty(count), np.empty(count), np.empty(count)
    effective = _moments(dates, weights, 0.0)[0]
    for event in range(first, len(observed)):
        date, error, offset = observed[event], spread[event], uniform(rng)
        if event and (resampling == IN_ORDER or (resampling == BELOW_A_THIRD and 3 * effective < count)):
            if resampling == IN_ORDER:
                _sort(dates, weights, factor, scratch)
            resample(dates, weights, offset, scratch)
        _fill_levels(levels, resampling == IN_ORDER, rng)
        if event == 0:
            _begin(date, error, gaussian, levels, dates, weights)
            evidence = 0.0
        else:
            evidence = _step(law, date, error, gaussian, optimal, levels, dates, weights, factor, scratch)
        row = rows[event - first]
        if not evidence > -math.inf:
            row[0], row[1] = -math.inf, 0.0
            break
        effective, row[2], row[3] = _moments(dates, weights, date)
        row[0], row[1] = evidence, effective
        if len(history):
            for i in range(count):
                history[event, 0, i], history[event, 1, i] = dates[i], weights[i]
    return rows


@kernel
def _fill_levels(levels: Floats, evenly: bool, rng: np.random.Generator) -> None:
    if evenly:
        shift = uniform(rng)
        for i in range(len(levels)):
            level = shift + i * _GOLDEN
            levels[i] = max(level - np.floor(level), 1e-17)
    else:
        for i in range(len(levels)):
            levels[i] = uniform(rng)


@kernel
def _begin(date: float, spread: float, gaussian: bool, levels: Floats, dates: Floats, weights: Floats) -> None:
    """The first event is known from its dating alone."""
    for i in range(len(dates)):
        dates[i] = date + spread * (quantile(levels[i]) if gaussian else 2.0 * levels[i] - 1.0)
        weights[i] = 1 / len(dates)


@kernel
def _step(
    law: Law,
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
        to_exact_date(law, date, dates, factor)
    elif not optimal:
        from_prior(law, date, spread, gaussian, levels, dates, factor)
    elif gaussian:
        towards_gaussian(law, date, spread, levels, dates, factor, scratch)
    else:
        if law.kind == LOGNORMAL:
            lognormal_masses(law, date, spread, dates, factor, scratch)
            total = 0.0
            for i in range(len(dates)):
                total += weights[i] * factor[i]
            if total > 1e-12:
                lognormal_draws(law, date, spread, levels, dates, factor, scratch)
                inverse = 1 / total
                for i in range(len(dates)):
                    weight = weights[i] * factor[i] * inverse
                    weights[i] = weight if weight > _NEGLIGIBLE else 0.0
                return math.log(total / (2 * spread))
        into_window(law, date, spread, levels, dates, factor)
    return _reweigh(weights, factor)


@kernel
def _reweigh(weights: Floats, log_factor: Floats) -> float:
    """Multiply and normalise the weights, and return the logarithm of their sum. `log_factor` is used up."""
    for i in range(len(weights)):
        value = log_factor[i] + log(max(weights[i], _NEGLIGIBLE))
        log_factor[i] = value if weights[i] > 0 else -math.inf
    top, total = -math.inf, 0.0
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


@kernel
def _moments(dates: Floats, weights: Floats, near: float) -> tuple[float, float, float]:
    """The effective sample size, and the dates' mean and standard deviation."""
    squares = mean = variance = 0.0
    for i in range(len(dates)):
        weight, shift = weights[i], dates[i] - near
        squares += weight * weight
        mean += weight * shift
        variance += weight * shift * shift
    return 1 / squares, near + mean, math.sqrt(max(0.0, variance - mean * mean))


@kernel
def resample(dates: Floats, weights: Floats, offset: float, scratch: Floats) -> None:
    """Systematic resampling: copy j is the particle whose cumulative weight first exceeds (j + offset) / N."""
    count = len(dates)
    # Marking where each particle's copies begin, and then filling forwards, leaves no branch to mispredict.
    parent, reached, last = np.zeros(count + 1, np.int64), 0.0, 0
    for i in range(count):
        last = i if weights[i] > 0 else last
        parent[min(count, math.ceil(reached * count - offset))] = last
        reached += weights[i]
        scratch[i] = dates[i]
    last = 0
    for j in range(count):
        last = max(last, parent[j])
        dates[j], weights[j] = scratch[last], 1 / count


@kernel
def _sort(dates: Floats, weights: Floats, spare_dates: Floats, spare_weights: Floats) -> None:
    """Into as many equal bins as there are particles, which takes linear time and is near enough to sorted."""
    count, low, high = len(dates), math.inf, -math.inf
    for i in range(count):
        spare_dates[i], spare_weights[i] = dates[i], weights[i]
        if weights[i] * count > 1e-6:
            low, high = min(low, dates[i]), max(high, dates[i])
    if not high > low:
        return
    bins, starts, scale = np.empty(count, np.int64), np.zeros(count + 1, np.int64), count / (high - low)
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
def stay_quiet(law: Law, until: float, dates: Floats, weights: Floats) -> float:
    """Weigh in that no further event came before `until`, and return the log probability of that."""
    log_factor = np.empty(len(dates))
    for i in range(len(dates)):
        same = i > 0 and dates[i] == dates[i - 1]
        log_factor[i] = log_factor[i - 1] if same else log_tails(law, until - dates[i])[1]
    return _reweigh(weights, log_factor)


@kernel
def sample_paths(law: Law, history: Floats, last_weights: Floats, paths: int, rng: np.random.Generator) -> Floats:
    """Whole sequences of true dates, (path, event), by backward simulation (Godsill, Doucet and West, 2004)."""
    events, _, count = history.shape
    result, weights, log_factor = np.empty((paths, events)), np.empty(count), np.zeros(count)
    for path in range(paths):
        for event in range(events - 1, -1, -1):
            dates, final = history[event, 0], event == events - 1
            for i in range(count):
                weights[i] = last_weights[i] if final else history[event, 1, i]
            if not final:
                following = result[path, event + 1]
                for i in range(count):
                    # An interval too short for the dates' precision must still count as possible.
                    log_factor[i] = log_density(law, following - dates[i] + 1e-16 * abs(following))
                _reweigh(weights, log_factor)
            level, chosen = uniform(rng), 0
            for i in range(count):
                if weights[i] > 0 and level > 0:
                    chosen, level = i, level - weights[i]
            result[path, event] = dates[chosen]
    return result
