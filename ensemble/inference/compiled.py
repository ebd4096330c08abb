"""Densities that kernels can evaluate, and what is asked of any density at many positions at once."""

import math
from collections.abc import Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ensemble.inference.density import Density
from ensemble.inference.priors import Distribution, Gamma, InverseGamma, LogNormal, Normal
from ensemble.kernels import coordinates
from ensemble.kernels.coordinates import Coordinates
from ensemble.kernels.jit import Floats
from ensemble.kernels.metropolis import evaluate_all
from ensemble.kernels.targets import Target

_LOG_ROOT_TAU = math.log(math.tau) / 2


class Wanted(Enum):
    """The least that a target must compute."""

    PRIOR = auto()
    VALUE = auto()
    GRADIENT = auto()


class Compiled(NamedTuple):
    target: Target
    slots: Mapping[str, int]
    """Where each parameter stands in the target's vector of values."""
    has_gradient: bool


class _Prior(NamedTuple):
    """The fields of `Coordinates`, for one parameter."""

    family: int
    first: float
    second: float
    log_constant: float


def compiled_form(density: Density, *, prior_only: bool = False) -> Compiled | None:
    """A density offers one as its attribute `compiled`, or its model does by a method of that name.

    Whole segments of a chain then run in one kernel.
    """
    if (compile_density := getattr(density.model, "compiled", None)) is None:
        return getattr(density, "compiled", None)
    wanted = Wanted.VALUE if density.value_only else Wanted.GRADIENT
    return compile_density(density, Wanted.PRIOR if prior_only else wanted)


def coordinates_of(density: Density, names: Sequence[str], cube_units: Sequence[float]) -> Coordinates:
    """For a vector of values with these names. One that is not among the model's parameters is 0."""
    fixed = {each.name: each.first_guess() for each in density.model.parameters if each.fixed}
    priors = [_prior(each.distribution) for each in density.free]
    return Coordinates(
        fixed=np.array([fixed.get(name, 0.0) for name in names], np.float64),
        slot=np.array([names.index(each.name) for each in density.free], np.int64),
        lower=np.array([each.lower for each in density.ranges], np.float64),
        upper=np.array([each.upper for each in density.ranges], np.float64),
        cube_unit=np.array(cube_units, np.float64),
        family=np.array([each.family for each in priors], np.int64),
        first=np.array([each.first for each in priors], np.float64),
        second=np.array([each.second for each in priors], np.float64),
        log_constant=math.fsum(each.log_constant for each in priors)
        - math.fsum(math.log(each.prior_mass) for each in density.free),
    )


def log_densities(density: Density, positions: Floats) -> Floats:
    if (compiled := compiled_form(density)) is None:
        return np.array([density(position).log_density for position in positions])
    _, _, log_density = evaluate_all(compiled.target, positions)
    return log_density


def values_and_log_priors(density: Density, positions: Floats) -> tuple[list[dict[str, float]], Floats]:
    if (compiled := compiled_form(density, prior_only=True)) is None:
        log_priors = np.array([density.log_prior(position) for position in positions])
        return [density.values(position) for position in positions], log_priors
    values, log_priors, _ = evaluate_all(compiled.target, positions)
    rows = values[:, list(compiled.slots.values())].tolist()
    return [dict(zip(compiled.slots, row, strict=True)) for row in rows], log_priors


def _prior(prior: Distribution) -> _Prior:
    match prior:
        case Normal(mean=mean, sd=sd):
            return _Prior(coordinates.NORMAL, mean, sd, -math.log(sd) - _LOG_ROOT_TAU)
        case LogNormal(median=median, sigma=sigma):
            return _Prior(coordinates.LOG_NORMAL, math.log(median), sigma, -math.log(sigma) - _LOG_ROOT_TAU)
        case Gamma(shape=shape, rate=given, scale=scale):
            rate = given or 1 / (scale or math.nan)
            return _Prior(coordinates.GAMMA, shape, rate, shape * math.log(rate) - math.lgamma(shape))
        case InverseGamma(shape=shape, scale=rate):
            return _Prior(coordinates.INVERSE_GAMMA, shape, rate, shape * math.log(rate) - math.lgamma(shape))
    return _Prior(coordinates.UNIFORM, 0.0, 0.0, -math.log(prior.upper - prior.lower))
