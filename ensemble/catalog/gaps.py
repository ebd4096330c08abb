"""Silences in a catalog that its own activity makes impossible: a file that has stopped, or has a hole.

Before each silence, runs of 16, 32, ... events each give a cautious forecast of it. The rate is the lowest in the
four quarters of the run's later half, and it decays as if the run had begun with a mainshock and followed Omori's law
with the exponent 1.5, which is faster than nearly all sequences do. The count is then negative binomial, and the
silence is impossible if some run gives a count of 0 too small a probability.

Any of the silences between events could be a hole, so each must be very improbable. Only one can be a stop, and to
mistake it costs little: the forecast then merely ignores a short quiet time.
"""

import math

import numpy as np
from numpy.typing import NDArray

_RUNS = 2 ** np.arange(4, 12)
_QUARTERS = 4
_FALSE_ALARM = 1e-6  # for a whole catalog, if it kept to the model above
_FALSE_STOP = 1e-4  # likewise, for the one silence at its end


def impossible_silences(time: NDArray[np.float64], end: float) -> list[tuple[int, float]]:
    """Each as the event that it follows, and the fewest events that it should have held. Times ascend."""
    silence = np.diff(time, append=end)
    log_limit = np.full(len(time), math.log(_FALSE_ALARM / max(1, len(time))))
    log_limit[-1:] = math.log(_FALSE_STOP)
    expected = np.zeros(len(time))
    for run in _RUNS[: np.searchsorted(_RUNS, len(time))].tolist():
        last = np.arange(run, len(time))
        length = time[last] - time[last - run]
        # The rate is at most about twice the run's mean, so most silences need no closer look.
        last = last[(length > 0) & (2 * run * silence[last] > -log_limit[last] * length)]
        length = time[last] - time[last - run]
        quarter = length / (2 * _QUARTERS)
        edges = time[last, None] - quarter[:, None] * np.arange(_QUARTERS, -1, -1)
        # The event that ends a run is there by choice, and says nothing of the rate.
        count = np.diff(np.searchsorted(time, edges, side="left"), axis=1).min(axis=1)
        decayed_days = 2 * length * (1 - 1 / np.sqrt(1 + silence[last] / length))
        log_probability = -count * np.log1p(decayed_days / quarter)
        impossible = log_probability < log_limit[last]
        mean = (count * decayed_days / quarter)[impossible]
        expected[last[impossible]] = np.maximum(expected[last[impossible]], mean)
    return [(event, float(expected[event])) for event in np.flatnonzero(expected).tolist()]
