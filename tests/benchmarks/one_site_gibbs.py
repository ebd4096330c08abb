"""The sampler that Holden et al. describe for the fields, with every value drawn alone, compiled for a fair race."""

import numba
import numpy as np

from ensemble.models.hierarchical.gibbs import Gibbs
from ensemble.models.hierarchical.kernels.autoregression import lagged_products, recover_shocks


@numba.njit(error_model="numpy")
def short_term_sites(field, noise, shocks, noise_variance, variance, weights, offsets, start, normals):
    rows, size = field.shape
    for t in range(rows):
        for x in range(size):
            precision = 1 / noise_variance + 1 / variance if t else start[1, x] ** -2
            slope = noise[t, x] / noise_variance - shocks[t, x] / variance
            slope = slope if t else (start[0, x] - field[0, x]) * precision
            for d in range(len(offsets) if t + 1 < rows else 0):
                if 0 <= x - offsets[d] < size:
                    weight = weights[d, x - offsets[d]]
                    precision += weight * weight / variance
                    slope += weight * shocks[t + 1, x - offsets[d]] / variance
            change = slope / precision + normals[t, x] / np.sqrt(precision)
            field[t, x] += change
            noise[t, x] -= change * (t > 0)
            for d in range(len(offsets) if t + 1 < rows else 0):
                if 0 <= x - offsets[d] < size:
                    shocks[t + 1, x - offsets[d]] -= weights[d, x - offsets[d]] * change


@numba.njit(error_model="numpy")
def strain_sites(strain, growth, noise, noise_variance, v, w, censored, beta, start, normals):
    (rows, size), squares = strain.shape, np.zeros((2, strain.shape[1]))
    for t in range(rows):
        for x in range(size):
            before, onward, later = t > 0 and censored[t - 1, x], t + 1 < rows and censored[t, x], min(t + 1, rows - 1)
            expected, seen = before * (strain[t - 1, x] + growth[t - 1, x]), noise[t, x] + strain[t, x]
            precision = (1 / noise_variance + 1 / v if t else start[1, x] ** -2) + onward / v
            pull = seen / noise_variance + expected / v if t else start[0, x] * start[1, x] ** -2
            pull += onward * (strain[later, x] - growth[t, x]) / v
            strain[t, x] = pull / precision + normals[0, t, x] / np.sqrt(precision)
            noise[t, x] = (seen - strain[t, x]) * (t > 0)
            usual, precision = growth[t - 1, x] if before else beta[x], 1 / w + onward * (1 / v + 1 / w)
            pull = usual / w + onward * ((strain[later, x] - strain[t, x]) / v + growth[later, x] / w)
            growth[t, x] = pull / precision + normals[1, t, x] / np.sqrt(precision)
            squares[0, x] += (t > 0) * (strain[t, x] - expected) ** 2
            squares[1, x] += (t > 0) * (growth[t, x] - usual) ** 2
    return squares


class OneSite(Gibbs):
    """It keeps the block draws of mu and a and the collapsed noise, which can only help it."""

    def _short_term(self, state, rng):
        system, field, shocks = self.system, state.fields["short_term"], self._scratch[1]
        dynamics = system.weights(state), system.lattice.offsets
        recover_shocks(field, shocks, 1.0, *dynamics)
        variances, normals = (state.noise_variance, state.values["variance_short_term"]), rng.fill(self._scratch[0])
        start = np.array(system.cell_priors["short_term_0"])
        short_term_sites(field, self.noise, shocks, *variances, *dynamics, start, normals)
        self._products = lagged_products(field, system.lattice.offsets)

    def _pair(self, term, state, rng):
        variances = state.noise_variance, state.values["variance_strain"], state.values["variance_growth"]
        dynamics = self.system.censored, state.fields["beta"], np.array(self.system.cell_priors["strain_0"])
        self._squares = strain_sites(
            *state.fields["strain"], self.noise, *variances, *dynamics, rng.fill(self._scratch)
        )
