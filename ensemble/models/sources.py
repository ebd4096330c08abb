"""Observed earthquakes as sources of aftershocks: the fast likelihood, and the rates it implies."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.catalog.region import Grid, Region
from ensemble.kernels import pairs, triggering
from ensemble.kernels.boundary import boundary_rule
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.omori import decay_integrals
from ensemble.kernels.smoothing import spread_over_cells
from ensemble.kernels.sphere import positions
from ensemble.kernels.triggering import FADE, LOG_C, LOG_K, RHO, SLOPES, P

_PAIRS = 64_000  # a small catalog may use this many; up to about 250 events that is all of them
_FEWEST_KEPT = 32
_LARGEST_CORRECTION = 10.0


class Anchor(NamedTuple):
    """The pairs that stand for all pairs near one law."""

    law: Floats
    rows: Floats
    first_row: Ints
    tilt: Floats
    """The full sum's gradient of the log-likelihood at `law`, less the thinned sum's."""

    def correction(self, law: Floats) -> tuple[float, Floats]:
        """What thinning takes from the log-likelihood, and its gradient.

        It levels off far from the anchor, where a straight line could otherwise make a false peak.
        """
        raw = float((self.tilt * (law - self.law)[:SLOPES]).sum())
        damping = 1 / math.hypot(1, raw / _LARGEST_CORRECTION)
        return raw * damping, self.tilt * damping**3


@dataclass(frozen=True, eq=False)
class Sources:
    observations: Observations
    region: Region
    events: Floats
    """As `kernels.pairs` takes them."""
    rule: tuple[Ints, Floats, Floats]
    anchor: Anchor | None = None

    @classmethod
    def of(cls, observations: Observations, region: Region) -> Self:
        longitude, latitude = region.wrap(observations.events.longitude), observations.events.latitude.copy()
        events = np.vstack([observations.time, positions(longitude, latitude), observations.excess])
        rule = boundary_rule(longitude, latitude, region.edges, float(region.bounds[0]), 1.0)
        return cls(observations, region, events, rule)

    def anchored(self, law: Floats, background: Floats | float) -> Self:
        """Thin the pairs at a law, given the background's intensity at the targets.

        The thinned log-likelihood has the full one's value there. A linear term gives it the gradient too, so
        what is left is of second order, and shrinks as the posterior narrows.
        """
        if self.anchor is not None and self._kept >= len(self.observations.events) - 1:
            return self
        full, rows, first_row = pairs.thin_pairs(law, self.events, self.observations.first_target, self._kept)
        weight = 1 / (background + pairs.rates(full, self.observations.targets))
        tilt = pairs.weighted_slopes(full - pairs.pair_sums(law, rows, first_row), weight)
        return replace(self, anchor=Anchor(law, rows, first_row, tilt))

    def triggered(self, law: Floats) -> Floats:
        """The triggered intensity at each target."""
        return pairs.rates(self._sums(law), self.observations.targets)

    def log_likelihood(self, law: Floats, background: Floats | float) -> tuple[float, Floats, Floats]:
        """The log-likelihood but for the background's integral; its gradient by the law; and 1 / intensity."""
        sums = self._sums(law)
        intensity = background + pairs.rates(sums, self.observations.targets)
        start, stop = self._lags
        expected = triggering.expected_triggered(law, self.events[4], start, stop, *self.rule)
        value, weight = pairs.sum_of_logs(intensity) - expected[LOG_K], 1 / intensity
        gradient = pairs.weighted_slopes(sums, weight) - expected
        if self.anchor is not None:
            correction, slopes = self.anchor.correction(law)
            value, gradient = value + correction, gradient + slopes
        return float(value), gradient, weight

    def rates_after(self, law: Floats, first: int, since: float) -> tuple[Floats, Floats, Floats]:
        """The triggered parts of `base.Rates`, by the full sum, for the events from `first` and time `since`."""
        time, count = self.observations.time, len(self.observations.events) - first
        amplitude, width2 = triggering.source_sizes(law, self.events[4])
        amplitude *= triggering.region_shares(width2, law[RHO], *self.rule)[0]
        at = np.concatenate([[since], time[first:], [self.observations.duration]])
        regional, integral = triggering.regional_rates(law, time, amplitude, at)
        local = pairs.rates(pairs.thin_pairs(law, self.events, first, _FEWEST_KEPT)[0], count)
        return regional[1:-1], integral[1:], local

    def direct_in_cells(self, laws: Sequence[Floats], horizons: Floats, grid: Grid) -> Floats:
        """Expected direct aftershocks after the observations, by horizon and cell, averaged over laws.

        A source's number of aftershocks is averaged over all the laws. Its spatial density is averaged over
        as many of them as its share of the aftershocks deserves.
        """
        age, excess = self.observations.duration - self.observations.time, self.events[4]
        expected, widths = np.zeros((len(age), len(horizons))), []
        for law in laws:
            amplitude, width2 = triggering.source_sizes(law, excess)
            for h, horizon in enumerate(horizons):
                decay = decay_integrals(age, age + horizon, math.exp(law[LOG_C]), law[P], law[FADE])[0]
                expected[:, h] += amplitude * decay.clip(0) / len(laws)
        share = (expected / expected.sum(axis=0).clip(1e-300)).max(axis=1)
        copies = np.ceil(share * 8 * len(laws)).clip(1, len(laws)).astype(int)
        source = np.repeat(np.arange(len(age)), copies)
        events = self.observations.events
        for number, law in enumerate(laws):
            own = source[number :: len(laws)]
            width2 = triggering.source_sizes(law, excess[own])[1]
            places = self.region.wrap(events.longitude[own]), events.latitude[own]
            widths.append(np.column_stack([*places, width2, np.full(len(own), law[RHO])]))
        order = np.concatenate([source[number :: len(laws)] for number in range(len(laws))])
        weight = (expected / copies[:, None])[order]
        return spread_over_cells(np.vstack(widths), weight, grid.east, grid.north) * grid.coverage

    def _sums(self, law: Floats) -> Floats:
        if self.anchor is None:
            return pairs.thin_pairs(law, self.events, self.observations.first_target, self._kept)[0]
        return pairs.pair_sums(law, self.anchor.rows, self.anchor.first_row)

    @property
    def _kept(self) -> int:
        return max(_FEWEST_KEPT, _PAIRS // self.observations.targets)

    @cached_property
    def _lags(self) -> tuple[Floats, Floats]:
        """Each source's lags at the start and the end of the fitted window."""
        time = self.observations.time
        return (-time).clip(0), self.observations.duration - time
