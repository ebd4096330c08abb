"""The expected number of aftershocks from a few dozen sources, each of which stands for all those like it.

A source's number is its productivity, times its share in the region, times its integral over time. Those of one kind
and nearly one magnitude are merged by summing their boundary rules and their lag moments. That is exact at one point.
Elsewhere it misses only the spread of their magnitudes, and the covariance of the two shares' changes.
"""

import numpy as np

from ensemble.kernels.arrays import exps, logs
from ensemble.kernels.boundary import merged_quadrature
from ensemble.kernels.coefficients import LOG_K, Coefficients
from ensemble.kernels.jit import Floats
from ensemble.kernels.triggering import source_terms
from ensemble.models.triggered.expansion import Evaluated, Stencil
from ensemble.models.triggered.history import SourceHistory
from ensemble.models.triggered.kernels.aggregated import Series, WeightedSources, expected_aftershocks
from ensemble.models.triggered.pair_sum import coefficients_at
from ensemble.models.triggered.windows import counts_in, recorded_lags, sum_by_source

_BINS = (0.5, 0.2, 0.05)  # widths in magnitude, tried in turn
_TOLERANCE = 0.01  # aftershocks


def merged_sources(history: SourceHistory, stencil: Stencil) -> tuple[WeightedSources, Series]:
    """And the series of what merging takes from the logarithm of the number."""
    gradients = np.array([_counts(history, coefficients_at(point))[1] for point in stencil.points])
    whole = _logarithm(gradients)
    for width in _BINS:
        merged = merge(history, coefficients_at(stencil.points[0]), width)
        own = _logarithm(np.array([expected_aftershocks(point, merged) for point in stencil.points]))
        series = stencil.difference(whole, own)._replace(largest=1.0)
        if gradients[0, LOG_K] * stencil.error(whole, own, series) < _TOLERANCE:
            break
    return merged, series


def merge(history: SourceHistory, coefficients: Coefficients, width: float) -> WeightedSources:
    """In bins of magnitude of this width. The number of aftershocks stays as it is at these coefficients."""
    coefficients = coefficients._replace(log_k=0.0, delta_log_k=0.0)
    terms = source_terms(coefficients, history.sources, history.quadrature)
    count = sum_by_source(history.windows, _counts(history, coefficients)[0], history.sources)
    acting = np.flatnonzero(count > 0)
    sources, count, region_share = history.sources.take(acting), count[acting], terms.region_share[acting]
    bins = np.floor(sources.excess / width + 1e-6) + 1j * np.floor(sources.width_excess / width + 1e-6)
    _, first, group = np.unique(2 * bins + sources.kind, return_index=True, return_inverse=True)

    total = np.bincount(group, count, len(first))
    merged = sources.take(first)._replace(
        excess=np.bincount(group, count * sources.excess, len(first)) / total,
        width_excess=np.bincount(group, count * sources.width_excess, len(first)) / total,
        weight=np.ones(len(first)),
    )
    amplitude = terms.productivity[acting] * region_share / exps(coefficients.alpha * merged.excess)[group]
    edges, middle = history.detection.pieces(history.rules.since, history.observations.duration)
    lags = recorded_lags(sources, group, amplitude, edges, history.detection.share(middle))

    quadrature = history.quadrature
    if len(quadrature.weight):
        # A merged source's share in the region is relative to that at these coefficients, which its moments hold.
        width2 = coefficients.min_width2 + exps(coefficients.log_d + coefficients.gamma * merged.width_excess)
        factor, stretch = np.zeros((2, history.sources.size))
        factor[acting] = count / region_share / total[group]
        stretch[acting] = width2[group] / terms.width2[acting]
        members, first_member = acting[np.argsort(group, kind="stable")], np.append(0, np.bincount(group).cumsum())
        density = 3.0 if coefficients.gaussian else 1.2
        quadrature = merged_quadrature(quadrature, members, first_member, factor, stretch, density)
    return WeightedSources(merged, quadrature, lags)


def _counts(history: SourceHistory, coefficients: Coefficients) -> tuple[Floats, Floats]:
    terms = source_terms(coefficients, history.sources, history.quadrature)
    return counts_in(history.windows, coefficients, history.sources, terms)


def _logarithm(gradients: Floats) -> Evaluated:
    """Of a number of aftershocks, from its gradients."""
    number = gradients[:, LOG_K].clip(1e-300)
    return Evaluated(logs(number), gradients / number[:, None])
