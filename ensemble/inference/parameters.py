"""A model's parameters, and the unconstrained coordinates in which they are optimised and sampled."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ensemble.errors import InputError
from ensemble.inference.priors import Distribution, Gamma, InverseGamma, LogNormal, Prior
from ensemble.kernels.jit import jitable
from ensemble.settings import unknown

Values = Mapping[str, float]


class Constrained(NamedTuple):
    value: float
    jacobian: float
    """Its derivative by the coordinate."""
    d_log_jacobian: float


@jitable
def constrain(z: float, lower: float, upper: float, cube_unit: float) -> Constrained:
    """The value at the coordinate z. The other arguments are the fields of a `Range`."""
    if lower == -math.inf and upper == math.inf:
        return Constrained(z, 1.0, 0.0)
    grown = math.exp(max(-700.0, min(z, 700.0)))
    share, rest = 1 / (1 + 1 / grown), 1 / (1 + grown)
    if cube_unit:
        root = math.log1p(grown)
        return Constrained(cube_unit * root**3, 3 * cube_unit * root**2 * share, 2 * share / root + rest)
    if upper == math.inf:
        return Constrained(lower + grown, grown, 1.0)
    if lower == -math.inf:
        return Constrained(upper - 1 / grown, 1 / grown, -1.0)
    return Constrained(lower + (upper - lower) * share, (upper - lower) * share * rest, rest - share)


@dataclass(frozen=True)
class Range:
    """An interval, mapped to the real line.

    The map is logarithmic far from both ends, even between two finite ones, so that a generous upper limit on
    a scale parameter does not change how it is sampled.
    """

    lower: float = -math.inf
    upper: float = math.inf
    cube_unit: float = 0.0
    """If not 0, the range is the positive numbers, and is mapped by their cube root in this unit; near 0 by their log.

    A gamma distribution is nearly normal there. On a logarithmic scale, one of small shape has a very long tail.
    """

    def contains(self, x: float) -> bool:
        return self.lower < x < self.upper

    def unconstrain(self, x: float) -> float:
        if self.cube_unit:
            root = (x / self.cube_unit) ** (1 / 3)
            return root + math.log(-math.expm1(-root))
        if self.lower == -math.inf and self.upper == math.inf:
            return x
        below = math.log(x - self.lower) if self.lower > -math.inf else 0.0
        return below - (math.log(self.upper - x) if self.upper < math.inf else 0.0)

    def constrain(self, z: float) -> Constrained:
        return constrain(z, self.lower, self.upper, self.cube_unit)


@dataclass(frozen=True)
class Parameter:
    name: str
    long_name: str
    units: str
    prior: Prior
    limits: Range = Range()
    """Where the model is defined. Priors are truncated to it, and maximum likelihood searches it."""
    start: float | None = None
    """Where searches begin; the prior's median by default."""
    closed: bool = False
    """Whether the lower limit is itself a value at which the maximum likelihood may sit."""
    tame_at_upper_limit: bool = False
    """Whether a forecast from there is still sound. The largest Omori exponent, for one, gives an exponential decay."""
    is_identified: bool = True
    """Whether the likelihood can tell it from the others. If not, a maximum likelihood holds it at its first guess."""

    @property
    def distribution(self) -> Distribution:
        assert not isinstance(self.prior, float | int), f"{self.name} is fixed"
        return self.prior

    @property
    def fixed(self) -> bool:
        return isinstance(self.prior, float | int)

    @cached_property
    def support(self) -> Range:
        prior = self.distribution
        lower = max(self.limits.lower, 0.0 if isinstance(prior, LogNormal | Gamma | InverseGamma) else -math.inf)
        return Range(
            lower if prior.lower is None else max(lower, prior.lower),
            self.limits.upper if prior.upper is None else min(self.limits.upper, prior.upper),
        )

    @cached_property
    def prior_mass(self) -> float:
        """What truncation leaves of the prior."""
        return self.distribution.cdf(self.support.upper) - self.distribution.cdf(self.support.lower)

    def prior_quantile(self, level: float) -> float:
        if isinstance(self.prior, float | int):
            return self.prior
        return self.prior.quantile(self.prior.cdf(self.support.lower) + level * self.prior_mass)

    def prior_between_quartiles(self, draws: ArrayLike) -> float:
        """The share of the prior that the middle half of these draws holds. Without data it is 0.5."""
        low, high = map(self.distribution.cdf, np.quantile(np.asarray(draws), [0.25, 0.75]).tolist())
        return (high - low) / self.prior_mass

    def first_guess(self) -> float:
        if not self.fixed and self.start is not None and self.support.contains(self.start):
            return self.start
        return self.prior_quantile(0.5)


class Quantity(NamedTuple):
    """Something reported beside the parameters, and computed from them."""

    name: str
    long_name: str
    units: str


def with_priors(defaults: Sequence[Parameter], priors: Mapping[str, Prior]) -> tuple[Parameter, ...]:
    """A model's parameters, with the job's priors in place of their own."""
    names = [parameter.name for parameter in defaults]
    for name in priors:
        if name not in names:
            raise InputError(f"[priors]: {unknown('parameter', name, names)}")
    chosen = tuple(replace(each, prior=priors.get(each.name, each.prior)) for each in defaults)
    for each in chosen:
        lower, upper = each.limits.lower, each.limits.upper
        possible = lower <= each.first_guess() <= upper if each.fixed else each.prior_mass > 1e-12
        if not possible:
            raise InputError(
                f"[priors]: {each.name} must lie between {lower:g} and {upper:g}, and what is given for it "
                "does not. Change it, or remove it to use the default."
            )
    return chosen
