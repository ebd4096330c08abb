"""One sweep through the full conditional distributions, given fictitious magnitudes.

The potential's own noise is integrated out throughout, so that the magnitudes see the terms through one noise
whose variance is the sum of two.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ensemble.inference.parameters import Parameter
from ensemble.kernels import autoregression, two_state
from ensemble.kernels.banded import log_determinant
from ensemble.kernels.censoring import draw_noise, sum_of_squares
from ensemble.kernels.jit import Floats
from ensemble.models.hierarchical.dice import Dice
from ensemble.models.hierarchical.markov import Conditioned
from ensemble.models.hierarchical.system import NOISES, PAIRS, State, System

Step = Callable[[State, Dice], None]
_COUPLING_TRIES = 30


def log_prior(parameter: Parameter, value: float) -> float:
    inside = parameter.support.lower < value < parameter.support.upper
    return parameter.distribution.log_density(value)[0] if inside else -math.inf


def slice_draw(log_density: Callable[[float], float], start: float, width: float, rng: np.random.Generator) -> float:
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
        self._events = np.flatnonzero(system.quiet[:-1] == 0)
        # Sums that a term's update leaves for the updates of its parameters, which follow it.
        self._products = self._squares = np.zeros(0)

    def steps(self) -> dict[str, Step]:
        terms = self.system.terms
        steps: dict[str, Step] = {"magnitudes": self._magnitudes, "noise": self._noise, "mu": self._mu}
        if "mu" in terms:
            steps["mu_prior"] = partial(self._field_prior, "mu")
        if "short_term" in terms:
            steps |= {"short_term": self._short_term, "a": self._a, "a_prior": partial(self._field_prior, "a")}
            steps["neighbours"] = self._neighbours
        for term in self.system.pairs:
            steps |= {term: partial(self._pair, term), f"{term}_variances": partial(self._pair_variances, term)}
        if "strain" in terms:
            steps["beta"] = self._beta
        return steps

    def sweep(self, state: State, dice: Dice) -> None:
        for step in self.steps().values():
            step(state, dice)

    def potential(self, state: State, dice: Dice) -> Floats:
        """A draw of equation (11), noise included, given the magnitudes of the last sweep."""
        share = state.values[NOISES[1]] / state.noise_variance
        potential = dice.normals(*self.noise.shape)
        potential *= math.sqrt(share * state.values[NOISES[0]])
        potential += np.multiply(self.noise, share, out=self._scratch[0])
        potential += self.system.mean(state, self._scratch[0])
        return potential

    def coefficient(self, name: str, precision: float, slope: float, state: State, dice: Dice) -> float:
        """Draw a parameter whose log-likelihood is quadratic, with this slope where it is. Returns its change."""
        parameter, start = self.system.parameters[name], state.values[name]
        if not parameter.fixed:

            def log_density(x: float) -> float:
                return log_prior(parameter, x) + (x - start) * (slope - precision * (x - start) / 2)

            state.values[name] = slice_draw(log_density, start, 8 / math.sqrt(precision + 1), dice.rng)
        return state.values[name] - start

    def variance(self, name: str, count: int, squares: float, state: State, dice: Dice, beside: float = 0.0) -> None:
        """Draw a variance which, with `beside` added, is that of `count` normal numbers."""
        parameter = self.system.parameters[name]

        def log_density(y: float) -> float:
            total = math.exp(y) + beside
            return log_prior(parameter, math.exp(y)) + y - (count * math.log(total) + squares / total) / 2

        if not parameter.fixed:
            drawn = slice_draw(log_density, math.log(state.values[name]), 12 / math.sqrt(count), dice.rng)
            state.values[name] = math.exp(drawn)

    def _magnitudes(self, state: State, dice: Dice) -> None:
        system, sd = self.system, state.noise_sd
        mean = system.mean(state, self.noise)
        draw_noise(mean, system.bound, system.quiet, sd, dice.steady, dice.rng)

    def _noise(self, state: State, dice: Dice) -> None:
        squares = sum_of_squares(self.noise)
        for name, other in (NOISES, NOISES[::-1]):
            self.variance(name, self.noise[1:].size, squares, state, dice, state.values[other])
        one, other_one = (self.system.parameters[name] for name in NOISES)
        if not (one.fixed or other_one.fixed):
            # The data say nothing of how the sum is split.
            total = state.noise_variance
            part = slice_draw(
                lambda x: log_prior(one, x) + log_prior(other_one, total - x), state.values[one.name], total, dice.rng
            )
            state.values |= {one.name: part, other_one.name: total - part}

    def _mu(self, state: State, dice: Dice) -> None:
        before = self.system.field("mu", state)
        precision = np.full(len(before), (len(self.noise) - 1) / state.noise_variance)
        self._field("mu", precision, self.noise.sum(axis=0) / state.noise_variance, state, dice)
        self.noise[1:] -= self.system.field("mu", state) - before

    def _field(self, name: str, precision: Floats, slope: Floats, state: State, dice: Dice) -> None:
        """Draw a field's level; then the field and its centre together, exactly."""
        change = self.coefficient(f"{name}_level", float(precision.sum()), float(slope.sum()), state, dice)
        if name in state.fields:
            pull = slope + precision * (state.fields[name].sum(axis=0) - change)
            root = Conditioned(self.system, name, state, state.values[f"variance_{name}"], precision)
            state.fields[name] = root.colour(root.whiten(np.array([pull, pull])) + dice.normals(2, len(pull)))

    def _field_prior(self, name: str, state: State, dice: Dice) -> None:
        """The variance, and Metropolis steps for the couplings with the exact determinant."""
        lattice, deviation, rng = self.system.lattice, state.fields[name][0], dice.rng
        products = (lattice.neighbour_sums(deviation) * deviation).sum(axis=1)
        couplings = self.system.couplings(name, state)
        squares = sum_of_squares(deviation) - float((couplings * products).sum())
        self.variance(f"variance_{name}", lattice.size, squares, state, dice)
        parameters = [self.system.parameters[f"{name}_{axis}"] for axis in lattice.axes]
        free = [axis for axis, each in enumerate(parameters) if not each.fixed]
        slopes = (products / (2 * state.values[f"variance_{name}"])).tolist()

        def log_density(trial: Floats) -> float:
            at = trial.tolist()
            rest = sum(log_prior(parameters[axis], at[axis]) + slopes[axis] * at[axis] for axis in free)
            return log_determinant(trial, lattice.waves) / 2 + rest

        current, widest = log_density(couplings), lattice.waves[:, 0].tolist()
        for one, other, scale, jump, chance in rng.random((_COUPLING_TRIES * bool(free), 5)).tolist():
            # Near the edge of positive definiteness only tiny steps pass, or those along the edge.
            first, second = free[int(one * len(free))], free[int(other * len(free))]
            trial, step = couplings.copy(), (jump - 0.5) * 0.6 * math.exp(-scale * (9 if first == second else 2))
            trial[first] += step
            trial[second] -= step * (first != second) * widest[first] / widest[second]
            if math.log1p(-chance) < (proposed := log_density(trial)) - current:
                couplings, current = trial, proposed
        state.values |= {each.name: value for each, value in zip(parameters, couplings.tolist(), strict=True)}

    def _short_term(self, state: State, dice: Dice) -> None:
        system, field = self.system, state.fields["short_term"]
        autoregression.draw_histories(
            field,
            self.noise,
            state.noise_variance,
            state.values["variance_short_term"],
            system.weights(state),
            system.lattice.offsets,
            system.normals["short_term_0"],
            dice.steady,
            self._scratch,
        )
        self._products = autoregression.lagged_products(field, system.lattice.offsets)

    def _shock_products(self, state: State) -> tuple[Floats, float]:
        """Sums over time of the short-term shock times each neighbour, by cell; and of the squared shock."""
        weights = np.vstack([-self.system.weights(state), np.ones(self.system.lattice.size)])
        products = (self._products * weights).sum(axis=1)
        return products[:-1] * self.system.lattice.present, float((products * weights).sum())

    def _a(self, state: State, dice: Dice) -> None:
        variance = state.values["variance_short_term"]
        self._field("a", self._products[0, 0] / variance, self._shock_products(state)[0][0] / variance, state, dice)

    def _neighbours(self, state: State, dice: Dice) -> None:
        lattice, variance = self.system.lattice, state.values["variance_short_term"]
        slopes = self._shock_products(state)[0][1:].sum(axis=1) / variance
        curvature = (self._products[1:-1, 1:-1] * lattice.present[1:] * lattice.present[1:, None]).sum(
            axis=2
        ) / variance
        for d, direction in enumerate(lattice.directions):
            slopes -= curvature[d] * self.coefficient(f"a_{direction}", curvature[d, d], slopes[d], state, dice)
        self.variance("variance_short_term", self.noise[1:].size, self._shock_products(state)[1], state, dice)

    def _pair(self, term: str, state: State, dice: Dice) -> None:
        law = self.system.dynamics(term, state)
        self._squares = two_state.draw_histories(law, state.fields[term], self.noise, state.noise_variance, dice.steady)

    def _pair_variances(self, term: str, state: State, dice: Dice) -> None:
        for series, squares in zip(PAIRS[term], self._squares.sum(axis=1).tolist(), strict=True):
            count = self.noise[1:].size
            if series == "growth":
                # The growth rate alone has a shock at t = 0 too.
                count += self.system.lattice.size
                squares += sum_of_squares(state.fields[term][1, 0] - state.fields["beta"])
            self.variance(f"variance_{series}", count, squares, state, dice)

    def _beta(self, state: State, dice: Dice) -> None:
        """Each cell's usual growth rate is seen at the start, and after each of its events."""
        (mean, sd), growth, size = self.system.normals["beta"], state.fields["strain"][1], self.system.lattice.size
        events = self._events
        total = growth[0] + np.bincount(events % size, growth.reshape(-1)[events + size], size)
        count, variance = 1 + np.bincount(events % size, minlength=size), state.values["variance_growth"]
        precision = count / variance + 1 / (sd * sd)
        centre = (total / variance + mean / (sd * sd)) / precision
        state.fields["beta"] = centre + dice.normals(size) / np.sqrt(precision)
