"""A multivariate Student-t approximation of a posterior."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.inference import student
from ensemble.inference.optimisers import Mode
from ensemble.inference.student import DEGREES_OF_FREEDOM
from ensemble.kernels.jit import Floats
from ensemble.kernels.linalg import cholesky, gram, invert_lower, matvec


class StudentTProposal(NamedTuple):
    """position = centre + scale @ standard variables."""

    centre: Floats
    scale: Floats
    inverse_scale: Floats

    @classmethod
    def of(cls, centre: Floats, covariance: Floats) -> "StudentTProposal":
        lower = cholesky(covariance)
        return cls(centre, lower, invert_lower(lower))

    @classmethod
    def at_mode(cls, mode: Mode) -> "StudentTProposal":
        """The Laplace approximation, kept finite along flat directions."""
        return cls.of(mode.point.position, gram(mode.scale(ridge=0.1).T))

    def refitted(self, positions: Floats, weights: Floats) -> "StudentTProposal":
        """Matched to weighted positions, and shrunk towards this proposal when they are few."""
        weights = weights / weights.sum()
        trust = 1 / (1 + len(self.centre) * (weights * weights).sum())
        mean = (positions * weights[:, None]).sum(axis=0)
        covariance = gram((positions - mean) * np.sqrt(weights)[:, None])
        return StudentTProposal.of(
            trust * mean + (1 - trust) * self.centre,
            trust * covariance + (1 - trust) * gram(self.scale.T),
        )

    def draws(self, rng: np.random.Generator, count: int) -> Floats:
        return student.draws(self.centre, self.scale, count, rng)

    def standardise(self, position: Floats) -> Floats:
        return matvec(self.inverse_scale, position - self.centre)

    def log_densities(self, positions: Floats) -> Floats:
        """Up to `log_constant`."""
        return student.log_densities(positions, self.centre, self.inverse_scale)

    def log_constant(self) -> float:
        size = len(self.centre)
        log_determinant = sum(math.log(each) for each in np.diag(self.scale).tolist())
        log_gamma_ratio = math.lgamma((DEGREES_OF_FREEDOM + size) / 2) - math.lgamma(DEGREES_OF_FREEDOM / 2)
        return log_gamma_ratio - size / 2 * math.log(DEGREES_OF_FREEDOM * math.pi) - log_determinant
