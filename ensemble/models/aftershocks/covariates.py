"""What is known of a sequence before its first aftershock, and what scaling laws make of it."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.core.gutenberg_richter import LN10
from ensemble.kernels.jit import Floats
from ensemble.models.aftershocks.kernels.magnitudes import reference_magnitude_of
from ensemble.models.aftershocks.kernels.records import CLOUD_MEMORY_DAYS, WORLD_THRESHOLD, Parameters
from ensemble.models.aftershocks.regimes import regime_at
from ensemble.models.aftershocks.sequence_source import (
    BACKGROUND_DAYS,
    QUIET_DAYS,
    USUAL_DEPTH,
    SequenceSource,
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
    "oceanic",
    "continental",
)
_OCEANIC = "ANSR-OCEANBD", "ANSR-ABSLOCB", "ANSR-HOTSPOT", "SOR-GENERIC", "SOR-ABVSLAB", "CAL-MENDOCINO"
_CALIFORNIAN = "CAL-SCSN", "CAL-NCSS", "CAL-HYDROTHERMAL"
_CONTINENTAL = "ANSR-DEEPCON", "ANSR-SHALCON", "ANSR-ABSLDEC", "ANSR-ABSLSHC", *_CALIFORNIAN
"""The USGS's regimes of active continental crust. The rest are subduction zones and stable continents."""
_FORESHOCK_RANGE = 2.5  # magnitude units below the mainshock
_USUAL_LOG_DENSITY, _LOG_DENSITY_SD = -15.9, 1.4
"""Of the background of M 5 or more, per day and km^2, round the world's mainshocks."""
_FULL_HISTORY_DAYS = 10 * 365.25
_NETWORK_KM, _NETWORK_DAYS = 1500.0, 3 * 365.25


class BackgroundRate(NamedTuple):
    """The log of the area's events a day, from the reference magnitude up."""

    mean: float
    variance: float
    """From a file that is too short to tell."""


class Covariates(NamedTuple):
    magnitude: float
    depth: float
    threshold: float
    foreshocks: int
    background: BackgroundRate
    regime: str
    decades_ago: float = 0.0
    """Before the end of the catalog that is learned from. Networks improve, and a forecast is for the latest one."""

    @classmethod
    def of(cls, source: SequenceSource, row: int, threshold: float, radius: float) -> "Covariates":
        """For the mainshock in this row, whose area has this radius."""
        magnitude, depth = float(source.catalog.magnitude[row]), float(source.catalog.depth[row])
        least = max(threshold, magnitude - _FORESHOCK_RANGE)
        foreshocks = source.near(row, rupture_length(magnitude) + 30, -CLOUD_MEMORY_DAYS, 0.0, least)
        background = _background_rate(source, row, threshold, radius)
        regime = regime_at(float(source.catalog.longitude[row]), float(source.catalog.latitude[row]))
        depth = USUAL_DEPTH if math.isnan(depth) else depth
        return cls(magnitude, depth, threshold, len(foreshocks), background, regime)

    def regressors(self, magnitudes: tuple[float, float]) -> Floats:
        """The COVARIATES. No trend is followed beyond these magnitudes."""
        magnitude = min(max(self.magnitude, magnitudes[0]), magnitudes[1])
        depth = max(self.depth, 1.0)
        deep = _ramp(math.log(depth / 70) / math.log(3))
        shallow = 1 - deep  # the regimes are those of the surface
        return np.array(
            [
                1.0,
                magnitude - 6.5,
                max(0.0, magnitude - 7.0),
                _ramp((depth - 12) / 23),
                _ramp((depth - 35) / 35),
                deep,
                math.log1p(min(self.foreshocks, 30)),
                min(self.decades_ago, 3.0),
                shallow * (self.regime in _OCEANIC),
                shallow * (self.regime in _CONTINENTAL),
            ]
        )

    def scaling_laws(self) -> Floats:
        """A first guess of the NAMES, to which the regression is added."""
        guesses = dict.fromkeys(NAMES, 0.0) | {
            "productivity": -1.8,
            "p": 1.05,
            "branching_odds": -1.0,
            "low_b_value": 1.0,
            "b_value": 1.0,
            "blind_magnitude": self.magnitude - 2.15 + 0.75 * min(0.0, self.threshold - WORLD_THRESHOLD),
            "mu": self.background.mean - 0.4,
            "size": math.log(0.5 * rupture_length(self.magnitude)),
            "scatter": math.log(0.7 * location_error(self.threshold)),
        }
        return np.array([guesses[name] for name in NAMES])


def _ramp(x: float) -> float:
    return min(max(x, 0.0), 1.0)


def _background_rate(source: SequenceSource, row: int, threshold: float, radius: float) -> BackgroundRate:
    """From the share of weeks that have an event, which earlier sequences hardly raise.

    The world's usual rate stands in as far as the file is too short and too empty to tell.
    """
    reference_magnitude = reference_magnitude_of(threshold)
    usual = _USUAL_LOG_DENSITY + math.log(math.pi * radius**2) + LN10 * (5 - reference_magnitude)
    days = min(BACKGROUND_DAYS, max(0.0, source.days[row] - QUIET_DAYS))
    earlier = source.near(row, radius, -QUIET_DAYS - days, -QUIET_DAYS, reference_magnitude)
    active_weeks = len(np.unique((source.days[row] - QUIET_DAYS - source.days[earlier]) // 7))
    active_share = (active_weeks + 0.3) / (days / 7 + 2)
    observed = math.log(-math.log1p(-active_share) / 7)
    weight = max(min(1.0, days / _FULL_HISTORY_DAYS), active_weeks / (active_weeks + 2))
    if threshold < WORLD_THRESHOLD and _lacks_small_events(source, row, threshold):
        weight = 0.0
    return BackgroundRate(weight * observed + (1 - weight) * usual, (1 - weight) * _LOG_DENSITY_SD**2)


def _lacks_small_events(source: SequenceSource, row: int, threshold: float) -> bool:
    """The file of a local network may hold only the larger events of its earlier years."""
    magnitudes = source.catalog.magnitude[source.near(row, _NETWORK_KM, -_NETWORK_DAYS, 0.0, threshold)]
    return bool((magnitudes >= reference_magnitude_of(threshold) - 1e-9).sum() > 0.75 * len(magnitudes))
