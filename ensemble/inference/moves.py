"""Metropolis-Hastings moves. Each is pure: (rng, point) -> (point, chance that it was accepted)."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.inference.density import Density, Point
from ensemble.kernels.jit import Floats
from ensemble.kernels.linalg import cholesky, gram, invert_lower, times

_FREEDOM = 12.0
_MOST_LEAPS = 48


class Shape(NamedTuple):
    """A Student-t approximation of the posterior: position = centre + scale @ standard variables."""

    centre: Floats
    scale: Floats
    unscale: Floats

    @classmethod
    def of(cls, centre: Floats, covariance: Floats) -> "Shape":
        lower = cholesky(covariance)
        return cls(centre, lower, invert_lower(lower))

    def refitted(self, positions: Floats, weights: Floats) -> "Shape":
        """Matched to weighted positions, and held back towards this shape when they are few."""
        weights = weights / weights.sum()
        trust = 1 / (1 + len(self.centre) * (weights * weights).sum())
        mean = (positions * weights[:, None]).sum(axis=0)
        covariance = gram((positions - mean) * np.sqrt(weights)[:, None])
        return Shape.of(trust * mean + (1 - trust) * self.centre, trust * covariance + (1 - trust) * gram(self.scale.T))

    def draw(self, rng: np.random.Generator) -> Floats:
        stretch = math.sqrt(_FREEDOM / rng.chisquare(_FREEDOM))
        return self.centre + times(self.scale, stretch * rng.standard_normal(len(self.centre)))

    def log_constant(self) -> float:
        """What `log_density` leaves out."""
        size, volume = len(self.centre), sum(math.log(each) for each in np.diag(self.scale).tolist())
        ratio = math.lgamma((_FREEDOM + size) / 2) - math.lgamma(_FREEDOM / 2)
        return ratio - size / 2 * math.log(_FREEDOM * math.pi) - volume

    def log_density(self, position: Floats) -> float:
        """Up to a constant."""
        standard = times(self.unscale, position - self.centre)
        return -(_FREEDOM + len(position)) / 2 * math.log1p((standard * standard).sum() / _FREEDOM)


def jump(rng: np.random.Generator, point: Point, density: Density, shape: Shape) -> tuple[Point, float]:
    """An independent proposal from the shape: one evaluation, and a fresh draw whenever it is accepted."""
    proposal = density(shape.draw(rng))
    correction = shape.log_density(point.position) - shape.log_density(proposal.position)
    return _decide(rng, point, proposal, correction)


def walk(rng: np.random.Generator, point: Point, density: Density, shape: Shape, step: float) -> tuple[Point, float]:
    """A random-walk proposal, for models without a gradient."""
    shift = times(shape.scale, step * math.exp(rng.uniform(-1, 1)) * rng.standard_normal(len(shape.centre)))
    return _decide(rng, point, density(point.position + shift), 0.0)


def glide(rng: np.random.Generator, point: Point, density: Density, shape: Shape, step: float) -> tuple[Point, float]:
    """A Hamiltonian trajectory of about a quarter period, with the shape's covariance as inverse mass.

    The step varies widely from one trajectory to the next, so that some are small enough for narrow tails.
    """
    step *= math.exp(rng.uniform(-0.8, 0.4))
    leaps = min(_MOST_LEAPS, math.ceil(rng.uniform(0.8, 2.2) / step))
    transposed = shape.scale.T.copy()
    momentum = rng.standard_normal(len(shape.centre))
    kinetic, proposal = (momentum * momentum).sum() / 2, point
    for leap in range(leaps + 1):
        if proposal.gradient is None or proposal.log_density < point.log_density - 1000:
            return point, 0.0
        momentum = momentum + (step if 0 < leap < leaps else step / 2) * times(transposed, proposal.gradient)
        if leap < leaps:
            proposal = density(proposal.position + step * times(shape.scale, momentum))
    return _decide(rng, point, proposal, kinetic - (momentum * momentum).sum() / 2)


def _decide(rng: np.random.Generator, point: Point, proposal: Point, correction: float) -> tuple[Point, float]:
    log_ratio = proposal.log_density - point.log_density + correction
    chance = math.exp(min(0.0, log_ratio)) if log_ratio > -math.inf else 0.0
    return proposal if rng.random() < chance else point, chance
