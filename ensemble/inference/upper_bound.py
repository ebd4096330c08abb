"""A bound on both parts of a mixture, where the parameters are the mixture's mean and the ratio of its parts.

The prior's `upper` holds for the larger part too, and so is lower for the mean. The mean's prior is normalised again
for each ratio, whose own prior so stays as it is.
"""

import math
from typing import NamedTuple

from ensemble.inference.priors import PriorFormula, cdf, log_density
from ensemble.kernels.jit import jitable

_SHARPNESS = 32.0  # of the smooth minimum
_BELOW_THE_BOUND = 0.98  # where a value from above it is put


class MixtureBound(NamedTuple):
    mean: str
    ratio: str
    """These two name parameters. The ratio is of the second part to the first."""
    weight: float
    """Of the second part."""


class Lowered(NamedTuple):
    """The mean under its bound. Derivatives are by its value without the bound, and by the ratio."""

    value: float
    value_d_mean: float
    value_d_ratio: float
    log_prior_change: float
    change_d_mean: float
    change_d_ratio: float


@jitable
def bound_factor(weight: float, ratio: float) -> tuple[float, float]:
    """A smooth version of 1 / max(1, second part / mean), and just below it; and the derivative of its logarithm."""
    mean_over_first = 1 + weight * (ratio - 1)
    power = (ratio / mean_over_first) ** _SHARPNESS
    d_log_second = 1 / ratio - weight / mean_over_first
    return (1 + power) ** (-1 / _SHARPNESS), -d_log_second * power / (1 + power)


@jitable
def lowered(prior: PriorFormula, upper: float, weight: float, x: float, ratio: float) -> Lowered:
    """x becomes y, which takes the prior's density there, over its mass below the bound.

    1 / y^2 - 1 / bound^2 = 1 / x^2 - 1 / upper^2. So far below the bound y is x, and a bend in the bound does not
    become one in the posterior.
    """
    factor, d_log_factor = bound_factor(weight, ratio)
    nearness = (x / upper) ** 2
    squared_shrinkage = 1 / (1 + nearness * (1 / factor**2 - 1))
    y = x * math.sqrt(squared_shrinkage)
    shrinkage_d_x = (squared_shrinkage - 1) / x
    shrinkage_d_ratio = squared_shrinkage * nearness / factor**2 * d_log_factor  # both are of its logarithm
    y_d_x, y_d_ratio = y / x * squared_shrinkage, y * shrinkage_d_ratio

    bound, below_zero = factor * upper, cdf(prior, 0.0)
    mass, whole_mass = max(cdf(prior, bound) - below_zero, 1e-300), cdf(prior, upper) - below_zero
    d_log_mass = bound * math.exp(log_density(prior, bound)[0]) / mass * d_log_factor
    (before, d_before), (after, d_after) = log_density(prior, x), log_density(prior, y)
    return Lowered(
        y,
        y_d_x,
        y_d_ratio,
        after - before + math.log(y_d_x * whole_mass / mass),
        d_after * y_d_x - d_before + 3 * shrinkage_d_x,
        d_after * y_d_ratio + 3 * shrinkage_d_ratio - d_log_mass,
    )


def raised(upper: float, weight: float, y: float, ratio: float) -> float:
    """The inverse of `lowered`."""
    factor, _ = bound_factor(weight, ratio)
    share = y / (factor * upper)
    share = share if share < 1 else _BELOW_THE_BOUND
    return upper * factor * share / math.sqrt(1 - share * share * (1 - factor * factor))
