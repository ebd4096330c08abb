"""The two ways to write the rate, each with its parameters, default priors and coefficients for `kernels.stress`.

Default priors take their scale from the length of the window and the stress released in it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ensemble.core.gutenberg_richter import B_VALUE
from ensemble.errors import InputError
from ensemble.inference.parameters import Parameter, Range, Values, with_priors
from ensemble.inference.priors import Gamma, LogNormal, Normal, Prior, Uniform
from ensemble.kernels.jit import Floats
from ensemble.kernels.stress import DROP, LEVEL, TREND
from ensemble.models.stress_release.history import StressHistory


class Offset(NamedTuple):
    """What is added to an a to give the log rate's mean over the window."""

    value: float
    gradient: Values


class RegionNames(NamedTuple):
    """Of one region's parameters."""

    a: str
    b: str
    c: dict[int, str]
    """By the region that releases."""


Offsets = Mapping[str, Offset]


@dataclass(frozen=True)
class Marked:
    """log rate = a + b X, with X = x0 + c t - S (Rotondi and Varini, 2006)."""

    history: StressHistory
    limited: bool
    """Whether X limits the magnitudes."""

    def parameters(self, priors: Mapping[str, Prior]) -> tuple[Parameter, ...]:
        years, (total,) = self.history.scales
        most = max(100.0, 2 * total)
        log_rate = self.history.log_rate(0)
        every = [
            Parameter(
                "a", "log of the yearly rate at zero stress", "1", Normal(mean=log_rate - 1, sd=3), start=log_rate
            ),
            Parameter("b", "sensitivity to stress", "1", Gamma(shape=1.5, scale=0.8 / most), Range(0), 0.5 / most),
            Parameter("c", "loading rate", "1/year", Gamma(shape=1, scale=total / years), Range(0)),
            Parameter("gamma", "decay of the magnitudes' density", "1", Gamma(shape=5.29, scale=0.435), Range(0)),
            Parameter("x0", "stress at the start", "1", Uniform(lower=0, upper=most), Range(0)),
        ]
        chosen = {each.name: each for each in with_priors(every, priors)}
        if not self.limited and priors.get("b") == 0:
            return chosen["a"], chosen["b"], chosen["gamma"]
        if self.limited and len(self.history.time):
            chosen |= self._feasible(chosen["c"], chosen["x0"])
        return tuple(chosen.values())

    def coefficients(self, values: Values) -> Floats:
        b = values["b"]
        level = values["a"] + b * values.get("x0", 0.0)
        trend = b * values.get("c", 0.0)
        return np.array([[level, trend, b]])

    def offsets(self, values: Values) -> Offsets:
        mean = values.get("x0", 0.0) + values.get("c", 0.0) * self.history.duration / 2 - self.history.means[0]
        return {"a": Offset(values["b"] * mean, {})}

    def _feasible(self, c: Parameter, x0: Parameter) -> dict[str, Parameter]:
        """The two, with a start that meets the constraint."""
        history = self.history
        top = x0.first_guess() if x0.fixed else x0.support.upper
        fastest = c.first_guess() if c.fixed else min(c.support.upper, 1e12)
        least = history.least_stress(fastest)
        if least >= top:
            raise InputError(
                f"[priors]: the events release more stress than there can be. That takes x0 above {least:.4g} at "
                f"the highest c allowed, and x0 is at most {top:g}. Allow more of either, or set an earlier start."
            )
        c = replace(c, start=history.totals[0] / history.duration)
        loading = c.first_guess()
        while history.least_stress(loading) >= top:
            c = replace(c, start=min(2 * loading, (loading + fastest) / 2))
            loading = c.first_guess()
        if x0.fixed:
            return {"c": c}
        least = max(history.least_stress(loading), x0.support.lower)
        return {"c": c, "x0": replace(x0, start=min((least + top) / 2, 2 * least + 50))}


@dataclass(frozen=True)
class Linked:
    """log rate in region i = a_i + b_i (t - sum of c_ij S_j) (Bebbington and Harte, 2003).

    With one region it is the model of times alone, and the names have no suffix.
    """

    history: StressHistory
    transfer: bool

    @cached_property
    def names(self) -> list[RegionNames]:
        tags = [f"_{label}" if self.history.column else "" for label in self.history.labels]
        names = []
        for i, tag in enumerate(tags):
            drops = {j: f"c{tag}{other}" for j, other in enumerate(tags) if self.transfer or i == j}
            names.append(RegionNames(f"a{tag}", f"b{tag}", drops))
        return names

    def parameters(self, priors: Mapping[str, Prior]) -> tuple[Parameter, ...]:
        years, totals = self.history.scales
        every = []
        for i, (a, b, drops) in enumerate(self.names):
            log_rate = self.history.log_rate(i)
            every.append(Parameter(a, "log of the yearly rate at the start", "1", Normal(mean=log_rate, sd=2)))
            every.append(Parameter(b, "growth of the log rate", "1/year", Gamma(shape=2, scale=2 / years)))
            for j, c in drops.items():
                balance = years / totals[j]
                prior = LogNormal(median=balance, sigma=0.7) if i == j else Normal(mean=0, sd=balance / 2)
                every.append(Parameter(c, "years of loading undone by a unit of release", "year", prior))
        return with_priors([*every, B_VALUE], priors)

    def coefficients(self, values: Values) -> Floats:
        coefficients = np.zeros((len(self.names), DROP + len(self.names)))
        for i, (a, b, drops) in enumerate(self.names):
            coefficients[i, LEVEL], coefficients[i, TREND] = values[a], values[b]
            for j, c in drops.items():
                coefficients[i, DROP + j] = values[b] * values[c]
        return coefficients

    def gradient(self, values: Values, d_coefficients: Floats) -> dict[str, float]:
        gradient = {}
        for (a, b, drops), row in zip(self.names, d_coefficients.tolist(), strict=True):
            gradient[a], gradient[b] = row[LEVEL], row[TREND]
            for j, c in drops.items():
                gradient[b] += values[c] * row[DROP + j]
                gradient[c] = values[b] * row[DROP + j]
        return gradient

    def offsets(self, values: Values) -> Offsets:
        offsets = {}
        means = self.history.means
        for a, b, drops in self.names:
            lead = self.history.duration / 2
            gradient = {}
            for j, c in drops.items():
                lead -= values[c] * means[j]
                gradient[c] = -values[b] * means[j]
            offsets[a] = Offset(values[b] * lead, gradient | {b: lead})
        return offsets
