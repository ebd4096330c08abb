"""The stretches of time over which each source's aftershocks are expected, with the share that is recorded."""

from typing import NamedTuple

import numpy as np

from ensemble.kernels.arrays import exps
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.sources import Sources
from ensemble.models.triggered.detection.model import DetectionModel
from ensemble.models.triggered.detection.zones import TIME, DetectionZones
from ensemble.models.triggered.kernels.expected import LagWindows
from ensemble.models.triggered.kernels.timeline import Timeline, exponential_rates, fading_table

TYPICAL_ALPHA = 1.5
"""For choices that must not depend on the parameters."""
_MOST_PIECES = 4  # of constant share; with more, a timeline is faster than windows
_LAGS_IN_A_DOUBLING = 32  # at a change of zone, so that many sources share a pulse


class _Changes(NamedTuple):
    """At these times and lags, the part of a source's aftershocks that is counted changes by a factor."""

    source: Ints
    time: Floats
    lag: Floats
    factor: Floats


def lag_windows(
    sources: Sources, source: Ints, start: Floats | float, stop: Floats | float, weight: Floats
) -> LagWindows:
    """From times, which need not lie where the sources act."""
    time = sources.time[source]
    first_lag = np.maximum(start - time, sources.first_lag[source])
    last_lag = np.minimum(stop - time, sources.last_lag[source])
    acts = last_lag > first_lag
    return LagWindows(source[acts], first_lag[acts], last_lag[acts], weight[acts])


def recorded_windows(sources: Sources, detection: DetectionModel, start: float, stop: float) -> LagWindows | None:
    """Every source between two times, weighted by the share recorded. None if that varies much."""
    edges, middle = detection.pieces(start, stop)
    share, count = detection.share(middle), sources.size
    if len(share) > _MOST_PIECES or detection.zones.vary_by_place:
        return None
    source = np.tile(np.arange(count), len(share))
    return lag_windows(sources, source, edges[:-1].repeat(count), edges[1:].repeat(count), share.repeat(count))


def timeline_of(sources: Sources, detection: DetectionModel, cuts: Floats) -> tuple[Timeline, Ints]:
    """For the intervals between ascending times; and the step that ends at each of those times."""
    start, stop = float(cuts[0]), float(cuts[-1])
    begins, ends = sources.time + sources.first_lag, sources.time + sources.last_lag
    edges, _ = detection.pieces(start, stop, cuts, begins, ends)
    # The first step takes no time. In it come the sources that are acting already.
    step_starts, days = np.append(start, edges[:-1]), np.append(0.0, np.diff(edges))
    changes = _changes(sources, detection.local, start, stop)
    step = np.where(changes.time < start, 0, np.searchsorted(step_starts, changes.time, side="right") - 1)
    comes = changes.factor != 0
    late = comes & (changes.lag > 0)
    # A late pulse is a step and a lag, held as one complex number.
    pulses, index = np.unique((step + 1j * changes.lag)[late], return_inverse=True)
    pulse = np.where(comes, step, len(days) + len(pulses))
    pulse[late] = len(days) + index
    lag, pulse_lag = np.unique(pulses.imag, return_inverse=True)

    reach = 5 * (stop - min(start, sources.time.min(initial=start)) + 1)
    rates = exponential_rates(reach)
    timeline = Timeline(
        float(reach),
        rates,
        days,
        recorded=detection.share(step_starts + days / 2),
        interval=(np.searchsorted(cuts, step_starts, side="right") - 1).clip(0, len(cuts) - 2),
        first_pulse=np.searchsorted(pulses.real, np.arange(len(days) + 1)),
        fading=fading_table(days, rates),
        intervals=len(cuts) - 1,
        lag=lag,
        faded=fading_table(lag, rates),
        pulse_lag=pulse_lag,
        source=changes.source,
        pulse=pulse,
        factor=changes.factor,
    )
    return timeline, np.searchsorted(edges, cuts)


def _changes(sources: Sources, zones: DetectionZones, start: float, stop: float) -> _Changes:
    """Each source's beginning, and then the ends and the changes of zone. Aftershocks count as in their parent's."""
    begins, ends = sources.time + sources.first_lag, sources.time + sources.last_lag
    acts = (begins < stop) & (ends >= start) & (ends > begins)

    def share(source: Ints, time: Floats) -> Floats:
        return zones.share[zones.locate(time, sources.longitude[source], sources.latitude[source])]

    def share_before(source: Ints, time: Floats) -> Floats:
        return share(source, np.maximum(np.nextafter(time, -np.inf), start))

    every, stopping = np.arange(sources.size), np.flatnonzero(acts & (ends < stop))
    first_lag = np.where(begins < start, start - sources.time, sources.first_lag)
    parts = [
        _Changes(every, begins, first_lag, acts * share(every, np.maximum(begins, start))),
        _Changes(stopping, ends[stopping], sources.last_lag[stopping], -share_before(stopping, ends[stopping])),
    ]
    for zone, time in enumerate(zones.lower[:, TIME].tolist()):
        if start < time < stop:
            inside = zones.covers(zone, sources.longitude, sources.latitude)
            source = np.flatnonzero(inside & (begins < time) & (time < ends))
            times, (mantissa, exponent) = np.full(len(source), time), np.frexp(time - sources.time[source])
            lag = np.ldexp(np.rint(mantissa * _LAGS_IN_A_DOUBLING * 2), exponent) / (_LAGS_IN_A_DOUBLING * 2)
            parts.append(_Changes(source, times, lag, zones.share[zone] - share_before(source, times)))
    return _Changes._make(np.concatenate(columns) for columns in zip(*parts, strict=True))


def recorded_days_in(timeline: Timeline) -> Floats:
    """For each interval."""
    return np.bincount(timeline.interval, timeline.days * timeline.recorded, timeline.intervals).astype(np.float64)


def typical_productivity(sources: Sources) -> Floats:
    return sources.weight * exps(TYPICAL_ALPHA * sources.excess)
