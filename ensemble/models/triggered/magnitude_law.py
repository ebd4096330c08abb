"""The law of magnitudes, from the events that lie above completeness.

Catalogs measure small and large events on different scales, such as ML or mb and Mw, and the law then has a bend.
"""

import math

import numpy as np

from ensemble.core.gutenberg_richter import LN10, GutenbergRichter
from ensemble.models.triggered.detection.model import DetectionModel, rounded_up

_BEND = 1.0  # above the threshold
_EVIDENCE = 3.0  # the log of the likelihood ratio; a straight law passes it once in 70 times
_FEWEST = 20  # events on each side
_PRIOR_EVENTS = 50.0  # with b = 1, beside those above the bend


def fitted_law(magnitudes: GutenbergRichter, detection: DetectionModel) -> GutenbergRichter:
    """With the targets above completeness as its data, and with a bend if they clearly show one."""
    observations, step = detection.observations, magnitudes.step
    height = detection.heights()
    excess, height = observations.excess[observations.first_target :][height > -1e-9], height[height > -1e-9]
    straight = magnitudes._replace(events=len(height), total=float(height.sum()))

    bend = float(rounded_up(np.array(_BEND), step))
    lower_events = int((excess < bend - 1e-9).sum())
    upper_events = len(excess) - lower_events
    if min(lower_events, upper_events) < _FEWEST or observations.injection is not None or bend >= magnitudes.span:
        return straight
    lower_total = float((np.minimum(excess, bend) - np.minimum(excess - height, bend)).sum())
    lower, upper = lower_total + lower_events * step / 2, straight.total - lower_total + upper_events * step / 2
    gain = _highest(lower_events, lower) + _highest(upper_events, upper) - _highest(len(excess), lower + upper)
    if gain < _EVIDENCE:
        return straight
    upper_b_value = (upper_events + _PRIOR_EVENTS) / (LN10 * upper + _PRIOR_EVENTS)
    return magnitudes._replace(events=lower_events, total=lower_total, bend=bend, upper_b_value=upper_b_value)


def _highest(events: int, total: float) -> float:
    """The log-likelihood of an exponential law at its maximum, plus the number of events."""
    return events * math.log(events / max(total, 1e-9))
