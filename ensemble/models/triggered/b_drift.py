"""The b-value of the latest years, as a ratio to that of the fit.

Networks and magnitude scales change, and with them the share of a catalog's events that are large.
"""

import numpy as np

from ensemble.kernels.elementary import exp
from ensemble.kernels.jit import Bools, Floats, kernel
from ensemble.models.triggered.detection.model import DetectionModel

MEMORY_DAYS = 1000.0
PRIOR_EVENTS = 20.0
"""The ratio is drawn towards 1 as if by so many more events."""
CALM_DAYS = 0.1
"""An event counts if none came so soon before it. In a flurry, the small ones may be missing."""
CENSORED_FROM = 2.0
"""Of a larger event above completeness, only that much is used. A mainshock would by itself lower b by a tenth."""


def b_ratios(detection: DetectionModel, bend: float, fitted_days: float) -> Floats:
    """Before each target, and last after them all. The fit had the first `fitted_days`.

    If the law has a `bend`, they are of its lower part.
    """
    observations, targets = detection.observations, slice(detection.observations.first_target, None)
    time, height = observations.time[targets], detection.heights()
    counts = (np.diff(observations.time, prepend=-np.inf)[targets] > CALM_DAYS) & (height > -1e-9)
    room = (bend - observations.excess[targets] + height).clip(0) if bend < np.inf else CENSORED_FROM
    height = height + observations.magnitude_step / 2  # above the lower edge of the first bin
    is_small, height = height < room, np.minimum(height, room)
    fitted = counts & (time <= fitted_days)
    if not height[fitted & is_small].sum() > 0:
        return np.ones(len(time) + 1)
    return _discounted(time.copy(), height * (is_small[fitted].sum() / height[fitted].sum()), counts, is_small)


@kernel
def _discounted(time: Floats, relative_height: Floats, counts: Bools, is_small: Bools) -> Floats:
    """Aki's (1965) estimate for censored magnitudes, with each event weighted down as it ages."""
    ratios, events, total, latest = np.ones(len(time) + 1), 0.0, 0.0, 0.0
    for i in range(len(time)):
        if counts[i]:
            kept = exp((latest - time[i]) / MEMORY_DAYS)
            events, total, latest = kept * events + is_small[i], kept * total + relative_height[i], time[i]
        ratios[i + 1] = (PRIOR_EVENTS + events) / (PRIOR_EVENTS + total)
    return ratios
