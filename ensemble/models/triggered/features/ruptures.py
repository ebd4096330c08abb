"""Ruptures: large earthquakes as extended sources.

A rupture is a set of points that share most of the event's productivity. They lie along a trace that the user
gives, or else are the event's own first aftershocks, each set of which counts only after it has happened.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely
from pydantic import StrictBool

from ensemble.catalog.durations import parse_timestamp
from ensemble.catalog.observations import Observations
from ensemble.errors import InputError
from ensemble.kernels.jit import Floats
from ensemble.kernels.reach import aftershock_radius
from ensemble.kernels.sources import OUTSIDE, Sources
from ensemble.models.triggered.feature import Feature
from ensemble.models.triggered.files import DataFile, read_lines
from ensemble.models.triggered.geometry import within
from ensemble.models.triggered.history import SourceHistory
from ensemble.models.triggered.table import FeatureKeys

_STAGES = (4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048)  # aftershocks, at each of which the rupture is drawn anew
_POINTS = 32
_LEAST_MAGNITUDE, _LEAST_EXCESS = 4.5, 1.5
_WIDTH_SHARE = 0.6  # of the event's height above the threshold, by which each point spreads its aftershocks
_DAYS = 30.0
_AT_EPICENTRE = 0.1
_MATCH = 1 / 1440  # days between a trace's time and its event's


class RuptureKeys(FeatureKeys):
    ruptures: StrictBool | DataFile = True

    def feature(self, observations: Observations) -> Feature | None:
        if isinstance(self.ruptures, bool):
            return Ruptures() if self.ruptures else None
        return Ruptures(read_traces(self.ruptures, observations))


class RuptureTrace(NamedTuple):
    time: float
    points: Floats
    """Rows of longitude and latitude."""


class Rupture(NamedTuple):
    """Copies of an event's source at other places. They come in stages, each of which acts until the next begins."""

    sources: Sources
    first_lags: list[float]
    sizes: list[int]
    """For each stage: when it begins, and how many of the sources it has."""


@dataclass(frozen=True, eq=False)
class Ruptures(Feature):
    traces: Sequence[RuptureTrace] = ()

    def adjust_history(self, history: SourceHistory) -> SourceHistory:
        # The events in the region and around it, in the order of time, and the row of each one's source.
        sources = history.sources
        rows = np.flatnonzero((np.arange(sources.size) < history.points.size) | (sources.event == OUTSIDE))
        rows = rows[np.argsort(sources.time[rows], kind="stable")]
        points = sources.take(rows)
        traced = self._traces_by_event(points)
        least_excess = max(_LEAST_EXCESS, _LEAST_MAGNITUDE - history.observations.min_magnitude) - 1e-9
        large = np.flatnonzero(points.excess > least_excess).tolist()
        on_sphere = history.geometry.on_sphere(points)
        last_lag, added = sources.last_lag.copy(), []
        for event in sorted({*large, *traced}):
            if event in traced:
                rupture: Rupture | None = _along_trace(history, points, event, traced[event])
            else:
                rupture = _learned(history, points, event, on_sphere)
            if rupture is not None:
                # The point source acts until the rupture takes over.
                last_lag[rows[event]] = rupture.first_lags[0]
                added += _rupture_sources(points.take(np.array([event])), rupture)
        return replace(history, sources=Sources.join([sources._replace(last_lag=last_lag), *added]))

    def looks_ahead(self, later: Observations) -> bool:
        return False

    def _traces_by_event(self, points: Sources) -> dict[int, list[Floats]]:
        """A trace belongs to the largest event at its time."""
        traced: dict[int, list[Floats]] = {}
        for trace in self.traces:
            near = np.flatnonzero(np.abs(points.time - trace.time) <= _MATCH)
            if len(near):
                event = int(near[points.excess[near].argmax()])
                traced.setdefault(event, []).append(trace.points)
        return traced


def read_traces(path: Path, observations: Observations) -> list[RuptureTrace]:
    """Lines whose property `time` names their event. Traces of events outside the window are for other jobs."""
    traces, times = [], observations.time
    if observations.surroundings is not None:
        times = np.append(times, observations.days(observations.surroundings.time))
    for line, properties in read_lines(path):
        try:
            time = float(observations.days(parse_timestamp(properties["time"])))
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f'{path}: each rupture needs its earthquake\'s origin time, as in "time": "2019-07-06T03:19:53Z".'
            ) from None
        in_window = len(observations.time) and observations.time[0] <= time < observations.duration
        if in_window and np.abs(times - time).min() > _MATCH:
            raise InputError(f"{path}: no selected event is within a minute of {properties['time']}. Correct it.")
        along = shapely.line_interpolate_point(line, (np.arange(_POINTS) + 0.5) / _POINTS, normalized=True)
        traces.append(RuptureTrace(time, shapely.get_coordinates(along)))
    return traces


def _along_trace(history: SourceHistory, points: Sources, event: int, traces: Sequence[Floats]) -> Rupture:
    longitude, latitude = np.vstack(traces).T.copy()
    longitude -= 360 * np.round((longitude - points.longitude[event]) / 360)
    copies = points.take(np.full(len(longitude), event))
    return Rupture(history.geometry.moved(copies, longitude, latitude), [0.0], [copies.size])


def _learned(history: SourceHistory, points: Sources, event: int, on_sphere: Floats) -> Rupture | None:
    """None if the event has too few aftershocks while it still triggers."""
    time = points.time
    first, last = np.searchsorted(time, [time[event], time[event] + _DAYS], side="right")
    radius = aftershock_radius(float(history.observations.min_magnitude + points.excess[event]))
    aftershocks = first + np.flatnonzero(within(radius, on_sphere[:, event], on_sphere[:, first:last]))
    aftershocks = aftershocks[time[aftershocks] - time[event] < points.last_lag[event]]
    # A stage has its latest aftershock first, and then others evenly spaced back to the earliest.
    stages = [aftershocks[count - 1 :: -max(1, count // _POINTS)] for count in _STAGES if count <= len(aftershocks)]
    if not stages:
        return None
    places = points.take(np.concatenate(stages))
    copies = points.take(np.full(places.size, event))
    return Rupture(
        copies._replace(x=places.x, y=places.y, z=places.z, longitude=places.longitude, latitude=places.latitude),
        first_lags=[time[stage[0]] - time[event] for stage in stages],
        sizes=[len(stage) for stage in stages],
    )


def _rupture_sources(epicentre: Sources, rupture: Rupture) -> list[Sources]:
    """What stands for an event's source from the first stage on."""
    sources, sizes = rupture.sources, np.array(rupture.sizes)
    ends = np.array([*rupture.first_lags[1:], math.inf])
    at_epicentre = epicentre.scaled(_AT_EPICENTRE)._replace(first_lag=np.array(rupture.first_lags[:1]))
    on_rupture = sources._replace(
        weight=sources.weight * ((1 - _AT_EPICENTRE) / sizes).repeat(sizes),
        first_lag=np.array(rupture.first_lags).repeat(sizes),
        last_lag=np.minimum(sources.last_lag, ends.repeat(sizes)),
        width_excess=sources.width_excess * _WIDTH_SHARE,
    )
    return [at_epicentre, on_rupture]
