"""Coordinates for a posterior that comes close to a bound, or presses on it.

A logit makes such a posterior a funnel: far from the bound the parameter trades off against the others, and near it
not at all. On the parameters' own scales it is much like a truncated normal distribution. Genz's (1992) separation of
variables maps that onto a standard normal one, which is what the sampler is good at:

    y = mean + L w,    Phi(w_k) = Phi(z_k) Phi(b_k)

L is the Cholesky factor of the covariance, with the bounded coordinates first. b_k is the limit that the bound of y_k
sets to w_k, given the earlier w. For the other coordinates w = z.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special.cython_special import log_ndtr, ndtri_exp  # for one number, ten times as fast as the ufuncs

from ensemble.inference.density import Density, Point
from ensemble.inference.estimate import Estimate
from ensemble.inference.optimisers import Mode
from ensemble.inference.parameters import Parameter, Range, Values
from ensemble.inference.priors import LogNormal, Normal, Uniform
from ensemble.kernels.jit import Floats
from ensemble.kernels.linalg import cholesky, gram, invert_lower, matvec
from ensemble.kernels.truncated import Truncation

_NEAR = 5.0  # standard deviations from the mean to a bound
_REACHABLE = 12.0  # likewise; a skewed posterior can get so far, and a bound left as a wall makes chains diverge
_STEP = 1e-3  # of central differences
_LOG_ROOT_TAU = math.log(math.tau) / 2


@dataclass(frozen=True)
class NaturalScale(Range):
    """A parameter, or its logarithm, shifted and scaled. The bounds are not mapped away."""

    logarithmic: bool = False
    origin: float = 0.0
    unit: float = 1.0

    def unconstrain(self, x: float) -> float:
        if self.logarithmic:
            x = math.log(x) if x > 0 else -math.inf
        return (x - self.origin) / self.unit

    def constrain(self, z: float) -> tuple[float, float, float]:
        y = self.origin + self.unit * z
        if not self.logarithmic:
            return y, self.unit, 0.0
        x = math.exp(min(y, 700.0))
        return x, x * self.unit, self.unit


class _Bounded(NamedTuple):
    z: float
    w: float
    limit: float
    log_share: float
    log_mass: float
    """log Phi of z and of the limit."""


class _Transformed(NamedTuple):
    natural: Floats
    log_jacobian: float
    bounded: list[_Bounded]


class TruncatedNormalDensity(Density):
    """The posterior as a function of z."""

    def __init__(self, density: Density, scales: list[NaturalScale], mean: Floats, covariance: Floats) -> None:
        super().__init__(density.model)
        self.ranges, self._scales = list(scales), scales
        lower = np.array([each.unconstrain(each.lower) for each in scales])
        upper = np.array([each.unconstrain(each.upper) for each in scales])
        # Each coordinate is turned so that its nearer bound lies above. Beyond the other the density is just 0.
        sign = np.where(upper - mean < mean - lower, 1.0, -1.0)
        room = np.minimum(upper - mean, mean - lower)
        distance = room / np.sqrt(np.diag(covariance))
        order = np.argsort(distance, kind="stable")
        self._factor = cholesky((covariance * np.outer(sign, sign))[np.ix_(order, order)].copy())
        self._rows = self._factor.tolist()
        self._room = room[order][distance[order] < _REACHABLE].tolist()
        self.nearest = float(distance.min())
        self._mean = mean
        self._scale = sign[:, None] * self._factor[np.argsort(order)]
        self._transposed_scale = self._scale.T.copy()
        self._inverse_scale = invert_lower(self._factor)[:, np.argsort(order)] * sign
        self._log_determinant = sum(math.log(each) for each in np.diag(self._factor).tolist())

    @property
    def bounded(self) -> int:
        """How many coordinates have a bound within reach."""
        return len(self._room)

    @property
    def truncation(self) -> Truncation:
        """For a compiled density."""
        return Truncation(
            self._mean,
            np.ascontiguousarray(self._scale),
            self._factor,
            np.array(self._room, np.float64),
            float(self._log_determinant),
            logarithmic=np.array([each.logarithmic for each in self._scales]),
            origin=np.array([each.origin for each in self._scales]),
            unit=np.array([each.unit for each in self._scales]),
        )

    def position(self, values: Values) -> Floats:
        position = matvec(self._inverse_scale, super().position(values) - self._mean)
        standard = position.tolist()
        for k in range(self.bounded):
            log_share = log_ndtr(standard[k]) - log_ndtr(self._limit(k, standard))
            position[k] = ndtri_exp(min(log_share, -1e-300))
        return position

    def values(self, position: Floats) -> dict[str, float]:
        return super().values(self._transformed(position).natural)

    def log_prior(self, position: Floats) -> float:
        transformed = self._transformed(position)
        return super().log_prior(transformed.natural) + transformed.log_jacobian

    def __call__(self, position: Floats) -> Point:
        natural, log_jacobian, bounded = self._transformed(position)
        _, log_density, natural_gradient = super().__call__(natural)
        if not math.isfinite(log_density + log_jacobian):
            return Point.impossible(position)
        if natural_gradient is None:
            return Point(position, log_density + log_jacobian, None)
        gradient = matvec(self._transposed_scale, natural_gradient).tolist()
        for k in reversed(range(len(bounded))):
            z, w, limit, log_share, log_mass = bounded[k]
            row, d_w = self._rows[k], gradient[k] + w
            # dw/dz is Phi(b) phi(z) / phi(w), and dw/db is Phi(z) phi(b) / phi(w).
            d_log_mass = math.exp(-limit * limit / 2 - _LOG_ROOT_TAU - log_mass)
            d_limit = d_w * math.exp(log_share + (w * w - limit * limit) / 2) + d_log_mass
            gradient[k] = d_w * math.exp(log_mass + (w * w - z * z) / 2) - z
            for earlier in range(k):
                gradient[earlier] -= d_limit * row[earlier] / row[k]
        return Point(position, log_density + log_jacobian, np.array(gradient))

    def _transformed(self, position: Floats) -> _Transformed:
        standard = position.tolist()
        log_jacobian = self._log_determinant
        bounded = []
        for k in range(len(self._room)):
            z, limit = standard[k], self._limit(k, standard)
            log_share, log_mass = log_ndtr(z), log_ndtr(limit)
            standard[k] = w = ndtri_exp(log_share + log_mass)
            log_jacobian += (w * w - z * z) / 2 + log_mass
            bounded.append(_Bounded(z, w, limit, log_share, log_mass))
        return _Transformed(self._mean + matvec(self._scale, np.array(standard)), log_jacobian, bounded)

    def _limit(self, k: int, standard: list[float]) -> float:
        row, room = self._rows[k], self._room[k]
        for earlier in range(k):
            room -= row[earlier] * standard[earlier]
        return room / row[k]


def for_sampling(estimate: Estimate) -> Estimate:
    """The estimate in these coordinates, if a bound is near and the model has none of its own."""
    density, mode = estimate
    if type(density) is not Density or not density.free or not mode.converged:
        return estimate
    scales: list[NaturalScale] = []
    gradient, precision = np.zeros(len(density.free)), mode.precision.copy()
    for n, (parameter, x) in enumerate(zip(density.free, mode.point.position.tolist(), strict=True)):
        scale = _natural_scale(parameter, x)
        below, above = (_log_stretch(parameter.support, scale, x + step) for step in (-_STEP, _STEP))
        # The stretch dy/dx is 1 at the mode. Its logarithm is all that the two log densities differ by.
        gradient[n] = -(above - below) / (2 * _STEP)
        without_stretch = precision[n, n] + (above + below) / _STEP**2 - gradient[n] ** 2
        # Hard against a bound the density is exponential. A little curvature keeps the normal one proper.
        precision[n, n] = without_stretch + 0.05 * gradient[n] ** 2
        scales.append(scale)
    covariance = gram(mode._replace(precision=precision).scale(ridge=0.02).T)
    for n, (parameter, scale) in enumerate(zip(density.free, scales, strict=True)):
        # The likelihood can be convex at the mode. Far out it is flat, and the prior's curvature limits the steps.
        if (lacking := _prior_precision(parameter, scale) - 1 / covariance[n, n]) > 0:
            covariance = covariance - np.outer(covariance[n], covariance[n]) / (1 / lacking + covariance[n, n])
    truncated = TruncatedNormalDensity(density, scales, matvec(covariance, gradient), covariance)
    centre = truncated(np.zeros(len(scales)))
    if truncated.nearest >= _NEAR or centre.log_density == -math.inf:
        return estimate
    return Estimate(truncated, Mode(centre, np.eye(len(scales)), converged=True))


def _natural_scale(parameter: Parameter, x: float) -> NaturalScale:
    """With its origin at the usual coordinate x, and the same unit there. Scale parameters take logarithms."""
    support = parameter.support
    value, jacobian, _ = support.constrain(x)
    if isinstance(parameter.distribution, Normal | Uniform):
        return NaturalScale(support.lower, support.upper, False, value, jacobian)
    return NaturalScale(support.lower, support.upper, True, math.log(value), jacobian / value)


def _prior_precision(parameter: Parameter, scale: NaturalScale) -> float:
    """On that scale, if the prior is normal there; otherwise 0."""
    match parameter.distribution:
        case Normal(sd=spread) | LogNormal(sigma=spread):
            return (scale.unit / spread) ** 2
    return 0.0


def _log_stretch(support: Range, scale: Range, x: float) -> float:
    value, jacobian, _ = support.constrain(x)
    return math.log(jacobian / scale.constrain(scale.unconstrain(value))[1])
