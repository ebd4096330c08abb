"""One chain: its start, its warm-up, and a draw."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from ensemble.kernels.jit import Floats
from ensemble.models.hierarchical.antithetic import AntitheticRng
from ensemble.models.hierarchical.gibbs import Gibbs
from ensemble.models.hierarchical.hmc import SplitHmc
from ensemble.models.hierarchical.kernels.banded import log_determinant
from ensemble.models.hierarchical.metric import MassMatrix, estimate_metric
from ensemble.models.hierarchical.priors import nearest_to_zero
from ensemble.models.hierarchical.system import State, System
from ensemble.streams import Stream

_TARGET_ACCEPTANCE = 0.75
_MEASURE_EVERY = 10
_FIRST_SWEEPS = 5
_START = 0
"""Within a chain's stream, the index of its start. Its draws count on from there."""


@dataclass
class Chain:
    """All that the next draw depends on. `done` counts the warm-up too."""

    state: State
    metric: MassMatrix
    step: float
    done: int

    def arrays(self) -> dict[str, np.ndarray]:
        """For a checkpoint."""
        return {
            "values": np.array([value for _, value in sorted(self.state.values.items())]),
            "tuning": np.array([self.step, self.done]),
            **{f"field_{name}": field for name, field in self.state.fields.items()},
            **{f"metric_{name}": part for name, part in self.metric._asdict().items()},
        }

    @classmethod
    def restored(cls, arrays: Mapping[str, np.ndarray], system: System) -> Self:
        """A copy, so that a task never changes its arguments."""
        values = dict(zip(sorted(system.parameters), arrays["values"].tolist(), strict=True))
        fields = {name.removeprefix("field_"): np.array(arrays[name]) for name in arrays if name.startswith("field_")}
        metric = MassMatrix(*(np.array(arrays[f"metric_{name}"]) for name in MassMatrix._fields))
        step, done = arrays["tuning"].tolist()
        return cls(State(values, fields), metric, step, int(done))


class HierarchicalSampler:
    """A draw is a trajectory and then a sweep. Its random numbers come from `stream` and its index alone."""

    def __init__(self, system: System, stream: Stream, number: int, warmup: int, *, antithetic: bool = False) -> None:
        self.system, self.warmup = system, warmup
        self.gibbs, self.hmc = Gibbs(system), SplitHmc(system)
        mirrors_another = antithetic and number % 2 == 1
        self._stream = stream / (number - 1 if mirrors_another else number)
        self._sign = -1.0 if mirrors_another else 1.0

    def start(self) -> Chain:
        rng = AntitheticRng(self._stream / _START, self._sign)
        state = _first_state(self.system, rng.own)
        for _ in range(_FIRST_SWEEPS):
            self.gibbs.sweep(state, rng)
        return Chain(state, estimate_metric(self.hmc.parameterisation, state), 0.05, 0)

    def draw(self, chain: Chain) -> tuple[float, AntitheticRng]:
        """Returns the acceptance probability, and the random numbers for what is drawn from the new state."""
        rng = AntitheticRng(self._stream / (chain.done + 1), self._sign)
        acceptance = self.hmc.move(chain.state, chain.metric, chain.step, rng)
        self.gibbs.sweep(chain.state, rng)
        chain.done += 1
        if chain.done <= self.warmup:
            self._adapt(chain, acceptance)
        return acceptance, rng

    def _adapt(self, chain: Chain, acceptance: float) -> None:
        """The first half finds the posterior and forgets quickly; the second averages."""
        settled = max(0, chain.done - self.warmup // 2)
        chain.step = min(0.7, chain.step * math.exp((acceptance - _TARGET_ACCEPTANCE) * 0.4 / (1 + settled / 8)))
        if chain.done % _MEASURE_EVERY == 0 or chain.done in (2, 5):
            weight = 0.6 / (1 + settled / _MEASURE_EVERY)
            old = chain.metric if chain.metric.usable else None
            latest = estimate_metric(self.hmc.parameterisation, chain.state, old, weight)
            if latest.usable:
                chain.metric = latest


def _first_state(system: System, rng: np.random.Generator) -> State:
    """Parameters scattered over the middle of their priors, then pulled in until the model is stable."""
    from scipy.special import ndtri

    rows, size = system.bound.shape
    lattice = system.lattice
    parameters = system.parameters
    values = {name: each.prior_quantile(0.25 + 0.5 * rng.random()) for name, each in parameters.items()}
    fields: dict[str, Floats] = {term: np.zeros((2, rows, size)) for term in system.pairs}
    if "mu" in system.terms:
        fields["mu"] = np.zeros((2, size))
    if "short_term" in system.terms:
        fields |= {"short_term": np.zeros((rows, size)), "a": np.zeros((2, size))}
    if "strain" in system.terms:
        fields["beta"] = system.cell_priors["beta"].mean.copy()
    state = State(values, fields)

    def settle(name: str, value: float) -> None:
        if not parameters[name].fixed and parameters[name].support.contains(value):
            values[name] = value

    def weaken(names: list[str]) -> None:
        for name in names:
            settle(name, 0.8 * values[name] + 0.2 * nearest_to_zero(parameters[name]))

    for _ in range(200):
        for field in system.markov:
            if not math.isfinite(log_determinant(system.couplings(field, state), lattice.eigenvalues)):
                weaken([f"{field}_{axis}" for axis in lattice.axes])
        if "a" in fields and np.abs(system.unscaled_weights(state)).sum(axis=0).mean() > 0.9:
            weaken([f"a_{direction}" for direction in lattice.directions])
            settle("a_level", values["a_level"] - 0.005)
    share = min(0.9, np.count_nonzero(system.censored == 0) / system.censored[1:].size)
    limit = float(np.median(system.bound[1:].min(axis=1)))
    usual = limit + float(ndtri(share)) * math.sqrt(state.noise_variance + 0.5)
    settle("mu_level", values["mu_level"] + usual - float(system.field("mu", state).mean()) + 0.2 * rng.normal())
    return state
