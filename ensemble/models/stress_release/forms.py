"""The two ways to write the rate, each with its parameters, default priors and law for `kernels.stress`.

Default priors take their scale from the length of the window and the stress released in it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ensemble.core.gutenberg_richter import B_VALUE
from ensemble.errors import InputError
from ensemble.inference.parameters import Parameter, Range, Values, with_priors
from ensemble.inference.priors import Gamma, LogNormal, Normal, Prior, Uniform
from ensemble.kernels.jit import Floats
from ensemble.kernels.stress import DROP, LEVEL, SLOPE
from ensemble.models.stress_release.history import History

Offsets = Mapping[str, tuple[float, Values]]
"""For each a: the mean over the window of the rest of the log rate, and its derivatives."""


@dataclass(frozen=True)
class Marked:
    """log rate = a + b X, with X = x0 + c t - S (Rotondi and Varini, 2006)."""

    history: History
    limited: bool
    """Whether X limits the magnitudes."""

    def parameters(self, priors: Mapping[str, Prior]) -> tuple[Parameter, ...]:
        history, (total,) = self.history, self.history.totals
        most, log_rate = max(100.0, 2 * total), math.log(len(history.time) / history.duration)
        every = [
            Parameter(
                "a", "log of the yearly rate at zero stress", "1", Normal(mean=log_rate - 1, sd=3), start=log_rate
            ),
            Parameter("b", "sensitivity to stress", "1", Gamma(shape=1.5, scale=0.8 / most), Range(0), 0.5 / most),
            Parameter("c", "loading rate", "1/year", Gamma(shape=1, scale=total / history.duration), Range(0)),
            Parameter("gamma", "decay of the magnitudes' density", "1", Gamma(shape=5.29, scale=0.435), Range(0)),
            Parameter("x0", "stress at the start", "1", Uniform(lower=0, upper=most), Range(0)),
        ]
        chosen = {each.name: each for each in with_priors(every, priors)}
        if not self.limited and priors.get("b") == 0:
            return chosen["a"], chosen["b"], chosen["gamma"]
        return tuple((chosen | self._feasible(chosen["c"], chosen["x0"]) if self.limited else chosen).values())

    def law(self, values: Values) -> Floats:
        b = values["b"]
        return np.array([[values["a"] + b * values.get("x0", 0.0), b * values.get("c", 0.0), b]])

    def offsets(self, values: Values) -> Offsets:
        mean = values.get("x0", 0.0) + values.get("c", 0.0) * self.history.duration / 2 - self.history.means[0]
        return {"a": (values["b"] * mean, {})}

    def _feasible(self, c: Parameter, x0: Parameter) -> dict[str, Parameter]:
        """The two, with a start that meets the constraint."""
        history, top = self.history, x0.first_guess() if x0.fixed else x0.support.upper
        fastest = c.first_guess() if c.fixed else min(c.support.upper, 1e12)
        if (least := history.least_stress(fastest)) >= top:
            raise InputError(
                f"[priors]: the events release more stress than there can be. That takes x0 above {least:.4g} at "
                f"the highest c allowed, and x0 is at most {top:g}. Allow more of either, or set an earlier start."
            )
        c = replace(c, start=history.totals[0] / history.duration)
        while history.least_stress(now := c.first_guess()) >= top:
            c = replace(c, start=min(2 * now, (now + fastest) / 2))
        if x0.fixed:
            return {"c": c}
        least = max(history.least_stress(now), x0.support.lower)
        return {"c": c, "x0": replace(x0, start=min((least + top) / 2, 2 * least + 50))}


@dataclass(frozen=True)
class Linked:
    """log rate in region i = a_i + b_i (t - sum of c_ij S_j) (Bebbington and Harte, 2003).

    With one region it is the model of times alone, and the names have no suffix.
    """

    history: History
    transfer: bool

    @cached_property
    def names(self) -> list[tuple[str, str, dict[int, str]]]:
        """For each region its a, its b, and its c by the region that releases."""
        tags = [f"_{label}" if self.history.column else "" for label in self.history.labels]
        return [
            (f"a{tag}", f"b{tag}", {j: f"c{tag}{other}" for j, other in enumerate(tags) if self.transfer or i == j})
            for i, tag in enumerate(tags)
        ]

    def parameters(self, priors: Mapping[str, Prior]) -> tuple[Parameter, ...]:
        years, every = self.history.duration, []
        for i, (a, b, drops) in enumerate(self.names):
            log_rate = math.log((self.history.region == i).sum() / years)
            every.append(Parameter(a, "log of the yearly rate at the start", "1", Normal(mean=log_rate, sd=2)))
            every.append(Parameter(b, "growth of the log rate", "1/year", Gamma(shape=2, scale=2 / years)))
            for j, c in drops.items():
                balance = years / self.history.totals[j]
                prior = LogNormal(median=balance, sigma=0.7) if i == j else Normal(mean=0, sd=balance / 2)
                every.append(Parameter(c, "years of loading undone by a unit of release", "year", prior))
        return with_priors([*every, B_VALUE], priors)

    def law(self, values: Values) -> Floats:
        law = np.zeros((len(self.names), DROP + len(self.names)))
        for i, (a, b, drops) in enumerate(self.names):
            law[i, LEVEL], law[i, SLOPE] = values[a], values[b]
            for j, c in drops.items():
                law[i, DROP + j] = values[b] * values[c]
        return law

    def gradient(self, values: Values, by_law: Floats) -> dict[str, float]:
        gradient = {}
        for (a, b, drops), row in zip(self.names, by_law.tolist(), strict=True):
            gradient[a], gradient[b] = row[LEVEL], row[SLOPE]
            for j, c in drops.items():
                gradient[b] += values[c] * row[DROP + j]
                gradient[c] = values[b] * row[DROP + j]
        return gradient

    def offsets(self, values: Values) -> Offsets:
        offsets, means = {}, self.history.means
        for a, b, drops in self.names:
            lead, slopes = self.history.duration / 2, {}
            for j, c in drops.items():
                lead -= values[c] * means[j]
                slopes[c] = -values[b] * means[j]
            offsets[a] = values[b] * lead, slopes | {b: lead}
        return offsets
