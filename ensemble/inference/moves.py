"""Metropolis-Hastings moves, and a chain's run of them.

They are compiled for a compiled target, and the same lines run as Python for any other.
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble.inference import student
from ensemble.inference.targets import TargetDensity
from ensemble.kernels.jit import Bools, Floats, jitable, kernel

_MOST_LEAPFROG_STEPS = 48
_DIVERGENCE = 1000.0  # an error in the energy
_RANDOM_WALK_ACCEPTANCE, _HMC_ACCEPTANCE = 0.3, 0.8  # what the step size is tuned to


class Moves(NamedTuple):
    """One step of a chain is an independence move, a local move, or one after the other."""

    centre: Floats
    scale: Floats
    inverse_scale: Floats
    """These three are a `StudentTProposal`. Its scale also shapes the local move."""
    step_size: float
    """Of the local move; 0 when there is none."""
    steps_per_draw: int
    independence_moves: bool
    hamiltonian: bool
    """Whether the local move is that, or a random walk."""


class _Point(NamedTuple):
    position: Floats
    gradient: Floats
    log_density: Floats
    """One entry, so that it can change."""


def advance(
    target: TargetDensity, moves: Moves, start: Floats, draws: int, adapt: bool, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats, Bools, float]:
    """The fields of `sampler.Draws`; and the step size, which with `adapt` is tuned on the way."""
    return (_compiled_advance if target.is_compiled else _advance)(target, moves, start, draws, adapt, rng)


def log_densities(target: TargetDensity, positions: Floats) -> Floats:
    return (_compiled_log_densities if target.is_compiled else _log_densities)(target, positions)


def _advance(
    target: TargetDensity, moves: Moves, start: Floats, draws: int, adapt: bool, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats, Bools, float]:
    point, candidate, scratch = _point_at(start), _point_at(start), np.empty(len(start))
    _evaluate(target, point)
    positions, log_density = np.empty((draws, len(start))), np.empty(draws)
    acceptance, diverging = np.zeros(draws), np.zeros(draws, np.bool_)
    step_size, probability = moves.step_size, 0.0
    for draw in range(draws):
        for _ in range(moves.steps_per_draw):
            if moves.independence_moves:
                log_hastings_ratio = _independence(target, moves, point, candidate, scratch, rng)
                probability = _accept_or_reject(point, candidate, log_hastings_ratio, rng)
            if step_size and not moves.hamiltonian:
                _random_walk(target, moves, step_size, point, candidate, scratch, rng)
                probability = _accept_or_reject(point, candidate, 0.0, rng)
            elif step_size:
                lost_kinetic_energy, diverged = _hamiltonian(target, moves, step_size, point, candidate, scratch, rng)
                probability = 0.0 if diverged else _accept_or_reject(point, candidate, lost_kinetic_energy, rng)
                diverging[draw] |= diverged
            if adapt:
                surplus = probability - (_HMC_ACCEPTANCE if moves.hamiltonian else _RANDOM_WALK_ACCEPTANCE)
                step_size = min(2.0, step_size * math.exp(surplus / math.sqrt(4 + draw)))
            acceptance[draw] += probability / moves.steps_per_draw
        _copy(point.position, positions[draw])
        log_density[draw] = point.log_density[0]
    return positions, log_density, acceptance, diverging, step_size


def _log_densities(target: TargetDensity, positions: Floats) -> Floats:
    point, result = _point_at(np.empty(positions.shape[1])), np.empty(len(positions))
    for n in range(len(positions)):
        _copy(positions[n], point.position)
        _evaluate(target, point)
        result[n] = point.log_density[0]
    return result


_compiled_advance, _compiled_log_densities = kernel(_advance), kernel(_log_densities)


@jitable
def _independence(
    target: TargetDensity, moves: Moves, point: _Point, candidate: _Point, scratch: Floats, rng: np.random.Generator
) -> float:
    """A fresh draw of the proposal. Returns the log of the Hastings ratio."""
    student.draw_into(candidate.position, moves.centre, moves.scale, scratch, rng)
    _evaluate(target, candidate)
    backward = student.log_density(point.position, moves.centre, moves.inverse_scale)
    return backward - student.log_density(candidate.position, moves.centre, moves.inverse_scale)


@jitable
def _random_walk(
    target: TargetDensity,
    moves: Moves,
    step_size: float,
    point: _Point,
    candidate: _Point,
    shift: Floats,
    rng: np.random.Generator,
) -> None:
    step_size *= math.exp(rng.uniform(-1.0, 1.0))
    for i in range(len(shift)):
        shift[i] = step_size * rng.standard_normal()
    student.add_product(moves.scale, shift, point.position, candidate.position)
    _evaluate(target, candidate)


@jitable
def _hamiltonian(
    target: TargetDensity,
    moves: Moves,
    step_size: float,
    point: _Point,
    candidate: _Point,
    momentum: Floats,
    rng: np.random.Generator,
) -> tuple[float, bool]:
    """A trajectory of about a quarter period. Returns the kinetic energy that was lost, and whether it diverged.

    The step size varies widely from one trajectory to the next, so that some are small enough for narrow tails.
    """
    step_size *= math.exp(rng.uniform(-0.8, 0.4))
    leapfrog_steps = math.ceil(min(_MOST_LEAPFROG_STEPS, rng.uniform(0.8, 2.2) / step_size))
    for i in range(len(momentum)):
        momentum[i] = rng.standard_normal()
    initial_kinetic_energy, lowest = _kinetic_energy(momentum), point.log_density[0] - _DIVERGENCE
    _copy_point(point, candidate)
    for step in range(leapfrog_steps + 1):
        if candidate.log_density[0] < lowest:
            return 0.0, True
        _kick(momentum, moves.scale, candidate.gradient, step_size if 0 < step < leapfrog_steps else step_size / 2)
        if step < leapfrog_steps:
            _drift(candidate.position, moves.scale, momentum, step_size)
            _evaluate(target, candidate)
    lost_kinetic_energy = initial_kinetic_energy - _kinetic_energy(momentum)
    return lost_kinetic_energy, candidate.log_density[0] + lost_kinetic_energy < lowest


@jitable
def _accept_or_reject(point: _Point, candidate: _Point, log_correction: float, rng: np.random.Generator) -> float:
    """Returns the probability of acceptance."""
    log_ratio = float(candidate.log_density[0]) - float(point.log_density[0]) + log_correction
    probability = math.exp(min(0.0, log_ratio)) if log_ratio > -math.inf else 0.0
    if rng.random() < probability:
        _copy_point(candidate, point)
    return probability


@jitable
def _point_at(position: Floats) -> _Point:
    return _Point(position.copy(), np.zeros(len(position)), np.empty(1))


@jitable
def _evaluate(target: TargetDensity, point: _Point) -> None:
    log_density = target.function(target.data, point.position, point.gradient)
    point.log_density[0] = _finite_or_impossible(log_density, point.gradient)


@jitable
def _copy_point(source: _Point, destination: _Point) -> None:
    _copy(source.position, destination.position)
    _copy(source.gradient, destination.gradient)
    destination.log_density[0] = source.log_density[0]


@kernel
def _finite_or_impossible(log_density: float, gradient: Floats) -> float:
    """The log density, or -inf if it or its gradient is not finite. The gradient is then set to 0."""
    total = log_density
    for i in range(len(gradient)):
        total += gradient[i]
    if math.isfinite(total):
        return log_density
    for i in range(len(gradient)):
        gradient[i] = 0.0
    return -math.inf


@kernel
def _kick(momentum: Floats, scale: Floats, gradient: Floats, step_size: float) -> None:
    for i in range(len(momentum)):
        for j in range(len(momentum)):
            momentum[j] += step_size * scale[i, j] * gradient[i]


@kernel
def _drift(position: Floats, scale: Floats, momentum: Floats, step_size: float) -> None:
    for i in range(len(position)):
        for j in range(len(position)):
            position[i] += step_size * scale[i, j] * momentum[j]


@kernel
def _kinetic_energy(momentum: Floats) -> float:
    energy = 0.0
    for i in range(len(momentum)):
        energy += momentum[i] * momentum[i] / 2
    return energy


@kernel
def _copy(source: Floats, destination: Floats) -> None:
    for i in range(len(source)):
        destination[i] = source[i]
