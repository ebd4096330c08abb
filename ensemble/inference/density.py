"""The log posterior, or the log-likelihood alone, as a function of unbounded coordinates."""

import copy
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np

from ensemble.inference.parameters import Parameter, Values
from ensemble.kernels.jit import Floats

_REACH = 100.0  # of a logarithmic coordinate; beyond it the density counts as zero


class Likelihood(Protocol):
    """All that inference needs of a model."""

    @property
    def parameters(self) -> Sequence[Parameter]: ...

    def log_likelihood(self, values: Values) -> tuple[float, Values | None]:
        """The log-likelihood of all the data, and its derivative by each parameter if the model has them."""


@runtime_checkable
class Anchored(Protocol):
    """A likelihood that is fast because it is exact only at one point, its anchor, and close nearby."""

    def anchored(self, values: Values) -> Self:
        """The same model anchored at these values; itself, if it is exact everywhere."""

    def polished(self, values: Values) -> Self:
        """With more care for sampling, once it is anchored near these values."""

    def exact_log_likelihood(self, values: Values) -> float: ...


@runtime_checkable
class Reshapes(Protocol):
    """A likelihood that knows better coordinates than one for each parameter."""

    def density(self, *, priors: bool) -> "Density": ...


class Point(NamedTuple):
    position: Floats
    log_density: float
    gradient: Floats | None


class Density:
    """The posterior, normalised up to the evidence; or with `priors=False` the likelihood."""

    skewed = False
    """Whether it is cheap, and known to have thin arms that the curvature at its peak says nothing of."""
    _value_only = False

    def __init__(self, model: Likelihood, *, priors: bool = True) -> None:
        self.model, self.priors = model, priors
        self.free = [each for each in model.parameters if not each.fixed]
        self.ranges = [each.support if priors else each.limits for each in self.free]
        self._fixed = {each.name: each.first_guess() for each in model.parameters if each.fixed}
        self._log_mass = sum(math.log(each.prior_mass) for each in self.free)

    def position(self, values: Values) -> Floats:
        return np.array([span.free(values[each.name]) for each, span in zip(self.free, self.ranges, strict=True)])

    def values(self, position: Floats) -> dict[str, float]:
        steps = zip(self.free, self.ranges, position.tolist(), strict=True)
        return self._fixed | {each.name: span.bound(z)[0] for each, span, z in steps}

    def log_prior(self, position: Floats) -> float:
        """The part of the log posterior that is not the log-likelihood."""
        total = -self._log_mass
        for each, span, z in zip(self.free, self.ranges, position.tolist(), strict=True):
            x, slope, _ = span.bound(z)
            total += each.distribution.log_density(x)[0] + math.log(slope)
        return total

    def without_gradient(self) -> Self:
        """The same density, cheaper if the model has a method `log_likelihood_value`."""
        plain = copy.copy(self)
        plain._value_only = hasattr(self.model, "log_likelihood_value")
        return plain

    def __call__(self, position: Floats) -> Point:
        nowhere = Point(position, -math.inf, np.zeros(len(position)))
        values, total = dict(self._fixed), -self._log_mass if self.priors else 0.0
        slopes, gradient = [], []
        for each, span, z in zip(self.free, self.ranges, position.tolist(), strict=True):
            if not abs(z) < _REACH and (span.lower > -math.inf or span.upper < math.inf):
                return nowhere
            x, slope, bend = span.bound(z)
            if not span.lower < x < span.upper:
                return nowhere
            values[each.name] = x
            slopes.append(slope)
            if self.priors:
                log_prior, by_x = each.distribution.log_density(x)
                total += log_prior + math.log(slope)
                gradient.append(by_x * slope + bend)
            else:
                gradient.append(0.0)
        try:
            model: Any = self.model
            value, derivatives = (
                (model.log_likelihood_value(values), None) if self._value_only else model.log_likelihood(values)
            )
        except OverflowError:
            return nowhere
        if derivatives is not None:
            for n, each in enumerate(self.free):
                gradient[n] += derivatives[each.name] * slopes[n]
        if not math.isfinite(total + value + sum(gradient)):
            return nowhere
        return Point(position, total + value, None if derivatives is None else np.array(gradient))


def density_of(model: Likelihood, *, priors: bool = True) -> Density:
    return model.density(priors=priors) if isinstance(model, Reshapes) else Density(model, priors=priors)
