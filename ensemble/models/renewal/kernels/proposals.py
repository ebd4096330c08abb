"""One step of a particle filter for uncertain dates: each particle's next date, and the factor on its weight.

`spread` is the standard deviation of a Gaussian error, or the half-width of a uniform one. `levels` are
uniform numbers, one for each particle. The loops are short so that the processor overlaps their polynomials.
"""

import math

from ensemble.kernels.elementary import exp, log
from ensemble.kernels.jit import Floats, piece
from ensemble.kernels.normal import quantile, tail
from ensemble.models.renewal.kernels.intervals import (
    LOGNORMAL,
    MAX_LOG_INTERVAL,
    MIN_INTERVAL,
    IntervalDistribution,
    log_density,
    log_density_of_log,
    truncated_quantile,
)

_LOG_ROOT_TAU = math.log(math.tau) / 2


@piece
def exact_date_proposal(distribution: IntervalDistribution, date: float, dates: Floats, log_factor: Floats) -> None:
    for i in range(len(dates)):
        log_factor[i] = log_density(distribution, date - dates[i])
        dates[i] = date


@piece
def prior_proposal(
    distribution: IntervalDistribution,
    date: float,
    spread: float,
    gaussian: bool,
    levels: Floats,
    dates: Floats,
    log_factor: Floats,
) -> None:
    """Intervals from their distribution alone, weighted by the dating error."""
    if distribution.kind == LOGNORMAL:
        for i in range(len(dates)):
            dates[i] += exp(distribution.location + quantile(levels[i]) / math.sqrt(distribution.square))
    else:
        for i in range(len(dates)):
            dates[i] += truncated_quantile(distribution, 0.0, math.inf, levels[i])[0]
    top = -math.log(spread) - (_LOG_ROOT_TAU if gaussian else math.log(2))
    for i in range(len(dates)):
        z = (dates[i] - date) / spread
        log_factor[i] = top - 0.5 * z * z if gaussian else (top if abs(z) <= 1 else -math.inf)


@piece
def truncated_proposal(
    distribution: IntervalDistribution, date: float, spread: float, levels: Floats, dates: Floats, log_factor: Floats
) -> None:
    """The optimal proposal under a uniform error: the distribution, cut to the window."""
    log_width = math.log(2 * spread)
    for i in range(len(dates)):
        interval, log_mass = truncated_quantile(
            distribution, date - spread - dates[i], date + spread - dates[i], levels[i]
        )
        dates[i] += interval
        log_factor[i] = log_mass - log_width


@piece
def lognormal_masses(
    distribution: IntervalDistribution, date: float, spread: float, dates: Floats, mass: Floats, edge: Floats
) -> None:
    """The first half of `truncated_proposal` for the lognormal family. Without logarithms, it is not for far tails.

    `edge` is the tail beyond the end of the window that is farther from the median; it is negative for the upper.
    """
    precision = math.sqrt(distribution.square)
    for i in range(len(dates)):
        edge[i] = (log(max(date - spread - dates[i], MIN_INTERVAL)) - distribution.location) * precision
        mass[i] = (log(max(date + spread - dates[i], MIN_INTERVAL)) - distribution.location) * precision
    for i in range(len(dates)):
        low, high = edge[i], mass[i]
        flipped = low + high > 0
        outer, inner = (-high, -low) if flipped else (low, high)
        beyond, within = tail(outer), tail(inner)
        mass[i] = max(0.0, (1.0 - within if inner > 0 else within) - beyond)
        edge[i] = -beyond if flipped else beyond


@piece
def lognormal_draws(
    distribution: IntervalDistribution,
    date: float,
    spread: float,
    levels: Floats,
    dates: Floats,
    mass: Floats,
    edge: Floats,
) -> None:
    """The second half."""
    sigma = 1 / math.sqrt(distribution.square)
    for i in range(len(dates)):
        side = math.copysign(1.0, edge[i])
        edge[i] = side * quantile(abs(edge[i]) + mass[i] * (levels[i] if side > 0 else 1.0 - levels[i]))
    for i in range(len(dates)):
        dates[i] = min(max(dates[i] + exp(distribution.location + sigma * edge[i]), date - spread), date + spread)


@piece
def laplace_proposal(
    distribution: IntervalDistribution,
    date: float,
    spread: float,
    levels: Floats,
    dates: Floats,
    log_factor: Floats,
    mode: Floats,
) -> None:
    """Under a Gaussian error the optimal proposal has no closed form. This one has its mode and curvature in
    u = ln(interval), and power-law tails, so that the weights, which are exact, stay bounded.
    """
    precision = 1 / (spread * spread)
    curvature = log_factor  # borrowed until the weights are known
    prior = log_density_of_log(distribution, distribution.location)[2]
    for i in range(len(dates)):
        gap = max(date - dates[i], spread)
        data_precision = gap * gap * precision
        mode[i] = (prior * distribution.location + data_precision * log(gap)) / (prior + data_precision)
    for _ in range(60):
        unsettled = 0
        for i in range(len(dates)):
            interval = exp(mode[i])
            residual = interval - (date - dates[i])
            _, gradient, prior_curvature = log_density_of_log(distribution, mode[i])
            curvature[i] = prior_curvature + interval * (interval + max(residual, 0.0)) * precision
            step = (gradient - interval * residual * precision) / curvature[i]
            mode[i] += max(-1.0, min(1.0, step))
            unsettled += step * step * curvature[i] > 0.01
        if not unsettled:
            break
    for i in range(len(dates)):
        # Where short intervals are likely, the left side falls more slowly than a normal, which would lose 4.5 here.
        gap = date - dates[i]
        left = max(mode[i] - 3.0 / math.sqrt(curvature[i]), -MAX_LOG_INTERVAL)
        near = exp(mode[i]) - gap
        far = exp(left) - gap
        fall = (
            log_density_of_log(distribution, mode[i])[0]
            - log_density_of_log(distribution, left)[0]
            + 0.5 * (far * far - near * near) * precision
        )
        curvature[i] *= max(0.1, min(1.0, fall / 4.5)) if levels[i] < 0.5 else 1.0
    top = -math.log(spread) - _LOG_ROOT_TAU
    for i in range(len(dates)):
        # The quantile function 1.3 v (1 - v^2)^(-1/4) of v in (-1, 1) is close to the normal's in the middle.
        v = 2.0 * levels[i] - 1.0
        rest = 4.0 * levels[i] * (1.0 - levels[i])
        stretch = 1.3 / math.sqrt(curvature[i] * math.sqrt(rest))
        mode[i] += stretch * v
        log_factor[i] = top + log(stretch * (2.0 + v * v / rest))
    for i in range(len(dates)):
        u = max(-MAX_LOG_INTERVAL, min(MAX_LOG_INTERVAL, mode[i]))
        dates[i] += exp(u)
        residual = dates[i] - date
        value = log_factor[i] + log_density_of_log(distribution, u)[0] - 0.5 * residual * residual * precision
        log_factor[i] = value if u == mode[i] else -math.inf
