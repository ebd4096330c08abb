"""Sequences differ, and regions change: the aftershocks' rate and the background each have a factor that drifts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from ensemble.catalog.observations import Observations
from ensemble.inference.parameters import Parameter
from ensemble.kernels.drift import filter_factors
from ensemble.kernels.jit import Floats
from ensemble.models.triggered.b_drift import b_ratios
from ensemble.models.triggered.drifts import OF_AFTERSHOCKS, OF_BACKGROUND
from ensemble.models.triggered.episodes import Episode, find_episodes, sentences
from ensemble.models.triggered.feature import Feature
from ensemble.models.triggered.intensity import REMEMBERED, Intensity, wait_begins
from ensemble.models.triggered.output import OutputGroup, OutputVariable
from ensemble.models.triggered.table import FeatureKeys

_NOTABLE_CHANGE = 0.1  # of the b-value
_MOST_PAIRS = 100_000_000
"""Of events. In a large catalog the factors are followed through only the latest, to stay near this."""


class SequenceKeys(FeatureKeys):
    sequences: bool = True

    @property
    def has_steady_background(self) -> bool:
        return True

    def feature(self, observations: Observations) -> Feature | None:
        # Injection brings the background's drift itself.
        return Sequences(self.has_steady_background and not observations.injection) if self.sequences else None


@dataclass(frozen=True)
class Sequences(Feature):
    of_background: bool
    """Whether the background drifts too. It does not if another feature says how it changes."""

    @property
    def parameters(self) -> Sequence[Parameter]:
        return [*OF_AFTERSHOCKS, *OF_BACKGROUND] if self.of_background else OF_AFTERSHOCKS

    def looks_ahead(self, later: Observations) -> bool:
        return False

    def outputs(self, at_medians: Intensity) -> Mapping[str, OutputGroup]:
        observations = at_medians.history.observations
        events = len(observations.events)
        first = max(observations.first_target, events - max(2 * REMEMBERED, _MOST_PAIRS // events))
        aftershocks, background, _ = at_medians.terms(first, wait_begins(at_medians.history, first))
        # The first two waits end at that cut and at the first event.
        expected = (aftershocks.expected + background.expected)[2:]
        episodes = list(find_episodes(observations, expected, aftershocks.at_events[1:]))
        path = filter_factors(aftershocks, background)[: 1 + self.of_background, :, 2:]
        time = OutputVariable("time", observations.events.time[first:], "origin time", observations.time_units)
        variables = {"time": time, **_factors(path), **_episodes(episodes, observations)}
        words = notes = sentences(episodes, observations.min_magnitude)
        if self.of_background:
            ratios = b_ratios(
                at_medians.history.detection, at_medians.aftershocks.magnitudes.bend, observations.duration
            )
            ratios = ratios[first - observations.first_target + 1 :]
            variables["b_ratio"] = OutputVariable("time", ratios, "factor on b_value just after the event")
            if abs(ratios[-1] - 1) > _NOTABLE_CHANGE:
                b_value = ratios[-1] * at_medians.values["b_value"]
                notes = [*words, f"The b-value of the latest years is {b_value:.2f}, and forecasts use that."]
        return {"drift": OutputGroup(variables, notes=notes, advisory=words)}


def _factors(path: Floats) -> dict[str, OutputVariable]:
    dims, mean, scale = ("rate", "time"), path[:, 0], path[:, 1]
    lower, upper = (scale * gammaincinv(mean / scale, level) for level in (0.025, 0.975))
    return {
        "rate": OutputVariable("rate", ["aftershocks", "background"][: len(path)], "the rate that drifts"),
        "factor": OutputVariable(dims, mean, "mean of the factor just after the event, given the events so far"),
        "lower": OutputVariable(dims, lower, "its 2.5% quantile"),
        "upper": OutputVariable(dims, upper, "its 97.5% quantile"),
    }


def _episodes(episodes: Sequence[Episode], observations: Observations) -> dict[str, OutputVariable]:
    start, end, events, expected, largest, is_swarm, is_under_way = np.reshape(episodes, (-1, len(Episode._fields))).T
    clock = observations.time_units
    return {
        "episode_start": OutputVariable("episode", observations.timestamp(start), "time of its first event", clock),
        "episode_end": OutputVariable("episode", observations.timestamp(end), "of its last, or end of the data", clock),
        "events": OutputVariable("episode", events.astype(int), "events in the episode"),
        "expected": OutputVariable("episode", expected, "events expected after the first, with the factors at 1"),
        "largest_magnitude": OutputVariable("episode", largest, "of the episode's events"),
        "is_swarm": OutputVariable("episode", is_swarm > 0, "whether no earthquake explains the others"),
        "is_under_way": OutputVariable("episode", is_under_way > 0, "whether it lasts at the end of the data"),
    }
