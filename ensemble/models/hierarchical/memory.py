"""The weights of the short-term term, given its history."""

from typing import NamedTuple

import numpy as np

from ensemble.kernels.jit import Floats
from ensemble.models.hierarchical.antithetic import AntitheticRng
from ensemble.models.hierarchical.system import CENTRE, DEVIATION, State, System

_TRIES = 3
_STEP = 2.4  # standard deviations, the best for a random walk in one dimension


class WeightLikelihood(NamedTuple):
    """Equation (12). It is quadratic in the weights, but not in a and the others if those are stabilised."""

    system: System
    products: Floats
    """From `models.hierarchical.kernels.autoregression.lagged_products`."""

    def squared_shocks(self, unscaled: Floats) -> Floats:
        """Each cell's sum over time, for weights as `System.unscaled_weights` gives them."""
        weights = self.system.scaled(unscaled)
        linear = (self.products[:-1, :-1] * weights).sum(axis=1) - 2 * self.products[-1, :-1]
        return (linear * weights).sum(axis=0) + self.products[-1, -1]


def update_memory(likelihood: WeightLikelihood, state: State, rng: AntitheticRng) -> None:
    """Random-walk Metropolis steps for a, in cells that are not neighbours at once; then its split into two parts."""
    system = likelihood.system
    lattice = system.lattice
    shock_variance, deviation_variance = state.values["variance_short_term"], state.values["variance_a"]
    centre_sd = system.cell_priors["a_0"].sd
    variance = deviation_variance + centre_sd * centre_sd
    step = _STEP / np.sqrt(1 / variance + likelihood.products[0, 0] / shock_variance)
    weights = system.unscaled_weights(state)
    parts = state.fields["a"].copy()
    base = weights[0] - parts.sum(axis=0)

    def log_density(departure: Floats, usual: Floats) -> Floats:
        weights[0] = base + usual + departure
        return -(likelihood.squared_shocks(weights) / shock_variance + departure * departure / variance) / 2

    for chosen in lattice.checkerboard:
        usual = system.from_neighbours("a", state, parts[DEVIATION])
        departure = parts.sum(axis=0) - usual
        current = log_density(departure, usual)
        for normals in rng.normals(_TRIES, lattice.size):
            trial = departure + step * normals
            proposed = log_density(trial, usual)
            accepted = proposed - current > -rng.own.standard_exponential(lattice.size)
            departure = np.where(accepted, trial, departure)
            current = np.where(accepted, proposed, current)
        share = centre_sd * centre_sd / variance
        centre = share * departure + np.sqrt(share * deviation_variance) * rng.normals(lattice.size)
        parts[CENTRE, chosen] = centre[chosen]
        parts[DEVIATION, chosen] = (usual + departure - centre)[chosen]
    state.fields["a"] = parts
