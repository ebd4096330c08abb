"""What the latest events say of the drifting factors at the issue time, for each draw of the parameters."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ensemble.inference.parameters import Values
from ensemble.kernels.drift import Factor, Rate, last_factors
from ensemble.kernels.jit import Floats
from ensemble.kernels.sampling import sample_columns
from ensemble.kernels.sources import Sources
from ensemble.kernels.triggering_law import Coefficients
from ensemble.models.injection.term import InjectionTerm, Waits
from ensemble.models.triggered.drifts import Drifts
from ensemble.models.triggered.intensity import Intensity, remembered_from, wait_begins
from ensemble.models.triggered.kernels.expected import ShareExpansion, productivities, source_terms, window_integrals
from ensemble.models.triggered.kernels.timeline import Timeline, in_intervals
from ensemble.models.triggered.pair_sum import PairSum
from ensemble.models.triggered.windows import lag_windows, timeline_of

_OLDER = 256  # sources that stand for all those from before the latest events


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
    injection: tuple[InjectionTerm, Waits] | None

    @classmethod
    def of(cls, typical: Intensity) -> Self:
        history, term = typical.history, typical.aftershocks
        observations, detection = history.observations, history.detection
        first = remembered_from(history, len(observations.events))
        time = observations.time[first:]
        cuts = np.hstack([wait_begins(history, first), time, observations.duration])
        background = typical.background.recorded_between(typical.values, first, cuts)
        sources = _acting_between(cuts[0], cuts[-1], history.sources, term.coefficients)
        quadrature = history.geometry.quadrature(sources)
        return cls(
            PairSum(history.sources, history.targets(first)).thinned(term.coefficients) if len(time) else None,
            timeline_of(sources, detection, cuts)[0],
            sources.scaled(source_terms(term.coefficients, sources, quadrature, ShareExpansion()).region_share),
            background.local,
            background.integral,
            (injection, injection.waits(cuts[0], first)) if (injection := typical.background.injection) else None,
        )

    def factors(self, coefficients: Coefficients, values: Values) -> tuple[Factor, Factor]:
        """That of the aftershocks, and that of the background."""
        drifts, mu, pair_sum = Drifts.of(values), values["mu"], self.pair_sum
        rates = pair_sum.rates(pair_sum.sums(coefficients)) if pair_sum else np.empty(0)
        expected = in_intervals(self.timeline, coefficients, productivities(coefficients, self.in_region), np.empty(0))
        aftershocks = Rate(rates, expected, drifts.aftershocks)
        background = Rate(mu * self.background, mu * self.background_waits, drifts.background)
        if self.injection:
            term, waits = self.injection
            background = term.over(values, waits).added_to(background)
        return last_factors(aftershocks, background)


def _acting_between(start: float, stop: float, sources: Sources, coefficients: Coefficients) -> Sources:
    """All that came in that time, and a sample of the older ones by their aftershocks in it."""
    older, later = sources.take(sources.time < start), sources.take(sources.time >= start)
    if older.size <= _OLDER:
        return sources
    productivity = productivities(coefficients, older)
    windows = lag_windows(older, np.arange(older.size), start, stop, np.ones(older.size))
    expected = productivity * window_integrals(coefficients, windows, productivity).by_source.clip(0)
    picked, weight = sample_columns(expected[:, None].copy(), _OLDER, 0)
    return Sources.join([older.take(picked[:, 0]).scaled(weight[:, 0]), later])
