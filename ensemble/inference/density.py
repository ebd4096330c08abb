"""The log posterior, or the log-likelihood alone, as a function of unconstrained coordinates."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from ensemble.inference import moves
from ensemble.inference.joint_prior import FREE, JointPrior, all_values, new_tape, pull_back, to_values
from ensemble.inference.parameters import Parameter, Values
from ensemble.inference.separation import Truncation
from ensemble.inference.targets import TargetDensity
from ensemble.kernels.jit import Floats


class Maximum(NamedTuple):
    """The highest point of a likelihood."""

    values: Values
    """They lie strictly within their limits, if only just."""
    on_edges: Sequence[str]
    """The parameters that a limit or a constraint holds there."""
    finite: bool
    """False if the likelihood still rises where the search ends."""


class Likelihood(ABC):
    """All that inference needs of a model. Only `parameters` and `log_likelihood` have no default."""

    if TYPE_CHECKING:  # a subclass may hold them as a field or compute them

        @property
        def parameters(self) -> Sequence[Parameter]: ...

    @abstractmethod
    def log_likelihood(self, values: Values) -> tuple[float, Values | None]:
        """The log-likelihood of all the data, and its derivative by each parameter if the model has them."""

    def log_likelihood_value(self, values: Values) -> float:
        """For a model that is cheaper without its gradient."""
        return self.log_likelihood(values)[0]

    def density(self, *, priors: bool) -> "Density":
        """For a model that knows better coordinates than one for each parameter."""
        return Density(self, priors=priors)

    def compiled_target(self, density: "Density") -> TargetDensity | None:
        """For a model whose whole density is one kernel. Whole segments of a chain then run in one call."""
        return None

    def global_maximum(self) -> Maximum | None:
        """For a likelihood with several maxima or with corners, which has a search of its own."""
        return None

    @property
    def subsamples(self) -> bool:
        """Whether the model has a faster likelihood that is exact only at one point, and close nearby."""
        return False

    def subsampled(self, values: Values) -> Self:
        """The model with that likelihood, exact at these values; itself, if it is exact everywhere."""
        return self

    def refined(self, mode: Values) -> Self:
        """With a correction that is too costly to make in every round, at this mode; or itself, if it has none."""
        return self

    def for_sampler(self, mode: Values) -> Self:
        """The model with its cheapest likelihood that is close enough over the posterior about this mode."""
        return self

    def for_search(self) -> Self:
        """With a likelihood that holds anywhere again, after `for_sampler`."""
        return self

    def exact_log_likelihood(self, values: Values) -> float:
        """Without subsampling."""
        return self.log_likelihood_value(values)

    @property
    def is_nearly_normal(self) -> bool:
        """Whether it has so many data that `inference.surrogate` is worth trying."""
        return False

    @property
    def adapts(self) -> bool:
        """Whether a part of the model is estimated in turns with the parameters, and then held fixed."""
        return False

    def adapted(self, values: Values) -> Self:
        """The model with that part estimated at these values."""
        return self


class Point(NamedTuple):
    position: Floats
    log_density: float
    gradient: Floats | None

    @classmethod
    def impossible(cls, position: Floats) -> "Point":
        return cls(position, -math.inf, np.zeros(len(position)))

    @classmethod
    def of(cls, position: Floats, log_density: float, gradient: Floats | None) -> "Point":
        """It is impossible unless both are finite."""
        total = log_density if gradient is None else log_density + sum(gradient.tolist())
        return cls(position, log_density, gradient) if math.isfinite(total) else cls.impossible(position)


class Density:
    """The posterior, normalised up to the evidence; or with `priors=False` the likelihood."""

    skewed = False
    """Whether it is cheap, and known to have thin arms that the curvature at its mode says nothing of."""
    value_only = False
    truncation = Truncation()

    def __init__(self, model: Likelihood, *, priors: bool = True) -> None:
        self.model = model
        self.priors = priors
        self.free = [each for each in model.parameters if not each.fixed and (priors or each.is_identified)]
        self.ranges = [each.support if priors else each.limits for each in self.free]
        self._names = [each.name for each in model.parameters]
        self._index = {each.name: n for n, each in enumerate(self.free)}
        self._fixed = {each.name: each.first_guess() for each in model.parameters if each.name not in self._index}

    def joint_prior(self, names: Sequence[str]) -> JointPrior:
        """For a vector of values with these names. One that is not among the model's parameters is 0."""
        rows = []
        for each, span in zip(self.free, self.ranges, strict=True):
            fields = asdict(span) | each.distribution.formula._asdict() | {"slot": names.index(each.name)}
            rows.append(tuple(fields[name] for name in FREE.names or ()))
        return JointPrior(
            fixed=np.array([self._fixed.get(name, 0.0) for name in names], float),
            free=np.array(rows, FREE),
            log_mass=math.fsum(math.log(each.prior_mass) for each in self.free) if self.priors else 0.0,
            with_priors=self.priors,
            truncation=self.truncation,
        )

    @cached_property
    def _prior(self) -> JointPrior:
        return self.joint_prior(self._names)

    def position(self, values: Values) -> Floats:
        pairs = zip(self.free, self.ranges, strict=True)
        return np.array([span.unconstrain(values[each.name]) for each, span in pairs])

    def values_and_log_priors(self, positions: Floats) -> tuple[list[dict[str, float]], Floats]:
        """At each position. The log prior is the part of the log density that is not the log-likelihood."""
        values, log_priors = all_values(self._prior, np.ascontiguousarray(positions))
        return [dict(zip(self._names, row, strict=True)) for row in values.tolist()], log_priors

    def values(self, position: Floats) -> dict[str, float]:
        return self.values_and_log_priors(position[None])[0][0]

    def log_densities(self, positions: Floats) -> Floats:
        return moves.log_densities(self.target(), positions)

    def without_gradient(self) -> Self:
        """The same density, which may be cheaper."""
        plain = copy.copy(self)
        plain.value_only = True
        return plain

    def target(self) -> TargetDensity:
        """What the sampler evaluates."""
        return self.model.compiled_target(self) or TargetDensity(_log_density_in_python, self)

    def __call__(self, position: Floats) -> Point:
        vector, tape = np.empty(len(self._names)), new_tape(len(position))
        log_prior = to_values(self._prior, position, vector, tape)
        if log_prior == -math.inf:
            return Point.impossible(position)
        values = dict(zip(self._names, vector.tolist(), strict=True))
        try:
            if self.value_only:
                log_likelihood, derivatives = self.model.log_likelihood_value(values), None
            else:
                log_likelihood, derivatives = self.model.log_likelihood(values)
        except OverflowError:
            return Point.impossible(position)
        if derivatives is None:
            return Point.of(position, log_prior + log_likelihood, None)
        d_values = np.array([derivatives[name] if name in self._index else 0.0 for name in self._names], float)
        gradient = np.empty(len(position))
        pull_back(self._prior, position, tape, d_values, gradient)
        return Point.of(position, log_prior + log_likelihood, gradient)


Arm = Mapping[str, float | None]
"""Where else than at its mode a posterior may lie: with these parameters near a value, or as their priors have them."""


class BatchedDensity(Density):
    """Of a posterior with arms, which Hamiltonian moves cross slowly. `inference.independence` samples it."""

    def __init__(
        self,
        model: Likelihood,
        names: Sequence[str],
        log_likelihoods: Callable[[Floats], Floats],
        arms: Sequence[Arm],
        *,
        priors: bool,
    ) -> None:
        """`log_likelihoods` takes rows of the values with these names."""
        super().__init__(model, priors=priors)
        self.arms = arms
        self._of_rows, self._log_likelihoods = self.joint_prior(names), log_likelihoods

    def log_densities(self, positions: Floats) -> Floats:
        values, total = all_values(self._of_rows, np.ascontiguousarray(positions))
        possible = total > -math.inf
        total[possible] += self._log_likelihoods(values[possible])
        return np.where(np.isfinite(total), total, -math.inf)


def in_turns(model: Likelihood, names: Sequence[str], rows: Floats) -> Floats:
    """The log-likelihoods of a model that takes one set of values at a time."""
    result = np.full(len(rows), -math.inf)
    for n, row in enumerate(rows.tolist()):
        with suppress(OverflowError):
            result[n] = model.log_likelihood_value(dict(zip(names, row, strict=True)))
    return result


def _log_density_in_python(density: Density, position: Floats, gradient: Floats) -> float:
    point = density(position)
    if point.gradient is not None:
        gradient[:] = point.gradient
    return float(point.log_density)
