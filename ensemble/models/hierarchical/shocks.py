"""The model written in its standard normal shocks, with the fictitious magnitudes integrated out.

Given its fields, a variance is known to a part in a thousand, and so the Gibbs sweep barely moves it. Given the
shocks it is about as free as the few observed magnitudes leave it. Alternating between the two is interweaving
(Yu and Meng, 2011).

Aftershock zones take the short-term term to the edge of stability, where one shock would move years of it. So
its shocks are defined under weights that are damped, and the density is corrected for the difference.
"""

import math
from collections import defaultdict

import numpy as np

from ensemble.kernels.jit import Floats, Ints
from ensemble.models.hierarchical.kernels import autoregression, censoring, two_state
from ensemble.models.hierarchical.kernels.two_state import D_FIRST_SD, D_RESTART, D_SECOND, D_SECOND_SD
from ensemble.models.hierarchical.stability import gradient_before_stabilising
from ensemble.models.hierarchical.system import NOISES, PAIRS, State, System

DAMPING = 0.1
"""The true weights are 1 + DAMPING times the damped ones."""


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
        both: np.ndarray = np.zeros((2, sum(map(math.prod, self.shapes.values()))), np.float32)
        self.position, self.momentum = both
        self.parts = self._split(self.position)
        self._momenta = self._split(self.momentum)
        self._mean, self._true = np.zeros((2, rows, size))

    def blank(self) -> dict[str, Floats]:
        return {name: np.zeros(shape) for name, shape in self.shapes.items()}

    def from_state(self, state: State) -> None:
        """Set `position` to the shocks of a state."""
        system = self.system
        parts = self.parts
        fields = state.fields
        if "short_term" in parts:
            field = fields["short_term"]
            mean, sd = system.cell_priors["short_term_0"]
            autoregression.recover_shocks(field, parts["short_term"], state.sd("short_term"), *self._damped(state))
            parts["short_term"][0] = (field[0] - mean) / sd
        if "beta" in parts:
            parts["beta"][:] = (fields["beta"] - system.cell_priors["beta"].mean) / system.cell_priors["beta"].sd
        for term in system.pairs:
            two_state.recover_shocks(system.dynamics(term, state), fields[term], parts[term])

    def to_state(self, state: State, *, whole: bool) -> Floats:
        """Set a state's fields from `position`, and return the mean potential, in an array that is reused.

        Unless `whole`, the strain and the cycle are left stale: `kick` does not need them.
        """
        system = self.system
        parts = self.parts
        fields = state.fields
        self._mean[:] = system.field("mu", state)
        if "short_term" in parts:
            field = fields["short_term"]
            mean, sd = system.cell_priors["short_term_0"]
            field[0] = mean + sd * parts["short_term"][0]
            weights, offsets = self._damped(state)
            autoregression.propagate(field, self._mean, parts["short_term"], state.sd("short_term"), weights, offsets)
        if "beta" in parts:
            fields["beta"][:] = system.cell_priors["beta"].mean + system.cell_priors["beta"].sd * parts["beta"]
        for term in system.pairs:
            two_state.propagate(system.dynamics(term, state), fields[term], self._mean, parts[term], whole)
        return self._mean

    def true_shocks(self, state: State) -> Floats:
        """Those of the short-term term in equation (12), for the state last written, in an array that is reused."""
        np.multiply(state.fields["short_term"], -DAMPING / (1 + DAMPING) / state.sd("short_term"), out=self._true)
        self._true += self.parts["short_term"]
        self._true *= 1 + DAMPING
        self._true[0] = self.parts["short_term"][0]
        return self._true

    def log_density(self, state: State) -> float:
        """Of the data and the shocks, for the state last written, less a constant."""
        parts = self.parts | ({"short_term": self.true_shocks(state)} if "short_term" in self.parts else {})
        cells = censoring.log_likelihood(self._mean, self.system.bound, self.system.censored, state.noise_sd)
        return float(cells.sum()) - sum(map(censoring.sum_of_squares, parts.values())) / 2

    def kick(self, state: State, step_size: float) -> tuple[dict[str, Floats], dict[str, float]]:
        """Add to `momentum` `step_size` times the gradient of `log_density` + |position|^2 / 2.

        It is for the state last written. Returns its gradients in mu and a, and in the parameters: for a variance,
        in its logarithm.
        """
        system = self.system
        parts = self.parts
        momenta = self._momenta
        d_mean = self._mean
        d_mu, d_log_sd = censoring.to_gradient(d_mean, system.bound, system.censored, state.noise_sd)
        d_fields = {"mu": d_mu}
        d_parameters = defaultdict[str, float](float, mu_level=d_mu.sum())
        for name in NOISES:
            d_parameters[name] = d_log_sd.sum() / 2 * state.values[name] / state.noise_variance
        if "short_term" in parts:
            d_initial, d_weights, d_log_sd = self._backpropagate(state, d_mean, step_size, DAMPING)
            momenta["short_term"][0] += step_size * system.cell_priors["short_term_0"].sd * d_initial
            names = [f"a_{each}" for each in ("level", *system.lattice.directions)]
            d_parameters.update(zip(names, (d_weights * system.lattice.present).sum(axis=1), strict=True))
            d_fields["a"] = d_weights[0]
            d_parameters["variance_short_term"] = d_log_sd.sum() / 2
        for term in system.pairs:
            gradient = two_state.backpropagate(
                system.dynamics(term, state), d_mean, parts[term], momenta[term], step_size
            )
            if term == "strain":
                momenta["beta"] += (
                    step_size * system.cell_priors["beta"].sd * (gradient[D_SECOND] + gradient[D_RESTART])
                )
                gradient[D_SECOND_SD] += gradient[D_SECOND] * parts[term][1, 0]
            for series, row in zip(PAIRS[term], gradient[[D_FIRST_SD, D_SECOND_SD]], strict=True):
                d_parameters[f"variance_{series}"] = row.sum() * state.sd(series) / 2
        return d_fields, d_parameters

    def gradient_in_a(self, state: State, d_mean: Floats, d_true_shock: Floats) -> Floats:
        """The chain rule, for the state last written."""
        d_field = d_mean - d_true_shock * (DAMPING / state.sd("short_term"))
        _, d_weights, _ = self._backpropagate(state, d_field, 0.0, 0.0)
        return d_weights[0]

    def _backpropagate(
        self, state: State, d_mean: Floats, step_size: float, damping: float
    ) -> tuple[Floats, Floats, Floats]:
        weights, offsets = self._damped(state)
        d_initial, d_weights, d_log_sd = autoregression.backpropagate(
            state.fields["short_term"],
            d_mean,
            self.parts["short_term"],
            self._momenta["short_term"],
            step_size,
            state.sd("short_term"),
            damping,
            weights,
            offsets,
        )
        if self.system.stable:
            d_weights = gradient_before_stabilising(self.system.unscaled_weights(state), d_weights)
        return d_initial, d_weights / (1 + DAMPING), d_log_sd

    def _damped(self, state: State) -> tuple[Floats, Ints]:
        return self.system.weights(state) / (1 + DAMPING), self.system.lattice.offsets

    def _split(self, flat: Floats) -> dict[str, Floats]:
        parts = {}
        start = 0
        for name, shape in self.shapes.items():
            parts[name] = flat[start : start + math.prod(shape)].reshape(shape)
            start += math.prod(shape)
        return parts
