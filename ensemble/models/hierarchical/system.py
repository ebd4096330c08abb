"""Equations (10) to (16) of Holden et al.: the data, the priors, and the unknowns that a chain holds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ensemble.inference.parameters import Parameter
from ensemble.kernels.jit import Floats
from ensemble.models.hierarchical.kernels.censoring import Flags
from ensemble.models.hierarchical.kernels.two_state import Dynamics
from ensemble.models.hierarchical.lattice import Lattice
from ensemble.models.hierarchical.stability import stabilised

NOISES = "variance_magnitude", "variance_potential"
PAIRS = {"strain": ("strain", "growth"), "cycle": ("cycle", "conjugate")}
"""The two series of each term that has two."""

DEVIATION, CENTRE = range(2)
"""The two parts of a Markov random field."""


class CellPrior(NamedTuple):
    """Independent normal priors, one for each cell."""

    mean: Floats
    sd: Floats


@dataclass
class State:
    """Every unknown but the fictitious magnitudes.

    `short_term` is (step, cell), and `strain` and `cycle` are (2, step, cell); row 0 is the initial state.
    `beta` has a value per cell. `mu` and `a` are (2, cell): the field less its centre (mu - mu_0), and the centre
    less its prior mean.
    """

    values: dict[str, float]
    fields: dict[str, Floats]

    @property
    def noise_variance(self) -> float:
        return self.values[NOISES[0]] + self.values[NOISES[1]]

    @property
    def noise_sd(self) -> float:
        return math.sqrt(self.noise_variance)

    def sd(self, name: str) -> float:
        return math.sqrt(self.values[f"variance_{name}"])


@dataclass(frozen=True, eq=False)
class System:
    lattice: Lattice
    bound: Floats
    """(step, cell): the magnitude, or the detection limit where there was none. Row 0 is before the first step."""
    censored: Flags
    terms: tuple[str, ...]
    """Those of "mu", "short_term", "strain" and "cycle" that are on. Without "mu", that field is uniform."""
    parameters: Mapping[str, Parameter]
    cell_priors: Mapping[str, CellPrior]
    """Of `mu_0`, `a_0`, `beta` and each initial state, such as `strain_0`."""
    period: Floats
    """Of each cell's cycle, in steps."""
    stable: bool = True
    """Whether the short-term weights are scaled so that the term cannot run away."""

    @property
    def pairs(self) -> list[str]:
        return [term for term in PAIRS if term in self.terms]

    @property
    def markov(self) -> list[str]:
        """The Markov random fields."""
        return [name for name, term in (("mu", "mu"), ("a", "short_term")) if term in self.terms]

    def field(self, name: str, state: State) -> Floats:
        """mu or a."""
        level = np.full(self.lattice.size, state.values[f"{name}_level"])
        if name not in state.fields:
            return level
        deviation, centre = state.fields[name]
        return level + self.cell_priors[f"{name}_0"].mean + deviation + centre

    def couplings(self, name: str, state: State) -> Floats:
        return np.array([state.values[f"{name}_{axis}"] for axis in self.lattice.axes], dtype=float)

    def from_neighbours(self, name: str, state: State, deviation: Floats) -> Floats:
        """The mean of a Markov random field in each cell, given this deviation in the others."""
        return (self.couplings(name, state)[:, None] * self.lattice.neighbour_sums(deviation)).sum(axis=0)

    def weights(self, state: State) -> Floats:
        """The diagonals of H, as `models.hierarchical.kernels.autoregression` takes them."""
        return self.scaled(self.unscaled_weights(state))

    def scaled(self, weights: Floats) -> Floats:
        return stabilised(weights) if self.stable else weights

    def unscaled_weights(self, state: State) -> Floats:
        """a, and then each direction's weight where that neighbour exists."""
        weights = self.lattice.present.copy()
        weights[0] = self.field("a", state)
        for row, direction in zip(weights[1:], self.lattice.directions, strict=True):
            row *= state.values[f"a_{direction}"]
        return weights

    def dynamics(self, term: str, state: State) -> Dynamics:
        first_sd, second_sd = map(state.sd, PAIRS[term])
        first = self.cell_priors[f"{term}_0"]
        if term == "strain":
            continues = self.censored
            restart = state.fields["beta"]
            second = CellPrior(restart, np.full(len(restart), second_sd))
        else:
            continues = self._always
            restart = np.zeros(self.lattice.size)
            second = self.cell_priors["conjugate_0"]
        initial_mean = np.array([first.mean, second.mean])
        initial_sd = np.array([first.sd, second.sd])
        return Dynamics(self.transitions[term], continues, restart, initial_mean, initial_sd, (first_sd, second_sd))

    def mean(self, state: State, out: Floats) -> Floats:
        """The potential without its noise."""
        np.add(self.field("mu", state), state.fields.get("short_term", 0.0), out=out)
        for term in self.pairs:
            out += state.fields[term][0]
        return out

    @cached_property
    def transitions(self) -> dict[str, Floats]:
        angles = (math.tau / self.period).tolist()
        cosine = np.array([*map(math.cos, angles)])
        sine = np.array([*map(math.sin, angles)])
        return {
            "strain": np.repeat([[1.0], [1.0], [0.0], [1.0]], self.lattice.size, axis=1),
            "cycle": np.array([cosine, sine, -sine, cosine]),
        }

    @cached_property
    def _always(self) -> Flags:
        return np.ones_like(self.censored)
