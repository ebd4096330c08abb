"""A mixture of Student-t distributions, as an approximation of a posterior with skew, arms or several modes."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ensemble.inference.proposal import StudentTProposal
from ensemble.kernels.arrays import exps
from ensemble.kernels.jit import Floats
from ensemble.kernels.linalg import matmul

_SCORES = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])
_LEVELS = [NormalDist().cdf(each) for each in _SCORES.tolist()]
_ITERATIONS = 4
_PRIOR_SIZE = 15.0  # points' worth of the whole covariance, in that of each component
_LEAST_SHARE, _DEFENSIVE_SHARE = 0.02, 0.12
_WIDE_SHARE, _WIDENING = 0.1, 2.5  # of one more component, which has the whole covariance times this


class MixtureProposal(NamedTuple):
    """The mixture is of scores. Each coordinate is a piecewise linear function of its own score."""

    quantiles: Floats
    """Each coordinate at the `_SCORES`."""
    shares: Floats
    components: Sequence[StudentTProposal]
    defensive: "MixtureProposal | None" = None
    """It has a fixed share of the whole, however little the fit found there."""

    @classmethod
    def of(cls, components: Sequence[StudentTProposal]) -> "MixtureProposal":
        """In equal shares, with scores that are the coordinates."""
        shares = np.full(len(components), 1 / len(components))
        return cls(np.tile(_SCORES, (len(components[0].centre), 1)), shares, components)

    @classmethod
    def fitted(cls, positions: Floats, weights: Floats, count: int, rng: np.random.Generator) -> "MixtureProposal":
        """By expectation-maximisation, from groups about points that are picked at random."""
        weights = weights / weights.sum()
        quantiles = np.array([_quantiles(each, weights) for each in positions.T])
        scores, size = _mapped(positions, quantiles, np.tile(_SCORES, (len(quantiles), 1)))[0], 1 / (weights**2).sum()
        centre, covariance = _moments(scores, weights)
        covariance += 1e-3 * np.eye(len(centre))
        seeds = scores[rng.choice(len(scores), count, p=weights)]
        mixture = cls(quantiles, np.full(count, 1 / count), [StudentTProposal.of(each, covariance) for each in seeds])
        for _ in range(_ITERATIONS):
            parts = mixture._parts(scores)
            memberships = weights * parts / parts.sum(axis=0) + 1e-300
            shares, components = memberships.sum(axis=1), []
            for share, own in zip(shares.tolist(), memberships, strict=True):
                own_centre, own_covariance = _moments(scores, own / share)
                trust = share * size / (share * size + _PRIOR_SIZE)
                components.append(StudentTProposal.of(own_centre, trust * own_covariance + (1 - trust) * covariance))
            mixture = cls(quantiles, (shares + _LEAST_SHARE) / (1 + count * _LEAST_SHARE), components)
        wide = StudentTProposal.of(centre, _WIDENING * covariance)
        return cls(quantiles, np.append((1 - _WIDE_SHARE) * mixture.shares, _WIDE_SHARE), [*mixture.components, wide])

    def draws(self, rng: np.random.Generator, count: int) -> Floats:
        chosen = rng.choice(len(self.shares), count, p=self.shares)
        scores = np.empty((count, len(self.quantiles)))
        for number, component in enumerate(self.components):
            scores[chosen == number] = component.draws(rng, int((chosen == number).sum()))
        positions = _mapped(scores, np.tile(_SCORES, (len(self.quantiles), 1)), self.quantiles)[0]
        if self.defensive is not None:
            replaced = rng.random(count) < _DEFENSIVE_SHARE
            positions[replaced] = self.defensive.draws(rng, int(replaced.sum()))
        return positions

    def densities(self, positions: Floats) -> Floats:
        scores, stretch = _mapped(positions, self.quantiles, np.tile(_SCORES, (len(self.quantiles), 1)))
        own = self._parts(scores).sum(axis=0) * stretch
        return own + _DEFENSIVE_SHARE * (self.defensive.densities(positions) - own) if self.defensive else own

    def _parts(self, scores: Floats) -> Floats:
        """Of the density, shaped (component, point). The tails are too heavy for them to underflow."""
        pairs = zip(self.shares.tolist(), self.components, strict=True)
        return np.array([share * exps(each.log_densities(scores) + each.log_constant()) for share, each in pairs])


def _mapped(points: Floats, knots: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Each coordinate by its own broken line, which goes on straight at both ends; and the Jacobian determinant."""
    piece = (points[:, :, None] > knots[:, 1:-1]).sum(axis=2)
    at = np.arange(len(knots)), piece
    slope = (np.diff(values) / np.diff(knots))[at]
    return values[at] + slope * (points - knots[at]), slope.prod(axis=1)


def _quantiles(values: Floats, weights: Floats) -> Floats:
    order = np.argsort(values, kind="stable")
    found = values[order][np.searchsorted(np.cumsum(weights[order]), _LEVELS).clip(0, len(values) - 1)]
    return found + 1e-3 * (np.ptp(found) + 1e-6) * _SCORES  # so that they ascend strictly


def _moments(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    centre = matmul(weights[None], points)[0]
    deviations = points - centre
    return centre, matmul(np.ascontiguousarray(deviations.T * weights), deviations)
