"""A self-exciting model at one set of parameters: the sum of its terms."""

from typing import NamedTuple

import numpy as np

from ensemble.core.model import Rates
from ensemble.inference.parameters import Values
from ensemble.kernels.triggering import regional_rates
from ensemble.models.triggered.aftershock_term import AftershockTerm
from ensemble.models.triggered.background_term import BackgroundTerm
from ensemble.models.triggered.history import SourceHistory
from ensemble.models.triggered.pair_sum import triggered_rates


class Intensity(NamedTuple):
    values: Values
    background: BackgroundTerm
    aftershocks: AftershockTerm

    @property
    def history(self) -> SourceHistory:
        return self.aftershocks.history

    def rates(self, since: float) -> Rates:
        """At the events from a time on, by the full sums."""
        history, aftershocks, mu = self.history, self.aftershocks, self.values["mu"]
        observations, detection = history.observations, history.detection
        first = int(np.searchsorted(observations.time, since))
        events, time = observations.events.take(slice(first, None)), observations.time[first:]
        at, middle = detection.pieces(since, observations.duration, time)
        event_at = np.searchsorted(at, time)

        sources, targets = aftershocks.sources, history.targets(first)
        terms = aftershocks.truncated_terms().terms
        amplitude = terms.productivity * terms.region_share
        regional, integral = regional_rates(aftershocks.coefficients, sources, amplitude, at)
        if history.rules.only_smaller:  # these rates are of any magnitude
            sources = sources.scaled(aftershocks.smaller_shares()[0])
            targets = targets._replace(excess=np.full(targets.size, -np.inf))
        local = triggered_rates(aftershocks.coefficients, sources, targets) * history.geometry.per_km(events.latitude)

        background = self.background.rates(self.values, events, at, event_at)
        recorded_between = (np.diff(integral) + mu * background.integral) * detection.share(middle)
        cumulative = np.append(0.0, np.cumsum(recorded_between))
        share = detection.share(time)
        return Rates(
            regional=share * (mu * background.regional + regional[event_at]),
            integral=cumulative[np.append(event_at, -1)],
            local=share * (mu * background.local + local),
        )
