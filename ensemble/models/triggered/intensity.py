"""A self-exciting model at one set of parameters: the sum of its terms, each with its factor."""

from typing import NamedTuple

import numpy as np

from ensemble.core.model import Rates
from ensemble.inference.parameters import Values
from ensemble.kernels.drift import Rate, filter_factors, over_waits
from ensemble.kernels.jit import Floats
from ensemble.models.triggered.aftershock_term import AftershockTerm
from ensemble.models.triggered.background_term import BackgroundRates, BackgroundTerm
from ensemble.models.triggered.detection.error import apparent_mu
from ensemble.models.triggered.drifts import Drifts
from ensemble.models.triggered.history import SourceHistory
from ensemble.models.triggered.kernels.timeline import in_intervals
from ensemble.models.triggered.pair_sum import triggered_rates
from ensemble.models.triggered.windows import timeline_of

REMEMBERED = 512
"""Events from which the factors are filtered. They have forgotten all that came before."""


class Terms(NamedTuple):
    """The aftershocks' rate and the background at some events, and over the waits for them, without their factors."""

    aftershocks: Rate
    background: Rate
    regional: Floats
    """Both over the whole region, shaped (term, event)."""


class Intensity(NamedTuple):
    values: Values
    background: BackgroundTerm
    aftershocks: AftershockTerm

    @property
    def history(self) -> SourceHistory:
        return self.aftershocks.history

    def rates(self, since: float, counted: "Intensity | None" = None) -> Rates:
        """At the events from a time on, by the full sums. `counted` is this one with another share recorded."""
        detection = (counted or self).history.detection
        time = self.history.observations.time
        first = int(np.searchsorted(time, since))
        known = 0 if Drifts.of(self.values).are_steady else first - remembered_from(self.history, first)
        aftershocks, background, regional = self.terms(first - known, since)
        path = filter_factors(aftershocks, background)
        at_end, integral = np.swapaxes(
            [over_waits(path[0], aftershocks.expected), over_waits(path[1], background.expected)], 0, 1
        )
        if counted is not None:
            *of_counted, regional = counted.terms(first - known, since)
            own, theirs = (
                np.array([each.expected for each in terms]) for terms in ((aftershocks, background), of_counted)
            )
            integral *= theirs / own.clip(1e-300)
        # The time `since` stands among the events, after those that are known.
        factors = at_end[:, known + 1 : -1]
        local = np.array([aftershocks.at_events, background.at_events])
        return Rates(
            regional=(factors * regional[:, known + 1 :]).sum(axis=0) * detection.share(time[first:]),
            integral=np.cumsum(integral[:, known + 1 :].sum(axis=0)),
            local=(factors * local[:, known + 1 :]).sum(axis=0) * detection.event_shares[first:],
        )

    def terms(self, first: int, cut: float) -> Terms:
        """At the events from `first` on. The time `cut` ends a wait too, and has no intensity."""
        history, aftershocks, mu = self.history, self.aftershocks, apparent_mu(self.values)
        observations, detection = history.observations, history.detection
        events, time = observations.events.take(slice(first, None)), observations.time[first:]
        place = int(np.searchsorted(time, cut))
        start = min(cut, wait_begins(history, first)) if place else cut
        cuts = np.hstack([start, np.insert(time, place, cut), observations.duration])

        timeline, ending = timeline_of(history.sources, detection, cuts)
        regional = np.empty(len(timeline.days))
        expected = in_intervals(timeline, aftershocks.coefficients, aftershocks.amplitude, regional)
        sources, targets = history.sources, history.targets(first)
        if history.rules.only_smaller:  # these rates are of any magnitude
            sources = sources.scaled(aftershocks.smaller_shares()[0])
            targets = targets._replace(excess=np.full(targets.size, -np.inf))
        local = triggered_rates(aftershocks.coefficients, sources, targets) * history.geometry.per_km(events.latitude)

        background = self.background.recorded_between(self.values, first, cuts)
        if injection := self.background.injection:
            at_cuts, integral = injection.regional(self.values, injection.steps(cuts))[:, 1:] / mu
            background = BackgroundRates(
                background.local + injection.local(self.values, events, time) / mu,
                background.regional + np.delete(at_cuts[:-1], place),
                background.integral + integral,
            )
        drifts = Drifts.of(self.values)
        return Terms(
            Rate(np.insert(local, place, 0.0), expected, drifts.aftershocks),
            Rate(np.insert(mu * background.local, place, 0.0), mu * background.integral, drifts.background),
            np.array([regional[ending[1:-1]], np.insert(mu * background.regional, place, 0.0)]),
        )


def remembered_from(history: SourceHistory, event: int) -> int:
    """The first of the fitted events that tell the factors at this one."""
    return min(event, max(history.observations.first_target, event - REMEMBERED))


def wait_begins(history: SourceHistory, event: int) -> float:
    """For a fitted event."""
    observations = history.observations
    return float(observations.time[event - 1]) if event > observations.first_target else 0.0
