"""Coordinates for a posterior that comes close to a bound, or presses on it.

A logit makes such a posterior a funnel: far from the bound the parameter trades off against the others, and near it
not at all. On the parameters' own scales it is much like a truncated normal distribution. Genz's (1992) separation of
variables maps that onto a standard normal one, which is what the sampler is good at:

    y = mean + L w,    Phi(w_k) = Phi(a_k) + Phi(z_k) (Phi(b_k) - Phi(a_k))

L is the Cholesky factor of the covariance, with the bounded coordinates first. a_k and b_k are the limits that the
bounds of y_k set to w_k, given the earlier w. For the other coordinates w = z.

A scale's own y is its logarithm or, where that is skewed, a power of it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special.cython_special import log_ndtr, ndtri_exp  # for one number, ten times as fast as the ufuncs

from ensemble.inference.density import Density
from ensemble.inference.estimate import Estimate
from ensemble.inference.optimisers import Mode
from ensemble.inference.parameters import Parameter, Range, Values
from ensemble.inference.priors import LogNormal, Normal, Uniform
from ensemble.inference.separation import Truncation, limits_of
from ensemble.kernels.jit import Floats
from ensemble.kernels.linalg import cholesky, gram, invert_lower, matvec

_NEAR = 5.0  # standard deviations from the mean to a bound
_REACHABLE = 12.0  # likewise; a skewed posterior can get so far, and a bound left as a wall makes chains diverge
_WIDEST = 1000.0  # likewise, from one bound to the other; it stands for infinity
_STEP = 1e-3  # of central differences
_WIDE = 0.2  # standard deviation of a logarithm
_PROBE = 1.5  # standard deviations from the mode
_STRAIGHT = 0.1  # how far the usual coordinate may be from a logarithm there
_SKEWED = 0.05  # a third of the skewness


class NaturalScale(NamedTuple):
    """A parameter, or its logarithm, shifted and scaled. The bounds are not mapped away."""

    logarithmic: bool
    origin: float
    unit: float
    power: float = 0.0
    """If not 0, Box and Cox's (1964) transformation takes the place of the logarithm."""

    def coordinate(self, x: float) -> float:
        if self.logarithmic:
            x = math.log(x) if x > 0 else -math.inf
        shift = math.expm1(self.power * (x - self.origin)) / self.power if self.power else x - self.origin
        return shift / self.unit


class TruncatedNormalDensity(Density):
    """The posterior as a function of z."""

    def __init__(self, density: Density, scales: list[NaturalScale], mean: Floats, covariance: Floats) -> None:
        super().__init__(density.model)
        self._scales = scales
        lower = self._natural([span.lower for span in self.ranges])
        upper = self._natural([span.upper for span in self.ranges])
        # Each coordinate is turned so that its nearer bound lies above.
        sign = np.where(upper - mean < mean - lower, 1.0, -1.0)
        room = np.minimum(upper - mean, mean - lower)
        distance = room / np.sqrt(np.diag(covariance))
        order = np.argsort(distance, kind="stable")
        bounded = order[distance[order] < _REACHABLE]
        factor = cholesky((covariance * np.outer(sign, sign))[np.ix_(order, order)].copy())
        self.nearest = float(distance.min())
        self._inverse_scale = invert_lower(factor)[:, np.argsort(order)] * sign
        self.truncation = Truncation(
            mean,
            np.ascontiguousarray(sign[:, None] * factor[np.argsort(order)]),
            factor,
            room[bounded],
            np.minimum(upper - lower, _WIDEST * np.sqrt(np.diag(covariance)))[bounded],
            sum(math.log(each) for each in np.diag(factor).tolist()),
            logarithmic=np.array([each.logarithmic for each in scales]),
            origin=np.array([each.origin for each in scales]),
            unit=np.array([each.unit for each in scales]),
            power=np.array([each.power for each in scales]),
        )

    def position(self, values: Values) -> Floats:
        natural = self._natural([values[each.name] for each in self.free])
        standard = matvec(self._inverse_scale, natural - self.truncation.mean)
        position = standard.copy()
        for k in range(len(self.truncation.room)):
            below, up_to, own = map(log_ndtr, (*limits_of(self.truncation, k, standard), standard[k]))
            log_share = own - up_to + math.log(max(math.expm1(below - own) / math.expm1(below - up_to), 1e-300))
            position[k] = ndtri_exp(min(log_share, -1e-300))
        return position

    def _natural(self, values: list[float]) -> Floats:
        return np.array([scale.coordinate(x) for scale, x in zip(self._scales, values, strict=True)])


def for_sampling(estimate: Estimate) -> Estimate:
    """The estimate in these coordinates, if a bound is near or a parameter skewed; unless the model has its own."""
    density, mode = estimate
    if type(density) is not Density or not density.free or not mode.converged:
        return estimate
    scales: list[NaturalScale] = []
    gradient, precision = np.zeros(len(density.free)), mode.precision.copy()
    for n, (parameter, x) in enumerate(zip(density.free, mode.point.position.tolist(), strict=True)):
        scale = _unskewed(_natural_scale(parameter, x), estimate, n)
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
    is_needed = truncated.nearest < _NEAR or any(each.power for each in scales)
    if not is_needed or centre.log_density == -math.inf:
        return estimate
    return Estimate(truncated, Mode(centre, np.eye(len(scales)), converged=True))


def _natural_scale(parameter: Parameter, x: float) -> NaturalScale:
    """With its origin at the usual coordinate x, and the same unit there. Scale parameters take logarithms."""
    support = parameter.support
    value, jacobian, _ = support.constrain(x)
    if isinstance(parameter.distribution, Normal | Uniform):
        return NaturalScale(False, value, jacobian)
    return NaturalScale(True, math.log(value), jacobian / value)


def _unskewed(scale: NaturalScale, estimate: Estimate, n: int) -> NaturalScale:
    """With the power that makes the posterior of parameter n symmetric, as two probes beside the mode show it.

    A time scale that the data bound on one side only has a long tail, in which independent proposals would stick.
    """
    density, mode = estimate
    covariance = gram(mode.scale(ridge=0.1).T)[n]
    log_sd = scale.unit * math.sqrt(covariance[n])
    if not scale.logarithmic or log_sd < _WIDE:
        return scale
    probes = mode.point.position + np.outer([-_PROBE, _PROBE], covariance / math.sqrt(covariance[n]))
    if max(abs(_log_stretch(density.free[n].support, scale, x)) for x in probes[:, n].tolist()) > _STRAIGHT:
        return scale
    below, above = (density(each).log_density for each in probes)
    power = (below - above) / (_PROBE**3 * log_sd)  # the third derivative by the logarithm is -3 power / variance
    return scale._replace(power=min(max(power, -1.0), 1.0)) if _SKEWED < abs(power * log_sd) < math.inf else scale


def _prior_precision(parameter: Parameter, scale: NaturalScale) -> float:
    """On that scale, if the prior is normal there; otherwise 0."""
    match parameter.distribution:
        case Normal(sd=spread) | LogNormal(sigma=spread):
            return (scale.unit / spread) ** 2
    return 0.0


def _log_stretch(support: Range, scale: NaturalScale, x: float) -> float:
    value, jacobian, _ = support.constrain(x)
    if not scale.logarithmic:
        return math.log(jacobian / scale.unit)
    return math.log(jacobian / (scale.unit * value)) + scale.power * (math.log(value) - scale.origin)
