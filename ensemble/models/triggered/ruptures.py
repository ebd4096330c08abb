"""Large earthquakes as extended sources.

A rupture is a set of points that share most of the event's productivity. They lie along a trace that the user
gives, or else are the event's own first aftershocks, each set of which counts only after it has happened.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from ensemble.catalog.durations import parse_moment
from ensemble.catalog.observations import Observations
from ensemble.errors import InputError
from ensemble.kernels.jit import Floats
from ensemble.kernels.sphere import positions
from ensemble.kernels.triggering import EXCESS, LATITUDE, LONGITUDE, OFF, ON, REACH, TIME, WEIGHT, X, Z
from ensemble.models.triggered.files import read_lines

_STAGES = (4, 8, 16, 32, 64, 128, 256)  # aftershocks, at each of which the rupture is drawn anew
_POINTS = 16
_DAYS = 30.0
_AT_EPICENTRE = 0.1
_MATCH = 1 / 1440  # days between a trace's time and its event's


class Trace(NamedTuple):
    time: float
    points: Floats
    """Rows of longitude and latitude."""


def read_traces(path: Path, observations: Observations) -> list[Trace]:
    """Lines whose property `time` names their event. Traces of events outside the window are for other jobs."""
    traces = []
    for line, properties in read_lines(path):
        try:
            time = float(observations.days(parse_moment(properties["time"])))
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f'{path}: each rupture needs its earthquake\'s origin time, as in "time": "2019-07-06T03:19:53Z".'
            ) from None
        if observations.time[0] <= time < observations.duration and np.abs(observations.time - time).min() > _MATCH:
            raise InputError(f"{path}: no selected event is within a minute of {properties['time']}. Correct it.")
        along = shapely.line_interpolate_point(line, (np.arange(2 * _POINTS) + 0.5) / (2 * _POINTS), normalized=True)
        traces.append(Trace(time, shapely.get_coordinates(along)))
    return traces


def extend(points: Floats, observations: Observations, traces: Sequence[Trace]) -> Floats:
    """One source for each event in, and the sources that stand for them out, not yet in order."""
    time, threshold = points[TIME], observations.min_magnitude
    given: dict[int, list[Floats]] = {}
    for trace in traces:
        if len(near := np.flatnonzero(np.abs(time - trace.time) <= _MATCH)):
            given.setdefault(int(near[points[EXCESS, near].argmax()]), []).append(trace.points)
    large = np.flatnonzero(points[EXCESS] > max(1.5, 5.0 - threshold) - 1e-9).tolist()
    whole, tables = points.copy(), []
    for j in sorted({*large, *given}):
        if j in given:
            longitude, latitude = np.vstack(given[j]).T.copy()
            longitude -= 360 * np.round((longitude - points[LONGITUDE, j]) / 360)
            stages = [(0.0, np.vstack([positions(longitude, latitude), longitude, latitude]))]
        else:
            stages = _learned(points, j, threshold)
        if not stages:
            continue
        whole[OFF, j] = stages[0][0]
        tables.append(points[:, [j]].copy())
        tables[-1][[WEIGHT, ON], 0] = _AT_EPICENTRE, stages[0][0]
        for (on, places), off in zip(stages, [*(lag for lag, _ in stages[1:]), np.inf], strict=True):
            table = np.repeat(points[:, [j]], places.shape[1], axis=1)
            table[_PLACE], table[ON], table[OFF] = places, on, off
            table[WEIGHT], table[REACH] = (1 - _AT_EPICENTRE) / places.shape[1], table[REACH] / 2
            tables.append(table)
    return np.hstack([whole, *tables])


def aftershock_radius(magnitude: float) -> float:
    """In km: twice the rupture length of Wells and Coppersmith (1994), or 15."""
    return max(15.0, 2 * 10 ** (0.59 * magnitude - 2.44))


_PLACE = [*range(X, Z + 1), LONGITUDE, LATITUDE]


def _learned(points: Floats, j: int, threshold: float) -> list[tuple[float, Floats]]:
    """For each stage, the lag at which it begins and its places."""
    time = points[TIME]
    later = np.arange(*np.searchsorted(time, [time[j], time[j] + _DAYS], side="right"))
    apart = points[X : Z + 1, later] - points[X : Z + 1, [j]]
    near = later[(apart * apart).sum(axis=0) < aftershock_radius(float(threshold + points[EXCESS, j])) ** 2]
    return [
        (time[near[count - 1]] - time[j], points[:, near[count - 1 :: -max(1, count // _POINTS)]][_PLACE])
        for count in _STAGES
        if count <= len(near)
    ]
