"""Coordinates in which the posterior is close to normal, and in which the likelihood of times is concave."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ensemble.inference.compiled import Compiled
from ensemble.inference.density import Density, Likelihood, Point
from ensemble.inference.parameters import Range, Values
from ensemble.inference.priors import Gamma
from ensemble.kernels.jit import Floats
from ensemble.models.stress_release.forms import Linked, Marked, Offsets


@dataclass(frozen=True)
class CubeRoot(Range):
    """Positive numbers, by their cube root, in which a gamma distribution is nearly normal; logarithmic near 0.

    On a logarithmic scale a gamma distribution of small shape has a tail far longer than any proposal's.
    """

    unit: float = 1.0

    def unconstrain(self, x: float) -> float:
        root = (x / self.unit) ** (1 / 3)
        return root + math.log(-math.expm1(-root))

    def constrain(self, z: float) -> tuple[float, float, float]:
        root = math.log1p(math.exp(z))
        share = 1 / (1 + math.exp(-z))
        return self.unit * root**3, 3 * self.unit * root**2 * share, 2 * share / root + 1 - share


class CentredDensity(Density):
    """Each a is replaced by the mean log rate, which the number of events pins down whatever the rest are.

    Where the stress limits the magnitudes, x0 is measured from the least value that the constraint allows.
    """

    def __init__(self, model: Likelihood, form: Marked | Linked, *, priors: bool) -> None:
        super().__init__(model, priors=priors)
        self._form = form
        self._index = {each.name: n for n, each in enumerate(self.free)}
        for n, each in enumerate(self.free if priors else ()):
            if isinstance(each.prior, Gamma) and self.ranges[n] == Range(0) and each.name != "x0":
                self.ranges[n] = CubeRoot(0, unit=each.prior_quantile(0.7) / 64)
        self.skewed = any(name.startswith("c") for name in self._index)
        self._shifted = {name for name, n in self._index.items() if self.ranges[n] == Range()}
        self._x0 = self._index.get("x0") if isinstance(form, Marked) and form.limited else None
        self.compiled: Compiled | None = None

    @property
    def cube_units(self) -> list[float]:
        """For each free parameter; 0 unless its range is a `CubeRoot`."""
        return [each.unit if isinstance(each, CubeRoot) else 0.0 for each in self.ranges]

    def position(self, values: Values) -> Floats:
        position = super().position(values)
        if self._x0 is not None:
            position[self._x0] = self._allowed(values["c"]).unconstrain(values["x0"])
        for name, (offset, _) in self._offsets(values).items():
            position[self._index[name]] += offset
        return position

    def values(self, position: Floats) -> dict[str, float]:
        return super().values(self._to_base(position)[0])

    def log_prior(self, position: Floats) -> float:
        base, log_jacobian, _ = self._to_base(position)
        return super().log_prior(base) + log_jacobian

    def __call__(self, position: Floats) -> Point:
        try:
            base, log_jacobian, offsets = self._to_base(position)
        except (OverflowError, ValueError):  # no x0 meets the constraint, or none that a float can hold
            return Point(position, -math.inf, np.zeros(len(position)))
        _, log_density, gradient = super().__call__(base)
        if gradient is not None and log_density > -math.inf:
            for name, (_, offset_gradient) in offsets.items():
                d_a = gradient[self._index[name]]
                for other, derivative in offset_gradient.items():
                    if other in self._index:
                        n = self._index[other]
                        _, jacobian, _ = self.ranges[n].constrain(base[n])
                        gradient[n] -= d_a * derivative * jacobian
        return Point(position, log_density + (log_jacobian if self.priors else 0.0), gradient)

    def _to_base(self, position: Floats) -> tuple[Floats, float, Offsets]:
        """The coordinates of `Density`, the log Jacobian, and what was taken from each a."""
        base = position.copy()
        values = super().values(position)
        log_jacobian = 0.0
        if self._x0 is not None:
            n = self._x0
            values["x0"], derivative, _ = self._allowed(values["c"]).constrain(float(position[n]))
            unconstrained = self.ranges[n].unconstrain(values["x0"])
            base[n] = unconstrained
            _, base_derivative, _ = self.ranges[n].constrain(unconstrained)
            log_jacobian = math.log(derivative) - math.log(base_derivative)
        offsets = self._offsets(values)
        for name, (offset, _) in offsets.items():
            base[self._index[name]] -= offset
        return base, log_jacobian, offsets

    def _offsets(self, values: Values) -> Offsets:
        return {name: each for name, each in self._form.offsets(values).items() if name in self._shifted}

    def _allowed(self, loading: float) -> Range:
        span = self.ranges[self._index["x0"]]
        return Range(max(span.lower, self._form.history.least_stress(loading)), span.upper)


class ConcaveDensity(Density):
    """The likelihood in a, b T and b c S(T). It has one maximum there; in (a, b, c) a search stalls on a ridge."""

    def __init__(self, model: Likelihood, form: Linked) -> None:
        super().__init__(model, priors=False)
        self._form = form
        self._index = {each.name: n for n, each in enumerate(self.free)}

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

    def values(self, position: Floats) -> dict[str, float]:
        return super().values(self._to_base(position))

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
