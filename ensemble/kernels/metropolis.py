"""Whole segments of a chain on a compiled density. They take the steps of `inference.moves`, with the same variates."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.coordinates import Coordinates
from ensemble.kernels.jit import Bools, Floats, inline, kernel
from ensemble.kernels.student import add_product, draw_into, log_density_at
from ensemble.kernels.targets import Target, evaluate

MOST_LEAPFROG_STEPS = 48
DIVERGENCE = 1000.0
"""An error in the energy."""
RANDOM_WALK_ACCEPTANCE, HMC_ACCEPTANCE = 0.3, 0.8
"""What the step size is tuned to."""


class Moves(NamedTuple):
    """The fields of `inference.sampler.Sampler` and of its proposal."""

    centre: Floats
    scale: Floats
    inverse_scale: Floats
    step_size: float
    steps_per_draw: int
    independence_moves: bool
    hamiltonian: bool
    """Whether the local move is that, or a random walk."""


class _Point(NamedTuple):
    position: Floats
    gradient: Floats
    values: Floats
    log_density: Floats
    """One entry, so that it can change."""


@kernel
def evaluate_all(target: Target, positions: Floats) -> tuple[Floats, Floats, Floats]:
    """The values, the log prior and the log posterior at each position."""
    count, gradient = len(positions), np.zeros(positions.shape[1])
    values, log_prior, log_density = np.empty((count, len(target.coordinates.fixed))), np.empty(count), np.empty(count)
    for n in range(count):
        log_prior[n], log_likelihood = evaluate(target, positions[n], values[n], gradient)
        log_density[n] = _possible(log_prior[n] + log_likelihood, gradient)
    return values, log_prior, log_density


@kernel
def advance(
    target: Target, moves: Moves, start: Floats, draws: int, adapt: bool, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats, Bools, float]:
    """The fields of `inference.sampler.Draws`, and the step size."""
    point, candidate, scratch = (
        _empty_point(target.coordinates, start),
        _empty_point(target.coordinates, start),
        np.empty(len(start)),
    )
    _evaluate(target, point)
    positions, log_density = np.empty((draws, len(start))), np.empty(draws)
    acceptance, diverging = np.zeros(draws), np.zeros(draws, np.bool_)
    step_size, probability = moves.step_size, 0.0
    for draw in range(draws):
        for _ in range(moves.steps_per_draw):
            if moves.independence_moves:
                log_correction = _independence(target, moves, point, candidate, scratch, rng)
                probability = _accept_or_reject(point, candidate, log_correction, rng)
            if step_size and not moves.hamiltonian:
                _random_walk(target, moves, step_size, point, candidate, scratch, rng)
                probability = _accept_or_reject(point, candidate, 0.0, rng)
            elif step_size:
                lost_kinetic_energy, diverged = _trajectory(target, moves, step_size, point, candidate, scratch, rng)
                probability = 0.0 if diverged else _accept_or_reject(point, candidate, lost_kinetic_energy, rng)
                diverging[draw] |= diverged
            if adapt:
                surplus = probability - (HMC_ACCEPTANCE if moves.hamiltonian else RANDOM_WALK_ACCEPTANCE)
                step_size = min(2.0, step_size * math.exp(surplus / math.sqrt(4 + draw)))
            acceptance[draw] += probability / moves.steps_per_draw
        _copy(point.position, positions[draw])
        log_density[draw] = point.log_density[0]
    return positions, log_density, acceptance, diverging, step_size


@inline
def _independence(
    target: Target, moves: Moves, point: _Point, candidate: _Point, scratch: Floats, rng: np.random.Generator
) -> float:
    """Returns the log of the Hastings ratio."""
    draw_into(candidate.position, moves.centre, moves.scale, scratch, rng)
    _evaluate(target, candidate)
    backward = log_density_at(point.position, moves.centre, moves.inverse_scale)
    return backward - log_density_at(candidate.position, moves.centre, moves.inverse_scale)


@inline
def _random_walk(
    target: Target,
    moves: Moves,
    step_size: float,
    point: _Point,
    candidate: _Point,
    scratch: Floats,
    rng: np.random.Generator,
) -> None:
    step_size *= math.exp(rng.uniform(-1.0, 1.0))
    for i in range(len(scratch)):
        scratch[i] = step_size * rng.standard_normal()
    add_product(moves.scale, scratch, point.position, candidate.position)
    _evaluate(target, candidate)


@inline
def _trajectory(
    target: Target,
    moves: Moves,
    step_size: float,
    point: _Point,
    candidate: _Point,
    momentum: Floats,
    rng: np.random.Generator,
) -> tuple[float, bool]:
    """Returns the kinetic energy that was lost, and whether the trajectory diverged."""
    step_size *= math.exp(rng.uniform(-0.8, 0.4))
    leapfrog_steps = math.ceil(min(MOST_LEAPFROG_STEPS, rng.uniform(0.8, 2.2) / step_size))
    size, lowest, lost_kinetic_energy = len(momentum), point.log_density[0] - DIVERGENCE, 0.0
    for i in range(size):
        momentum[i] = rng.standard_normal()
        lost_kinetic_energy += momentum[i] * momentum[i] / 2
    _move(point, candidate)
    for step in range(leapfrog_steps + 1):
        if candidate.log_density[0] < lowest:
            return 0.0, True
        kick = step_size if 0 < step < leapfrog_steps else step_size / 2
        for i in range(size):
            for j in range(size):
                momentum[j] += kick * moves.scale[i, j] * candidate.gradient[i]
        if step < leapfrog_steps:
            for i in range(size):
                for j in range(size):
                    candidate.position[i] += step_size * moves.scale[i, j] * momentum[j]
            _evaluate(target, candidate)
    for i in range(size):
        lost_kinetic_energy -= momentum[i] * momentum[i] / 2
    return lost_kinetic_energy, candidate.log_density[0] + lost_kinetic_energy < lowest


@inline
def _accept_or_reject(point: _Point, candidate: _Point, log_correction: float, rng: np.random.Generator) -> float:
    """Returns the probability of acceptance."""
    log_ratio = candidate.log_density[0] - point.log_density[0] + log_correction
    probability = math.exp(min(0.0, log_ratio)) if log_ratio > -math.inf else 0.0
    if rng.random() < probability:
        _move(candidate, point)
    return probability


@inline
def _empty_point(coordinates: Coordinates, position: Floats) -> _Point:
    return _Point(position.copy(), np.zeros(len(position)), np.empty(len(coordinates.fixed)), np.empty(1))


@inline
def _evaluate(target: Target, point: _Point) -> None:
    log_prior, log_likelihood = evaluate(target, point.position, point.values, point.gradient)
    point.log_density[0] = _possible(log_prior + log_likelihood, point.gradient)


@inline
def _possible(log_density: float, gradient: Floats) -> float:
    """The log density, or -inf if it or its gradient is not finite. The gradient is then set to 0."""
    total = log_density
    for i in range(len(gradient)):
        total += gradient[i]
    if math.isfinite(total):
        return log_density
    for i in range(len(gradient)):
        gradient[i] = 0.0
    return -math.inf


@inline
def _move(source: _Point, destination: _Point) -> None:
    _copy(source.position, destination.position)
    _copy(source.gradient, destination.gradient)
    destination.log_density[0] = source.log_density[0]


@inline
def _copy(source: Floats, destination: Floats) -> None:
    for i in range(len(source)):
        destination[i] = source[i]
