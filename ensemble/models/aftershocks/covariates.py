"""What is known of a sequence before its first aftershock, as the covariates and first guesses of its prior."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.jit import Floats
from ensemble.models.aftershocks.kernels.magnitudes import reference_magnitude_of
from ensemble.models.aftershocks.kernels.records import Parameters
from ensemble.models.aftershocks.kernels.survey import WORLD_THRESHOLD, Survey, survey
from ensemble.models.aftershocks.sequence_source import (
    USUAL_DEPTH,
    SequenceSource,
    area_radius,
    location_error,
    rupture_length,
)

NAMES = Parameters._fields[:-1]
"""The parameters whose priors are learned: all but the lag."""
COVARIATES = (
    "constant",
    "magnitude",
    "great_magnitude",
    "lower_crust",
    "upper_mantle",
    "deep",
    "foreshocks",
    "decades_ago",
    "background",
    "earlier_productivity",
    "regional_low_b_value",
    "regional_b_value",
)
_FULL_HISTORY_DAYS = 10 * 365.25
_EVENTS_FOR_A_SLOPE = 30.0
_USUAL_LOG_DENSITY = -16.5  # of events of M 5 or more, per day and km^2


class History(NamedTuple):
    """Of the place, by its earlier earthquakes."""

    background: float
    """The log of the density of events of M 5 or more, against a usual one."""
    earlier_productivity: float
    """The log of the aftershocks of earlier earthquakes, against their usual number."""
    regional_low_b_value: float
    regional_b_value: float
    """These two less 1."""


class Setting(NamedTuple):
    point: Floats
    """x, y, z and the level of the depth."""
    magnitude: float
    depth: float
    threshold: float
    radius: float
    foreshocks: float
    history: History
    trust: History
    """From 0 to 1: how far the file is long and full enough to tell each."""
    decades_ago: float = 0.0
    """Before the end of the catalog that is learned from. Networks improve, and a forecast is for the latest one."""

    @classmethod
    def of(cls, source: SequenceSource, row: int, threshold: float, radius: float | None = None) -> "Setting":
        archive = source.archive
        magnitude, depth = float(archive.magnitude[row]), float(source.catalog.depth[row])
        radius = area_radius(magnitude, threshold) if radius is None else radius
        found = survey(archive, row, float(threshold), float(radius), rupture_length(magnitude))
        has_small_events = row > 0 and archive.magnitude[:row].min() <= WORLD_THRESHOLD + 0.1
        return cls(
            np.append(archive.xyz[:, row], archive.depth_level[row]),
            magnitude,
            USUAL_DEPTH if math.isnan(depth) else depth,
            threshold,
            radius,
            found.foreshocks,
            _history(found, threshold, radius),
            _trust(found, threshold, has_small_events),
        )

    def completed(self, usual: History) -> "Setting":
        """With what is usual for the place standing in as far as the file cannot tell."""
        blended = (w * own + (1 - w) * other for own, other, w in zip(self.history, usual, self.trust, strict=True))
        return self._replace(history=History(*blended))

    def covariates(self, magnitudes: tuple[float, float]) -> Floats:
        """No trend is followed beyond these magnitudes."""
        magnitude = min(max(self.magnitude, magnitudes[0]), magnitudes[1])
        depth = max(self.depth, 1.0)
        return np.array(
            [
                1.0,
                magnitude - 6.5,
                max(0.0, magnitude - 7.0),
                _ramp((depth - 12) / 23),
                _ramp((depth - 35) / 35),
                _ramp(math.log(depth / 70) / math.log(3)),
                math.log1p(min(self.foreshocks, 30)),
                min(self.decades_ago, 3.0),
                *self.history,
            ]
        )

    def first_guess(self) -> Floats:
        """By scaling laws alone. The learned terms are added to it."""
        error = location_error(self.threshold)
        log_rate = self.history.background + _log_usual_rate(self.threshold, self.radius)
        guesses = dict.fromkeys(NAMES, 0.0) | {
            "productivity": -1.8,
            "p": 1.05,
            "branching_odds": -1.0,
            "low_b_value": 1 + self.history.regional_low_b_value,
            "b_value": 1 + self.history.regional_b_value,
            "blind_magnitude": self.magnitude - 2.15 + 0.75 * min(0.0, self.threshold - WORLD_THRESHOLD),
            "mu": log_rate - 0.4,
            "size": math.log(0.5 * rupture_length(self.magnitude)),
            "scatter": math.log(0.7 * error),
        }
        return np.array([guesses[name] for name in NAMES])


def _ramp(x: float) -> float:
    return min(max(x, 0.0), 1.0)


def _log_usual_rate(threshold: float, radius: float) -> float:
    """Of events from the anchor up, in a day, in an area of this radius."""
    return _USUAL_LOG_DENSITY + math.log(math.pi * radius**2) + math.log(10) * (5 - reference_magnitude_of(threshold))


def _history(found: Survey, threshold: float, radius: float) -> History:
    weeks = found.background_days / 7 + 1
    active_share = (found.active_weeks + 0.3) / (weeks + 1)
    background = math.log(-math.log1p(-active_share) / 7) - _log_usual_rate(threshold, radius)
    low_span = reference_magnitude_of(threshold) - threshold
    low_b_value = (
        math.log10((found.above_threshold + 1) / (found.above_reference + 0.3)) / low_span if low_span else 1.0
    )
    b_value = math.log10((found.above_reference + 1) / (found.well_above + 0.3)) / 0.5
    return History(
        background,
        math.log((found.aftershocks_seen + 0.5) / (found.aftershocks_usual + 0.5)),
        min(max(low_b_value - 1, -0.9), 0.9),
        min(max(b_value - 1, -0.5), 0.9),
    )


def _trust(found: Survey, threshold: float, has_small_events: bool) -> History:
    by_length = min(1.0, found.background_days / _FULL_HISTORY_DAYS)
    # The file of a local network may hold only the larger events of its earlier years.
    if threshold < WORLD_THRESHOLD and found.above_reference > 0.75 * found.above_threshold:
        return History(0.0, by_length * has_small_events, 0.0, 0.0)
    return History(
        max(by_length, found.active_weeks / (found.active_weeks + 2)),
        by_length * has_small_events,
        found.above_reference
        / (found.above_reference + _EVENTS_FOR_A_SLOPE)
        * (reference_magnitude_of(threshold) > threshold),
        found.well_above / (found.well_above + _EVENTS_FOR_A_SLOPE),
    )
