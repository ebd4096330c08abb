"""One chain: its start, its warm-up, and a draw."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ensemble.kernels.banded import log_determinant
from ensemble.kernels.jit import Floats
from ensemble.models.hierarchical.dice import Dice
from ensemble.models.hierarchical.gibbs import Gibbs
from ensemble.models.hierarchical.metric import Metric, measure
from ensemble.models.hierarchical.priors import weakest
from ensemble.models.hierarchical.system import State, System
from ensemble.models.hierarchical.trajectory import Trajectory
from ensemble.runtime.streams import Stream

_ACCEPTANCE = 0.75
_MEASURE_EVERY = 10
_FIRST_SWEEPS = 5


@dataclass
class Chain:
    """All that the next draw depends on. `done` counts the warm-up too."""

    state: State
    metric: Metric
    step: float
    done: int

    def arrays(self) -> dict[str, Any]:
        """For a checkpoint."""
        return {
            "values": np.array([value for _, value in sorted(self.state.values.items())]),
            "tuning": np.array([self.step, self.done]),
            **{f"field_{name}": field for name, field in self.state.fields.items()},
            **{f"metric_{name}": part for name, part in self.metric._asdict().items()},
        }

    @classmethod
    def restored(cls, arrays: dict[str, Any], system: System) -> Self:
        """A copy, so that a task never changes its arguments."""
        values = dict(zip(sorted(system.parameters), arrays["values"].tolist(), strict=True))
        fields = {name[6:]: np.array(each) for name, each in arrays.items() if name.startswith("field_")}
        metric = Metric(*(np.array(arrays[f"metric_{name}"]) for name in Metric._fields))
        return cls(State(values, fields), metric, float(arrays["tuning"][0]), int(arrays["tuning"][1]))


class Sampler:
    """A draw is a trajectory and then a sweep. Its random numbers come from `stream` and its index alone."""

    def __init__(self, system: System, stream: Stream, number: int, warmup: int, *, antithetic: bool = False) -> None:
        self.system, self.warmup = system, warmup
        self.gibbs, self.trajectory = Gibbs(system), Trajectory(system)
        self._stream = stream / (number - number % 2 * antithetic)
        self._sign = -1.0 if antithetic and number % 2 else 1.0

    def start(self) -> Chain:
        dice = Dice(self._stream / 0, self._sign)
        state = _first_state(self.system, dice.rng)
        for _ in range(_FIRST_SWEEPS):
            self.gibbs.sweep(state, dice)
        return Chain(state, measure(self.trajectory.space, state), 0.05, 0)

    def draw(self, chain: Chain) -> tuple[float, Dice]:
        """Returns the trajectory's chance of acceptance, and the dice for what is drawn from the new state."""
        dice = Dice(self._stream / (chain.done + 1), self._sign)
        chance = self.trajectory.move(chain.state, chain.metric, chain.step, dice)
        self.gibbs.sweep(chain.state, dice)
        chain.done += 1
        if chain.done <= self.warmup:
            self._tune(chain, chance)
        return chance, dice

    def _tune(self, chain: Chain, chance: float) -> None:
        """The first half finds the posterior and forgets quickly; the second averages."""
        settled = max(0, chain.done - self.warmup // 2)
        chain.step = min(0.7, chain.step * math.exp((chance - _ACCEPTANCE) * 0.4 / (1 + settled / 8)))
        if chain.done % _MEASURE_EVERY == 0 or chain.done in (2, 5):
            weight = 0.6 / (1 + settled / _MEASURE_EVERY)
            latest = measure(self.trajectory.space, chain.state, chain.metric if chain.metric.usable else None, weight)
            chain.metric = latest if latest.usable else chain.metric


def _first_state(system: System, rng: np.random.Generator) -> State:
    """Parameters scattered over the middle of their priors, then pulled in until the model is stable."""
    from scipy.special import ndtri

    (rows, size), lattice, parameters = system.bound.shape, system.lattice, system.parameters
    values = {name: each.prior_quantile(0.25 + 0.5 * rng.random()) for name, each in parameters.items()}
    fields: dict[str, Floats] = {term: np.zeros((2, rows, size)) for term in system.pairs}
    if "mu" in system.terms:
        fields["mu"] = np.zeros((2, size))
    if "short_term" in system.terms:
        fields |= {"short_term": np.zeros((rows, size)), "a": np.zeros((2, size))}
    if "strain" in system.terms:
        fields["beta"] = system.normals["beta"][0].copy()
    state = State(values, fields)

    def settle(name: str, value: float) -> None:
        if not parameters[name].fixed and parameters[name].support.lower < value < parameters[name].support.upper:
            values[name] = value

    def weaken(names: list[str]) -> None:
        for name in names:
            settle(name, 0.8 * values[name] + 0.2 * weakest(parameters[name]))

    for _ in range(200):
        for field in system.markov:
            if not math.isfinite(log_determinant(system.couplings(field, state), lattice.waves)):
                weaken([f"{field}_{axis}" for axis in lattice.axes])
        if "a" in fields and np.abs(system.weights(state)).sum(axis=0).mean() > 0.9:
            weaken([f"a_{direction}" for direction in lattice.directions])
            settle("a_level", values["a_level"] - 0.005)
    share = min(0.9, np.count_nonzero(system.quiet == 0) / system.quiet[1:].size)
    usual = float(np.median(system.bound[1:].min(axis=1))) + float(ndtri(share)) * math.sqrt(state.noise_variance + 0.5)
    settle("mu_level", values["mu_level"] + usual - float(system.field("mu", state).mean()) + 0.2 * rng.normal())
    return state
