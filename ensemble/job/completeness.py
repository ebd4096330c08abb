"""How a catalog's completeness changes with time, and what that means for a job."""

from dataclasses import replace

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.magnitudes import mc_over_time
from ensemble.catalog.mainshocks import between
from ensemble.catalog.observations import Observations, show
from ensemble.kernels.jit import Floats

_WINDOWS = 12
_CLEARLY_ABOVE = 0.45  # magnitude units; less can be the noise of a window's estimate


def needed_thresholds(events: Catalog, step: float) -> tuple[np.ndarray, Floats]:
    """The starts of some windows, and for each the threshold at which the catalog is complete from then on."""
    starts, _, mc = mc_over_time(events.time, events.magnitude, step, windows=_WINDOWS)
    # One window's estimate is noisy, so it counts only as far as a neighbour bears it out.
    padded = np.concatenate([mc[:1], mc, mc[-2:-1] if len(mc) > 2 else mc[-1:]])
    borne_out = np.median([padded[:-2], padded[1:-1], padded[2:]], axis=0)
    return starts, np.maximum.accumulate(borne_out[::-1])[::-1]


def with_doubt_of_completeness(observations: Observations, catalog: Catalog) -> Observations:
    """For a threshold that was estimated from the whole catalog, which may be too low for its early part."""
    every = between(catalog, observations.start, observations.end)
    if observations.region is not None:
        every = every.take(observations.region.contains(every.longitude, every.latitude))
    starts, needed = needed_thresholds(every, observations.magnitude_step)
    complete = needed < observations.min_magnitude + _CLEARLY_ABOVE
    if not complete.any() or complete[0]:
        return observations
    doubt = (
        f"Until {show(starts[complete.argmax()])} the catalog seems complete only from M {needed[0]:.1f}, and "
        f"min_magnitude is {observations.min_magnitude:g}. That biases the b-value, and so the chances of large "
        "events. Set a later start or a higher min_magnitude; `ensemble forecast` chooses both."
    )
    return replace(observations, doubts=(*observations.doubts, doubt))
