"""The posterior after each event in turn, by iterated batch importance sampling (Chopin, 2002).

Particles start from the prior and are reweighted by each event. When their weights grow uneven they are
resampled, and moved by Metropolis-Hastings steps under the data so far. Nothing later is ever looked at.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ensemble.core.gutenberg_richter import LN10
from ensemble.inference.density import Density
from ensemble.inference.moves import independence_mh, random_walk_mh
from ensemble.inference.parameters import Values
from ensemble.inference.proposal import StudentTProposal
from ensemble.kernels.arrays import exps, logs
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.linalg import gram
from ensemble.models.temporal_etas.model import TemporalEtas, Timeline
from ensemble.runtime.cluster import Cluster
from ensemble.runtime.streams import Stream

PARTICLES = 1000
_TASK, _MOVES = 250, 2


class Update(NamedTuple):
    """What is known just after an event, or at the end of the window."""

    events: int
    """How many have happened, history included."""
    draws: list[Values]
    weights: Floats
    areas: Floats
    """The intensity's integral over each window ahead: (particle, window)."""


def updates(model: TemporalEtas, stream: Stream, cluster: Cluster) -> Iterator[Update]:
    """One for each target event, and last one for the end."""
    density, shared, rng = Density(model), cluster.share(model), (stream / 0).generator()
    levels = rng.uniform(1e-6, 1 - 1e-6, (PARTICLES, len(density.free))).tolist()
    priors = [{each.name: each.prior_quantile(x) for each, x in zip(density.free, row, strict=True)} for row in levels]
    positions = np.array([density.position(values) for values in priors])
    proposal = StudentTProposal.of(positions.mean(axis=0), gram(positions - positions.mean(axis=0)) / PARTICLES)
    done, last = model.observations.first_target, len(model.observations.events)
    log_weights, moving = np.zeros(PARTICLES), False
    while done <= last:
        stop = min(last + 1, done + min(2000, 20 + done - model.observations.first_target))
        tasks = [
            (shared, positions[at : at + _TASK], proposal if moving else None, done, stop, stream / 1 / done / at)
            for at in range(0, PARTICLES, _TASK)
        ]
        positions, paths = map(np.concatenate, zip(*cluster.map(_advance, tasks), strict=True))
        draws: list[Values] = [density.values(position) for position in positions]
        for step in range(stop - done):
            log_weights = log_weights + paths[:, 0, step]
            weights = exps(log_weights - log_weights.max())
            weights, done = weights / weights.sum(), done + 1
            yield Update(min(done, last), draws, weights, paths[:, 1:, step])
            if moving := effective(weights) < PARTICLES / 2:
                proposal = proposal.refitted(positions, weights)
                positions, log_weights = positions[resample(weights, PARTICLES, rng)], np.zeros(PARTICLES)
                break


def effective(weights: Floats) -> float:
    return float(1 / (weights * weights).sum())


def resample(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Systematic resampling."""
    return np.searchsorted(weights.cumsum(), (np.arange(count) + rng.random()) / count).clip(max=len(weights) - 1)


def _advance(
    model: TemporalEtas, positions: Floats, proposal: StudentTProposal | None, done: int, stop: int, stream: Stream
) -> tuple[Floats, Floats]:
    """Move particles under the first `done` events, if there is a proposal; then follow them up to event `stop`.

    Their paths are shaped (particle, 1 + window, event): the gain in log-likelihood, then the areas ahead.
    """
    if proposal is not None:
        density, rng, positions = Density(model.through(done)), stream.generator(), positions.copy()
        for n, position in enumerate(positions):
            point = density(position)
            for _ in range(_MOVES):
                point, *_ = random_walk_mh(
                    rng, independence_mh(rng, point, density, proposal)[0], density, proposal, 0.6
                )
            positions[n] = point.position
    whole = Timeline.of(model.observations, np.array([0.0, model.observations.duration]))
    # The start of the window stands before the first target, so event i is point i + 1.
    line = Timeline(whole.time[: stop + 1], whole.excess[: stop + 1], whole.is_event[: stop + 1], whole.moments)
    windows, new, law, paths = np.array(model.alarm_days), slice(done + 1, None), model.magnitudes, []
    for values in map(Density(model).values, positions):
        path, b_value = model.path(values, line, windows)[:, new], values["b_value"]
        at_threshold = (law.log_likelihood(b_value)[0] + LN10 * b_value * law.total) / law.count
        event = logs(path[0].copy()) + at_threshold - LN10 * b_value * line.excess[new]
        paths.append(np.vstack([line.is_event[new] * event - path[1], path[2:]]))
    return positions, np.array(paths)
