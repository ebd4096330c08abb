"""The model written in its standard normal shocks, with the fictitious magnitudes integrated out.

Given its fields, a variance is known to a part in a thousand, and so the Gibbs sweep barely moves it. Given the
shocks it is about as free as the few observed magnitudes leave it. Alternating between the two is interweaving
(Yu and Meng, 2011).

Aftershock zones take the short-term term to the edge of stability, where one shock would move years of it. So
its shocks are defined under weights that are damped, and the density is corrected for the difference.
"""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from ensemble.kernels import autoregression, censoring, two_state
from ensemble.kernels.jit import Floats, Ints
from ensemble.models.hierarchical.system import NOISES, PAIRS, State, System

LEAK = 0.1
"""The true weights are 1 + LEAK times the damped ones."""


class Shocks:
    """`position` holds the shocks of every field but mu and a, and `momentum` has the same layout."""

    def __init__(self, system: System) -> None:
        self.system = system
        rows, size = system.bound.shape
        self.shapes: dict[str, tuple[int, ...]] = dict.fromkeys(system.pairs, (2, rows, size))
        if "short_term" in system.terms:
            self.shapes["short_term"] = rows, size
        if "strain" in system.terms:
            self.shapes["beta"] = (size,)
        # Single precision, because a trajectory's time goes in carrying these two to and from memory. Rounding
        # changes its energy by about 0.001.
        both: Any = np.zeros((2, sum(map(math.prod, self.shapes.values()))), np.float32)
        self.position, self.momentum = both
        self.parts, self._pushed = self._split(self.position), self._split(self.momentum)
        self._mean, self._true = np.zeros((2, rows, size))

    def blank(self) -> dict[str, Floats]:
        return {name: np.zeros(shape) for name, shape in self.shapes.items()}

    def read(self, state: State) -> None:
        """Set `position` to the shocks of a state."""
        system, parts, fields = self.system, self.parts, state.fields
        if "short_term" in parts:
            field, (mean, sd) = fields["short_term"], system.normals["short_term_0"]
            law = state.sd("short_term"), *self._damped(state)
            autoregression.recover_shocks(field, parts["short_term"], *law)
            parts["short_term"][0] = (field[0] - mean) / sd
        if "beta" in parts:
            parts["beta"][:] = (fields["beta"] - system.normals["beta"][0]) / system.normals["beta"][1]
        for term in system.pairs:
            two_state.recover_shocks(system.dynamics(term, state), fields[term], parts[term])

    def write(self, state: State, *, whole: bool) -> Floats:
        """Set a state's fields from `position`, and return the mean potential, in an array that is reused.

        Unless `whole`, the strain and the cycle are left stale: `push` does not need them.
        """
        system, parts, fields = self.system, self.parts, state.fields
        self._mean[:] = system.field("mu", state)
        if "short_term" in parts:
            field, (mean, sd) = fields["short_term"], system.normals["short_term_0"]
            field[0] = mean + sd * parts["short_term"][0]
            law = state.sd("short_term"), *self._damped(state)
            autoregression.propagate(field, self._mean, parts["short_term"], *law)
        if "beta" in parts:
            fields["beta"][:] = system.normals["beta"][0] + system.normals["beta"][1] * parts["beta"]
        for term in system.pairs:
            two_state.propagate(system.dynamics(term, state), fields[term], self._mean, parts[term], whole)
        return self._mean

    def true_shocks(self, state: State) -> Floats:
        """Those of the short-term term in equation (12), for the state last written, in an array that is reused."""
        np.multiply(state.fields["short_term"], -LEAK / (1 + LEAK) / state.sd("short_term"), out=self._true)
        self._true += self.parts["short_term"]
        self._true *= 1 + LEAK
        self._true[0] = self.parts["short_term"][0]
        return self._true

    def log_density(self, state: State) -> float:
        """Of the data and the shocks, for the state last written, less a constant."""
        parts = self.parts | ({"short_term": self.true_shocks(state)} if "short_term" in self.parts else {})
        cells = censoring.log_likelihood(self._mean, self.system.bound, self.system.quiet, state.noise_sd)
        return float(cells.sum()) - sum(map(censoring.sum_of_squares, parts.values())) / 2

    def push(self, state: State, gain: float) -> tuple[dict[str, Floats], dict[str, float]]:
        """Add to `momentum` `gain` times the gradient of `log_density` + |position|^2 / 2, for the state last written.

        Returns its slopes in mu and a, and in the parameters: for a variance, in its logarithm.
        """
        system, parts, pushed, slopes = self.system, self.parts, self._pushed, self._mean
        by_mu, by_sd = censoring.to_slopes(slopes, system.bound, system.quiet, state.noise_sd)
        by_field, by = {"mu": by_mu}, defaultdict[str, float](float, mu_level=by_mu.sum())
        for name in NOISES:
            by[name] = by_sd.sum() / 2 * state.values[name] / state.noise_variance
        if "short_term" in parts:
            first, weights, by_sd = self._pull_back(state, slopes, gain, LEAK)
            pushed["short_term"][0] += gain * system.normals["short_term_0"][1] * first
            names = [f"a_{each}" for each in ("level", *system.lattice.directions)]
            by.update(zip(names, (weights * system.lattice.present).sum(axis=1), strict=True))
            by_field["a"], by["variance_short_term"] = weights[0], by_sd.sum() / 2
        for term in system.pairs:
            sums = two_state.pull_back(system.dynamics(term, state), slopes, parts[term], pushed[term], gain)
            if term == "strain":
                pushed["beta"] += gain * system.normals["beta"][1] * (sums[1] + sums[4])
                sums[3] += sums[1] * parts[term][1, 0]
            for series, row in zip(PAIRS[term], sums[2:4], strict=True):
                by[f"variance_{series}"] = row.sum() * state.sd(series) / 2
        return by_field, by

    def slopes_in_a(self, state: State, by_mean: Floats, by_true_shock: Floats) -> Floats:
        """The chain rule, for the state last written."""
        return self._pull_back(state, by_mean - by_true_shock * (LEAK / state.sd("short_term")), 0.0, 0.0)[1][0]

    def _pull_back(self, state: State, slopes: Floats, gain: float, leak: float) -> tuple[Floats, Floats, Floats]:
        arrays = state.fields["short_term"], slopes, self.parts["short_term"], self._pushed["short_term"]
        law = state.sd("short_term"), leak, *self._damped(state)
        first, by_weight, by_sd = autoregression.pull_back(*arrays, gain, *law)
        return first, by_weight / (1 + LEAK), by_sd

    def _damped(self, state: State) -> tuple[Floats, Ints]:
        return self.system.weights(state) / (1 + LEAK), self.system.lattice.offsets

    def _split(self, flat: Floats) -> dict[str, Floats]:
        parts, start = {}, 0
        for name, shape in self.shapes.items():
            parts[name] = flat[start : start + math.prod(shape)].reshape(shape)
            start += math.prod(shape)
        return parts
