"""What the latest events say of the drifting factors at an issue time, for each draw of the parameters."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ensemble.inference.parameters import Values
from ensemble.kernels.drift import Factor, Rate, last_factors
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.sampling import sample_columns
from ensemble.kernels.sources import BLOCK_WIDTH, Sources
from ensemble.kernels.triggering_law import Coefficients
from ensemble.models.injection.term import InjectionTerm, Waits
from ensemble.models.triggered.detection.error import apparent_mu
from ensemble.models.triggered.drifts import Drifts
from ensemble.models.triggered.history import SourceHistory
from ensemble.models.triggered.intensity import Intensity, remembered_from, wait_begins
from ensemble.models.triggered.kernels import pairs
from ensemble.models.triggered.kernels.expected import ShareExpansion, productivities, source_terms, window_integrals
from ensemble.models.triggered.kernels.timeline import Timeline, in_intervals
from ensemble.models.triggered.pair_sum import PairSample, PairSum
from ensemble.models.triggered.windows import lag_windows, timeline_of

_OLDER = 256  # sources that stand for all those from before the latest events
_OLDER_IN_A_RUN = 2048


@dataclass(frozen=True, eq=False)
class LatestEvents:
    """Prepared at typical values, so that a draw takes a tenth of a millisecond.

    A draw keeps those values' shares in the region, and their shape of the background.
    """

    sample: PairSample | None
    columns: Ints
    timeline: Timeline
    in_region: Sources
    """With their shares in the region as weights."""
    background: Floats
    background_waits: Floats
    """At the events and over the waits for them, with mu = 1."""
    injection: tuple[InjectionTerm, Waits] | None

    @staticmethod
    def of(typical: Intensity) -> "LatestEvents":
        """At the end of the observations."""
        history = typical.history
        return RecentEvents.of(typical, np.array([history.observations.duration])).latest(history)

    def factors(self, coefficients: Coefficients, values: Values) -> tuple[Factor, Factor]:
        """That of the aftershocks, and that of the background."""
        drifts, mu, rates = Drifts.of(values), apparent_mu(values), np.empty(0)
        if self.sample is not None:
            rates = pairs.rates(pairs.pair_sums(coefficients, *self.sample, False), self.columns)
        expected = in_intervals(self.timeline, coefficients, productivities(coefficients, self.in_region), np.empty(0))
        aftershocks = Rate(rates, expected, drifts.aftershocks)
        background = Rate(mu * self.background, mu * self.background_waits, drifts.background)
        if self.injection:
            term, waits = self.injection
            background = term.over(values, waits).added_to(background)
        return last_factors(aftershocks, background)


@dataclass(frozen=True, eq=False)
class RecentEvents:
    """The costly part of `LatestEvents`, found once for a run of issue times. No event's part rests on later ones."""

    typical: Intensity
    first: int
    """The first event that tells the factors at the first issue."""
    sample: PairSample | None
    sources: Sources
    """Those since about then, and a sample of the older ones."""
    in_region: Sources
    background: Floats
    cuts: Floats
    background_so_far: Floats
    """Its integral up to each of the cuts, which are the times of the events and of the issues."""

    @classmethod
    def of(cls, typical: Intensity, times: Floats) -> Self:
        """The observations end at the last of the times."""
        history, coefficients = typical.history, typical.aftershocks.coefficients
        time = history.observations.time
        first = remembered_from(history, int(np.searchsorted(time, times[0])))
        cuts = np.sort(np.hstack([wait_begins(history, first), time[first:], times]))
        background = typical.background.recorded_between(typical.values, first, cuts)
        older = _OLDER if len(times) == 1 else _OLDER_IN_A_RUN
        sources = _acting_between(cuts[0], times[0], history.sources, coefficients, older)
        shares = source_terms(coefficients, sources, history.geometry.quadrature(sources), ShareExpansion())
        return cls(
            typical,
            first,
            PairSum(history.sources, history.targets(first)).thinned(coefficients) if first < len(time) else None,
            sources,
            sources.scaled(shares.region_share),
            background.local,
            cuts,
            np.append(0.0, np.cumsum(background.integral)),
        )

    def latest(self, known: SourceHistory) -> LatestEvents:
        """At the issue time at which this history ends."""
        observations, injection = known.observations, self.typical.background.injection
        first = remembered_from(known, len(observations.events))
        cuts = np.hstack([wait_begins(known, first), observations.time[first:], observations.duration])
        rows = np.arange(first, len(observations.events)) - self.first
        sample, columns = None, rows
        if len(rows) and self.sample is not None:
            first_block, last_block = rows[[0, -1]] // BLOCK_WIDTH
            sample = self.sample._replace(first_row=self.sample.first_row[first_block : last_block + 2])
            columns = rows - first_block * BLOCK_WIDTH
        begun = self.in_region.take(self.in_region.time + self.in_region.first_lag < cuts[-1])
        sources = _acting_between(cuts[0], cuts[-1], begun, self.typical.aftershocks.coefficients, _OLDER)
        return LatestEvents(
            sample,
            columns,
            timeline_of(sources, known.detection, cuts)[0],
            sources,
            self.background[rows],
            np.diff(self.background_so_far[np.searchsorted(self.cuts, cuts)]),
            (injection, injection.waits(cuts[0], first)) if injection else None,
        )


def _acting_between(start: float, stop: float, sources: Sources, coefficients: Coefficients, keep: int) -> Sources:
    """All that begin to act from the start on, and a sample of the older ones by their aftershocks until the stop."""
    is_older = sources.time + sources.first_lag < start
    if is_older.sum() <= keep:
        return sources
    older = sources.take(is_older)
    productivity = productivities(coefficients, older)
    windows = lag_windows(older, np.arange(older.size), start, stop, np.ones(older.size))
    expected = productivity * window_integrals(coefficients, windows, productivity).by_source.clip(0)
    picked, weight = sample_columns(expected[:, None].copy(), keep, 0)
    return Sources.join([older.take(picked[:, 0]).scaled(weight[:, 0]), sources.take(~is_older)])
