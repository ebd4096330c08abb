"""The stretches of time over which each source's aftershocks are expected, with the share that is recorded."""

import numpy as np

from ensemble.kernels.arrays import exps
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.sampling import sample_columns
from ensemble.kernels.sources import Sources
from ensemble.kernels.triggering import LagWindows
from ensemble.models.triggered.detection import DetectionModel

NO_WINDOWS = LagWindows(np.empty(0, np.int64), np.empty(0), np.empty(0), np.empty(0), 0)
TYPICAL_ALPHA = 1.5
"""For choices that must not depend on the parameters."""

_CANDIDATES = 400_000
_PER_OCTAVE = 64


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


def period_windows(sources: Sources, detection: DetectionModel, start: float, stop: float) -> LagWindows:
    """Every source over each period of completeness between two times, as if shocks hid nothing."""
    edges = np.unique(np.append([start, stop], detection.periods.until).clip(start, stop))
    share = detection.share(edges[:-1], shocks=False)
    count = sources.size
    source = np.tile(np.arange(count), len(share))
    return lag_windows(sources, source, edges[:-1].repeat(count), edges[1:].repeat(count), share.repeat(count))


def hidden_windows(sources: Sources, detection: DetectionModel, start: float, stop: float) -> LagWindows:
    """What shocks hide of the `period_windows`, with negative weights."""
    edges, middle = detection.pieces(start, stop)
    lost = detection.share(middle, shocks=False) - detection.share(middle)
    pieces = np.flatnonzero(lost > 0)
    if not len(pieces):
        return NO_WINDOWS
    productivity = typical_productivity(sources)
    cumulative = np.append(0.0, np.cumsum(productivity))
    recent = max(256, _CANDIDATES // len(pieces))
    earlier = np.searchsorted(sources.time, edges[pieces + 1]).tolist()
    samples = [_sample_sources(count, recent, productivity, cumulative) for count in earlier]
    source = np.concatenate([picked for picked, _ in samples])
    weight = np.concatenate([weight for _, weight in samples])
    piece = pieces.repeat([len(picked) for picked, _ in samples])
    return lag_windows(sources, source, edges[piece], edges[piece + 1], -weight * lost[piece])


def subsampled_windows(windows: LagWindows, counts: Floats, keep: int) -> LagWindows:
    """At most `keep` windows of each kind with the same total as these `counts`, which must share a sign."""
    kept, factors = [], []
    for own in np.split(np.arange(windows.size), [windows.first_of_kind_1]):
        factor = np.ones(len(own))
        if len(own) > keep:
            picked, weight = sample_columns(np.abs(counts[own])[:, None], keep, 0)
            own, factor = own[picked[:, 0]], weight[:, 0]
        kept.append(own)
        factors.append(factor)
    rows = np.concatenate(kept)
    weight = windows.weight[rows] * np.concatenate(factors)
    return LagWindows(windows.source[rows], windows.start[rows], windows.stop[rows], weight, len(kept[0]))


def sum_by_source(windows: LagWindows, counts: Floats, sources: Sources) -> Floats:
    return np.bincount(windows.source, counts, sources.size).astype(np.float64, copy=False)


def typical_productivity(sources: Sources) -> Floats:
    return sources.weight * exps(TYPICAL_ALPHA * sources.excess)


def _sample_sources(count: int, recent: int, productivity: Floats, cumulative: Floats) -> tuple[Ints, Floats]:
    """The latest of the first `count` sources, and a weighted sample from each octave of the older ones.

    The older ones' rate is small and smooth during the hours that a shock hides.
    """
    picked = [np.arange(max(0, count - recent), count)]
    weights = [np.ones(min(count, recent))]
    while recent < count:
        low, high = cumulative[max(0, count - 2 * recent)], cumulative[count - recent]
        spacing = (high - low) / _PER_OCTAVE
        picked.append(np.searchsorted(cumulative, low + spacing * (np.arange(_PER_OCTAVE) + 0.5)) - 1)
        weights.append(spacing / productivity[picked[-1]])
        recent *= 2
    return np.concatenate(picked), np.concatenate(weights)
