"""One sweep through the full conditional distributions, given fictitious magnitudes.

The potential's own noise is integrated out throughout, so that the magnitudes see the terms through one noise
whose variance is the sum of two.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ensemble.inference.parameters import Parameter
from ensemble.kernels.jit import Floats
from ensemble.models.hierarchical.antithetic import AntitheticRng
from ensemble.models.hierarchical.kernels import autoregression, two_state
from ensemble.models.hierarchical.kernels.banded import log_determinant
from ensemble.models.hierarchical.kernels.censoring import draw_noise, sum_of_squares
from ensemble.models.hierarchical.markov import ConditionalFactor
from ensemble.models.hierarchical.memory import WeightLikelihood, update_memory
from ensemble.models.hierarchical.system import DEVIATION, NOISES, PAIRS, State, System

Step = Callable[[State, AntitheticRng], None]
_COUPLING_TRIES = 30


def log_prior(parameter: Parameter, value: float) -> float:
    return parameter.distribution.log_density(value)[0] if parameter.support.contains(value) else -math.inf


def slice_sample(log_density: Callable[[float], float], start: float, width: float, rng: np.random.Generator) -> float:
    """Neal's (2003) slice sampler, by shrinkage alone. `width` must not depend on `start`."""
    floor = log_density(start) - rng.standard_exponential()
    low = start - width * rng.random()
    high = low + width
    while high - low > 1e-12 * width:
        trial = low + (high - low) * rng.random()
        if log_density(trial) > floor:
            return trial
        low, high = (trial, high) if trial < start else (low, trial)
    return start


class Gibbs:
    """It holds the work arrays. After a sweep, `noise` is each magnitude less the mean of its potential."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.noise = np.zeros(system.bound.shape)
        self._scratch = np.zeros((2, *self.noise.shape))
        self._events = np.flatnonzero(system.censored[:-1] == 0)
        # Sums that a term's update leaves for the updates of its parameters, which follow it.
        self._products = self._squares = np.zeros(0)

    def steps(self) -> dict[str, Step]:
        terms = self.system.terms
        steps: dict[str, Step] = {"magnitudes": self._magnitudes, "noise": self._noise, "mu": self._mu}
        if "mu" in terms:
            steps |= {"mu_centred": partial(self._centred_level, "mu"), "mu_prior": partial(self._field_prior, "mu")}
        if "short_term" in terms:
            steps |= {"short_term": self._short_term, "a": self._a, "a_centred": partial(self._centred_level, "a")}
            steps |= {"a_prior": partial(self._field_prior, "a"), "neighbours": self._neighbours}
        for term in self.system.pairs:
            steps |= {term: partial(self._pair, term), f"{term}_variances": partial(self._pair_variances, term)}
        if "strain" in terms:
            steps["beta"] = self._beta
        return steps

    def sweep(self, state: State, rng: AntitheticRng) -> None:
        for step in self.steps().values():
            step(state, rng)

    def potential(self, state: State, rng: AntitheticRng) -> Floats:
        """A draw of equation (11), noise included, given the magnitudes of the last sweep."""
        share = state.values[NOISES[1]] / state.noise_variance
        potential = rng.normals(*self.noise.shape)
        potential *= math.sqrt(share * state.values[NOISES[0]])
        potential += np.multiply(self.noise, share, out=self._scratch[0])
        potential += self.system.mean(state, self._scratch[0])
        return potential

    def coefficient(self, name: str, precision: float, gradient: float, state: State, rng: AntitheticRng) -> float:
        """Draw a parameter whose log-likelihood is quadratic, with this gradient where it is. Returns its change."""
        parameter = self.system.parameters[name]
        start = state.values[name]
        if not parameter.fixed:

            def log_density(x: float) -> float:
                return log_prior(parameter, x) + (x - start) * (gradient - precision * (x - start) / 2)

            state.values[name] = slice_sample(log_density, start, 8 / math.sqrt(precision + 1), rng.own)
        return state.values[name] - start

    def variance(
        self, name: str, count: int, squares: float, state: State, rng: AntitheticRng, beside: float = 0.0
    ) -> None:
        """Draw a variance which, with `beside` added, is that of `count` normal numbers."""
        parameter = self.system.parameters[name]

        def log_density(y: float) -> float:
            total = math.exp(y) + beside
            return log_prior(parameter, math.exp(y)) + y - (count * math.log(total) + squares / total) / 2

        if not parameter.fixed:
            drawn = slice_sample(log_density, math.log(state.values[name]), 12 / math.sqrt(count), rng.own)
            state.values[name] = math.exp(drawn)

    def _magnitudes(self, state: State, rng: AntitheticRng) -> None:
        system, sd = self.system, state.noise_sd
        mean = system.mean(state, self.noise)
        draw_noise(mean, system.bound, system.censored, sd, rng.shared, rng.own)

    def _noise(self, state: State, rng: AntitheticRng) -> None:
        squares = sum_of_squares(self.noise)
        for name, other in (NOISES, NOISES[::-1]):
            self.variance(name, self.noise[1:].size, squares, state, rng, state.values[other])
        one, other_one = (self.system.parameters[name] for name in NOISES)
        if not (one.fixed or other_one.fixed):
            # The data say nothing of how the sum is split.
            total = state.noise_variance
            part = slice_sample(
                lambda x: log_prior(one, x) + log_prior(other_one, total - x), state.values[one.name], total, rng.own
            )
            state.values |= {one.name: part, other_one.name: total - part}

    def _mu(self, state: State, rng: AntitheticRng) -> None:
        """Draw the level; then the field and its centre together, exactly."""
        before = self.system.field("mu", state)
        precision = np.full(len(before), (len(self.noise) - 1) / state.noise_variance)
        gradient = self.noise.sum(axis=0) / state.noise_variance
        change = self.coefficient("mu_level", float(precision.sum()), float(gradient.sum()), state, rng)
        if "mu" in state.fields:
            linear_term = gradient + precision * (state.fields["mu"].sum(axis=0) - change)
            factor = ConditionalFactor(self.system, "mu", state, state.values["variance_mu"], precision)
            white = factor.whiten(np.array([linear_term, linear_term])) + rng.normals(2, len(linear_term))
            state.fields["mu"] = factor.colour(white)
        self.noise[1:] -= self.system.field("mu", state) - before

    def _centred_level(self, name: str, state: State, rng: AntitheticRng) -> None:
        """Draw a field's level with the field itself held still, so that its deviation takes up the change.

        Under strong couplings the deviation can pass for a level, and a draw given the deviation barely moves.
        """
        coupled = self.system.from_neighbours(name, state, np.ones(self.system.lattice.size))
        row_sums = (1 - coupled) / state.values[f"variance_{name}"]  # of the deviation's precision
        deviation = state.fields[name][DEVIATION]
        gradient = float((row_sums * deviation).sum())
        deviation -= self.coefficient(f"{name}_level", float(row_sums.sum()), gradient, state, rng)

    def _field_prior(self, name: str, state: State, rng: AntitheticRng) -> None:
        """The variance, and then the couplings."""
        lattice = self.system.lattice
        deviation = state.fields[name][DEVIATION]
        products = (lattice.neighbour_sums(deviation) * deviation).sum(axis=1)
        couplings = self.system.couplings(name, state)
        squares = sum_of_squares(deviation) - float((couplings * products).sum())
        self.variance(f"variance_{name}", lattice.size, squares, state, rng)
        self._couplings(name, products, state, rng)

    def _couplings(self, name: str, products: Floats, state: State, rng: AntitheticRng) -> None:
        """Random-walk Metropolis steps with the exact determinant. `products` are of neighbours along each axis."""
        lattice = self.system.lattice
        parameters = [self.system.parameters[f"{name}_{axis}"] for axis in lattice.axes]
        free = [axis for axis, each in enumerate(parameters) if not each.fixed]
        if not free:
            return
        couplings = self.system.couplings(name, state)
        gradient = (products / (2 * state.values[f"variance_{name}"])).tolist()

        def log_density(trial: Floats) -> float:
            at = trial.tolist()
            rest = sum(log_prior(parameters[axis], at[axis]) + gradient[axis] * at[axis] for axis in free)
            return log_determinant(trial, lattice.eigenvalues) / 2 + rest

        current = log_density(couplings)
        widest = lattice.eigenvalues[:, 0].tolist()
        for one, other, scale, position, level in rng.own.random((_COUPLING_TRIES, 5)).tolist():
            # Near the edge of positive definiteness only tiny steps pass, or those along the edge.
            first, second = free[int(one * len(free))], free[int(other * len(free))]
            trial = couplings.copy()
            step = (position - 0.5) * 0.6 * math.exp(-scale * (9 if first == second else 2))
            trial[first] += step
            if second != first:
                trial[second] -= step * widest[first] / widest[second]
            proposed = log_density(trial)
            if math.log1p(-level) < proposed - current:
                couplings, current = trial, proposed
        state.values |= {each.name: value for each, value in zip(parameters, couplings.tolist(), strict=True)}

    def _short_term(self, state: State, rng: AntitheticRng) -> None:
        system = self.system
        field = state.fields["short_term"]
        autoregression.draw_histories(
            field,
            self.noise,
            state.noise_variance,
            state.values["variance_short_term"],
            system.weights(state),
            system.lattice.offsets,
            *system.cell_priors["short_term_0"],
            rng.shared,
            self._scratch,
        )
        self._products = autoregression.lagged_products(field, system.lattice.offsets)

    def _a(self, state: State, rng: AntitheticRng) -> None:
        self._weight("a_level", 0, state, rng)
        update_memory(WeightLikelihood(self.system, self._products), state, rng)

    def _neighbours(self, state: State, rng: AntitheticRng) -> None:
        for row, direction in enumerate(self.system.lattice.directions, 1):
            self._weight(f"a_{direction}", row, state, rng)
        squares = WeightLikelihood(self.system, self._products).squared_shocks(self.system.unscaled_weights(state))
        self.variance("variance_short_term", self.noise[1:].size, float(squares.sum()), state, rng)

    def _weight(self, name: str, row: int, state: State, rng: AntitheticRng) -> None:
        """Draw a parameter that is part of one row of the short-term weights."""
        parameter = self.system.parameters[name]
        if parameter.fixed:
            return
        likelihood = WeightLikelihood(self.system, self._products)
        variance = state.values["variance_short_term"]
        present = self.system.lattice.present[row]
        weights = self.system.unscaled_weights(state)
        rest = weights[row] - state.values[name] * present

        def log_density(x: float) -> float:
            weights[row] = rest + x * present
            return log_prior(parameter, x) - float(likelihood.squared_shocks(weights).sum()) / (2 * variance)

        precision = float((self._products[row, row] * present).sum()) / variance
        state.values[name] = slice_sample(log_density, state.values[name], 8 / math.sqrt(precision + 1), rng.own)

    def _pair(self, term: str, state: State, rng: AntitheticRng) -> None:
        dynamics = self.system.dynamics(term, state)
        self._squares = two_state.draw_histories(
            dynamics, state.fields[term], self.noise, state.noise_variance, rng.shared
        )

    def _pair_variances(self, term: str, state: State, rng: AntitheticRng) -> None:
        for series, squares in zip(PAIRS[term], self._squares.sum(axis=1).tolist(), strict=True):
            count = self.noise[1:].size
            if series == "growth":
                # The growth rate alone has a shock at t = 0 too.
                count += self.system.lattice.size
                squares += sum_of_squares(state.fields[term][1, 0] - state.fields["beta"])
            self.variance(f"variance_{series}", count, squares, state, rng)

    def _beta(self, state: State, rng: AntitheticRng) -> None:
        """Each cell's usual growth rate is seen at the start, and after each of its events."""
        mean, sd = self.system.cell_priors["beta"]
        growth = state.fields["strain"][1]
        size = self.system.lattice.size
        events = self._events
        total = growth[0] + np.bincount(events % size, growth.reshape(-1)[events + size], size)
        count = 1 + np.bincount(events % size, minlength=size)
        variance = state.values["variance_growth"]
        precision = count / variance + 1 / (sd * sd)
        centre = (total / variance + mean / (sd * sd)) / precision
        state.fields["beta"] = centre + rng.normals(size) / np.sqrt(precision)
