"""Coordinates in which the posterior is close to normal, and in which the likelihood of times is concave."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from ensemble.inference.density import Density, Likelihood, Point
from ensemble.inference.parameters import Range, Values
from ensemble.inference.priors import Gamma
from ensemble.inference.targets import TargetDensity
from ensemble.kernels.jit import Floats
from ensemble.models.stress_release import posterior
from ensemble.models.stress_release.forms import Linked
from ensemble.models.stress_release.kernels import least_stress
from ensemble.models.stress_release.posterior import LinkedEvents, LinkedPosterior, MarkedEvents, MarkedPosterior


class CentredDensity(Density, ABC):
    """In the coordinates of `stress_release.posterior`, and with gamma priors on the scale of a cube root."""

    def __init__(self, model: Likelihood, *, priors: bool) -> None:
        super().__init__(model, priors=priors)
        for n, each in enumerate(self.free if priors else ()):
            if isinstance(each.prior, Gamma) and self.ranges[n] == Range(0) and each.name != "x0":
                self.ranges[n] = Range(0, cube_unit=each.prior_quantile(0.7) / 64)
        self.skewed = any(name.startswith("c") for name in self._index)

    @abstractmethod
    def _vectors(self, positions: Floats) -> tuple[list[str], Floats, Floats]:
        """The names of a vector of values; and at each position that vector, and the log prior."""

    def values_and_log_priors(self, positions: Floats) -> tuple[list[dict[str, float]], Floats]:
        names, vectors, log_priors = self._vectors(np.ascontiguousarray(positions))
        rows = vectors[:, [names.index(name) for name in self._names]].tolist()
        return [dict(zip(self._names, row, strict=True)) for row in rows], log_priors

    def _centred(self, position: Floats, values: Values) -> Floats:
        """With each a that has no bounds moved by what its coordinate adds to it."""
        shifted = self.values(position)
        for name, n in self._index.items():
            if name.partition("_")[0] == "a" and self.ranges[n] == Range():
                position[n] += values[name] - shifted[name]
        return position


class MarkedDensity(CentredDensity):
    def __init__(self, model: Likelihood, events: MarkedEvents, *, priors: bool) -> None:
        super().__init__(model, priors=priors)
        self._posterior = MarkedPosterior(self.joint_prior(posterior.MARKED_NAMES), events)

    def position(self, values: Values) -> Floats:
        position, events = super().position(values), self._posterior.events
        if events.limited and (n := self._index.get("x0")) is not None:
            least = max(self.ranges[n].lower, least_stress(events.time, events.release, float(values["c"])))
            position[n] = Range(least, self.ranges[n].upper).unconstrain(values["x0"])
        return self._centred(position, values)

    def target(self) -> TargetDensity:
        return TargetDensity.compiled(posterior.marked_log_posterior, self._posterior)

    def __call__(self, position: Floats) -> Point:
        return Point.of(position, posterior.marked_log_posterior(self._posterior, position, np.empty(0)), None)

    def _vectors(self, positions: Floats) -> tuple[list[str], Floats, Floats]:
        return list(posterior.MARKED_NAMES), *posterior.all_marked_values(self._posterior, positions)


class LinkedDensity(CentredDensity):
    def __init__(self, model: Likelihood, events: LinkedEvents, form: Linked) -> None:
        super().__init__(model, priors=True)
        self._vector_names = form.vector_names
        self._posterior = LinkedPosterior(self.joint_prior(form.vector_names), events)

    def position(self, values: Values) -> Floats:
        return self._centred(super().position(values), values)

    def target(self) -> TargetDensity:
        return TargetDensity.compiled(posterior.linked_log_posterior, self._posterior)

    def __call__(self, position: Floats) -> Point:
        gradient = np.zeros(len(position))
        return Point.of(position, posterior.linked_log_posterior(self._posterior, position, gradient), gradient)

    def _vectors(self, positions: Floats) -> tuple[list[str], Floats, Floats]:
        return self._vector_names, *posterior.all_linked_values(self._posterior, positions)


class ConcaveDensity(Density):
    """The likelihood in a, b T and b c S(T). It has one maximum there; in (a, b, c) a search stalls on a ridge."""

    def __init__(self, model: Likelihood, form: Linked) -> None:
        super().__init__(model, priors=False)
        self._form = form

    @cached_property
    def _rows(self) -> list[tuple[str, list[tuple[int, float]]]]:
        """Each b, with the places of its free c and the stress that they multiply."""
        totals = self._form.history.totals
        return [
            (b, [(self._index[c], totals[j]) for j, c in drops.items() if c in self._index])
            for _, b, drops in self._form.names
        ]

    def position(self, values: Values) -> Floats:
        position = super().position(values)
        for b, drops in self._rows:
            for n, total in drops:
                position[n] *= (values[b] or 1.0) * total
            if b in self._index:
                position[self._index[b]] *= self._form.history.duration
        return position

    def values_and_log_priors(self, positions: Floats) -> tuple[list[dict[str, float]], Floats]:
        return super().values_and_log_priors(np.array([self._to_base(position) for position in positions]))

    def __call__(self, position: Floats) -> Point:
        base = self._to_base(position)
        _, log_density, gradient = super().__call__(base)
        assert gradient is not None
        for b, drops in self._rows:
            growth = self._growth(b, base)
            if b in self._index:
                via_drops = sum(gradient[n] * base[n] for n, _ in drops) / growth
                gradient[self._index[b]] = (gradient[self._index[b]] - via_drops) / self._form.history.duration
            for n, total in drops:
                gradient[n] /= growth * total
        return Point(position, log_density, gradient)

    def _to_base(self, position: Floats) -> Floats:
        base = position.copy()
        for b, drops in self._rows:
            if b in self._index:
                base[self._index[b]] /= self._form.history.duration
            for n, total in drops:
                base[n] /= self._growth(b, base) * total
        return base

    def _growth(self, b: str, base: Floats) -> float:
        return float(base[self._index[b]] if b in self._index else self._fixed[b]) or 1.0
