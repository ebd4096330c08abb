"""The posterior density of etas as one kernel, for the chains. Its parts are those of `triggered.likelihood`."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.core.gutenberg_richter import log_likelihood as magnitude_log_likelihood
from ensemble.inference.density import Density
from ensemble.inference.joint_prior import JointPrior, new_tape, pull_back, to_values
from ensemble.inference.targets import TargetDensity
from ensemble.inference.truncated import TruncatedNormalDensity
from ensemble.kernels.boundary import BoundaryQuadrature
from ensemble.kernels.drift import Drift, Rate
from ensemble.kernels.drift_likelihood import log_likelihood
from ensemble.kernels.jit import Floats, Ints, kernel, piece
from ensemble.kernels.sources import Sources
from ensemble.kernels.triggering_law import EFFECTS, from_vector
from ensemble.models.etas.parameters import B_VALUE, NAMES, SLOTS, EtasConstants, EtasParameterisation, coefficients_of
from ensemble.models.triggered.background_maps import UNIFORM_SHARE
from ensemble.models.triggered.background_term import BackgroundTerm
from ensemble.models.triggered.detection import error
from ensemble.models.triggered.drifts import OF_AFTERSHOCKS, OF_BACKGROUND
from ensemble.models.triggered.expansion import Series, series_at
from ensemble.models.triggered.kernels.expected import ShareExpansion, source_terms, total_gradient
from ensemble.models.triggered.kernels.pairs import pair_sums, rates, weighted_gradient
from ensemble.models.triggered.kernels.timeline import Timeline, in_intervals, weighted_integrals
from ensemble.models.triggered.model import Triggered
from ensemble.models.triggered.pair_sum import PairSample

_MU, _VARIANCE, _MEMORY, _FAST_VARIANCE, _FAST_MEMORY = range(SLOTS, SLOTS + 5)
_BACKGROUND_VARIANCE, _BACKGROUND_MEMORY, _SHARE, _DETECTION_ERROR, _EFFECTS = range(SLOTS + 5, SLOTS + 10)
"""The slots after those of the law."""


class EtasPosterior(NamedTuple):
    prior: JointPrior
    constants: EtasConstants
    sources: Sources
    quadrature: BoundaryQuadrature
    expansion: ShareExpansion
    timeline: Timeline
    waits: Floats
    """The days recorded of each background map."""
    sample: PairSample
    columns: Ints
    correction: Series
    densities: Floats
    """Each background map's at the targets."""
    log_constant: float
    with_gradient: bool


def compiled_target(model: Triggered, density: Density) -> TargetDensity | None:
    """None if a feature has added to the background or put its own term in its place, or has its own coordinates."""
    pair_sum, history = model.pair_sum, model.history
    is_plain = type(model.background_term) is BackgroundTerm and type(density) in (Density, TruncatedNormalDensity)
    if not is_plain or model.background_term.injection or pair_sum.correction is None:
        return None
    assert isinstance(model.parameterisation, EtasParameterisation)
    others = [each.name for each in (*OF_AFTERSHOCKS, *OF_BACKGROUND, UNIFORM_SHARE)]
    posterior = EtasPosterior(
        density.joint_prior([*NAMES, "mu", *others, error.NAME, *history.effects]),
        model.parameterisation.constants,
        history.sources,
        history.quadrature,
        model.expansion,
        history.timeline,
        model.background_term.recorded_waits,
        pair_sum.for_chains,
        pair_sum.columns,
        pair_sum.correction,
        model.background_term.densities,
        float(model.log_constant),
        with_gradient=not density.value_only,
    )
    return TargetDensity.compiled(log_posterior, posterior)


@kernel
def log_posterior(posterior: EtasPosterior, position: Floats, gradient: Floats) -> float:
    """It is one function because numba would compile all its parts once more for each level of calls."""
    prior, tape = posterior.prior, new_tape(len(position))
    values, d_values = np.empty(len(prior.fixed)), np.zeros(len(prior.fixed))
    log_prior = to_values(prior, position, values, tape)
    if log_prior == -math.inf:
        return log_prior
    of_magnitudes, d_values[B_VALUE] = magnitude_log_likelihood(posterior.constants.magnitudes, values[B_VALUE])

    sample, columns, timeline, with_gradient = (
        posterior.sample,
        posterior.columns,
        posterior.timeline,
        posterior.with_gradient,
    )
    misjudged = math.exp(values[_DETECTION_ERROR])
    mu, share, densities = values[_MU] * misjudged, values[_SHARE], posterior.densities
    point, jacobian = coefficients_of(posterior.constants, values, values[_EFFECTS:])
    coefficients = from_vector(point)

    sums = pair_sums(coefficients, sample.rows, sample.first_row, with_gradient)
    terms = source_terms(coefficients, posterior.sources, posterior.quadrature, posterior.expansion)
    amplitude = np.empty(len(terms.productivity))
    for j in range(len(amplitude)):
        amplitude[j] = terms.productivity[j] * terms.region_share[j]
    expected = in_intervals(timeline, coefficients, amplitude, np.empty(0))
    drift = Drift(values[_VARIANCE], max(1.0, values[_MEMORY]), values[_FAST_VARIANCE], max(1.0, values[_FAST_MEMORY]))
    aftershocks = Rate(rates(sums, columns), expected, drift)
    background_drift = Drift(values[_BACKGROUND_VARIANCE], max(1.0, values[_BACKGROUND_MEMORY]), 0.0, 1.0)
    background = _background(mu, share, densities, posterior.waits, background_drift)
    value, d_aftershocks, d_background = log_likelihood(aftershocks, background, with_gradient)
    lost, d_lost, d_mu = series_at(posterior.correction, point, mu)
    total = log_prior + of_magnitudes + value + lost + posterior.log_constant
    if not with_gradient:
        return total

    decay = weighted_integrals(timeline, coefficients, amplitude, d_aftershocks.expected, np.empty(0))
    d_point = weighted_gradient(sums, columns, d_aftershocks.at_events)
    d_expected = total_gradient(posterior.sources, terms, decay)
    for n in range(len(d_point)):
        d_point[n] += d_expected[n] + d_lost[n]
    for slot in range(SLOTS):
        for n in range(EFFECTS):
            d_values[slot] += jacobian[slot, n] * d_point[n]
    for n in range(len(d_point) - EFFECTS):
        d_values[_EFFECTS + n] = d_point[EFFECTS + n]
    d_values[_VARIANCE], d_values[_MEMORY], d_values[_FAST_VARIANCE], d_values[_FAST_MEMORY] = d_aftershocks.drift
    d_values[_BACKGROUND_VARIANCE], d_values[_BACKGROUND_MEMORY] = d_background.drift[:2]
    d_first = _dot(d_background.at_events, densities[0]) + _dot(d_background.expected, posterior.waits[0])
    d_second = _dot(d_background.at_events, densities[-1]) + _dot(d_background.expected, posterior.waits[-1])
    d_mu += (1 - share) * d_first + share * d_second
    d_values[_MU], d_values[_DETECTION_ERROR] = d_mu * misjudged, d_mu * mu
    d_values[_SHARE] = mu * (d_second - d_first)
    pull_back(prior, position, tape, d_values, gradient)
    return total


@piece
def _background(mu: float, share: float, densities: Floats, waits: Floats, drift: Drift) -> Rate:
    at_targets, expected = np.empty(densities.shape[1]), np.empty(waits.shape[1])
    for i in range(len(at_targets)):
        at_targets[i] = mu * ((1 - share) * densities[0, i] + share * densities[-1, i])
    for i in range(len(expected)):
        expected[i] = mu * ((1 - share) * waits[0, i] + share * waits[-1, i])
    return Rate(at_targets, expected, drift)


@piece
def _dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total
