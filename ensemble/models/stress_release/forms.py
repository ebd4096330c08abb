"""The two ways to write the rate, each with its parameters, default priors and coefficients for the kernels.

Default priors know the length of the window, and nothing of its events: a prior centred on the stress that they
release would favour stress release in a Bayes factor. Only the starts of searches come from the events.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ensemble.core.gutenberg_richter import B_VALUE
from ensemble.errors import InputError
from ensemble.inference.parameters import Parameter, Range, Values, with_priors
from ensemble.inference.priors import Gamma, LogNormal, Normal, Prior
from ensemble.kernels.jit import Floats, Ints
from ensemble.models.stress_release.history import StressHistory
from ensemble.models.stress_release.kernels import DROP, LEVEL, TREND, linked_coefficients

_USUAL_EVENTS = 30  # in a window
_USUAL_RELEASE = 100.0  # of so many events, with a b-value of 1
_BREADTH = 1.5  # of a lognormal prior, whose 95% range is then a factor of 19 either way


class RegionNames(NamedTuple):
    """Of one region's parameters."""

    a: str
    b: str
    c: dict[int, str]
    """By the region that releases."""


@dataclass(frozen=True)
class Marked:
    """log rate = a + b X, with X = x0 + c t - S (Rotondi and Varini, 2006)."""

    history: StressHistory
    limited: bool
    """Whether X limits the magnitudes."""

    def parameters(self, priors: Mapping[str, Prior]) -> tuple[Parameter, ...]:
        years, (total,) = self.history.scales
        level = Normal(mean=math.log(_USUAL_EVENTS / years) - 1, sd=3)
        sensitivity = LogNormal(median=2 / _USUAL_RELEASE, sigma=_BREADTH)
        loading = LogNormal(median=_USUAL_RELEASE / years, sigma=_BREADTH)
        initial = LogNormal(median=_USUAL_RELEASE / 2, sigma=_BREADTH)
        every = [
            Parameter("a", "log of the yearly rate at zero stress", "1", level, start=self.history.log_rate(0)),
            Parameter(
                "b", "sensitivity to stress", "1", sensitivity, Range(0), 0.5 / max(100.0, 2 * total), closed=True
            ),
            Parameter("c", "loading rate", "1/year", loading, Range(0), total / years),
            Parameter("gamma", "decay of the magnitudes' density", "1", Gamma(shape=5.29, scale=0.435), Range(0)),
            Parameter("x0", "stress at the start", "1", initial, Range(0), closed=True),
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

    def _feasible(self, c: Parameter, x0: Parameter) -> dict[str, Parameter]:
        """The two, with a start that meets the constraint."""
        history = self.history
        top = x0.first_guess() if x0.fixed else x0.support.upper
        fastest = c.first_guess() if c.fixed else min(c.support.upper, 1e12)

        def allows(loading: float) -> bool:
            """A fixed x0 may equal the least stress, as x0 = 0 does. A free one needs room above it."""
            least = history.least_stress(loading)
            return least <= top if x0.fixed else least < top

        if not allows(fastest):
            least = history.least_stress(fastest)
            raise InputError(
                f"[priors]: the events release more stress than there can be. That takes x0 above {least:.4g} at "
                f"the highest c allowed, and x0 is at most {top:g}. Allow more of either, or set an earlier start."
            )
        loading = c.first_guess()
        while not allows(loading):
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
        level = Normal(mean=math.log(_USUAL_EVENTS / years), sd=3)
        growth = LogNormal(median=3 / years, sigma=_BREADTH)
        own_drop = LogNormal(median=years / _USUAL_RELEASE, sigma=_BREADTH)
        transfer = Normal(mean=0, sd=years / _USUAL_RELEASE)
        every = []
        for i, (a, b, drops) in enumerate(self.names):
            every.append(
                Parameter(a, "log of the yearly rate at the start", "1", level, start=self.history.log_rate(i))
            )
            every.append(Parameter(b, "growth of the log rate", "1/year", growth))
            for j, c in drops.items():
                prior, start = (own_drop, years / totals[j]) if i == j else (transfer, 0.0)
                every.append(Parameter(c, "years of loading undone by a unit of release", "year", prior, start=start))
        return with_priors([*every, B_VALUE], priors)

    @cached_property
    def vector_names(self) -> list[str]:
        """The order of a vector of values."""
        return [*(name for a, b, drops in self.names for name in (a, b, *drops.values())), B_VALUE.name]

    @cached_property
    def slots(self) -> Ints:
        """As `linked_coefficients` takes them."""
        slots, slot_of = np.full((len(self.names), DROP + len(self.names)), -1, np.int64), self.vector_names.index
        for row, (a, b, drops) in zip(slots, self.names, strict=True):
            row[LEVEL], row[TREND] = slot_of(a), slot_of(b)
            for region, c in drops.items():
                row[DROP + region] = slot_of(c)
        return slots

    def coefficients(self, values: Values) -> Floats:
        return linked_coefficients(self.slots, as_vector(values, self.vector_names))


def as_vector(values: Values, names: Sequence[str]) -> Floats:
    """A parameter that the model lacks is 0."""
    return np.array([values.get(name, 0.0) for name in names], float)
