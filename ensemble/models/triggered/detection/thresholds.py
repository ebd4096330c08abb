"""Single magnitudes of completeness for a whole region, from its zones. They count from the threshold."""

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.models.triggered.detection.model import event_points
from ensemble.models.triggered.detection.zones import DetectionZones

_LATEST = 2000  # events, which show where earthquakes now lie
_NEARLY_ALL = 0.95
_LATER_YEARS = np.linspace(0.75, 1, 11)  # as shares of the time


def usual_delta_mc(zones: DetectionZones, observations: Observations) -> float:
    """That of the median epicentre, through most of the last quarter of the time.

    A lower threshold would rest on a b-value that only the last few years can tell.
    """
    time, longitude, latitude = event_points(observations)
    longitude, latitude, medians = longitude[-_LATEST:], latitude[-_LATEST:], []
    for day in (time[0] + _LATER_YEARS * (time[-1] - time[0])).tolist():
        zone = zones.locate(np.full(len(longitude), day), longitude, latitude)
        medians.append(np.quantile(zones.delta_mc[zone], 0.5, method="higher"))
    return float(np.median(medians))


def present_delta_mc(zones: DetectionZones, observations: Observations) -> float:
    """From which nearly all of the region's events are now recorded."""
    time, longitude, latitude = event_points(observations)[:, -_LATEST:]
    zone = zones.locate(np.full(len(time), observations.duration), longitude, latitude)
    stands_for = 1 / zones.share[zone]

    def is_enough(excess: float) -> bool:
        return bool((zones.above(excess).share[zone] * stands_for).sum() >= _NEARLY_ALL * stands_for.sum())

    return next(filter(is_enough, (np.arange(10 * zones.delta_mc.max() + 2) / 10).tolist()))
