"""Coordinates in which the posterior is close to normal, and in which the likelihood of times is concave."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ensemble.inference.density import Density, Likelihood, Point
from ensemble.inference.parameters import Range, Values
from ensemble.inference.priors import Gamma
from ensemble.kernels.jit import Floats
from ensemble.models.stress_release.forms import Linked, Marked, Offsets


@dataclass(frozen=True)
class CubeRoot(Range):
    """Positive numbers, by their cube root, in which a gamma law is nearly normal; logarithmic only close to 0.

    On a logarithmic scale a gamma law of small shape has a tail far longer than any proposal's.
    """

    unit: float = 1.0

    def unconstrain(self, x: float) -> float:
        root = (x / self.unit) ** (1 / 3)
        return root + math.log(-math.expm1(-root))

    def constrain(self, z: float) -> tuple[float, float, float]:
        root, share = math.log1p(math.exp(z)), 1 / (1 + math.exp(-z))
        return self.unit * root**3, 3 * self.unit * root**2 * share, 2 * share / root + 1 - share


class Centred(Density):
    """Each a is replaced by the mean log rate, which the number of events pins down whatever the rest are.

    Where the stress limits the magnitudes, x0 is measured from the least value that the constraint allows.
    """

    def __init__(self, model: Likelihood, form: Marked | Linked, *, priors: bool) -> None:
        super().__init__(model, priors=priors)
        self._form, self._index = form, {each.name: n for n, each in enumerate(self.free)}
        for n, each in enumerate(self.free if priors else ()):
            if isinstance(each.prior, Gamma) and self.ranges[n] == Range(0) and each.name != "x0":
                self.ranges[n] = CubeRoot(0, unit=each.prior_quantile(0.7) / 64)
        self.skewed = any(name.startswith("c") for name in self._index)
        self._shifted = {name for name, n in self._index.items() if self.ranges[n] == Range()}
        self._x0 = self._index.get("x0") if isinstance(form, Marked) and form.limited else None

    def position(self, values: Values) -> Floats:
        position = super().position(values)
        if self._x0 is not None:
            position[self._x0] = self._allowed(values["c"]).unconstrain(values["x0"])
        for name, (offset, _) in self._offsets(values).items():
            position[self._index[name]] += offset
        return position

    def values(self, position: Floats) -> dict[str, float]:
        return super().values(self._plain(position)[0])

    def log_prior(self, position: Floats) -> float:
        plain, log_volume, _ = self._plain(position)
        return super().log_prior(plain) + log_volume

    def __call__(self, position: Floats) -> Point:
        try:
            plain, log_volume, offsets = self._plain(position)
        except (OverflowError, ValueError):  # no x0 meets the constraint, or none that a float can hold
            return Point(position, -math.inf, np.zeros(len(position)))
        _, log_density, gradient = super().__call__(plain)
        if gradient is not None and log_density > -math.inf:
            for name, (_, slopes) in offsets.items():
                pull = gradient[self._index[name]]
                for other, slope in slopes.items():
                    if (n := self._index.get(other)) is not None:
                        gradient[n] -= pull * slope * self.ranges[n].constrain(plain[n])[1]
        return Point(position, log_density + (log_volume if self.priors else 0.0), gradient)

    def _plain(self, position: Floats) -> tuple[Floats, float, Offsets]:
        """The coordinates of `Density`, the log Jacobian, and what was taken from each a."""
        plain, values, log_volume = position.copy(), super().values(position), 0.0
        if (n := self._x0) is not None:
            values["x0"], slope, _ = self._allowed(values["c"]).constrain(float(position[n]))
            plain[n] = z = self.ranges[n].unconstrain(values["x0"])
            log_volume = math.log(slope) - math.log(self.ranges[n].constrain(z)[1])
        offsets = self._offsets(values)
        for name, (offset, _) in offsets.items():
            plain[self._index[name]] -= offset
        return plain, log_volume, offsets

    def _offsets(self, values: Values) -> Offsets:
        return {name: each for name, each in self._form.offsets(values).items() if name in self._shifted}

    def _allowed(self, loading: float) -> Range:
        span = self.ranges[self._index["x0"]]
        return Range(max(span.lower, self._form.history.least_stress(loading)), span.upper)


class Concave(Density):
    """The likelihood in a, b T and b c S(T). It has one maximum there; in (a, b, c) a search stalls on a ridge."""

    def __init__(self, model: Likelihood, form: Linked) -> None:
        super().__init__(model, priors=False)
        self._form, self._index = form, {each.name: n for n, each in enumerate(self.free)}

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
        return super().values(self._plain(position))

    def __call__(self, position: Floats) -> Point:
        plain = self._plain(position)
        _, log_density, gradient = super().__call__(plain)
        assert gradient is not None
        for b, drops in self._rows:
            growth = self._growth(b, plain)
            if b in self._index:
                through = sum(gradient[n] * plain[n] for n, _ in drops) / growth
                gradient[self._index[b]] = (gradient[self._index[b]] - through) / self._form.history.duration
            for n, total in drops:
                gradient[n] /= growth * total
        return Point(position, log_density, gradient)

    def _plain(self, position: Floats) -> Floats:
        plain = position.copy()
        for b, drops in self._rows:
            if b in self._index:
                plain[self._index[b]] /= self._form.history.duration
            for n, total in drops:
                plain[n] /= self._growth(b, plain) * total
        return plain

    def _growth(self, b: str, plain: Floats) -> float:
        return float(plain[self._index[b]] if b in self._index else self._fixed[b]) or 1.0
