"""What the latest events say of the drifting factors at the issue time, for each draw of the parameters."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ensemble.inference.parameters import Values
from ensemble.kernels.drift import Factor, Rate, last_factors
from ensemble.kernels.jit import Floats
from ensemble.kernels.sources import Sources
from ensemble.kernels.triggering_law import Coefficients
from ensemble.models.triggered.drifts import Drifts
from ensemble.models.triggered.intensity import Intensity, remembered_from, wait_begins
from ensemble.models.triggered.kernels.expected import productivities
from ensemble.models.triggered.kernels.timeline import Timeline, in_intervals
from ensemble.models.triggered.pair_sum import PairSum
from ensemble.models.triggered.windows import timeline_of


@dataclass(frozen=True, eq=False)
class LatestEvents:
    """Prepared at typical values, so that a draw takes a tenth of a millisecond.

    A draw keeps those values' shares in the region, and their shape of the background.
    """

    pair_sum: PairSum | None
    timeline: Timeline
    in_region: Sources
    """With their shares in the region as weights."""
    background: Floats
    background_waits: Floats
    """At the events and over the waits for them, with mu = 1."""

    @classmethod
    def of(cls, typical: Intensity) -> Self:
        history, term = typical.history, typical.aftershocks
        observations, detection = history.observations, history.detection
        first = remembered_from(history, len(observations.events))
        time = observations.time[first:]
        cuts = np.hstack([wait_begins(history, first), time, observations.duration])
        background = typical.background.recorded_between(typical.values, first, cuts)
        return cls(
            PairSum(history.sources, history.targets(first)).thinned(term.coefficients) if len(time) else None,
            timeline_of(history.sources, detection, cuts, rounded_ages=True)[0],
            history.sources.scaled(term.truncated_terms().terms.region_share),
            background.local,
            background.integral,
        )

    def factors(self, coefficients: Coefficients, values: Values) -> tuple[Factor, Factor]:
        """That of the aftershocks, and that of the background."""
        drifts, mu, pair_sum = Drifts.of(values), values["mu"], self.pair_sum
        rates = pair_sum.rates(pair_sum.sums(coefficients)) if pair_sum else np.empty(0)
        expected = in_intervals(self.timeline, coefficients, productivities(coefficients, self.in_region), np.empty(0))
        aftershocks = Rate(rates, expected, drifts.aftershocks)
        background = Rate(mu * self.background, mu * self.background_waits, drifts.background)
        return last_factors(aftershocks, background)
