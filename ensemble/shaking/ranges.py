"""Counting the events that each ground-motion model was applied to, and those that lay beyond its ranges."""

import numpy as np

from ensemble.catalog.tectonics import INTRASLAB_DEPTH
from ensemble.kernels.jit import Ints
from ensemble.kernels.sphere import within
from ensemble.shaking.calculator import HazardCalculator
from ensemble.shaking.kernels.exceedance import ShakingEvents
from ensemble.shaking.kernels.ruptures import HYPOCENTRAL

EVENT_COUNTS = {
    "events": "events that the model was applied to",
    "events_below_range": "events below the model's range of magnitude",
    "events_above_range": "events above the model's range of magnitude",
    "events_beyond_range": "events further from some cell or site than the model's range of distance",
    "events_too_deep": f"events deeper than {INTRASLAB_DEPTH:g} km under a model for the crust",
}


def count_by_model(calculator: HazardCalculator, events: ShakingEvents) -> Ints:
    """Shaped (model, EVENT_COUNTS)."""
    rows = []
    for branch in calculator.logic_tree:
        for model in branch.models:
            applied = near = np.flatnonzero(np.array([each == model for each in branch.by_kind])[events.kind])
            for longitude, latitude in calculator.outline.tolist():  # the furthest place is one of its corners
                near = near[within(events.longitude[near], events.latitude[near], longitude, latitude, model.furthest)]
            magnitude, (least, largest) = events.magnitude[applied], model.magnitudes
            below, above = (magnitude < least - 1e-9).sum(), (magnitude > largest + 1e-9).sum()
            too_deep = 0 if model.geometry == HYPOCENTRAL else (events.depth[applied] > INTRASLAB_DEPTH).sum()
            rows.append([len(applied), below, above, len(applied) - len(near), too_deep])
    return np.array(rows, np.int64)
