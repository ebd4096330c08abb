"""The posterior after each event in turn, by iterated batch importance sampling (Chopin, 2002).

Particles start from the prior and are reweighted by each event. When their weights grow uneven they are
resampled, and moved by Metropolis-Hastings steps under the data so far. Nothing later is ever looked at.
"""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ensemble.core.gutenberg_richter import LN10
from ensemble.executor import Executor
from ensemble.inference.density import Density
from ensemble.inference.moves import Moves, advance
from ensemble.inference.parameters import Values
from ensemble.inference.proposal import StudentTProposal
from ensemble.kernels.arrays import exps, logs
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.linalg import gram
from ensemble.models.temporal_etas.kernels import AHEAD, INTEGRAL, INTENSITY
from ensemble.models.temporal_etas.model import TemporalEtas, TimePoints
from ensemble.streams import Stream

PARTICLES = 1000
_PARTICLES_PER_TASK = 250
_MOVES = 2


class AlarmStream(IntEnum):
    PARTICLES = 0
    MOVES = 1
    DRAWS = 2
    SIMULATIONS = 3


class Update(NamedTuple):
    """What is known just after an event, or at the end of the window."""

    events: int
    """How many have happened, history included."""
    draws: list[Values]
    weights: Floats
    areas: Floats
    """The intensity's integral over each window ahead: (particle, window)."""


class _Advanced(NamedTuple):
    """Particles that were moved, and followed through some events."""

    positions: Floats
    log_increments: Floats
    """Of the likelihood: (particle, event)."""
    areas: Floats
    """(particle, window, event)."""


def updates(model: TemporalEtas, stream: Stream, executor: Executor) -> Iterator[Update]:
    """One for each target event, and last one for the end."""
    density = Density(model)
    shared = executor.share(model)
    rng = (stream / AlarmStream.PARTICLES).generator()
    positions = _prior_positions(density, rng)
    mean = positions.mean(axis=0)
    proposal = StudentTProposal.of(mean, gram(positions - mean) / PARTICLES)
    first = model.observations.first_target
    last = len(model.observations.events)
    done = first
    log_weights = np.zeros(PARTICLES)
    resampled = False
    while done <= last:
        stop = min(last + 1, done + min(2000, 20 + done - first))
        moves = stream / AlarmStream.MOVES / done
        tasks = [
            (shared, positions[at : at + _PARTICLES_PER_TASK], proposal if resampled else None, done, stop, moves / at)
            for at in range(0, PARTICLES, _PARTICLES_PER_TASK)
        ]
        positions, log_increments, areas = map(np.concatenate, zip(*executor.map(_advance, tasks), strict=True))
        draws: list[Values] = list(density.values_and_log_priors(positions)[0])
        for step in range(stop - done):
            log_weights = log_weights + log_increments[:, step]
            weights = exps(log_weights - log_weights.max())
            weights = weights / weights.sum()
            done += 1
            yield Update(min(done, last), draws, weights, areas[:, :, step])
            resampled = effective_sample_size(weights) < PARTICLES / 2
            if resampled:
                proposal = proposal.refitted(positions, weights)
                positions = positions[resample(weights, PARTICLES, rng)]
                log_weights = np.zeros(PARTICLES)
                break


def _prior_positions(density: Density, rng: np.random.Generator) -> Floats:
    positions = []
    for levels in rng.uniform(1e-6, 1 - 1e-6, (PARTICLES, len(density.free))).tolist():
        values = {each.name: each.prior_quantile(level) for each, level in zip(density.free, levels, strict=True)}
        positions.append(density.position(values))
    return np.array(positions)


def effective_sample_size(weights: Floats) -> float:
    return float(1 / (weights * weights).sum())


def resample(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Systematic resampling."""
    return np.searchsorted(weights.cumsum(), (np.arange(count) + rng.random()) / count).clip(max=len(weights) - 1)


def _advance(
    model: TemporalEtas, positions: Floats, proposal: StudentTProposal | None, done: int, stop: int, stream: Stream
) -> _Advanced:
    """Move particles under the first `done` events, if there is a proposal; then follow them up to event `stop`."""
    if proposal is not None:
        positions = _rejuvenated(positions, Density(model.through(done)), proposal, stream.generator())
    # The start of the window stands before the first target, so event i is point i + 1.
    timeline = TimePoints.of(model.observations, np.array([0.0, model.observations.duration])).head(stop + 1)
    new = slice(done + 1, None)
    windows = np.array(model.alarm_days)
    magnitudes = model.magnitudes
    log_increments, areas = [], []
    for values in Density(model).values_and_log_priors(positions)[0]:
        path = model.path(values, timeline, windows)[:, new]
        b_value = values["b_value"]
        beta = LN10 * b_value
        at_threshold = (magnitudes.log_likelihood(b_value)[0] + beta * magnitudes.total) / magnitudes.events
        of_event = logs(path[INTENSITY].copy()) + at_threshold - beta * timeline.excess[new]
        log_increments.append(timeline.is_event[new] * of_event - path[INTEGRAL])
        areas.append(path[AHEAD:].copy())
    return _Advanced(positions, np.array(log_increments), np.array(areas))


def _rejuvenated(positions: Floats, density: Density, proposal: StudentTProposal, rng: np.random.Generator) -> Floats:
    target = density.without_gradient().target()
    steps = Moves(*proposal, step_size=0.6, steps_per_draw=_MOVES, independence_moves=True, hamiltonian=False)
    return np.array([advance(target, steps, position, 1, False, rng)[0][0] for position in positions])
