"""The sequences that are going on at the issue time, each with a productivity of its own.

A factor G multiplies the direct aftershocks of a sequence's observed events. Its prior is gamma, with mean 1 and
shape SHAPE. If they have lately had n aftershocks where the model expects e, its mean is (SHAPE + n) / (SHAPE + e).
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ensemble.inference.parameters import Values
from ensemble.kernels.cascade import SHAPE
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.triggering import EXCESS, TIME, X, Z, source_sizes
from ensemble.models.triggered.likelihood import Pairs
from ensemble.models.triggered.ruptures import aftershock_radius
from ensemble.models.triggered.windows import Windows

if TYPE_CHECKING:
    from ensemble.models.triggered.model import Triggered

_DAYS = 30.0
_LEAST_EXCESS = 1.0 - 1e-9
_LEAST_KM = 50.0
_MOST_SEQUENCES = 16
_SKIPPED = 0.25  # of a sequence's age: its start is incomplete, and says little of what follows
_MOST_EVENTS = 1024


class Ongoing(NamedTuple):
    label: Ints
    """For each source, its sequence, counted from 1; or 0."""
    mainshock: Ints
    """For each sequence, its largest event."""
    observed: Floats
    expected: Floats

    @classmethod
    def none(cls, sources: Floats) -> "Ongoing":
        return cls(np.zeros(sources.shape[1], np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0))

    @property
    def factors(self) -> Floats:
        """The mean G of each sequence."""
        return (SHAPE + self.observed) / (SHAPE + self.expected)

    @property
    def by_source(self) -> Floats:
        return np.append(1.0, self.factors)[self.label]


def ongoing(model: "Triggered", values: Values) -> Ongoing:
    history, law, now = model.history, model.law(values), model.observations.duration
    label, mainshock = _group(history.points, history.sources, now, model.observations.min_magnitude)
    if not len(mainshock):
        return Ongoing.none(history.sources)
    time = history.points[TIME]
    since = np.maximum(time[mainshock] + _SKIPPED * (now - time[mainshock]), time[-_MOST_EVENTS:][0])
    first = int(np.searchsorted(time, since.min(), side="right"))
    targets, events = history.targets(first), model.observations.events.take(slice(first, None))

    def rates(sources: Floats) -> Floats:
        pairs = Pairs(sources, targets, Windows(()))
        return pairs.rates(pairs.sums(law, slopes=False)) if len(events) else np.empty(0)

    background = values["mu"] * model.background.given(values).at(events.longitude, events.latitude)
    intensity = background + rates(history.sources)
    observed, expected = np.empty((2, len(mainshock)))
    for n, start in enumerate(since.tolist()):
        own = np.ascontiguousarray(history.sources[:, label == n + 1])
        sizes = source_sizes(law, own, history.space.rule(own))
        windows = (each(own, history.detection, start, now) for each in (Windows.over, Windows.hidden))
        # An event counts by the chance that one of these sources triggered it.
        observed[n] = (rates(own) / intensity)[time[first:] > start].sum()
        expected[n] = sum(each.by_source(law, own, sizes).sum() for each in windows)
    return Ongoing(label, mainshock, observed, expected)


def _group(points: Floats, sources: Floats, now: float, threshold: float) -> tuple[Ints, Ints]:
    """The largest recent event takes the recent sources near it; then the largest that is left, and so on."""
    label = np.zeros(sources.shape[1], np.int64)
    mainshocks: list[int] = []
    recent = np.flatnonzero(sources[TIME] > now - _DAYS)
    left = np.flatnonzero((points[TIME] > now - _DAYS) & (points[EXCESS] >= _LEAST_EXCESS))
    while len(left) and len(mainshocks) < _MOST_SEQUENCES:
        mainshocks.append(j := left[points[EXCESS, left].argmax()])
        radius = max(_LEAST_KM, aftershock_radius(float(threshold + points[EXCESS, j])))
        taken = _near(sources[:, recent], points[:, j], radius)
        label[recent[taken]] = len(mainshocks)
        recent, left = recent[~taken], left[~_near(points[:, left], points[:, j], radius)]
    return label, np.array(mainshocks, np.int64)


def _near(sources: Floats, centre: Floats, radius: float) -> np.ndarray:
    apart = sources[X : Z + 1] - centre[X : Z + 1, None]
    return np.asarray((apart * apart).sum(axis=0) < radius * radius)
