"""The stretches of time over which each source's aftershocks are expected, with the share that is recorded."""

import numpy as np

from ensemble.kernels.arrays import exps
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.sources import Sources
from ensemble.models.triggered.detection import DetectionModel
from ensemble.models.triggered.kernels.expected import LagWindows
from ensemble.models.triggered.kernels.timeline import Timeline, exponential_rates, fading_table

TYPICAL_ALPHA = 1.5
"""For choices that must not depend on the parameters."""
_MOST_PIECES = 4  # of constant share; with more, a timeline is faster than windows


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
    """Every source between two times, weighted by the share recorded. None if that changes often."""
    edges, middle = detection.pieces(start, stop)
    share, count = detection.share(middle), sources.size
    if len(share) > _MOST_PIECES:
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
    acts = (begins < stop) & (ends >= start) & (ends > begins)
    stops = acts & (ends < stop)
    entry_step = np.where(begins < start, 0, np.searchsorted(step_starts, begins, side="right") - 1)
    entry_lag = np.where(begins < start, start - sources.time, sources.first_lag)
    late = acts & (entry_lag > 0)
    # A late pulse is a step and a lag, held as one complex number.
    exits = np.searchsorted(step_starts, ends[stops], side="right") - 1 + 1j * sources.last_lag[stops]
    pulses, index = np.unique(np.append((entry_step + 1j * entry_lag)[late], exits), return_inverse=True)
    never = len(days) + len(pulses)
    entry_pulse, exit_pulse = np.where(acts, entry_step, never), np.full(sources.size, never)
    entry_pulse[late], exit_pulse[stops] = np.split(len(days) + index, [late.sum()])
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
        entry=entry_pulse,
        exit=exit_pulse,
    )
    return timeline, np.searchsorted(edges, cuts)


def recorded_days_in(timeline: Timeline) -> Floats:
    """For each interval."""
    return np.bincount(timeline.interval, timeline.days * timeline.recorded, timeline.intervals).astype(np.float64)


def typical_productivity(sources: Sources) -> Floats:
    return sources.weight * exps(TYPICAL_ALPHA * sources.excess)
