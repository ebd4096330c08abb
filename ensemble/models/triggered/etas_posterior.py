"""The posterior density of etas with a condensed likelihood, as one kernel."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.core.gutenberg_richter import log_likelihood as magnitude_log_likelihood
from ensemble.inference.density import Density
from ensemble.inference.joint_prior import JointPrior, new_tape, pull_back, to_values
from ensemble.inference.targets import TargetDensity
from ensemble.inference.truncated import TruncatedNormalDensity
from ensemble.kernels.coefficients import GRADIENT_SIZE
from ensemble.kernels.jit import Floats, inline, kernel
from ensemble.models.triggered.etas_parameters import B_VALUE, MU, NAMES, EtasConstants, fill_coefficients
from ensemble.models.triggered.feature import Feature
from ensemble.models.triggered.features.sequences import Sequences
from ensemble.models.triggered.kernels import aggregated
from ensemble.models.triggered.kernels.aggregated import Series, WeightedSources, WeightedTargets
from ensemble.models.triggered.model import Triggered


class EtasPosterior(NamedTuple):
    prior: JointPrior
    constants: EtasConstants
    targets_in_all: float
    days: float
    targets: WeightedTargets
    lost_logs: Series
    sources: WeightedSources
    lost_log_aftershocks: Series
    """These six are the arguments of `aggregated.log_likelihood`."""
    log_constant: float
    with_gradient: bool


def compiled_target(model: Triggered, min_width2: float, density: Density) -> TargetDensity | None:
    """None if the model or its density has a part that the kernel does not know."""
    if model.aggregated is None or type(density) not in (Density, TruncatedNormalDensity):
        return None
    names = {each.name for each in model.parameters}
    if not names <= set(NAMES) or not all(map(_is_known, model.features)):
        return None
    share = next((each.share for each in model.features if isinstance(each, Sequences)), 0.0)
    posterior = EtasPosterior(
        density.joint_prior(NAMES),
        EtasConstants(model.magnitudes, "k" in names, share, float(min_width2)),
        *model.aggregated,
        log_constant=float(model.log_constant),
        with_gradient=not density.value_only,
    )
    return TargetDensity.compiled(log_posterior, posterior)


def _is_known(feature: Feature) -> bool:
    """Whether it is `sequences`, or leaves the coefficients alone."""
    return type(feature) is Sequences or type(feature).adjust_coefficients is Feature.adjust_coefficients


@kernel
def log_posterior(posterior: EtasPosterior, position: Floats, gradient: Floats) -> float:
    prior, tape = posterior.prior, new_tape(len(position))
    values, d_values = np.empty(len(prior.fixed)), np.zeros(len(prior.fixed))
    log_prior = to_values(prior, position, values, tape)
    if log_prior == -math.inf:
        return log_prior
    log_likelihood = _log_likelihood(posterior, values, d_values)
    if posterior.with_gradient:
        pull_back(prior, position, tape, d_values, gradient)
    return log_prior + log_likelihood


@inline
def _log_likelihood(posterior: EtasPosterior, values: Floats, d_values: Floats) -> float:
    point, jacobian = np.empty(GRADIENT_SIZE + 2), np.zeros((len(values), GRADIENT_SIZE))
    fill_coefficients(posterior.constants, values, point, jacobian)
    value, d_coefficients, d_values[MU] = aggregated.log_likelihood(
        point,
        values[MU],
        posterior.targets_in_all,
        posterior.days,
        posterior.targets,
        posterior.lost_logs,
        posterior.sources,
        posterior.lost_log_aftershocks,
        posterior.with_gradient,
    )
    of_magnitudes, d_values[B_VALUE] = magnitude_log_likelihood(posterior.constants.magnitudes, values[B_VALUE])
    for slot in range(len(values)):
        for n in range(GRADIENT_SIZE):
            d_values[slot] += jacobian[slot, n] * d_coefficients[n]
    return value + posterior.log_constant + of_magnitudes
