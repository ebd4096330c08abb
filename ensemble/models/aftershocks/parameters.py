"""A sequence's parameters as users see them, and a job's own priors for them."""

import math
from collections.abc import Mapping

import numpy as np

from ensemble.errors import InputError
from ensemble.inference.parameters import Parameter, Quantity
from ensemble.inference.priors import LogNormal, Normal, Prior
from ensemble.kernels.linalg import cholesky, invert_lower, matmul, matvec
from ensemble.models.aftershocks.covariates import NAMES
from ensemble.models.aftershocks.kernels.posterior import LAG_MEDIAN, LAG_SIGMA, LOGARITHMIC
from ensemble.models.aftershocks.priors import NormalPrior
from ensemble.settings import unknown

_MEANINGS = {
    "productivity": ("log10 of the direct aftershocks in 30 days, scaled to the mainshock's magnitude", "1"),
    "p": ("Omori exponent of the mainshock's direct aftershocks", "1"),
    "branching_odds": ("n / (1 - n), for the branching ratio n", "1"),
    "major_factor": ("factor on the productivity of events within one unit of the mainshock", "1"),
    "low_b_value": ("b-value just above the threshold", "1"),
    "b_value": ("b-value from there to M 5.5", "1"),
    "blind_magnitude": ("magnitude that is recorded half of the time, 0.01 days after the mainshock", "1"),
    "mu": ("background rate in the area, from the anchor magnitude up", "1/day"),
    "size": ("size of the mainshock's ellipse", "km"),
    "scatter": ("distance from a small event to its aftershocks", "km"),
    "stretch_east": ("log of the ellipse's stretch to the east and west", "1"),
    "stretch_northeast": ("log of its stretch to the northeast and southwest", "1"),
    "offset_east": ("its centre east of the epicentre, in its own size", "1"),
    "offset_north": ("its centre north of the epicentre, in its own size", "1"),
}
BRANCHING_RATIO = Quantity("branching_ratio", "direct aftershocks of an aftershock, within a year", "1")
DRIFT = 0.6
"""Real sequences stray from their own Omori decay by about so much, in natural log units. No data can foretell it."""
_SPREAD_OF_A_NUMBER = 1e-5


def parameters_of(prior: NormalPrior, fixed: Mapping[str, float], max_lag: float) -> tuple[Parameter, ...]:
    """Each with its marginal prior."""
    parameters = []
    for name, mean, variance in zip(NAMES, prior.mean.tolist(), prior.covariance.diagonal().tolist(), strict=True):
        marginal: Prior = Normal(mean=mean, sd=math.sqrt(variance))
        if name in LOGARITHMIC:
            marginal = LogNormal(median=math.exp(mean), sigma=math.sqrt(variance))
        parameters.append(Parameter(name, *_MEANINGS[name], fixed.get(name, marginal)))
    lag: Prior = LogNormal(median=LAG_MEDIAN, sigma=LAG_SIGMA, upper=max_lag) if max_lag > 0 else 0.0
    return (
        *parameters,
        Parameter("lag", "how far the file lags behind the issue time", "day", lag),
        Parameter("drift", "factor on the future aftershocks of past events", "1", LogNormal(median=1, sigma=DRIFT)),
    )


def with_job_priors(prior: NormalPrior, given: Mapping[str, Prior]) -> tuple[NormalPrior, dict[str, float]]:
    """The given priors replace their marginals; the others stay as they were, given those. Also the fixed values."""
    for name in given:
        if name not in NAMES:
            raise InputError(f"[priors]: {unknown('parameter', name, list(NAMES))}")
    if not given:
        return prior, {}
    rows = sorted(NAMES.index(name) for name in given)
    new_means, new_spreads = np.array([_normal_form(NAMES[n], given[NAMES[n]]) for n in rows]).T
    # Every parameter moves with the given ones, along its regression on them.
    whitening = invert_lower(cholesky(prior.covariance[np.ix_(rows, rows)].copy()))
    slopes = matmul(prior.covariance[:, rows].copy(), matmul(whitening.T.copy(), whitening))
    mean = prior.mean + matvec(slopes, new_means - prior.mean[rows])
    rest = prior.covariance - matmul(slopes, prior.covariance[rows].copy())
    covariance = rest + matmul(slopes * new_spreads**2, slopes.T.copy())
    fixed = {name: float(each) for name, each in given.items() if isinstance(each, float | int)}
    return NormalPrior(mean, covariance), fixed


def _normal_form(name: str, prior: Prior) -> tuple[float, float]:
    is_logarithmic = name in LOGARITHMIC
    if isinstance(prior, float | int):
        if not is_logarithmic:
            return float(prior), _SPREAD_OF_A_NUMBER
        if prior > 0:
            return math.log(prior), _SPREAD_OF_A_NUMBER
    elif prior.lower is None and prior.upper is None:
        if isinstance(prior, Normal) and not is_logarithmic:
            return prior.mean, prior.sd
        if isinstance(prior, LogNormal) and is_logarithmic:
            return math.log(prior.median), prior.sigma
    allowed = "a number above 0, or a lognormal prior" if is_logarithmic else "a number, or a normal prior"
    raise InputError(f"[priors]: the model's priors are jointly normal, so {name} takes {allowed} without bounds.")
