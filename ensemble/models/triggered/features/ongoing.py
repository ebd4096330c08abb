"""For `sequences`: those that are going on at the issue time, each with a productivity of its own.

A factor G multiplies the direct aftershocks of a sequence's observed events. Its prior is gamma, with mean 1 and
a shape a. If they have lately had n aftershocks where the model expects e, its mean is (a + n) / (a + e).
"""

from typing import NamedTuple

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.kernels.coefficients import Coefficients
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.sources import Sources
from ensemble.kernels.triggering import source_terms
from ensemble.models.simulation.cascade import GAMMA_SHAPE
from ensemble.models.triggered.features.ruptures import aftershock_radius
from ensemble.models.triggered.geometry import within
from ensemble.models.triggered.history import SourceHistory
from ensemble.models.triggered.intensity import Intensity
from ensemble.models.triggered.output import OutputGroup, OutputVariable
from ensemble.models.triggered.pair_sum import triggered_rates
from ensemble.models.triggered.windows import counts_in, recorded_windows, sum_by_source

_DAYS = 30.0
_LEAST_EXCESS = 1.0 - 1e-9
_LEAST_KM = 50.0
_MOST_SEQUENCES = 16
_SKIPPED = 0.25  # of a sequence's age: its start is incomplete, and says little of what follows
_MOST_EVENTS = 1024
_NOTABLE = 10  # aftershocks


class OngoingSequences(NamedTuple):
    label: Ints
    """For each source, its sequence, counted from 1; or 0."""
    mainshock: Ints
    """For each sequence, its largest event."""
    observed: Floats
    expected: Floats

    @property
    def factors(self) -> Floats:
        """The mean G of each sequence."""
        return (GAMMA_SHAPE + self.observed) / (GAMMA_SHAPE + self.expected)


def ongoing_sequences(intensity: Intensity) -> OngoingSequences:
    history, values = intensity.history, intensity.values
    label, mainshock = _group(history)
    observed, expected = np.empty((2, len(mainshock)))
    if not len(mainshock):
        return OngoingSequences(label, mainshock, observed, expected)

    time, now = history.points.time, history.observations.duration
    oldest_used = time[-_MOST_EVENTS:][0]
    since = np.maximum(time[mainshock] + _SKIPPED * (now - time[mainshock]), oldest_used)
    first = int(np.searchsorted(time, since.min(), side="right"))
    targets, events = history.targets(first), history.observations.events.take(slice(first, None))

    coefficients, sources = intensity.aftershocks.coefficients, intensity.aftershocks.sources
    background = values["mu"] * intensity.background.map.given(values).at(events.longitude, events.latitude)
    total_rate = background + triggered_rates(coefficients, sources, targets)
    for n, start in enumerate(since.tolist()):
        own = sources.take(label == n + 1)
        # An event counts by the probability that one of these sources triggered it.
        probability = triggered_rates(coefficients, own, targets) / total_rate
        observed[n] = probability[targets.time > start].sum()
        expected[n] = _expected_since(start, coefficients, own, history)
    return OngoingSequences(label, mainshock, observed, expected)


def sequences_group(ongoing: OngoingSequences, observations: Observations) -> OutputGroup:
    events = observations.events.take(ongoing.mainshock)
    rows = zip(events.magnitude, ongoing.observed, ongoing.expected, ongoing.factors, strict=True)
    notes = [
        f"The sequence of the M {magnitude:.1f} earthquake has lately had {observed:,.0f} aftershocks where the model "
        f"expects {expected:,.0f}, so forecasts give its events {factor:.2f} times the usual productivity."
        for magnitude, observed, expected, factor in rows
        if max(observed, expected) >= _NOTABLE
    ]
    variables = {
        "time": OutputVariable("sequence", events.time, "origin time of the largest event", observations.time_units),
        "longitude": OutputVariable("sequence", events.longitude, "longitude", "degrees_east"),
        "latitude": OutputVariable("sequence", events.latitude, "latitude", "degrees_north"),
        "magnitude": OutputVariable("sequence", events.magnitude, "magnitude of the largest event"),
        "observed": OutputVariable("sequence", ongoing.observed, "recent direct aftershocks of the sequence's events"),
        "expected": OutputVariable("sequence", ongoing.expected, "the number that the model expects"),
        "factor": OutputVariable("sequence", ongoing.factors, "mean factor on their productivity in forecasts"),
    }
    return OutputGroup(variables, notes[:3])


def _expected_since(start: float, coefficients: Coefficients, sources: Sources, history: SourceHistory) -> float:
    """The recorded direct aftershocks of some sources."""
    terms = source_terms(coefficients, sources, history.geometry.quadrature(sources))
    windows = recorded_windows(sources, history.detection, start, history.observations.duration)
    counts, _ = counts_in(windows, coefficients, sources, terms)
    return sum_by_source(windows, counts, sources).sum()


def _group(history: SourceHistory) -> tuple[Ints, Ints]:
    """The largest recent event takes the recent sources near it; then the largest that is left, and so on."""
    points, sources, observations = history.points, history.sources, history.observations
    earliest = observations.duration - _DAYS
    label = np.zeros(sources.size, np.int64)
    mainshocks: list[int] = []
    unlabelled = np.flatnonzero(sources.time > earliest)
    candidates = np.flatnonzero((points.time > earliest) & (points.excess >= _LEAST_EXCESS))
    point_positions, source_positions = history.geometry.on_sphere(points), history.geometry.on_sphere(sources)
    while len(candidates) and len(mainshocks) < _MOST_SEQUENCES:
        largest = candidates[points.excess[candidates].argmax()]
        mainshocks.append(largest)
        centre = point_positions[:, largest]
        radius = max(_LEAST_KM, aftershock_radius(float(observations.min_magnitude + points.excess[largest])))
        taken = within(radius, centre, source_positions[:, unlabelled])
        label[unlabelled[taken]] = len(mainshocks)
        unlabelled = unlabelled[~taken]
        candidates = candidates[~within(radius, centre, point_positions[:, candidates])]
    return label, np.array(mainshocks, np.int64)
