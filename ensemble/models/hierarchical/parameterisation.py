"""The coordinates in which a trajectory moves the parameters and the Markov random fields."""

import math

import numpy as np

from ensemble.kernels.jit import Floats
from ensemble.models.hierarchical.gibbs import log_prior
from ensemble.models.hierarchical.markov import prior_gradient
from ensemble.models.hierarchical.shocks import Shocks
from ensemble.models.hierarchical.system import DEVIATION, NOISES, State, System


class JointParameterisation:
    """A coordinate shifts one parameter, or scales a variance; the first scales both noises together.

    A field's deviation from its centre scales with the root of its variance. Its own displacements are given as
    they would be at a `reference` variance. The couplings stay as they are.
    """

    def __init__(self, system: System) -> None:
        self.system, self.shocks = system, Shocks(system)
        held = {f"{field}_{axis}" for field in system.markov for axis in system.lattice.axes}
        self._free = [name for name, each in system.parameters.items() if not each.fixed and name not in held]
        groups = [[name for name in self._free if name in NOISES], *([n] for n in self._free if n not in NOISES)]
        self.coordinates = [group for group in groups if group]
        self.prior_widths = np.array([self._prior_width(group[0]) for group in self.coordinates])
        self._spare = self.shocks.blank()

    def trial(self, state: State) -> State:
        """A copy, but for the fields that `shocks.to_state` sets. There is one trial at a time."""
        return State(dict(state.values), self._spare | {name: state.fields[name].copy() for name in self.system.markov})

    def accept(self, trial: State, state: State) -> None:
        self._spare = {name: state.fields[name] for name in self._spare}
        state.values, state.fields = trial.values, trial.fields

    def shift(self, state: State, move: Floats, fields: Floats, reference: Floats) -> None:
        """`fields` is (field, 2, cell)."""
        before = self._scales(state, reference)
        for group, distance in zip(self.coordinates, move.tolist(), strict=True):
            for name in group:
                value = state.values[name]
                state.values[name] = value * math.exp(distance) if _is_variance(name) else value + distance
        after = self._scales(state, reference)
        for i, name in enumerate(self.system.markov):
            state.fields[name] = (state.fields[name] / before[i] + fields[i]) * after[i]

    def log_density(self, state: State) -> float:
        """The posterior, for the state last written."""
        total = sum(log_prior(self.system.parameters[name], state.values[name]) for name in self._free)
        total += sum(math.log(state.values[name]) for name in self._free if _is_variance(name))
        for name in self.system.markov:
            total += float((prior_gradient(self.system, name, state) * state.fields[name]).sum()) / 2
        return total + self.shocks.log_density(state)

    def kick(self, state: State, step_size: float, reference: Floats) -> tuple[Floats, Floats]:
        """`Shocks.kick`, returning the posterior's gradients in the coordinates and in the fields."""
        d_fields, d_parameters = self.shocks.kick(state, step_size)
        fields = np.zeros((len(reference), 2, self.system.lattice.size))
        for i, name in enumerate(self.system.markov):
            d_parameters[f"variance_{name}"] = float((d_fields[name] * state.fields[name][DEVIATION]).sum()) / 2
            fields[i] = d_fields[name] + prior_gradient(self.system, name, state)
        gradient = [
            sum(d_parameters[name] + self._prior_derivative(state, name) for name in group)
            for group in self.coordinates
        ]
        return np.array(gradient, dtype=float), fields * self._scales(state, reference)

    def _scales(self, state: State, reference: Floats) -> Floats:
        scales = np.ones((len(reference), 2, 1))
        scales[:, 0, 0] = [state.sd(name) for name in self.system.markov] / np.sqrt(reference)
        return scales

    def _prior_derivative(self, state: State, name: str) -> float:
        parameter = self.system.parameters[name]
        value = state.values[name]
        derivative = parameter.distribution.log_density(value)[1] if parameter.support.contains(value) else 0.0
        return derivative * value + 1 if _is_variance(name) else derivative

    def _prior_width(self, name: str) -> float:
        low, high = map(self.system.parameters[name].prior_quantile, (0.16, 0.84))
        return (math.log(high / low) if _is_variance(name) else high - low) / 2


def _is_variance(name: str) -> bool:
    return name.startswith("variance_")
