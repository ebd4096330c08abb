"""The stretches of time over which each source's aftershocks are expected, with the share that is recorded."""

import numpy as np

from ensemble.kernels.arrays import exps
from ensemble.kernels.coefficients import Coefficients
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.lag_moments import LagMoments, lag_moments
from ensemble.kernels.sources import Sources
from ensemble.kernels.triggering import LagWindows, RecordedLags, SourceTerms, recorded_counts, window_counts
from ensemble.models.triggered.detection import DetectionModel

TYPICAL_ALPHA = 1.5
"""For choices that must not depend on the parameters."""
_MOST_PIECES = 4  # of constant share; with more, moments are faster than windows

Windows = LagWindows | RecordedLags


def lag_windows(
    sources: Sources, source: Ints, start: Floats | float, stop: Floats | float, weight: Floats
) -> LagWindows:
    """From times, which need not lie where the sources act."""
    time = sources.time[source]
    first_lag = np.maximum(start - time, sources.first_lag[source])
    last_lag = np.minimum(stop - time, sources.last_lag[source])
    acts, kind = last_lag > first_lag, sources.kind[source]
    of_kind_0 = np.flatnonzero(acts & (kind == 0))
    kept = np.concatenate([of_kind_0, np.flatnonzero(acts & (kind == 1))])
    return LagWindows(source[kept], first_lag[kept], last_lag[kept], weight[kept], len(of_kind_0))


def recorded_windows(sources: Sources, detection: DetectionModel, start: float, stop: float) -> Windows:
    """Every source between two times, weighted by the share recorded. No weight is negative."""
    edges, middle = detection.pieces(start, stop)
    share = detection.share(middle)
    if len(share) > _MOST_PIECES:
        return recorded_lags(sources, np.arange(sources.size), np.ones(sources.size), edges, share)
    count = sources.size
    source = np.tile(np.arange(count), len(share))
    return lag_windows(sources, source, edges[:-1].repeat(count), edges[1:].repeat(count), share.repeat(count))


def recorded_lags(sources: Sources, group: Ints, weight: Floats, edges: Floats, share: Floats) -> RecordedLags:
    """The weighted sums over groups of sources, each of one kind. The share recorded is constant between the edges."""
    of_kinds = []
    for kind in (0, 1):
        own = np.flatnonzero(sources.kind == kind)
        groups, place = np.unique(group[own], return_inverse=True)
        lags = sources.time[own], sources.first_lag[own], sources.last_lag[own]
        of_kinds.append(LagMoments(groups, lag_moments(*lags, place, weight[own], edges, share)))
    return RecordedLags(*of_kinds)


def counts_in(
    windows: Windows, coefficients: Coefficients, sources: Sources, terms: SourceTerms
) -> tuple[Floats, Floats]:
    """The expected direct aftershocks in the region for each of `windows.source`, and the gradient of their sum."""
    kernel = window_counts if isinstance(windows, LagWindows) else recorded_counts
    return kernel(coefficients, sources.excess, sources.width_excess, terms, windows)  # type: ignore[arg-type]


def sum_by_source(windows: Windows, counts: Floats, sources: Sources) -> Floats:
    return np.bincount(windows.source, counts, sources.size).astype(np.float64, copy=False)


def typical_productivity(sources: Sources) -> Floats:
    return sources.weight * exps(TYPICAL_ALPHA * sources.excess)
