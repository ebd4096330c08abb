"""Counting the events that each ground-motion model was applied to, and those that lay beyond its ranges."""

import math

import numpy as np

from ensemble.catalog.tectonics import INTRASLAB_DEPTH, KINDS
from ensemble.kernels.jit import Bools, Ints
from ensemble.kernels.sphere import RADIUS
from ensemble.shaking.ground_motion import GroundMotionModel
from ensemble.shaking.kernels.exceedance import ShakingEvents
from ensemble.shaking.kernels.ruptures import HYPOCENTRAL, count_distant
from ensemble.shaking.plan import ShakingPlan

EVENT_COUNTS = {
    "events": "events that the model was applied to",
    "events_below_range": "events below the model's range of magnitude",
    "events_above_range": "events above the model's range of magnitude",
    "events_beyond_range": "events further from some cell or site than the model's range of distance",
    "events_too_deep": f"events deeper than {INTRASLAB_DEPTH:g} km under a model for the crust",
}


def count_kinds(events: ShakingEvents) -> Ints:
    return np.bincount(events.kind, minlength=len(KINDS))


def count_by_model(plan: ShakingPlan, events: ShakingEvents) -> Ints:
    """Shaped (model, EVENT_COUNTS)."""
    rows = []
    for branch in plan.logic_tree:
        for model in branch.models:
            applies = np.array([each == model for each in branch.by_kind])
            rows.append(_counts(plan, model, events, applies[events.kind]))
    return np.array(rows, np.int64)


def _counts(plan: ShakingPlan, model: GroundMotionModel, events: ShakingEvents, chosen: Bools) -> list[int]:
    magnitude = events.magnitude[chosen]
    least, largest = model.magnitudes
    chord = 2 * RADIUS * math.sin(model.furthest / (2 * RADIUS))
    return [
        len(magnitude),
        int((magnitude < least - 1e-9).sum()),
        int((magnitude > largest + 1e-9).sum()),
        count_distant(events.longitude[chosen], events.latitude[chosen], plan.outermost, chord),
        0 if model.geometry == HYPOCENTRAL else int((events.depth[chosen] > INTRASLAB_DEPTH).sum()),
    ]
