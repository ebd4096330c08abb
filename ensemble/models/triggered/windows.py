"""The stretches of time over which each source's aftershocks are expected, with the share that is recorded."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ensemble.kernels.arrays import exps
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.sampling import sample_columns
from ensemble.kernels.triggering import EXCESS, KIND, OFF, ON, SLOPES, TIME, WEIGHT, window_counts
from ensemble.models.triggered.detection import Detection

_CANDIDATES = 400_000
_PER_OCTAVE = 64


@dataclass(frozen=True, eq=False)
class Windows:
    """For sources of kind 0 and of kind 1, the last two arguments of `window_counts`."""

    kinds: Sequence[tuple[Ints, Floats]]

    @classmethod
    def of(cls, sources: Floats, source: Ints, start: Floats, stop: Floats, weight: Floats) -> Self:
        """From times, which need not lie where the sources act."""
        time = sources[TIME, source]
        lags = [np.maximum(start - time, sources[ON, source]), np.minimum(stop - time, sources[OFF, source])]
        rows = np.array([*lags, weight])
        masks = [(rows[1] > rows[0]) & (sources[KIND, source] == kind) for kind in (0, 1)]
        return cls([(source[mask], np.ascontiguousarray(rows[:, mask])) for mask in masks])

    @classmethod
    def over(cls, sources: Floats, detection: Detection, start: float, stop: float) -> Self:
        """Every source over each period between two times, as if shocks hid nothing."""
        edges, count = np.unique(np.append([start, stop], detection.until).clip(start, stop)), sources.shape[1]
        columns = edges[:-1], edges[1:], detection.share(edges[:-1], shocks=False)
        return cls.of(sources, np.tile(np.arange(count), len(edges) - 1), *(each.repeat(count) for each in columns))

    @classmethod
    def hidden(cls, sources: Floats, detection: Detection, start: float, stop: float) -> Self:
        """What shocks hide of that, with negative weights."""
        edges, middle = detection.pieces(start, stop)
        lost = detection.share(middle, shocks=False) - detection.share(middle)
        pieces = np.flatnonzero(lost > 0)
        size = sources[WEIGHT] * exps(1.5 * sources[EXCESS])
        totals, recent = np.append(0.0, np.cumsum(size)), max(256, _CANDIDATES // max(1, len(pieces)))
        chosen = [_before(int(np.searchsorted(sources[TIME], edges[n + 1])), recent, size, totals) for n in pieces]
        source, weight = map(np.concatenate, zip((np.empty(0, np.int64), np.empty(0)), *chosen, strict=True))
        piece = pieces.repeat([len(each) for each, _ in chosen])
        return cls.of(sources, source, edges[piece], edges[piece + 1], -weight * lost[piece])

    def __len__(self) -> int:
        return sum(len(source) for source, _ in self.kinds)

    def total(self, law: Floats, sources: Floats, sizes: Floats) -> Floats:
        """The gradient of the expected number of aftershocks. Its entry LOG_K is also that number."""
        total = np.zeros(SLOPES)
        for kind, (source, rows) in enumerate(self.kinds):
            if len(source):
                total += window_counts(law, sources, sizes, float(kind), source, rows)[1]
        return total

    def by_source(self, law: Floats, sources: Floats, sizes: Floats) -> Floats:
        counts = np.zeros(sources.shape[1])
        for kind, (source, rows) in enumerate(self.kinds):
            each = window_counts(law, sources, sizes, float(kind), source, rows)[0]
            counts += np.bincount(source, each, len(counts))
        return counts

    def thinned(self, law: Floats, sources: Floats, sizes: Floats, keep: int) -> "Windows":
        """At most `keep` windows of each kind that have the same total at this law. Weights must share a sign."""
        kinds = []
        for kind, (source, rows) in enumerate(self.kinds):
            if len(source) > keep:
                counts = np.abs(window_counts(law, sources, sizes, float(kind), source, rows)[0])
                picked, weight = sample_columns(counts[:, None], keep, 0)
                source, rows = source[picked[:, 0]], np.ascontiguousarray(rows[:, picked[:, 0]])
                rows[2] *= weight[:, 0]
            kinds.append((source, rows))
        return Windows(kinds)


def _before(count: int, recent: int, size: Floats, totals: Floats) -> tuple[Ints, Floats]:
    """The latest of the first `count` sources, and a weighted sample from each octave of the older ones.

    The older ones' rate is small and smooth during the hours that a shock hides.
    """
    picked, weights = [np.arange(max(0, count - recent), count)], [np.ones(min(count, recent))]
    while recent < count:
        low, high = totals[max(0, count - 2 * recent)], totals[count - recent]
        spacing = (high - low) / _PER_OCTAVE
        picked.append(np.searchsorted(totals, low + spacing * (np.arange(_PER_OCTAVE) + 0.5)) - 1)
        weights.append(spacing / size[picked[-1]])
        recent *= 2
    return np.concatenate(picked), np.concatenate(weights)
